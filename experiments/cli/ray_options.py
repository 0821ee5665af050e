"""The options that say which Ray to use."""

from typing import Any

import click

OPTIONS = (
    click.option("--address", metavar="HOST:PORT", help="Join this Ray cluster; 'auto' on one of its nodes."),
    click.option("--cpus", type=click.IntRange(1), help="Processors for the private Ray. [default: all]"),
)


def session_of(executor: str | None, address: str | None, cpus: int | None) -> Any:
    """A `Ray`, or None to stay in this process."""
    from islands import Ray

    if executor == "local" and (address or cpus):
        raise ValueError("--address and --cpus need --executor ray")
    return Ray(address, cpus) if executor == "ray" or address or cpus else None

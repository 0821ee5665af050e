"""The options that say which Ray to use."""

from typing import Any

import click

_ADDRESS = "Join this Ray cluster: HOST:PORT, ray://HOST:PORT, or 'auto' on one of its nodes. [default: RAY_ADDRESS]"
_CPUS = "The most processors to use. A cluster is also asked for so many. [default: all]"
OPTIONS = (
    click.option("--address", metavar="ADDRESS", help=_ADDRESS),
    click.option("--cpus", type=click.IntRange(1), help=_CPUS),
)


def session_of(executor: str | None, address: str | None, cpus: int | None) -> Any:
    """The `Ray` that the options ask for, or None to stay in this process."""
    from islands import Ray

    if executor == "local" and (address or cpus):
        raise ValueError("--address and --cpus need --executor ray")
    return Ray(address, cpus) if executor == "ray" or address or cpus else None

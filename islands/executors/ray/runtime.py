"""Starting, joining and leaving Ray. Other modules take `ray` from here, so that it is imported with our settings."""

import logging
import os
import secrets
import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

import ray
from ray._private import node, ray_constants, utils
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from islands.executors.pool import WorkerError
from islands.support.interrupts import patient_ctrl_c

__all__ = ["connected", "cpus", "nodes", "ray", "release"]

_CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None, cpus: int | None) -> Iterator[None]:
    if ray.is_initialized():  # the program's own, which stays up
        yield
        return
    with ExitStack() as stack:
        if address is None:
            stack.enter_context(_private_settings())
        else:
            _check_reachable(address)
        stack.callback(ray.shutdown)
        with _own_sigterm_handler(), patient_ctrl_c():
            _start(cpus) if address is None else _join(address)
        yield


def cpus() -> int:
    return max(1, int(ray.cluster_resources().get("CPU", 0)))


def nodes() -> list[dict[str, float]]:
    """The resources of each node that is alive."""
    return [each["Resources"] for each in ray.nodes() if each["Alive"]]


def release(actors: list[Any]) -> None:
    while actors:
        actor = actors.pop()
        if ray.is_initialized():
            ray.kill(actor)


def _start(cpus: int | None) -> None:
    # Even without a dashboard, Ray starts an API server, only to ask the cloud metadata addresses where it runs and to
    # gather usage statistics. The monitor serves autoscaling, which one machine has no use for.
    with mock.patch.object(node.Node, "start_api_server"), mock.patch.object(node.Node, "start_monitor"):
        ray.init("local", num_cpus=cpus, include_dashboard=False, logging_level=logging.ERROR)


def _join(address: str) -> None:
    try:
        ray.init(address, logging_level=logging.ERROR)
    except ray.exceptions.AuthenticationError:
        raise WorkerError(
            f"the Ray cluster at {address} refused this client: put the cluster's token in RAY_AUTH_TOKEN or in "
            "~/.ray/auth_token"
        ) from None
    except (ConnectionError, ValueError) as error:
        raise WorkerError(f"cannot join the Ray cluster at {address}: {error}") from None


def _check_reachable(address: str) -> None:
    """Ray itself would retry for many minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or not parts.hostname or not parts.port:
            raise ValueError("it must be the head's host:port, or auto")
        socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        raise WorkerError(f"cannot reach a Ray cluster at {address}: {error}") from None


@contextmanager
def _private_settings() -> Iterator[None]:
    """Loopback only, a token of its own, and one BLAS thread a worker. All is put back afterwards."""
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR: "0",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "OPENBLAS_NUM_THREADS": "1",
    }
    with ExitStack() as stack:
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        for name, value in settings.items():
            if name in os.environ:
                stack.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                stack.callback(os.environ.pop, name, None)
            os.environ[name] = value
        # Ray read these when it was imported, which the program may have done long ago.
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        AuthenticationTokenLoader.instance().reset_cache()
        yield


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """`ray.init` would replace the program's handler, and add a native one that aborts a few seconds later."""
    with ExitStack() as stack:
        if callable(signal.getsignal(signal.SIGTERM)):
            stack.enter_context(mock.patch.object(utils, "set_sigterm_handler"))
            stack.enter_context(mock.patch.object(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True))
        yield

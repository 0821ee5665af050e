"""Joins a cluster that someone else started, and says what to do when that fails."""

import importlib.util
import logging
import os
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

from islands.executors.pool import WorkerError
from islands.executors.ray.library import ray

_CONNECT_SECONDS = 10
_CLIENT = "ray://"
_CLIENT_PORT = 10001
_TOKEN_TROUBLE = re.compile(r"authenticat|auth.?token", re.IGNORECASE)


def join(address: str) -> None:
    """Connect to the cluster at this address."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    _check_reachable(address)
    if address.startswith(_CLIENT) and not importlib.util.find_spec("grpc"):
        raise WorkerError(f"joining {address} needs Ray's client: pip install 'ray[client]=={ray.__version__}'")
    try:
        ray.init(address, logging_level=logging.ERROR)
    except Exception as error:
        raise WorkerError(_explained(address, error)) from None


def _explained(address: str, error: Exception) -> str:
    text = str(error).strip() or "no head of a cluster answers there"
    if "mismatch" in text.lower() or "differs between client and server" in text:
        return (
            f"the Ray cluster at {address} runs other releases than this program. Ray wants the same release of itself "
            f"on every node, and of Python down to the patch number, so install the cluster's here.\n{text}"
        )
    if _TOKEN_TROUBLE.search(f"{type(error).__name__} {text}"):
        return (
            f"the Ray cluster at {address} refused this client: put the cluster's token in RAY_AUTH_TOKEN or in "
            "~/.ray/auth_token, and set RAY_AUTH_MODE as on the cluster, to token or disabled"
        )
    hint = "" if address.startswith(_CLIENT) else "\nRun this on one of its nodes, or join with ray://HEAD:10001."
    return f"cannot join the Ray cluster at {address}: {text}{hint}"


def _check_reachable(address: str) -> None:
    """Refuse an address at which nothing listens. Ray itself would retry for many minutes."""
    target = _last_started() if address == "auto" else address
    if target is None:
        return
    try:
        parts = urlsplit(f"//{target.removeprefix(_CLIENT)}")
        port = None if "://" in target.removeprefix(_CLIENT) else parts.port
        port = port or (_CLIENT_PORT if target.startswith(_CLIENT) else None)
        if not parts.hostname or not port:
            raise ValueError("it must be the head's host:port, ray://host:port or auto")
        socket.create_connection((parts.hostname, port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        found = f", which `ray start` last left at {target}" if address == "auto" else ""
        raise WorkerError(f"cannot reach a Ray cluster at {address}{found}: {error}") from None


def _last_started() -> str | None:
    """The address that `auto` stands for. It outlives a cluster that crashed."""
    folder = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"
    try:
        return Path(folder, "ray", "ray_current_cluster").read_text().strip() or None
    except OSError:
        return None

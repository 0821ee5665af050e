"""Notices that the head or this process's own node is gone, in time for the run to end with its best point.

Ray itself ends the whole process a minute after it has lost the head, and waits for ever without its own node.
"""

import os
import socket
import time
from urllib.parse import urlsplit

from islands.executors.pool import WorkerError
from islands.executors.ray.runtime import own_node, ray

_SECONDS_BETWEEN_LOOKS = 3
_SECONDS_TO_CONNECT = 2
_RAYS_PATIENCE = "RAY_gcs_rpc_server_reconnect_timeout_s"  # users raise it where a head can be restarted


class HeadWatch:
    """Tries the ports of both every few seconds. A client of `ray://` gets an error of Ray's own instead."""

    def __init__(self) -> None:
        self._addresses = _addresses()
        self._patience = float(os.environ.get(_RAYS_PATIENCE, 60)) / 3
        self._looked_at = time.monotonic()
        self._silent_since: dict[str, float] = {}
        self.has_given_up = False

    def check(self) -> None:
        """Raise `WorkerError` if either has been silent for too long."""
        now = time.monotonic()
        if now - self._looked_at < _SECONDS_BETWEEN_LOOKS:
            return
        for name, (host, port) in self._addresses.items():
            try:
                socket.create_connection((host, port), _SECONDS_TO_CONNECT).close()
                self._silent_since.pop(name, None)
            except OSError as error:
                if now - self._silent_since.setdefault(name, now) > self._patience:
                    self.has_given_up = True
                    raise WorkerError(f"Ray's {name} at {host}:{port} no longer answers ({error})") from None
        self._looked_at = time.monotonic()


def _addresses() -> dict[str, tuple[str, int]]:
    if (node := own_node()) is None:
        return {}
    head = urlsplit(f"//{ray.get_runtime_context().gcs_address}")
    found = {"head": (head.hostname or "", head.port or 0)}
    for each in ray.nodes():
        if each["NodeID"] == node:
            found["node on this machine"] = each["NodeManagerAddress"], each["NodeManagerPort"]
    return found

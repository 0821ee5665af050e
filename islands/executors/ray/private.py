"""Starts a Ray for this program alone. It listens on loopback, has a token of its own, and sends nothing out.

It leaves out two processes that would call outside, which relies on Ray's inner names. A release after the tested ones
therefore also gets a proxy that fails every web request, and is refused if we cannot keep it to loopback. A Ray that
does not start in time is tried twice more. After SIGKILL, two idle helpers stay for about a minute.
"""

import logging
import os
import secrets
import site
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from islands.executors.pool import RayUnavailableError
from islands.executors.ray.library import environment, internal, patched, ray, replaced
from islands.support.machine import usable_cpus
from islands.support.processes import kill_family

# The releases whose start has been traced, by tests/faults/conventions.py. Any other gets `_offline_variables` too.
_TRACED = {f"2.{minor}" for minor in range(52, 62)}
_OUTER_ADDRESS = "_private.ray_constants:ENABLE_RAY_CLUSTER"
_TOKENS = "_raylet:AuthenticationTokenLoader"
# Even without a dashboard, Ray starts an API server, only to ask the cloud metadata addresses where it runs and to
# gather usage statistics. The monitor serves autoscaling, which one machine has no use for.
_NEEDLESS = ("_private.node:Node.start_api_server", "_private.node:Node.start_monitor")
# Ray's own settings suit a machine that it has to itself. Any that the user has set are left alone.
_ON_A_SHARED_MACHINE = {
    "RAY_worker_niceness": "0",  # or its workers get only the time that other programs leave
    "RAY_memory_monitor_refresh_ms": "0",  # or it kills its workers when other programs fill the memory
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_worker_register_timeout_seconds": "300",
    "RAY_health_check_failure_threshold": "100",  # the only node is slow or suspended, never lost
}
_NO_EARLY_WORKERS = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
_PAUSES = (2, 10, 0)  # seconds after each try to start it. Ray gives a node 30 s, however busy the machine is.
_LONGEST_SOCKET = 103 if sys.platform == "darwin" else 107  # bytes in its path
_RAYS_PART = "/ray/session_2000-01-01_00-00-00_000000_4194304/sockets/plasma_store"
_PROXIES = ("http_proxy", "https_proxy", "all_proxy", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY")


@contextmanager
def private_settings() -> Iterator[None]:
    """A block with the settings of a private Ray, which must last for as long as that is up."""
    needed = (_OUTER_ADDRESS, f"{_TOKENS}.instance", f"{_TOKENS}.reset_cache")
    if any(internal(name) is None for name in needed):
        raise RayUnavailableError(
            f"Ray {ray.__version__} cannot be kept to this machine by this release of island-optimizer. Install "
            f"'ray=={max(_TRACED)}.*', or call ray.init() yourself first, or give the address of a cluster"
        )
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ADDRESS": None,
        "RAY_JOB_CONFIG_JSON_ENV_VAR": None,  # a submitted job's files are in another cluster
    }
    with ExitStack() as stack:
        stack.callback(_reread_authentication)
        stack.enter_context(environment(settings))
        stack.enter_context(replaced(_OUTER_ADDRESS, False))  # read at import, which may have been long ago
        _reread_authentication()
        yield


def start(cpus: int | None, cleanup: ExitStack) -> None:
    """Start Ray, within `private_settings`. `cleanup` is to be closed after Ray's shutdown."""
    options: dict[str, Any] = {"num_cpus": cpus or usable_cpus(), "include_dashboard": False}
    folder = _short_folder()
    with ExitStack() as stack:
        stack.enter_context(environment({"RAY_TMPDIR": folder}))
        for name in _NEEDLESS:
            stack.enter_context(replaced(name, lambda *arguments, **keywords: None))
        # Ray's own processes do no algebra, and each worker is given its threads later.
        for_children = {"OPENBLAS_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}
        for_children |= {name: os.environ.get(name, value) for name, value in _ON_A_SHARED_MACHINE.items()}
        if ".".join(ray.__version__.split(".")[:2]) not in _TRACED or not all(map(internal, _NEEDLESS)):
            guards = _offline_variables(
                Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="islands-home-")))
            )
            options["runtime_env"] = {"env_vars": {name: os.environ.get(name, "") for name in guards}}  # for workers
            for_children |= guards
        for pause in _PAUSES:
            if (error := _tried(options, for_children)) is None:
                return
            time.sleep(pause)
            for_children |= _NO_EARLY_WORKERS
        raise RayUnavailableError(
            f"Ray did not start in {len(_PAUSES)} tries: {str(error).strip().rstrip('.')}. On a busy machine, try "
            f"again or with fewer cpus. Its logs are in {Path(folder, 'ray', 'session_latest', 'logs')}, and "
            "RAY_TMPDIR chooses another folder"
        ) from error


def _tried(options: dict[str, Any], variables: dict[str, str]) -> Exception | None:
    """Start Ray. If that fails, end the processes that it has left, and return the error."""
    with _in_children(variables) as children:
        try:
            ray.init("local", logging_level=logging.ERROR, **options)
        except Exception as error:
            for child in children:
                kill_family(child)
            ray.shutdown()
            return error
    return None


def _reread_authentication() -> None:
    if initialize := internal("_raylet:Config.initialize"):
        initialize("")
    internal(_TOKENS).instance().reset_cache()


def _short_folder() -> str:
    """A temporary folder for Ray. Its sockets go there, and the system limits the length of their paths."""
    chosen = os.environ.get("RAY_TMPDIR")
    if sys.platform == "win32":
        return chosen or tempfile.gettempdir()
    for folder in filter(None, (chosen, os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm")):
        folder = os.path.abspath(folder)
        is_short = len(os.fsencode(folder + _RAYS_PART)) <= _LONGEST_SOCKET
        if is_short and (os.access(folder, os.W_OK) or (chosen and folder == os.path.abspath(chosen))):
            return folder
    most = _LONGEST_SOCKET - len(_RAYS_PART)
    raise RayUnavailableError(
        f"Ray needs a temporary folder whose path has at most {most} characters; set RAY_TMPDIR to one"
    )


def _offline_variables(home: Path) -> dict[str, str]:
    """Environment variables that keep Ray off the network, and need none of its internal names."""
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # with this file, Ray does not ask which cloud it is in
    folders = {"HOME": str(home), "USERPROFILE": str(home), "PYTHONUSERBASE": site.getuserbase()}
    # A proxy of no known kind makes every web request fail before it opens a connection.
    exempt = dict.fromkeys(("no_proxy", "NO_PROXY"), "localhost,127.0.0.1,::1")
    return folders | exempt | dict.fromkeys(_PROXIES, "disabled://127.0.0.1")


@contextmanager
def _in_children(variables: dict[str, str]) -> Iterator[list["subprocess.Popen[Any]"]]:
    """A block in which the processes that this thread starts get these environment variables. It lists them.

    Our own environment stays as it is, since other threads read it.
    """
    launch = subprocess.Popen.__init__
    thread = threading.get_ident()
    children: list[subprocess.Popen[Any]] = []

    def launch_with_variables(process: Any, *arguments: Any, **keywords: Any) -> None:
        is_ours = threading.get_ident() == thread
        if is_ours:
            keywords["env"] = {**(keywords.get("env") or os.environ), **variables}
        launch(process, *arguments, **keywords)
        if is_ours:
            children.append(process)

    with patched(subprocess.Popen, "__init__", launch_with_variables):
        yield children

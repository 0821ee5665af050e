"""Ending all the processes that another has started."""

import contextlib
import subprocess
from typing import Any

import psutil


def kill_family(process: "subprocess.Popen[Any]") -> None:
    """Kill a child of this process and its descendants, and wait for it."""
    if process.poll() is not None:
        return
    with contextlib.suppress(psutil.Error):
        for each in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                each.kill()
    process.kill()
    process.wait()


def kill_descendants(pid: int, variable: str, mark: str) -> None:
    """Kill a process's descendants. Orphans are known by a mark that they inherit in their environment."""
    found = []
    with contextlib.suppress(psutil.Error):
        found = psutil.Process(pid).children(recursive=True)
    for each in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if each.pid != pid and each.environ().get(variable) == mark:
                found.append(each)
    for each in found:
        with contextlib.suppress(psutil.Error):
            each.kill()

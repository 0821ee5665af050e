"""Copies the caller's environment variables, current folder and import path to a worker."""

import contextlib
import os
import re
import socket
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import psutil

from islands.executors.capture.sources import is_users
from islands.executors.thread_share import THREAD_COUNTS
from islands.support.machine import set_variables

_DEVICES = re.compile(r".*_VISIBLE_.*|ONEAPI_DEVICE_SELECTOR")
_OF_THE_WORKER = re.compile("|".join([r"_?RAY_.*", "_|ISLANDS_WORKER|MLFLOW_.*", _DEVICES.pattern, *THREAD_COUNTS]))
_OF_THE_MACHINE = re.compile(r".*PATH|HOME|USER|LOGNAME|HOSTNAME|PWD|TE?MP|TMPDIR|DISPLAY|(SLURM|PBS|OMPI|PMI)_.*")

_changed: set[str] = set()  # at any time that we looked, since a worker may have been started then
_replaced: dict[str, str | None] = {}  # in a worker: what it had before the latest run


def _at_start() -> dict[str, str]:
    with contextlib.suppress(psutil.Error, OSError):
        if (found := psutil.Process().environ()) and "PATH" in found:  # a new process title can overwrite them
            return found
    return dict(os.environ)


_AT_START = _at_start()


def note_changes() -> None:
    """Record the variables that the program has changed. Call it before starting processes that inherit them."""
    _changed.update(name for name in {*_AT_START, *os.environ} if _AT_START.get(name) != os.environ.get(name))


@dataclass(frozen=True)
class ProcessState:
    """The caller's current folder and import path, and the environment variables that it changed or its code names."""

    variables: dict[str, str | None]
    folder: str | None
    path: list[str]
    host: str
    devices: dict[str, str]  # the variables that say which GPUs it may use

    @classmethod
    def of(cls, named: Collection[str], spared: Collection[str]) -> "ProcessState":
        """Capture this process. The user's code mentions the `named` words, and a pool's initializer the `spared`."""
        note_changes()
        names = _changed | {name for name in os.environ if name in named and not _OF_THE_MACHINE.fullmatch(name)}
        sent = sorted(name for name in names if name not in spared and not _OF_THE_WORKER.fullmatch(name))
        path = [os.path.abspath(each) for each in sys.path if isinstance(each, str)]
        folder = None if "chdir" in spared else os.getcwd()
        devices = {name: value for name, value in os.environ.items() if _DEVICES.fullmatch(name)}
        return cls({name: os.environ.get(name) for name in sent}, folder, path, socket.gethostname(), devices)

    def share_devices(self) -> None:
        """Let a worker on the caller's machine see the caller's GPUs. Older releases of Ray hide them all from it."""
        if self.host == socket.gethostname():
            set_variables(dict.fromkeys(filter(_DEVICES.fullmatch, os.environ)) | self.devices)

    def apply(self, copied_folder: str | None) -> None:
        """Take on this state in a worker. `copied_folder` is this machine's copy of the caller's current folder."""
        is_same_host = self.host == socket.gethostname()
        variables = {k: v for k, v in self.variables.items() if is_same_host or not _OF_THE_MACHINE.fullmatch(k)}
        set_variables(_replaced)
        _replaced.clear()
        _replaced.update({name: os.environ.get(name) for name in variables})
        set_variables(variables)
        # On another machine, the same folders may hold the packages of another Python.
        path = [each for each in self.path if is_same_host or is_users(Path(each))]
        sys.path += [each for each in path if each not in sys.path and os.path.isdir(each)]
        for folder in (copied_folder, self.folder):
            if folder and os.path.isdir(folder):
                os.chdir(folder)
                break

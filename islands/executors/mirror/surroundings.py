"""The caller's environment variables, current folder and import path."""

import contextlib
import os
import re
import socket
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import psutil

from islands.executors.mirror.sources import is_users
from islands.executors.thread_share import THREAD_COUNTS
from islands.support.machine import set_variables

_OF_THE_WORKER = re.compile("|".join([r"_?RAY_.*", "_|ISLANDS_WORKER|MLFLOW_.*", r".*_VISIBLE_.*", *THREAD_COUNTS]))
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
    """Call this before starting processes that will inherit the environment."""
    _changed.update(name for name in {*_AT_START, *os.environ} if _AT_START.get(name) != os.environ.get(name))


@dataclass(frozen=True)
class Surroundings:
    """Only the variables that the program has changed, or that the user's code names, leave this process."""

    variables: dict[str, str | None]
    folder: str | None
    path: list[str]
    host: str

    @classmethod
    def of(cls, named: Collection[str], spared: Collection[str]) -> "Surroundings":
        note_changes()
        names = _changed | {name for name in os.environ if name in named and not _OF_THE_MACHINE.fullmatch(name)}
        sent = sorted(name for name in names if name not in spared and not _OF_THE_WORKER.fullmatch(name))
        path = [os.path.abspath(each) for each in sys.path if isinstance(each, str)]
        folder = None if "chdir" in spared else os.getcwd()
        return cls({name: os.environ.get(name) for name in sent}, folder, path, socket.gethostname())

    def adopt(self, copied_folder: str | None) -> None:
        is_near = self.host == socket.gethostname()
        variables = {k: v for k, v in self.variables.items() if is_near or not _OF_THE_MACHINE.fullmatch(k)}
        set_variables(_replaced)
        _replaced.clear()
        _replaced.update({name: os.environ.get(name) for name in variables})
        set_variables(variables)
        # On another machine, the same folders may hold the packages of another Python.
        path = [each for each in self.path if is_near or is_users(Path(each))]
        sys.path += [each for each in path if each not in sys.path and os.path.isdir(each)]
        if folder := next(filter(os.path.isdir, filter(None, (copied_folder, self.folder))), None):
            os.chdir(folder)

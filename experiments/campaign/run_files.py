"""The run records in `runs/`. A file's name says which runs it may hold, so finding one opens no other.

Short runs of one solver on one problem share a file, which holds at most a hundredth of the campaign. A failed run has
a file of its own, and a run that stands in two files counts once.

A name with `-r10to59-` has the runs numbered 10 to 59. A damaged file of several runs is kept, with `.damaged` added to
its name.
"""

import functools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.spec.experiment import Task
from islands.storage.run_record import MOST_RUNS_A_FILE, RunRecord, Status, read_records
from islands.support.files import DamagedFileError, patiently, write_atomically

_MULTI_RUN_NAME = re.compile(r"(.*-r)(\d{1,9})to(\d{1,9})(-[0-9a-f]{12})\.parquet")
_FILES_KEPT_OPEN = 4


class StoredRun(NamedTuple):
    """A run's record, and the file that holds it."""

    path: Path
    record: RunRecord


def file_name(tasks: Sequence[Task]) -> str:
    """The name of the file for these runs, which are of one solver and problem, and in order."""
    head, _, digest = tasks[0].key.rpartition("-")
    if len(tasks) > 1:
        head += f"to{tasks[-1].run}"
    return f"{head}-{digest}.parquet"


class RunFiles:
    """Finds and saves the files of run records. It lists the folder at the first look-up, and after each save."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: dict[str, list[str]] | None = None  # by a run's key
        self._damaged: set[str] = set()
        self._read = functools.lru_cache(_FILES_KEPT_OPEN)(self._read_uncached)

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob("*.parquet"))

    def find(self, key: str) -> StoredRun | None:
        """The stored run with this key. Among several records of it, a finished one is preferred."""
        failed = None
        for name in self._index().get(key, ()):
            records = self._read(name)
            # A file that is named for one run stands for it, whatever it holds, so that a wrong one is noticed.
            record = next(iter(records.values()), None) if name == f"{key}.parquet" else records.get(key)
            if not record:
                continue
            found = StoredRun(self._folder / name, record)
            if record.summary["status"] == Status.FINISHED:
                return found
            failed = found
        return failed

    def save(self, name: str, data: bytes) -> Path:
        path = self._folder / name
        write_atomically(path, data)
        self._damaged.discard(name)
        self._read.cache_clear()
        self._names = None
        return path

    def set_damaged_aside(self) -> None:
        """Rename the damaged files that hold several runs. A file of one run is simply written again."""
        for name in filter(_MULTI_RUN_NAME.fullmatch, self._damaged):
            patiently(os.replace, self._folder / name, self._folder / f"{name}.damaged")
        self._damaged = {name for name in self._damaged if not _MULTI_RUN_NAME.fullmatch(name)}

    def _index(self) -> dict[str, list[str]]:
        if self._names is None:
            self._names = defaultdict(list)
            for name in (path.name for path in self.paths()):
                for key in _keys_in(name):
                    self._names[key].append(name)
        return self._names

    def _read_uncached(self, name: str) -> dict[str, RunRecord]:
        try:
            return {each.summary["key"]: each for each in read_records(self._folder / name)}
        except FileNotFoundError:
            return {}
        except DamagedFileError as error:
            if name not in self._damaged:
                self._damaged.add(name)
                which = "its runs count" if _MULTI_RUN_NAME.fullmatch(name) else "that run counts"
                warnings.warn(f"{error}; {which} as not done", stacklevel=2)
            return {}


def _keys_in(name: str) -> list[str]:
    """The keys of the runs that a file of this name may hold."""
    if not (match := _MULTI_RUN_NAME.fullmatch(name)):
        return [name.removesuffix(".parquet")]
    head, first, last, tail = match.groups()
    return [f"{head}{number}{tail}" for number in range(int(first), int(last) + 1)[:MOST_RUNS_A_FILE]]

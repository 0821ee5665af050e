"""The folder `runs/`. A file's name says which runs it may hold, so finding one opens no other."""

import functools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from experiments.spec.experiment import Task
from islands.api.inner.basics import DamagedFileError, write_atomically
from islands.api.inner.runs import MOST_RUNS_A_FILE, RunRecord, Status, read_records

_OF_SEVERAL = re.compile(r"(.*-r)(\d{1,9})to(\d{1,9})(-[0-9a-f]{12})\.parquet")
_FILES_KEPT_OPEN = 4


def file_name(tasks: Sequence[Task]) -> str:
    """For runs of one solver and problem, in their order."""
    head, _, digest = tasks[0].key.rpartition("-")
    return f"{head}{f'to{tasks[-1].run}' * (len(tasks) > 1)}-{digest}.parquet"


class RunFiles:
    """It lists the folder when it is first asked for a run, and again after it has written a file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: dict[str, list[str]] | None = None  # by a run's key
        self._damaged: set[str] = set()
        self._read = functools.lru_cache(_FILES_KEPT_OPEN)(self._opened)

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob("*.parquet"))

    def find(self, key: str) -> tuple[Path, RunRecord] | None:
        """Of several records, a finished one."""
        failed = None
        for name in self._index().get(key, ()):
            records = self._read(name)
            # A file that is named for one run stands for it, whatever it holds, so that a wrong one is noticed.
            record = next(iter(records.values()), None) if name == f"{key}.parquet" else records.get(key)
            if record and record.summary["status"] == Status.FINISHED:
                return self._folder / name, record
            failed = (self._folder / name, record) if record else failed
        return failed

    def save(self, name: str, data: bytes) -> Path:
        write_atomically(path := self._folder / name, data)
        self._damaged.discard(name)
        self._read.cache_clear()
        self._names = None
        return path

    def set_damaged_aside(self) -> None:
        """A file of one run is simply written again."""
        for name in filter(_OF_SEVERAL.fullmatch, self._damaged):
            os.replace(self._folder / name, self._folder / f"{name}.damaged")
        self._damaged = {name for name in self._damaged if not _OF_SEVERAL.fullmatch(name)}

    def _index(self) -> dict[str, list[str]]:
        if self._names is None:
            self._names = defaultdict(list)
            for name in (path.name for path in self.paths()):
                for key in _keys_in(name):
                    self._names[key].append(name)
        return self._names

    def _opened(self, name: str) -> dict[str, RunRecord]:
        try:
            return {each.summary["key"]: each for each in read_records(self._folder / name)}
        except FileNotFoundError:
            return {}
        except DamagedFileError as error:
            if name not in self._damaged:
                self._damaged.add(name)
                which = "its runs count" if _OF_SEVERAL.fullmatch(name) else "that run counts"
                warnings.warn(f"{error}; {which} as not done", stacklevel=2)
            return {}


def _keys_in(name: str) -> list[str]:
    if not (match := _OF_SEVERAL.fullmatch(name)):
        return [name.removesuffix(".parquet")]
    head, first, last, tail = match.groups()
    return [f"{head}{number}{tail}" for number in range(int(first), int(last) + 1)[:MOST_RUNS_A_FILE]]

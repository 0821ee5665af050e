"""A run's whole state as a file. docs/formats.md describes it."""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from islands.search.layout import Layout
from islands.search.search import Search, SearchState
from islands.search.settings import Run
from islands.storage import codec, seal, upgrades
from islands.storage.ledger import Ledger
from islands.support.files import (
    DamagedFileError,
    FormatError,
    check_version,
    exclusively,
    sync_folder,
    write_atomically,
)

FORMAT = 2
_KIND = "island-optimizer checkpoint"
_LEDGER = "ledger"
_TIMES_A_SAVE = 20  # the wait after a save, so that saving takes a twentieth of the time


@dataclass(frozen=True)
class Plan:
    """What a run was planned with, beyond its settings. One that goes on with another budget keeps most of it."""

    budgets: tuple[int, ...]
    sizes: tuple[int | None, ...]
    layout: Layout
    x0: np.ndarray | None


def checkpoint_bytes(search: Search, digests: dict[str, list[str]] | None = None) -> bytes:
    run = search.run
    plan = {"budgets": run.budgets, "sizes": run.sizes, "layout": vars(run.layout), "x0": run.x0}
    stored = {"settings": run.description(), "plan": plan, "digests": digests or {}, "search": search.state()}
    return seal.sealed(codec.dumps(stored, [_KIND, FORMAT]))


def with_ledger(encoded: bytes, ledger: Ledger) -> bytes:
    """An encoded search, and the trials that an `Optimizer` has handed out. These change far more often."""
    return seal.sealed(codec.appended(seal.unsealed(encoded), _LEDGER, ledger))


@dataclass(frozen=True)
class Checkpoint:
    """A stored search, of any version, as read."""

    settings: dict[str, Any]
    search: SearchState
    ledger: Ledger | None
    plan: Plan | None  # version 1 has none
    digests: dict[str, list[str]]  # of the problem's data
    data: bytes = field(repr=False)

    @classmethod
    def from_bytes(cls, data: bytes, source: object = "the checkpoint") -> "Checkpoint":
        if seal.has_seal(data) and not seal.is_intact(data):
            raise DamagedFileError(f"{source} is damaged (its checksum is wrong)")
        if not b"PK\x03\x04".startswith(data[:4]):
            raise FormatError(f"{source} is not a checkpoint; choose another path")
        try:
            codec.check(data)
            header = codec.header(data)
            if header[:1] != [_KIND]:
                raise FormatError(f"{source} is not a checkpoint; choose another path")
            check_version(source, header[1], FORMAT)
            if header[1] != 1 and not seal.has_seal(data):
                raise ValueError("it lacks its checksum")
            stored = upgrades.from_version_1(data) if header[1] == 1 else codec.loads(data)
            plan = stored.get("plan") and Plan(**stored["plan"] | {"layout": Layout(**stored["plan"]["layout"])})
            ledger = codec.loads(data, _LEDGER)
            return cls(stored["settings"], stored["search"], ledger, plan, stored.get("digests", {}), data)
        except (FormatError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, NumPy and json each fail in many ways of their own
            raise DamagedFileError(f"{source} is damaged ({error!s:.200})") from None

    def plan_for(self, run: Run) -> Plan:
        return self.plan or Plan(run.cut_to(self.settings["budget"]).budgets, run.sizes, run.layout, run.x0)


class CheckpointFile:
    """A checkpoint on disk, with a spare copy beside it in case it is damaged."""

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise ValueError(f"checkpoint must name a file, and {path} is a folder")
        self.name, self.path = path, path.absolute()  # the objective may change the working directory
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._spare, self._due = self.beside(".previous"), 0.0

    def beside(self, suffix: str) -> Path:
        return self.path.with_name(self.path.name + suffix)

    def locked(self, patience: float = 0) -> AbstractContextManager[None]:
        return exclusively(self.beside(".lock"), f"the checkpoint {self.name}", patience)

    def contents(self) -> bytes | None:
        return self.path.read_bytes() if self.path.exists() else None

    def load(self) -> Checkpoint | None:
        """An empty file without a spare, such as `mkstemp` makes, is a place for a new checkpoint."""
        if (data := self.contents()) is None or not (data or self._spare.exists()):
            return None
        try:
            return Checkpoint.from_bytes(data, self.name)
        except DamagedFileError as error:
            if not self._spare.exists():
                raise DamagedFileError(f"{error}; delete it to start again") from None
            return Checkpoint.from_bytes(self._spare.read_bytes(), self._spare)

    def write(self, data: bytes) -> None:
        """The spare comes first, so that a write that fails leaves the checkpoint itself as it was."""
        write_atomically(self._spare, data)
        write_atomically(self.path, data)
        sync_folder(self.path.parent)

    def save(self, search: Search, digests: dict[str, list[str]]) -> bytes:
        start = time.monotonic()
        self.write(data := checkpoint_bytes(search, digests))
        self._due = start + _TIMES_A_SAVE * (time.monotonic() - start)
        return data

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

"""A run's whole state as a file. docs/formats.md describes it."""

import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from islands import _plain
from islands._evaluator import Best, Tally
from islands._files import DamagedFileError, FormatError, check_version, write_atomically
from islands.archipelago.adaptive import Adaptive
from islands.archipelago.agenda import Agenda, Attempt, Scope
from islands.archipelago.allocation import FirstComeFirstServed, FixedShares
from islands.archipelago.messages import Migrant, Order, Report, Start
from islands.archipelago.records import Records
from islands.archipelago.settings import Run, differences

FORMAT = 1
_KIND = "island-optimizer checkpoint"
# The names and fields of these classes, and the attributes of each algorithm, are part of the format.
_RECORDS = (
    Adaptive, Agenda, Attempt, Best, FirstComeFirstServed, FixedShares, Migrant, Order, Records, Report, Scope, Start,
    Tally,
)  # fmt: skip


@dataclass(frozen=True)
class Checkpoint:
    identity: str
    settings: dict[str, Any]
    started: float
    seconds: float
    coordinator: dict[str, Any]
    islands: list[dict[str, Any] | None]

    def to_bytes(self) -> bytes:
        return _plain.dumps(vars(self), _RECORDS, header=[_KIND, FORMAT])

    @classmethod
    def from_bytes(cls, data: bytes, source: object = "the checkpoint") -> "Checkpoint":
        if not b"PK\x03\x04".startswith(data[:4]):
            raise FormatError(f"{source} is not a checkpoint; choose another path")
        try:
            header = _plain.header(data)
            if header[:1] != [_KIND]:
                raise FormatError(f"{source} is not a checkpoint; choose another path")
            check_version(source, header[1], FORMAT)
            return cls(**_plain.loads(data, _RECORDS))
        except FormatError:
            raise
        except (zipfile.BadZipFile, EOFError, OSError, ValueError, KeyError, NotImplementedError) as error:
            raise DamagedFileError(f"{source} is damaged ({error})") from None

    def check_matches(self, run: Run, source: object) -> None:
        if changes := differences(self.settings, run.description()):
            raise ValueError(f"{source} belongs to other settings: {changes}. Restore them, or choose another path")


class CheckpointFile:
    """Keeps the last checkpoint but one beside the file, in case the newest is damaged."""

    def __init__(self, path: Path) -> None:
        self.path, self._previous = path, path.with_name(path.name + ".previous")
        self._due = 0.0

    def load(self) -> Checkpoint | None:
        try:
            return self._read(self.path)
        except DamagedFileError as error:
            previous = self._read(self._previous)
            if previous is None:
                raise DamagedFileError(f"{error}; delete it to start again") from None
            self.path.unlink()  # so that the next save does not put it in the place of the good one
            return previous

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, make: Callable[[], Checkpoint]) -> None:
        """Write `make()`. The next save is due once this one's cost is a twentieth of the time passed."""
        start = time.monotonic()
        data = make().to_bytes()
        if self.path.exists():
            write_atomically(self._previous, self.path.read_bytes())
        write_atomically(self.path, data)
        self._due = start + 20 * (time.monotonic() - start)

    @staticmethod
    def _read(path: Path) -> Checkpoint | None:
        return Checkpoint.from_bytes(path.read_bytes(), path) if path.exists() else None

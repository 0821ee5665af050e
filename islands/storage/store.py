"""The store of one checkpoint on disk, which `minimize` and `Optimizer` both use.

The spare copy `NAME.previous` is used if the file is damaged. A file that has become something else altogether is kept
as `NAME.damaged`. While another program holds the file open, the run is kept in `NAME.new`.
"""

import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from islands.search.search import Search
from islands.storage import journal
from islands.storage.checkpoint import FORMAT, Checkpoint, Digests, snapshot_bytes
from islands.storage.journal import Entry
from islands.storage.trials import Trials
from islands.storage.upgrades import version_2
from islands.support.files import (
    DamagedFileError,
    FileInUseError,
    ForeignFileError,
    exclusively,
    patiently,
    sync_folder,
    write_atomically,
)
from islands.support.warning import warn

_TIMES_THE_WAIT = 20  # after a save or a sync, so that each takes a twentieth of the time
_LONGEST_DURABLE_JOURNAL = 32_000  # bytes. Other programs find the end of a zip archive within the last 64 kB.
_END = 16  # bytes, which hold the checksum of the snapshot or of the last line
_BINARY = getattr(os, "O_BINARY", 0)  # or Windows would translate line breaks


class CheckpointStore:
    """A checkpoint's file, with a spare copy beside it in case it is damaged. Write only while it is `locked`."""

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise ValueError(f"checkpoint must name a file, and {path} is a folder")
        self.name = path
        self._path = path.absolute()  # the objective may change the working directory
        self._spare = self._beside(".previous")
        self._stand_in = self._beside(".new")  # holds the checkpoint while that is open in another program
        self._copies: list[Path] = []  # the files that have the latest snapshot
        self._snapshot_end = b""  # of the snapshot that the copies have, if lines can be added to them
        self._journal_length = 0
        self._seen: tuple[int, bytes] | None = None  # the file's size and its last bytes, when it was read or written
        self._unknown: bytes | None = None  # what the file held, if that was not even a damaged checkpoint
        self._descriptors: list[int] = []
        self._save_due = 0.0
        self._sync_due = 0.0

    @contextmanager
    def locked(self, patience: float = 0) -> Iterator[None]:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with exclusively(self._beside(".lock"), f"the checkpoint {self.name}", patience):
            try:
                yield
            finally:
                self._close()

    def load(self) -> Checkpoint | None:
        """The checkpoint; or None if there is no file, or an empty one without a spare, such as `mkstemp` makes."""
        self._snapshot_end = b""
        self._seen = self._state_of(self._current)
        if self._seen is None or not (self._seen[0] or self._spare.exists()):
            return None
        data = patiently(self._current.read_bytes)
        try:
            checkpoint = Checkpoint.from_bytes(data, self.name)
        except (DamagedFileError, ForeignFileError) as error:
            checkpoint = self._from_the_spare(error)
            self._unknown = data if isinstance(error, ForeignFileError) else None
        else:
            checkpoint = self._with_best_journal(checkpoint)
        if checkpoint.version == 2 and (old_journal := self._beside(".journal")).is_file():
            entries = journal.read_version_1(old_journal.read_bytes(), checkpoint.snapshot)
            checkpoint.entries = version_2.journal_entries(entries, len(checkpoint.search["islands"]))
        return checkpoint

    @property
    def has_changed(self) -> bool:
        """Whether someone else has written to it since this store last read or wrote."""
        return self._seen is None or self._state_of(self._current) != self._seen

    def forget(self) -> None:
        """Count it as changed, so that it is read again."""
        self._seen = None

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._save_due

    def save(self, search: Search, digests: Digests, trials: Trials | None = None) -> None:
        """Write a snapshot, and so begin a new journal."""
        start = time.monotonic()
        data = snapshot_bytes(search, digests, trials)
        self._close()
        self._snapshot_end = b""
        if self._unknown is not None:
            write_atomically(kept := self._beside(".damaged"), self._unknown)
            self._unknown = None
            warn(f"{self.name} was no checkpoint, so its spare copy is used. What it held is now in {kept}")
        self._copies = []
        with suppress(FileInUseError):
            write_atomically(self._spare, data)  # first, so that a write that fails leaves the checkpoint as it was
            self._copies.append(self._spare)
        self._copies.append(self._replace(data))
        sync_folder(self._path.parent)
        self._beside(".journal").unlink(missing_ok=True)  # of version 2
        self._snapshot_end = data[-_END:]
        self._journal_length = 0
        self._seen = len(data), data[-_END:]
        self._save_due = start + _TIMES_THE_WAIT * (time.monotonic() - start)

    def append(self, entries: list[Entry]) -> None:
        """Add to the journal of the snapshot just saved. A kill loses none of it, and a power cut the last moments."""
        try:
            self._write(journal.lines_of(entries, self._snapshot_end))
        except PermissionError:  # a copy is in use, and the next snapshot finds a way round that
            self._save_due = 0.0
            return
        if (now := time.monotonic()) >= self._sync_due:
            os.fsync(self._descriptors[-1])
            self._sync_due = now + _TIMES_THE_WAIT * (time.monotonic() - now)

    def commit(self, entries: list[Entry], may_grow: bool = False) -> bool:
        """Add entries that survive a power cut, or else change nothing. Returns False if it takes a snapshot.

        A journal that `may_grow` gets as long as its snapshot, so that saving costs the same however large that is.
        """
        if not (self._snapshot_end and self._seen):
            return False
        line = journal.lines_of(entries, self._snapshot_end)
        size = self._seen[0]
        longest = max(_LONGEST_DURABLE_JOURNAL, size - self._journal_length if may_grow else 0)
        if self._journal_length + len(line) > longest or self._state_of(self._spare) != self._seen:
            return False
        try:
            self._write(line)
            for descriptor in self._descriptors:
                os.fsync(descriptor)
        except OSError as error:
            for descriptor in self._descriptors:
                with suppress(OSError):
                    os.ftruncate(descriptor, size)
            if isinstance(error, PermissionError):
                return False
            raise OSError(error.errno, f"cannot write {self._path}: {error.strerror}") from None
        self._journal_length += len(line)
        self._seen = size + len(line), line[-_END:]
        return True

    @property
    def _current(self) -> Path:
        return self._stand_in if self._stand_in.exists() and self._path.exists() else self._path

    def _replace(self, data: bytes) -> Path:
        """Replace the checkpoint, or else its stand-in. Returns the one that has the data."""
        try:
            write_atomically(self._path, data)
        except FileInUseError:
            if not self._path.exists():
                raise
            write_atomically(self._stand_in, data)
            warn(
                f"{self.name} cannot be replaced, perhaps because a program has it open. Until it can, the run is "
                f"kept in {self._stand_in}"
            )
            return self._stand_in
        patiently(self._stand_in.unlink, True)
        return self._path

    def _from_the_spare(self, fault: ValueError) -> Checkpoint:
        with suppress(FileNotFoundError, DamagedFileError, ForeignFileError):
            return Checkpoint.from_bytes(self._spare.read_bytes(), self._spare)
        if isinstance(fault, DamagedFileError):
            raise DamagedFileError(f"{fault}, and it has no whole spare copy; delete it to start again") from None
        raise fault

    def _with_best_journal(self, checkpoint: Checkpoint) -> Checkpoint:
        """The checkpoint, or its spare if that has the same snapshot and more of the journal."""
        if checkpoint.is_journal_whole and self._state_of(self._spare) == self._seen:
            if checkpoint.version == FORMAT and self._seen:
                self._copies = [self._spare, self._current]
                self._snapshot_end = checkpoint.snapshot[-_END:]
                self._journal_length = self._seen[0] - len(checkpoint.snapshot)
            return checkpoint
        with suppress(OSError, ValueError):
            spare = Checkpoint.from_bytes(self._spare.read_bytes(), self._spare)
            if spare.snapshot == checkpoint.snapshot and len(spare.entries) > len(checkpoint.entries):
                return spare
            if spare.entries == checkpoint.entries:  # both were cut off in the middle of a write
                return checkpoint
        if checkpoint.trials and not checkpoint.is_journal_whole:
            warn(f"the end of {self.name} is damaged, so trials that were told last may be pending again")
        return checkpoint

    def _write(self, lines: bytes) -> None:
        flags = os.O_WRONLY | os.O_APPEND | _BINARY
        for path in self._copies[len(self._descriptors) :]:
            self._descriptors.append(patiently(os.open, path, flags))
        for descriptor in self._descriptors:
            rest = lines
            while rest:
                rest = rest[os.write(descriptor, rest) :]

    def _close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())

    def _beside(self, suffix: str) -> Path:
        return self._path.with_name(self._path.name + suffix)

    @staticmethod
    def _state_of(path: Path) -> tuple[int, bytes] | None:
        try:
            with patiently(io.FileIO, path) as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - _END, 0))
                return size, file.read()
        except FileNotFoundError:
            return None

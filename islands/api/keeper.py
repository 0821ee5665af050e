"""Keeps an `Optimizer`'s memory and its checkpoint the same, among threads and processes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from islands.api import going_on, sameness
from islands.api.desk import Desk
from islands.search.search import Search
from islands.search.settings import Run
from islands.storage.checkpoint import Checkpoint, CheckpointFile
from islands.storage.ledger import Ledger
from islands.support.interrupts import patient_ctrl_c

_SECONDS_TO_WAIT = 60  # others hold the file for milliseconds, but there may be hundreds of them in line


class Keeper:
    """Lends out the desk. The file is locked only meanwhile, and is read again if someone else has changed it."""

    def __init__(self, path: Path | None, make_run: Callable[[Checkpoint | None], Run]) -> None:
        self._file = None if path is None else CheckpointFile(path)
        self._mutex = threading.RLock()
        self._stored: bytes | None = None  # the file's contents, while the desk is known to match them
        with self._locked():
            saved = self._load()
            self.run = make_run(saved)
            self._digests = sameness.digests_of(self.run.problem) if self._file else {}
            if saved:
                self._open(saved, self.run)
            else:
                self._desk = Desk(Search(self.run), Ledger(), self._digests)
            if not saved or saved.settings != self.run.description():
                self._save()  # fixes the seed and the budget, and shows at once whether the file can be written

    @contextmanager
    def reading(self) -> Iterator[Desk]:
        with self._locked():
            if self._file and self._file.contents() != self._stored and (saved := self._load()):
                self._open(saved, None)
            yield self._desk

    @contextmanager
    def changing(self) -> Iterator[Desk]:
        """The change is on disk when the block ends. If anything fails, the desk goes back to what is on disk."""
        with self.reading() as desk:
            try:
                yield desk
                self._save()
            except BaseException:
                self._stored = None
                raise

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._file:
            with self._mutex:
                yield
            return
        with patient_ctrl_c(), self._mutex, self._file.locked(_SECONDS_TO_WAIT):  # locks and archives have finalisers
            yield

    def _load(self) -> Checkpoint | None:
        saved = self._file.load() if self._file else None
        if self._file and saved and not saved.ledger:
            raise ValueError(f"{self._file.name} is a checkpoint of minimize; resume it there, or choose another path")
        return saved

    def _open(self, saved: Checkpoint, wanted: Run | None) -> None:
        """Without a `wanted` run, it takes the stored budget and stops, which another process may have changed."""
        assert self._file is not None and saved.ledger is not None
        run, name = self.run, self._file.name
        stored = going_on.as_stored(run, saved, name)
        search = going_on.taken_up(saved, stored)
        if wanted:
            sameness.refuse_other_data(saved.digests, self._digests, name)
            sameness.refuse_other_constraints(search, saved.settings["problem"], name)
            search = going_on.under(search, wanted)
        self.run, self._desk = search.run, Desk(search, saved.ledger, saved.digests)
        self._stored = self._file.contents()

    def _save(self) -> None:
        if self._file and (data := self._desk.encode()) != self._stored:
            self._file.write(data)
            self._stored = data

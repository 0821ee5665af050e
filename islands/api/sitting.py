"""One call of `minimize` with a checkpoint: what it takes from the file, and what it keeps there."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from islands.api import going_on, sameness
from islands.evaluation.calls import Answer, Call
from islands.search.search import Search
from islands.search.settings import Run
from islands.storage.checkpoint import CheckpointFile
from islands.storage.journal import Journal

# A line of the journal takes some microseconds, so a cheap objective does without once its run is long.
_ALWAYS_NOTED, _COSTLY_SECONDS = 20_000, 3e-4


class Sitting:
    """It holds the checkpoint's lock until `stack` is closed."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._file = CheckpointFile(path)
        stack.enter_context(self._file.locked())
        self._journal = stack.enter_context(closing(Journal(self._file.beside(".journal"))))
        self.saved = self._file.load()
        if self.saved and self.saved.ledger:
            raise ValueError(f"{path} is the checkpoint of an Optimizer; open it with islands.Optimizer")
        self.is_noting, self._has_called = True, False
        self._is_open = False  # for saving. Until the problem is known to be the same, the file is left alone.

    def search_for(self, run: Run) -> Search:
        saved, name = self.saved, self._file.name
        self._digests = sameness.digests_of(run.problem)
        if saved is None:
            self._search = Search(run)
            self._open()  # shows at once whether the file can be written
            return self._search
        stored = going_on.as_stored(run, saved, name, sameness.has_the_same_args(saved.digests, self._digests))
        sameness.refuse_other_data(saved.digests, self._digests, name)
        search = going_on.taken_up(saved, stored, self._journal.read(saved.data))
        self._witness, self._search = search.best_so_far(), going_on.under(search, run)
        return self._search

    def check(self, answer: sameness.Answerer) -> None:
        if self.saved and not self._is_open:
            is_in_doubt = sameness.has_other_objects(self.saved.digests, self._digests)
            sameness.refuse_other_values(self._search, self._witness, answer, is_in_doubt, self._file.name)
            self._open()

    def note(self, call: Call, start: int, answer: Answer) -> None:
        if self.is_noting:
            self._journal.write(call, start, answer)

    def save_if_due(self) -> None:
        if not self._has_called and self._search.scheduler.nfev > self._nfev:
            self.save_with_digests()  # a kill may come at any time, so note now what the calls change
        elif self._file.is_due:
            self._save()

    def save_with_digests(self) -> None:
        if self._is_open:
            self._has_called, self._digests = True, sameness.digests_of(self._search.run.problem, self._digests)
            self._save()

    def _open(self) -> None:
        self._began, self._nfev = time.monotonic(), self._search.scheduler.nfev
        self._is_open = True
        if self.saved:  # what earlier calls left alone still counts as data
            steady = {
                name: each for name, each in self.saved.digests.items() if each == 2 * self._digests.get(name, [])
            }
            self._digests |= steady
        self._save()

    def _save(self) -> None:
        self._journal.begin(self._file.save(self._search, self._digests))
        made = self._search.scheduler.nfev - self._nfev
        self.is_noting = made < _ALWAYS_NOTED or time.monotonic() - self._began > made * _COSTLY_SECONDS

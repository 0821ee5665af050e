"""When one call of `minimize` or `pareto` reads its checkpoint, and when it writes to it."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from islands.api import fingerprint, resuming
from islands.api.known import new_search
from islands.evaluation.calls import Answer, Call
from islands.search.search import Search
from islands.search.settings import Run
from islands.storage import journal
from islands.storage.store import CheckpointStore

# A line of the journal takes some microseconds, so a cheap objective does without once its run is long.
_ALWAYS_NOTED = 20_000
_COSTLY_SECONDS = 3e-4


class Autosave:
    """Saves a search as it goes. It holds the checkpoint's lock until `stack` is closed."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._store = CheckpointStore(path)
        stack.enter_context(self._store.locked())
        self.saved = self._store.load()
        if self.saved and self.saved.trials:
            raise ValueError(f"{path} is the checkpoint of an Optimizer; open it with islands.Optimizer")
        self.is_noting = True
        self._has_called = False
        self._is_open = False  # for saving. Until the problem is known to be the same, the file is left alone.

    def search_for(self, run: Run, known: Any) -> Search:
        """The stored search, which has its known points already; or else a new one."""
        saved = self.saved
        name = self._store.name
        self._digests = fingerprint.digests_of(run.problem)
        if saved is None:
            self._search = new_search(run, known)
            self._open()  # shows at once whether the file can be written
            return self._search
        search = resuming.stored_search(run, saved, name, fingerprint.has_the_same_args(saved.digests, self._digests))
        fingerprint.refuse_other_data(saved.digests, self._digests, name)
        self._stored_best = search.best_so_far(counts_known=False)  # those may have been measured in another way
        self._search = resuming.going_on(search, run)
        return self._search

    def check(self, answer: fingerprint.Answerer) -> None:
        """Refuse a stored search whose best point now has another value."""
        if self.saved and not self._is_open:
            is_in_doubt = fingerprint.has_other_objects(self.saved.digests, self._digests)
            fingerprint.refuse_other_values(self._search, self._stored_best, answer, is_in_doubt, self._store.name)
            self._open()

    def note(self, call: Call, start: int, answer: Answer) -> None:
        if self.is_noting:
            self._store.append(journal.answer_entries(call, start, answer))

    def save_if_due(self) -> None:
        if not self._has_called and self._search.scheduler.nfev > self._nfev:
            self.save_with_digests()  # a kill may come at any time, so note now what the calls change
        elif self._store.is_due:
            self._save()

    def save_with_digests(self) -> None:
        if self._is_open:
            self._has_called = True
            self._digests = fingerprint.digests_of(self._search.run.problem, self._digests)
            self._save()

    def _open(self) -> None:
        self._began = time.monotonic()
        self._nfev = self._search.scheduler.nfev
        self._is_open = True
        for name, digests in self.saved.digests.items() if self.saved else ():
            if digests == 2 * self._digests.get(name, []):  # what earlier calls left alone still counts as data
                self._digests[name] = digests
        self._save()

    def _save(self) -> None:
        self._store.save(self._search, self._digests)
        made = self._search.scheduler.nfev - self._nfev
        self.is_noting = made < _ALWAYS_NOTED or time.monotonic() - self._began > made * _COSTLY_SECONDS

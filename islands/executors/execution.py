"""A search together with the pool that it runs on."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

from islands.evaluation.caller import Caller
from islands.evaluation.calls import Answer, Call
from islands.executors.hosting import LocalIslands
from islands.executors.pool import Pool, Work, drive
from islands.executors.spreading import Spreading
from islands.search.dispatcher import Watch
from islands.search.search import Search
from islands.support.algebra import own_algebra


class Journal(Protocol):
    """A writer of answers as they come, for as long as it finds that worth while."""

    is_noting: bool

    def note(self, call: Call, start: int, answer: Answer) -> None: ...


class Execution:
    """A search and its pool, which is opened when it is first needed."""

    def __init__(self, search: Search, open_pool: Callable[[], tuple[Work, Pool]], spreads_calls: bool) -> None:
        self._search = search
        self._open_pool = functools.cache(open_pool)
        self._spreads_calls = spreads_calls

    def answer(self, call: Call) -> Answer:
        """The answer to a call of one row that is no part of the search."""
        if not (self._spreads_calls and isinstance(pool := self._open_pool()[1], Spreading)):
            return Caller(self._search.run.problem, self._search.run.solver.retries).answer(call)
        answers: list[Answer] = []
        pool.note = lambda call, start, answer: answers.append(answer)
        pool.submit(call)
        pool.collect()
        return answers[0]

    def advance(
        self,
        seconds: float = math.inf,
        watch: Watch | None = None,
        show: Callable[[Pool], None] = lambda pool: None,
        journal: Journal | None = None,
    ) -> None:
        """Search until the run is over, `seconds` have passed, or `watch` returns true.

        `show` is given the pool. Islands that live in actors make their calls there, out of the journal's sight.
        """
        search = self._search
        work, pool = self._open_pool()

        def note(call: Call, start: int, answer: Answer) -> None:
            search.note(call, start, answer)
            if journal:
                journal.note(call, start, answer)

        def look(epoch_ended: bool) -> Any:
            wants_to_stop = watch and watch(epoch_ended)
            if isinstance(work, LocalIslands):
                work.caller.notes_each_row = bool(journal and journal.is_noting)
            return wants_to_stop

        if isinstance(pool, Spreading):
            pool.note = note
        elif isinstance(work, LocalIslands):
            work.caller.note = note
            work.caller.notes_each_row = bool(journal and journal.is_noting)
        show(pool)
        with own_algebra():
            search.dispatcher.proceed(seconds, look)
            drive(work, pool)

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
from islands.search.schedule import Watch
from islands.search.search import Search
from islands.support.algebra import own_algebra


class Scribe(Protocol):
    """Writes down answers as they come, for as long as it finds that worth while."""

    is_noting: bool

    def note(self, call: Call, start: int, answer: Answer) -> None: ...


class Workplace:
    """Islands that live in actors make their calls there, out of a scribe's sight."""

    def __init__(self, search: Search, open_pool: Callable[[], tuple[Work, Pool]], spreads_calls: bool) -> None:
        self._search, self._open_pool, self._spreads_calls = search, functools.cache(open_pool), spreads_calls

    def answer(self, call: Call) -> Answer:
        """For a call that is no part of the search."""
        if self._spreads_calls and isinstance(pool := self._open_pool()[1], Spreading):
            pool.submit(call)
            return pool.collect()[1]
        return Caller(self._search.run.problem, self._search.run.solver.retries).answer(call)

    def advance(
        self,
        seconds: float = math.inf,
        watch: Watch | None = None,
        show: Callable[[Pool], None] = lambda pool: None,
        scribe: Scribe | None = None,
    ) -> None:
        """Search until the run is over, `seconds` have passed, or `watch` returns true. `show` is given the pool."""
        search, (work, pool) = self._search, self._open_pool()

        def note(call: Call, start: int, answer: Answer) -> None:
            search.note(call, start, answer)
            if scribe:
                scribe.note(call, start, answer)

        def look(epoch_ended: bool) -> Any:
            wants_to_stop = watch and watch(epoch_ended)
            if isinstance(work, LocalIslands):
                work.caller.notes_each_row = bool(scribe and scribe.is_noting)
            return wants_to_stop

        if isinstance(pool, Spreading):
            pool.note = note
        elif isinstance(work, LocalIslands):
            work.caller.note, work.caller.notes_each_row = note, bool(scribe and scribe.is_noting)
        show(pool)
        with own_algebra():
            search.schedule.proceed(seconds, look)
            drive(work, pool)

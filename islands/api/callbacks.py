"""What is called as a search goes: the user's callback and the progress bar."""

from contextlib import ExitStack
from typing import Any

from islands.api.result import result_of
from islands.api.scipy_spellings import as_callback
from islands.executors.pool import Pool
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.support.algebra import as_the_user


class Callbacks:
    """The callback and the progress bar of a run, from its checked `WatchingOptions`."""

    def __init__(self, run: Run, options: dict[str, Any], spent: int) -> None:
        self._callback = options["callback"] and as_callback(options["callback"], run.budget)
        self._show = None
        self._stack = ExitStack()
        self._pool: Pool | None = None
        if options["disp"]:
            from islands.tracking.progress import progress_bar

            self._show = self._stack.enter_context(progress_bar(run.problem.name, run.budget, spent, self._at_work))

    def follow(self, pool: Pool) -> None:
        self._pool = pool

    def call(self, search: Search, epoch_ended: bool) -> bool:
        """Show the progress, and say whether the callback wants the run to stop."""
        if self._show:
            best = "" if search.run.problem.checked_objectives else f"best {search.scheduler.best.value:.8g}"
            self._show(search.scheduler.nfev, best)
        if not (epoch_ended and self._callback):
            return False
        return as_the_user(self._callback, result_of(search.snapshot(Stop.RUNNING), search))

    def _at_work(self) -> str:
        """How many workers are busy. It is asked as the bar is drawn, since none is between batches."""
        busy, workers = self._pool.at_work if self._pool else (0, 0)
        return f"{busy} of {workers} workers busy" if workers else ""

    def close(self) -> None:
        self._show = None
        self._stack.close()

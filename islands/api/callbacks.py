"""What is called as a search goes: the user's callback, the progress bar, and warnings of failures."""

from contextlib import ExitStack
from typing import Any

from islands.api.result import result_of
from islands.api.scipy_spellings import as_callback
from islands.api.session import TOLD_AS_FAILED
from islands.evaluation.evaluated import total_of
from islands.evaluation.rules import OnError
from islands.executors.pool import Pool
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.support.algebra import as_the_user
from islands.support.warning import warn


class Callbacks:
    """The callback and the progress bar of a run, from its checked `WatchingOptions`."""

    def __init__(self, run: Run, options: dict[str, Any], spent: int, is_scipys: bool) -> None:
        self._callback = options["callback"] and as_callback(options["callback"], run.budget, is_scipys)
        self._failed = 0
        self._warned: set[str] = set()  # kinds of failure
        self._show = None
        self._stack = ExitStack()
        self._pool: Pool | None = None
        if options["disp"]:
            from islands.tracking.progress import progress_bar

            bar = progress_bar(run.problem.name, run.budget, spent, self._at_work, options["disp"])
            self._show = self._stack.enter_context(bar)

    def follow(self, pool: Pool) -> None:
        self._pool = pool

    def call(self, search: Search, epoch_ended: bool) -> bool:
        """Show the progress, and say whether the callback wants the run to stop."""
        if search.run.solver.on_error is OnError.PENALIZE:
            self._warn_of_new_failures(search)
        if self._show:
            best = "" if search.run.problem.checked_objectives else f"best {search.scheduler.best.value:.8g}"
            self._show(search.scheduler.nfev, best)
        if not (epoch_ended and self._callback):
            return False
        return as_the_user(self._callback, result_of(search.snapshot(Stop.RUNNING), search))

    def _warn_of_new_failures(self, search: Search) -> None:
        counts = [report.counts for report in search.scheduler.reports]
        failed = sum(each.failed for each in counts)
        if failed == self._failed:
            return
        self._failed = failed
        for kind, (example, _) in total_of(counts).failure_kinds.items():
            if kind not in self._warned and not example.endswith(TOLD_AS_FAILED):
                self._warned.add(kind)
                warn(f"{example.rstrip('.')}. Such points rank last, and the run goes on")

    def _at_work(self) -> str:
        """How many workers are busy. It is asked as the bar is drawn, since none is between batches."""
        busy, workers = self._pool.at_work if self._pool else (0, 0)
        return f"{busy} of {workers} workers busy" if workers else ""

    def close(self) -> None:
        self._show = None
        self._stack.close()

"""Takes a search with the user's function from its keywords to its result."""

import math
import traceback
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from islands.api import configuration
from islands.api.analysed import report_for_mlflow
from islands.api.autosave import Autosave
from islands.api.callbacks import Callbacks
from islands.api.front import Front
from islands.api.known import new_search
from islands.api.options import WatchingOptions, checked
from islands.api.result import ObjectiveError, Result, failed_argument, result_of, warn_of_caveats
from islands.executors.pool import WorkerError
from islands.model.problem import Problem
from islands.search.search import Search
from islands.search.settings import Solver
from islands.search.snapshot import Snapshot
from islands.search.stops import Stop
from islands.support.interrupts import patient_ctrl_c
from islands.tracking.destination import Destination, destination_of

if TYPE_CHECKING:
    from islands.tracking.single_run import SingleRunTracker

# What is raised in these, or in a user's function that they call, finds the search between two of its steps.
_OUTSIDE_THE_SEARCH = ("islands.evaluation.caller", "islands.executors", "islands.api.scipy_spellings")


def run_search(problem: Problem, solver: Solver, keywords: Mapping[str, Any], is_scipys: bool = False) -> Any:
    """Run the search to its end, and return its `Result` or its `Front`."""
    placement = configuration.placement_from(keywords)
    watching = checked(WatchingOptions, keywords)
    destination = destination_of(watching["tracking"]) if watching["tracking"] else None

    with patient_ctrl_c(), ExitStack() as stack:
        autosave = None if watching["checkpoint"] is None else Autosave(Path(watching["checkpoint"]), stack)
        run = configuration.run_from(problem, solver, keywords, autosave.saved if autosave else None)
        configuration.warn_of_idle_workers(run, placement)
        known = keywords.get("known")
        search = autosave.search_for(run, known) if autosave else new_search(run, known)
        callbacks = stack.enter_context(closing(Callbacks(run, watching, search.scheduler.nfev, is_scipys)))
        execution = placement.opened(search, stack)
        if autosave:
            autosave.check(execution.answer)
        tracker = _tracker(destination, search, configuration.solver_name(solver, keywords), stack)

        def watch(epoch_ended: bool) -> bool:
            if autosave:
                autosave.save_if_due()
            if tracker:
                tracker.update()
            return callbacks.call(search, epoch_ended)

        try:
            if search.dispatcher.stop is Stop.RUNNING:  # it may be the checkpoint of a finished run
                execution.advance(watching["time_limit"] or math.inf, watch, callbacks.follow, autosave)
            if autosave:
                autosave.save_with_digests()
            snapshot = search.snapshot()
        except BaseException as error:
            snapshot = _salvage(error, search, autosave)
            if tracker:
                tracker.close(snapshot)
            raise
        report = None
        try:
            result = result_of(snapshot, None if search.has_failed else search)
            report = report_for_mlflow(result) if tracker else None
        finally:
            if tracker:
                tracker.close(snapshot, report)

    warn_of_caveats(snapshot)
    if failure := search.dispatcher.failure:
        raise ObjectiveError(result.message, failed_argument(failure, run.space), result) from failure.exception
    return result


def _salvage(error: BaseException, search: Search, autosave: Autosave | None) -> Snapshot:
    """Give the error the best so far, and save the search unless the error has left it half changed."""
    stop = Stop.ERROR if isinstance(error, Exception) else Stop.INTERRUPTED
    cause = f"{type(error).__name__}: {error}" if stop is Stop.ERROR else ""
    snapshot = search.snapshot(stop, cause)
    with suppress(Exception):
        snapshot = search.snapshot(stop, cause, is_up_to_date=True)
    if isinstance(getattr(error, "result", None), Result | Front | None):
        with suppress(AttributeError):
            error.result = result_of(snapshot)  # type: ignore[attr-defined]
        if snapshot.best.row is not None and not isinstance(error, WorkerError):
            error.add_note("The exception has the best so far as `.result`.")
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = [each for each in modules if each.startswith("islands.") and not each.startswith("islands.support.")]
    if autosave and ours[-1].startswith(_OUTSIDE_THE_SEARCH):
        with suppress(Exception):  # the journal and the last save remain
            autosave.save_with_digests()
    return snapshot


def _tracker(destination: Destination | None, search: Search, name: str, stack: ExitStack) -> "SingleRunTracker | None":
    if not destination:
        return None
    from islands.tracking.single_run import SingleRunTracker

    return stack.enter_context(SingleRunTracker(destination, search, name).watching())

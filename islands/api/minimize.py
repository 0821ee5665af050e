"""The front door, for an objective that is a Python function."""

import math
import traceback
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from islands.api import assembly, scipy_spellings
from islands.api.options import MinimizeOptions, WatchingOptions, checked, takes
from islands.api.result import ObjectiveError, Result, failed_argument, result_of, warn_of_caveats
from islands.api.sitting import Sitting
from islands.api.watchers import Watchers
from islands.archipelago.findings import Findings
from islands.archipelago.search import Search
from islands.archipelago.stops import Stop
from islands.executors.pool import WorkerError
from islands.model.problem import Problem
from islands.tracking.destination import Destination, destination_of

if TYPE_CHECKING:
    from islands.tracking.single_run import SingleRunTracker

# What is raised in these, or in a user's function that they call, finds the search between two of its steps.
_OUTSIDE_THE_SEARCH = ("islands.evaluation.caller", "islands.executors", "islands.api.scipy_spellings")


@scipy_spellings.called_as_in_scipy
@takes(MinimizeOptions)
def minimize(
    fun: Callable[..., Any] | Problem, bounds: Any = None, args: Any = (), **keywords: Unpack[MinimizeOptions]
) -> Result:
    """Search `bounds` for the point where `fun(x, *args)` is lowest, and return the best point evaluated.

    `fun` returns a number, or an `Outcome` of a number and constraints. `bounds` has a (low, high) pair, `Real`,
    `Integer`, `Binary` or `Choice` for each variable, or is SciPy's `Bounds`. If it is a dict of variables by name, the
    functions receive a dict. With `x0`, a bound may be None or infinite. A call that fails raises `ObjectiveError`,
    unless `on_error` says otherwise. Whatever ends the search early, Ctrl-C included, has the best so far as `.result`.

    >>> minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5)] * 2, budget=2_000, seed=1).fun < 1e-9
    True
    """
    assembly.refuse_unknown(keywords, MinimizeOptions, "minimize")
    problem, solver = assembly.problem_from(fun, bounds, args, keywords), assembly.solver_from(keywords)
    placement, watching = assembly.placement_from(keywords), checked(WatchingOptions, keywords)
    destination = destination_of(watching["tracking"]) if watching["tracking"] else None
    given = scipy_spellings.translated(problem, keywords)
    problem = problem if isinstance(fun, Problem) else scipy_spellings.with_batches_either_way(problem, keywords)

    with ExitStack() as stack:
        sitting = None if watching["checkpoint"] is None else Sitting(Path(watching["checkpoint"]), stack)
        run = assembly.run_from(problem, solver, given, sitting.saved if sitting else None)
        assembly.warn_of_idle_workers(run, placement)
        search = sitting.search_for(run) if sitting else Search(run)
        watchers = stack.enter_context(closing(Watchers(run, watching, search.coordinator.nfev)))
        workplace = placement.opened(search, stack)
        if sitting:
            sitting.check(workplace.answer)
        tracker = _tracker(destination, search, assembly.solver_name(solver, keywords), stack)

        def watch(epoch_ended: bool) -> bool:
            if sitting:
                sitting.save_if_due()
            if tracker:
                tracker.update()
            return watchers.look(search, epoch_ended)

        try:
            if search.schedule.stop is Stop.RUNNING:  # it may be the checkpoint of a finished run
                workplace.advance(watching["time_limit"] or math.inf, watch, watchers.follow, sitting)
            if sitting:
                sitting.save_with_digests()
            findings = search.findings()
        except BaseException as error:
            findings = _salvage(error, search, sitting)
            raise
        finally:
            if tracker:
                tracker.close(findings)

    result = result_of(findings, None if search.has_failed else search)
    warn_of_caveats(findings)
    if failure := search.schedule.failure:
        raise ObjectiveError(result.message, failed_argument(failure, run.space), result) from failure.exception
    return result


def _salvage(error: BaseException, search: Search, sitting: Sitting | None) -> Findings:
    """Give the error the best so far, and save the search unless the error has left it half changed."""
    stop, cause = Stop.INTERRUPTED, ""
    if isinstance(error, Exception):
        stop, cause = Stop.ERROR, f"{type(error).__name__}: {error}"
    findings = search.findings(stop, cause)
    with suppress(Exception):
        findings = search.findings(stop, cause, so_far={})
    if isinstance(getattr(error, "result", None), Result | None):
        with suppress(AttributeError):
            error.result = result_of(findings)  # type: ignore[attr-defined]
        if findings.best.row is not None and not isinstance(error, WorkerError):
            error.add_note(f"The best value so far is {findings.best.value:.8g}. The exception has it in `.result`.")
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = [each for each in modules if each.startswith("islands.") and not each.startswith("islands.support.")]
    if sitting and ours[-1].startswith(_OUTSIDE_THE_SEARCH):
        with suppress(Exception):  # the journal and the last save remain
            sitting.save_with_digests()
    return findings


def _tracker(destination: Destination | None, search: Search, name: str, stack: ExitStack) -> "SingleRunTracker | None":
    if not destination:
        return None
    from islands.tracking.single_run import SingleRunTracker

    return stack.enter_context(SingleRunTracker(destination, search, name).watching())

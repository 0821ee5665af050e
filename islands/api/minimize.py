"""The front door, for an objective that is a Python function."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from islands.api import assembly
from islands.api.options import MinimizeOptions, WatchingOptions, checked, takes
from islands.api.result import ObjectiveError, Result, failed_argument, result_of, warn_of_caveats
from islands.api.watchers import Watchers
from islands.archipelago.search import Search
from islands.archipelago.stops import Stop
from islands.executors.pool import WorkerError
from islands.model.problem import Problem
from islands.storage.checkpoint import CheckpointFile
from islands.tracking.destination import Destination, destination_of

if TYPE_CHECKING:
    from islands.tracking.single_run import SingleRunTracker


@takes(MinimizeOptions)
def minimize(
    fun: Callable[..., Any] | Problem, bounds: Any = None, args: Any = (), **keywords: Unpack[MinimizeOptions]
) -> Result:
    """Search `bounds` for the point where `fun(x, *args)` is lowest, and return the best point evaluated.

    `fun` returns a number, or an `Outcome` of a number and constraints. `bounds` has a (low, high) pair, `Real`,
    `Integer`, `Binary` or `Choice` for each variable, or is SciPy's `Bounds`. If it is a dict of variables by name, the
    functions receive a dict. With `x0`, a bound may be None or infinite. A call that fails raises `ObjectiveError`,
    unless `on_error` says otherwise.

    >>> minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5)] * 2, budget=2_000, seed=1).fun < 1e-9
    True
    """
    assembly.refuse_unknown(keywords, MinimizeOptions, "minimize")
    problem, solver = assembly.problem_from(fun, bounds, args, keywords), assembly.solver_from(keywords)
    placement, watching = assembly.placement_from(keywords), checked(WatchingOptions, keywords)
    destination = destination_of(watching["tracking"]) if watching["tracking"] else None

    with ExitStack() as stack:
        file = saved = None
        if watching["checkpoint"] is not None:
            file = CheckpointFile(Path(watching["checkpoint"]))
            stack.enter_context(file.locked())
            if (saved := file.load()) and saved.ledger:
                raise ValueError(f"{file.path} is the checkpoint of an Optimizer; open it with islands.Optimizer")
        run = assembly.run_from(problem, solver, keywords, saved)
        assembly.warn_of_idle_workers(run, placement)
        search = saved.resumed(run, watching["checkpoint"]) if saved else Search(run)
        watchers = stack.enter_context(closing(Watchers(run, watching, search.coordinator.nfev)))
        tracker = _tracker(destination, search, assembly.solver_name(solver, keywords), stack)

        def watch(epoch_ended: bool) -> bool:
            if file:
                file.save_if_due(search)
            if tracker:
                tracker.update()
            return watchers.look(search, epoch_ended)

        try:
            if search.schedule.stop is Stop.RUNNING:  # it may be the checkpoint of a finished run
                placement.advance(search, watching["time_limit"] or math.inf, watch, watchers.follow)
                if file and not search.has_failed:
                    file.save(search)
            findings = search.findings()
        except BaseException as error:
            is_fault, cause = isinstance(error, Exception), f"{type(error).__name__}: {error}"
            findings = search.findings(Stop.ERROR, cause) if is_fault else search.findings(Stop.INTERRUPTED)
            if isinstance(error, WorkerError):
                error.result = result_of(findings)
            raise
        finally:
            if tracker:
                tracker.close(findings)

    result = result_of(findings)
    warn_of_caveats(findings)
    if failure := search.schedule.failure:
        raise ObjectiveError(result.message, failed_argument(failure, run.space), result) from failure.exception
    return result


def _tracker(destination: Destination | None, search: Search, name: str, stack: ExitStack) -> "SingleRunTracker | None":
    if not destination:
        return None
    from islands.tracking.single_run import SingleRunTracker

    return stack.enter_context(SingleRunTracker(destination, search, name).watching())

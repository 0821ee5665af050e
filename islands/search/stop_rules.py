"""When a run has reached one of the user's stops, and how far it may go before that has to be checked again."""

import bisect
import math

from islands.search.logbook import Logbook
from islands.search.settings import Run
from islands.search.stops import Stop

_PARTS = 10  # a stop that no count foretells is looked for whenever the run has grown by one part in so many


def reached(run: Run, logbook: Logbook, nfev: int, has_settled: bool) -> Stop | None:
    """`has_settled` says whether the populations agree within the tolerances."""
    solver, sign = run.solver, -1 if run.problem.maximize else 1
    if solver.target is not None and logbook.best_fitness <= sign * solver.target:
        return Stop.TARGET
    if nfev >= run.budget:
        return Stop.BUDGET
    if has_settled and run.lane is None and (not solver.allocation.restarts_islands or _holds(run, logbook, nfev)):
        return Stop.CONVERGED
    return Stop.STAGNATION if solver.stagnation and nfev - logbook.improved_at >= solver.stagnation else None


def room(run: Run, logbook: Logbook, nfev: int) -> float:
    """An island that works alone sees the target for itself. Under noise, values tell nothing between epochs."""
    solver = run.solver
    if solver.noisy or run.lane is not None:
        return math.inf
    is_open = solver.has_tolerance or (solver.target is not None and run.at_once > 1)
    counted = logbook.improved_at + solver.stagnation - nfev if solver.stagnation else math.inf
    return min(counted, nfev // _PARTS if is_open else math.inf)


def _holds(run: Run, logbook: Logbook, nfev: int) -> bool:
    """One attempt's word is not enough: the second half of the run must have found nothing clearly better."""
    curve = logbook.convergence
    halfway = bisect.bisect_right(curve, (nfev // 2, math.inf))
    return halfway > 0 and abs(curve[halfway - 1][1] - curve[-1][1]) <= run.solver.tolerance_at(curve[-1][1])

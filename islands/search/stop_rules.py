"""When a run has reached one of the user's stops, and how far it may go before that has to be checked again.

After `stagnation`, each island finishes one batch, or two with `parallel`. After `target`, a single island finishes its
batch. Several, and any run with a tolerance, may make a tenth more evaluations, and two tenths more with `parallel`.
The callback is called after each epoch, or after each batch that models choose. If it stops a parallel run, two more
epochs follow.

Named algorithms have converged when the standard deviation of every island's values is within the tolerance. The
default search needs one such population, and a second half of the run that has gained no more than the tolerance. Under
noise, `target` and `stagnation` are checked only after each epoch, and the tolerances have no effect.
"""

import bisect
import math

from islands.search.logbook import Logbook
from islands.search.settings import Run
from islands.search.stops import Stop

_PARTS = 10  # a stop that no count foretells is looked for whenever the run has grown by one part in so many


def target_fitness(run: Run) -> float:
    if run.solver.target is None:
        return -math.inf
    return -run.solver.target if run.problem.maximize else run.solver.target


def reached(run: Run, logbook: Logbook, nfev: int, has_settled: bool) -> Stop | None:
    """The stop that the run has reached, if any. `has_settled` says whether populations agree within the tolerances."""
    solver = run.solver
    if solver.target is not None and logbook.best_fitness <= target_fitness(run):
        return Stop.TARGET
    if nfev >= run.budget:
        return Stop.BUDGET
    if has_settled and (not solver.is_adaptive or _has_held(run, logbook, nfev)):
        return Stop.CONVERGED
    if solver.stagnation and nfev - logbook.improved_at >= solver.stagnation:
        return Stop.STAGNATION
    return None


def evaluations_to_next_check(run: Run, logbook: Logbook, nfev: int) -> float:
    solver = run.solver
    if solver.noisy:  # values tell nothing between epochs
        return math.inf
    room = logbook.improved_at + solver.stagnation - nfev if solver.stagnation else math.inf
    # An island that works alone sees the target for itself.
    if solver.has_tolerance or (solver.target is not None and run.islands > 1):
        return min(room, nfev // _PARTS)
    return room


def _has_held(run: Run, logbook: Logbook, nfev: int) -> bool:
    """Whether the second half of the run has found nothing clearly better. One attempt's convergence is not enough."""
    curve = logbook.convergence
    halfway = bisect.bisect_right(curve, (nfev // 2, math.inf))
    return halfway > 0 and abs(curve[halfway - 1][1] - curve[-1][1]) <= run.solver.tolerance_at(curve[-1][1])

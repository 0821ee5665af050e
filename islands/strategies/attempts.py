"""The kinds of attempt that several strategies propose."""

from typing import Any

import numpy as np

from islands.algorithms.local.bfgs import BFGS
from islands.algorithms.local.lbfgs import LBFGS
from islands.algorithms.local.sqp import SQP
from islands.search.attempt import WIDE, Attempt, Extension
from islands.search.view import SAME_VALUE, AttemptResult, View
from islands.strategies.choosing import active_generalists, descent_kind, first_of, restart_kind, variables_for

# Labels that one strategy gives and another reads.
DESCENT = "descent"  # down the slope from the best of some random points
FINISH = "finish"  # down the slope from the best point
SHARED = "pool"  # a population that the islands of a parallel search share

KINK_RADIUS = 0.01  # room to leave a kink or a ripple at which a local method has stopped
SAME_ON_CONSTRAINTS = 1e-8  # relative. A descent ends less exactly there.
TO_CONVERGE_A_VARIABLE = 200  # about what a small local population needs on a smooth basin
WORTHWHILE_A_VARIABLE = 100  # a search with less ends before it has found anything

_LOCAL_OVERRUN = 1.5  # a local method has no schedule, so it may pass the budget that it was sized for
_MIGRANTS_AFTER = 0.75  # an early migrant would pull a wide search into the basin that it is meant to avoid
_WARM_RADIUS = 0.25  # first moves are a fifth of the region, and widen if they pay
_GENEROUS_BOUNDS = 0.01  # of the box, as the size of a start
# The reserve for a last polish is between one part in 25 of the budget and one in 5.
_RESERVE_MOST_PARTS = 25
_RESERVE_FEWEST_PARTS = 5
_RESERVE_MARGIN = 1.5  # with less than this many reserves left, one more search would be too short to be of use


def quick_attempt(view: View, label: str, budget: int, group: int | None = None, **settings: Any) -> Attempt:
    """A small population that converges soon. It uses a local algorithm if the run has one."""
    algorithms = view.algorithms
    place = min(active_generalists(view), key=lambda i: (not algorithms[i].is_local, view.summary_of(i).best.fitness))
    budget = max(budget, 1)
    planned = 1 if algorithms[place].is_local else budget
    variables = None if group is None else view.progress.groups[group].variables
    return Attempt(
        place, budget, variables=variables, label=label, can_wait=True, planned_budget=planned, group=group, **settings
    )


def wide_attempt(view: View, algorithm: int, budget: float, group: int | None = None) -> Attempt:
    """A search of the whole box, with a population that is sized for the budget."""
    overrun = _LOCAL_OVERRUN if view.algorithms[algorithm].is_local else 1
    return Attempt(
        algorithm,
        max(int(overrun * budget), 1),
        variables=None if group is None else view.progress.groups[group].variables,
        label=WIDE,
        migrants_after=_MIGRANTS_AFTER,
        planned_budget=max(int(budget), 1),
        group=group,
    )


def descent_attempt(view: View, label: str, budget: int, **settings: Any) -> Attempt:
    """A descent along the slope of the real variables."""
    kind = descent_kind(view)
    return Attempt(
        first_of(view, kind),
        budget,
        variables=variables_for(view, kind),
        label=label,
        extension=Extension.WHILE_IMPROVING,
        polish_radius=KINK_RADIUS,
        **settings,
    )


def restarted_descent(view: View, label: str, budget: int) -> Attempt:
    """A descent from the best of some random points. `Finish` takes over from it, if that has a better algorithm."""
    attempt = descent_attempt(view, label, budget, can_wait=True)
    if restart_kind(view) is not descent_kind(view):
        attempt.algorithm = first_of(view, restart_kind(view))
    return attempt


def descents_lead(view: View) -> bool:
    """Whether the descents from far away have done better than every population."""
    own = first_of(view, restart_kind(view))
    finishing = first_of(view, descent_kind(view))
    others = [summary.best.fitness for i, summary in view.summaries.items() if i not in (own, finishing)]
    return own is not None and view.summary_of(own).best.fitness < min(others, default=np.inf)


def finishing_attempt(view: View, a_variable: int) -> Attempt:
    """A descent from the best point. Without constraints, it leaves at least half of the evaluations to others."""
    most = view.remaining if view.is_constrained else view.remaining // 2
    return descent_attempt(view, FINISH, max(min(a_variable * view.dim, most), 1), radius=0.0, population=1)


def ended_descent(view: View) -> AttemptResult | None:
    """The result of the attempt that has just ended, if that was a descent."""
    result = view.ended
    if result and result.attempt.points is None and isinstance(view.algorithm(result.algorithm), BFGS | LBFGS | SQP):
        return result
    return None


def descent_tolerance(view: View) -> float:
    """The relative difference within which two descents have found one optimum."""
    return SAME_ON_CONSTRAINTS if view.is_constrained else SAME_VALUE


def random_start(view: View) -> np.ndarray:
    return view.start_rng().uniform(view.box.lower, view.box.upper)


def warm_radius(view: View, stretch: float = 1) -> float:
    """The radius around the user's point. A start that is tiny beside the box shows the scale better than that does."""
    size = float((np.abs(view.best_point) / view.box.widths).max())
    return stretch * size if 0 < size < _GENEROUS_BOUNDS else _WARM_RADIUS


def polish_reserve(view: View) -> int:
    """The evaluations to keep for a last polish."""
    wanted = max(view.budget // _RESERVE_MOST_PARTS, TO_CONVERGE_A_VARIABLE * view.dim)
    return min(wanted, view.budget // _RESERVE_FEWEST_PARTS)


def is_near_the_end(view: View) -> bool:
    return view.remaining <= _RESERVE_MARGIN * polish_reserve(view)

"""Where an attempt starts, on which variables, and with how many members."""

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation.attempts import ALL_VARIABLES, Attempt, Purpose
from islands.search.allocation.cast import generalists, variables_for
from islands.search.allocation.planning import Situation
from islands.search.messages import Launch

_MOST_PROPOSED = 64  # points at once by a surrogate. Beyond it, its model cannot tell them apart.
_WARM_RADIUS, _GENEROUS_BOUNDS = 0.25, 0.01  # of the box. First moves are a fifth of the region, and widen if they pay.
_FROM_ONE_POINT = (Purpose.FINISH, Purpose.SHIFT, Purpose.SWEEP, Purpose.LINES)


def launch_of(
    now: Situation, attempt: Attempt, variables: np.ndarray, centre: np.ndarray, radius: float | np.ndarray | None
) -> Launch:
    """The attempt starts within the radius of the centre, which also gives the variables that are not searched."""
    algorithm = now.run.solver.algorithms[attempt.island]
    if attempt.scope == ALL_VARIABLES and attempt.island not in generalists(now.run):
        variables = np.intersect1d(variables, variables_for(type(algorithm), now.run), assume_unique=True)
    region = None
    if radius is not None:
        lower, upper = now.box.near(centre, radius)
        region = lower[variables], upper[variables]
    layout, crowd = now.run.layout, 0
    if isinstance(algorithm, Kriging):
        size = min(layout.width, _MOST_PROPOSED)
    elif attempt.purpose is Purpose.POOL and isinstance(algorithm, Blend):
        size = layout.width
        crowd = max(algorithm.default_population(len(variables), layout.lanes * attempt.budget), size)
    elif attempt.purpose in _FROM_ONE_POINT:
        size = 1
    else:
        size = in_widths(algorithm.population_for_one_start(len(variables), attempt.budget), layout.width)
    return Launch(attempt.budget, size, region, (variables, centre) if len(variables) < now.dim else None, crowd)


def warm_radius(now: Situation, stretch: float = 1) -> float:
    """A start that is tiny beside the box shows the scale better than the box does."""
    size = float((np.abs(now.best_point) / now.box.widths).max())
    return stretch * size if 0 < size < _GENEROUS_BOUNDS else _WARM_RADIUS

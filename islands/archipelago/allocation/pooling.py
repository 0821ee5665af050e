"""For a run with many workers and few rounds: the lanes share one population, and the first lane models it."""

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.surrogate.kriging import Kriging
from islands.archipelago.allocation.attempts import Attempt, Purpose
from islands.archipelago.allocation.launching import warm_radius
from islands.archipelago.allocation.planning import Situation

_MOST_STEPS_A_VARIABLE = 40  # batches of a lane. With more, each lane has time for searches of its own.
_MOST_MODELLED_STEPS = 500  # each of which takes some tens of milliseconds
_COSTLY_A_VARIABLE = 100


def is_pooled(now: Situation) -> bool:
    layout = now.run.layout
    is_wide = layout.lanes > 1 or layout.least > 1
    has_few_steps = now.run.budget <= _MOST_STEPS_A_VARIABLE * now.dim * layout.width
    return is_wide and has_few_steps and _island(now, Blend) is not None


def follows_the_pool(now: Situation) -> bool:
    """Whether this lane descends from the best points of the others."""
    return now.run.lane == 0 and is_pooled(now)


def opening(now: Situation) -> list[Attempt]:
    """The attempt that takes the lane's whole budget, unless it converges. Under constraints, lane 0 descends."""
    layout, lattice, lane = now.run.layout, now.run.space.lattice, now.run.lane
    if not is_pooled(now) or (now.is_constrained and lane == 0):
        return []
    is_costly = layout.lanes * now.run.budget <= _COSTLY_A_VARIABLE * now.dim
    wants_model = lane == 0 or (is_costly and (lane or 0) % 2 == 0)
    can_model = now.dim <= Kriging.most_variables and not (now.is_constrained or (lattice and lattice.unordered.any()))
    is_modelled = wants_model and can_model and now.run.budget <= _MOST_MODELLED_STEPS * layout.width
    island = _island(now, Kriging) if is_modelled else None
    island = _island(now, Blend) if island is None else island
    assert island is not None
    radius = None if (now.run.x0 is None and now.best.point is None) or (lane or 0) % 4 == 3 else warm_radius(now)
    return [Attempt(island, Purpose.POOL, now.free, now.free, radius=radius)]


def _island(now: Situation, kind: type) -> int | None:
    return next((i for i, each in enumerate(now.run.solver.algorithms) if isinstance(each, kind)), None)

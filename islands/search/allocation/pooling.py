"""For a run with many workers and few rounds: the lanes share one population, and the first lane models it."""

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.cast import COSTLY_A_VARIABLE, first_of
from islands.search.allocation.launching import warm_radius
from islands.search.allocation.planning import Situation
from islands.search.layout import has_few_steps

_MOST_MODELLED_STEPS = 100  # each of which takes some tens of milliseconds
_COLD_LANE = 3  # it starts anywhere, even if the user has given a point


def is_pooled(now: Situation) -> bool:
    layout = now.run.layout
    is_wide = layout.lanes > 1 or layout.least > 1
    return is_wide and has_few_steps(now.dim, now.run.budget, layout.width) and first_of(now.run, Blend) is not None


def follows_the_pool(now: Situation) -> bool:
    """Whether this lane descends from the best points of the others."""
    return now.run.lane == 0 and is_pooled(now)


def opening(now: Situation) -> list[Attempt]:
    """The attempt that takes the lane's whole budget, unless it converges. Under constraints, lane 0 descends."""
    blend, lane = first_of(now.run, Blend), now.run.lane
    if blend is None or not is_pooled(now) or (now.is_constrained and lane == 0):
        return []
    island = first_of(now.run, Kriging) if _is_modelled(now) else None
    has_start = now.run.x0 is not None or now.best.point is not None
    radius = warm_radius(now) if has_start and lane != _COLD_LANE else None
    return [Attempt(blend if island is None else island, Purpose.POOL, now.free, now.free, radius=radius)]


def _is_modelled(now: Situation) -> bool:
    """The first lane has a model, and on a very small budget every other lane."""
    run, lattice = now.run, now.run.space.lattice
    is_costly = run.layout.lanes * run.budget <= COSTLY_A_VARIABLE * now.dim
    is_wanted = run.lane == 0 or (is_costly and (run.lane or 0) % 2 == 0)
    is_possible = now.dim <= Kriging.most_variables and not (
        now.is_constrained or (lattice and lattice.unordered.any())
    )
    return is_wanted and is_possible and run.budget <= _MOST_MODELLED_STEPS * run.layout.width

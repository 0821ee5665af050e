"""One population for all islands, for a run with many workers and few rounds."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.attempt import Attempt, Extension
from islands.search.layout import has_few_batches
from islands.search.view import Traits, View
from islands.strategies.attempts import SHARED, warm_radius
from islands.strategies.choosing import (
    ANNEALED,
    COSTLY_A_VARIABLE,
    BundledStrategy,
    first_of,
    has_many_real_variables,
    is_combinatorial,
)
from islands.support.declared import stores


@stores("has_opened")
@dataclass(eq=False)
class SharedPopulation(BundledStrategy):
    """Opens the run with one attempt that takes in the other islands' points, and that lasts until it converges.

    The first island runs a surrogate on those points instead, or descends from them if there are constraints.
    """

    most_modelled_batches: int = 100  # each of which takes some tens of milliseconds
    most_modelled_points: int = 64  # at once. Beyond it, the model cannot tell them apart.
    cold_island: int = 3  # it starts anywhere, even if the user has given a point

    def start(self) -> None:
        self.has_opened = False

    def unsuited(self, traits: Traits) -> str | None:
        if traits.layout.islands == 1 and traits.layout.least == 1:
            return "the run makes few evaluations at once"
        if is_combinatorial(traits):
            return ANNEALED
        if has_many_real_variables(traits):
            return "one population would be too slow on so many variables"
        return None if shares_a_population(traits) else "each island has time for searches of its own"

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.has_opened or (view.is_constrained and view.parallel_island == 0):
            return None
        self.has_opened = True
        has_start = view.has_x0 or view.best.point is not None
        radius = warm_radius(view) if has_start and view.parallel_island != self.cold_island else None
        width = view.layout.width
        attempt = Attempt(radius=radius, population=width, label=SHARED, prune_after=None, migrants_after=0.0)
        if self._is_modelled(view):
            attempt.algorithm = first_of(view, Kriging)
            attempt.population = min(width, self.most_modelled_points)
            attempt.extension = Extension.UNTIL_CONVERGED  # most of its steps are too short to improve
            attempt.shared_population = 0
            return attempt
        attempt.algorithm = place = first_of(view, Blend)
        assert place is not None
        size = view.algorithms[place].default_population(view.dim, view.layout.islands * view.remaining)
        attempt.shared_population = max(size, width)
        return attempt

    def should_end(self, attempt: Attempt, view: View) -> bool:
        """Whether the run has gone on with so large a budget that sharing no longer pays."""
        return not shares_a_population(view)

    def _is_modelled(self, view: View) -> bool:
        """Whether this island runs a surrogate. The first does, and on a very small budget every other one."""
        island = view.parallel_island
        is_costly = view.layout.islands * view.budget <= COSTLY_A_VARIABLE * view.dim
        is_wanted = island == 0 or (is_costly and (island or 0) % 2 == 0)
        has_choices = bool(view.lattice and view.lattice.unordered.any())
        is_possible = view.dim <= Kriging.most_variables and not (view.is_constrained or has_choices)
        is_affordable = view.budget <= self.most_modelled_batches * view.layout.width
        return is_wanted and is_possible and is_affordable and first_of(view, Kriging) is not None


def shares_a_population(traits: Traits) -> bool:
    layout = traits.layout
    is_wide = layout.islands > 1 or layout.least > 1
    if not (is_wide and has_few_batches(traits.dim, traits.budget, layout.width)):
        return False
    return first_of(traits, Blend) is not None and not (is_combinatorial(traits) or has_many_real_variables(traits))


def follows_the_others(traits: Traits) -> bool:
    """Whether this island descends from the best points of a population that the others share."""
    return traits.parallel_island == 0 and shares_a_population(traits)


def may_finish_the_best(view: View) -> bool:
    """Whether it falls to this island to descend from the best point. The same descent on several would be wasted."""
    if view.parallel_island is None or view.has_found_the_best or follows_the_others(view):
        return True
    return view.parallel_island == 0 and view.user_knows_better

"""The search of orders, subsets and many discrete variables."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.discrete.anneal import Anneal
from islands.algorithms.discrete.moves import neighbourhoods_of
from islands.search.attempt import Attempt, Extension
from islands.search.view import Traits, View
from islands.strategies.attempts import KINK_RADIUS
from islands.strategies.choosing import MANY_DISCRETE, BundledStrategy, first_of, is_combinatorial, objection_to
from islands.support.declared import stores

_DESCENT = "discrete descent"
_ANNEALING = "annealing"


@stores()
@dataclass(eq=False)
class Annealing(BundledStrategy):
    """Descends by discrete moves, and then anneals from the best point, each time for as long as all times before.

    Where most variables are real or have ordered levels, a population may do better by moving them all at once. One
    then has its turn after the descent, and annealing goes on only if that has not beaten it.
    """

    descent_share: float = 0.05  # of the budget, which gives an early answer to an easy problem
    contested_share: float = 0.2  # the same, if a population is to follow
    first_sweeps: int = 200  # of the first annealing, at most
    real_a_variable: int = 100  # that are left for taking the real variables to their optimum,
    real_share: float = 0.1  # but at most this share of the budget

    def unsuited(self, traits: Traits) -> str | None:
        if objection := objection_to(traits, Anneal):
            return objection
        assert traits.lattice is not None
        if traits.lattice.keys or len(traits.lattice.columns) >= MANY_DISCRETE:
            return None
        return f"there are no orders or subsets, and fewer than {MANY_DISCRETE} discrete variables"

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        spent = view.progress.spent
        is_contested = not is_combinatorial(view)
        if _DESCENT not in spent:
            share = self.contested_share if is_contested else self.descent_share
            return _attempt(view, _DESCENT, 0.0, int(share * view.budget))
        if is_contested and not (view.progress.has_searched_widely and _leads(view)):
            return None
        reserve = min(self.real_a_variable * len(view.real_variables), int(self.real_share * view.budget))
        available = view.remaining - reserve
        sweep = neighbourhoods_of(view.dim, view.lattice).basic_moves
        wanted = max(self.first_sweeps * sweep, spent.get(_ANNEALING, 0))
        if 2 * available <= reserve:
            return None
        return _attempt(view, _ANNEALING, 1.0, wanted if available >= 2 * wanted else available)


def _leads(view: View) -> bool:
    own = first_of(view, Anneal)
    return own is not None and view.summary_of(own).best.fitness <= view.own_best_fitness


def _attempt(view: View, label: str, heat: float, budget: int) -> Attempt:
    attempt = Attempt(
        {"name": Anneal.name, "heat": heat},
        max(budget, 1),
        label=label,
        prune_after=None,
        migrants_after=0.0,
        extension=Extension.NEVER,
        polish_radius=KINK_RADIUS,
    )
    if view.best.point is not None:
        attempt.radius = 0.0
        attempt.start_fitness = view.best_fitness
    return attempt

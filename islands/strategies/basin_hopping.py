"""Many short searches, for a landscape whose good basins lie far apart."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from islands.algorithms.evolution.sprint import Sprint
from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, Traits, View
from islands.strategies.attempts import descents_lead
from islands.strategies.choosing import BundledStrategy, first_of, objection_to
from islands.strategies.elites import Elites
from islands.support.declared import stores

_SHORT = "sprint"  # a short search of the whole box
_HOP = "hop"  # one in a region that the elites suggest
_REFINE = "refine"  # the last one, which takes the best point to the bottom of its basin


@stores(tag="landscape")
class Landscape(StrEnum):
    """What the first short searches have shown so far."""

    UNKNOWN = "unknown"
    SCATTERED = "scattered"  # they ended far apart, and the points between them are yet to be evaluated
    SMOOTH = "one descent has beaten them"
    FUNNEL = "one funnel"
    RIDGED = "basins with ridges between them"


@stores("landscape searches elites")
@dataclass(eq=False)
class BasinHopping(BundledStrategy):
    """Tests the landscape with a few short searches, and goes on with more if it has ridges.

    If the first ones end near each other, or with no ridge between them, the landscape is one funnel, and one large
    population does best. If not, it keeps an elite for each basin, and later searches start in regions that those
    suggest. Its shares are of the budget.
    """

    least_budget_a_variable: int = 1_500  # with less, no short search would have time to settle
    tests: int = 3  # searches that decide. Two will do if they end near each other.
    test_a_variable: int = 200  # which are wasted in a funnel
    shortest_test: int = 4_000
    most_test_share: float = 0.05
    search_a_variable: int = 400  # many short searches beat a few long ones here
    most_search_share: float = 0.1
    wide_share: float = 0.35  # for searches of the whole box, before the hops
    last_share: float = 0.15  # left for taking the best basin to its bottom,
    spared_share: float = 0.03  # of which so much is for other strategies
    refining_radius: float = 0.02
    prune_after: float = 0.3  # of a search. A young one may be on a plateau, where its spread says nothing.
    far_apart: float = 0.18  # the mean distance between elites
    largest_group_share: float = 0.85  # of the variables. If all groups are smaller, they are better searched alone.
    probes: int = 32  # between the elites, and as many anywhere
    mixing: int = 4  # of the Dirichlet weights of the elites, which keeps the probes away from each
    ridge_height: float = 0.05  # of the way from the best value to a random point's
    ridge_chance: float = 0.1  # that a point between is worse than a random one, for when random points are awful

    def start(self) -> None:
        self.landscape = Landscape.UNKNOWN
        self.searches = 0
        self.elites = Elites()

    def unsuited(self, traits: Traits) -> str | None:
        least = self.least_budget_a_variable * traits.dim
        return f"the budget is below {least:,}" if traits.budget < least else objection_to(traits, Sprint)

    def observe(self, view: View) -> None:
        """Take the elites of other islands, once its own have judged the landscape."""
        if self.landscape is Landscape.RIDGED:
            shared = view.broadcast.elites
            for point, fitness in zip(shared.points, shared.fitness.tolist(), strict=True):
                self.elites.add(point, fitness, view.box)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.landscape is Landscape.SCATTERED:
            return self._probe(view, rng)
        groups = view.progress.groups
        if groups and len(groups[-1].variables) < self.largest_group_share * view.dim:
            return None
        available = view.remaining - int(self.last_share * view.budget)
        if self.landscape is Landscape.UNKNOWN and available > 0:
            wanted = max(self.test_a_variable * view.dim, self.shortest_test)
            return self._search(view, _SHORT, min(int(self.most_test_share * view.budget), wanted))
        if self.landscape is not Landscape.RIDGED or _REFINE in view.progress.spent:
            return None
        budget = int(min(self.search_a_variable * view.dim, self.most_search_share * view.budget))
        if 2 * available < budget:
            return self._refine(view)
        if view.progress.spent.get(_SHORT, 0) < self.wide_share * view.budget or not view.migrates:
            return self._search(view, _SHORT, min(budget, available))
        self.elites.add(view.best_point, view.best_fitness, view.box)  # another strategy may have found it
        hop = self._search(view, _HOP, min(budget, available))
        hop.start, hop.radius = self.elites.region(view.box, view.start_rng())
        return hop

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        view = result.view
        if result.fitnesses is not None:
            self.landscape = Landscape.RIDGED if self._shows_ridges(result.fitnesses) else Landscape.FUNNEL
            view.progress.has_explored = self.landscape is Landscape.RIDGED
            view.note("judge", self.landscape.value)
            self.observe(view)
        elif attempt.label != _REFINE and result.point is not None:
            self.elites.add(result.point, result.fitness, view.box)
            view.elites.append((result.point, result.fitness))
            self.searches += 1
            self._judge_distances(view)

    def _judge_distances(self, view: View) -> None:
        if self.landscape is not Landscape.UNKNOWN or self.searches < 2:
            return
        view.progress.descents_pay = descents_lead(view)
        if view.progress.descents_pay:
            self.landscape = Landscape.SMOOTH
        elif self.elites.mean_distance(view.box) < self.far_apart:
            self.landscape = Landscape.FUNNEL
        elif self.searches >= self.tests and view.remaining > 2 * self.probes:
            self.landscape = Landscape.SCATTERED

    def _search(self, view: View, label: str, budget: int) -> Attempt:
        return Attempt(first_of(view, Sprint), max(budget, 1), label=label, prune_after=self.prune_after)

    def _refine(self, view: View) -> Attempt | None:
        budget = view.remaining - int(self.spared_share * view.budget)
        if budget <= 0:
            return None
        return Attempt(
            first_of(view, Sprint),
            budget,
            radius=self.refining_radius,
            label=_REFINE,
            prune_after=None,
            start_fitness=view.best_fitness,
        )

    def _probe(self, view: View, rng: np.random.Generator) -> Attempt:
        """Points between the elites, and then random ones to compare them with."""
        between = rng.dirichlet([self.mixing] * len(self.elites.points), self.probes).dot(self.elites.points)
        anywhere = rng.uniform(view.box.lower, view.box.upper, between.shape)
        return Attempt(points=np.concatenate([between, anywhere]), reason="to find ridges between the elites")

    def _shows_ridges(self, fitnesses: np.ndarray) -> bool:
        between, anywhere = np.sort(fitnesses.reshape(2, self.probes))
        best = self.elites.fitness[0]
        middle = self.probes // 2
        is_high = between.item(middle) - best > self.ridge_height * (anywhere.item(middle) - best)
        return bool(is_high or np.mean(between[:, None] > anywhere) > self.ridge_chance)

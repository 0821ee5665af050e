"""A look for groups of variables that do not interact, so that each group can be searched alone."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.local.comb import Comb
from islands.search.attempt import Attempt
from islands.search.progress import Group
from islands.search.view import AttemptResult, Traits, View
from islands.strategies import differential_grouping, recursive_grouping
from islands.strategies.attempts import quick_attempt
from islands.strategies.choosing import ANNEALED, BundledStrategy, is_combinatorial, specialist
from islands.strategies.recursive_grouping import RecursiveGrouping
from islands.strategies.shared_population import shares_a_population
from islands.support.declared import stores
from islands.support.precision import rounding_in

_LINES = "lines"
_TESTS = 2  # one anywhere; and one at the best point, where large terms no longer hide small ones


@stores("labels tests_left recursion")
@dataclass(eq=False)
class Decompose(BundledStrategy):
    """Tests which variables interact, and brings each group roughly into place. `GroupRounds` then takes over.

    With many variables, those that interact with no other also get a line search each.
    """

    many_variables: int = 100  # with more, testing every pair costs much
    most_variables_for_pairs: int = 200  # the test holds D² / 2 points at once
    # Of the budget, at most, for each test. If all variables interact, the pairs waste all that, and the recursion 4 D.
    pairs_share: float = 0.02
    recursion_share: float = 0.05
    # The first pass only has to remove the large terms, so all groups together get at most one part in ten.
    first_pass_a_variable: int = 300
    first_pass_parts: int = 10
    polish_radius: float = 0.01  # a group's best may have been found before the other groups were in place
    lines_share: float = 0.3  # of the budget. A pass may miss a variable's lowest ripple, so another follows a gain.

    def start(self) -> None:
        self.labels: np.ndarray | None = None  # each variable's group
        self.tests_left = 0
        self.recursion: RecursiveGrouping | None = None  # while a test of many variables is under way

    def unsuited(self, traits: Traits) -> str | None:
        if not traits.allows_grouping:
            return "grouping is off"
        if traits.dim == 1:
            return "there is only one variable"
        if traits.is_constrained:
            return "constraints may tie any variables together"
        if is_combinatorial(traits):
            return ANNEALED
        if shares_a_population(traits):
            return "the islands share one population"
        if not self._can_afford(traits, traits.budget):
            return f"the budget is too small for its test, which takes {self._cost(traits):,} evaluations"
        return None

    def observe(self, view: View) -> None:
        if self.labels is None:
            self.labels = np.arange(view.dim)
        elif not view.is_reopened or view.progress.groups or (self.labels != np.arange(view.dim)).any():
            return
        self.tests_left = _TESTS if self._can_afford(view, view.remaining) else 0

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if not self.tests_left or view.remaining <= self._cost(view):
            return None
        assert self.labels is not None
        box = view.box
        base = rng.uniform(box.lower, box.upper) if self.tests_left == _TESTS else view.best_point
        if self._tests_every_pair(view):
            return _test(differential_grouping.probes(base, box.lower, box.upper, rng))
        self.recursion = RecursiveGrouping(
            self.labels, base, differential_grouping.far_from(base, box.lower, box.upper, rng)
        )
        return _test(self.recursion.probes())

    def update(self, attempt: Attempt, result: AttemptResult) -> list[Attempt]:
        view = result.view
        if result.fitnesses is None:
            return self._lines(view) if attempt.label == _LINES and result.improved else []
        assert self.labels is not None
        rounding = rounding_in(result.fitnesses) if view.is_portfolio else 0.0  # named algorithms keep their results
        if self.recursion is None:
            self.labels = differential_grouping.joined(self.labels, result.fitnesses, rounding)
            return self._regroup(view, self.labels)
        self.recursion.tell(result.fitnesses, rounding)
        if not self.recursion.is_done:
            if len(points := self.recursion.probes()) < view.remaining:
                return [_test(points)]
            self.recursion.give_up()
        self.labels = self.recursion.labels
        self.recursion = None
        return self._regroup(view, self.labels)

    def _regroup(self, view: View, labels: np.ndarray) -> list[Attempt]:
        found = differential_grouping.groups(labels)
        is_first = self.tests_left == _TESTS
        self.tests_left = self.tests_left - 1 if found else 0
        view.progress.groups = [Group(variables, polish_radius=self.polish_radius) for variables in found]
        view.progress.descents_pay &= not found
        sizes = ", ".join(str(len(variables)) for variables in found)
        view.note("group", f"groups of {sizes} variables" if found else "all variables interact")
        return self._first_pass(view, found) if is_first else self._lines(view)

    def _first_pass(self, view: View, groups: list[np.ndarray]) -> list[Attempt]:
        """A rough search of each group, so that no large term drowns the others in rounding."""
        each = min(self.first_pass_a_variable, view.remaining // (self.first_pass_parts * view.dim))
        return [quick_attempt(view, "first pass", each * len(variables), i) for i, variables in enumerate(groups)]

    def _lines(self, view: View) -> list[Attempt]:
        """A pass of line searches along the real variables that interact with no other."""
        assert self.labels is not None
        place = specialist(view, Comb)
        budget = int(self.lines_share * view.budget) - view.progress.spent.get(_LINES, 0)
        variables = np.intersect1d(differential_grouping.separable(self.labels), view.real_variables)
        if place is None or view.dim <= self.many_variables or budget <= 0 or not len(variables):
            return []
        return [Attempt(place, budget, radius=0.0, variables=variables, population=1, label=_LINES)]

    def _tests_every_pair(self, traits: Traits) -> bool:
        is_cheap = differential_grouping.cost(traits.dim) <= self.pairs_share * traits.budget
        return traits.dim <= self.many_variables or (is_cheap and traits.dim <= self.most_variables_for_pairs)

    def _cost(self, traits: Traits) -> int:
        return (differential_grouping if self._tests_every_pair(traits) else recursive_grouping).cost(traits.dim)

    def _can_afford(self, traits: Traits, evaluations: int) -> bool:
        share = self.pairs_share if self._tests_every_pair(traits) else self.recursion_share
        return self._cost(traits) <= share * evaluations


def _test(points: np.ndarray) -> Attempt:
    return Attempt(points=points, label="grouping", reason="to find variables that do not interact")

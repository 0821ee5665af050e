"""Single-objective attempts that push the knee and the ends of a front outward."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.evolution.cmaes import CMAES
from islands.algorithms.local.comb import Comb
from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.search.attempt import Attempt, Extension
from islands.search.view import AttemptResult, View
from islands.strategies.choosing import BundledStrategy, descent_kind, first_of, specialist, variables_for
from islands.support.declared import stores
from islands.support.dominance import extent

_KNEE = -1  # in the place of the objective whose end is wanted


@stores(tag="push method")
class Method(StrEnum):
    """The algorithm that a subproblem is solved with."""

    DESCENT = "a descent"
    ADAPTATION = "a wide search that learns the variables' directions"
    LINES = "a search along each variable"


@stores("method end", cap="budget", tag="push")
@dataclass(frozen=True)
class Subproblem:
    """A weighted sum of the objectives that is yet to be minimised."""

    method: Method
    end: int
    budget: int


@stores("waiting current rounds spent last_at")
@dataclass(eq=False)
class PushFront(BundledStrategy):
    """Tries each method at the knee of the front, and then at its ends if that gained enough.

    It works in rounds. Each has twice the room of the last, and waits until the run has doubled. Its shares are of the
    budget, and a gain is in ranges of the front.
    """

    opening_share: float = 0.04  # at most, for the evolution, before anything is pushed
    opening_a_variable: int = 100
    descent_share: float = 0.05
    descent_a_variable: int = 100
    least_descent_a_variable: int = 6
    wide_share: float = 0.2
    wide_a_variable: int = 200
    least_wide_a_variable: int = 60
    least_lines_a_variable: int = 25
    most_variables_for_lines: int = 200
    ends_parts: float = 1.3  # all ends together get so many times what the knee got
    most_share: float = 0.65
    members_a_variable: int = 2  # of a wide search, for up to 20 variables
    precision: float = 1e-4
    worthwhile_gain: float = 0.01
    least_weight: float = 0.02  # of the other objectives at an end, so that the best point there is not dominated

    def start(self) -> None:
        self.waiting: list[Subproblem] = []
        self.current: Subproblem | None = None
        self.rounds = 0
        self.spent = 0
        self.last_at = 0  # the island's evaluations when it last had a turn

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if not self.waiting and view.front and view.spent >= self._next_round_at(view):
            self.waiting = self._round(view)
            self.rounds += 1
            self.last_at = view.spent
        while self.waiting and view.front:
            self.current = subproblem = self.waiting.pop(0)
            has_room = self.spent + subproblem.budget <= self.most_share * view.budget
            if has_room and 2 * subproblem.budget <= view.remaining and (attempt := self._attempt(view, subproblem)):
                attempt.scalarization = self._weighted_sum(view.front, subproblem.end)
                attempt.start = view.best_under(attempt.scalarization)[0]
                return attempt
        view.progress.wanted_at = self._next_round_at(view)
        return None

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        view = result.view
        done = self.current
        assert done is not None and view.front is not None
        self.spent += result.evaluations
        self.last_at = view.spent
        has_gained = result.best_before - result.fitness > self.worthwhile_gain
        if done.end != _KNEE or not has_gained:
            return
        if done.method is not Method.LINES:
            count = view.front.count
            budget = int(self.ends_parts * done.budget / count)
            if budget > 2 * view.dim:
                self.waiting = [Subproblem(done.method, end, budget) for end in range(count)] + self.waiting
        elif done.budget > result.evaluations:  # the lines may have more ripples to cross
            self.waiting.insert(0, replace(done, budget=done.budget - result.evaluations // 2))

    def _next_round_at(self, view: View) -> int:
        opening = min(int(self.opening_share * view.budget), self.opening_a_variable * view.dim)
        return max(opening, 2 * self.last_at)

    def _round(self, view: View) -> list[Subproblem]:
        dim = view.dim
        descent = min(int(self.descent_share * view.budget), self.descent_a_variable * dim)
        wide = min(int(self.wide_share * view.budget), self.wide_a_variable * dim * 2**self.rounds)
        subproblems = []
        if descent >= self.least_descent_a_variable * dim:
            subproblems.append(Subproblem(Method.DESCENT, _KNEE, descent))
        if wide >= self.least_lines_a_variable * dim:
            subproblems.append(Subproblem(Method.LINES, _KNEE, wide))
        if wide >= self.least_wide_a_variable * dim:
            subproblems.append(Subproblem(Method.ADAPTATION, _KNEE, wide))
        return subproblems

    def _attempt(self, view: View, subproblem: Subproblem) -> Attempt | None:
        """The attempt at a subproblem, if the run has an algorithm for its method."""
        where = "the knee" if subproblem.end == _KNEE else f"the end of objective {subproblem.end}"
        attempt = Attempt(
            budget=subproblem.budget, extension=Extension.NEVER, reason=f"{subproblem.method}, at {where}"
        )
        if subproblem.method is Method.ADAPTATION:
            members = max(self.members_a_variable * min(view.dim, 20), 10)
            attempt.algorithm = first_of(view, CMAES)
            attempt.population = in_widths(members, view.layout.width)
        elif subproblem.method is Method.DESCENT or view.dim <= self.most_variables_for_lines:
            kind = descent_kind(view) if subproblem.method is Method.DESCENT else Comb
            attempt.algorithm = specialist(view, kind)
            attempt.variables = variables_for(view, kind)
            attempt.radius = 0.0
            attempt.population = 1
            attempt.prune_after = None
        return None if attempt.algorithm is None else attempt

    def _weighted_sum(self, front: Solutions, end: int) -> Scalarization:
        lowest, ranges = extent(front.values)
        weights = np.ones(len(lowest)) if end == _KNEE else np.eye(len(lowest))[end] + self.least_weight
        return Scalarization(lowest, weights / weights.sum() / ranges, precision=self.precision)

"""A local search over the discrete variables of the best point."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.local.sqp import SQP
from islands.algorithms.local.sweep import Sweep
from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, Traits, View
from islands.strategies.attempts import KINK_RADIUS, SAME_ON_CONSTRAINTS, descent_attempt
from islands.strategies.choosing import BundledStrategy, objection_to, specialist
from islands.support.declared import stores
from islands.support.lattice import Lattice

_SWEEP = "sweep"
_NEIGHBOUR = "neighbour"
_DRAWS = 150  # neighbours to choose an untried one from


@stores("swept incumbent misses tried")
@dataclass(eq=False)
class DiscreteSearch(BundledStrategy):
    """Sweeps each new best point: it tries every change of one discrete variable, and leaves the real ones alone.

    Along constraints, a better integer is seldom of use until the real variables have followed it. There, neighbours
    of the best point also get a short descent each.
    """

    sweeps_share: float = 0.3  # of what has been spent, at most
    sweep_parts: int = 2  # one sweep may take one part in so many of what is left
    neighbours_share: float = 0.5  # of the budget, at most
    iterations: int = 6  # of a neighbour's descent. One that leads by then is extended.
    misses_a_variable: int = 4  # in a row, for each discrete one, after which the best point has no better neighbour
    most_changes: int = 3  # variables in which a neighbour differs

    def start(self) -> None:
        self.swept = np.inf  # the best fitness after the last sweep
        self.incumbent = np.inf  # the fitness of the point whose neighbours are being tried
        self.misses = 0
        self.tried: list[list[float]] = []  # the latest neighbours' levels

    def unsuited(self, traits: Traits) -> str | None:
        has_descents = traits.lattice and specialist(traits, SQP) is not None
        return None if has_descents else objection_to(traits, Sweep)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        assert view.lattice is not None
        return self._sweep(view, view.lattice) or self._neighbour(view, view.lattice)

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        lattice = result.view.lattice
        if attempt.label == _SWEEP:
            self.swept = result.view.best_fitness
        elif lattice:
            self.tried = [*self.tried[-_DRAWS:], lattice.levels(attempt.start[None])[0].tolist()]

    def _sweep(self, view: View, lattice: Lattice) -> Attempt | None:
        place = specialist(view, Sweep)
        spent = view.progress.spent
        if place is None or spent.get(_SWEEP, 0) > self.sweeps_share * view.spent:
            return None
        if not (spent and view.best_fitness < self.swept):
            return None
        budget = max(view.remaining // self.sweep_parts, 1)
        return Attempt(
            place, budget, radius=0.0, variables=lattice.columns, population=1, label=_SWEEP, polish_radius=KINK_RADIUS
        )

    def _neighbour(self, view: View, lattice: Lattice) -> Attempt | None:
        if specialist(view, SQP) is None:
            return None
        if view.best_fitness + SAME_ON_CONSTRAINTS * abs(view.best_fitness) < self.incumbent:
            self.incumbent = view.best_fitness
            self.misses = 0
        spent = view.progress.spent
        has_neighbours = self.misses < min(self.misses_a_variable * len(lattice.columns), lattice.size)
        if not (spent and has_neighbours) or spent.get(_NEIGHBOUR, 0) > self.neighbours_share * view.budget:
            return None
        self.misses += 1
        budget = self.iterations * (len(view.real_variables) + 2)
        start = self._untried_neighbour(view, lattice)
        return descent_attempt(
            view, _NEIGHBOUR, budget, start=start, radius=0.0, population=1, can_wait=True, planned_budget=1
        )

    def _untried_neighbour(self, view: View, lattice: Lattice) -> np.ndarray:
        """The best point with one variable changed; or with more, once single changes have been tried."""
        rng = view.start_rng()
        point = view.best_point[None]
        own = lattice.levels(point)
        levels = own.repeat(_DRAWS, axis=0)
        for change in range(self.most_changes):
            rows = np.arange(change * _DRAWS // self.most_changes, _DRAWS)
            lattice.step(levels, rows, rng.integers(own.size, size=len(rows)), rng.random(len(rows)))
        known = [*self.tried[-_DRAWS:], own[0].tolist()]
        chosen = next((each for each in levels.tolist() if each not in known), levels[-1].tolist())
        return lattice.moved(point, own, np.array([chosen]))[0]

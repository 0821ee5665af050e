"""A local search by a surrogate: the trust region of `trust_region`, on the points that it has evaluated itself."""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import ModelsNoise, SharesPoints
from islands.algorithms.model_based import ModelBased
from islands.algorithms.surrogate.trust_region import FIRST_MOVE, Surroundings, TrustRegion
from islands.support.declared import stores

Array = np.ndarray

_OFF_CENTRE = 0.02  # of the starting region. The exact centre is often where a function has a pole.


@stores("known values leader goal")
@dataclass(eq=False)
class Kriging(ModelBased, TrustRegion, SharesPoints, ModelsNoise):
    """A surrogate search: a Gaussian process of the points evaluated nearby chooses each new point.

    That takes a millisecond or more.

    Args:
        population: How many points it proposes at once. One, the default, needs the fewest evaluations.
    """

    most_variables = 50

    def default_population(self, dim: int, budget: int) -> int:
        return 1

    def start(self) -> None:
        super().start()
        reach = (self.start_upper - self.start_lower) / (self.upper - self.lower)
        self.known = np.empty((0, len(self.lower)))
        self.values = np.empty(0)
        self.open_region(len(self.lower), float(reach.max()))
        # Under noise: the evaluated point that the model takes for the best, and the lowest point of the model.
        self.leader: Array | None = None
        self.goal: Array | None = None

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if not self.history:
            return self._design()
        best = self.known[self.values.argmin()] if self.leader is None else self.leader
        offsets = (self.known - best) / (self.upper - self.lower)
        around = Surroundings(self.to_unit(best), offsets, self.values, self._is_noisy, self._snapped)
        with np.errstate(all="ignore"):
            nearest = self.distances(offsets).argsort(kind="stable")[: 2 * self.modelled_count(self._is_noisy)]
            step = self.step(around, self.size, self.rng)
        if step and self._is_noisy:
            self.leader = self.known[step.leader]
            self.goal = self.from_unit(step.goal)
        if len(nearest) < len(self.known):  # the far ones are unlikely to be needed again
            self.known = self.known[nearest]
            self.values = self.values[nearest]
        self.exhausted = step is None
        return self.from_unit(step.points) if step else self.sample(self.size)

    def tell(self, points: Array, fitness: Array) -> None:
        if self._lattice:
            points = self._lattice.snapped(points)
        if not self.history:
            self._keep(points.copy(), fitness.copy())
            self.history = [float(fitness.min())]
            return
        self.note_round(len(points), float(fitness.min()), float(self.values.min()))
        self._add_points(points, fitness)

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """Add a migrant to the points that are modelled. It replaces no member."""
        self._keep(np.vstack([self.known, point]), np.append(self.values, fitness))

    def likeliest_optima(self) -> Array:
        best = self.x[self.fitness.argmin()]
        return np.array([best if each is None else each for each in (self.goal, self.leader, best)])

    def absorb(self, points: Array, fitness: Array) -> None:
        if len(fitness):
            self._add_points(points, fitness)

    def spread(self) -> float:
        """The recent gain, or infinity while the neighbours are far and much may still be gained."""
        return self.history[0] - self.history[-1] if self.is_narrow else math.inf

    def _add_points(self, points: Array, fitness: Array) -> None:
        """Add evaluated points to those known, and widen the trust region if one of them is the new best."""
        best = self.values.argmin()
        new = fitness.argmin()
        if fitness[new] < self.values[best]:
            self.note_move((points[new] - self.known[best]) / (self.upper - self.lower))
            self.leader = None
        self._keep(np.concatenate([self.known, points]), np.append(self.values, fitness))

    def _keep(self, known: Array, values: Array) -> None:
        """Set the known points, and choose the members among them.

        The members are the best points and the worst, which lets in any migrant that the model could use.
        """
        ranking = values.argsort(kind="stable")
        members = np.append(ranking[:-1][: len(self.lower) + self.size], ranking[-1])
        self.known = known
        self.values = values
        self.x = known[members]
        self.fitness = values[members]

    def _design(self) -> Array:
        """The initial design: a point near the centre, which is nearest to all, and a move each way on each axis."""
        dim = len(self.lower)
        widths = self.start_upper - self.start_lower
        leeway = _OFF_CENTRE if self.has_region or not len(self.x) else 0.5 - FIRST_MOVE
        centre = self.start_lower + widths * (0.5 + self.rng.uniform(-leeway, leeway, dim))
        moves = np.diag(FIRST_MOVE * widths)
        more = FIRST_MOVE * widths * self.rng.standard_normal((-(2 * dim + 1) % self._width, dim))
        return centre + np.concatenate([np.zeros((1, dim)), moves, -moves, more])

    def _snapped(self, units: Array) -> Array:
        return self.to_unit(self._lattice.snapped(self.from_unit(units))) if self._lattice else units

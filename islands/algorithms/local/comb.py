"""A global line search along one variable at a time, which splits intervals as STEP does (Swarzberg et al., 1994).

Departure: it also tries the vertex of the parabola through each promising dip.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores

Array = np.ndarray

_GRID, _ROUNDS_IF_SMOOTH, _MOST_ROUNDS = 12, 1, 8  # the first points on a line, and the batches after those
_SPLITS, _DIPS = 6, 5  # in a batch
_HOPE = 1e-3  # of the line's range of values: what an interval must be able to beat the best by
_NARROWEST = 1e-7  # of the box


@stores("variable rounds places heights")
@dataclass(eq=False)
class Comb(ModelBased):
    """It finds the lowest of many ripples where variables hardly interact, and has converged after one pass.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 200

    def default_population(self, dim: int, budget: int) -> int:
        return _GRID

    def start(self) -> None:
        super().start()
        self.variable, self.rounds, self.places, self.heights = -1, 0, np.empty(0), np.empty(0)

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.variable < 0:
            return self.first_points()
        grid = (np.arange(_GRID) + self.rng.random(_GRID)) / _GRID
        places, j = self._refined() if self.rounds else grid, self.variable
        points = np.repeat(self.x, len(places), axis=0)
        points[:, j] = self.lower[j] + places * (self.upper[j] - self.lower[j])
        return points

    def tell(self, points: Array, fitness: Array) -> None:
        best = fitness.argmin()
        if self.variable < 0 or fitness[best] < self.fitness[0]:
            self.x, self.fitness = points[best : best + 1].copy(), fitness[best : best + 1].copy()
        if self.variable >= 0:
            places = np.append(self.places, self.to_unit(points)[:, self.variable])
            self.places, first = np.unique(places, return_index=True)
            self.heights, self.rounds = np.append(self.heights, fitness)[first], self.rounds + 1
        if self.variable < 0 or self.rounds > (_MOST_ROUNDS if self._is_rippled() else _ROUNDS_IF_SMOOTH):
            self.variable, self.rounds = self.variable + 1, 0
            self.exhausted = self.variable == len(self.lower)
            self.places = self.to_unit(self.x)[0, self.variable : self.variable + 1]
            self.heights = self.fitness.copy()

    def spread(self) -> float:
        """The next variable may bring any gain."""
        return np.inf

    def _is_rippled(self) -> bool:
        falls = self.heights[1:] < self.heights[:-1]
        rises = self.heights[1:] > self.heights[:-1]
        return bool((np.logical_or.accumulate(rises)[:-1] & falls[1:]).any())

    def _refined(self) -> Array:
        x, ranked = self.places, np.sort(self.heights)
        # Where there is no value, or a constraint is broken, the line counts as merely high.
        usable = ranked[ranked < 1e150] if ranked[0] < 1e150 else np.zeros(1)
        y = np.clip(self.heights - usable[0], 0, usable[-1] - usable[0])
        widths, roots = np.diff(x), np.sqrt(y + _HOPE * (y.max() or 1))
        ease = widths / (roots[:-1] + roots[1:]) * (widths > _NARROWEST)
        splits = np.argsort(-ease)[: _SPLITS if self._is_rippled() else 1]
        slopes = np.diff(y) / widths
        dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
        bends = (slopes[dips + 1] - slopes[dips]) / (x[dips + 2] - x[dips])
        vertices = (x[dips] + x[dips + 1] - slopes[dips] / bends) / 2
        is_new = np.abs(vertices - x[dips + 1]) > _NARROWEST
        depths = (y[dips + 1] - bends * (vertices - x[dips + 1]) ** 2)[is_new]
        ends = [end for end, i in ((0.0, 0), (1.0, -1)) if y[i] == 0 and x[i] != end]
        chosen = np.concatenate([x[splits] + widths[splits] / 2, vertices[is_new][depths.argsort()[:_DIPS]], ends])
        return chosen if len(chosen) else self.rng.random(1)

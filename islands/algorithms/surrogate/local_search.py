"""The local steps of a search by models: a trust region in the real variables, around the best point of all data."""

import math
from typing import Any

import numpy as np

from islands.algorithms.surrogate.models import FAILURE, Models
from islands.algorithms.surrogate.trust_region import Surroundings, TrustRegion
from islands.support.declared import restore, state_of, stores

Array = np.ndarray

_NEW_BASIN = 0.01  # of the box. A new best point so far from a converged one begins the search again.
_NEW_REACH = 0.5  # of the box, for that search


@stores("box best centre goal has_converged asked")
class LocalSearch(TrustRegion):
    """A trust region that follows the best point, whoever has found that.

    Args:
        models: The data, and the global models. Those tell how to warp the constraints, and how much the discrete
            variables matter.
        state: What `state` gave in the last round, or nothing.
        reach: The width of the region in which the search began, in widths of the box.
    """

    centre: Array
    goal: Array | None  # under noise, the point that the local model takes for the best

    def __init__(self, models: Models, state: dict[str, Any], reach: float) -> None:
        self._models = models
        self._domain = domain = models.domain
        self._real = domain.real
        data = models.data
        restore(self, state)
        self.is_open = data.values.shape[1] == 1 and len(self._real) > 0 and bool(data.is_feasible.any())
        if not self.is_open:
            return
        row = data.ranking[0]
        if not state or not np.array_equal(self.box, [domain.lower, domain.upper]):
            self._begin(row, reach)
        self._follow(row)
        self.is_open = not self.has_converged

    def state(self) -> dict[str, Any]:
        return state_of(self)

    def favourites(self) -> Array:
        """Under noise, the points that are likeliest to be the best, with the likeliest first."""
        own = [self.goal, self.centre] if self.is_open and self.goal is not None else []
        return np.vstack([*own, self._models.reached[0]])

    def points(self, count: int, pending: Array, rng: np.random.Generator) -> Array:
        """New points to evaluate: `count` of them, or fewer once the search has converged."""
        data = self._models.data
        if not count:
            return data.points[:0]
        step = self.step(self._surroundings(pending), count, rng)
        if step is None:
            self.has_converged = True
            return data.points[:0]
        points = self._embedded(step.points)
        if data.is_noisy:
            self.goal = self._embedded(step.goal[None])[0]
            self.centre = self.centre if data.is_outside[step.leader] else data.points[step.leader].copy()
        else:
            known = np.vstack([data.points, pending, points])
            places = range(len(known) - len(points), len(known))
            points = points[[not (known[:i] == known[i]).all(axis=1).any() for i in places]]
        self.asked = len(points)
        return points

    def _begin(self, row: int, reach: float) -> None:
        data = self._models.data
        self.open_region(len(self._real), reach)
        self.box = np.array([self._domain.lower, self._domain.upper])
        self.best = data.values.item(row, 0)
        self.centre = data.points[row].copy()
        self.goal = None
        self.has_converged = False
        self.asked = 0  # points, in the last round

    def _follow(self, row: int) -> None:
        """Take in the last round, and move to the best point if that is new."""
        data = self._models.data
        value = data.values.item(row, 0)
        if self.asked:
            latest = data.values[-self.asked :][data.is_feasible[-self.asked :]]
            lowest = value if value < self.best else latest.min(initial=math.inf)
            self.note_round(self.asked, lowest, self.best)
            self.asked = 0
        if not value < self.best:
            return
        offset = (data.points[row] - self.centre) / self._domain.widths
        if self.has_converged and np.abs(offset).max() > _NEW_BASIN:
            self._begin(row, _NEW_REACH)
        self.note_move(offset[self._real])
        self.best = value
        self.centre = data.points[row].copy()

    def _surroundings(self, pending: Array) -> Surroundings:
        models = self._models
        data = models.data
        real = self._real
        constraints = {k: model.warping(data.limits[k]) - model.limit for k, model in models.constraints.items()}
        if models.failure:
            constraints[FAILURE] = models.failure.predict(data.points)[0] - models.failure.limit
        return Surroundings(
            centre=((self.centre - self._domain.lower) / self._domain.widths)[real],
            offsets=self._offsets(data.points),
            values=np.where(data.has_value, data.values[:, 0], np.nan),
            is_noisy=data.is_noisy,
            legalized=self._legalized,
            constraints=constraints,
            pending=self._offsets(pending),
        )

    def _offsets(self, points: Array) -> Array:
        """The points less the centre. A discrete variable counts for as much as it matters beside the real ones."""
        offsets = ((points - self.centre) / self._domain.widths)[:, self._real]
        if not self._domain.lattice:
            return offsets
        models = self._models
        features = models.features
        relevance = np.max([each.relevance for each in (*models.objectives, *models.constraints.values())], axis=0)
        weights = (relevance / relevance[self._real].mean())[features.variables]
        apart = (features(points) - features(self.centre[None])) * weights
        return np.hstack([offsets, apart[:, ~np.isin(features.variables, self._real)]])

    def _embedded(self, units: Array) -> Array:
        """The whole points that have these real variables, and the centre's other ones."""
        domain = self._domain
        points = np.tile(self.centre, (len(units), 1))
        points[:, self._real] = domain.lower[self._real] + units * domain.widths[self._real]
        return np.clip(points, domain.lower, domain.upper)

    def _legalized(self, units: Array) -> Array:
        domain = self._domain
        return ((domain.legalized(self._embedded(units)) - domain.lower) / domain.widths)[:, self._real]

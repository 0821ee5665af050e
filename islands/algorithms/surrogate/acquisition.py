"""The worth of evaluating a point: its expected improvement, times the probability that it is feasible.

With several objectives, the improvement is that of the hypervolume (Emmerich and others, 2006). One objective is the
special case in which the region that no point dominates is a single interval.
"""

from collections.abc import Sequence

import moocore
import numpy as np
from scipy.special import log_ndtr, ndtr

from islands.algorithms.surrogate.gaussian_process import GaussianProcess
from islands.support.dominance import extent, spread_out

Array = np.ndarray

_TAIL = 1e-9  # the weight of a heavy tail, which keeps a slope where a normal one would underflow
_LEAST_DEVIATION = 1e-5  # of an objective's range. With less, the score would have a cliff at the best value.
_LEAST_GAIN = 1e-3  # of a single objective's warped range. With 0, a sure model would stay by the best point.
_MOST_BOXES = 600
_MOST_FRONT_POINTS = 100
_TRADE_OFF = 0.01  # a point that gains less than this for each unit that it loses does not extend the front


class Acquisition:
    """The logarithm of a point's worth, under the models of the objectives and of the constraints.

    Args:
        objectives: A model of each. Lower is better.
        constraints: A model of each. They hold at 0 or less.
        reached: The objectives of the feasible points so far, (n, m).
        reference: The worst value of each objective that still counts.
        optimism: A factor on the objectives' deviations. Below 1, it favours points that are surely a little better.
    """

    def __init__(
        self,
        objectives: Sequence[GaussianProcess],
        constraints: Sequence[GaussianProcess],
        reached: Array,
        reference: Array,
        optimism: float,
    ) -> None:
        self._optimism = optimism
        self._objectives = objectives
        self._constraints = constraints
        self._limits = [each.limit for each in constraints]
        self._split(reached, reference)

    @property
    def is_constrained(self) -> bool:
        return bool(self._constraints)

    def __call__(self, points: Array) -> Array:
        margins, deviations = self.margins(points)
        return self.log_improvement(points) + log_ndtr(-margins / deviations).sum(axis=1)

    def log_improvement(self, points: Array) -> Array:
        volumes = np.ones((len(points), len(self._lower)))
        for k, model in enumerate(self._objectives):
            mean, deviation = model.predict(points)
            deviation = np.hypot(self._optimism * deviation, _LEAST_DEVIATION)
            if len(self._objectives) > 1:  # a volume is one of raw values, whose better side is matched here
                better = model.warping.inverse(mean - deviation)
                mean = model.warping.inverse(mean)
                deviation = np.maximum(mean - better, 1e-150)
            below = _expected_shortfall(self._edges[k], mean[:, None], deviation[:, None])
            volumes *= below[:, self._upper[:, k]] - below[:, self._lower[:, k]]
        return np.log(np.nan_to_num(volumes.sum(axis=1)).clip(1e-300))

    def margins(self, points: Array) -> tuple[Array, Array]:
        """The means and the deviations, each (n, m), of how far the points are past the constraints' limits."""
        predicted = np.reshape([each.predict(points) for each in self._constraints], (-1, 2, len(points)))
        return predicted[:, 0].T - self._limits, predicted[:, 1].T

    def _split(self, reached: Array, reference: Array) -> None:
        """Find the boxes in which a value would be an improvement. A corner is given by its places among the edges."""
        if len(self._objectives) == 1:
            best = self._objectives[0].warping(np.append(reached, reference).min(keepdims=True))
            lower = np.full((1, 1), -np.inf)
            upper = best[None] - _LEAST_GAIN
        else:
            lower, upper = undominated_boxes(reached, reference)
        self._edges = [np.unique([low, high]) for low, high in zip(lower.T, upper.T, strict=True)]
        self._lower = np.column_stack(list(map(np.searchsorted, self._edges, lower.T)))
        self._upper = np.column_stack(list(map(np.searchsorted, self._edges, upper.T)))


def predicted_values(models: Sequence[GaussianProcess], points: Array) -> Array:
    """The median prediction of each model, (n, m), in the output's own units."""
    return np.transpose([each.warping.inverse(each.predict(points)[0]) for each in models]).reshape(len(points), -1)


def reference_point(reached: Array, beyond: float) -> Array:
    """A point that lies so many of the front's ranges past its worst values.

    Points that are hardly better in one objective and far worse in another do not count as the front's ends.
    """
    front = reached[moocore.is_nondominated(reached)]
    lowest, ranges = extent(front)
    scaled = (front - lowest) / ranges
    front = front[moocore.is_nondominated(scaled + _TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
    spread = np.ptp(front, axis=0)
    return front.max(axis=0) + beyond * np.where(spread > 0, spread, extent(reached)[1])


def undominated_boxes(reached: Array, reference: Array) -> tuple[Array, Array]:
    """The lower and the upper corners of disjoint boxes that fill what no point dominates, up to the reference.

    With many objectives there are too many boxes, and the smallest are left out.
    """
    lower = np.full((1, len(reference)), -np.inf)
    upper = reference[None].copy()
    front = reached[(reached < reference).all(axis=1)]
    if not len(front):
        return lower, upper
    front = front[moocore.is_nondominated(front)]
    if len(front) > _MOST_FRONT_POINTS:
        front = front[spread_out(front, _MOST_FRONT_POINTS)]
    floor = 2 * front.min(axis=0) - reference
    for point in front[front[:, 0].argsort()]:
        is_cut = (point < upper).all(axis=1)
        lowers = [lower[~is_cut]]
        uppers = [upper[~is_cut]]
        low = lower[is_cut]
        high = upper[is_cut]
        for k, value in enumerate(point):
            has_room = low[:, k] < value
            lowers.append(low[has_room])
            uppers.append(high[has_room])
            uppers[-1][:, k] = value
            low[has_room, k] = value
        lower = np.concatenate(lowers)
        upper = np.concatenate(uppers)
        if len(lower) > _MOST_BOXES:
            largest = (upper - np.maximum(lower, floor)).prod(axis=1).argsort()[-_MOST_BOXES:]
            lower = lower[largest]
            upper = upper[largest]
    return lower, upper


def _expected_shortfall(edges: Array, mean: Array, deviation: Array) -> Array:
    """By how much a normal value is expected to fall short of each edge."""
    z = np.maximum((edges - mean) / deviation, -1e100)
    normal = z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return deviation * (normal + _TAIL / (1 + np.minimum(z, 0) ** 2))

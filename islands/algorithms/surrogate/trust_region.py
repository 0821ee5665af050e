"""A trust region on local Gaussian processes, in a metric that it learns from the objective's Hessian.

Each round fits a process to the points nearest to the best one, and finds the lowest point of its quadratic part.
Candidates are scattered around the way there, and the one with the lowest confidence bound is evaluated. Where the
model is sure, that is a Newton step. Where it is not, it is a point that teaches the model most. Each constraint has a
process too, and the step keeps within those.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from islands.algorithms.model_based import within_reach
from islands.algorithms.surrogate import trust_step
from islands.algorithms.surrogate.process import FIRST_WEIGHTS, Process
from islands.algorithms.surrogate.trust_step import Quadratic
from islands.support.declared import stores

Array = np.ndarray

# Lengths are in widths of the box, or in the metric, which keeps volumes.
FIRST_MOVE = 0.2  # of the starting region, along each variable both ways
_FIRST_RADIUS = 1.5  # of the trust region, in first moves
_LARGEST_RADIUS = 0.6
_GROWTH = 1.3  # a step that succeeds allows one this much longer
_SHRINKING_A_VARIABLE = 6  # evaluations, over which the radius falls to 1/e. Slowly, so that ripples do not trap it.
_MODELLED_A_VARIABLE = 12  # points that the process is fitted to
_FEWEST_MODELLED = 30
_MOST_MODELLED = 250  # a fit costs the cube of their number
_NEIGHBOURS_A_VARIABLE = 2  # the nearest points, which set the model's units
_CANDIDATES = 60  # for a batch of one point
_MORE_A_POINT = 3  # candidates for each further point of a batch
_WAYPOINTS = np.array([1, 1, 0.5, 0.25, 0])  # shares of the model's step, around which candidates are scattered
_LEAST_SCATTER = 0.1  # of that step
_OPTIMISM = 2.0  # deviations below the mean
_TO_THE_BOUND = 0.999  # of the way at once, because a function often fails exactly on it
_METRIC_RATE = 0.1  # the share of a logarithm of curvature that is learnt in a round
_METRIC_LIMIT = 3  # the largest such logarithm that counts
_FLAT_SHARE = 0.1  # of the median squared curvature. Less is taken for the model's error.
_LEAST_MOVE = 1e-4  # of the neighbours' distance. A nearer point would tell nothing.
_PLATEAU_MOVE = 0.3  # of the radius, at least, after a value has tied with the best
_SMALLEST_SCALE = 1e-13  # the neighbours' distance at which a start ends
_STALLED_SCALE = 1e-3  # below this distance, a start also ends once it has stalled
_STALL_A_VARIABLE = 4  # the rounds over which a stall is judged
_STALL_GAIN = 1e-9  # of the best value. Gaining less in those rounds is a stall.

# Under constraints.
_CAUTION = 0.5  # deviations by which a step keeps inside each
_FITS = 2  # of the weights of each one's process, in a round
_SHORTER_MOVES = 1e-3  # of the least move. Along a constraint, even a tiny step gains in proportion to its length.
_CORRECTIONS = 2  # of a step, for what the processes have beyond their quadratic parts

# Under noise.
_NOISY_MORE = 2  # times as many points are modelled
_CLEAR_SPREAD = 4  # deviations of the noise. While the candidates differ by less, the radius grows.
_WIDENING = 2  # the rate of that growth, as a multiple of the rate of shrinking
_LEAST_GAIN = 1  # deviations of the noise. With less to gain, points keep away from the best, where they tell more.
_AWAY = 0.5  # of the radius: how far they keep away


@dataclass(frozen=True)
class Surroundings:
    """The evaluated points, as seen from the best one. Coordinates are those of the unit box.

    Attributes:
        centre: The best point, in the variables that are searched.
        offsets: Each point less the centre. Any further columns are for variables that are not searched.
        values: The objective at each point. An infinite one counts as bad, and NaN is left out.
        constraints: For each constraint by its number, how far each point is past its limit.
        legalized: Moves points to those that would be evaluated in their place.
        pending: The offsets of the points that are being evaluated.
    """

    centre: Array
    offsets: Array
    values: Array
    is_noisy: bool
    legalized: Callable[[Array], Array]
    constraints: Mapping[int, Array] = field(default_factory=dict)
    pending: Array | None = None


class LocalStep(NamedTuple):
    """What a trust region proposes.

    Attributes:
        points: The points to evaluate, in the unit box.
        goal: The point that the models expect to be the best.
        leader: The index of the evaluated point that they take for the best.
    """

    points: Array
    goal: Array
    leader: int


class _Constraint(NamedTuple):
    """A local model of a constraint, and its limit in the model's units."""

    process: Process
    limit: float


@stores("metric frame radius weights constraint_weights is_level is_narrow is_held_back", trail="history")
class TrustRegion:
    """The state of a local search, apart from its points. Call `open_region` first."""

    def open_region(self, dim: int, reach: float) -> None:
        """Begin in a region that is so many widths of the box wide."""
        self.metric = np.eye(dim)
        self.frame = np.eye(dim)  # the metric's inverse
        self.radius = _FIRST_RADIUS * FIRST_MOVE * reach
        self.weights = np.array(FIRST_WEIGHTS)
        self.constraint_weights: dict[int, Array] = {}
        self.is_level = False  # the last batch tied with the best value
        self.is_held_back = False  # by a constraint, in the last step
        self.is_narrow = False  # the neighbours are so near that the search may have stalled
        self.history: list[float] = []  # the best value after each of the last rounds

    def note_round(self, count: int, lowest: float, best_before: float) -> None:
        """Take the outcome of a batch of its own: the number of its points, and the lowest of their values."""
        dim = len(self.metric)
        self.is_level = bool(lowest == best_before)
        self.radius *= math.exp(-(count**0.5) / (_SHRINKING_A_VARIABLE * dim))
        self.history = [*self.history[-_STALL_A_VARIABLE * dim :], min(lowest, best_before)]

    def note_move(self, offset: Array) -> None:
        """Widen the region after the best point has moved."""
        step = self.metric.dot(offset)
        self.radius = min(max(self.radius, _GROWTH * math.sqrt(step.dot(step))), _LARGEST_RADIUS)

    def distances(self, offsets: Array) -> Array:
        return np.linalg.norm(offsets.dot(_padded(self.metric, offsets.shape[1]).T), axis=1)

    def modelled_count(self, is_noisy: bool) -> int:
        wanted = _MODELLED_A_VARIABLE * len(self.metric) * (_NOISY_MORE if is_noisy else 1)
        return min(max(wanted, _FEWEST_MODELLED), _MOST_MODELLED)

    def step(self, around: Surroundings, count: int, rng: np.random.Generator) -> LocalStep | None:
        """The next points to evaluate; or None if the search has converged, or its models have broken down."""
        try:
            step = self._step(around, count, rng)
        except np.linalg.LinAlgError:
            return None
        return step if step and np.isfinite(step.points).all() else None

    def _step(self, around: Surroundings, count: int, rng: np.random.Generator) -> LocalStep | None:
        dim = len(self.metric)
        width = around.offsets.shape[1]
        centre = around.centre
        distances = self.distances(around.offsets)
        order = distances.argsort(kind="stable")
        near = order[: self.modelled_count(around.is_noisy)]
        distinct = order[np.count_nonzero(distances == 0) - 1 :]  # replicates of the centre would leave no scale
        neighbours = min(_NEIGHBOURS_A_VARIABLE * dim, len(distinct) - 1)
        scale = distances[distinct[neighbours]]
        self.is_narrow = bool(scale < _STALLED_SCALE and len(self.history) > _STALL_A_VARIABLE * dim)
        has_stalled = self.is_narrow and self.history[0] - self.history[-1] <= _STALL_GAIN * abs(self.history[-1])
        if scale < _SMALLEST_SCALE or has_stalled:
            return None
        metric = _padded(self.metric, width) / scale
        valued = near[~np.isnan(around.values[near])]
        process = self._objective(around, valued, neighbours, metric)
        if process and (is_outlier := process.outliers(may_be_low=around.is_noisy)).any():
            valued = valued[~is_outlier]
            process = self._objective(around, valued, neighbours, metric)
        if process is None:
            return None
        constraints = self._constraints(around, near, neighbours, metric)

        frame = _padded(self.frame, width) * scale
        objective = _quadratic(process, frame, dim)
        goal = trust_step.within_box(*objective, self.radius / scale, centre, self.frame * scale)
        margins = _margins(constraints, _widened(goal[None] - centre, width), _CAUTION)
        is_held_back = bool((margins > 0).any())
        self.is_held_back = is_held_back
        if is_held_back:
            goal = self._within_constraints(objective, constraints, centre, frame, scale)
        candidates = around.legalized(self._candidates(centre, goal, scale, count, rng, is_held_back))
        if len(candidates) < count:
            return None
        offsets = _widened(candidates - centre, width)
        moves = self.distances(offsets)
        least_move = _LEAST_MOVE * scale * (_SHORTER_MOVES if is_held_back else 1)
        is_idle = moves < (_PLATEAU_MOVE * self.radius if self.is_level else least_move)
        is_outside = (_margins(constraints, offsets, 0) > 0).any(axis=1)
        pending = np.empty((0, width)) if around.pending is None else around.pending
        means, covariance = process.predict(np.vstack([pending, offsets]))
        means = means[len(pending) :]
        if around.is_noisy:
            is_idle |= moves < self._least_move_under_noise(process, means)
        chosen = lowest_bounds(means, _given_first(covariance, len(pending)), is_idle | is_outside, count)
        self.weights = process.next_weights
        if not is_held_back:
            self._adapt_metric(objective.hessian)
        is_in_doubt = (_margins(constraints, around.offsets[valued], _CAUTION) > 0).any(axis=1)
        leader = valued[np.lexsort((process.smoothed, is_in_doubt))[0]]
        return LocalStep(candidates[chosen], candidates[np.lexsort((means, is_outside))[0]], int(leader))

    def _objective(self, around: Surroundings, near: Array, neighbours: int, metric: Array) -> Process | None:
        """The model of the objective, or None if that is level."""
        values = around.values[near]
        if around.is_noisy or values[0] <= values.min():
            rises = _rises(values, neighbours)
            return None if rises is None else Process(around.offsets[near], rises, metric, self.weights)
        # Infeasible points are lower than the centre, which is therefore no bottom to take powers from.
        changes = np.nan_to_num(values - values[0], posinf=np.ptp(values[np.isfinite(values)]))
        return Process(around.offsets[near], changes / _typical(changes, neighbours), metric, self.weights, False)

    def _constraints(self, around: Surroundings, near: Array, neighbours: int, metric: Array) -> list[_Constraint]:
        """The models of the constraints that the nearest points break, or come close to breaking."""
        models = []
        for number, margins in around.constraints.items():
            rows = near[np.isfinite(margins[near])]
            values = margins[rows]
            if not len(rows) or values.max() + np.ptp(values) < 0 or not np.ptp(values):
                continue
            unit = _typical(values - values[0], neighbours)
            weights = self.constraint_weights.get(number, np.array(FIRST_WEIGHTS))
            for _ in range(_FITS):
                process = Process(around.offsets[rows], (values - values[0]) / unit, metric, weights, False)
                weights = process.next_weights
            self.constraint_weights[number] = weights
            models.append(_Constraint(process, -values[0] / unit))
        return models

    def _within_constraints(
        self, objective: Quadratic, constraints: list[_Constraint], centre: Array, frame: Array, scale: float
    ) -> Array:
        """The lowest point of the objective's quadratic part at which the constraints' models hold."""
        dim = len(centre)
        quadratics = [_quadratic(each.process, frame, dim) for each in constraints]
        step = np.zeros(dim)
        for _ in range(1 + _CORRECTIONS):
            offset = _widened(frame[:dim, :dim].dot(step)[None], len(frame))
            margins = _margins(constraints, offset, _CAUTION)[0]
            slacks = np.array([each(step) for each in quadratics]) - margins
            step = trust_step.within_quadratics(
                objective, quadratics, slacks, self.radius / scale, centre, frame[:dim, :dim], step
            )
        return np.clip(centre + frame[:dim, :dim].dot(step), 0, 1)

    def _least_move_under_noise(self, process: Process, means: Array) -> float:
        """The least distance of a new point from the best one.

        It also keeps the radius so wide that the function's shape shows through the noise.
        """
        if means.max() - means.min() < _CLEAR_SPREAD * process.noise:
            growth = math.exp(_WIDENING / (_SHRINKING_A_VARIABLE * len(self.metric)))
            self.radius = min(self.radius * growth, _LARGEST_RADIUS)
        if process.smoothed.min() - means.min() < _LEAST_GAIN * process.noise:
            return _AWAY * self.radius
        return 0.0

    def _candidates(
        self, centre: Array, goal: Array, scale: float, wanted: int, rng: np.random.Generator, is_held_back: bool
    ) -> Array:
        """Points scattered around the way from the centre to the goal. The first is the goal itself."""
        dim = len(centre)
        count = _CANDIDATES + _MORE_A_POINT * (wanted - 1)
        length = np.linalg.norm(self.metric.dot(goal - centre))
        least = _LEAST_SCATTER * min(length + 10 * _LEAST_MOVE * scale, self.radius)
        scatter = least * (self.radius / least) ** rng.random(count)
        shares = rng.choice(_WAYPOINTS, count)
        scatter[0] = 0
        shares[0] = 1
        noise = rng.standard_normal((count, dim)).dot(self.frame.T) * (scatter[:, None] / math.sqrt(dim))
        moves = np.outer(shares, goal - centre) + noise
        share = 1.0 if is_held_back else _TO_THE_BOUND  # stopping short of a bound could break a constraint
        return centre + np.clip(moves, -share * centre, share * (1 - centre))

    def _adapt_metric(self, hessian: Array) -> None:
        """Move the metric toward one in which the model is equally curved in all directions."""
        curvatures, axes = np.linalg.eigh(hessian)
        logs = np.log(curvatures**2 + _FLAT_SHARE * np.median(curvatures**2) + 1e-300) / 2
        logs = np.clip(logs - logs.mean(), -_METRIC_LIMIT, _METRIC_LIMIT)
        stretch = np.exp(_METRIC_RATE / 2 * (logs - logs.mean()))
        self.metric = (axes * stretch).dot(axes.T).dot(self.metric)
        self.frame = self.frame.dot(axes / stretch).dot(axes.T)


def lowest_bounds(means: Array, covariance: Array, is_idle: Array, count: int) -> list[int]:
    """The candidates with the lowest confidence bounds. Each counts as evaluated when the next is chosen."""
    chosen: list[int] = []
    is_open = np.ones(len(means), bool)
    for _ in range(count):
        bounds = means - _OPTIMISM * np.sqrt(np.maximum(covariance.diagonal(), 0))
        i = int(np.lexsort((bounds, is_idle, ~is_open))[0])
        chosen.append(i)
        is_open[i] = False
        if len(chosen) < count:
            covariance = _given(covariance, i)
    return chosen


def _given(covariance: Array, i: int) -> Array:
    """The covariance once point i has been evaluated."""
    if covariance[i, i] > 0:
        return covariance - np.outer(covariance[i], covariance[i] / covariance[i, i])
    return covariance


def _given_first(covariance: Array, count: int) -> Array:
    """The covariance of the other points, once the first so many have been evaluated."""
    for _ in range(count):
        covariance = _given(covariance, 0)[1:, 1:]
    return covariance


def _margins(constraints: list[_Constraint], offsets: Array, caution: float) -> Array:
    """How far each point is expected to be past each limit, with so many deviations added."""
    margins = np.empty((len(offsets), len(constraints)))
    for k, (process, limit) in enumerate(constraints):
        means, covariance = process.predict(offsets)
        margins[:, k] = means + caution * np.sqrt(np.maximum(covariance.diagonal(), 0)) - limit
    return margins


def _quadratic(process: Process, frame: Array, dim: int) -> Quadratic:
    """The quadratic part of a model at the centre, in the first so many variables."""
    gradient, hessian = process.derivatives(frame)
    return Quadratic(gradient[:dim], hessian[:dim, :dim])


def _padded(matrix: Array, width: int) -> Array:
    """A square matrix, continued as the identity."""
    if len(matrix) == width:
        return matrix
    padded = np.eye(width)
    padded[: len(matrix), : len(matrix)] = matrix
    return padded


def _widened(offsets: Array, width: int) -> Array:
    return offsets if offsets.shape[1] == width else np.pad(offsets, [(0, 0), (0, width - offsets.shape[1])])


def _typical(changes: Array, neighbours: int) -> float:
    """The size of a change among the nearest points that have one."""
    return float(np.median(np.abs(changes[changes != 0][:neighbours])))


def _rises(fitness: Array, neighbours: int) -> Array | None:
    """How far each value is above the best, in units of a typical rise; None if all are level.

    A missing value counts as bad.
    """
    usable = within_reach(fitness, fitness.min())
    rises = np.where(usable, fitness - fitness.min(), 0)
    rises[~usable] = rises.max() or 1.0
    if not (rises.any() and usable.any()):
        return None
    return rises / _typical(rises, neighbours)

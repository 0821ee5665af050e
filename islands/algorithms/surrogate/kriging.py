"""A trust-region method on a Gaussian process, in a metric that it learns from the process's own Hessian.

Each round fits the process to the points nearest to the best one, and finds the lowest point of its quadratic part.
Candidates are scattered around the way there, and the one with the lowest confidence bound is evaluated. Where the
model is sure, that is a Newton step. Where it is not, it is a point that teaches the model most.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import ModelsNoise, SharesPoints
from islands.algorithms.model_based import ModelBased, within_reach
from islands.algorithms.surrogate import trust_step
from islands.algorithms.surrogate.process import FIRST_WEIGHTS, Process
from islands.support.declared import stores

Array = np.ndarray

# Lengths are in widths of the box, or in the metric, which keeps volumes.
_FIRST_MOVE = 0.2  # of the starting region, along each variable both ways
_OFF_CENTRE = 0.02  # of the starting region. The exact centre is often where a function has a pole.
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

# Under noise.
_NOISY_MORE = 2  # times as many points are modelled
_CLEAR_SPREAD = 4  # deviations of the noise. While the candidates differ by less, the radius grows.
_WIDENING = 2  # the rate of that growth, as a multiple of the rate of shrinking
_LEAST_GAIN = 1  # deviations of the noise. With less to gain, points keep away from the best, where they tell more.
_AWAY = 0.5  # of the radius: how far they keep away


@stores("known values metric frame radius weights is_level is_narrow leader goal", trail="history")
@dataclass(eq=False)
class Kriging(ModelBased, SharesPoints, ModelsNoise):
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
        dim = len(self.lower)
        reach = (self.start_upper - self.start_lower) / (self.upper - self.lower)
        self.metric = np.eye(dim)
        self.frame = np.eye(dim)  # the metric's inverse
        self.radius = _FIRST_RADIUS * _FIRST_MOVE * float(reach.max())
        self.weights = np.array(FIRST_WEIGHTS)
        self.is_level = False  # the last batch tied with the best value
        self.is_narrow = False  # the neighbours are so near that the search may have stalled
        self.history: list[float] = []  # the best value after each of the last rounds
        # Under noise: the evaluated point that the model takes for the best, and the lowest point of the model.
        self.leader: Array | None = None
        self.goal: Array | None = None

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if not self.history:
            return self._design()
        try:
            with np.errstate(all="ignore"):
                units = self._propose()
        except np.linalg.LinAlgError:
            units = None
        if units is None or not np.isfinite(units).all():
            self.exhausted = True
            return self.sample(self.size)
        return self.from_unit(units)

    def tell(self, points: Array, fitness: Array) -> None:
        if self._lattice:
            points = self._lattice.snapped(points)
        if not self.history:
            self._keep(points.copy(), fitness.copy())
            self.history = [float(fitness.min())]
            return
        dim = len(self.lower)
        self.is_level = bool(fitness.min() == self.values.min())
        self.radius *= math.exp(-(len(points) ** 0.5) / (_SHRINKING_A_VARIABLE * dim))
        self._add_points(points, fitness)
        self.history = [*self.history[-_STALL_A_VARIABLE * dim :], float(self.values.min())]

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
            step = self.metric.dot((points[new] - self.known[best]) / (self.upper - self.lower))
            self.radius = min(max(self.radius, _GROWTH * math.sqrt(step.dot(step))), _LARGEST_RADIUS)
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
        leeway = _OFF_CENTRE if self.has_region or not len(self.x) else 0.5 - _FIRST_MOVE
        centre = self.start_lower + widths * (0.5 + self.rng.uniform(-leeway, leeway, dim))
        moves = np.diag(_FIRST_MOVE * widths)
        more = _FIRST_MOVE * widths * self.rng.standard_normal((-(2 * dim + 1) % self._width, dim))
        return centre + np.concatenate([np.zeros((1, dim)), moves, -moves, more])

    def _propose(self) -> Array | None:
        """The next points, in the unit box; or None if this start is at its end."""
        dim = len(self.lower)
        best = self.known[self.values.argmin()] if self.leader is None else self.leader
        centre = self.to_unit(best)
        offsets = (self.known - best) / (self.upper - self.lower)
        distances = np.linalg.norm(offsets.dot(self.metric.T), axis=1)
        wanted = _MODELLED_A_VARIABLE * dim
        if self._is_noisy:
            wanted *= _NOISY_MORE
        count = min(max(wanted, _FEWEST_MODELLED), _MOST_MODELLED)
        order = distances.argsort(kind="stable")
        near = order[:count]
        neighbours = min(_NEIGHBOURS_A_VARIABLE * dim, len(order) - 1)
        scale = distances[order[neighbours]]
        rises = _rises(self.values[near], neighbours)
        modelled = self.known[near]
        if len(order) > 2 * count:  # the far ones are unlikely to be needed again
            self.known = self.known[order[: 2 * count]]
            self.values = self.values[order[: 2 * count]]
        self.is_narrow = bool(scale < _STALLED_SCALE and len(self.history) > _STALL_A_VARIABLE * dim)
        has_stalled = self.is_narrow and self.history[0] - self.history[-1] <= _STALL_GAIN * abs(self.history[-1])
        if rises is None or scale < _SMALLEST_SCALE or has_stalled:
            return None

        process = Process(offsets[near], rises, self.metric / scale, self.weights)
        gradient, hessian = process.derivatives(self.frame * scale)
        goal = trust_step.within_box(gradient, hessian, self.radius / scale, centre, self.frame * scale)
        candidates = self._candidates(centre, goal, scale)
        if self._lattice:
            candidates = self.to_unit(self._lattice.snapped(self.from_unit(candidates)))
        moves = np.linalg.norm((candidates - centre).dot(self.metric.T), axis=1)
        is_idle = moves < (_PLATEAU_MOVE * self.radius if self.is_level else _LEAST_MOVE * scale)
        means, covariance = process.predict(candidates - centre)
        if self._is_noisy:
            self.leader = modelled[process.smoothed.argmin()]
            self.goal = self.from_unit(candidates[means.argmin()])
            is_idle |= moves < self._least_move_under_noise(process, means)
        chosen = lowest_bounds(means, covariance, is_idle, self.size)
        self.weights = process.next_weights
        self._adapt_metric(hessian)
        return candidates[chosen]

    def _least_move_under_noise(self, process: Process, means: Array) -> float:
        """The least distance of a new point from the best one.

        It also keeps the radius so wide that the function's shape shows through the noise.
        """
        if means.max() - means.min() < _CLEAR_SPREAD * process.noise:
            growth = math.exp(_WIDENING / (_SHRINKING_A_VARIABLE * len(self.lower)))
            self.radius = min(self.radius * growth, _LARGEST_RADIUS)
        if process.smoothed.min() - means.min() < _LEAST_GAIN * process.noise:
            return _AWAY * self.radius
        return 0.0

    def _candidates(self, centre: Array, goal: Array, scale: float) -> Array:
        """Points scattered around the way from the centre to the goal. The first is the goal itself."""
        dim = len(centre)
        count = _CANDIDATES + _MORE_A_POINT * (self.size - 1)
        length = np.linalg.norm(self.metric.dot(goal - centre))
        least = _LEAST_SCATTER * min(length + 10 * _LEAST_MOVE * scale, self.radius)
        scatter = least * (self.radius / least) ** self.rng.random(count)
        shares = self.rng.choice(_WAYPOINTS, count)
        scatter[0] = 0
        shares[0] = 1
        noise = self.rng.standard_normal((count, dim)).dot(self.frame.T) * (scatter[:, None] / math.sqrt(dim))
        moves = np.outer(shares, goal - centre) + noise
        return centre + np.clip(moves, -_TO_THE_BOUND * centre, _TO_THE_BOUND * (1 - centre))

    def _adapt_metric(self, hessian: Array) -> None:
        """Move the metric toward one in which the model is equally curved in all directions."""
        curvatures, axes = np.linalg.eigh(hessian)
        logs = np.log(curvatures**2 + _FLAT_SHARE * np.median(curvatures**2) + 1e-300) / 2
        logs = np.clip(logs - logs.mean(), -_METRIC_LIMIT, _METRIC_LIMIT)
        stretch = np.exp(_METRIC_RATE / 2 * (logs - logs.mean()))
        self.metric = (axes * stretch).dot(axes.T).dot(self.metric)
        self.frame = self.frame.dot(axes / stretch).dot(axes.T)


def _rises(fitness: Array, neighbours: int) -> Array | None:
    """How far each value is above the best, in units of a typical rise; None if all are level.

    A missing value counts as bad.
    """
    usable = within_reach(fitness, fitness.min())
    rises = np.where(usable, fitness - fitness.min(), 0)
    rises[~usable] = rises.max() or 1.0
    if not (rises.any() and usable.any()):
        return None
    return rises / np.median(rises[rises > 0][:neighbours])


def lowest_bounds(means: Array, covariance: Array, is_idle: Array, count: int) -> list[int]:
    """The candidates with the lowest confidence bounds. Each counts as evaluated when the next is chosen."""
    chosen: list[int] = []
    is_open = np.ones(len(means), bool)
    for _ in range(count):
        bounds = means - _OPTIMISM * np.sqrt(np.maximum(covariance.diagonal(), 0))
        i = int(np.lexsort((bounds, is_idle, ~is_open))[0])
        chosen.append(i)
        is_open[i] = False
        if len(chosen) < count and covariance[i, i] > 0:
            covariance = covariance - np.outer(covariance[i], covariance[i] / covariance[i, i])
    return chosen

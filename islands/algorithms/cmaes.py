"""Active CMA-ES (Hansen, The CMA Evolution Strategy: A Tutorial), restarted with twice the population.

Departures: a Cholesky factor stands in for the square root of the covariance matrix (Krause, Arbonès and Igel, 2016),
which is several times cheaper; and the stopping rules are relative, so that no scale or offset of the objective
matters. Steps are measured in widths of the box. The distribution itself is unbounded, and samples fold into the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands._checks import flag, real
from islands._kernel import kernel
from islands.algorithms._cma_weights import Rates, rates
from islands.algorithms.base import RESOLUTION, Algorithm

Array = np.ndarray

_LARGEST_FULL_DIM = 100
_LARGEST_RESTART = 2**20  # members times variables
_MARGIN = 0.05  # the part of the box, at each side, in which the fold bends


@dataclass(eq=False, kw_only=True)
class CMAES(Algorithm):
    sigma: float = 0.3  # the first step size, as a share of the starting region
    diagonal: bool | None = None  # by default above 100 variables

    minimum_population = 4
    batches_per_iteration = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.sigma = real("sigma", self.sigma, 1e-12, 1)
        self.diagonal = None if self.diagonal is None else flag("diagonal", self.diagonal)

    def default_population(self, dim: int, budget: int) -> int:
        return 4 + int(3 * math.log(dim))

    def start(self) -> None:
        dim = len(self.lower)
        self.is_diagonal = dim > _LARGEST_FULL_DIM if self.diagonal is None else self.diagonal
        self.width = self.upper - self.lower
        reach = (self.start_upper - self.start_lower) / self.width
        # A region is a hint where to look, so begin at its centre. The centre of the box is nothing special.
        centre = self.sample(1) if reach.min() == 1 else (self.start_lower + self.start_upper)[None] / 2
        self.mean, self.step = self._unfolded(centre)[0], self.sigma * float(reach.max())
        self.covariance = np.ones(dim) if self.is_diagonal else np.eye(dim)
        self.factor = self.covariance.copy()
        self.paths = np.zeros((2, dim))  # of the step size, and of the covariance
        self.generation, self.factor_age = 0, 0.0
        self.record, self.record_generation, self.flat_generations = math.inf, 0, 0
        self.migrants: list[tuple[Array, float]] = []
        self.exhausted = False

    def ask(self) -> Array:
        if self.exhausted:
            self.size *= 2 if 2 * self.size * len(self.lower) <= _LARGEST_RESTART else 1
            self.start_lower, self.start_upper = self.lower, self.upper
            self.start()
        self.z = self.rng.standard_normal((self.size, len(self.lower)))
        self.y = self.z * self.factor if self.is_diagonal else self.z.dot(self.factor.T)
        self.asked = np.empty_like(self.y)
        fold(self.asked, self.y, self.mean, self.step, self.lower, self.upper)
        return self.asked

    def tell(self, points: Array, fitness: Array) -> None:
        self.x, self.fitness = points.copy(), fitness.copy()
        if points is not self.asked:
            for i in np.flatnonzero((points != self.asked).any(axis=1)):
                self._inject(i, points[i])
        if self.migrants:
            for i, (point, value) in zip(fitness.argsort()[::-1], self.migrants, strict=False):
                self._inject(i, point)
                self.x[i], self.fitness[i] = point, value
            self.migrants = []
        ranking = self.fitness.argsort()
        self._adapt(ranking, rates(len(self.lower), self.size, self.is_diagonal))
        self._watch(self.fitness.item(ranking[0]), self.fitness.item(ranking[len(ranking) // 2]))

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """A migrant takes the place of the next generation's worst sample."""
        if self.generation == 1 and fitness < self.fitness.min():  # nothing is learnt yet, so nothing is lost
            self.mean = self._unfolded(point[None])[0]
        super().admit(slot, point, fitness)
        self.migrants.append((point.copy(), fitness))

    def converged(self) -> bool:
        return self.exhausted

    def _inject(self, i: int, point: Array) -> None:
        """Make sample i the step to a point that we did not draw, no longer than a likely one (Hansen, 2011)."""
        dim = len(point)
        # Of the images that fold onto the point, take the one nearest the mean.
        period = 2 * (1 + 2 * _MARGIN) * self.width
        image = self._unfolded(point[None])[0]
        gaps = np.stack([image, 2 * (self.lower - _MARGIN * self.width) - image]) - self.mean
        gaps -= period * np.rint(gaps / period)
        y = np.where(np.abs(gaps[0]) <= np.abs(gaps[1]), gaps[0], gaps[1]) / (self.step * self.width)
        z = y / self.factor if self.is_diagonal else np.linalg.solve(self.factor, y)
        shortening = min(1.0, (math.sqrt(dim) + 2 * dim / (dim + 2)) / (float(np.linalg.norm(z)) + 1e-300))
        self.y[i], self.z[i] = shortening * y, shortening * z

    def _adapt(self, ranking: Array, r: Rates) -> None:
        self.generation += 1
        weighted = np.empty_like(self.y)
        path_norm, stalled = advance(
            self.mean, self.paths, weighted, self.y, self.z, ranking, r.weights, self.step, self.width,
            r.mu_eff, r.c_sigma, r.c_c, r.c_mu, r.expected_norm, self.generation,
        )  # fmt: skip
        path = self.paths[1]
        self.covariance *= r.decay + stalled * r.c_1 * r.c_c * (2 - r.c_c)
        if self.is_diagonal:
            self.covariance += r.c_1 * path * path + np.einsum("ij,ij->j", weighted, self.y)
        else:
            self.covariance += weighted.T.dot(self.y)
            self.covariance += (r.c_1 * path)[:, None] * path
        self.step *= math.exp(min(1.0, r.c_sigma / r.d_sigma * (path_norm / r.expected_norm - 1)))
        self.factor_age += (r.c_1 + r.c_mu) * len(path)
        if self.is_diagonal or self.factor_age > 0.3:
            self._factorise()

    def _factorise(self) -> None:
        self.factor_age = 0.0
        try:
            self.factor = np.sqrt(self.covariance) if self.is_diagonal else np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            self.exhausted = True
        widest = math.sqrt((self.covariance if self.is_diagonal else self.covariance.diagonal()).max())
        self.step = min(self.step, 1 / widest)  # a wider distribution only folds onto itself
        self.exhausted |= not 1e-17 < self.step * widest

    def _watch(self, best: float, median: float) -> None:
        """End this start once its values have stopped differing, or its median has stopped falling."""
        if median < self.record:
            self.record, self.record_generation = median, self.generation
        is_flat = best == math.inf or median - best <= RESOLUTION * abs(best)
        self.flat_generations = self.flat_generations + 1 if is_flat else 0
        patience = 60 + 0.2 * self.generation + 100 * len(self.lower) / self.size
        self.exhausted |= self.flat_generations >= 4 or self.generation - self.record_generation > patience

    def _unfolded(self, points: Array) -> Array:
        """The inverse of `fold`, in the period that holds the box."""
        margin = _MARGIN * self.width
        above, below = np.maximum(points - self.lower, 0), np.maximum(self.upper - points, 0)
        near_lower = self.lower - margin + 2 * np.sqrt(margin * above)
        near_upper = self.upper + margin - 2 * np.sqrt(margin * below)
        return np.where(above < margin, near_lower, np.where(below < margin, near_upper, points))


@kernel
def fold(points: Array, y: Array, mean: Array, step: float, lower: Array, upper: Array) -> None:
    """Samples mirrored into the box. The map bends smoothly at a bound, so an optimum there is an ordinary one."""
    for i in range(y.shape[0]):
        for j in range(y.shape[1]):
            width = upper[j] - lower[j]
            margin = _MARGIN * width
            x = mean[j] + step * width * y[i, j]
            period = 2 * (width + 2 * margin)
            above = x - (lower[j] - margin)
            above = abs(above - period * np.rint(above / period))
            below = 0.5 * period - above
            bent = min(above, below) ** 2 / (4 * margin)
            edge = lower[j] + bent if above < below else upper[j] - bent
            mirrored = lower[j] - margin + above if min(above, below) >= 2 * margin else edge
            points[i, j] = x if (x >= lower[j] + margin) & (x <= upper[j] - margin) else mirrored


@kernel
def advance(
    mean: Array, paths: Array, weighted: Array, y: Array, z: Array, ranking: Array, weights: Array, step: float,
    width: Array, mu_eff: float, c_sigma: float, c_c: float, c_mu: float, expected_norm: float, generation: int,
) -> tuple[float, bool]:  # fmt: skip
    """Move the mean and both paths (Eqs. 41-45), and weight the steps for the rank-μ update (Eq. 46).

    Returns the length of the step-size path, and whether the covariance path was stalled.
    """
    dim = mean.size
    shift_y, shift_z = np.zeros(dim), np.zeros(dim)
    for rank in range(ranking.size):
        i, weight = ranking[rank], weights[rank]
        if weight > 0:
            for j in range(dim):
                shift_y[j] += weight * y[i, j]
                shift_z[j] += weight * z[i, j]
        else:
            length = 1e-300
            for j in range(dim):
                length += z[i, j] * z[i, j]
            weight *= dim / length
        for j in range(dim):
            weighted[i, j] = c_mu * weight * y[i, j]

    squares = 0.0
    for j in range(dim):
        mean[j] += step * width[j] * shift_y[j]
        paths[0, j] = (1 - c_sigma) * paths[0, j] + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * shift_z[j]
        squares += paths[0, j] * paths[0, j]
    stalled = math.sqrt(squares / (1 - (1 - c_sigma) ** (2.0 * generation))) >= (1.4 + 2 / (dim + 1)) * expected_norm
    for j in range(dim):
        paths[1, j] = (1 - c_c) * paths[1, j] + (not stalled) * math.sqrt(c_c * (2 - c_c) * mu_eff) * shift_y[j]
    return math.sqrt(squares), stalled

"""Active CMA-ES (Hansen, The CMA Evolution Strategy: A Tutorial), restarted with twice the population.

Departures: a Cholesky factor stands in for the square root of the covariance matrix (Krause, Arbonès and Igel, 2016),
which is several times cheaper. A sample outside the box is mirrored back and learnt from where it lands; an unbounded
distribution folded into the box did far worse with large populations. The stopping rules are relative, so that no
scale or offset of the objective matters. Steps are measured in widths of the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import HasMean
from islands.algorithms.base import RESOLUTION, in_widths, population_size
from islands.algorithms.compilable import Compilable
from islands.algorithms.evolution.cma_weights import LARGEST_TABULATED, RATES, Rates, at_size, rates
from islands.algorithms.normal import standard_normal
from islands.support.array_operations import copied
from islands.support.checks import flag, real
from islands.support.compilable import MATRIX, VECTOR, compiles, python_only
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser
from islands.support.lattice import Lattice
from islands.support.python_calls import argsort, dot, dot_into

Array = np.ndarray

_LARGEST_FULL_DIM = 100  # above it, a full matrix is slow both to learn and to factorise
_LARGEST_RESTART = 2**20  # members times variables, which bounds the memory
_GENERATIONS_TO_CONVERGE = 120  # about what a large population needs,
_MORE_A_VARIABLE = 7  # and so many more for each variable
_MOST_MEMBERS_A_VARIABLE = 30  # beyond it, a further start is a better use of the budget
_GENERATIONS_A_SIZE = 4  # a shrinking population needs new weights at each size, so it shrinks in steps
_STALE_FACTOR = 0.3  # the learning, summed over the variables, after which it pays to factorise again
_SMALLEST_STEP = 1e-17  # in widths of the box. It is lost in rounding.
_LEAST_DEVIATION = 0.2  # of a discrete variable, in its steps
_FLAT_GENERATIONS = 4  # in a row, so that chance ties do not end a start
_PATIENCE = 60  # generations for which the median may stand still
_PATIENCE_OF_AGE = 0.2  # more for each generation so far, since old starts improve less steadily
_PATIENCE_OF_FEW = 100  # more, times variables over members, since small populations do so too


@compiles(
    minimum_population=int, _rates=RATES, first_size=int, last_size=int, is_diagonal=bool, mean=VECTOR, step=float,
    covariance=MATRIX, factor=MATRIX, factor_age=float, generation=int, z=MATRIX, y=MATRIX, gap=float, record=float,
    record_generation=int, flat_generations=int, exhausted=bool, _p_sigma=VECTOR, _p_c=VECTOR,
)  # fmt: skip
@stores(
    "first_size last_size is_diagonal mean step covariance factor factor_age generation z y gap record "
    "record_generation flat_generations migrants exhausted _p_sigma _p_c"
)
@dataclass(eq=False, kw_only=True)
class CMAES(Compilable, HasMean):
    """CMA-ES: samples a normal distribution, and learns its shape. It is the best here on smooth, ill-scaled problems.

    Args:
        population: The samples in a generation, which double at each restart. It is 4 + 3 ln D by default.
        sigma: The first step size, as a share of the starting region.
        diagonal: Learn only each variable's scale, which is far cheaper. This is the default above 100 variables.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[CMAES(12, sigma=0.2)], seed=1).fun < 1e-6
    True
    """

    sigma: float = 0.3
    diagonal: bool | None = None

    minimum_population = 4
    batches_per_iteration = None
    is_local = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.sigma = real("sigma", self.sigma, 1e-12, 1)
        if self.diagonal is not None:
            self.diagonal = flag("diagonal", self.diagonal)

    def default_population(self, dim: int, budget: int) -> int:
        return 4 + int(3 * math.log(dim))

    def population_for_one_start(self, dim: int, budget: int) -> int:
        affordable = budget // (_GENERATIONS_TO_CONVERGE + _MORE_A_VARIABLE * dim)
        largest = min(_MOST_MEMBERS_A_VARIABLE * dim, _LARGEST_RESTART // dim)
        return max(self.default_population(dim, budget), min(affordable, largest))

    def start(self) -> None:
        self.first_size = self.size
        self.last_size = min(self.size, population_size(self, len(self.lower), self.budget))
        self._restart()

    def _restart(self) -> None:
        dim = len(self.lower)
        self.is_diagonal = dim > _LARGEST_FULL_DIM if self.diagonal is None else self.diagonal
        reach = (self.start_upper - self.start_lower) / (self.upper - self.lower)
        # A region is a hint where to look, so begin at its centre. The centre of the box is nothing special.
        self.mean = self.sample(1)[0] if reach.min() == 1 else (self.start_lower + self.start_upper) / 2
        self.step = self.sigma * float(reach.max())
        self.covariance = np.ones((1, dim)) if self.is_diagonal else np.eye(dim)
        self.factor = self.covariance.copy()  # upper triangular, or one row: y = z factor
        self._p_sigma = np.zeros(dim)  # the evolution path of the step size
        self._p_c = np.zeros(dim)  # the evolution path of the covariance
        self.generation = 0
        self.factor_age = 0.0
        self.gap = math.inf  # between the last generation's median and its best
        self.record = math.inf  # the lowest median so far
        self.record_generation = 0
        self.flat_generations = 0
        self.migrants: list[tuple[Array, float]] = []
        self.exhausted = False

    def ask(self) -> Array:
        if self.exhausted:
            if 2 * self.size * len(self.lower) <= _LARGEST_RESTART:
                self.size *= 2
            self.start_lower = self.lower
            self.start_upper = self.upper
            self._restart()
        if self._lattice:
            self._keep_integers_moving(self._lattice)
        return self._next_generation()

    def tell(self, points: Array, fitness: Array) -> None:
        if self.migrants:
            points = points.copy()
            fitness = fitness.copy()
            for i, migrant in zip(fitness.argsort()[::-1], self.migrants, strict=False):
                points[i], fitness[i] = migrant
            self.migrants = []
        self._take_generation(points, fitness)

    def _asks_as_usual(self) -> bool:
        needs_new_rates = self.size > LARGEST_TABULATED and self._may_resize() and self._shrunk_size() != self.size
        return not (self.exhausted or needs_new_rates)

    def _tells_as_usual(self) -> bool:
        return super()._tells_as_usual() and not (self.migrants or self.is_diagonal)

    def _next_generation(self) -> Array:
        if self._may_resize():
            self._resize()
        self.z = standard_normal(self.rng, self.size, len(self.lower))
        if self.is_diagonal:
            self._scale_steps()
        else:
            self.y = dot(self.z, self.factor)
        points = np.empty(self.y.shape)
        place(points, self.y, self.mean, self.step, self.lower, self.upper)
        return points

    def _take_generation(self, points: Array, fitness: Array) -> None:
        self.x = copied(points)
        self.fitness = copied(fitness)
        retrace(self.y, self.z, self.x, self.mean, self.step, self.lower, self.upper, self.factor)
        ranking = argsort(fitness)
        self._adapt(ranking, at_size(self._rates, self.size))
        self._check_stagnation(float(fitness[ranking[0]]), float(fitness[ranking[len(ranking) // 2]]))

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """A migrant takes the place of the next generation's worst sample."""
        if self.generation == 1 and fitness < self.fitness.min():  # nothing is learnt yet, so nothing is lost
            self.mean = point.copy()
        super().admit(slot, point, fitness)
        self.migrants.append((point.copy(), fitness))

    def spread(self) -> float:
        return self.gap

    def converged(self) -> bool:
        return self.exhausted

    @property
    def _rates(self) -> Rates:
        return rates(len(self.lower), self.size, self.is_diagonal)

    @python_only
    def _scale_steps(self) -> None:
        self.y = self.z * self.factor

    @python_only
    def _fill_diagonal(self, rank_mu: Array, weighted: Array) -> None:
        rank_mu[0] = np.einsum("ij,ij->j", weighted, self.y)

    def _may_resize(self) -> bool:
        return self.last_size < self.first_size and (self.generation + 1) % _GENERATIONS_A_SIZE == 0

    def _resize(self) -> None:
        self.size = self._shrunk_size()

    def _shrunk_size(self) -> int:
        """A large population shrinks over the budget: it finds the basin, and a small one then descends it sooner."""
        wanted = self.first_size + (self.last_size - self.first_size) * self.progress
        return min(self.size, max(in_widths(wanted, self._width), self.minimum_population))

    def _keep_integers_moving(self, lattice: Lattice) -> None:
        """Stretch the distribution where it has become too narrow to reach the next level (Marty et al., 2024)."""
        columns = lattice.columns
        stretch = np.ones(len(self.mean))
        deviations = self.step * (self.upper - self.lower)[columns] * np.linalg.norm(self.factor[:, columns], axis=0)
        stretch[columns] = np.maximum(_LEAST_DEVIATION * lattice.widths(self.mean) / np.maximum(deviations, 1e-100), 1)
        if self.is_diagonal:
            self.covariance *= stretch * stretch
        else:
            self.covariance *= stretch * stretch[:, None]
        self.factor *= stretch

    def _adapt(self, ranking: Array, r: Rates) -> None:
        """Update the mean, the evolution paths, the step size and the covariance from a ranked generation."""
        self.generation += 1
        weighted = np.empty(self.y.shape)
        dim = len(self.lower)
        squares = follow_ranking(self._p_sigma, weighted, self.y, self.z, ranking, r.weights, r.c_sigma, r.mu_eff)
        path_norm = math.sqrt(squares)
        warm_up = 1 - math.pow(1 - r.c_sigma, 2.0 * self.generation)  # the path starts at 0, and so is short at first
        stalled = math.sqrt(squares / warm_up) >= (1.4 + 2 / (dim + 1)) * r.expected_norm  # the tutorial's h_sigma
        gain = 0.0 if stalled else math.sqrt(r.c_c * (2 - r.c_c) * r.mu_eff)
        move_mean(self.mean, self._p_c, weighted, ranking, self.step, self.lower, self.upper, r.c_c, gain)
        self.step *= math.exp(lesser(1.0, r.c_sigma / r.d_sigma * (path_norm / r.expected_norm - 1)))  # Eq. 44
        rank_mu = np.empty(self.covariance.shape)
        if self.is_diagonal:
            self._fill_diagonal(rank_mu, weighted)
        else:
            dot_into(weighted.T, self.y, rank_mu)
        decay = r.decay
        if stalled:
            decay += r.c_1 * r.c_c * (2 - r.c_c)
        self.factor_age += (r.c_1 + r.c_mu) * dim
        is_stale = self.is_diagonal or self.factor_age > _STALE_FACTOR
        widest = learn(self.covariance, self.factor, is_stale, decay, r.c_1, self._p_c, r.c_mu, rank_mu)
        if is_stale:
            self.factor_age = 0.0
        self.exhausted = not self.step * widest > _SMALLEST_STEP
        if self.step * widest > 1:  # a wider distribution only mirrors onto itself
            self.step = 1 / widest

    def _check_stagnation(self, best: float, median: float) -> None:
        """End this start once its values have stopped differing, or its median has stopped falling."""
        self.gap = median - best if best < math.inf else 0.0
        if median < self.record:
            self.record = median
            self.record_generation = self.generation
        if self.gap <= RESOLUTION * abs(best):
            self.flat_generations += 1
        else:
            self.flat_generations = 0
        patience = _PATIENCE + _PATIENCE_OF_AGE * self.generation + _PATIENCE_OF_FEW * len(self.lower) / self.size
        has_stalled = self.generation - self.record_generation > patience
        if self.flat_generations >= _FLAT_GENERATIONS or has_stalled:
            self.exhausted = True


@kernel
def place(points: Array, y: Array, mean: Array, step: float, lower: Array, upper: Array) -> None:
    """Write the samples of Eq. 40 into `points`, mirrored into the box."""
    for i in range(y.shape[0]):
        for j in range(y.shape[1]):
            x = mean[j] + step * (upper[j] - lower[j]) * y[i, j]
            nearest = clip(x, lower[j], upper[j])
            points[i, j] = clip(nearest - (x - nearest), lower[j], upper[j])


@kernel
def retrace(
    y: Array, z: Array, points: Array, mean: Array, step: float, lower: Array, upper: Array, factor: Array
) -> None:
    """Recompute the steps `y` and `z` of the points that are not where they were drawn.

    Such a step is cut to a likely length (Hansen, 2011).
    """
    dim = mean.size
    for i in range(len(points)):
        moved = 0
        for j in range(dim):
            moved += points[i, j] != mean[j] + step * (upper[j] - lower[j]) * y[i, j]  # branch-free, for speed
        if not moved:
            continue
        for j in range(dim):
            y[i, j] = z[i, j] = (points[i, j] - mean[j]) / (step * (upper[j] - lower[j]))
        squares = 1e-300
        for j in range(dim):
            solved = z[i, j] / factor[lesser(j, len(factor) - 1), j]
            z[i, j] = solved
            squares += solved * solved
            for k in range(j + 1, len(factor)):
                z[i, np.uint64(k)] -= solved * factor[j, np.uint64(k)]
        shortening = lesser(1.0, (math.sqrt(dim) + 2 * dim / (dim + 2)) / math.sqrt(squares))
        for j in range(dim):
            y[i, j] *= shortening
            z[i, j] *= shortening


@kernel
def follow_ranking(
    p_sigma: Array, weighted: Array, y: Array, z: Array, ranking: Array, weights: Array, c_sigma: float, mu_eff: float
) -> float:
    """Weight the steps by rank (Eq. 46) and extend the step-size path (Eq. 43). Returns its squared length."""
    dim = p_sigma.size
    gain = math.sqrt(c_sigma * (2 - c_sigma) * mu_eff)
    for j in range(dim):
        p_sigma[j] *= 1 - c_sigma
    for rank in range(ranking.size):
        i = ranking[rank]
        weight = weights[rank]
        if weight > 0:
            for j in range(dim):
                p_sigma[j] += gain * weight * z[i, j]
        else:
            length = 1e-300
            for j in range(dim):
                length += z[i, j] * z[i, j]
            weight *= dim / length
        for j in range(dim):
            weighted[i, j] = weight * y[i, j]
    squares = 0.0
    for j in range(dim):
        squares += p_sigma[j] * p_sigma[j]
    return squares


@kernel
def move_mean(
    mean: Array, p_c: Array, weighted: Array, ranking: Array, step: float, lower: Array, upper: Array,
    c_c: float, gain: float,
) -> None:  # fmt: skip
    """Move the mean by the better half's steps (Eqs. 41-42), and extend the covariance path (Eq. 45)."""
    for j in range(mean.size):
        shift = 0.0
        for rank in range(ranking.size // 2):
            shift += weighted[ranking[rank], j]
        mean[j] += step * (upper[j] - lower[j]) * shift
        p_c[j] = (1 - c_c) * p_c[j] + (gain * shift if gain else 0.0)


@kernel
def learn(
    covariance: Array,
    factor: Array,
    factorise: bool,
    decay: float,
    c_1: float,
    p_c: Array,
    c_mu: float,
    rank_mu: Array,
) -> float:
    """Update the covariance matrix (Eq. 47) and, if `factorise`, its Cholesky factor.

    Returns the largest deviation, or 0 if the matrix has degenerated. A diagonal matrix is one row.
    """
    rows, dim = covariance.shape
    for i in range(rows):
        for j in range(dim):
            rank_one = p_c[j] * p_c[i if rows > 1 else j]
            covariance[i, j] = decay * covariance[i, j] + c_1 * rank_one + c_mu * rank_mu[i, j]
    widest = 0.0
    for j in range(dim):
        widest = greater(widest, covariance[lesser(j, rows - 1), j])
    if factorise and rows == 1:
        for j in range(dim):
            factor[0, j] = math.sqrt(greater(covariance[0, j], 1e-40 * widest))
    elif factorise:
        for i in range(dim):
            for j in range(i, dim):
                factor[i, j] = covariance[i, j]
            for k in range(i):
                above = factor[k, i]
                for j in range(i, dim):
                    factor[i, np.uint64(j)] -= above * factor[k, np.uint64(j)]
            if not factor[i, i] > 0:
                return 0.0
            scale = 1 / math.sqrt(factor[i, i])
            for j in range(i, dim):
                factor[i, j] *= scale
    return math.sqrt(widest)

"""CR-FM-NES (Nomura and Ono, 2022): a natural evolution strategy whose cost is linear in the number of variables.

Its covariance is D (I + v vᵀ) D, which is a scale for each variable and one long direction. The natural gradient for
those is that of VD-CMA (Akimoto, Auger and Hansen, 2014), whose symbols are used here.

Departures: it samples a space without bounds, which is folded onto the box, and it starts anew once it has converged.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import RESOLUTION, in_widths
from islands.algorithms.local.folding import fold, unfolded
from islands.algorithms.model_based import ModelBased
from islands.algorithms.normal import standard_normal
from islands.support.checks import MAX_DIM
from islands.support.declared import stores

Array = np.ndarray

_FIRST_STEP = 0.2  # of the starting region
_WIDEST = 0.5  # of the box. A wider distribution only folds onto itself.
_SMALLEST_STEP = 1e-16  # of the box. It is lost in rounding.
_LARGEST_BATCH = 2**20  # samples times variables, which bounds the memory
_GENERATIONS = 1000  # that the default population leaves room for
_FLAT_GENERATIONS = 4  # in a row, so that chance ties do not end a start
_MOST_RESCALING = 0.5  # of a variable in one generation, which keeps its scale positive
_LONGEST_DIRECTION = 1e7


@stores("mean step scales direction step_path direction_path z gap flat_generations")
@dataclass(eq=False)
class NES(ModelBased):
    """A natural evolution strategy for hundreds or thousands of variables. It follows a long valley quickly.

    Args:
        population: The samples in a generation, which are drawn in mirrored pairs.
    """

    minimum_population = 4
    most_variables = MAX_DIM

    def default_population(self, dim: int, budget: int) -> int:
        return max(4 + int(3 * math.log(dim)), min(budget // _GENERATIONS, 10 * dim, _LARGEST_BATCH // dim))

    def start(self) -> None:
        super().start()
        dim = len(self.lower)
        reach = (self.start_upper - self.start_lower) / (self.upper - self.lower)
        is_restart = self.spent > 0
        centre = self.sample(1)[0] if is_restart else (self.start_lower + self.start_upper) / 2
        self.mean = unfolded(self.to_unit(centre))
        self.step = _FIRST_STEP * float(reach.max())
        self.scales = np.ones(dim)
        self.direction = self.rng.standard_normal(dim) / math.sqrt(dim)
        self.step_path = np.zeros(dim)
        self.direction_path = np.zeros(dim)
        self.gap = math.inf  # between the last generation's median and its best
        self.flat_generations = 0

    def ask(self) -> Array:
        self.restart_if_exhausted()
        half = standard_normal(self.rng, (in_widths(self.size, self._width) + 1) // 2, len(self.lower))
        self.z = np.concatenate([half, -half])
        points = self.mean + self.step * self.scales * self._stretched(self.z)
        fold(points, self.lower, self.upper)
        return points

    def tell(self, points: Array, fitness: Array) -> None:
        self.x = points.copy()
        self.fitness = fitness.copy()
        ranking = fitness.argsort(kind="stable")
        with np.errstate(all="ignore"):
            self._adapt(self.z[ranking])
        best = fitness.item(ranking[0])
        self.gap = fitness.item(ranking[len(ranking) // 2]) - best if best < math.inf else 0.0
        self.flat_generations = self.flat_generations + 1 if self.gap <= RESOLUTION * abs(best) else 0
        widest = float((self.scales * np.hypot(1, self.direction)).max())
        self.step = min(self.step, _WIDEST / widest)
        is_degenerate = not (
            self.step * widest > _SMALLEST_STEP and 0 < np.abs(self.direction).max() < _LONGEST_DIRECTION
        )
        self.exhausted = is_degenerate or self.flat_generations >= _FLAT_GENERATIONS

    def spread(self) -> float:
        return self.gap

    def _stretched(self, z: Array) -> Array:
        """The samples with the covariance I + v vᵀ."""
        v = self.direction
        return z + np.outer(z.dot(v), v / (1 + math.sqrt(1 + v.dot(v))))

    def _adapt(self, z: Array) -> None:
        """Learn from a generation's standard normal draws, with the best first. The rates are the paper's."""
        size, dim = z.shape
        weights = np.maximum(math.log(size / 2 + 1) - np.log(np.arange(1, size + 1)), 0)
        mu_eff = weights.sum() ** 2 / weights.dot(weights)
        c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)
        self.step_path *= 1 - c_sigma
        self.step_path += math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * _centred(weights).dot(z)
        expected_norm = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        pace = np.linalg.norm(self.step_path) / expected_norm
        squares = np.einsum("ij,ij->i", z, z)
        if pace >= 1:  # it is on the move, so far samples count for more
            eta_sigma = 1.0
            lengths = np.sqrt(squares)
            weights *= np.exp(_emphasis(dim) * min(1, math.sqrt(size / dim)) * (lengths - lengths.max()))
        elif pace >= 0.1:
            eta_sigma = math.tanh((0.024 * size + 0.7 * dim + 20) / (dim + 12))
        else:
            eta_sigma = 2 * math.tanh((0.025 * size + 0.75 * dim + 10) / (dim + 4))
        weights = _centred(weights)

        y = self._stretched(z)
        shift = self.scales * weights.dot(y)
        self.mean += self.step * shift
        c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)
        self.direction_path = (1 - c_c) * self.direction_path + math.sqrt(c_c * (2 - c_c) * mu_eff) * shift
        self.step *= math.exp(eta_sigma / 2 * weights.dot(squares) / dim)

        eta_b = math.tanh((min(0.02 * size, 3 * math.log(dim)) + 5) / (0.23 * dim + 25))
        c_1 = max(dim - 5, 1) / 3 / ((dim + 1.3) ** 2 + mu_eff)
        self._reshape(np.vstack([y, self.direction_path / self.scales]), np.append(eta_b * weights, c_1))

    def _reshape(self, y: Array, weights: Array) -> None:
        """Move the scales and the direction along the natural gradient of these samples' weighted likelihood."""
        squared = self.direction.dot(self.direction)
        unit = self.direction / math.sqrt(squared)
        shares = unit * unit
        gamma = 1 + squared
        along = y.dot(unit)
        pull = (weights * along).dot(y)
        t = pull - unit * weights.dot(along**2 + gamma) / 2
        s = weights.dot(y * y) - squared / gamma * unit * pull - weights.sum()

        alpha = min(1, math.sqrt(squared**2 + (2 * gamma - math.sqrt(gamma)) / shares.max()) / (2 + squared))
        b = 2 * alpha**2 - (1 - alpha**2) * squared**2 / gamma
        h = 2 - (b + 2 * alpha**2) * shares
        s -= alpha / gamma * ((2 + squared) * t * unit - squared * shares * unit.dot(t))
        s = s / h - b / (1 + b * shares.dot(shares / h)) * s.dot(shares / h) * shares / h
        t -= alpha * ((2 + squared) * s - s.dot(shares)) * unit

        self.direction = self.direction + t / math.sqrt(squared)
        self.scales = self.scales * (1 + np.maximum(s, -_MOST_RESCALING))
        # The step alone sets the volume.
        log_volume = np.log(self.scales).sum() + np.log1p(self.direction.dot(self.direction)) / 2
        self.scales /= np.exp(log_volume / len(unit))


def _centred(weights: Array) -> Array:
    return weights / weights.sum() - 1 / len(weights)


@functools.cache
def _emphasis(dim: int) -> float:
    """The root of (1 + a²) exp(a² / 2) = 0.24 (dim + 10), by Newton's method on the logarithm."""
    square = 0.0
    for _ in range(20):
        square -= (math.log1p(square) + square / 2 - math.log(0.24 * (dim + 10))) / (1 / (1 + square) + 0.5)
    return math.sqrt(square)

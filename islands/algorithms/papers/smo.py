"""Starling Murmuration Optimizer (Zamani, Nadimi-Shahraki and Gandomi, 2022), Eqs. 1-17.

In three points the defaults follow public MATLAB code that appears to be the authors', and not the paper's text: the
separation factor is uniform, not Eq. 3's oscillator; a flock takes members by row (`flocks="ranked"` follows the
text); and the dive factors are that code's (`dive="paper"` takes the moduli of Eq. 14).
"""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from islands.algorithms.normal import standard_normal
from islands.algorithms.papers.swarm import Swarm
from islands.support.array_operations import argmin, ascending, copied, copy_into, joined, taken
from islands.support.checks import MAX_POPULATION, choose, real, whole
from islands.support.compilable import MATRIX, compiles, python_only
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser, shared
from islands.support.python_calls import argsort

Array = np.ndarray

_FIRST_ARCHIVE = 20  # the best of the first population, so that separation has points to draw on from the start
_ARCHIVE_ROWS = 3_000  # the paper's iterations; later ones overwrite the oldest rows
_ARCHIVE_NUMBERS = 1_000_000  # holds the archive to 8 MB in any dimension
_SMALLEST_FLOCK = 3  # a guide, a member and its neighbour


class Flocks(StrEnum):
    """The order in which members are dealt out to the flocks."""

    ROWS = "rows"
    RANKED = "ranked"


class Dive(StrEnum):
    """The source that the dive factors follow."""

    CODE = "code"
    PAPER = "paper"


@compiles(
    k=int, dive_shape=float, _dive_mean=float, _has_ranked_flocks=bool, _dives_as_in_paper=bool, archive=MATRIX,
    archived=int, archive_box=MATRIX, iteration=int,
)  # fmt: skip
@stores("archive archived archive_box iteration")
@dataclass(eq=False, kw_only=True)
class SMO(Swarm):
    """The Starling Murmuration Optimizer: some members separate, and the rest dive or whirl in flocks.

    Args:
        population: The number of members. It is the paper's 200, or fewer on a small budget.
        k: The number of flocks.
        flocks: "rows" forms them as the authors' code does, and "ranked" as the paper's text says.
        dive: "code" takes the dive factors from that code, and "paper" from Eq. 14.
        dive_mean, dive_shape: μ and λ of the inverse Gaussian distribution in Eq. 15.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[SMO(60, k=5)], seed=1).fun < 1e-6
    True
    """

    k: int = 10
    flocks: str = "rows"
    dive: str = "code"
    dive_mean: float | None = None  # μ of Eq. 15: 1, or 0.5 with dive="paper"
    dive_shape: float = 20.0  # λ of Eq. 15

    paper_population = 200
    minimum_population = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.k = whole("k", self.k, 1, MAX_POPULATION)
        self.flocks = choose("flocks", self.flocks, Flocks).value
        self.dive = choose("dive", self.dive, Dive).value
        if self.dive_mean is not None:
            self.dive_mean = real("dive_mean", self.dive_mean, 0.01, 1)
        self.dive_shape = real("dive_shape", self.dive_shape, 0.01, 1e6)

    @property
    def _has_ranked_flocks(self) -> bool:
        return self.flocks == Flocks.RANKED

    @property
    def _dives_as_in_paper(self) -> bool:
        return self.dive == Dive.PAPER

    @property
    def _dive_mean(self) -> float:
        return self.dive_mean or (0.5 if self._dives_as_in_paper else 1.0)

    def tell(self, points: Array, fitness: Array) -> None:
        is_first = self.phase < 0
        super().tell(points, fitness)
        if is_first:
            self.archive = self.x[fitness.argsort()[:_FIRST_ARCHIVE]]
            self.archived = len(self.archive)
            self.iteration = 0
            self.archive_box = np.stack([self.archive.min(axis=0), self.archive.max(axis=0)])

    def _tells_as_usual(self) -> bool:
        return super()._tells_as_usual() and not self._dives_as_in_paper

    def _take_generation(self, points: Array, fitness: Array) -> None:
        self._select(points, fitness)
        self._archive_best()

    def _archive_best(self) -> None:
        """Add the iteration's best member to the archive, and update the archive's bounding box."""
        capacity = max(_FIRST_ARCHIVE, min(_ARCHIVE_ROWS, _ARCHIVE_NUMBERS // len(self.lower)))
        row = self.iteration % capacity
        self.iteration += 1
        if row == len(self.archive):
            self.archive = joined(self.archive, np.zeros(self.archive.shape))[:capacity]
        copy_into(self.archive[row], self.x[argmin(self.fitness)])
        self.archived = max(self.archived, row + 1)
        # Measuring the whole archive is dear, so the box forgets overwritten rows only at the start of a lap.
        if row < _FIRST_ARCHIVE:
            copy_into(self.archive_box[0], self.archive[row])
            copy_into(self.archive_box[1], self.archive[row])
            enclose(self.archive_box, self.archive[: self.archived])
        else:
            enclose(self.archive_box, self.archive[row : row + 1])

    def _next_generation(self) -> Array:
        x = self.x
        n, dim = x.shape
        count = separated_count(n, dim, self.spent / n, self.budget / n, min(self.k, n // _SMALLEST_FLOCK))
        k = max(1, min(self.k, (n - count) // _SMALLEST_FLOCK))
        trials = np.empty(x.shape)

        rows = np.arange(n)
        shuffle(rows, self.uniform(1, n)[0])
        separated = rows[:count]
        others = ascending(rows[count:], n)
        u = self.uniform(2, dim)
        chosen = argsort(u[0]) <= int(u[1, 0] * dim)  # a random set of 1 to D coordinates
        best = argmin(self.fitness)
        archive = self.archive[: self.archived]
        separate(trials, self.uniform(count, dim), self.uniform(count, 2), separated, chosen, x, best, archive)

        ranked = taken(others, argsort(taken(self.fitness, others)))
        box = copied(self.archive_box)
        enclose(box, x)
        members = ranked if self._has_ranked_flocks else others
        positions = np.empty(len(members), np.intp)
        starts = np.empty(k + 1, np.int64)
        whirls = np.empty(k, np.bool_)
        form_flocks(positions, starts, whirls, np.empty(k), taken(self.fitness, ranked))
        draws = self.uniform(len(members), dim + 2)
        flock_draws = self.uniform(k, 4)
        factors = np.empty((2, len(members)))  # the upward and the downward one of each member, in flock order
        if self._dives_as_in_paper:
            self._scale_dives_as_in_paper(factors)
        else:
            scale_dives(factors, self._inverse_gaussian(2 * len(members)), flock_draws, starts)
        up = factors[0]
        down = factors[1]
        members = taken(members, positions)
        fly(trials, draws, flock_draws, members, members.copy(), starts, whirls, ranked, up, down, x, box)
        bounce(trials, x, self.lower, self.upper)
        return trials

    @python_only  # NumPy's cosines of an array have other last bits than Numba's
    def _scale_dives_as_in_paper(self, factors: Array) -> None:
        theta = 1.8 * (1 - self.uniform(1, factors.shape[1])[0])
        g = self._inverse_gaussian(len(theta))
        factors[0] = np.abs(np.cos(theta) + np.sin(theta)) * g
        factors[1] = np.abs(np.cos(theta) - np.sin(theta)) * g

    def _inverse_gaussian(self, n: int) -> Array:
        """Draw n inverse Gaussian variates (Eq. 15), each redrawn until it is at most 1."""
        g = np.empty(n)
        filled = 0
        while filled < n:
            normals = standard_normal(self.rng, 1, 2 * (n - filled) + 8)[0]
            draws = self.uniform(1, len(normals))
            filled = keep_inverse_gaussian(g, filled, normals, draws, self._dive_mean, self.dive_shape)
        return g


@shared
def separated_count(n: int, dim: int, t: float, iterations: float, k: int) -> int:
    """The number of members that separate in iteration t (Eq. 1)."""
    return min(max(round(n * math.log(t + dim) / (2 * math.log(max(iterations, 2)))), 2), n - k)


@kernel
def shuffle(items: Array, u: Array) -> None:
    """Shuffle the items in place by Fisher and Yates's method, with the uniform draws `u`."""
    for i in range(items.size - 1, 0, -1):
        other = int(u[i] * (i + 1))
        items[i], items[other] = items[other], items[i]


@kernel
def enclose(box: Array, points: Array) -> None:
    """Widen the (2, D) box to hold the points."""
    for j in range(points.shape[1]):
        low = box[0, j]
        high = box[1, j]
        for i in range(points.shape[0]):
            low = lesser(low, points[i, j])
            high = greater(high, points[i, j])
        box[0, j] = low
        box[1, j] = high


@kernel
def separate(
    trials: Array, u: Array, picks: Array, separated: Array, chosen: Array, x: Array, best: int, archive: Array
) -> None:
    """Write the trials of the separated members (Eq. 2): y = best + u (a - b) in the chosen coordinates."""
    for s in range(separated.size):
        pick = int(picks[s, 0] * (len(archive) + separated.size))
        a = archive[pick] if pick < len(archive) else x[separated[pick - len(archive)]]
        b = x[int(picks[s, 1] * len(x))]
        i = separated[s]
        for j in range(x.shape[1]):
            moved = x[best, j] + u[s, j] * (a[j] - b[j])
            kept = x[i, j]
            trials[i, j] = moved if chosen[j] else kept


@kernel
def form_flocks(positions: Array, starts: Array, whirls: Array, quality: Array, ranked_fitness: Array) -> None:
    """Deal the members out to flocks (Eqs. 4-8).

    Flock q gets positions[starts[q]:starts[q + 1]], and whirls if its quality is above the mean.
    """
    m = ranked_fitness.size
    k = whirls.size
    size = m // k
    mean_quality = 0.0
    usable = True
    for q in range(k):
        starts[q] = q * size
        starts[q + 1] = (q + 1) * size if q < k - 1 else m
        total = 0.0
        for slot in range(starts[q], starts[q + 1]):
            positions[slot] = q if slot == starts[q] else k + slot - q - 1
            total += ranked_fitness[positions[slot]]
        quality[q] = (starts[q + 1] - starts[q]) / total  # Eq. 7 without its numerator, which all flocks share
        mean_quality += quality[q] / k
        usable &= 0 < quality[q] < np.inf
    for q in range(k):
        whirls[q] = quality[q] > mean_quality if usable else 2 * q < k


@kernel
def keep_inverse_gaussian(g: Array, filled: int, normals: Array, u: Array, mean: float, shape: float) -> int:
    """Fill `g` further with variates of at most 1 (Michael, Schucany and Haas, 1976), and return how far it is full."""
    for i in range(normals.size):
        w = mean * normals[i] * normals[i] / (2 * shape)
        ratio = 1 + w + math.sqrt(w * (w + 2))
        normals[i] = mean / ratio if u[0, i] * (1 + ratio) <= ratio else mean * ratio
    for i in range(normals.size):
        if filled < g.size:
            g[filled] = normals[i]
            filled += normals[i] <= 1  # branch-free, for speed
    return filled


@kernel
def scale_dives(factors: Array, g: Array, flock_draws: Array, starts: Array) -> None:
    """Fill the two rows of `factors` with each member's upward and downward dive factor, as the authors' code does."""
    c = 0.9 * math.sin(0.5)
    for q in range(len(flock_draws)):
        u = flock_draws[q]
        up = c + math.cos(u[0]) * u[1] / 2
        down = c + math.cos(u[2] / 2) * u[3] / 4
        for slot in range(starts[q], starts[q + 1]):
            factors[0, slot] = up * g[2 * slot]
            factors[1, slot] = down * g[2 * slot + 1]


@kernel
def fly(
    trials: Array, u: Array, flock_draws: Array, members: Array, neighbours: Array, starts: Array, whirls: Array,
    ranked: Array, up: Array, down: Array, x: Array, box: Array,
) -> None:  # fmt: skip
    """Write the trials of the members in flocks, which whirl or dive.

    Each row of `u` has a draw for each coordinate, then one for the neighbour and one for the stranger.
    """
    dim = x.shape[1]
    k = whirls.size
    for q in range(k):
        cohesion = math.cos(flock_draws[q, 0])  # Eq. 17
        guide = ranked[int(flock_draws[q, 1] * k)] if whirls[q] else ranked[q]
        for slot in range(starts[q], starts[q + 1]):
            pick = slot + int(u[slot, dim] * (starts[q + 1] - slot))  # a permutation of the flock, one swap at a time
            i = members[slot]
            neighbour = neighbours[pick]
            neighbours[pick] = neighbours[slot]
            if whirls[q]:  # Eq. 16
                for j in range(dim):
                    trials[i, j] = x[i, j] + cohesion * (x[guide, j] - x[neighbour, j])
            elif up[slot] <= down[slot]:  # Eq. 12
                for j in range(dim):
                    trials[i, j] = x[guide, j] - down[slot] * (x[i, j] - x[neighbour, j])
            else:  # Eq. 13
                stranger = int(u[slot, dim + 1] * len(x))
                for j in range(dim):
                    delta = box[0, j] + u[slot, j] * (box[1, j] - box[0, j])
                    trials[i, j] = x[guide, j] + up[slot] * (x[i, j] - x[stranger, j] + delta)


@kernel
def bounce(trials: Array, x: Array, lower: Array, upper: Array) -> None:
    """A coordinate past a bound goes midway between that bound and the parent's."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            y = trials[i, j]
            clipped = clip(y, lower[j], upper[j])
            midway = 0.5 * (clipped + x[i, j])
            trials[i, j] = y if y == clipped else midway

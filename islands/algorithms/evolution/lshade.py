"""L-SHADE (Tanabe and Fukunaga, 2014): current-to-pbest/1/bin with remembered parameters and a shrinking population."""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.compilable import Compilable
from islands.algorithms.evolution.shrinking import ShrinkingEvolution
from islands.algorithms.normal import standard_normal
from islands.support.checks import real, whole
from islands.support.compilable import MATRIX, compiles
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser

Array = np.ndarray

# The columns of the memory and of each trial's parameters.
_F = 0
_CR = 1
_TERMINAL = -1.0  # a memory cell whose CR stays 0
_SCATTER = 0.1  # of F and CR about their cell, as published


@compiles(
    p_best=float, archive_rate=float, memory_size=int, minimum_population=int, memory=MATRIX, cell=int, archive=MATRIX,
    archived=int, draws=MATRIX, parameters=MATRIX,
)  # fmt: skip
@stores("memory cell archive archived draws parameters")
@dataclass(eq=False, kw_only=True)
class LSHADE(ShrinkingEvolution, Compilable):
    """L-SHADE: a differential evolution that learns its own step and crossover rates. It copes well with constraints.

    Args:
        population: The first number of members, which shrinks to four. It is 18 D, or fewer on a small budget.
        p_best: The share of the members, from the best down, that a trial may move toward.
        archive_rate: The size of the archive of beaten members, as a multiple of the population.
        memory_size: How many pairs of successful rates are remembered.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[LSHADE(40, p_best=0.2)], seed=1).fun < 1e-6
    True
    """

    p_best: float = 0.11
    archive_rate: float = 2.6
    memory_size: int = 6

    members_per_variable = 18

    def __post_init__(self) -> None:
        super().__post_init__()
        self.p_best = real("p_best", self.p_best, 0, 1)
        self.archive_rate = real("archive_rate", self.archive_rate, 0, 10)
        self.memory_size = whole("memory_size", self.memory_size, 1, 1_000)

    def start(self) -> None:
        self.memory = np.full((self.memory_size, 2), 0.5)
        self.cell = 0
        self.archive = np.zeros((round(self.archive_rate * self.size), len(self.lower)))
        self.archived = 0

    def ask(self) -> Array:
        return self._next_generation() if len(self.x) else self.sample(self.size)

    def tell(self, points: Array, fitness: Array) -> None:
        if len(self.x):
            self._take_generation(points, fitness)
        else:
            self._keep_best(points, fitness, len(points))

    def _next_generation(self) -> Array:
        x = self.x
        n, dim = x.shape
        self.draws = self.uniform(n, 7)
        self.parameters = np.empty((n, 2))
        normals = standard_normal(self.rng, 1, n)[0]
        draw_parameters(self.parameters, self.draws, normals, self.memory, np.empty(self.memory_size))
        trials = self.uniform(n, dim)
        elite = max(2, round(self.p_best * n))
        mutate(trials, self.draws, self.parameters, x, elite, self.archive, self.archived, self.lower, self.upper)
        return trials

    def _take_generation(self, points: Array, fitness: Array) -> None:
        self._learn_rates(fitness)
        self.archived = select(self.x, self.fitness, points, fitness, self.archive, self.archived, self.draws)
        self._keep_best(self.x, self.fitness, self._next_size())
        self.archive = self.archive[: round(self.archive_rate * len(self.x))]
        self.archived = min(self.archived, len(self.archive))

    def _learn_rates(self, fitness: Array) -> None:
        if remember(self.memory[self.cell], self.parameters, self.fitness, fitness):
            self.cell = (self.cell + 1) % self.memory_size


@kernel
def draw_parameters(parameters: Array, draws: Array, normals: Array, memory: Array, lowest_angle: Array) -> None:
    """Draw each trial's F and CR about a random memory cell. Uses draws 0 and 1 of each row.

    F is Cauchy, cut to (0, 1], and CR is normal.
    """
    for cell in range(len(memory)):
        lowest_angle[cell] = math.atan(-memory[cell, _F] / _SCATTER)
    for i in range(len(parameters)):
        cell = int(draws[i, 0] * len(memory))
        angle = math.pi / 2 - draws[i, 1] * (math.pi / 2 - lowest_angle[cell])
        parameters[i, _F] = lesser(memory[cell, _F] + _SCATTER * math.tan(angle), 1.0)
        cr = clip(memory[cell, _CR] + _SCATTER * normals[i], 0.0, 1.0)
        parameters[i, _CR] = 0.0 if memory[cell, _CR] == _TERMINAL else cr


@kernel
def mutate(
    u: Array, draws: Array, parameters: Array, x: Array, elite: int, archive: Array, archived: int,
    lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Write the trials over the crossover draws `u`. `x` has the best first. Uses draws 2 to 5 of each row."""
    n, dim = x.shape
    for i in range(n):
        best = int(draws[i, 2] * elite)
        # Skipping the indices that are taken is branch-free, for speed.
        r1 = int(draws[i, 3] * (n - 1))
        r1 += r1 >= i
        r2 = int(draws[i, 4] * (n + archived - 2))
        r2 += r2 >= lesser(i, r1)
        r2 += r2 >= greater(i, r1)
        other = x[r2] if r2 < n else archive[r2 - n]
        u[i, int(draws[i, 5] * dim)] = -1.0  # one coordinate always crosses
        f = parameters[i, _F]
        cr = parameters[i, _CR]
        for j in range(dim):
            parent = x[i, j]
            v = parent + f * (x[best, j] - parent + x[r1, j] - other[j])
            clipped = clip(v, lower[j], upper[j])
            v = v if v == clipped else 0.5 * (clipped + parent)
            u[i, j] = v if u[i, j] < cr else parent


@kernel
def remember(cell: Array, parameters: Array, fitness: Array, trial_fitness: Array) -> bool:
    """Set the cell to the successes' Lehmer means, weighted by improvement. False if there was no success."""
    f1 = f2 = cr1 = cr2 = 0.0
    for i in range(fitness.size):
        gain = lesser(fitness[i] - trial_fitness[i], 1e300) if trial_fitness[i] < fitness[i] else 0.0
        f = parameters[i, _F]
        cr = parameters[i, _CR]
        f1 = f1 + gain * f
        f2 = f2 + gain * f * f
        cr1 = cr1 + gain * cr
        cr2 = cr2 + gain * cr * cr
    if f2 == 0:
        return False
    cell[_F] = f2 / f1
    cell[_CR] = _TERMINAL if cr1 == 0 else cr2 / cr1
    return True


@kernel
def select(
    x: Array, fitness: Array, trials: Array, trial_fitness: Array, archive: Array, archived: int, draws: Array
) -> int:
    """Let trials no worse than their parents replace them, and archive the beaten parents.

    Returns the archive's new size. Uses draw 6 of each row.
    """
    for i in range(fitness.size):
        if trial_fitness[i] > fitness[i]:
            continue
        if trial_fitness[i] < fitness[i] and len(archive):
            row = archived if archived < len(archive) else int(draws[i, 6] * archived)
            archived = greater(archived, row + 1)
            for j in range(x.shape[1]):
                archive[row, j] = x[i, j]
        fitness[i] = trial_fitness[i]
        for j in range(x.shape[1]):
            x[i, j] = trials[i, j]
    return archived

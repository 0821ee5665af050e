"""The base classes of the four paper algorithms: a fixed population in which a trial competes only with its parent."""

from abc import abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

import numpy as np

from islands.algorithms.base import FEWEST_GENERATIONS
from islands.algorithms.compilable import Compilable
from islands.support.array_operations import column_means
from islands.support.checks import choose
from islands.support.compilable import VECTOR, compiles
from islands.support.declared import stores
from islands.support.kernels import kernel

# The adaptive scheduler wants an attempt to converge, so it trades members for iterations.
_ITERATIONS_TO_CONVERGE = 200
_FEWEST_MEMBERS = 10  # members, below which it trades no further


class Origin(StrEnum):
    """The point from which a swarm's equations measure positions."""

    ZERO = "zero"
    CENTROID = "centroid"


@compiles(phase=int, batches_per_iteration=int, accepts_ties=bool)
@stores("phase")
@dataclass(eq=False)
class Swarm(Compilable):
    """A fixed population whose iteration has `batches_per_iteration` phases, each with one trial for every member."""

    paper_population: ClassVar[int] = 50
    batches_per_iteration: ClassVar[int] = 1
    accepts_ties: ClassVar[bool] = True

    def default_population(self, dim: int, budget: int) -> int:
        """The paper's population size, unless that leaves fewer than ten iterations."""
        return min(self.paper_population, budget // (FEWEST_GENERATIONS * self.batches_per_iteration))

    def population_for_one_start(self, dim: int, budget: int) -> int:
        affordable = budget // (_ITERATIONS_TO_CONVERGE * self.batches_per_iteration)
        return min(self.paper_population, max(_FEWEST_MEMBERS, affordable))

    def start(self) -> None:
        self.phase = -1  # the initial population comes before phase 0

    def ask(self) -> np.ndarray:
        return self.sample(self.size) if self.phase < 0 else self._next_generation()

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        if self.phase < 0:
            self.x = points.copy()
            self.fitness = fitness.copy()
            self.phase = 0
        else:
            self._take_generation(points, fitness)

    def _take_generation(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self._select(points, fitness)
        self.phase = (self.phase + 1) % self.batches_per_iteration

    def _select(self, points: np.ndarray, fitness: np.ndarray) -> None:
        keep_better(self.x, self.fitness, points, fitness, self.accepts_ties)


@compiles(centre=VECTOR, _is_centred=bool)
@stores("centre")
@dataclass(eq=False)
class OriginSwarm(Swarm):
    """A swarm whose equations depend on where the origin is: at zero, as published, or at the population's mean."""

    origin: str = "zero"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.origin = choose("origin", self.origin, Origin).value

    def start(self) -> None:
        super().start()
        self.centre = np.zeros(len(self.lower))

    @property
    def _is_centred(self) -> bool:
        return self.origin == Origin.CENTROID

    def _tells_as_usual(self) -> bool:
        return super()._tells_as_usual() and not (self._is_centred and len(self.lower) == 1)  # see `column_means`

    def _next_generation(self) -> np.ndarray:
        if self.phase == 0 and self._is_centred:
            self.centre = column_means(self.x)
        return self._trials()

    @abstractmethod
    def _trials(self) -> np.ndarray:
        """The batch of the current phase."""


@kernel
def keep_better(x: np.ndarray, fitness: np.ndarray, trials: np.ndarray, trial_fitness: np.ndarray, ties: bool) -> None:
    """Replace each member by its trial if that is better, or equally good and `ties` is set."""
    for i in range(x.shape[0]):
        if trial_fitness[i] < fitness[i] or (ties and trial_fitness[i] == fitness[i]):
            fitness[i] = trial_fitness[i]
            for j in range(x.shape[1]):
                x[i, j] = trials[i, j]

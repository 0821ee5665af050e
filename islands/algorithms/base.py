"""The protocol that every algorithm follows, ours and users' alike."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from islands.algorithms.uniform import fill_uniform, seed_lanes
from islands.support.array_operations import extremes, ranges_at_most
from islands.support.checks import MAX_POPULATION, whole
from islands.support.declared import attributes, declares_state, restore, state_of, stores
from islands.support.kernels import shared
from islands.support.lattice import Lattice
from islands.support.python_calls import argsort

RESOLUTION = 3e-15  # relative differences below this are rounding
_RESOLUTION_AT_ZERO = RESOLUTION * 1e-3  # in widths of the box. Near zero, relative differences never get small.
_USUAL_POPULATION = 50
FEWEST_GENERATIONS = 10  # that a default population leaves room for


@shared
def resolution_at(magnitude: Any, width: Any) -> Any:
    """The distance within which coordinates of this magnitude count as equal, in a box of this width."""
    return _RESOLUTION_AT_ZERO * width + RESOLUTION * magnitude


@stores("lower upper start_lower start_upper size budget spent rng x fitness _lanes _lattice _is_noisy _width")
class _Running:
    """The state that every running algorithm has. In `Algorithm` itself, these would be taken for settings."""

    lower: np.ndarray
    upper: np.ndarray
    start_lower: np.ndarray
    start_upper: np.ndarray
    size: int
    budget: int
    spent: int
    rng: np.random.Generator
    x: np.ndarray
    fitness: np.ndarray
    _lanes: np.ndarray
    _lattice: Lattice | None = None  # the portfolio tells its own algorithms which variables are discrete
    _is_noisy: bool = False
    _width: int = 1  # the points that a batch should have, or a multiple of them, to keep the workers busy


@dataclass(eq=False)
class Algorithm(_Running, ABC):
    """A search that proposes batches and is told their fitness. It never calls the objective.

    Dataclass fields are its settings. Every other attribute is its state, and must be plain data: numbers, text,
    arrays, NumPy generators, and lists or dicts of these. Fitness is lower for better points and is never NaN.

    Before `start` is called, these attributes are set:

    - `lower`, `upper`: the box, each (D,). Points that stray outside are clipped.
    - `start_lower`, `start_upper`: the part of the box in which to begin.
    - `size`: the population size. `budget`, `spent`: the evaluations planned and used.
    - `rng`: the only source of randomness to use, besides `uniform`.
    - `x`, `fitness`: the members, (n, D) and (n,), empty at first. Emigrants are chosen from them.

    >>> class HillClimber(Algorithm):
    ...     def ask(self):
    ...         return self.x + self.rng.normal(0, 0.1, self.x.shape) if len(self.x) else self.sample(self.size)
    ...     def tell(self, points, fitness):
    ...         if not len(self.x):
    ...             self.x, self.fitness = points.copy(), fitness.copy()
    ...         better = fitness < self.fitness
    ...         self.x[better], self.fitness[better] = points[better], fitness[better]
    >>> minimize(lambda x: x @ x, [(-5, 5)] * 2, algorithms=[HillClimber(population=5)], seed=1).fun < 1e-3
    True
    """

    population: int | None = None

    name: ClassVar[str] = ""
    minimum_population: ClassVar[int] = 1
    batches_per_iteration: ClassVar[int | None] = 1  # None where iterations have no fixed cost
    is_local: ClassVar[bool] = False  # converges quickly from a small region, on no schedule
    stalls_at_constraints: ClassVar[bool] = False  # collapses against a curved boundary before the best point on it

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()

    def __post_init__(self) -> None:
        if self.population is not None:
            self.population = whole(
                f"{self.name}'s population", self.population, self.minimum_population, MAX_POPULATION
            )

    def default_population(self, dim: int, budget: int) -> int:
        return min(_USUAL_POPULATION, budget // FEWEST_GENERATIONS)

    def population_for_one_start(self, dim: int, budget: int) -> int:
        """The size for an attempt, whose strategy does any restarting itself."""
        return self.default_population(dim, budget)

    def start(self) -> None:
        """Set up any further state."""

    @abstractmethod
    def ask(self) -> np.ndarray:
        """The next points to evaluate, (n, D)."""

    @abstractmethod
    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        """Take the asked points as they were evaluated (clipped, or moved onto equalities) and their fitness."""

    def admit(self, slot: int, point: np.ndarray, fitness: float) -> None:
        """Let a migrant replace the member in `slot`. Called between a `tell` and the next `ask`."""
        self.x[slot] = point
        self.fitness[slot] = fitness

    def spread(self) -> float:
        """How far the median member is behind the best: the scale of the progress still to expect."""
        fitness = np.asarray(self.fitness)
        ranking = argsort(fitness)
        best = fitness[ranking[0]]
        return 0.0 if best == math.inf else float(fitness[ranking[len(ranking) // 2]] - best)

    def converged(self) -> bool:
        """Whether going on is useless. An attempt then ends."""
        return has_collapsed(self.x, self.fitness, self.lower, self.upper)

    @property
    def progress(self) -> float:
        """The share of the budget spent: the papers' t/T."""
        return min(self.spent / self.budget, 1.0)

    def uniform(self, rows: int, columns: int) -> np.ndarray:
        """Like `rng.random((rows, columns))`, and several times as fast."""
        out = np.empty((rows, columns))
        fill_uniform(self._lanes, out.ravel())
        return out

    def sample(self, n: int) -> np.ndarray:
        """n points, uniform in the starting region."""
        return self.start_lower + self.uniform(n, len(self.lower)) * (self.start_upper - self.start_lower)

    def begin(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        budget: int,
        rng: np.random.Generator,
        region: tuple[np.ndarray, np.ndarray] | None = None,
        size: int | None = None,
    ) -> Self:
        """A running copy of this configured algorithm. `size` applies unless `population` is set."""
        running = copy.deepcopy(self)
        running.lower = lower
        running.upper = upper
        running.start_lower, running.start_upper = region or (lower, upper)
        running.size = population_size(self, len(lower), budget, size)
        running.budget = max(budget, 1)
        running.spent = 0
        running.x = np.empty((0, len(lower)))
        running.fitness = np.empty(0)
        restore(running, {"rng": rng, "_lanes": seed_lanes(rng), "_lattice": None, "_is_noisy": False, "_width": 1})
        running.start()
        return running

    def state(self) -> dict[str, Any]:
        """A copy of all that `resume` needs, as plain data."""
        state = state_of(self)
        if not declares_state(type(self)):  # a user's class, whose own attributes are stored under their own names
            settings = {field.name for field in fields(self)}
            declared = attributes(type(self)).values()
            state |= {name: value for name, value in vars(self).items() if name not in declared}
            state = {name: value for name, value in state.items() if name not in settings}
        return copy.deepcopy(state)

    def resume(self, state: dict[str, Any]) -> Self:
        """A running copy of this configured algorithm that goes on from `state`."""
        running = copy.deepcopy(self)
        restore(running, copy.deepcopy(state))
        return running


@shared
def has_collapsed(x: np.ndarray, fitness: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether the members differ only by rounding, in their fitness or in every variable."""
    best, worst = extremes(fitness)
    if best < math.inf and worst - best <= RESOLUTION * abs(best):
        return True
    return ranges_at_most(x, resolution_at(np.abs(x[0]), upper - lower))


def adapt_to_run(algorithm: Algorithm, lattice: Lattice | None, width: int, is_noisy: bool) -> None:
    """Tell an algorithm that has begun which variables are discrete, how wide batches should be, and of any noise."""
    vars(algorithm).update(_lattice=lattice, _width=width, _is_noisy=is_noisy)


@shared
def in_widths(size: float, width: int) -> int:
    """The nearest size of a batch that leaves no worker idle."""
    return max(round(size / width), 1) * width


def population_size(algorithm: Algorithm, dim: int, budget: int, suggestion: int | None = None) -> int:
    """The user's choice; or else the suggestion, or the algorithm's default, but no less than its minimum."""
    if algorithm.population:
        return algorithm.population
    return max(suggestion or algorithm.default_population(dim, budget), algorithm.minimum_population)

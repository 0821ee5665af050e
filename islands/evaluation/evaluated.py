"""What is remembered of evaluations."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from islands.support.declared import stores

_MOST_WITHHELD, _WITHHELD_A_CALL = 100_000, 100
MOST_MISSED = 0.01  # of the widest miss of an equality. An answer that is further off has not really met it.

Misses = dict[int, tuple[float, ...]]  # by constraint: the most by which any point has missed each of its equalities


@stores("row point fitness value violation constraints error count widths objectives", tag="evaluated")
@dataclass(slots=True)
class Evaluated:
    """A point with its raw values. With no arguments, it stands for there being none yet."""

    row: np.ndarray | None = None
    point: np.ndarray | None = None
    fitness: float = math.inf
    value: float = math.nan  # as the objective gave it
    violation: float = math.nan  # the most by which a constraint is broken
    constraints: np.ndarray | None = None  # as the constraints gave them, followed by those of the `Outcome`
    error: float = math.nan  # the standard error of the value, if that is a mean
    count: int = 1  # of the values in that mean
    widths: tuple[int, ...] = ()  # how many of the `constraints` come from each function or matrix
    objectives: np.ndarray | None = None  # as the function gave them, if there are several. `value` is then an aim's.

    @property
    def by_constraint(self) -> list[np.ndarray]:
        """The raw values of each constraint, and lastly those of the `Outcome`. It is empty if they are not known."""
        return [] if self.constraints is None else np.split(self.constraints, np.cumsum(self.widths, dtype=int))

    @property
    def is_estimate(self) -> bool:
        return self.count > 1

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """A feasible estimate beats any single value. Even a point without a value is better than none."""
        return not (self.count > 1 and self.violation == 0), self.fitness, self.row is None


@stores("nfev ncev nonfinite failed last_failure withheld two_values misses", tag="tally")
@dataclass
class Tally:
    """The counts of one island, or of a whole run."""

    nfev: int = 0
    ncev: int = 0  # points at which constraints were called, repairs included
    nonfinite: int = 0
    failed: int = 0
    last_failure: str = ""
    withheld: int = 0  # points that the objective did not get, because they were known or forbidden
    two_values: tuple[float, float] | None = None  # that one point gave, in a run that does not expect noise
    misses: Misses = field(default_factory=dict)  # replaced, never changed, since copies share it

    @property
    def is_starved(self) -> bool:
        """Whether so few points have reached the objective that the search must give up."""
        return self.withheld > _MOST_WITHHELD + _WITHHELD_A_CALL * self.nfev

    def copy(self) -> "Tally":
        return Tally(**vars(self))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.nfev + other.nfev,
            self.ncev + other.ncev,
            self.nonfinite + other.nonfinite,
            self.failed + other.failed,
            self.last_failure or other.last_failure,
            self.withheld + other.withheld,
            self.two_values or other.two_values,
            widest_misses(self.misses, other.misses) if other.misses else self.misses,
        )


def widest_misses(some: Misses, others: Misses) -> Misses:
    return some | {i: tuple(map(max, zip_longest(some.get(i, ()), each, fillvalue=0.0))) for i, each in others.items()}


def best_of(candidates: Iterable[Evaluated]) -> Evaluated:
    """The first of the best."""
    return min(candidates, key=lambda each: each.rank, default=Evaluated())

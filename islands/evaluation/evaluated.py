"""What is remembered of evaluations."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from islands.support.declared import stores

_MOST_WITHHELD, _WITHHELD_A_CALL = 100_000, 100


@stores("row point fitness value violation constraints error count", tag="evaluated")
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

    @property
    def is_estimate(self) -> bool:
        return self.count > 1

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """A feasible estimate beats any single value. Even a point without a value is better than none."""
        return not (self.count > 1 and self.violation == 0), self.fitness, self.row is None


@stores("nfev ncev nonfinite failed last_failure withheld two_values", tag="tally")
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
        )


def best_of(candidates: Iterable[Evaluated]) -> Evaluated:
    """The first of the best."""
    return min(candidates, key=lambda each: each.rank, default=Evaluated())

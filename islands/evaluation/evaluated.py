"""One evaluated point, and the counts of evaluations."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from islands.evaluation.calls import Details
from islands.evaluation.failure_kinds import FailureKinds, with_failures
from islands.support.declared import stores

_MOST_WITHHELD = 100_000  # points, before a search counts as starved
_WITHHELD_A_CALL = 100  # and so many more for each evaluation
MOST_MISSED = 0.01  # of the widest miss of an equality. An answer that is further off has not really met it.

Misses = dict[int, tuple[float, ...]]  # by constraint: the most by which any point has missed each of its equalities


@stores(
    "row point fitness value violation constraints error count objectives details deviations objective_errors",
    widths="constraint_sizes",
    tag="evaluated",
)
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
    constraint_sizes: tuple[int, ...] = ()  # how many of the `constraints` come from each function or matrix
    objectives: np.ndarray | None = None  # as the function gave them, if several. `value` is then their scalarization.
    details: Details | None = None
    deviations: np.ndarray | None = None  # of the constraints' noise, if they are means of values that differ
    objective_errors: np.ndarray | None = None  # the standard errors of the `objectives`, if those are means

    @property
    def by_constraint(self) -> list[np.ndarray]:
        """The raw values of each constraint, and lastly those of the `Outcome`. It is empty if they are not known."""
        if self.constraints is None:
            return []
        return np.split(self.constraints, np.cumsum(self.constraint_sizes, dtype=int))

    @property
    def is_estimate(self) -> bool:
        return self.count > 1

    @property
    def feasible_value(self) -> float:
        """The value, or NaN for an infeasible point."""
        return self.value if self.violation == 0 else math.nan

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """A sort key. A point without a value beats none at all.

        A feasible estimate beats any single value. So does any estimate of noisy constraints, which one lucky value
        does not show to hold.
        """
        has_evidence = self.count > 1 and (self.violation == 0 or self.deviations is not None)
        return not has_evidence, self.fitness, self.row is None


@stores(
    "nfev ncev nonfinite failed last_failure withheld two_values misses has_violation failure_kinds has_nothing_left",
    tag="tally",
)
@dataclass
class Counts:
    """The counters of one algorithm, one island or a whole run."""

    nfev: int = 0
    ncev: int = 0  # points at which constraints were called, repairs included
    nonfinite: int = 0
    failed: int = 0
    last_failure: str = ""
    withheld: int = 0  # points that the objective did not get, because they were known or forbidden
    two_values: tuple[float, float] | None = None  # that one point gave, in a run that does not expect noise
    misses: Misses = field(default_factory=dict)  # replaced, never changed, since copies share it
    has_violation: bool = False  # whether any point has broken a constraint
    failure_kinds: FailureKinds = field(default_factory=dict)  # replaced, never changed
    has_nothing_left: bool = False  # whether it is proven that no further point may be given to the objective

    @property
    def is_starved(self) -> bool:
        """Whether so few points have reached the objective that the search must give up."""
        return self.has_nothing_left or self.withheld > _MOST_WITHHELD + _WITHHELD_A_CALL * self.nfev

    def copy(self) -> "Counts":
        return Counts(**vars(self))


def total_of(parts: Iterable[Counts]) -> Counts:
    total = Counts()
    for each in parts:
        total.nfev += each.nfev
        total.ncev += each.ncev
        total.nonfinite += each.nonfinite
        total.failed += each.failed
        total.withheld += each.withheld
        total.last_failure = total.last_failure or each.last_failure
        total.two_values = total.two_values or each.two_values
        total.has_violation |= each.has_violation
        total.has_nothing_left |= each.has_nothing_left
        if each.failure_kinds:
            total.failure_kinds = with_failures(total.failure_kinds, each.failure_kinds.values())
        if each.misses:
            total.misses = widest_misses(total.misses, each.misses)
    return total


def widest_misses(some: Misses, others: Misses) -> Misses:
    return some | {i: tuple(map(max, zip_longest(some.get(i, ()), each, fillvalue=0.0))) for i, each in others.items()}


NO_POINT = Evaluated()


def best_of(candidates: Sequence[Evaluated]) -> Evaluated:
    """The first of the best."""
    best = candidates[0] if candidates else NO_POINT
    for each in candidates[1:]:
        if each.rank < best.rank:
            best = each
    return best

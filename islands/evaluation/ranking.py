"""The policies that turn raw values into fitness: one number a point, lower for better points and never NaN."""

import math
import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands.evaluation.rules import ConstraintHandling

# Three bands of floats that do not overlap. Values above the first band, and violations outside their range, tie.
_FEASIBLE_LIMIT = 1e149
_VIOLATION_RANGE = (1e-35, 1e35)
_INFEASIBLE_SCALE = 1e185
_VALUELESS_SCALE = 1e265


@dataclass(frozen=True)
class Ranking:
    """The ranking of a problem without constraints: by value, with points that have no finite one last."""

    sign: float  # -1 to maximise

    feasible_up_to: ClassVar[float] = sys.float_info.max  # the fitness of a feasible point with a value
    valueless_from: ClassVar[float] = math.inf  # the fitness of a point without a value, which never migrates

    def rank(self, values: np.ndarray, excess: np.ndarray | None) -> tuple[np.ndarray, int, int]:
        """Each point's fitness, the index of the best, and how many values are not finite.

        `excess` is (n, m): how far each point breaks each constraint.
        """
        fitness = self.sign * values
        is_finite = np.isfinite(values)
        nonfinite = len(values) - int(np.count_nonzero(is_finite))
        if nonfinite:
            fitness[~is_finite] = np.inf
        return fitness, int(fitness.argmin()) if len(fitness) else 0, nonfinite

    def for_algorithms(self, fitness: np.ndarray) -> np.ndarray:
        """What an algorithm is told, which may be coarser than what picks the run's best point."""
        return fitness

    def value_of(self, fitness: float) -> float:
        """The objective's value in the user's sign; NaN if the point is infeasible."""
        return self.sign * fitness if fitness <= self.feasible_up_to else math.nan


class FeasibleFirst(Ranking):
    """A ranking of feasible points by value, then infeasible ones by total violation, then those without a value.

    An algorithm that only compares fitness therefore needs to know nothing of constraints.
    """

    feasible_up_to = _FEASIBLE_LIMIT
    valueless_from = _VALUELESS_SCALE * _VIOLATION_RANGE[0] / 2

    def rank(self, values: np.ndarray, excess: np.ndarray | None) -> tuple[np.ndarray, int, int]:
        assert excess is not None
        signed, winner, nonfinite = super().rank(values, None)
        if not excess.shape[1]:
            return signed, winner, nonfinite
        has_value = signed < np.inf
        violation = excess[: len(values)].sum(axis=1)
        infeasible = np.clip(violation, *_VIOLATION_RANGE) * np.where(has_value, _INFEASIBLE_SCALE, _VALUELESS_SCALE)
        infeasible[~(violation < np.inf)] = np.inf
        fitness = np.where(violation == 0, np.where(has_value, np.minimum(signed, _FEASIBLE_LIMIT), np.inf), infeasible)
        return fitness, int(fitness.argmin()), nonfinite


class DeathPenalty(FeasibleFirst):
    """A ranking that shows algorithms all infeasible points as equally bad."""

    def for_algorithms(self, fitness: np.ndarray) -> np.ndarray:
        return np.where(fitness > _FEASIBLE_LIMIT, np.inf, fitness)


def ranking_for(maximize: bool, is_constrained: bool, handling: ConstraintHandling) -> Ranking:
    sign = -1.0 if maximize else 1.0
    if not is_constrained:
        return Ranking(sign)
    return DeathPenalty(sign) if handling is ConstraintHandling.DEATH else FeasibleFirst(sign)

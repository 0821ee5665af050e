"""The user's choices of how to treat constraints and failures."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from islands.model.constraints import Constraint
from islands.model.problem import Problem


class ConstraintHandling(StrEnum):
    """What becomes of a point that breaks a constraint."""

    REPAIR = "repair"  # it is moved onto the equalities, and then ranked as under FEASIBILITY
    FEASIBILITY = "feasibility"  # it ranks behind all feasible points, by its violation
    DEATH = "death"  # it is as bad as any other such point


class OnError(StrEnum):
    """What becomes of the run when a call fails."""

    STOP = "stop"
    PENALIZE = "penalize"  # the point ranks last


@dataclass(frozen=True)
class Rules:
    """The settings of a run that bear on evaluation."""

    constraint_handling: ConstraintHandling
    equality_tolerance: float
    on_error: OnError
    is_noisy: bool = False
    # The objective then gets no point that breaks a linear constraint, and no discrete one twice.
    is_portfolio: bool = False

    def repairs(self, problem: Problem) -> bool:
        """Whether points are moved onto constraints."""
        return self.constraint_handling is ConstraintHandling.REPAIR and len(problem.checked_space.continuous) > 0

    def guard_of(self, constraint: Constraint) -> np.ndarray:
        """Which of a constraint's values must hold before the objective is called."""
        return constraint.keep_feasible | (self.is_portfolio and constraint.fun is None)

    def caches(self, problem: Problem) -> bool:
        """Whether the run keeps a cache of its points. Under noise, a second evaluation is no waste."""
        is_noisy = self.is_noisy or problem.noise is not None
        return self.is_portfolio and problem.checked_space.lattice is not None and not is_noisy

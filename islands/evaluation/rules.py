"""The user's choices of how to treat constraints and failures."""

from dataclasses import dataclass
from enum import StrEnum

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
    # Whether the objective gets no point that breaks a linear constraint, and no discrete one twice.
    skips_wasted_calls: bool = False

    def caches(self, problem: Problem) -> bool:
        """Whether the run keeps a cache of its points. Under noise, a second evaluation is no waste."""
        is_noisy = self.is_noisy or problem.noise is not None
        return self.skips_wasted_calls and problem.checked_space.lattice is not None and not is_noisy

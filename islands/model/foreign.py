"""The problems of `ioh` and of pygmo as ours. They are known by their attributes, so neither package is imported."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.model.outcome import Outcome
from islands.model.problem import Problem

_LEAST_TOLERANCE = 1e-4  # of an equality. pygmo's default is 0, which no search can meet.


def adopted(given: Any, has_bounds: bool = False) -> Any:
    """Anything else stays as it is. So does a function that comes with bounds, even if it has its own."""
    if isinstance(given, Problem) or (has_bounds and callable(given)):
        return given
    if all(hasattr(given, name) for name in ("meta_data", "bounds", "optimum")) and callable(given):
        return _of_ioh(given)
    is_pygmos = all(callable(getattr(given, name, None)) for name in ("fitness", "get_bounds"))
    if not is_pygmos and type(given).__module__.partition(".")[0] == "pygmo":  # its own problems hide their methods
        return _of_pygmo(sys.modules["pygmo"].problem(given))
    return _of_pygmo(given) if is_pygmos and not callable(given) else given


def _of_ioh(given: Any) -> Problem:
    lower, upper, about = given.bounds.lb, given.bounds.ub, given.meta_data
    is_whole = np.asarray(lower).dtype.kind == "i"
    return Problem(
        _Ioh(given, is_whole),
        np.column_stack([lower, upper]),
        integrality=[True] * len(lower) if is_whole else None,
        maximize=about.optimization_type.name == "MAX",
        name=about.name,
        optimum=given.optimum.y if math.isfinite(given.optimum.y) else None,
    )


@dataclass(frozen=True)
class _Ioh:
    """Calls the user's own object, so that its counts and its loggers see every point."""

    problem: Any
    is_whole: bool

    def __call__(self, x: np.ndarray) -> float:
        return self.problem((x.astype(int) if self.is_whole else x).tolist())


def _of_pygmo(given: Any) -> Problem:
    def asked(method: str, default: Any) -> Any:
        return getattr(given, method)() if hasattr(given, method) else default

    bounds, count = np.column_stack(given.get_bounds()), asked("get_nobj", 1)
    equalities, integers = asked("get_nec", 0), asked("get_nix", 0)
    tolerances = np.array(getattr(given, "c_tol", np.zeros(equalities + asked("get_nic", 0))), float)
    tolerances[:equalities] = np.where(tolerances[:equalities] > 0, tolerances[:equalities], _LEAST_TOLERANCE)
    return Problem(
        _Pygmo(given, count, equalities, tolerances),
        bounds,
        integrality=np.arange(len(bounds)) >= len(bounds) - integers if integers else None,
        name=asked("get_name", type(given).__name__),
        objectives=count if count > 1 else None,
    )


@dataclass(frozen=True, eq=False)
class _Pygmo:
    """A fitness has the objectives, then the equalities, and then the inequalities."""

    problem: Any
    count: int
    equalities: int
    tolerances: np.ndarray

    def __call__(self, x: np.ndarray) -> Any:
        fitness = np.asarray(self.problem.fitness(np.asarray(x, float)), float)
        value, limits = fitness[: self.count] if self.count > 1 else fitness.item(0), fitness[self.count :]
        if not len(limits):
            return value
        margins = limits - self.tolerances  # an equality is two smooth inequalities
        return Outcome(value, np.append(margins, (-limits - self.tolerances)[: self.equalities]))

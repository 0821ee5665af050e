"""Adapters for the problems of `ioh` and of pygmo. These are known by their attributes, so neither is imported.

Each brings its bounds, direction and integers, and pygmo's its constraints and objectives too. An equality holds within
its `c_tol`, or within 1e-4 if that is 0. We call the user's own object, so the loggers of `ioh` see every point. Such
an object cannot be sent to Ray, where the suite `bbob` serves instead.
"""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.model.outcome import Outcome
from islands.model.problem import Problem

_LEAST_TOLERANCE = 1e-4  # of an equality. pygmo's default is 0, which no search can meet.


def adopted(given: Any, has_bounds: bool = False) -> Any:
    """A problem of `ioh` or of pygmo as a `Problem`.

    Anything else stays as it is. So does a function that comes with bounds, even if it has its own.
    """
    if isinstance(given, Problem) or (has_bounds and callable(given)):
        return given
    if all(hasattr(given, name) for name in ("meta_data", "bounds", "optimum")) and callable(given):
        return _from_ioh(given)
    is_pygmos = all(callable(getattr(given, name, None)) for name in ("fitness", "get_bounds"))
    if not is_pygmos and type(given).__module__.partition(".")[0] == "pygmo":  # its own problems hide their methods
        return _from_pygmo(sys.modules["pygmo"].problem(given))
    if is_pygmos and not callable(given):
        return _from_pygmo(given)
    return given


def _from_ioh(given: Any) -> Problem:
    lower = given.bounds.lb
    upper = given.bounds.ub
    about = given.meta_data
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
    """The objective of an `ioh` problem. It calls the user's own object, whose counts and loggers see every point."""

    problem: Any
    is_whole: bool

    def __call__(self, x: np.ndarray) -> float:
        return self.problem((x.astype(int) if self.is_whole else x).tolist())


def _from_pygmo(given: Any) -> Problem:
    def ask(method: str, default: Any) -> Any:
        return getattr(given, method)() if hasattr(given, method) else default

    bounds = np.column_stack(given.get_bounds())
    count = ask("get_nobj", 1)
    equalities = ask("get_nec", 0)
    integers = ask("get_nix", 0)
    tolerances = np.array(getattr(given, "c_tol", np.zeros(equalities + ask("get_nic", 0))), float)
    tolerances[:equalities] = np.where(tolerances[:equalities] > 0, tolerances[:equalities], _LEAST_TOLERANCE)
    return Problem(
        _Pygmo(given, count, equalities, tolerances),
        bounds,
        integrality=np.arange(len(bounds)) >= len(bounds) - integers if integers else None,
        name=ask("get_name", type(given).__name__),
        objectives=count if count > 1 else None,
    )


@dataclass(frozen=True, eq=False)
class _Pygmo:
    """The objective of a pygmo problem, whose fitness lists the objectives, the equalities and the inequalities."""

    problem: Any
    count: int
    equalities: int
    tolerances: np.ndarray

    def __call__(self, x: np.ndarray) -> Any:
        fitness = np.asarray(self.problem.fitness(np.asarray(x, float)), float)
        value = fitness[: self.count] if self.count > 1 else fitness.item(0)
        limits = fitness[self.count :]
        if not len(limits):
            return value
        margins = limits - self.tolerances  # an equality is two smooth inequalities
        return Outcome(value, np.append(margins, (-limits - self.tolerances)[: self.equalities]))

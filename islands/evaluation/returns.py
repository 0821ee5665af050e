"""Reads what a user's function returned as numbers, or says why it cannot be."""

import math
import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from islands.model.constraints import Constraint
from islands.model.objectives import Objectives
from islands.model.outcome import Outcome
from islands.model.problem import Problem
from islands.support.checks import MAX_OBJECTIVES
from islands.support.numbers import as_floats

_FOR_SEVERAL = " (for several objectives, use islands.pareto, or give the command or the Optimizer `objectives`)"


class UnusableValueError(ValueError):
    """Its text follows a verb, as in "the objective returned ..."."""


class MistakeError(UnusableValueError):
    """The function is written wrongly, so no other point would do better."""


class TransposedError(UnusableValueError):
    """A vectorised function gave a value for each column of its batch."""


def as_number(value: Any) -> float:
    if isinstance(value, float | np.floating):
        return float(value)
    array = _as_array(value, "one real number")
    if array.size != 1:
        hint = _FOR_SEVERAL * (array.ndim == 1 and array.size > 1)
        raise UnusableValueError(f"{reprlib.repr(value)} instead of one real number{hint}")
    return array.item()


def as_objective(value: Any) -> float | Outcome:
    """One number; or an `Outcome` of one number and a flat array that is not empty."""
    if not isinstance(value, Outcome):
        return value if isinstance(value, float) else as_number(value)
    number, constraints = math.nan if value.value is None else as_number(value.value), _reported(value)
    if constraints.ndim == 0 and np.isnan(constraints):  # a failed simulation need not know how many there are
        return math.nan
    return Outcome(number, constraints.ravel()) if constraints.size else number


def reader_for(problem: Problem) -> Callable[[Any], float | Outcome]:
    return partial(as_objectives, problem.checked_objectives) if problem.checked_objectives else as_objective


def as_objectives(objectives: Objectives, value: Any) -> float | Outcome:
    """Packed as an `Outcome`, to travel as one value does: their number, and then they and the constraints."""
    given = value.value if isinstance(value, Outcome) else value
    limits = _reported(value).ravel() if isinstance(value, Outcome) else None
    values = np.array(math.nan) if given is None and limits is not None else _by_objective(objectives, given)
    if values.size == 1 and not np.isfinite(values).all():
        if not (objectives.count and limits is not None and np.isfinite(limits).any()):
            return math.nan
        values = np.full(objectives.count, math.nan)
    _check_count(objectives, values.size, given)
    return Outcome(float(values.size), values.ravel() if limits is None else np.append(values, limits))


def as_objectives_batch(objectives: Objectives, value: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for a batch of n points."""
    given = value.value if isinstance(value, Outcome) else value
    if type(given) is np.ndarray and given.dtype == np.float64:
        values = given.copy()
    else:
        values = _by_objective(objectives, given)
        values = np.ascontiguousarray(values.T) if isinstance(given, Mapping) else values
    if values.shape != (n,) and (values.ndim != 2 or len(values) != n):
        raise TransposedError(f"shape {values.shape} instead of ({n}, m), with a row of objectives for each point")
    _check_count(objectives, values.size // n, given)
    (counts := np.empty(n)).fill(values.shape[1])
    if isinstance(value, Outcome) and (limits := _reported(value)).size:
        return counts, np.hstack([values, _in_rows("constraints of shape", limits, (n, 1))])
    return counts, values


def _by_objective(objectives: Objectives, given: Any) -> np.ndarray:
    if isinstance(given, Mapping):
        if set(given) != set(objectives.names):
            raise MistakeError(f"values named {list(given)}, so pass objectives={list(given)}. This was")
        given = [given[name] for name in objectives.names]
    return _as_array(given, "a real number for each objective")


def _check_count(objectives: Objectives, count: int, given: Any) -> None:
    if count == 1:
        raise MistakeError(f"{reprlib.repr(given)}, which is one objective (for that, use islands.minimize),")
    if count != (objectives.count or count) or not 1 < count <= MAX_OBJECTIVES:
        expected = objectives.count or f"2 to {MAX_OBJECTIVES}"
        raise MistakeError(f"{count} values for a point instead of {expected}")


def as_vector(constraint: Constraint, value: Any) -> np.ndarray:
    return _constraint_values(constraint, value, "real numbers").ravel()


def as_objective_batch(value: Any, batch: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray | None]:
    """The (n,) values, and the (n, m) constraints of an `Outcome`, for a batch of shape (n, D)."""
    is_outcome, n = isinstance(value, Outcome), batch[0]
    values = _as_array(value.value if is_outcome else value, f"{n} real numbers")
    if values.ndim == 2 and len(values) == n and values.shape[1] > 1:
        raise UnusableValueError(f"shape {values.shape} instead of ({n},){_FOR_SEVERAL}")
    if values.shape[:1] != (n,) or values.size != n:
        raise _misshapen("shape", values, f"({n},)", batch)
    if not is_outcome or not (constraints := _reported(value)).size:
        return values.reshape(n), None
    return values.reshape(n), _in_rows("constraints of shape", constraints, batch)


def as_constraint_batch(constraint: Constraint, value: Any, batch: tuple[int, ...]) -> np.ndarray:
    return _in_rows("shape", _constraint_values(constraint, value, f"{batch[0]} real numbers"), batch)


def _in_rows(what: str, values: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    n = batch[0]
    if values.shape == (0,):
        return np.empty((n, 0))
    if values.shape[:1] != (n,) or not (values.size == n or values.ndim == 2):
        raise _misshapen(what, values, f"({n},) or ({n}, m)", batch)
    return values.reshape(n, values.size // n)


def _misshapen(what: str, values: np.ndarray, expected: str, batch: tuple[int, ...]) -> UnusableValueError:
    kind = TransposedError if batch[1] > 1 and values.shape[-1:] == batch[1:] else UnusableValueError
    return kind(
        f"{what} {values.shape} instead of {expected} (a vectorised function takes one point a row, "
        "which is the transpose of SciPy's batch)"
    )


def _reported(outcome: Outcome) -> np.ndarray:
    given = () if outcome.constraints is None else outcome.constraints
    constraints = _as_array(given, "real numbers as constraints")
    if _has_truth_values(given):
        raise MistakeError(f"{reprlib.repr(given)} as constraints, which must be numbers that hold when <= 0")
    return constraints


def _constraint_values(constraint: Constraint, value: Any, expected: str) -> np.ndarray:
    if not isinstance(value, float) and not constraint.takes_truth_values and _has_truth_values(value):
        raise MistakeError(
            f"{reprlib.repr(value)}, but a truth value does not say how far off a point is, nor whether True is good. "
            "Return a number: x[0] >= 2 is 2 - x[0] as a function, and x[0] - 2 as SciPy's 'ineq'. This was"
        )
    return _as_array(value, expected)


def _has_truth_values(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(not isinstance(each, float) and _has_truth_values(each) for each in value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind == "b" and value.size > 0
    return isinstance(value, bool) or "bool" in str(getattr(value, "dtype", ""))


def _as_array(value: Any, expected: str) -> np.ndarray:
    if (array := as_floats(value)) is None:
        raise UnusableValueError(f"{reprlib.repr(value)} instead of {expected}")
    return array

"""Reads what a user's function returned as numbers, or says why it cannot be."""

import math
import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from islands.evaluation import residuals
from islands.evaluation.calls import Answer, Details, Reading
from islands.model.constraints import Constraint
from islands.model.objectives import Objectives
from islands.model.outcome import Outcome, real_residuals, sums_of_squares
from islands.model.problem import Problem
from islands.support.checks import MAX_OBJECTIVES, MAX_RESIDUALS
from islands.support.describing import readable
from islands.support.labels import LabelError, labelled
from islands.support.numbers import as_floats

_FOR_A_FIT = "for the residuals of a fit, return islands.Outcome(residuals=...)"
_FOR_SEVERAL = (
    f" ({_FOR_A_FIT}; for several objectives, use islands.pareto, or give the command or the Optimizer `objectives`)"
)


class UnusableValueError(ValueError):
    """A returned value that is not what was needed. Its text follows a verb, as in "the objective returned ..."."""


class MistakeError(UnusableValueError):
    """The function is written wrongly, so no other point would do better."""


class TransposedError(UnusableValueError):
    """A vectorised function gave a value for each column of its batch."""


def as_number(value: Any) -> float:
    if isinstance(value, float | np.floating):
        return float(value)
    array = _as_array(value, "one real number")
    if array.size != 1:
        hint = _FOR_SEVERAL if array.ndim == 1 and array.size > 1 else ""
        raise UnusableValueError(f"{reprlib.repr(value)} instead of one real number{hint}")
    return array.item()


def as_objective(maximize: bool, value: Any) -> float | Reading:
    """One evaluation of a single objective. The constraints of a `Reading` are a flat array that is not empty."""
    if not isinstance(value, Outcome):
        return value if isinstance(value, float) else as_number(value)
    number = math.nan if value.value is None else as_number(value.value)
    details = _details(value)
    if value.residuals is not None:
        sums, (details,) = _with_residuals(_residuals(value, maximize).reshape(1, -1), [details])
        number = sums.item()
    constraints = _reported(value)
    if constraints.ndim == 0 and np.isnan(constraints):  # a failed simulation need not know how many there are
        return _reading(math.nan, None, details)
    return _reading(number, constraints.ravel() if constraints.size else None, details)


def reader_for(problem: Problem) -> Callable[[Any], float | Reading]:
    if problem.checked_objectives:
        return partial(as_objectives, problem.checked_objectives)
    return partial(as_objective, problem.maximize)


def as_objectives(objectives: Objectives, value: Any) -> float | Reading:
    """One evaluation of several objectives. Its value is their number, and it reports them before its constraints."""
    given = value
    limits = None
    details = None
    if isinstance(value, Outcome):
        given = _several_values(value)
        limits = _reported(value).ravel()
        details = _details(value)
    values = np.array(math.nan) if given is None and limits is not None else _by_objective(objectives, given)
    if values.size == 1 and not np.isfinite(values).all():
        if not (objectives.count and limits is not None and np.isfinite(limits).any()):
            return _reading(math.nan, None, details)
        values = np.full(objectives.count, math.nan)
    _check_count(objectives, values.size, given)
    return Reading(float(values.size), values.ravel() if limits is None else np.append(values, limits), details)


def as_objectives_batch(objectives: Objectives, value: Any, n: int) -> Answer:
    """The evaluations of several objectives at n points, packed as `as_objectives` packs one."""
    given = _several_values(value) if isinstance(value, Outcome) else value
    if type(given) is np.ndarray and given.dtype == np.float64:
        values = given.copy()
    else:
        values = _by_objective(objectives, given)
    if values.shape != (n,) and (values.ndim != 2 or len(values) != n):
        raise TransposedError(f"shape {values.shape} instead of ({n}, m), with a row of objectives for each point")
    _check_count(objectives, values.size // n, given)
    counts = np.empty(n)
    counts.fill(values.shape[1])
    if not isinstance(value, Outcome):
        return Answer(counts, reported=values)
    if (limits := _reported(value, n)).size:
        values = np.hstack([values, _in_rows("constraints of shape", limits, (n, 1))])
    return Answer(counts, reported=values, details=_details_by_row(value, n))


def _several_values(outcome: Outcome) -> Any:
    if outcome.residuals is not None:
        raise MistakeError("residuals, which make one objective (return their sum of squares as one of the values),")
    return outcome.value


def _by_objective(objectives: Objectives, given: Any) -> np.ndarray:
    try:
        ordered = objectives.in_order(given)
    except LabelError:
        ordered = labelled(given)
    if isinstance(ordered, Mapping):
        raise MistakeError(f"values named {list(ordered)}, so pass objectives={list(ordered)}. This was")
    return np.ascontiguousarray(_as_array(ordered, "a real number for each objective"))


def _check_count(objectives: Objectives, count: int, given: Any) -> None:
    if count == 1:
        raise MistakeError(f"{reprlib.repr(given)}, which is one objective (for that, use islands.minimize),")
    if count != (objectives.count or count) or not 1 < count <= MAX_OBJECTIVES:
        expected = objectives.count or f"2 to {MAX_OBJECTIVES}"
        hint = f" ({_FOR_A_FIT} to islands.minimize)" if count > MAX_OBJECTIVES else ""
        raise MistakeError(f"{count} values for a point instead of {expected}{hint}")


def as_vector(constraint: Constraint, value: Any) -> np.ndarray:
    return _constraint_values(constraint, value, "real numbers").ravel()


def as_objective_batch(maximize: bool, value: Any, batch: tuple[int, ...]) -> Answer:
    """The evaluations of a single objective at a batch of shape (n, D)."""
    n = batch[0]
    if not isinstance(value, Outcome):
        return Answer(_one_for_each(value, batch))
    details = _details_by_row(value, n)
    if value.residuals is None:
        answer = Answer(_one_for_each(value.value, batch), details=details)
    else:
        given = _residuals(value, maximize, n)
        if given.shape[:1] != (n,):
            raise _misshapen("residuals of shape", given, f"({n}, m)", batch)
        sums, details = _with_residuals(given.reshape(n, -1), details or [None] * n)
        answer = Answer(sums, details=details)
    if (constraints := _reported(value, n)).size:
        answer.reported = _in_rows("constraints of shape", constraints, batch)
    return answer


def _one_for_each(given: Any, batch: tuple[int, ...]) -> np.ndarray:
    n = batch[0]
    values = _as_array(given, f"{n} real numbers")
    if values.ndim == 2 and len(values) == n and values.shape[1] > 1:
        raise UnusableValueError(f"shape {values.shape} instead of ({n},){_FOR_SEVERAL}")
    if values.shape[:1] != (n,) or values.size != n:
        raise _misshapen("shape", values, f"({n},)", batch)
    return values.reshape(n)


def _residuals(outcome: Outcome, maximize: bool, n: int = 1) -> np.ndarray:
    """The residuals of an `Outcome` of one point, or of a batch of n."""
    if outcome.value is not None:
        raise MistakeError("both a value and residuals (leave out the value, which is their sum of squares),")
    if maximize:
        raise MistakeError("residuals, whose sum of squares can only be minimised (leave out `maximize`),")
    given = real_residuals(outcome.residuals)
    if given is None or not given.size:
        raise UnusableValueError(f"{reprlib.repr(outcome.residuals)} instead of an array of residuals")
    if given.size > n * MAX_RESIDUALS:
        raise MistakeError(f"{given.size // n:,} residuals, which is past the limit of {MAX_RESIDUALS:,},")
    return given


def _with_residuals(given: np.ndarray, details: list[Details | None]) -> tuple[np.ndarray, list[Details | None]]:
    """The sum of squares of each row, and the details with that row. A failed call need not know how many there are."""
    sums = sums_of_squares(given, len(given))
    rows = zip(given, details, np.isfinite(sums), strict=True)
    return sums, [(own or {}) | residuals.as_details(row) if has_value else own for row, own, has_value in rows]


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


def _reading(value: float, reported: np.ndarray | None, details: Details | None) -> float | Reading:
    return value if reported is None and details is None else Reading(value, reported, details)


def _reported(outcome: Outcome, n: int | None = None) -> np.ndarray:
    """The constraints of an `Outcome` of one point, or of a batch of n."""
    given = () if outcome.constraints is None else outcome.constraints
    named = _named_constraints(outcome)
    if named is None:
        return _as_limits(given)
    columns = [_as_limits(math.nan if each is None else each) for each in named.values()]
    for name, column in zip(named, columns, strict=True):
        if column.size != (n or 1):
            raise MistakeError(f"{column.size} numbers instead of {n or 1} for the constraint {name!r}")
    return np.column_stack([column.ravel() for column in columns]) if columns else np.empty(0)


def _named_constraints(outcome: Outcome) -> Mapping[str, Any] | None:
    given = outcome.constraints
    is_plain_list = isinstance(given, list | tuple) and not hasattr(given, "_fields")  # whatever it is made of
    return None if is_plain_list else labelled(given)


def _as_limits(given: Any) -> np.ndarray:
    constraints = _as_array(given, "real numbers as constraints")
    if _has_truth_values(given):
        raise MistakeError(f"{reprlib.repr(given)} as constraints, which must be numbers that hold when <= 0")
    return constraints


def _details(outcome: Outcome) -> Details | None:
    """The names of an `Outcome`'s constraints and its `info`, as JSON."""
    details: Details = {}
    if named := _named_constraints(outcome):
        details["names"] = _names(named, "constraints")
    if info := _info_of(outcome):
        details["info"] = {name: readable(each) for name, each in info.items()}
    return details or None


def _info_of(outcome: Outcome) -> Mapping[str, Any]:
    if outcome.info is None:
        return {}
    info = labelled(outcome.info) or outcome.info
    return {name: info[name] for name in _names(info, "info")}


def _details_by_row(outcome: Outcome, n: int) -> list[Details | None] | None:
    """The same for a batch. An entry of `info` that is no list holds for all rows."""
    details = _details(outcome)
    if details is None or "info" not in details:
        return None if details is None else [details] * n
    columns = {}
    for name, given in _info_of(outcome).items():
        column = readable(given.tolist()) if hasattr(given, "iloc") else details["info"][name]
        columns[name] = column if isinstance(column, list) else [column] * n
        if len(columns[name]) != n:
            raise MistakeError(f"{len(column)} entries instead of {n} for the info {name!r}")
    return [details | {"info": {name: column[i] for name, column in columns.items()}} for i in range(n)]


def _names(given: Any, what: str) -> list[str]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise MistakeError(f"{reprlib.repr(given)} as {what}, which must be a dict with text as its keys,")
    return list(given)


def _constraint_values(constraint: Constraint, value: Any, expected: str) -> np.ndarray:
    if not isinstance(value, float) and not constraint.takes_truth_values and _has_truth_values(value):
        raise MistakeError(
            f"{reprlib.repr(value)}, but a truth value does not say how far off a point is, nor whether True is good. "
            "Return a number: x[0] >= 2 is 2 - x[0] as a function, and x[0] - 2 as SciPy's 'ineq'. This was"
        )
    try:
        return _as_array(constraint.in_order(value), expected)
    except LabelError as error:
        raise MistakeError(f"other labels than its limits have: {error}. This was") from None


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

"""Calls to the user's functions, with whatever goes wrong in them turned into data."""

import math
import numbers
import reprlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from islands._problem import Problem

OBJECTIVE = -1  # in the place of a constraint's index


@dataclass(frozen=True)
class Failure:
    """A call that gave no usable value. `rows` holds its one row, or the batch of a vectorised call."""

    function: str
    cause: str
    rows: np.ndarray
    traceback: str = ""
    exception: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Users' exceptions often do not survive pickling, so only the text leaves the process.
        return Failure, (self.function, self.cause, self.rows, self.traceback)


@dataclass
class Outcome:
    """`values` has NaN for failed rows. It ends early, with the failed row, if `fatal` is set."""

    values: np.ndarray
    failures: list[Failure] = field(default_factory=list)
    fatal: Failure | None = None


class Caller(Protocol):
    def call(self, index: int, rows: np.ndarray, excused: np.ndarray | bool) -> Outcome:
        """Evaluate the objective or a constraint. A failure is fatal unless its row is `excused`."""


class _UnusableValueError(Exception):
    pass


class DirectCaller:
    """Calls the functions in this process."""

    def __init__(self, problem: Problem, retries: int) -> None:
        self._problem = problem
        self._space = problem._space
        self._retries = retries

    def call(self, index: int, rows: np.ndarray, excused: np.ndarray | bool) -> Outcome:
        source: Any = self._problem if index == OBJECTIVE else self._problem._constraints[index]
        fun, args = source.fun, source.args
        if not self._problem.vectorized:
            convert = _as_number if index == OBJECTIVE else _as_vector
            return self._call_each(index, fun, args, convert, rows, excused)

        def on_batch(batch: np.ndarray) -> np.ndarray:
            return _as_batch(fun(self._space.batch_argument(batch.copy()), *args), len(batch), index == OBJECTIVE)

        try:
            return Outcome(on_batch(rows))
        except Exception as error:
            if not self._retries and not np.any(excused):
                failure = self._failure(index, error, rows)
                return Outcome(stack([None] * len(rows), index), fatal=failure)
        # One bad row must not cost the whole batch.
        return self._call_each(index, lambda row: on_batch(row[None])[0], (), lambda value: value, rows, excused)

    def _call_each(
        self,
        index: int,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        convert: Callable[[Any], Any],
        rows: np.ndarray,
        excused: np.ndarray | bool,
    ) -> Outcome:
        def arguments(part: np.ndarray) -> Any:
            # A copy, because the function may overwrite its argument.
            return part if self._problem.vectorized else self._space.arguments(part.copy())

        results: list[Any] = []
        failures: list[Failure] = []
        for argument in arguments(rows):
            try:
                results.append(convert(fun(argument, *args)))
                continue
            except Exception as error:
                row = rows[len(results) : len(results) + 1]
                failure = self._failure(index, error, row)
            for _ in range(self._retries):
                try:
                    results.append(convert(fun(next(iter(arguments(row))), *args)))
                    break
                except Exception as error:
                    failure = self._failure(index, error, row)
            else:
                results.append(None)
                if not np.broadcast_to(excused, len(rows))[len(results) - 1]:
                    return Outcome(stack(results, index), failures, failure)
                failures.append(replace(failure, exception=None))
        return Outcome(stack(results, index), failures)

    def _failure(self, index: int, error: Exception, rows: np.ndarray) -> Failure:
        if isinstance(error, _UnusableValueError):
            return Failure(function_name(index), str(error), rows)
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames))
        return Failure(function_name(index), f"raised {type(error).__name__}: {error}", rows, text, error)


def function_name(index: int) -> str:
    return "the objective" if index == OBJECTIVE else f"constraint {index}"


def stack(results: list[Any], index: int) -> np.ndarray:
    """Results by row as (n,) for the objective or (n, m) for a constraint, with NaN for None."""
    if index == OBJECTIVE:
        return np.array(results, dtype=float)
    widths = {len(result) for result in results if result is not None}
    if len(widths) > 1:
        raise ValueError(f"{function_name(index)} must always return equally many values, not {sorted(widths)}")
    missing = np.full(max(widths, default=1), np.nan)
    return np.array([missing if result is None else result for result in results])


def _as_number(value: Any) -> float:
    if isinstance(value, float):
        return value
    if isinstance(value, numbers.Real):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    array = _as_array(value, "one real number")
    if array.size != 1:
        raise _UnusableValueError(f"returned {reprlib.repr(value)} instead of one real number")
    return array.item()


def _as_vector(value: Any) -> np.ndarray:
    return _as_array(value, "real numbers").flatten()


def _as_batch(value: Any, n: int, is_objective: bool) -> np.ndarray:
    values = _as_array(value, f"{n} real numbers")
    if is_objective and values.shape == (n,):
        return values
    if values.shape[:1] == (n,) and (values.size == n or (values.ndim == 2 and not is_objective)):
        return values.reshape(n) if is_objective else values.reshape(n, -1)
    expected = f"({n},)" if is_objective else f"({n},) or ({n}, m)"
    raise _UnusableValueError(
        f"returned shape {values.shape} instead of {expected} (a vectorised function takes one point a row, "
        "which is the transpose of SciPy's batch)"
    )


def _as_array(value: Any, expected: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or all(isinstance(each, numbers.Number) for each in array.flat):
            return array.astype(float, casting="unsafe" if array.dtype.kind == "O" else "same_kind")
    except (TypeError, ValueError):
        pass
    raise _UnusableValueError(f"returned {reprlib.repr(value)} instead of {expected}")

"""Calls to the user's functions, with whatever goes wrong in them turned into data."""

import math
import numbers
import reprlib
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from islands._problem import Problem

OBJECTIVE = -1  # in the place of a constraint's index
_FLOAT = np.dtype(float)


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


@dataclass(slots=True)
class Outcome:
    """`values` has NaN for failed rows. It ends early, with the failed row, if `fatal` is set."""

    values: np.ndarray
    failures: Sequence[Failure] = ()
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
        try:
            return Outcome(self._call_batch(rows, index, fun, args))
        except Exception as error:
            if not self._retries and not np.any(excused):
                failure = self._failure(index, error, rows)
                return Outcome(stack([None] * len(rows), index), fatal=failure)
        # One bad row must not cost the whole batch.
        return self._call_each(index, self._call_batch, (index, fun, args), lambda values: values[0], rows, excused)

    def _call_batch(self, rows: np.ndarray, index: int, fun: Callable[..., Any], args: tuple[Any, ...]) -> np.ndarray:
        value = fun(self._space.batch_argument(rows.copy()), *args)
        if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == rows.shape[:1] and index == OBJECTIVE:
            return value
        return _as_batch(value, len(rows), index == OBJECTIVE)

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
            return part[:, None] if self._problem.vectorized else self._space.arguments(part.copy())

        results: list[Any] = []
        failures: list[Failure] = []
        for argument in arguments(rows):
            try:
                results.append(convert(fun(argument, *args) if args else fun(argument)))  # unpacking nothing is slow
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
    if isinstance(value, float):  # the usual case, and far quicker to tell than the abstract class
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

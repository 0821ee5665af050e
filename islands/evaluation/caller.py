"""The one place that calls the user's functions. Whatever goes wrong in them is turned into data."""

import copy
import math
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from islands.evaluation import returns
from islands.evaluation.calls import OBJECTIVE, Answer, Call, Failure, Note, Reading, answer_of, joined, stack
from islands.evaluation.compiled_objective import CompiledObjective, compiled_objective, may_be_compiled
from islands.model.problem import Problem
from islands.model.program import ProgramError
from islands.support.algebra import as_the_user
from islands.support.numbers import FLOAT

_QUICK_BATCH = 0.005  # seconds


class Caller:
    """Answers calls by running the user's functions in this process, which may be the user's own or a worker's."""

    def __init__(self, problem: Problem, retries: int) -> None:
        self._problem = problem
        self._space = problem.checked_space
        self._retries = retries
        self._read_objective = returns.reader_for(problem)
        self._objectives = problem.checked_objectives
        self._sources: dict[int, Any] = {OBJECTIVE: problem, **dict(enumerate(problem.checked_constraints))}
        self._is_bundled = problem.is_bundled
        self.note: Note | None = None  # gets the rows that are done when an interrupt comes,
        self.notes_each_row = False  # or each of them at once
        self.may_be_compiled = may_be_compiled(problem)
        self.seconds_a_batch = math.inf  # lately
        self._has_raised = False  # in the compiled loop

    def answer(self, call: Call) -> Answer:
        began = time.perf_counter()
        answer = self._answer(call) if self._is_bundled else as_the_user(self._answer, call)
        self.seconds_a_batch = time.perf_counter() - began
        return answer

    @property
    def compiled(self) -> CompiledObjective | None:
        """The objective for the compiled loop.

        A slow one gains nothing there, and would keep Ctrl-C waiting. One that raises would lose memory each time,
        since Numba does not free the arrays of the functions that an exception leaves.
        """
        return self._compiled if self.seconds_a_batch < _QUICK_BATCH and not self._has_raised else None

    @cached_property
    def _compiled(self) -> CompiledObjective | None:
        return compiled_objective(self._problem)

    def call_compiled(self, loop: Callable[..., None], *arguments: Any) -> None:
        """Run compiled code that calls the objective. A Ctrl-C that has waited for it is raised here."""
        loop(*arguments)

    def answer_after(self, call: Call, outcomes: list[Any]) -> Answer:
        """The answer to the objective's call, whose first calls have returned or raised these already."""
        problem = self._problem
        self._has_raised |= isinstance(outcomes[-1], Exception)

        def fun(*arguments: Any) -> Any:
            outcome = outcomes.pop(0) if outcomes else problem.fun(*arguments)
            if isinstance(outcome, Exception):
                raise outcome.with_traceback(None)
            return outcome

        twin = copy.copy(self)
        twin._sources = {OBJECTIVE: SimpleNamespace(fun=fun, args=problem.args)}  # noqa: SLF001
        return twin.answer(replace(call, deadline=math.inf))

    def for_fast_path(self) -> Callable[[Call], Answer]:
        """The same as `answer`, for calls that are not the first, have no deadline and are not noted."""
        method = self._at_once if self._problem.vectorized else self._answer
        return method if self._is_bundled else partial(as_the_user, method)

    def _answer(self, call: Call) -> Answer:
        problem = self._problem
        function = call.function
        if not problem.vectorized:
            source = self._sources[function]
            read = self._read_objective if function == OBJECTIVE else partial(returns.as_vector, source)
            return self._row_by_row(call, source.fun, source.args, read)
        if call.deadline < math.inf and not call.least_rows and time.time() > call.deadline:
            return answer_of([], function, ())
        # A square batch hides a function that goes by columns, or that gives a row for each objective.
        if call.is_first and len(call.rows) > 1 and (len(call.rows) == problem.dim or self._objectives):
            parts = [self._at_once(call.part(0, 1))]
            if not parts[0].fatal:
                parts.append(self._at_once(call.part(1, len(call.rows))))
            answer = joined(parts, function)
        else:
            answer = self._at_once(call)
        if self.notes_each_row and self.note:
            self.note(call, 0, answer)
        return answer

    def _at_once(self, call: Call) -> Answer:
        function = call.function
        try:
            return self._whole_batch(call.rows, function)
        except Exception as error:
            is_mistake = isinstance(error, returns.MistakeError) or (
                call.is_first and isinstance(error, returns.TransposedError)
            )
            if is_mistake or not (self._retries or np.any(call.excused)):
                return Answer(stack([None] * len(call.rows), function), fatal=_failure(function, error, call.rows))
        # One bad row must not cost the whole batch.
        return self._each_row(call, call.rows[:, None], [], [], self._whole_batch, (function,), _only_row)

    def _whole_batch(self, rows: np.ndarray, function: int) -> Answer:
        source = self._sources[function]
        argument = self._space.batch_argument(rows if self._is_bundled else rows.copy())
        value = source.fun(argument, *source.args) if source.args else source.fun(argument)
        if function != OBJECTIVE:
            return Answer(returns.as_constraint_batch(source, value, rows.shape))
        if self._objectives:
            return returns.as_objectives_batch(self._objectives, value, len(rows))
        if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (len(rows),):
            return Answer(value)
        return returns.as_objective_batch(self._problem.maximize, value, rows.shape)

    def _arguments(self, rows: np.ndarray) -> Any:
        # A copy, because the function may overwrite its argument.
        return rows[:, None] if self._problem.vectorized else self._space.arguments(rows.copy())

    def _row_by_row(
        self, call: Call, fun: Callable[..., Any], args: tuple[Any, ...], read: Callable[[Any], Any]
    ) -> Answer:
        results: list[Any] = []
        failures: list[Failure] = []
        arguments = self._arguments(call.rows)
        if self.notes_each_row or call.deadline < math.inf:
            arguments = self._watched(call, arguments, results, failures)
        try:
            return self._each_row(call, arguments, results, failures, fun, args, read)
        except BaseException as error:
            if self.note and not (self.notes_each_row or isinstance(error, Exception)):
                self.note(call, 0, answer_of(results, call.function, failures))
            raise

    def _watched(self, call: Call, arguments: Any, results: list[Any], failures: list[Failure]) -> Iterator[Any]:
        """The arguments until the deadline. Each is asked for once the one before has its result."""
        note = self.note if self.notes_each_row else None
        for i, argument in enumerate(arguments):
            if time.time() > call.deadline and i >= call.least_rows:
                return
            yield argument
            if note:
                note(call, i, answer_of(results[i:], call.function, failures[-1:] if results[i] is None else ()))

    def _each_row(
        self, call: Call, arguments: Any, results: list[Any], failures: list[Failure],
        fun: Callable[..., Any], args: tuple[Any, ...], read: Callable[[Any], Any],
    ) -> Answer:  # fmt: skip
        # The usual type, which needs no reading.
        ready = float if call.function == OBJECTIVE and not self._objectives else None
        for argument in arguments:
            try:
                value = fun(argument, *args) if args else fun(argument)  # unpacking nothing is slow
                results.append(value if type(value) is ready else read(value))
                continue
            except Exception as error:
                row = call.rows[len(results) : len(results) + 1]
                failure = _failure(call.function, error, row)
            for _ in range(self._retries):
                try:
                    results.append(read(fun(next(iter(self._arguments(row))), *args)))
                    break
                except Exception as error:
                    failure = _failure(call.function, error, row)
            else:
                results.append(None)
                if failure.is_mistake or not call.excuses(len(results) - 1):
                    return answer_of(results, call.function, failures, failure)
                failures.append(replace(failure, exception=None))
        return answer_of(results, call.function, failures)


def _only_row(answer: Answer) -> Any:
    if answer.is_bare:
        return answer.values[0]
    return Reading(answer.values[0], answer.reported_by_row()[0], answer.details_by_row()[0])


def _failure(function: int, error: Exception, rows: np.ndarray) -> Failure:
    if isinstance(error, returns.UnusableValueError):
        return Failure(function, f"returned {error}", rows, is_mistake=isinstance(error, returns.MistakeError))
    if isinstance(error, ProgramError):
        return Failure(function, str(error), rows, is_mistake=error.is_mistake)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    return Failure(function, f"raised {type(error).__name__}: {error}", rows, text, error)

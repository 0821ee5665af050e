"""Runs a solver from outside, which calls the objective itself, and keeps the same books as for a search of ours."""

import math
import os
import random
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

import numpy as np

from islands.algorithms.base import Algorithm
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.rules import ConstraintHandling, Rules
from islands.search.logbook import Logbook
from islands.search.settings import Run, Solver
from islands.search.snapshot import Snapshot, explain, tables_up_to
from islands.search.stops import Stop
from islands.support.describing import describe

GUEST_OPTIONS = ("target", "equality_tolerance", "on_error", "retries")
_MOST_SEED = 2**31 - 1  # that every library takes. Some read 0 as "draw one".


@dataclass(eq=False)
class Guest(Algorithm):
    """Stands in the place of a solver's algorithms, for `function(fun, bounds, budget, seed, **options)`."""

    label: str = ""
    function: Callable[..., Any] = print
    options: dict[str, Any] = field(default_factory=dict)

    batches_per_iteration = None

    def ask(self) -> NoReturn:
        raise TypeError(f"{self.label} calls the objective itself, so it cannot be an island")

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self.ask()


@dataclass(frozen=True)
class GuestSolver(Solver):
    """Its one algorithm is a `Guest`, to which most settings of a solver do not apply."""

    @classmethod
    def of(cls, solver: Solver) -> "GuestSolver":
        return cls(**{each.name: getattr(solver, each.name) for each in fields(solver)})

    @property
    def guest(self) -> Guest:
        (guest,) = self.algorithms
        assert isinstance(guest, Guest)
        return guest

    @property
    def rules(self) -> Rules:
        """Its points are neither repaired nor spared."""
        return Rules(ConstraintHandling.FEASIBILITY, self.equality_tolerance, self.on_error, False, False)

    def description(self) -> dict[str, Any]:
        kept = {name: value for name, value in super().description().items() if name in GUEST_OPTIONS}
        return {"algorithms": [describe(self.guest.options) | {"name": self.guest.label}], **kept}


class _Over(BaseException):
    """Ends the guest's search from inside the objective. An `except Exception` of its own does not catch it."""


def host(run: Run, time_limit: float) -> Snapshot:
    assert isinstance(run.solver, GuestSolver)
    guest, books, seed = run.solver.guest, _Books(run, time_limit), run.seed % _MOST_SEED + 1
    lock, process = threading.Lock(), os.getpid()

    def fun(x: Any, *_: Any) -> Any:  # a function, since libraries copy any other callable, and its counts with it
        if os.getpid() != process:
            raise RuntimeError("the objective cannot be counted in another process; let the solver use only this one")
        with lock:
            return books.values_of(x)

    try:
        with _global_seed(seed):
            guest.function(fun, np.column_stack([run.space.lower, run.space.upper]), run.budget, seed, **guest.options)
    except (_Over, Exception, SystemExit):
        if not books.stop:  # or it is ours, which a library may have wrapped
            books.stop, books.cause = Stop.ERROR, traceback.format_exc().rstrip()
    return books.snapshot(guest.label)


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """So that a script which draws from the global generators repeats too."""
    pythons, numpys = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


class _Books:
    """The counts, the curve and the best point of a guest's run."""

    def __init__(self, run: Run, time_limit: float) -> None:
        self._run, self._logbook = run, Logbook()
        self._evaluator = Evaluator(run.problem, run.solver.rules, 0, run.stream(0))
        self._caller = Caller(run.problem, run.solver.retries)
        self._started, self._origin, self._time_limit = time.time(), time.monotonic(), time_limit
        self._target = -math.inf if run.solver.target is None else self._evaluator.ranking.sign * run.solver.target
        self._outside = 0
        self.stop: Stop | None = None
        self.cause = ""

    def values_of(self, x: Any) -> Any:
        """Of a point or a batch. Lower is better, and a broken constraint is worse than any value."""
        given, space = np.array(x, dtype=float), self._run.space
        if given.ndim > 2 or (points := np.atleast_2d(given)).shape[1] != len(space.lower):
            raise ValueError(f"fun takes shape ({len(space.lower)},) or (n, {len(space.lower)}), not {given.shape}")
        values = [self._value_of(point) for point in points[:, None]]
        return np.array(values) if given.ndim == 2 else values[0]

    def snapshot(self, label: str) -> Snapshot:
        best, tally, stop, cause = self._evaluator.best, self._evaluator.tally, self.stop, self.cause
        if not stop:
            stop, cause = Stop.CONVERGED, "The solver ended before its budget was spent."
        if not tally.nfev and stop is not Stop.ERROR:
            stop, cause = Stop.ERROR, f"{label} returned without calling the objective."
        tables, seconds = tables_up_to(self._logbook, tally.nfev, best), time.monotonic() - self._origin
        return Snapshot(self._run, best, tally, tables, 0, self._started, seconds, stop, cause, outside=self._outside)

    def _value_of(self, point: np.ndarray) -> float:
        """One at a time, so that the curve and the stops are exact."""
        if self.stop:
            raise _Over
        evaluator, before = self._evaluator, self._evaluator.best
        call = evaluator.open(point, 1)
        self._outside += evaluator.batch is not None and evaluator.batch.points is not point
        while call.function != OBJECTIVE:
            call = evaluator.screen(self._answer(call))
        fitness, best = evaluator.conclude(self._answer(call))[1].item(0), evaluator.best
        if best is not before:
            value = math.nan if best.violation else best.value
            self._logbook.note_improvements([(evaluator.tally.nfev, best.fitness, value)])
        self.stop = self._reason_to_stop()
        return fitness

    def _answer(self, call: Call) -> Answer:
        answer = self._evaluator.completed(self._caller.answer(call) if len(call.rows) else Answer(np.empty(0)))
        if isinstance(answer, Answer):
            return answer
        assert answer[1].fatal is not None
        self._evaluator = self._evaluator.preview(*answer)
        self.stop, self.cause = Stop.ERROR, explain(answer[1].fatal, self._run.space)
        raise _Over

    def _reason_to_stop(self) -> Stop | None:
        best, tally = self._evaluator.best, self._evaluator.tally
        if best.fitness <= self._target:
            return Stop.TARGET
        if tally.nfev >= self._run.budget:
            return Stop.BUDGET
        if tally.is_starved:
            return Stop.STARVED
        return Stop.TIME if time.monotonic() - self._origin > self._time_limit else None

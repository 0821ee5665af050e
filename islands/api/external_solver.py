"""Runs a solver from outside, which calls the objective itself, and keeps the same books as for a search of ours.

The solver may call the objective from threads. It is not given `x0` or a fixed variable, and a point without a value
gets infinity. Its seed is the run's modulo 2³¹ - 1, plus one. If it returns early, its stop is `converged`. Of the
usual settings, it may have a budget, `time_limit`, `target`, `equality_tolerance`, `on_error` and `retries`.
"""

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
from islands.evaluation.recording import Origin, Recorder, table_limit
from islands.evaluation.rules import ConstraintHandling, Rules
from islands.search.logbook import Logbook
from islands.search.milestones import MilestoneLog, milestone_rows
from islands.search.schema import Schema
from islands.search.settings import Run, Solver
from islands.search.snapshot import Snapshot, explain, tables_up_to
from islands.search.stop_rules import target_fitness
from islands.search.stops import Stop
from islands.search.table import EvaluationTable, IslandRows
from islands.support.describing import describe

EXTERNAL_OPTIONS = ("target", "equality_tolerance", "on_error", "retries", "keep_evaluations")
_MOST_SEED = 2**31 - 1  # that every library takes. Some read 0 as "draw one".


@dataclass(eq=False)
class ExternalAlgorithm(Algorithm):
    """A stand-in for a solver's algorithms, which holds `function(fun, bounds, budget, seed, **options)`."""

    label: str = ""
    function: Callable[..., Any] = print
    options: dict[str, Any] = field(default_factory=dict)

    batches_per_iteration = None

    def ask(self) -> NoReturn:
        raise TypeError(f"{self.label} calls the objective itself, so it cannot be an island")

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self.ask()


@dataclass(frozen=True)
class ExternalSolver(Solver):
    """A solver whose one algorithm is an `ExternalAlgorithm`, to which most settings do not apply."""

    @classmethod
    def of(cls, solver: Solver) -> "ExternalSolver":
        return cls(**{each.name: getattr(solver, each.name) for each in fields(solver)})

    @property
    def external(self) -> ExternalAlgorithm:
        (external,) = self.algorithms
        assert isinstance(external, ExternalAlgorithm)
        return external

    @property
    def rules(self) -> Rules:
        """The rules of evaluation, under which its points are neither repaired nor skipped."""
        return Rules(ConstraintHandling.FEASIBILITY, self.equality_tolerance, self.on_error, False, False)

    def description(self) -> dict[str, Any]:
        kept = {name: value for name, value in super().description().items() if name in EXTERNAL_OPTIONS}
        return {"algorithms": [describe(self.external.options) | {"name": self.external.label}], **kept}


class _Over(BaseException):
    """The signal that ends the solver from inside the objective. Its own `except Exception` does not catch it."""


def run_to_the_end(run: Run, time_limit: float) -> Snapshot:
    assert isinstance(run.solver, ExternalSolver)
    external = run.solver.external
    objective = _CountedObjective(run, time_limit, external.label)
    seed = run.seed % _MOST_SEED + 1
    lock = threading.Lock()
    process = os.getpid()

    def fun(x: Any, *_: Any) -> Any:  # a function, since libraries copy any other callable, and its counts with it
        if os.getpid() != process:
            raise RuntimeError("the objective cannot be counted in another process; let the solver use only this one")
        with lock:
            return objective.values_of(x)

    try:
        with _global_seed(seed):
            external.function(
                fun, np.column_stack([run.space.lower, run.space.upper]), run.budget, seed, **external.options
            )
    except (_Over, Exception, SystemExit):
        if not objective.stop:  # or it is ours, which a library may have wrapped
            objective.stop = Stop.ERROR
            objective.cause = traceback.format_exc().rstrip()
    return objective.snapshot()


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seed the global generators, so that a script which draws from them repeats too."""
    pythons = random.getstate()
    numpys = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


class _CountedObjective:
    """The objective as an external solver gets it. It keeps the counts, the curve and the best point of the run."""

    def __init__(self, run: Run, time_limit: float, label: str) -> None:
        self._run = run
        self._label = label
        self._logbook = Logbook()
        self._evaluator = Evaluator(run.problem, run.solver.rules, 0, run.stream(0))
        self._caller = Caller(run.problem, run.solver.retries)
        self._recorder = Recorder(run.space.dim, [])
        if run.keeps_evaluations:
            self._recorder.room = table_limit(run.space.dim)
            self._recorder.begin(Origin(0, label, None), 0, run.budget)
            self._evaluator.recorder = self._recorder
        self._started = time.time()
        self._origin = time.monotonic()
        self._time_limit = time_limit
        self._target = target_fitness(run)
        self._outside = 0
        self._milestones = run.milestones and MilestoneLog.for_share(run.milestones, run.budget, run.budget)
        self.stop: Stop | None = None
        self.cause = ""

    def values_of(self, x: Any) -> Any:
        """The fitness of a point or a batch. Lower is better, and a broken constraint is worse than any value."""
        given = np.array(x, dtype=float)
        dim = len(self._run.space.lower)
        if given.ndim > 2 or (points := np.atleast_2d(given)).shape[1] != dim:
            raise ValueError(f"fun takes shape ({dim},) or (n, {dim}), not {given.shape}")
        values = [self._value_of(point) for point in points[:, None]]
        return np.array(values) if given.ndim == 2 else values[0]

    def snapshot(self) -> Snapshot:
        best = self._evaluator.best
        counts = self._evaluator.counts
        if not counts.nfev and self.stop is not Stop.ERROR:
            self.stop = Stop.ERROR
            self.cause = f"{self._label} returned without calling the objective."
        tables = tables_up_to(self._logbook, counts.nfev, best)
        if self._run.milestones and self._milestones:
            budget = self._run.budget
            tables["milestones"] = milestone_rows(self._run.milestones, [(self._milestones, budget)], budget)
        return Snapshot(
            run=self._run,
            best=best,
            counts=counts,
            tables=tables,
            epochs=0,
            started=self._started,
            seconds=time.monotonic() - self._origin,
            stop=self.stop or Stop.CONVERGED,
            cause=self.cause if self.stop else "The solver ended before its budget was spent.",
            evaluations=self._table() if self._run.keeps_evaluations else None,
            outside=self._outside,
        )

    def _table(self) -> EvaluationTable:
        self._recorder.flush()
        last = self._evaluator.recorder  # another one after a fatal failure, which has that row
        assert last is not None
        last.flush()
        partial = [] if last is self._recorder else last.blocks
        rows = IslandRows(self._recorder.blocks, self._evaluator.counts.nfev, partial, self._recorder.residuals)
        return EvaluationTable.of(self._run, Schema.of(self._run), [rows], [])

    def _value_of(self, point: np.ndarray) -> float:
        """Evaluate one point at a time, so that the curve and the stops are exact."""
        if self.stop:
            raise _Over
        evaluator = self._evaluator
        before = evaluator.best
        call = evaluator.open(point, 1)
        if evaluator.batch is not None and evaluator.batch.points is not point:
            self._outside += 1
        while call.function != OBJECTIVE:
            call = evaluator.take_constraint(self._answer(call))
        _, fitness = evaluator.conclude(self._answer(call))
        if (best := evaluator.best) is not before:
            self._logbook.note_improvements([(evaluator.counts.nfev, best.fitness, best.feasible_value)])
            self._recorder.note_best(best, evaluator.counts.nfev)
            if self._milestones:
                self._milestones.note(evaluator.counts.nfev, fitness, best.fitness)
        self.stop = self._reason_to_stop()
        return fitness.item(0)

    def _answer(self, call: Call) -> Answer:
        answer = self._evaluator.completed(self._caller.answer(call) if len(call.rows) else Answer(np.empty(0)))
        if isinstance(answer, Answer):
            return answer
        assert answer[1].fatal is not None
        self._evaluator = self._evaluator.preview(*answer)
        self.stop = Stop.ERROR
        self.cause = explain(answer[1].fatal, self._run.space)
        raise _Over

    def _reason_to_stop(self) -> Stop | None:
        counts = self._evaluator.counts
        if self._evaluator.best.fitness <= self._target:
            return Stop.TARGET
        if counts.nfev >= self._run.budget:
            return Stop.BUDGET
        if counts.is_starved:
            return Stop.STARVED
        return Stop.TIME if time.monotonic() - self._origin > self._time_limit else None

"""The compiled loop, which takes an algorithm and a compiled objective through many generations without Python.

It does what `Evaluator.run_fast_path` does, to the same bits. It calls the algorithm's methods and the objective by
their addresses, so it is the same code for all of them.

A subclass of an algorithm, a diagonal CMA-ES and SMO's `dive="paper"` stay in Python, as does an objective once it has
raised. In the loop, the objective's BLAS has one thread. If one of Numba's private names moves, the loop is left out.
"""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numba
import numpy as np

from islands.algorithms.compilable import Compilable
from islands.algorithms.normal import is_compilable_generator
from islands.evaluation.caller import Caller
from islands.evaluation.compiled_objective import CompiledObjective
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.fast_checks import UNUSUAL, all_inside, lowest_if_usual
from islands.search.attempt import Halt
from islands.search.population import Population
from islands.search.pruning import BATCHES_BEHIND, is_far_behind, lags
from islands.support.addresses import call_at
from islands.support.array_operations import argmin, copied, copy_into, with_columns
from islands.support.compilable import INDICES, MATRIX, VECTOR, compiles
from islands.support.kernel_cache import only_from_cache
from islands.support.python_calls import clock, link

Array = np.ndarray

# Where the loop has stopped.
_BETWEEN_BATCHES, _CONVERGED, _PRUNED, _ASKED, _EVALUATING, _ANSWERED = range(6)
_HALTS = {_CONVERGED: Halt.CONVERGED, _PRUNED: Halt.PRUNED}

# The algorithm's methods that the loop calls, with the types of their arguments and results.
_METHODS = {
    "_next_generation": ((), MATRIX.numba_type),
    "_take_generation": ((MATRIX.numba_type, VECTOR.numba_type), numba.none),
    "_asks_as_usual": ((), numba.boolean),
    "spread": ((), numba.float64),
    "converged": ((), numba.boolean),
}

_MOST_SECONDS = 0.02  # for which Ctrl-C and other threads have to wait
_MOST_IMPROVEMENTS = 1_024
_NO_VARIABLES = np.empty(0, np.intp)
_NO_VECTOR = np.empty(0)
_NO_MATRIX = np.empty((0, 0))


class Code(NamedTuple):
    """The machine code for one class of algorithm, and one tuple of types of the objective's further arguments."""

    run: Callable[..., None]
    methods: list[int]  # the addresses of `_METHODS`
    pack: Callable[[object], Any]


_CODES: dict[tuple[type, tuple[Any, ...]], Code] = {}
_MISSING: set[tuple[object, bool]] = set()  # keys that gave none, and whether compiling was allowed


def code_for(population: Population, objective: CompiledObjective, is_open: bool, may_compile: bool) -> Code | None:
    """The code that can take over the open or the next batch of a population, if there is any."""
    algorithm: Any = population.algorithm
    if not (population.asks_as_it_is and is_compilable_generator(algorithm.rng)):
        return None
    if not (algorithm._tells_as_usual() and (is_open or algorithm._asks_as_usual())):  # noqa: SLF001
        return None
    key = (algorithm.__class__, objective.argument_types)
    if (code := _CODES.get(key)) or (key, may_compile) in _MISSING:
        return code
    with nullcontext() if may_compile else only_from_cache():
        code = _code(*key)
    if code:
        _CODES[key] = code
    else:
        _MISSING.add((key, may_compile))
    return code


def _code(cls: type, argument_types: tuple[Any, ...]) -> Code | None:
    try:
        from islands.support.packing import Packed, method_address, method_entry, state_type

        link()
        methods = [method_address(cls, name, *signature) for name, signature in _METHODS.items()]
        Packed.prepare(cls)
        Packed.prepare(Loop)
        return Code(
            method_entry(Loop, "generations", (state_type(Compilable), numba.types.Tuple(argument_types))),
            methods,
            Packed,
        )
    except Exception:  # it is not in the cache, or Numba or NumPy has changed what this relies on
        return None


@compiles(
    objective=int, is_vectorized=bool, may_overwrite=bool,
    next_generation=int, take_generation=int, asks_as_usual=int, spread=int, converged=int,
    lower=VECTOR, upper=VECTOR, variables=INDICES, base=VECTOR, sign=float, stage=int, points=MATRIX, values=VECTOR,
    answered=int, nfev=int, until=int, limit=int, seconds=float, target=float, milestone=float, goal=float,
    may_halt=bool, to_beat=float, attempt_fitness=float, batches_behind=int, best=VECTOR, best_fitness=float,
    improvements=MATRIX, improved=int, room=int, table_rows=MATRIX, table_values=VECTOR, recorded=int, batches=int,
)  # fmt: skip
class Loop:
    """One run of the loop, from any batch that is open. Set the limits, call `run`, and read what it has done."""

    def __init__(self, code: Code, objective: CompiledObjective, evaluator: Evaluator, population: Population) -> None:
        assert evaluator.best.row is not None
        self._code = code
        self._arguments = objective.arguments
        self._algorithm = population.algorithm
        self.next_generation, self.take_generation, self.asks_as_usual, self.spread, self.converged = code.methods
        self.objective = objective.address
        self.is_vectorized = objective.is_vectorized
        self.may_overwrite = objective.may_overwrite
        self.lower = evaluator.box.lower
        self.upper = evaluator.box.upper
        subspace: tuple[Array, Array] = population.subspace or (_NO_VARIABLES, _NO_VECTOR)
        self.variables, self.base = subspace
        self.sign = evaluator.ranking.sign

        self.until = 0  # the evaluations after which it stops,
        self.limit = 0  # and those that no batch may pass
        self.seconds = _MOST_SECONDS
        self.target = -math.inf
        self.milestone = math.inf  # a new best after more evaluations is left to Python,
        self.goal = -math.inf  # and so is one that reaches this
        self.may_halt = False
        self.to_beat = math.inf

        self.stage = _ASKED if evaluator.batch else _BETWEEN_BATCHES
        self.points = evaluator.batch.points if evaluator.batch else _NO_MATRIX
        self.values = _NO_VECTOR
        self.answered = 0  # of the points, if the objective takes them one by one
        self.batches = 0
        self.nfev = evaluator.counts.nfev
        self.attempt_fitness = math.inf
        self.batches_behind = 0
        self.best = evaluator.best.row.copy()
        self.best_fitness = evaluator.best.fitness
        self.improvements = np.empty((_MOST_IMPROVEMENTS, 2))  # the evaluations and the fitness at each new best
        self.improved = 0
        recorder = evaluator.recorder
        self.room = recorder.room if recorder else 0
        self.table_rows = _NO_MATRIX
        self.table_values = _NO_VECTOR
        if recorder and self.room > 0:
            self.table_rows, self.table_values = recorder.free_rows(max(len(self.points), population.algorithm.size))
        self.recorded = 0

    def run(self, caller: Caller) -> list[Any]:
        """Go as far as possible. Returns what the objective's calls have returned or raised for the open batch."""
        code = self._code
        began = time.perf_counter()
        try:
            with code.pack(self) as loop, code.pack(self._algorithm) as algorithm:
                caller.call_compiled(code.run, loop, algorithm, self._arguments)
        except Exception as error:
            if self.stage != _EVALUATING:
                raise
            return [*self.values[: self.answered].tolist(), error]
        caller.seconds_a_batch = (time.perf_counter() - began) / max(self.batches, 1)
        if self.stage != _ANSWERED:
            return []
        return [self.values] if self.is_vectorized else self.values.tolist()

    @property
    def is_open(self) -> bool:
        """Whether `points` is a batch that has not been concluded."""
        return self.stage in (_ASKED, _EVALUATING, _ANSWERED)

    @property
    def halt(self) -> Halt | None:
        return _HALTS.get(self.stage)

    # The rest is compiled.

    def generations(self, algorithm: Any, arguments: tuple[Any, ...]) -> None:
        end = clock() + self.seconds
        while self.stage == _ASKED or self._opens_batch(algorithm):
            points = self.points
            self.stage = _EVALUATING
            self._evaluate(points, arguments)
            self.stage = _ANSWERED
            fitness = np.empty(len(points))
            lowest = lowest_if_usual(fitness, self.values, self.sign, points, self.best, self.sign * self.best_fitness)
            is_new_best = lowest < self.best_fitness
            if lowest == UNUSUAL or (is_new_best and (self.nfev + len(points) > self.milestone or lowest <= self.goal)):
                return
            self.stage = _BETWEEN_BATCHES
            self.batches += 1
            self.nfev += len(points)
            if self.recorded < self.room:
                copy_into(self.table_rows[self.recorded :], points)
                copy_into(self.table_values[self.recorded :], self.values)
                self.recorded += len(points)
            if is_new_best:
                copy_into(self.best, points[argmin(fitness)])
                self.best_fitness = lowest
                self.improvements[self.improved, 0] = self.nfev
                self.improvements[self.improved, 1] = lowest
                self.improved += 1
            if lowest < self.attempt_fitness:
                self.attempt_fitness = lowest

            algorithm.spent += len(points)
            call_at(self.take_generation, None, (algorithm, self._searched(points), fitness))
            if self.may_halt:
                self._halt_if_due(algorithm)
            if self.stage != _BETWEEN_BATCHES or lowest <= self.target or self.nfev >= self.until:
                return
            if self.improved == len(self.improvements) or clock() > end:
                return

    def _opens_batch(self, algorithm: Any) -> bool:
        """Ask for a batch, and say whether it can be evaluated and recorded as it is."""
        if not call_at(self.asks_as_usual, True, (algorithm,)):
            return False
        points = call_at(self.next_generation, self.points, (algorithm,))
        if len(self.variables):
            points = with_columns(points, self.variables, self.base)
        self.points = points
        self.stage = _ASKED
        has_room = self.recorded >= self.room or self.recorded + len(points) <= len(self.table_values)
        return has_room and self.nfev + len(points) <= self.limit and all_inside(points, self.lower, self.upper)

    def _evaluate(self, points: Array, arguments: tuple[Any, ...]) -> None:
        given = copied(points) if self.may_overwrite else points
        self.answered = 0
        if self.is_vectorized:
            self.values = call_at(self.objective, self.values, (given, *arguments))
            return
        values = np.empty(len(points))
        self.values = values
        for i in range(len(points)):
            values[i] = call_at(self.objective, 0.0, (given[i], *arguments))
            self.answered = i + 1

    def _halt_if_due(self, algorithm: Any) -> None:
        is_behind = lags(self.attempt_fitness, self.to_beat)
        if is_behind:
            is_behind = is_far_behind(self.attempt_fitness, self.to_beat, call_at(self.spread, 0.0, (algorithm,)))
        self.batches_behind = self.batches_behind + 1 if is_behind else 0
        if call_at(self.converged, True, (algorithm,)):
            self.stage = _CONVERGED
        elif self.batches_behind >= BATCHES_BEHIND:
            self.stage = _PRUNED

    def _searched(self, points: Array) -> Array:
        """The variables of the points that the algorithm searches."""
        variables = self.variables
        if not len(variables):
            return points
        x = np.empty((len(points), len(variables)))
        for i in range(len(points)):
            for j in range(len(variables)):
                x[i, j] = points[i, variables[j]]
        return x

"""One population: an algorithm, its evaluator, and the loop between them."""

import copy
import functools
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from islands._calls import Caller, DirectCaller
from islands._evaluator import Evaluator, FatalCallError
from islands._fitness import FEASIBLE_LIMIT
from islands._kernel import kernel
from islands.algorithms.base import Algorithm
from islands.archipelago import migration
from islands.archipelago.messages import Migrant, Order, Report, Start
from islands.archipelago.records import CURVE_SPACING
from islands.archipelago.settings import Run

_SEARCH, _NOISE, _ARRIVAL, _DEPARTURE = range(4)  # keys of an island's random streams
_SAMPLED_MEMBERS = 30
_SPREADS_BEHIND, _BATCHES_TO_GIVE_UP = 20, 5  # an attempt this far behind its rival, for this long, is outrun


class Island:
    def __init__(self, run: Run, index: int, state: dict[str, Any] | None = None, caller: Caller | None = None) -> None:
        solver = run.solver
        self._run, self._index = run, index
        self._sign = -1.0 if run.problem.maximize else 1.0
        self._is_constrained = bool(run.problem._constraints)
        self._valueless = migration.valueless_from(self._is_constrained)
        self._target = -math.inf if solver.target is None else self._sign * solver.target
        self._evaluator = Evaluator(
            run.problem,
            caller or DirectCaller(run.problem, solver.retries),
            run.stream(index, _NOISE),
            solver.constraint_handling,
            solver.equality_tolerance,
            solver.on_error == "penalize",
        )
        self._algorithm: Algorithm | None = None
        self._epoch, self._attempts = -1, 0
        self._attempt_fitness, self._halted, self._batches_behind = math.inf, "", 0
        self._subspace: tuple[np.ndarray, np.ndarray] | None = None
        self._accepted: list[bool] = []
        self._trace: list[tuple[int, float, float]] = []
        if state:
            self._restore(state)

    def advance(self, order: Order, seconds: float = math.inf) -> Report:
        """Work on the order until it is done, or until a batch ends after `seconds`."""
        if order.epoch != self._epoch:
            self._open_epoch(order)
        try:
            if order.probe is not None:
                return self._probe(order.probe)
            done = self._search(order, time.monotonic() + seconds)
        except FatalCallError as error:
            return replace(self._position(False), failure=error.failure)
        return self._survey() if done else self._position(False)

    def _open_epoch(self, order: Order) -> None:
        self._epoch, self._trace, self._accepted, self._halted = order.epoch, [], [], ""
        if order.start:
            self._begin(order.start)
        if order.horizon and self._algorithm:
            self._algorithm.budget = max(1, self._algorithm.spent + order.horizon - self._evaluator.tally.nfev)

    def _begin(self, start: Start) -> None:
        space, rng = self._run.problem._space, self._run.stream(self._index, _SEARCH, self._attempts)
        configured = self._run.solver.algorithms[self._index]
        variables = start.subspace[0] if start.subspace else np.arange(len(space.lower))
        lower, upper = space.lower[variables], space.upper[variables]
        self._algorithm = configured.begin(lower, upper, start.budget, rng, start.region, start.size)
        self._attempts, self._attempt_fitness, self._batches_behind = self._attempts + 1, math.inf, 0
        self._subspace = start.subspace

    def _embedded(self, x: np.ndarray) -> np.ndarray:
        """The algorithm's points with the variables that it does not search."""
        if self._subspace is None:
            return x
        variables, base = self._subspace
        points = np.empty((len(x), len(base)))
        _embed(points, x, variables, base)
        return points

    def _search(self, order: Order, deadline: float) -> bool:
        algorithm, evaluator, tally = self._algorithm, self._evaluator, self._evaluator.tally
        assert algorithm is not None
        dim, waiting = len(algorithm.lower), len(self._accepted) < len(order.migrants)
        while True:
            if waiting and len(algorithm.fitness):  # a new attempt has no members until its first batch
                self._receive(algorithm, order.migrants)
                waiting = False
            if tally.nfev >= order.until or self._halted or evaluator.best.fitness <= self._target:
                return True
            asked = np.ascontiguousarray(algorithm.ask(), dtype=float)
            if asked.ndim != 2 or asked.shape[1] != dim or not len(asked):
                raise ValueError(f"{algorithm.name}.ask must return shape (n, {dim}) with n > 0, not {asked.shape}")
            points, fitness = self._evaluate(self._embedded(asked), order.limit - tally.nfev)
            algorithm.spent += len(asked)
            algorithm.tell(points if self._subspace is None else points.take(self._subspace[0], axis=1), fitness)
            if order.rival is not None and len(algorithm.fitness):
                self._halted = self._reason_to_halt(algorithm, order.rival)
            if time.monotonic() > deadline and tally.nfev < order.until:
                return False

    def _reason_to_halt(self, algorithm: Algorithm, rival: float) -> str:
        lag = self._attempt_fitness - rival
        is_behind = lag > 1e-13 * abs(rival) and lag > _SPREADS_BEHIND * algorithm.spread()
        self._batches_behind = self._batches_behind + 1 if is_behind else 0
        return "converged" if algorithm.converged() else "outrun" if self._batches_behind >= _BATCHES_TO_GIVE_UP else ""

    def _evaluate(self, points: np.ndarray, allowance: int) -> tuple[np.ndarray, np.ndarray]:
        evaluator = self._evaluator
        before = evaluator.best
        evaluated = evaluator.evaluate(points, allowance)
        if evaluator.batch_fitness < self._attempt_fitness:
            self._attempt_fitness = evaluator.batch_fitness
        if (best := evaluator.best) is not before:
            if len(self._trace) > 1 and evaluator.tally.nfev < CURVE_SPACING * self._trace[-2][0]:
                self._trace.pop()
            self._trace.append((evaluator.tally.nfev, best.fitness, best.value if best.violation == 0 else math.nan))
        return evaluated

    def _probe(self, probe: np.ndarray) -> Report:
        points, fitness = self._evaluate(np.array(probe), len(probe))
        is_warm_start = self._epoch == 0 and self._run.x0 is not None
        usable = np.flatnonzero(fitness < self._valueless) if is_warm_start else ()
        seeds = tuple(Migrant(-1, points[i], fitness.item(i)) for i in usable)
        return self._position(True, probed=fitness, emigrants=seeds)

    def _receive(self, algorithm: Algorithm, migrants: tuple[Migrant, ...]) -> None:
        stream, replacement = self._stream(_ARRIVAL), self._run.solver.replacement
        entered: set[bytes] = set()
        for migrant in migrants:
            point = migrant.point.copy() if self._subspace is None else migrant.point[self._subspace[0]]
            # A point that differs in the variables held fixed would bring a fitness that is not its own here.
            fits = self._subspace is None or np.array_equal(self._embedded(point[None])[0], migrant.point)
            slot = None
            if fits and point.tobytes() not in entered:
                slot = migration.slot_for(point, migrant.fitness, algorithm.x, algorithm.fitness, replacement, stream)
            if slot is not None:
                entered.add(point.tobytes())
                algorithm.admit(slot, point, migrant.fitness)
            self._accepted.append(slot is not None)

    def _stream(self, purpose: int) -> migration.Stream:
        return functools.cache(lambda: self._run.stream(self._index, purpose, self._epoch))

    def _position(self, done: bool, **survey: Any) -> Report:
        evaluator, accepted, trace = self._evaluator, tuple(self._accepted), tuple(self._trace)
        return Report(
            done, copy.copy(evaluator.tally), evaluator.best, accepted, trace, None, self._attempt_fitness, **survey
        )

    def _survey(self) -> Report:
        algorithm, solver, space = self._algorithm, self._run.solver, self._run.problem._space
        assert algorithm is not None
        x, fitness = algorithm.x, algorithm.fitness
        if not len(fitness):
            return self._position(True)
        values = fitness[fitness <= FEASIBLE_LIMIT if self._is_constrained else fitness < math.inf]
        count = solver.migrants if len(solver.algorithms) > 1 else 0
        leaving = migration.emigrants(fitness, count, solver.selection, self._valueless, self._stream(_DEPARTURE))
        # The mean distance from the median (SMO Eqs. 19-20) is the upper half's sum less the lower half's.
        ordered, half = np.sort(x, axis=0), len(x) // 2
        distances = (ordered[len(x) - half :] - ordered[:half]).sum(axis=0) / len(x)
        emigrants = [Migrant(self._index, self._embedded(x[i : i + 1])[0].copy(), float(fitness[i])) for i in leaving]
        best = self._evaluator.best
        if (
            solver.allocation == "adaptive"
            and emigrants
            and best.point is not None
            and best.fitness < emigrants[0].fitness
        ):
            emigrants = [Migrant(self._index, best.point, best.fitness), *emigrants[:-1]]  # from an earlier attempt
        return self._position(
            True,
            halted=self._halted,
            reach=float((distances / (algorithm.upper - algorithm.lower)).max()),
            population=len(x),
            mean=self._sign * float((values / len(values)).sum()) if len(values) else math.nan,
            diversity=float(distances.sum()) / len(distances),
            emigrants=tuple(emigrants),
            sample=space.rows(self._embedded(x[:_SAMPLED_MEMBERS])) if space.dim == 2 else None,
        )

    _SAVED = ("epoch", "attempts", "attempt_fitness", "halted", "batches_behind", "subspace", "accepted", "trace")
    _SAVED_OF_EVALUATOR = ("best", "tally", "noise_rng")

    def state(self) -> dict[str, Any]:
        """Shares its parts with the island, so store it before the next order."""
        own = {name: getattr(self, f"_{name}") for name in self._SAVED}
        own |= {name: getattr(self._evaluator, name) for name in self._SAVED_OF_EVALUATOR}
        return own | {"algorithm": self._algorithm.state() if self._algorithm else None}

    def _restore(self, state: dict[str, Any]) -> None:
        for name in self._SAVED:
            setattr(self, f"_{name}", copy.deepcopy(state[name]))
        for name in self._SAVED_OF_EVALUATOR:
            setattr(self._evaluator, name, copy.deepcopy(state[name]))
        if state["algorithm"] is not None:
            self._algorithm = self._run.solver.algorithms[self._index].resume(state["algorithm"])


@kernel
def _embed(points: np.ndarray, x: np.ndarray, variables: np.ndarray, base: np.ndarray) -> None:
    for i in range(len(x)):
        for j in range(base.size):
            points[i, j] = base[j]
        for j in range(variables.size):
            points[i, variables[j]] = x[i, j]

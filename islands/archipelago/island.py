"""One population at work on an order: it hands out the calls of its batches, and takes their answers."""

import copy
import math
import time
from typing import Any

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.model_based import ModelBased
from islands.algorithms.surrogate.kriging import Kriging
from islands.archipelago import padding, stirring, survey
from islands.archipelago.logbook import CURVE_SPACING
from islands.archipelago.messages import FROM_NO_ISLAND, Halt, Launch, Migrant, Order, Report
from islands.archipelago.migration import Stream
from islands.archipelago.news import Finds, News, most_pooled
from islands.archipelago.referee import Referee
from islands.archipelago.settings import Run
from islands.archipelago.stopwatch import Stopwatch
from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.evaluated import Evaluated, Tally
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.record import Record, keys_of
from islands.support.declared import restore, state_of, stores
from islands.support.kernels import kernel
from islands.support.lattice import Lattice

IslandState = dict[str, Any]

_SEARCH, _NOISE, _ARRIVAL, _DEPARTURE = range(4)  # keys of an island's random streams
_SAMPLED_MEMBERS = 30  # enough for a plot of the search's history
_SPREADS_BEHIND, _BATCHES_TO_GIVE_UP = 20, 5  # an attempt this far behind its rival, for this long, is outrun
_MOST_IDLE_BATCHES = 3  # in a row, in which every point was known
_LEAST_LAG = 1e-13  # relative. A smaller one is rounding.


@stores(
    epoch="_epoch", attempts="_attempts", attempt_fitness="_attempt_fitness", halted="_halted",
    batches_behind="_batches_behind", subspace="_subspace", accepted="_accepted", trace="_trace",
    idle_batches="_idle_batches", lattice="_lattice", referee="_referee", own_rows="_own_rows", pooled="_pooled",
)  # fmt: skip
class Island:
    """An algorithm and its evaluator. After `take`, `ask` and `tell` in turn until there is no call, then `report`."""

    def __init__(self, run: Run, index: int, state: IslandState | None = None) -> None:
        self._run, self._index, asker = run, index, index if run.lane is None else run.lane
        self.evaluator = Evaluator(run.problem, run.solver.rules, asker, run.stream(index, _NOISE))
        self._target = -math.inf if run.solver.target is None else self.evaluator.ranking.sign * run.solver.target
        self._algorithm: Algorithm | None = None
        self._epoch, self._attempts = -1, 0
        self._attempt_fitness, self._batches_behind = math.inf, 0
        self._halted: Halt | None = None
        self._subspace: tuple[np.ndarray, np.ndarray] | None = None
        self._accepted: list[bool] = []
        self._trace: list[tuple[int, float, float]] = []
        self._idle_batches = 0
        self._lattice: Lattice | None = None  # of the attempt's variables, if the portfolio may change its points
        self._referee = Referee() if run.solver.noisy else None
        self._own_rows: int | None = None  # of the open batch, if the rest are padding
        self._pooled = Finds()  # this epoch's points, if other lanes are to have them
        if state:
            restore(self, copy.deepcopy(state["island"]))
            self.evaluator.restore(copy.deepcopy(state["evaluator"]))
            if state["algorithm"] is not None:
                self._algorithm = run.solver.algorithms[index].resume(state["algorithm"])

    def state(self) -> IslandState:
        """It shares its parts with the island, so store it before the island goes on."""
        algorithm = self._algorithm.state() if self._algorithm else None
        return {"island": state_of(self), "evaluator": self.evaluator.state(), "algorithm": algorithm}

    def take(self, order: Order, stopwatch: Stopwatch | None = None) -> None:
        """Work on the order until it is done or must pause, or until the time is up."""
        if order.epoch != self._epoch:
            self._open_epoch(order)
        if self.evaluator.memory:
            self.evaluator.memory.earlier = order.record or Record()
        self._order, self._stopwatch = order, stopwatch or Stopwatch()
        if self.evaluator.batch:
            self.evaluator.call.deadline = math.inf
        self._has_migrants_waiting = len(self._accepted) < len(order.migrants)
        self._report: Report | None = None

    def ask(self) -> Call | None:
        """The call that the island needs answered next; or None, once its report is due."""
        evaluator = self.evaluator
        while not self._report:
            call = evaluator.answered.rest_of(evaluator.call) if evaluator.batch else self._open_batch()
            if call is None:
                break
            if len(call.rows):
                if self._stopwatch.cutoff < math.inf:
                    self._stopwatch.stamp(call)
                return call
            self.tell(Answer(np.empty(0)))
        return None

    def note(self, start: int, answer: Answer) -> None:
        """Take the answer to some rows of the call that is out. `tell` follows, unless the run is cut off."""
        self.evaluator.answered.enter(self.evaluator.call, start, answer)

    def tell(self, told: Answer) -> None:
        algorithm, evaluator, order = self._algorithm, self.evaluator, self._order
        is_plain = not (told.fatal or evaluator.answered.rows) and len(told.values) == len(evaluator.call.rows)
        answer = told if is_plain and told.reported is None and not evaluator.outcome_width else self._whole(told)
        if answer is None:
            return
        if evaluator.call.function != OBJECTIVE:
            evaluator.screen(answer)
            if self._stopwatch.is_up_after_a_call():
                self._report = self._position(False)
            return
        best_before, memory = evaluator.best, evaluator.memory
        known, withheld = memory.count if memory else 0, evaluator.tally.withheld
        points, fitness = evaluator.conclude(answer)
        if evaluator.batch_fitness < self._attempt_fitness:
            self._attempt_fitness = evaluator.batch_fitness
        if evaluator.best is not best_before and not self._referee:
            self._trace_best()
        if order.probe is not None:
            self._report = self._probe_report(points, fitness)
            return
        assert algorithm is not None
        if self._referee and self._referee.repeats:
            self._end_check(self._referee, algorithm)
            return
        algorithm.spent += len(points) - (evaluator.tally.withheld - withheld)
        if order.news:
            self._pool(points, fitness)
        if isinstance(algorithm, ModelBased) and algorithm.reads_constraints:
            algorithm.observe(evaluator.readings(fitness)[: self._own_rows])
        if self._own_rows:
            points, fitness = points[: self._own_rows], fitness[: self._own_rows]
        algorithm.tell(points if self._subspace is None else points.take(self._subspace[0], axis=1), fitness)
        if memory:
            self._idle_batches = self._idle_batches + 1 if memory.count == known else 0
        if self._referee and len(algorithm.fitness):
            self._referee.follow(algorithm, len(points))
        if order.rival is not None and len(algorithm.fitness):
            self._halted = self._reason_to_halt(algorithm, order.rival)
        if time.monotonic() > self._stopwatch.end and evaluator.tally.nfev < order.until:
            self._report = self._position(False)

    def report(self) -> Report:
        assert self._report is not None
        return self._report

    def standing(self, part: tuple[list[int], Answer] | None = None) -> tuple[Tally, Evaluated]:
        """Its counts and its best point up to the moment, with any rows of its open call that have an answer."""
        evaluator = self.evaluator
        if part is None and evaluator.batch and evaluator.answered.rows:
            part = evaluator.answered.so_far(evaluator.call)
        return evaluator.preview(*part) if part else (evaluator.tally.copy(), evaluator.best)

    @property
    def committed(self) -> int:
        """The evaluations that it will have made once its open batch is done."""
        batch = self.evaluator.batch
        return self.evaluator.tally.nfev + (len(batch.points) if batch else 0)

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Its population, if it has one: the points and their fitness."""
        algorithm = self._algorithm
        return [(self._embedded(algorithm.x), algorithm.fitness)] if algorithm and len(algorithm.fitness) else []

    def _whole(self, told: Answer) -> Answer | None:
        """The answer to the whole call. Without one, the island keeps the rows that it has, and reports."""
        answer = self.evaluator.completed(told)
        if isinstance(answer, Answer):
            return answer
        self._report = self._position(False, answer)
        return None

    def _pool(self, points: np.ndarray, fitness: np.ndarray) -> None:
        finds = Finds.by(self._run.lane or 0, points, fitness)[fitness < self.evaluator.ranking.valueless_from]
        self._pooled = Finds.best([self._pooled, finds], most_pooled(self._run.layout))

    def _open_batch(self) -> Call | None:
        algorithm, evaluator, order = self._algorithm, self.evaluator, self._order
        if order.probe is not None:
            return evaluator.open(np.repeat(order.probe, order.repeats, axis=0), len(order.probe) * order.repeats)
        assert algorithm is not None
        if self._has_migrants_waiting and len(algorithm.fitness):  # a new attempt has no members until its first batch
            self._admit(algorithm, order.migrants)
        tally, nfev = evaluator.tally, evaluator.tally.nfev
        is_on_target = evaluator.best.fitness <= self._target and (evaluator.best.is_estimate or not self._referee)
        if nfev >= order.until or self._halted or is_on_target or (tally.withheld and tally.is_starved):
            if self._referee and (check := self._check(self._referee, algorithm)) is not None:
                return evaluator.open(check, len(check))
            self._report = self._survey(algorithm)
            return None
        if order.pause is not None and nfev >= order.pause:
            self._report = self._position(False, is_paused=True, is_settled=self._is_settled(algorithm))
            return None
        asked, dim = np.ascontiguousarray(algorithm.ask(), dtype=float), len(algorithm.lower)
        if asked.ndim != 2 or asked.shape[1] != dim or not len(asked):
            raise ValueError(f"{algorithm.name}.ask must return shape (n, {dim}) with n > 0, not {asked.shape}")
        self._own_rows = len(asked) if len(asked) < self._run.layout.least and not self._referee else None
        if self._own_rows:
            asked = padding.padded(asked, algorithm, self._run.layout.least)
        if self._lattice:
            asked = self._stirred(asked, algorithm, self._lattice)
        return evaluator.open(asked if self._subspace is None else self._embedded(asked), order.limit - nfev)

    def _stirred(self, asked: np.ndarray, algorithm: Algorithm, lattice: Lattice) -> np.ndarray:
        asked, memory = np.clip(asked, algorithm.lower, algorithm.upper), self.evaluator.memory
        if not (algorithm.is_local or isinstance(algorithm, ModelBased)) or (
            algorithm.is_local and lattice.unordered.any()
        ):
            asked = stirring.thawed(asked, algorithm.x, lattice, algorithm.rng)
        if memory is None or isinstance(algorithm, Sweep):
            return asked

        def repeats(x: np.ndarray) -> np.ndarray:
            return memory.repeats(keys_of(self._run.space.rows(self._embedded(x))))

        return stirring.novel(asked, lattice, repeats, memory.count, algorithm.rng)

    def _check(self, referee: Referee, algorithm: Algorithm) -> np.ndarray | None:
        evaluator, nfev = self.evaluator, self.evaluator.tally.nfev
        if referee.average is None or referee.checked_epoch == self._epoch:
            return None
        referee.checked_epoch, favourites = self._epoch, self._embedded(referee.favourites(algorithm))
        return referee.check(favourites, evaluator.best, nfev, self._order.limit - nfev, self._halted is not None)

    def _end_check(self, referee: Referee, algorithm: Algorithm) -> None:
        found = self.evaluator.estimates(referee.repeats)
        if isinstance(algorithm, Steady) and found[0].is_estimate:
            algorithm.hear(found[0].error * math.sqrt(found[0].count))
        self.evaluator.best = referee.judge(found, self.evaluator.best, self.evaluator.ranking)

    def _open_epoch(self, order: Order) -> None:
        self._epoch, self._trace, self._accepted, self._halted = order.epoch, [], [], None
        if order.outcome_width not in (None, self.evaluator.outcome_width):
            self.evaluator.expect(order.outcome_width)
        self.evaluator.box = order.box or self.evaluator.box
        if self.evaluator.memory:
            self.evaluator.memory.fresh = {}
        if order.launch:
            self._launch(order.launch)
        self._pooled = Finds()
        if order.news and isinstance(self._algorithm, Blend | Kriging) and len(self._algorithm.fitness):
            self._algorithm.absorb(order.news.pooled.points, order.news.pooled.fitness)
        if order.horizon and self._algorithm:
            self._algorithm.budget = max(1, self._algorithm.spent + order.horizon - self.evaluator.tally.nfev)

    def _launch(self, launch: Launch) -> None:
        space, rng = self._run.space, self._run.stream(self._index, _SEARCH, self._attempts)
        configured = self._run.solver.algorithms[self._index]
        variables = launch.subspace[0] if launch.subspace else np.arange(len(space.lower))
        lower, upper = self.evaluator.box.lower[variables], self.evaluator.box.upper[variables]
        self._algorithm = configured.begin(lower, upper, launch.budget, rng, launch.region, launch.size)
        self._attempts, self._attempt_fitness, self._batches_behind = self._attempts + 1, math.inf, 0
        self._subspace, self._idle_batches = launch.subspace, 0
        if space.lattice and self._run.solver.is_portfolio:
            self._lattice = space.lattice.within(variables, lower, upper)
            restore(self._algorithm, {"_lattice": self._lattice})
        if (width := self._run.layout.width) > 1:
            restore(self._algorithm, {"_width": width} | ({"crowd": launch.crowd} if launch.crowd else {}))
        if self._referee:
            self._referee.start_attempt()
            restore(self._algorithm, {"_is_noisy": True})

    def _embedded(self, x: np.ndarray) -> np.ndarray:
        """The algorithm's points with the variables that it does not search."""
        if self._subspace is None:
            return x
        variables, base = self._subspace
        points = np.empty((len(x), len(base)))
        _embed(points, x, variables, base)
        return points

    def _reason_to_halt(self, algorithm: Algorithm, rival: float) -> Halt | None:
        if self.evaluator.outcome_width and not (self._order.outcome_width or self._run.problem.checked_constraints):
            return Halt.CONSTRAINED
        memory = self.evaluator.memory
        if memory and (self._idle_batches >= _MOST_IDLE_BATCHES or memory.count >= self._run.space.size):
            return Halt.SPENT
        lag = self._attempt_fitness - rival
        is_behind = lag > _LEAST_LAG * abs(rival) and lag > _SPREADS_BEHIND * algorithm.spread()
        self._batches_behind = self._batches_behind + 1 if is_behind else 0
        if algorithm.converged():
            return Halt.CONVERGED
        return Halt.OUTRUN if self._batches_behind >= _BATCHES_TO_GIVE_UP else None

    def _trace_best(self) -> None:
        best, nfev = self.evaluator.best, self.evaluator.tally.nfev
        if len(self._trace) > 1 and nfev < CURVE_SPACING * self._trace[-2][0]:
            self._trace.pop()
        self._trace.append((nfev, best.fitness, best.value if best.violation == 0 else math.nan))

    def _admit(self, algorithm: Algorithm, migrants: tuple[Migrant, ...]) -> None:
        stream, replacement = self._stream(_ARRIVAL), self._run.solver.replacement
        entered: set[bytes] = set()
        for migrant in migrants:
            point = migrant.point.copy() if self._subspace is None else migrant.point[self._subspace[0]]
            # A point that differs in the variables held fixed would bring a fitness that is not its own here.
            fits = self._subspace is None or np.array_equal(self._embedded(point[None])[0], migrant.point)
            slot = None
            if fits and point.tobytes() not in entered:
                slot = replacement.slot_for(point, migrant.fitness, algorithm.x, algorithm.fitness, stream)
            if slot is not None:
                entered.add(point.tobytes())
                algorithm.admit(slot, point, migrant.fitness)
            self._accepted.append(slot is not None)
        self._has_migrants_waiting = False

    def _stream(self, purpose: int) -> Stream:
        made: list[np.random.Generator] = []  # functools.cache takes longer to set up than a migration does

        def stream() -> np.random.Generator:
            if not made:
                made.append(self._run.stream(self._index, purpose, self._epoch))
            return made[0]

        return stream

    def _is_settled(self, algorithm: Algorithm) -> bool:
        return self._subspace is None and survey.is_settled(algorithm, self.evaluator.ranking, self._run.solver)

    def _position(self, done: bool, part: tuple[list[int], Answer] | None = None, **survey: Any) -> Report:
        evaluator, accepted, trace = self.evaluator, tuple(self._accepted), tuple(self._trace)
        (tally, best), failure, width = self.standing(part), part[1].fatal if part else None, evaluator.outcome_width
        if done and evaluator.memory:
            survey["learnt"] = Record.of(evaluator.memory.fresh)
        return Report(done, tally, best, accepted, trace, failure, self._attempt_fitness, width, **survey)

    def _probe_report(self, points: np.ndarray, fitness: np.ndarray) -> Report:
        if self._order.repeats > 1:
            return self._position(True, estimates=tuple(self.evaluator.estimates(self._order.repeats)))
        is_warm_start = self._epoch == 0 and self._run.x0 is not None
        usable = np.flatnonzero(fitness < self.evaluator.ranking.valueless_from) if is_warm_start else ()
        seeds = tuple(Migrant(FROM_NO_ISLAND, points[i], fitness.item(i)) for i in usable)
        return self._position(True, probed=fitness, emigrants=seeds)

    def _survey(self, algorithm: Algorithm) -> Report:
        x, fitness, referee, space = algorithm.x, algorithm.fitness, self._referee, self._run.space
        if not len(fitness):
            return self._position(True)
        return self._position(
            True,
            halted=self._halted,
            is_settled=self._is_settled(algorithm),
            news=self._order.news and News(pooled=self._pooled),
            **survey.figures(algorithm, self.evaluator.ranking),
            favourites=referee
            and referee.finalists(self._embedded(referee.favourites(algorithm)), self.evaluator.best),
            emigrants=self._emigrants(x, fitness),
            sample=space.rows(self._embedded(x[:_SAMPLED_MEMBERS])) if space.dim == 2 else None,
            best_member=self._embedded(x[fitness.argmin()][None])[0].copy(),
        )

    def _emigrants(self, x: np.ndarray, fitness: np.ndarray) -> tuple[Migrant, ...]:
        solver, best, limit = self._run.solver, self.evaluator.best, self.evaluator.ranking.valueless_from
        count = solver.migrants if len(solver.algorithms) > 1 else 0
        chosen = solver.selection.emigrants(fitness, count, limit, self._stream(_DEPARTURE))
        leaving = [Migrant(self._index, self._embedded(x[i : i + 1])[0].copy(), float(fitness[i])) for i in chosen]
        if (
            solver.allocation.restarts_islands
            and leaving
            and best.point is not None
            and best.fitness < leaving[0].fitness
        ):
            return Migrant(self._index, best.point, best.fitness), *leaving[:-1]
        return tuple(leaving)


@kernel
def _embed(points: np.ndarray, x: np.ndarray, variables: np.ndarray, base: np.ndarray) -> None:
    for i in range(len(x)):
        for j in range(base.size):
            points[i, j] = base[j]
        for j in range(variables.size):
            points[i, variables[j]] = x[i, j]

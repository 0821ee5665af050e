"""One population at work on an order: it hands out the calls of its batches, and takes their answers."""

import copy
import math
import time
from typing import Any

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.fronts.base import FrontSearch
from islands.algorithms.surrogate.kriging import Kriging
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.evaluated import Evaluated, Tally
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.front_evaluator import FrontEvaluator, evaluator_for
from islands.evaluation.record import Record
from islands.search import survey
from islands.search.logbook import CURVE_SPACING
from islands.search.messages import FROM_NO_ISLAND, Halt, Launch, Migrant, Order, Report
from islands.search.migration import Stream
from islands.search.news import NO_FINDS, Finds, News, most_pooled
from islands.search.population import Population
from islands.search.referee import Referee
from islands.search.routine import run_routine
from islands.search.settings import Run
from islands.search.stopwatch import Stopwatch
from islands.support.declared import attributes, restore, state_of, stores

IslandState = dict[str, Any]

_SEARCH, _NOISE, _ARRIVAL, _DEPARTURE = range(4)  # keys of an island's random streams
_SAMPLED_MEMBERS = 30  # enough for a plot of the search's history
_SPREADS_BEHIND, _BATCHES_TO_GIVE_UP = 20, 5  # an attempt this far behind its rival, for this long, is outrun
_MOST_IDLE_BATCHES = 3  # in a row, in which every point was known
_LEAST_LAG = 1e-13  # relative. A smaller one is rounding.


@stores(
    epoch="_epoch", attempts="_attempts", attempt_fitness="_attempt_fitness", halted="_halted",
    batches_behind="_batches_behind", accepted="_accepted", trace="_trace", idle_batches="_idle_batches",
    referee="_referee", pooled="_pooled",
)  # fmt: skip
class Island:
    """An algorithm and its evaluator. After `take`, `ask` and `tell` in turn until there is no call, then `report`."""

    def __init__(self, run: Run, index: int, state: IslandState | None = None) -> None:
        self._run, self._index, asker = run, index, index if run.lane is None else run.lane
        self.evaluator = evaluator_for(run.problem, run.solver.rules, asker, run.stream(index, _NOISE))
        self._target = -math.inf if run.solver.target is None else self.evaluator.ranking.sign * run.solver.target
        self._population: Population | None = None
        self._epoch, self._attempts = -1, 0
        self._attempt_fitness, self._batches_behind = math.inf, 0
        self._halted: Halt | None = None
        self._accepted: list[bool] = []
        self._trace: list[tuple[int, float, float]] = []
        self._idle_batches = 0
        self._referee = Referee() if run.solver.noisy else None
        self._pooled = NO_FINDS  # this epoch's points, if other lanes are to have them
        if state:
            own = copy.deepcopy(state["island"])
            of_the_population = {name: own.pop(name) for name in attributes(Population) if name in own}
            restore(self, own)
            self.evaluator.restore(copy.deepcopy(state["evaluator"]))
            if state["algorithm"] is not None:
                self._population = Population(run, run.solver.algorithms[index].resume(state["algorithm"]))
                restore(self._population, of_the_population)

    def state(self) -> IslandState:
        """It shares its parts with the island, so store it before the island goes on."""
        population = self._population
        own, algorithm = (state_of(population), population.algorithm.state()) if population else ({}, None)
        return {"island": state_of(self) | own, "evaluator": self.evaluator.state(), "algorithm": algorithm}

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
        self._is_watched = bool(order.news or order.probe is not None or self._stopwatch.cutoff < math.inf)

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

    def work_on(self, call: Call, caller: Caller) -> None:
        """Have the call answered in this process, and then any further ones that are a matter of routine."""
        evaluator, population, order = self.evaluator, self._population, self._order
        is_watched = self._is_watched or self._has_migrants_waiting or caller.notes_each_row
        if is_watched or not (evaluator.is_routine and population and population.is_routine):
            self.tell(caller.answer(call))
        elif odd := run_routine(evaluator, population, order, caller.for_routine(), self._trace_best, self._goes_on):
            self.tell(odd)

    def note(self, start: int, answer: Answer) -> None:
        """Take the answer to some rows of the call that is out. `tell` follows, unless the run is cut off."""
        self.evaluator.answered.enter(self.evaluator.call, start, answer)

    def tell(self, told: Answer) -> None:
        population, evaluator, order = self._population, self.evaluator, self._order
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
        self._attempt_fitness = min(self._attempt_fitness, evaluator.batch_fitness)
        if evaluator.best is not best_before and not self._referee:
            self._trace_best()
        if order.probe is not None:
            self._report = self._probe_report(points, fitness)
            return
        assert population is not None
        algorithm = population.algorithm
        if self._referee and self._referee.repeats:
            self._end_check(self._referee, algorithm)
            return
        algorithm.spent += len(points) - (evaluator.tally.withheld - withheld)
        if order.news:
            self._pool(points, fitness)
        population.tell(evaluator, points, fitness)
        if memory:
            self._idle_batches = self._idle_batches + 1 if memory.count == known else 0
        if self._referee and len(algorithm.fitness):
            self._referee.follow(algorithm, len(points))
        self._goes_on(evaluator.batch_fitness)

    def _goes_on(self, batch_fitness: float) -> bool:
        """After the algorithm has had its batch back: whether the attempt, the shift and the run all go on."""
        if batch_fitness < self._attempt_fitness:
            self._attempt_fitness = batch_fitness
        if (rival := self._order.rival) is not None:
            self._halted = self._reason_to_halt(rival)
        if time.monotonic() > self._stopwatch.end and self.evaluator.tally.nfev < self._order.until:
            self._report = self._position(False)
            return False
        return not self._halted and batch_fitness > self._target

    def report(self) -> Report:
        assert self._report is not None
        return self._report

    def standing(self, part: tuple[list[int], Answer] | None = None) -> tuple[Tally, Evaluated]:
        """Its counts and its best point up to the moment, with any rows of its open call that have an answer."""
        view = self.view(part)
        return view.tally.copy(), view.best

    def view(self, part: tuple[list[int], Answer] | None = None) -> Evaluator:
        """Its evaluator, or a copy that has counted those rows."""
        evaluator = self.evaluator
        if part is None and evaluator.batch and evaluator.answered.rows:
            part = evaluator.answered.so_far(evaluator.call)
        return evaluator.preview(*part) if part else evaluator

    @property
    def committed(self) -> int:
        """The evaluations that it will have made once its open batch is done."""
        batch = self.evaluator.batch
        return self.evaluator.tally.nfev + (len(batch.points) if batch else 0)

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Its population, if it has one: the points and their fitness."""
        if not (population := self._population) or not len(population.algorithm.fitness):
            return []
        return [(population.embedded(population.algorithm.x), population.algorithm.fitness)]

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
        population, evaluator, order = self._population, self.evaluator, self._order
        if order.probe is not None:
            return evaluator.open(np.repeat(order.probe, order.repeats, axis=0), len(order.probe) * order.repeats)
        assert population is not None
        if self._has_migrants_waiting and len(population.algorithm.fitness):  # a new attempt first has no members
            self._accepted, self._has_migrants_waiting = population.admit(order.migrants, self._stream(_ARRIVAL)), False
        tally, nfev = evaluator.tally, evaluator.tally.nfev
        is_on_target = evaluator.best.fitness <= self._target and (evaluator.best.is_estimate or not self._referee)
        if nfev >= order.until or self._halted or is_on_target or (tally.withheld and tally.is_starved):
            if self._referee and (check := self._check(self._referee, population)) is not None:
                return evaluator.open(check, len(check))
            self._report = self._survey(population)
            return None
        if order.pause is not None and nfev >= order.pause:
            self._report = self._position(False, is_paused=True, is_settled=self._is_settled(population))
            return None
        return evaluator.open(population.ask(evaluator.memory), order.limit - nfev)

    def _check(self, referee: Referee, population: Population) -> np.ndarray | None:
        evaluator, nfev = self.evaluator, self.evaluator.tally.nfev
        if referee.average is None or referee.checked_epoch == self._epoch:
            return None
        referee.checked_epoch, favourites = self._epoch, population.embedded(referee.favourites(population.algorithm))
        return referee.check(favourites, evaluator.best, nfev, self._order.limit - nfev, self._halted is not None)

    def _end_check(self, referee: Referee, algorithm: Algorithm) -> None:
        found = self.evaluator.estimates(referee.repeats)
        if isinstance(algorithm, Steady) and found[0].is_estimate:
            algorithm.note_noise(found[0].error * math.sqrt(found[0].count))
        self.evaluator.best = referee.judge(found, self.evaluator.best, self.evaluator.ranking)

    def _open_epoch(self, order: Order) -> None:
        self._epoch, self._trace, self._accepted, self._halted = order.epoch, [], [], None
        if order.outcome_width not in (None, self.evaluator.outcome_width):
            self.evaluator.expect(order.outcome_width)
        self.evaluator.box = order.box or self.evaluator.box
        if self.evaluator.memory:
            self.evaluator.memory.fresh = {}
        self.evaluator.begin_epoch(order.aim)
        if order.launch:
            self._launch(order.launch)
        self._pooled = NO_FINDS
        algorithm = self._population.algorithm if self._population else None
        if order.news and isinstance(algorithm, Blend | Kriging) and len(algorithm.fitness):
            algorithm.absorb(order.news.pooled.points, order.news.pooled.fitness)
        if order.horizon and algorithm:
            algorithm.budget = max(1, algorithm.spent + order.horizon - self.evaluator.tally.nfev)
        if order.sketch and order.sketch.is_feasible and isinstance(algorithm, FrontSearch):
            algorithm.select(order.sketch.points, order.sketch.values, order.sketch.values.sum(axis=1), False)

    def _launch(self, launch: Launch) -> None:
        rng = self._run.stream(self._index, _SEARCH, self._attempts)
        self._population = Population.launched(self._run, self._index, launch, self.evaluator.box, rng)
        self._attempts, self._attempt_fitness = self._attempts + 1, math.inf
        self._batches_behind = self._idle_batches = 0
        if self._referee:
            self._referee.start_attempt()

    def _reason_to_halt(self, rival: float) -> Halt | None:
        assert self._population is not None
        evaluator, algorithm = self.evaluator, self._population.algorithm
        if not len(algorithm.fitness):
            return None
        if evaluator.outcome_width and not (self._order.outcome_width or self._run.problem.checked_constraints):
            return Halt.CONSTRAINED
        memory = evaluator.memory
        if memory and (self._idle_batches >= _MOST_IDLE_BATCHES or memory.count >= self._run.space.size):
            return Halt.SPENT
        lag = self._attempt_fitness - rival
        is_behind = lag > _LEAST_LAG * abs(rival) and lag > _SPREADS_BEHIND * algorithm.spread()
        self._batches_behind = self._batches_behind + 1 if is_behind else 0
        if algorithm.converged() or (isinstance(evaluator, FrontEvaluator) and evaluator.is_near(algorithm.spread())):
            return Halt.CONVERGED
        return Halt.OUTRUN if self._batches_behind >= _BATCHES_TO_GIVE_UP else None

    def _trace_best(self) -> None:
        best, nfev = self.evaluator.best, self.evaluator.tally.nfev
        if len(self._trace) > 1 and nfev < CURVE_SPACING * self._trace[-2][0]:
            self._trace.pop()
        self._trace.append((nfev, best.fitness, best.value if best.violation == 0 else math.nan))

    def _stream(self, purpose: int) -> Stream:
        made: list[np.random.Generator] = []  # functools.cache takes longer to set up than a migration does

        def stream() -> np.random.Generator:
            if not made:
                made.append(self._run.stream(self._index, purpose, self._epoch))
            return made[0]

        return stream

    def _is_settled(self, population: Population) -> bool:
        is_whole = population.subspace is None
        return is_whole and survey.is_settled(population.algorithm, self.evaluator.ranking, self._run.solver)

    def _position(self, done: bool, part: tuple[list[int], Answer] | None = None, **survey: Any) -> Report:
        evaluator, accepted, trace = self.evaluator, tuple(self._accepted), tuple(self._trace)
        view, failure, width = self.view(part), part[1].fatal if part else None, evaluator.outcome_width
        tally, best, survey["harvest"] = view.tally.copy(), view.best, view.harvest()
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

    def _survey(self, population: Population) -> Report:
        algorithm, referee, space, embedded = population.algorithm, self._referee, self._run.space, population.embedded
        best, ranking = self.evaluator.best, self.evaluator.ranking
        if not len(algorithm.fitness):
            return self._position(True)
        return self._position(
            True,
            halted=self._halted,
            is_settled=self._is_settled(population),
            news=self._order.news and News(pooled=self._pooled),
            **survey.figures(algorithm, ranking),
            favourites=referee and referee.finalists(embedded(referee.favourites(algorithm)), best),
            emigrants=population.emigrants(self._index, best, ranking.valueless_from, self._stream(_DEPARTURE)),
            sample=space.rows(embedded(algorithm.x[:_SAMPLED_MEMBERS])) if space.dim == 2 else None,
            best_member=embedded(algorithm.x[algorithm.fitness.argmin()][None])[0].copy(),
        )

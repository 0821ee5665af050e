"""One algorithm at work on an island: it hands out the calls of its batches, and takes their answers."""

import copy
import itertools
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from islands.algorithms.abilities import AdaptsToNoise, SharesPoints
from islands.algorithms.base import Algorithm
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator, PartialAnswer, Turn
from islands.evaluation.front_evaluator import FrontEvaluator, evaluator_for
from islands.evaluation.recording import Recorder
from islands.search import compiled_loop
from islands.search.attempt import Halt
from islands.search.broadcast import NO_POINTS, SharedPoints, most_shared
from islands.search.compiled_loop import Loop
from islands.search.logbook import CURVE_SPACING
from islands.search.messages import Arrival, Improvement, Summary
from islands.search.migration import NO_SOURCE, LazyRng, Migrant
from islands.search.milestones import MilestoneLog
from islands.search.population import Launch, Population, describe_members, sample_of
from islands.search.pruning import BATCHES_BEHIND, is_far_behind, lags
from islands.search.reevaluation import Reevaluation
from islands.search.settings import Purpose, Run
from islands.search.step import Preparation, Step
from islands.search.stop_rules import target_fitness
from islands.search.stopwatch import Stopwatch
from islands.support.compilable import is_compilable
from islands.support.declared import restore, state_of, stores

RunnerState = dict[str, Any]

_MOST_IDLE_BATCHES = 3  # in a row, in which every point was known
_MOST_IDLE_BATCHES_OF_ANY = 100  # for an attempt that is otherwise never ended early


@stores(
    "step summary trace shared members settings attempt is_independent",
    accepted="_accepted",
    added_seen="_added_seen",
    attempts="_attempts",
    attempt_fitness="_attempt_fitness",
    halted="_halt",
    batches_behind="_batches_behind",
    idle_batches="_idle_batches",
    referee="_reevaluation",
)
class Runner:
    """One algorithm on an island, with its evaluator and its latest population.

    Give it a `step`, call `proceed`, and then call `ask` and `tell` in turn until there is no call. If `step` is then
    None, the step is done and has its `summary`.
    """

    def __init__(
        self,
        run: Run,
        algorithm: int,
        island: int,
        recorder: Recorder | None,
        milestones: MilestoneLog | None,
        state: RunnerState | None = None,
    ) -> None:
        self._run = run
        self._algorithm = algorithm  # its place in the run's algorithms
        self._island = island
        self._target = target_fitness(run)
        self._milestones = milestones
        noise_rng = run.algorithm_stream(algorithm, Purpose.NOISE) if run.problem.noise else None
        self.evaluator = evaluator_for(run.problem, run.solver.rules, island, noise_rng)
        self.evaluator.recorder = recorder
        self.population: Population | None = None
        self.settings: dict[str, Any] | None = None  # of that population, if an attempt changed the algorithm's own
        self.members: tuple[np.ndarray, np.ndarray] | None = None  # of the last population, once that is released
        self.attempt: int | None = None  # the number that its island gave to the attempt of that population
        self.is_independent = False  # whether that began on the whole box, and has had no other's points since
        self.step: Step | None = None
        self.summary = Summary(algorithm)
        self._accepted: list[bool] = []  # for each of the step's migrants
        self.trace: list[Improvement] = []
        self.shared = NO_POINTS  # the step's points, if other islands are to have them
        self._added_seen = 0  # how many of the user's added points it has been offered
        self.partial: PartialAnswer | None = None  # the rows that count of a call that was cut short
        self._evaluated = np.empty(0)  # the given points of the latest step
        self.is_paused = False
        self._attempts = 0
        self._attempt_fitness = math.inf
        self._halt: Halt | None = None
        self._batches_behind = 0
        self._idle_batches = 0
        self._reevaluation = Reevaluation() if run.solver.noisy and not run.problem.checked_objectives else None
        if state:
            self._restore(state)

    def state(self) -> RunnerState:
        """The stored state, which shares parts with the runner."""
        state = {"runner": state_of(self), "evaluator": self.evaluator.state()}
        if self.population:
            state["population"] = state_of(self.population)
            state["algorithm"] = self.population.algorithm.state()
        return state

    def _restore(self, state: RunnerState) -> None:
        restore(self, copy.deepcopy(state["runner"]))
        self.evaluator.restore(copy.deepcopy(state["evaluator"]))
        if "algorithm" in state:
            self.population = Population(self._run, self.configured().resume(state["algorithm"]))
            restore(self.population, state["population"])

    def configured(self) -> Algorithm:
        algorithm = self._run.algorithms[self._algorithm]
        return replace(algorithm, **self.settings) if self.settings else algorithm

    @property
    def nfev(self) -> int:
        return self.evaluator.counts.nfev

    def release(self, keeps_members: bool) -> None:
        """Drop a population that no attempt will go on with."""
        self.members = self.latest_members() if keeps_members else None
        self.population = None

    def latest_members(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The points and the fitness of its latest population."""
        population = self.population
        if population and population.has_members:
            return population.embedded(population.algorithm.x), population.algorithm.fitness
        return self.members

    def newly_added(self, added: list[Evaluated]) -> list[Migrant]:
        """The user's added points that it has not been offered yet, and that have a value."""
        new = added[self._added_seen :]
        self._added_seen = len(added)
        ranking = self.evaluator.ranking
        has_value = ranking.for_algorithms(np.array([each.fitness for each in new])) < ranking.valueless_from
        usable = itertools.compress(new, has_value)
        return [Migrant(NO_SOURCE, each.point, each.fitness) for each in usable if each.point is not None]

    def evaluated_as_migrants(self) -> tuple[Migrant, ...]:
        """The given points of the step that has just ended, as they were evaluated, if they have a value."""
        fitness = self.summary.fitnesses
        if fitness is None or self._run.problem.checked_objectives:
            return ()
        usable = np.flatnonzero(fitness < self.evaluator.ranking.valueless_from)
        return tuple(Migrant(NO_SOURCE, self._evaluated[i], fitness.item(i)) for i in usable)

    def arrivals(self) -> list[Arrival]:
        """What became of the migrants that came along the topology, in the step that has just ended."""
        offers = zip(self._step.migrants, self._accepted, strict=False)
        return [(each.source, each.fitness, is_accepted) for each, is_accepted in offers if each.source != NO_SOURCE]

    def proceed(self, stopwatch: Stopwatch, pause: int | None, is_cut_off: bool) -> None:
        """Work on the step until it is done, `pause` evaluations are spent, or the time is up."""
        assert self.step is not None
        self._step = step = self.step
        if step.preparation:
            self._prepare(step.preparation)
            step.preparation = None
        self._stopwatch = stopwatch
        self._until = 0 if is_cut_off else step.until
        self._pause = pause
        self._is_working = True
        self._has_migrants_waiting = len(self._accepted) < len(step.migrants)
        self.partial = None
        self.is_paused = False
        if self.evaluator.batch:
            self.evaluator.call.deadline = math.inf

    def ask(self, caller: Caller | None = None) -> Call | None:
        """The call that it needs answered next; or None, once it has stopped working.

        If the calls are made in this process, their `caller` lets the compiled loop do all that it can first.
        """
        evaluator = self.evaluator
        while self._is_working:
            if not evaluator.batch:
                self._open_batch(caller)
            elif not (caller and self._runs_compiled(caller)):
                call = evaluator.pending.unanswered(evaluator.call)
                if len(call.rows):
                    if self._stopwatch.cutoff < math.inf:
                        self._stopwatch.set_deadline(call)
                    return call
                self.tell(Answer(np.empty(0)))
        return None

    def work_on(self, call: Call, caller: Caller) -> None:
        """Have the call answered in this process, and then any further ones that suit the fast path."""
        population = self._plain_population(caller)
        # Where the compiled loop may take over, it must get its chance after each batch.
        if not population or self._stopwatch.cutoff < math.inf or self._suits_compiled_loop(caller):
            self.tell(caller.answer(call))
            return
        unusual = self.evaluator.run_fast_path(caller.for_fast_path(), self._fast_turn(population), self._step.limit)
        if unusual:
            self.tell(unusual)

    def _plain_population(self, caller: Caller) -> Population | None:
        """The population, if its batches need only be counted and compared, and nobody waits to hear of each."""
        step = self._step
        population = self.population
        is_watched = (
            step.shares_points or step.points is not None or self._has_migrants_waiting or caller.notes_each_row
        )
        is_plain = population and population.reads_only_fitness and self.evaluator.suits_fast_path
        return population if is_plain and not is_watched else None

    def tell(self, told: Answer) -> None:
        evaluator = self.evaluator
        answer = evaluator.completed(told)
        if not isinstance(answer, Answer):
            self.partial = answer
            self._is_working = False
        elif evaluator.call.function == OBJECTIVE:
            self._conclude(answer)
        else:
            evaluator.take_constraint(answer)
            if self._stopwatch.is_up_after_a_call():
                self._is_working = False

    def evaluator_so_far(self) -> Evaluator:
        """The evaluator, or a copy that has also counted the answered rows of the open batch."""
        evaluator = self.evaluator
        if self.partial:
            return evaluator.preview(*self.partial)
        if evaluator.batch and evaluator.pending.answers:
            return evaluator.preview(*evaluator.pending.so_far(evaluator.call))
        return evaluator

    def _prepare(self, preparation: Preparation) -> None:
        self.trace = []
        self.shared = NO_POINTS
        self._accepted = []
        self._halt = None
        self.evaluator.begin_step(preparation.scalarization)
        if preparation.launch:
            self._launch(preparation.launch)
        if not (population := self.population):
            return
        algorithm = population.algorithm
        if len(preparation.shared) and isinstance(algorithm, SharesPoints) and population.has_members:
            algorithm.absorb(preparation.shared.points, preparation.shared.fitness)
        if preparation.horizon:
            algorithm.budget = max(1, algorithm.spent + preparation.horizon - self.nfev)
        if (front := preparation.front) and front.is_feasible and population.front_search:
            population.front_search.select(front.points, front.values, front.values.sum(axis=1), False)

    def _launch(self, launch: Launch) -> None:
        rng = self._run.algorithm_stream(self._algorithm, Purpose.SEARCH, self._attempts)
        self.population = Population.launched(self._run, self.configured(), launch, self.evaluator.box, rng)
        self.members = None
        self._attempts += 1
        self._attempt_fitness = math.inf
        self._batches_behind = 0
        self._idle_batches = 0
        if self._reevaluation:
            self._reevaluation.start_attempt()

    def _open_batch(self, caller: Caller | None) -> None:
        """Open the next batch, or let the compiled loop have a turn, or stop working."""
        step = self._step
        evaluator = self.evaluator
        nfev = evaluator.counts.nfev
        if step.points is not None:
            evaluator.open(np.repeat(step.points, step.repeats, axis=0), step.limit - nfev)
            return
        population = self.population
        assert population is not None
        if self._has_migrants_waiting and population.has_members:  # a new attempt has none at first
            self._accepted = population.admit(step.migrants, self._lazy_rng(Purpose.ARRIVAL))
            self._has_migrants_waiting = False
        best = evaluator.best
        is_on_target = best.fitness <= self._target and (best.is_estimate or not self._reevaluation)
        is_starved = evaluator.counts.withheld and evaluator.counts.is_starved
        if nfev >= self._until or self._halt or is_on_target or is_starved:
            if self._reevaluation and (points := self._check(self._reevaluation, population)) is not None:
                evaluator.open(points, len(points))
            else:
                self._end_step(population)
        elif self._pause is not None and nfev >= self._pause:
            self.is_paused = True
            self._is_working = False
        elif not (caller and self._runs_compiled(caller)):
            evaluator.open(population.ask(evaluator.cache), step.limit - nfev)

    def _conclude(self, answer: Answer) -> None:
        evaluator = self.evaluator
        cache = evaluator.cache
        best_before = evaluator.best
        cached_before = cache.count if cache else 0
        withheld_before = evaluator.counts.withheld
        points, fitness = evaluator.conclude(answer)
        if self._milestones:
            self._milestones.note(self.nfev, fitness[: len(answer.values)], evaluator.batch_fitness)
        self._attempt_fitness = min(self._attempt_fitness, evaluator.batch_fitness)
        if evaluator.best is not best_before and not self._reevaluation:
            self._trace_best()
        if self._step.points is not None:
            self._end_points(points, fitness)
            return
        assert self.population is not None
        algorithm = self.population.algorithm
        if self._reevaluation and self._reevaluation.repeats:
            self._end_check(self._reevaluation, algorithm)
            return
        algorithm.spent += len(points) - (evaluator.counts.withheld - withheld_before)
        if self._step.shares_points:
            self._share(points, fitness)
        self.population.tell(evaluator, points, fitness)
        if cache:
            self._idle_batches = self._idle_batches + 1 if cache.count == cached_before else 0
        if self._reevaluation and len(algorithm.fitness):
            self._reevaluation.follow(algorithm, len(points))
        self._goes_on(evaluator.batch_fitness)

    def _fast_turn(self, population: Population) -> Turn:
        """What the fast path does between two batches: the part of `_conclude` and `_open_batch` that applies."""
        ask, tell = population.fast_ask_and_tell(self.evaluator)
        algorithm = population.algorithm
        counts = self.evaluator.counts
        until = self._until if self._pause is None else min(self._until, self._pause)
        goes_on = self._goes_on
        milestones = self._milestones

        def turn(points: np.ndarray, fitness: np.ndarray, lowest: float, is_new_best: bool) -> np.ndarray | None:
            if is_new_best:
                self._trace_best()
                if milestones:
                    milestones.note(counts.nfev, fitness, lowest)
            algorithm.spent += len(points)
            tell(points, fitness)
            return ask() if goes_on(lowest) and counts.nfev < until else None

        return turn

    def _suits_compiled_loop(self, caller: Caller) -> bool:
        return caller.may_be_compiled and self.population is not None and is_compilable(type(self.population.algorithm))

    def _runs_compiled(self, caller: Caller) -> bool:
        """Let the compiled loop go on from here as far as it can, and say whether it could at all."""
        if not (self._suits_compiled_loop(caller) and (population := self._plain_population(caller))):
            return False
        if not (objective := caller.compiled):
            return False
        is_open = self.evaluator.batch is not None
        if not (code := compiled_loop.code_for(population, objective, is_open, self._run.may_compile_loops)):
            return False
        loop = Loop(code, objective, self.evaluator, population)
        loop.until = self._until if self._pause is None else min(self._until, self._pause)
        loop.limit = self._step.limit
        loop.seconds = min(loop.seconds, self._stopwatch.end - time.monotonic())
        loop.target = self._target
        loop.attempt_fitness = self._attempt_fitness
        loop.batches_behind = self._batches_behind
        if self._step.to_beat is not None:
            loop.may_halt = True
            loop.to_beat = self._step.to_beat
        if self._milestones:
            loop.milestone, loop.goal = self._milestones.next_marks()
        try:
            outcomes = loop.run(caller)
        finally:
            self._catch_up(loop)
        if outcomes:
            self.tell(caller.answer_after(self.evaluator.call, outcomes))
        return True

    def _catch_up(self, loop: Loop) -> None:
        """Take in the batches that the compiled loop has concluded."""
        evaluator = self.evaluator
        evaluator.batch = None
        evaluator.counts.nfev = loop.nfev
        if evaluator.recorder:
            evaluator.recorder.add_written(loop.recorded)
        for nfev, fitness in loop.improvements[: loop.improved].tolist():
            self._trace(int(nfev), fitness, loop.sign * fitness)
        if loop.improved:
            nfev, fitness, value = self.trace[-1]
            evaluator.best = Evaluated(loop.best, loop.best, fitness, value, 0.0)
            if evaluator.recorder:
                evaluator.recorder.note_best(evaluator.best, nfev)
            if self._milestones:
                self._milestones.note(nfev, np.array([fitness]), fitness)
        self._attempt_fitness = loop.attempt_fitness
        self._batches_behind = loop.batches_behind
        self._halt = loop.halt
        if loop.is_open:
            evaluator.open(loop.points, loop.limit - loop.nfev)
        else:
            self._stop_if_time_is_up()

    def _stop_if_time_is_up(self) -> None:
        if time.monotonic() > self._stopwatch.end and self.evaluator.counts.nfev < self._until:
            self._is_working = False

    def _goes_on(self, batch_fitness: float) -> bool:
        """Whether the attempt, the time and the run all go on, now that the algorithm has had its batch back."""
        if batch_fitness < self._attempt_fitness:
            self._attempt_fitness = batch_fitness
        if (to_beat := self._step.to_beat) is not None:
            self._halt = self._reason_to_halt(to_beat)
        elif self._idle_batches and self._has_no_new_points(_MOST_IDLE_BATCHES_OF_ANY):
            self._halt = Halt.NO_NEW_POINTS
        self._stop_if_time_is_up()
        return self._is_working and not self._halt and batch_fitness > self._target

    def _has_no_new_points(self, most_idle_batches: int) -> bool:
        cache = self.evaluator.cache
        return bool(cache and (self._idle_batches >= most_idle_batches or cache.count >= self._run.space.size))

    def _reason_to_halt(self, to_beat: float) -> Halt | None:
        assert self.population is not None
        evaluator = self.evaluator
        algorithm = self.population.algorithm
        if not len(algorithm.fitness):
            return None
        reported = evaluator.reported
        if reported and (reported.count or reported.residuals):
            if not self._step.expects_constraints and self._run.plans_for(reported, evaluator.counts.has_violation):
                return Halt.CONSTRAINED
            if not self._step.expects_residuals and self._run.usable_residuals(reported):
                return Halt.RESIDUALS
        if self._has_no_new_points(_MOST_IDLE_BATCHES):
            return Halt.NO_NEW_POINTS
        fitness = self._attempt_fitness
        is_behind = lags(fitness, to_beat) and is_far_behind(fitness, to_beat, algorithm.spread())
        self._batches_behind = self._batches_behind + 1 if is_behind else 0
        if algorithm.converged():
            return Halt.CONVERGED
        if isinstance(evaluator, FrontEvaluator) and evaluator.is_precise(algorithm.spread()):
            return Halt.CONVERGED
        return Halt.PRUNED if self._batches_behind >= BATCHES_BEHIND else None

    def _check(self, reevaluation: Reevaluation, population: Population) -> np.ndarray | None:
        """The points to evaluate again at the end of a noisy step, if a check is due."""
        if reevaluation.average is None or reevaluation.checked_step == self._step.number:
            return None
        reevaluation.checked_step = self._step.number
        favourites = population.embedded(reevaluation.favourites(population.algorithm))
        room = self._step.limit - self.nfev
        return reevaluation.check(favourites, self.evaluator.best, self.nfev, room, self._halt is not None)

    def _end_check(self, reevaluation: Reevaluation, algorithm: Algorithm) -> None:
        evaluator = self.evaluator
        found = evaluator.estimates(reevaluation.repeats)
        if isinstance(algorithm, AdaptsToNoise) and found[0].is_estimate:
            algorithm.note_noise(found[0].error * math.sqrt(found[0].count))
        evaluator.best = reevaluation.judge(found, evaluator.best, evaluator.ranking)

    def _share(self, points: np.ndarray, fitness: np.ndarray) -> None:
        new = SharedPoints.found_by(self._island, points, fitness)[fitness < self.evaluator.ranking.valueless_from]
        self.shared = SharedPoints.best_of([self.shared, new], most_shared(self._run.layout))

    def _trace_best(self) -> None:
        evaluator = self.evaluator
        best = evaluator.best
        nfev = evaluator.counts.nfev
        self._trace(nfev, best.fitness, best.feasible_value)
        if evaluator.recorder and not self._run.problem.checked_objectives:
            evaluator.recorder.note_best(best, nfev)

    def _trace(self, nfev: int, fitness: float, value: float) -> None:
        trace = self.trace
        if len(trace) > 1 and nfev < CURVE_SPACING * trace[-2][0]:
            trace.pop()
        trace.append((nfev, fitness, value))

    def _end_points(self, points: np.ndarray, fitness: np.ndarray) -> None:
        summary = self._new_summary()
        summary.fitnesses = fitness
        summary.best_member = points[fitness.argmin()].copy()
        if self._step.repeats > 1:
            summary.estimates = tuple(self.evaluator.estimates(self._step.repeats))
        self._evaluated = points
        if self._step.is_population:
            self._stand_in_for_members(summary, points, fitness)

    def _stand_in_for_members(self, summary: Summary, points: np.ndarray, fitness: np.ndarray) -> None:
        """Report a strategy's own points as a population is reported."""
        evaluator = self.evaluator
        self.members = points, fitness
        describe_members(summary, points, fitness, evaluator.ranking)
        summary.sample = sample_of(points, self._run.space)
        summary.favourites = self._step.favourites
        if self._step.checked:
            summary.best = evaluator.best = evaluator.estimates(self._step.checked)[0]

    def _end_step(self, population: Population) -> None:
        summary = self._new_summary()
        if not population.has_members:
            return
        best = self.evaluator.best
        ranking = self.evaluator.ranking
        summary.halt = self._halt
        population.describe_in(summary, ranking)
        departure_rng = self._lazy_rng(Purpose.DEPARTURE)
        summary.emigrants = population.emigrants(self._algorithm, best, ranking.valueless_from, departure_rng)
        if self._reevaluation:
            favourites = population.embedded(self._reevaluation.favourites(population.algorithm))
            summary.favourites = self._reevaluation.finalists(favourites, best)

    def _new_summary(self) -> Summary:
        self.step = None
        self._is_working = False
        self.summary = Summary(
            self._algorithm, self.nfev, self.evaluator.best, self._attempt_fitness, tuple(self.trace)
        )
        return self.summary

    def _lazy_rng(self, purpose: Purpose) -> LazyRng:
        made: list[np.random.Generator] = []  # functools.cache takes longer to set up than a migration does

        def rng() -> np.random.Generator:
            if not made:
                made.append(self._run.algorithm_stream(self._algorithm, purpose, self._step.number))
            return made[0]

        return rng

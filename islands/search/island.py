"""An island: it runs its strategies' attempts one at a time, and is what a Ray actor hosts."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from islands.evaluation.cache import Cache, keys_of
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.evaluated import Counts, Evaluated, best_of, total_of
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.pending import PendingBatch
from islands.evaluation.recording import Block, Origin, Recorder
from islands.evaluation.reported import Reported, combined
from islands.evaluation.residual_sample import ResidualSample
from islands.evaluation.solutions import Solutions
from islands.search import known, table
from islands.search.attempt import X0, Attempt
from islands.search.broadcast import NO_POINTS, Broadcast, SharedPoints, merged, most_shared
from islands.search.messages import NO_SUMMARY, Arrival, Decision, Improvement, Order, Report, Summary
from islands.search.migration import NO_SOURCE, Migrant
from islands.search.milestones import MilestoneLog
from islands.search.population import Launch
from islands.search.portfolio import Portfolio, reads_evaluations
from islands.search.proposals import ScheduledAttempt, launch_of
from islands.search.runner import Runner
from islands.search.settings import Run
from islands.search.step import Preparation, Step
from islands.search.stop_rules import target_fitness
from islands.search.stops import Stop
from islands.search.stopwatch import Stopwatch
from islands.search.topology import Sources
from islands.search.view import Evaluations, View
from islands.support.declared import restore, state_of, stores

IslandState = dict[str, Any]
Others = Callable[[], list["Island"]]  # the islands whose evaluations and open batches an island may look at

# Evaluations in the run. With more they are cheap, and a repeat costs less than a message.
_MOST_SHARED_CACHE = 100_000
_MOST_IDLE_STEPS = 100


class Position(NamedTuple):
    """Where an island stands, with the answered rows of a batch that is not complete."""

    counts: Counts
    best: Evaluated
    nondominated: Solutions | None
    partial_rows: list[Block]


@stores("order steps trace decisions arrivals members elites cache", tag="epoch log")
@dataclass
class EpochLog:
    """What an island has done and found under its present order."""

    order: int = -1  # that order's number
    steps: int = 0  # that it has begun
    trace: list[Improvement] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    arrivals: list[Arrival] = field(default_factory=list)
    members: SharedPoints = NO_POINTS  # this and the next two are for the other islands
    elites: list[tuple[np.ndarray, float]] = field(default_factory=list)
    cache: Cache | None = None


@stores(
    log="_log",
    step="_step",
    attempts="_attempts",
    working="_working",
    last_algorithm="_last_algorithm",
    last_population="_last_population",
    box="_box",
    cache="_cache",
    idle_steps="_idle_steps",
    added="_added",
    seeds="_seeds",
    reported="_reported",
    heard="_heard",
    has_settled="_has_settled",
    has_no_proposals="_has_no_proposals",
    milestones="milestones",
)
class Island:
    """A portfolio of strategies, with a runner for each algorithm that they have used.

    After `take`, call `ask` and `tell` in turn until there is no call, and then `report`. An island of a parallel
    search makes as many steps as its order has room for. Any other reports after each step. The rows of its table of
    evaluations are added to `blocks`, and are no part of its state.
    """

    def __init__(
        self, run: Run, index: int, blocks: list[Block], state: IslandState | None = None, others: Others = list
    ) -> None:
        has_table = run.keeps_evaluations or reads_evaluations(run)
        self._run = run = replace(run, parallel_island=index) if run.is_parallel else run
        self._others = others
        self._index = index
        self.blocks = blocks
        self._recorder = Recorder(run.space.dim, blocks) if has_table else None
        self._sources = Sources(run.solver.topology, len(run.solver.algorithms), run.topology_stream)
        self._portfolio = Portfolio(run, copy.deepcopy(state["portfolio"]) if state else None)
        self._runners: dict[int, Runner] = {}  # in the order of the algorithms
        self._log = EpochLog()
        self._step = 0  # the number of the next one
        self._attempts = 0  # that have launched a population
        self._working: int | None = None  # the algorithm whose step is open
        self._last_algorithm = 0  # that made a step
        self._last_population = 0  # the last algorithm whose step was its own, and not a batch of given points
        self._box = run.first_box
        self._cache = Cache() if run.solver.rules.caches(run.problem) else None
        self._idle_steps = 0  # in a row, in which every point was in the cache
        self._added: list[Evaluated] = []  # by the user
        self._seeds: tuple[Migrant, ...] = ()  # from `x0`, for each algorithm's first attempt
        self._reported: Reported | None = None
        self._heard = Broadcast()  # its best point stays, and the rest is dropped once a plan has seen it
        self._has_settled = False
        self._has_no_proposals = False
        self.milestones: MilestoneLog | None = None  # a run that began without them cannot make up for that
        if state:
            self._restore(state)
        elif run.milestones:
            self.milestones = MilestoneLog.for_share(run.milestones, run.share_of(index), run.budget)
        self._index_added()

    def state(self) -> IslandState:
        """The stored state, which shares parts with the island. Store it before the island goes on."""
        if self._recorder:
            self._recorder.flush()
        return {
            "island": state_of(self),
            "portfolio": self._portfolio.state(),
            "runners": {i: runner.state() for i, runner in self._runners.items()},
            "recorder": self._recorder and state_of(self._recorder),
        }

    def _restore(self, state: IslandState) -> None:
        restore(self, copy.deepcopy(state["island"]))
        for i, each in sorted(state["runners"].items()):
            self._runners[i] = Runner(self._run, i, self._index, self._recorder, self.milestones, each)
        if self._recorder and state["recorder"]:
            restore(self._recorder, state["recorder"])

    # What its host calls.

    def take(self, order: Order, stopwatch: Stopwatch | None = None) -> None:
        """Work on the order until it is done or must pause, or until the time is up."""
        self._order = order
        self._stopwatch = stopwatch or Stopwatch()
        self._report: Report | None = None
        if order.number != self._log.order:
            self._open_epoch(order)
        if self._working is not None:
            self._proceed(self._runners[self._working])

    def ask(self, caller: Caller | None = None) -> Call | None:
        """The call that the island needs answered next; or None, once its report is due. See `Runner.ask`."""
        while not self._report:
            if self._working is None:
                self._next_step()
                continue
            runner = self._runners[self._working]
            self._lend_cache(runner)
            if call := runner.ask(caller):
                return call
            if runner.step is None:
                self._end_step(runner)
            else:
                self._report = self._interim_report(runner)
        return None

    def work_on(self, call: Call, caller: Caller) -> None:
        """Have the call answered in this process, and then any further ones that suit the fast path."""
        runner = self._runner_at_work
        runner.work_on(call, caller)
        if runner.step is None:
            self._end_step(runner)

    def note(self, start: int, answer: Answer) -> None:
        """Take the answer to some rows of the call that is out. `tell` follows, unless the run is cut off."""
        self.pending.enter(self.open_call, start, answer)

    def tell(self, answer: Answer) -> None:
        runner = self._runner_at_work
        self._lend_cache(runner)
        runner.tell(answer)
        if runner.step is None:
            self._end_step(runner)

    def report(self) -> Report:
        assert self._report is not None
        return self._report

    @property
    def open_evaluator(self) -> Evaluator:
        """The evaluator whose call is out."""
        return self._runner_at_work.evaluator

    @property
    def open_call(self) -> Call:
        """The whole of the call that is out, with the rows that have had their answers."""
        return self._runner_at_work.evaluator.call

    @property
    def pending(self) -> PendingBatch:
        return self._runner_at_work.evaluator.pending

    def position(self) -> Position:
        """Where it stands at this moment."""
        evaluators = {i: runner.evaluator for i, runner in self._runners.items()}
        partial_rows: list[Block] = []
        if self._recorder:
            self._recorder.flush()
        if self._working is not None:
            so_far = evaluators[self._working] = self._runner_at_work.evaluator_so_far()
            if so_far.recorder and so_far.recorder is not self._recorder:
                so_far.recorder.flush()
                partial_rows = so_far.recorder.blocks
        nondominated = evaluators[self._last_algorithm].nondominated() if self._log.steps else None
        counts = total_of([each.counts for each in evaluators.values()])
        return Position(counts, best_of([each.best for each in evaluators.values()]), nondominated, partial_rows)

    def committed(self, order: Order | None) -> int:
        """The evaluations that it will have made once its open batch, or any points of this order, are done."""
        nfev = self._nfev
        if order and order.attempt and (order.number != self._log.order or not self._log.steps):
            return nfev + len(order.attempt.points) * order.attempt.repeats
        if self._working is None:
            return nfev
        runner = self._runner_at_work
        if runner.step and runner.step.points is not None:
            return nfev - runner.nfev + runner.step.limit
        return nfev + (len(runner.evaluator.batch.points) if runner.evaluator.batch else 0)

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and the fitness of each algorithm's latest population."""
        return [members for runner in self._runners.values() if (members := runner.latest_members())]

    def latest_blocks(self) -> list[Block]:
        """The rows of its table, up to the last batch that is complete."""
        if self._recorder:
            self._recorder.flush()
        return self.blocks

    def residuals(self) -> list[ResidualSample]:
        return self._recorder.residuals if self._recorder else []

    def open_points(self) -> list[np.ndarray]:
        """The points of its open batch."""
        batch = None if self._working is None else self._runner_at_work.evaluator.batch
        return list(batch.points) if batch else []

    def taken_points(self) -> Cache:
        """The points that it has evaluated or heard of, and those of its open call, which have no value yet."""
        taken = self._cache or Cache()
        evaluator = None if self._working is None else self._runner_at_work.evaluator
        if evaluator is None or evaluator.cache is None:
            return taken
        is_out = evaluator.batch is not None and evaluator.call.function == OBJECTIVE
        open_keys = keys_of(evaluator.call.rows).tolist() if is_out else []
        return taken + Cache.of(dict.fromkeys(open_keys, np.inf) | evaluator.cache.fresh)

    def lack_of_points(self) -> Stop | None:
        """The stop that is due if the constraints leave one of its algorithms nothing to evaluate."""
        for runner in self._runners.values():
            if runner.evaluator.counts.has_nothing_left and self._nfev:
                return Stop.EXHAUSTED
            if runner.evaluator.counts.is_starved:
                return Stop.STARVED
        return None

    # Epochs and steps.

    @property
    def _runner_at_work(self) -> Runner:
        assert self._working is not None
        return self._runners[self._working]

    @property
    def _nfev(self) -> int:
        return sum([runner.evaluator.counts.nfev for runner in self._runners.values()])

    @property
    def _own_best(self) -> Evaluated:
        return best_of([runner.evaluator.best for runner in self._runners.values()])

    def _open_epoch(self, order: Order) -> None:
        self._log = EpochLog(order.number)
        self._reported = combined(self._reported, order.reported)
        self._seeds = self._seeds or order.seeds
        if not self._run.is_parallel:
            self._step = order.epoch
        if self._recorder:
            self._recorder.room = order.table_room
        if order.added or self._has_waiting_points:
            self._take_in_added(order.added)
        if order.broadcast:
            self._hear(order.broadcast)

    def _take_in_added(self, new: Sequence[Evaluated]) -> None:
        """Take points from the user, and rank any that have waited to learn what the objective reports."""
        self._added = known.settled([*self._added, *new], self._reported, self._run)
        self._index_added()
        final = [each for each in self._added if each.point is not None and not known.is_waiting(each)]
        if self._cache is not None and final:
            keys = keys_of(np.array([each.row for each in final])).tolist()
            self._cache += Cache.of(dict(zip(keys, [each.fitness for each in final], strict=True)))

    def _index_added(self) -> None:
        self._has_waiting_points = any(map(known.is_waiting, self._added))
        self._has_infeasible_added = any(each.violation > 0 for each in self._added)
        self._best_added = known.best_known(self._added, self._run)
        self._added_blocks = table.added_blocks([(0, each) for each in self._added])

    def _hear(self, broadcast: Broadcast) -> None:
        fitness = broadcast.best.fitness
        if broadcast.source != self._index and fitness < self._heard.best.fitness:
            self._log.arrivals.append((broadcast.source, fitness, fitness < self._best_known(self._own_best).fitness))
        self._heard = merged([self._heard, broadcast.for_island(self._index)], self._run.layout)
        if self._cache is not None and broadcast.cache:
            self._cache += broadcast.cache

    def _best_known(self, own_best: Evaluated) -> Evaluated:
        if self._run.problem.checked_objectives:  # the fitness of other points is not for this scalarization
            return own_best
        return best_of([own_best, self._best_added, self._heard.best])

    def _next_step(self) -> None:
        order = self._order
        if order.attempt and not self._log.steps:
            self._begin_points(order.attempt, order.attempt.label, algorithm=0)
        elif not self._has_work(order):
            self._report = self._final_report()
        elif running := self._portfolio.unchanged_attempt(order.budget):
            self._begin_search(running, launch=None)
        elif self._plan(order):
            self._release_populations()
        else:
            self._report = self._final_report()

    def _has_work(self, order: Order) -> bool:
        if not self._run.is_parallel:
            return not self._log.steps and order.until > 0 and not self._dead_end()
        is_on_target = best_of([self._own_best, self._best_added]).fitness <= target_fitness(self._run)
        return self._nfev < order.until and not is_on_target and not self._dead_end()

    def _plan(self, order: Order) -> ScheduledAttempt | None:
        """Begin the next step of the running attempt or of a new one, if there is either."""
        view = self._view(order)
        running = self._portfolio.plan(view)
        self._log.decisions += view.decisions
        self._log.elites += view.elites
        self._has_no_proposals = running is None
        if running and running.attempt.points is not None:
            self._begin_points(running.attempt, running.strategy, running.algorithm)
        elif running:
            self._begin_search(running, self._launch_for(running, view))
        if len(self._heard.members) or len(self._heard.elites):
            self._heard = Broadcast(self._heard.best, self._heard.source)
        return running

    def _view(self, order: Order) -> View:
        run = self._run
        own_best = self._own_best
        best = self._best_known(own_best)
        box = self._box
        # Only restarts can make use of a larger box.
        if run.space.is_open and run.solver.is_adaptive and best.point is not None:
            self._box = box.around(best.point, run.space)
        is_constrained = self._expects_constraints
        if run.problem.checked_objectives:
            is_constrained = bool(order.front and order.front.constraint_count)
        summaries = {i: runner.summary for i, runner in self._runners.items()}
        nfev = self._nfev
        return View(
            _run=run,
            budget=order.budget,
            is_constrained=is_constrained,
            residuals=run.usable_residuals(self._reported),
            spent=nfev,
            remaining=order.limit - nfev,
            box=self._box,
            best=best,
            own_best_fitness=min([each.best.fitness for each in summaries.values()], default=np.inf),
            progress=self._portfolio.progress,
            summaries=summaries,
            step=self._step,
            island=self._index,
            _read_evaluations=self._evaluations,
            _read_pending=self._pending_points,
            broadcast=self._heard,
            front=order.front,
            subproblem=order.subproblem,
            box_has_grown=self._box is not box,
            last_step=summaries.get(self._last_algorithm, NO_SUMMARY),
        )

    @property
    def _expects_constraints(self) -> bool:
        if self._run.problem.checked_constraints or self._portfolio.plans_for_constraints:
            return True
        has_violation = any(each.evaluator.counts.has_violation for each in self._runners.values())
        return self._run.plans_for(self._reported, has_violation or self._has_infeasible_added)

    def _evaluations(self) -> Evaluations:
        blocks = [block for island in (*self._others(), self) for block in island.latest_blocks()]
        return Evaluations(*table.as_arrays(self._run, self._added_blocks, blocks))

    def _pending_points(self) -> np.ndarray:
        return np.vstack(
            [np.empty((0, len(self._box.lower))), *(each for other in self._others() for each in other.open_points())]
        )

    def _runner(self, algorithm: int) -> Runner:
        if algorithm not in self._runners:
            self._runners[algorithm] = Runner(self._run, algorithm, self._index, self._recorder, self.milestones)
            self._runners = dict(sorted(self._runners.items()))
        runner = self._runners[algorithm]
        if self._reported and self._reported != runner.evaluator.reported:
            runner.evaluator.expect(self._reported)
        return runner

    def _begin_points(self, attempt: Attempt, strategy: str, algorithm: int) -> None:
        """Evaluate given points, which are counted with that algorithm's."""
        end = self._runner(algorithm).nfev + min(len(attempt.points) * attempt.repeats, self._order.limit - self._nfev)
        step = Step(self._step, end, end, points=attempt.points, repeats=attempt.repeats, preparation=Preparation())
        name = None
        if attempt.counts_as is not None:
            step.is_population = True
            step.favourites = attempt.favourites
            step.checked = attempt.checked
            self._last_population = algorithm
            name = self._run.algorithms[algorithm].name
        self._begin_step(algorithm, step, Origin(self._order.epoch, strategy, name))

    def _launch_for(self, running: ScheduledAttempt, view: View) -> Launch | None:
        """How the attempt's population begins, if it is to have a new one now."""
        if running.is_resumed or running.steps:
            return None
        runner = self._runner(running.algorithm)
        runner.settings = running.settings
        return launch_of(running.attempt, runner.configured(), view)

    def _begin_search(self, running: ScheduledAttempt, launch: Launch | None) -> None:
        attempt = running.attempt
        order = self._order
        runner = self._runner(running.algorithm)
        spent = self._nfev
        remaining = order.limit - spent
        step = running.next_step(self._run, self._step, runner.nfev, order.until - spent, remaining)
        step.expects_constraints = self._expects_constraints
        step.expects_residuals = self._run.usable_residuals(self._reported) > 0
        step.preparation = preparation = Preparation(launch, horizon=order.horizon, front=order.front_migrants)
        if running.is_resumed:
            preparation.horizon = running.began + (attempt.planned_budget or attempt.budget or remaining)
        if not running.steps:
            preparation.scalarization = attempt.scalarization
            preparation.front = attempt.front or preparation.front
        if step.shares_points:
            preparation.shared = self._heard.members
        step.migrants = self._migrants_for(running, runner, is_launch=launch is not None)
        running.steps += 1
        self._last_population = running.algorithm
        if launch:
            self._attempts += 1
            runner.attempt = self._attempts
            runner.is_independent = launch.region is None and launch.subspace is None
        runner.is_independent &= not (step.migrants or step.shares_points)
        name = self._run.algorithms[running.algorithm].name
        origin = Origin(order.epoch, running.strategy, name, runner.attempt, runner.is_independent)
        self._begin_step(running.algorithm, step, origin)

    def _begin_step(self, algorithm: int, step: Step, origin: Origin) -> None:
        if self._recorder:
            nfev = self._nfev
            self._recorder.begin(origin, nfev, self._order.limit - nfev)
        if self.milestones:
            self.milestones.others = self._nfev - self._runners[algorithm].nfev
        self._working = self._last_algorithm = algorithm
        self._log.steps += 1
        self._runners[algorithm].step = step
        self._proceed(self._runners[algorithm])

    def _migrants_for(self, running: ScheduledAttempt, runner: Runner, is_launch: bool) -> tuple[Migrant, ...]:
        attempt = running.attempt
        is_open = running.takes_migrants(runner.nfev)
        is_first = is_launch and not runner.summary.population
        arriving: list[Migrant] = []
        if is_open:
            arriving += self._order.migrants or self._emigrants_to(running.algorithm)
        if is_launch and attempt.start_fitness is not None:
            arriving.append(Migrant(NO_SOURCE, attempt.start, attempt.start_fitness))
        heard = self._heard.best
        if is_open and heard.point is not None and heard.fitness < self._own_best.fitness:
            arriving.append(Migrant(NO_SOURCE, heard.point, heard.fitness))
        if is_first:
            arriving += self._seeds
        if self._added and (is_open or is_first) and not self._run.problem.checked_objectives:
            arriving += runner.newly_added(self._added)
        return tuple(sorted(arriving, key=lambda migrant: migrant.fitness))

    def _emigrants_to(self, algorithm: int) -> list[Migrant]:
        """The migrants from the island's other algorithms. A spare algorithm is on no topology, and hears from all."""
        if not self._run.solver.is_adaptive:
            return []
        sources = self._sources.in_epoch(self._step)
        senders = sources[algorithm] if algorithm < len(sources) else [i for i in self._runners if i != algorithm]
        return [each for i in senders if i in self._runners for each in self._runners[i].summary.emigrants]

    def _release_populations(self) -> None:
        live = self._portfolio.live_algorithms
        for i, runner in self._runners.items():
            if runner.population and i not in live:
                runner.release(keeps_members=not self._run.is_parallel)

    def _proceed(self, runner: Runner) -> None:
        order = self._order
        if self._run.space.is_open:
            runner.evaluator.box = self._box
        pause = None if order.pause is None else order.pause - (self._nfev - runner.nfev)
        runner.proceed(self._stopwatch, pause, is_cut_off=not order.until)

    def _lend_cache(self, runner: Runner) -> None:
        if runner.evaluator.cache and self._cache is not None:
            runner.evaluator.cache.earlier = self._with_the_others(self._cache)

    def _with_the_others(self, cache: Cache) -> Cache:
        """The cache with the points that islands which share its table have taken by now."""
        return sum([other.taken_points() for other in self._others()], cache)

    def _end_step(self, runner: Runner) -> None:
        log = self._log
        order = self._order
        evaluator = runner.evaluator
        summary = runner.summary
        if order.attempt and order.attempt.label == X0 and log.steps == 1:
            self._seeds = runner.evaluated_as_migrants()
        self._working = None
        self._step += 1
        self._reported = combined(self._reported, evaluator.reported)
        if self._has_waiting_points and self._reported:
            self._take_in_added([])
        self._has_settled |= summary.is_settled
        log.trace += self._trace_of(runner)
        if evaluator.cache and evaluator.cache.fresh:
            self._learn(Cache.of(evaluator.cache.fresh))
        elif evaluator.cache:
            self._idle_steps += 1
        if not self._run.is_parallel:
            log.arrivals += runner.arrivals()
            return
        log.members = SharedPoints.best_of([log.members, runner.shared], most_shared(self._run.layout))
        if time.time() > self._stopwatch.cutoff and self._nfev < order.until:
            self._report = self._report_of(self.position(), done=False)

    def _learn(self, new: Cache) -> None:
        assert self._cache is not None
        self._cache += new
        self._idle_steps = 0
        if self._run.is_parallel and self._run.budget <= _MOST_SHARED_CACHE:
            self._log.cache = new if self._log.cache is None else self._log.cache + new

    def _trace_of(self, runner: Runner) -> list[Improvement]:
        """The runner's improvements in its step, by the island's count."""
        of_the_others = self._nfev - runner.nfev
        return [(of_the_others + nfev, fitness, value) for nfev, fitness, value in runner.trace]

    # Reports.

    def _dead_end(self) -> Stop | None:
        if self._cache is not None and len(self._with_the_others(self._cache).keys) >= self._run.space.size:
            return Stop.EXHAUSTED
        for island in (self, *self._others()):
            if stop := island.lack_of_points():
                return stop
        # Equalities can pin the real variables, and the points that are left cannot then be counted.
        return Stop.STARVED if self._idle_steps >= _MOST_IDLE_STEPS and len(self._run.space.continuous) else None

    def _report_of(self, position: Position, done: bool) -> Report:
        counts, best, nondominated, partial_rows = position
        log = self._log
        return Report(
            done, counts, best, self._reported, tuple(log.trace), tuple(log.decisions), nondominated, partial_rows
        )

    def _interim_report(self, runner: Runner) -> Report:
        report = self._report_of(self.position(), done=False)
        report.trace += tuple(self._trace_of(runner))
        report.failure = runner.partial[1].fatal if runner.partial else None
        report.is_paused = runner.is_paused
        if runner.is_paused and runner.population:
            report.is_settled = runner.population.is_settled(runner.evaluator.ranking)
        return report

    def _final_report(self) -> Report:
        run = self._run
        log = self._log
        report = self._report_of(self.position(), done=True)
        report.arrivals = tuple(log.arrivals)
        report.dead_end = self._dead_end()
        if not report.dead_end and (self._has_no_proposals or report.counts.nfev >= self._order.limit):
            report.dead_end = Stop.NO_PROPOSALS if self._has_no_proposals else Stop.BUDGET
        if run.is_parallel:
            report.is_settled = self._has_settled
            report.estimates = self._summary_of(self._last_algorithm).estimates if self._order.attempt else ()
            report.summary = self._summary_of(self._last_population)
            report.broadcast = Broadcast(report.best, self._index, log.members, self._new_elites(), log.cache)
        elif log.steps:
            summary = self._summary_of(self._last_algorithm)
            report.is_settled = summary.is_settled
            report.estimates = summary.estimates
            report.summary = summary if summary.fitnesses is None or summary.population else None
            report.seeds = self._seeds if self._order.attempt else ()
        if run.solver.noisy:
            report.finalists = tuple((each.evaluator.best, each.summary.favourites) for each in self._runners.values())
        if run.problem.checked_objectives:
            report.is_between_attempts = self._portfolio.is_between_attempts(self._summary_of(self._last_population))
        return report

    def _summary_of(self, algorithm: int) -> Summary:
        return self._runners[algorithm].summary if algorithm in self._runners else NO_SUMMARY

    def _new_elites(self) -> SharedPoints:
        if not self._log.elites:
            return NO_POINTS
        points, fitness = zip(*self._log.elites, strict=True)
        return SharedPoints.found_by(self._index, np.array(points), np.array(fitness))

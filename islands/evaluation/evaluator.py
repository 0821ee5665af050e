"""Takes a batch of points through the calls that it needs, then counts, ranks and records it."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from islands.evaluation import residuals
from islands.evaluation.batch import Batch
from islands.evaluation.cache import CacheView, keys_of
from islands.evaluation.calls import OBJECTIVE, Answer, Call, Calling, Details, Failure, joined, stack
from islands.evaluation.constraint_stage import ConstraintStage
from islands.evaluation.disagreement import other_value
from islands.evaluation.estimates import estimate, excess_within
from islands.evaluation.evaluated import Counts, Evaluated
from islands.evaluation.failure_kinds import with_failures
from islands.evaluation.fast_checks import UNUSUAL, all_inside, lowest_if_usual
from islands.evaluation.pending import PendingBatch
from islands.evaluation.ranking import ranking_for
from islands.evaluation.recording import Outputs, Recorder
from islands.evaluation.reported import Reported, combined
from islands.evaluation.rules import OnError, Rules
from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.model.box import Box
from islands.model.constraints import AT_MOST_ZERO
from islands.model.problem import Problem
from islands.support.algebra import own_algebra
from islands.support.declared import restore, state_of, stores

PartialAnswer = tuple[list[int], Answer]  # some places of the open call, and their answer
# Takes a batch's points and fitness, the lowest of that, and whether it is a new best. Returns the next batch, if any.
Turn = Callable[[np.ndarray, np.ndarray, float, bool], np.ndarray | None]

_CAUTION = 1.5  # deviations of their noise, by which the portfolio keeps inside constraints


@stores(
    "best batch box reported",
    tally="counts",
    memory="cache",
    answered="pending",
    noise_rng="_noise_rng",
    constraint_noise="_constraint_noise",
)
class Evaluator:
    """The evaluations of one algorithm on one island. It makes no call itself.

    `open` a batch and answer its `call`. Answers of constraints go to `take_constraint`, which sets the next `call`.
    The last call is always the objective's, and its answer goes to `conclude`. Both take only whole answers, and
    `pending` keeps those that are not.
    """

    call: Call
    _is_plain = False  # whether the objective gets the points as they are, and its values alone rank them

    def __init__(self, problem: Problem, rules: Rules, island: int, noise_rng: np.random.Generator | None) -> None:
        self._problem = problem
        self._rules = rules
        self._island = island
        self._space = problem.checked_space
        self._constraints = problem.checked_constraints
        self._stage = ConstraintStage(problem, rules, island, lambda: self.counts, self._count_failures)
        self._checking: Calling[None] | None = None  # the constraint stage, while a batch is in it
        self._penalizes = rules.on_error is OnError.PENALIZE
        self._noise_rng = noise_rng
        self._expects_noise = rules.is_noisy or problem.noise is not None
        self._details: list[Details | None] | None = None
        self._constraint_noise: np.ndarray | None = None  # the deviation of each value, once repeats have shown any
        self.best = Evaluated()
        self.counts = Counts()
        self.box = Box(self._space.lower, self._space.upper)
        self.cache = CacheView() if rules.caches(problem) else None
        self.recorder: Recorder | None = None
        self.batch: Batch | None = None
        self.pending = PendingBatch()
        self.batch_fitness = math.inf  # the best of the latest batch
        self.expect(None)

    def expect(self, reported: Reported | None) -> None:
        """Set which constraints the objective reports in an `Outcome`. That is None until a call has shown it."""
        self.reported = reported
        is_constrained = bool(self._constraints or (reported and reported.count))
        self.ranking = ranking_for(self._problem.maximize, is_constrained, self._rules.constraint_handling)
        has_extras = is_constrained or self.cache or self._expects_noise
        self._is_plain = reported is not None and not has_extras and self._space.points_are_rows

    @property
    def suits_fast_path(self) -> bool:
        """Whether the values of the open batch, or else of the next, need only be counted and compared."""
        batch = self.batch
        is_whole = batch is None or (batch.surplus is None and not (self.pending.answers or self.call.is_first))
        return self._is_plain and is_whole and self.best.row is not None

    def open(self, points: np.ndarray, allowance: int) -> Call:
        """Take a batch, and return its first call. Points past the allowance are not evaluated, and rank last."""
        box = self.box
        surplus = None
        if len(points) > allowance:
            surplus = np.clip(points[allowance:], box.lower, box.upper)
            points = points[:allowance]
        if not all_inside(points, box.lower, box.upper):
            points = np.fmin(np.fmax(points, box.lower), box.upper)
        if self._constraints:
            return self._take(Batch(points, surplus))
        rows = points if self._space.points_are_rows else self._space.rows(points)
        self.batch = Batch(points, surplus, rows)
        if self.cache:
            return self._skip_known(self.batch)
        self.call = Call(self._island, OBJECTIVE, rows, self._penalizes, not self.counts.nfev)
        return self.call

    def open_exactly(self, row: np.ndarray, point: np.ndarray) -> Call:
        """Take one point that must not be moved, because its value is known already."""
        return self._take(Batch(point[None]), row[None])

    def move(self, place: int, other: Batch) -> Call:
        """Put the one point of another batch in a place of the objective's open call. Returns that call anew."""
        assert self.batch is not None
        return self._take(self.batch.with_point(place, other))

    def withdraw(self, place: int) -> Call:
        """Take a row out of the objective's open call, as if it had been held back. Returns that call anew."""
        assert self.batch is not None
        self.pending.remove(place)
        return self._take(self.batch.without_call(place))

    def take_constraint(self, answer: Answer | None) -> Call:
        """Take the answer of a constraint, and return the next call."""
        assert self._checking and self.batch
        if answer:
            self.pending.constraints.append((answer.values, [each.cause for each in answer.failures]))
        try:
            self.call = self._checking.send(answer)  # type: ignore[arg-type]
        except StopIteration:
            self._checking = None
            self.pending.constraints = []
            self._skip_known(self.batch)
        return self.call

    def conclude(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """Take the objective's answer. Returns the points as they were evaluated, and their fitness."""
        batch = self.batch
        assert batch is not None
        self.batch = None
        calls = len(answer.values)
        if batch.called is not None:
            answer = batch.for_all_rows(answer)
        self._details = answer.details
        if self.reported is None or self.reported.count:
            answer, batch = self._with_reported(answer, batch)
        if answer.details and self.reported and not self.reported.residuals:
            self.reported = replace(self.reported, residuals=max(map(residuals.count_in, answer.details)))
        values = answer.values
        if self._problem.noise and self._noise_rng:
            values = values + self._problem.noise(self._noise_rng, len(values))
        self._concluded = batch
        self._values = values
        fitness = self._rank_and_count(calls)
        if answer.failures:
            self._count_failures(answer)
        if self.recorder and self.recorder.room > 0 and calls:
            self._record(self.recorder, answer)
            if self.reported and self.reported.residuals:
                assert batch.rows is not None
                called = slice(None) if batch.called is None else batch.called
                self.recorder.add_residuals(batch.rows[called], fitness[called], self.residuals(len(values))[called])
        if self.cache:
            fitness = self._through_cache(self.cache, batch, fitness)
        if not calls and self._stage.has_nothing_left(self.cache):
            self.counts.has_nothing_left = True
        if batch.excess is not None:
            fitness = self.ranking.for_algorithms(self._with_caution(fitness))
        if batch.surplus is None:
            return batch.points, fitness
        return np.concatenate([batch.points, batch.surplus]), np.append(fitness, np.full(len(batch.surplus), np.inf))

    def run_fast_path(self, answer: Callable[[Call], Answer], turn: Turn, limit: int) -> Answer | None:
        """Evaluate the open batch, and then those that `turn` returns, for as long as nothing about them is unusual.

        With a cheap objective, `open` and `conclude` take longer than the objective does. This gives the same results
        for a problem that `suits_fast_path`. It leaves an unusual batch open, and returns its answer if it has one.
        """
        batch = self.batch
        assert batch is not None
        call = self.call
        counts = self.counts
        best = self.best
        points = batch.points
        lower = self.box.lower
        upper = self.box.upper
        sign = self.ranking.sign
        recorder = self.recorder
        if recorder:
            recorder.expect_plain()
        while True:
            told = answer(call)
            fitness = np.empty(len(points))
            lowest = lowest_if_usual(fitness, told.values, sign, points, best.row, best.value)
            if lowest == UNUSUAL or told.reported is not None or told.details is not None:
                return told
            self.batch = None
            counts.nfev += len(points)
            if recorder and recorder.room > 0:
                recorder.add_plain(points, told.values)
            if is_new_best := lowest < best.fitness:
                point = points[fitness.argmin()].copy()
                self.best = best = Evaluated(point, point, lowest, sign * lowest, 0.0)
            asked = turn(points, fitness, lowest, is_new_best)
            if asked is None:
                return None
            points = asked
            if counts.nfev + len(points) > limit or not all_inside(points, lower, upper):
                self.open(points, limit - counts.nfev)
                return None
            batch.points = batch.rows = call.rows = points
            self.batch = batch

    def values_and_margins(self, fitness: np.ndarray) -> np.ndarray:
        """For each point that was just concluded: its value, lower being better, and then its constraints' margins."""
        n = len(self._values)
        values = np.where(fitness[:n] <= self.ranking.feasible_up_to, fitness[:n], self.ranking.sign * self._values)
        found = np.column_stack([np.where(np.isfinite(values), values, np.inf), *self._stage.margins(self._concluded)])
        if len(fitness) == n:
            return found
        return np.vstack([found, np.full((len(fitness) - n, found.shape[1]), np.inf)])

    def residuals(self, count: int) -> np.ndarray:
        """A row of residuals for each of the points that were just concluded, with NaN where there are none."""
        return residuals.as_matrix(self._details or (), count, self.reported.residuals if self.reported else 0)

    def estimates(self, repeats: int) -> list[Evaluated]:
        """The mean of each point of the batch that was just concluded, in which it stood so many times in a row."""
        fitness = self.ranking.rank(self._values, self._concluded.excess)[0].tolist()
        single = [self._evaluated(i, each) for i, each in enumerate(fitness)]
        starts = range(0, len(single), repeats)
        found = [estimate(single[i : i + repeats], self._problem, self._rules, self.ranking) for i in starts]
        if deviations := [each.deviations for each in found if each.deviations is not None]:
            self._constraint_noise = np.mean(deviations, axis=0)
        return found

    def completed(self, told: Answer) -> Answer | PartialAnswer:
        """The answer to the whole call; or, after a deadline or a failure, the rows that count and their answer.

        `told` is the answer to the first rows that were handed out, and the others' may be `pending` already.
        """
        call = self.call
        answer = told
        if told.fatal or len(told.values) < len(call.rows):
            self.pending.enter(call, 0, told)
            if self.pending.fatal:
                failed, fatal = self.pending.fatal
                indices, answer = self.pending.so_far(call, failed[0])
                nothing = Answer(stack([None] * len(failed), call.function), fatal=fatal)
                return [*indices, *failed], joined([answer, nothing], call.function)
            indices, answer = self.pending.so_far(call)
            if len(indices) < len(call.rows):
                return indices, answer
        self.pending.close_call()
        may_differ = not answer.is_bare or (self.reported and self.reported.count)
        if may_differ and call.function == OBJECTIVE:
            answer = self._consistent(answer, call.rows)
        return (list(range(len(answer.values))), answer) if answer.fatal else answer

    def preview(self, indices: list[int], answer: Answer) -> Self:
        """A copy as it would be if the open call had only these rows, with this answer."""
        twin = copy.copy(self)
        twin.counts = self.counts.copy()
        twin.recorder = self.recorder and self.recorder.fork()
        if self.batch and indices and self.call.function == OBJECTIVE:
            answer = self._consistent(answer, self.call.rows[indices])
            twin.batch = self.batch.part(indices[: len(answer.values)])
            twin.cache = None
            twin._noise_rng = copy.deepcopy(self._noise_rng)  # noqa: SLF001
            twin.conclude(answer)
        else:
            twin._count_failures(answer)  # noqa: SLF001
        if answer.fatal:
            twin.counts.failed += 1
        return twin

    def begin_step(self, scalarization: Scalarization | None) -> None:
        """Prepare for a step of an attempt. A scalarization is only for several objectives."""
        if self.cache:
            self.cache.fresh = {}

    def nondominated(self) -> Solutions | None:
        """The best points of the step, if there are several objectives."""
        return None

    def state(self) -> dict[str, Any]:
        """The stored state. A batch in the constraint stage is stored as it was opened, with its answers so far."""
        return state_of(self) | ({"tally": self._counts_when_opened} if self._checking else {})

    def restore(self, state: dict[str, Any]) -> None:
        restore(self, state)
        self.expect(self.reported)
        if self.batch is None:
            return
        answered = self.pending.constraints
        self.pending.constraints = []
        with own_algebra():  # as when the batch was opened, although a run may be restored from anywhere
            self._take(self.batch)
            for values, causes in answered:
                failures = [Failure(self.call.function, each, self.call.rows) for each in causes]
                self.take_constraint(Answer(values, failures))

    def _consistent(self, answer: Answer, rows: np.ndarray) -> Answer:
        """The objective's answer at these rows. The first row that reports other things than the rest is fatal."""
        expected = self.reported
        reported = answer.reported_by_row()
        details = answer.details_by_row()
        what = "objectives and constraints" if self._problem.checked_objectives else "constraint values"
        is_reordered = False
        for i, shown in enumerate(map(Reported.shown_by, answer.values.tolist(), reported, details)):
            expected = combined(expected, shown)
            if shown is None or expected is None or shown == expected:
                continue
            if mismatch := shown.mismatch(expected, what):
                fatal = Failure(
                    OBJECTIVE, f"returned {mismatch[0]}, after {mismatch[1]} at other points,", rows[i:][:1]
                )
                failures = [each for each in answer.failures if (each.rows[0] == rows[:i]).all(axis=1).any()]
                values = np.append(answer.values[:i], np.nan)
                return Answer(values, failures, fatal, [*reported[:i], None], [*details[:i], None])
            if shown.names == expected.names:
                continue
            reported[i] = shown.in_the_order_of(expected, reported[i])
            details = [*details[:i], (details[i] or {}) | {"names": list(expected.names)}, *details[i + 1 :]]
            is_reordered = True
        return replace(answer, reported=reported, details=details) if is_reordered else answer

    def _take(self, batch: Batch, rows: np.ndarray | None = None) -> Call:
        self.batch = batch
        if batch.rows is None:
            self._checking = self._stage.run(batch, self.box, rows)
            self._counts_when_opened = self.counts.copy()
            return self.take_constraint(None)
        # An objective need not be defined where the constraints do not hold.
        excused = self._penalizes or (batch.excess is not None and (batch.excess != 0).any(axis=1))
        self.call = Call(self._island, OBJECTIVE, batch.rows, excused, not self.counts.nfev)
        if batch.called is not None:
            self.call.rows = batch.rows[batch.called]
            self.call.excused = excused if isinstance(excused, bool) else excused[batch.called]
        return self.call

    def _skip_known(self, batch: Batch) -> Call:
        assert batch.rows is not None
        if self.cache and (is_repeat := self.cache.repeats(keys_of(batch.rows))).any():
            called = np.arange(len(is_repeat)) if batch.called is None else batch.called
            batch.called = called[~is_repeat[called]]
        return self._take(batch)

    def _rank_and_count(self, calls: int) -> np.ndarray:
        """The fitness of the batch that is being concluded, of which the objective got so many rows."""
        batch = self._concluded
        values = self._values
        counts = self.counts
        fitness, winner, nonfinite = self.ranking.rank(values, batch.excess)
        withheld = len(values) - calls
        counts.nfev += calls
        counts.withheld += withheld
        counts.nonfinite += nonfinite - withheld
        if batch.excess is not None and not counts.has_violation:
            counts.has_violation = bool(batch.excess.any())
        self.batch_fitness = fitness.item(winner)
        earlier = self.best
        if (self.batch_fitness < earlier.fitness and not earlier.is_estimate) or earlier.row is None:
            self.best = self._evaluated(winner, self.batch_fitness)
        if not (self._expects_noise or counts.two_values):
            held = self.best if earlier.row is None else earlier  # x0 may list a point twice
            assert batch.rows is not None and held.row is not None
            if (again := other_value(batch.rows, values, held.row, held.value)) >= 0:
                counts.two_values = (held.value, values.item(again))
        return fitness

    def _with_caution(self, fitness: np.ndarray) -> np.ndarray:
        """The fitness under tightened limits, if constraints are noisy.

        A population would otherwise settle where its lucky members are feasible, and its centre is not.
        """
        batch = self._concluded
        if self._constraint_noise is None or batch.constraints is None or not self._rules.is_portfolio:
            return fitness
        doubt = _CAUTION * self._constraint_noise
        excess = excess_within(self._problem, self._rules, batch.constraints, doubt, batch.constraint_sizes or ())
        return self.ranking.rank(self._values, excess)[0]

    def _record(self, recorder: Recorder, answer: Answer) -> None:
        batch = self._concluded
        rows = batch.rows
        assert rows is not None
        if batch.excess is None and batch.called is None and not (self._details or answer.failures or answer.fatal):
            recorder.expect_plain()
            recorder.add_plain(rows, self._values)
            return
        outputs = self._raw_objectives()
        layout = Outputs(outputs.shape[1])
        if batch.constraints is not None and batch.excess is not None:
            sizes = batch.constraint_sizes or []
            names = self.reported.names if self.reported else ()
            layout = Outputs(layout.objectives, (*sizes, batch.constraints.shape[1] - sum(sizes)), names)
            outputs = np.column_stack([outputs, batch.excess.max(axis=1, initial=0), batch.constraints])
        details = self._details or []
        if batch.called is not None:
            rows = rows[batch.called]
            outputs = outputs[batch.called]
            details = [details[i] for i in batch.called] if details else []
        causes = Answer(outputs[:, 0], answer.failures).causes_by_row(rows)
        if answer.fatal:
            causes |= dict.fromkeys(range(len(rows))[-len(answer.fatal.rows) :], answer.fatal.cause)
        info = {i: each["info"] for i, each in enumerate(details) if each and "info" in each}
        recorder.add(layout, rows, outputs, causes, info)

    def _raw_objectives(self) -> np.ndarray:
        """What the objective gave for the batch that is being concluded, with a column for each objective."""
        return self._values[:, None]

    def _through_cache(self, cache: CacheView, batch: Batch, fitness: np.ndarray) -> np.ndarray:
        """Enter the new points, and give the others the fitness that they had."""
        assert batch.rows is not None
        keys = keys_of(batch.rows)
        if batch.called is None:
            cache.enter(keys, fitness)
            return fitness
        is_new = ~cache.repeats(keys)
        cache.enter(keys[is_new], fitness[is_new])
        fitness = cache.fitness_of(keys)
        self.batch_fitness = float(fitness.min())
        return fitness

    def _with_reported(self, answer: Answer, batch: Batch) -> tuple[Answer, Batch]:
        """Add the constraints of `Outcome`s to the batch's."""
        assert batch.rows is not None
        if self.reported is None:
            self.expect(Reported.first_in(answer))
        if not (self.reported and self.reported.count):
            return answer, batch
        reported = answer.reported_by_row()
        raw = np.full((len(batch.rows), self.reported.count), np.nan)
        if given := [i for i, row in enumerate(reported) if row is not None]:
            raw[given] = [reported[i] for i in given]
        excess = np.zeros_like(raw)  # a row without them has no value either, which ranks it low enough
        excess[given] = AT_MOST_ZERO.excess(raw[given], 0.0)
        if batch.constraints is None or batch.excess is None:
            self.counts.ncev += len(answer.values)
        else:
            raw = np.hstack([batch.constraints, raw])
            excess = np.hstack([batch.excess, excess])
        return answer, replace(batch, constraints=raw, excess=excess)

    def _evaluated(self, i: int, fitness: float) -> Evaluated:
        batch = self._concluded
        assert batch.rows is not None
        point = batch.points[i].copy()
        row = point if batch.rows is batch.points else batch.rows[i].copy()
        found = Evaluated(row, point, fitness, self._values.item(i), 0.0)
        if batch.constraints is not None and batch.excess is not None:
            found.violation = float(batch.excess[i].max(initial=0))
            found.constraints = batch.constraints[i].copy()
            found.constraint_sizes = tuple(batch.constraint_sizes or ())
        if self._details:
            found.details = self._details[i]
        return found

    def _count_failures(self, answer: Answer) -> None:
        self.counts.failed += len(answer.failures)
        if answer.failures:
            self.counts.last_failure = str(answer.failures[-1])
        if answer.failures and self._penalizes:  # otherwise their points are infeasible, and need no value
            failures = [(str(each), 1) for each in answer.failures]
            self.counts.failure_kinds = with_failures(self.counts.failure_kinds, failures)

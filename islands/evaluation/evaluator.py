"""Takes a batch of points through the calls that it needs, then counts and ranks it."""

import copy
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from islands.evaluation.aim import Aim
from islands.evaluation.answered import Answered
from islands.evaluation.batch import Batch
from islands.evaluation.calls import OBJECTIVE, Answer, Call, Calling, Failure, joined, reported_by_row, stack
from islands.evaluation.disagreement import other_value
from islands.evaluation.estimates import estimate
from islands.evaluation.evaluated import Evaluated, Tally
from islands.evaluation.glance import all_inside
from islands.evaluation.harvest import Harvest
from islands.evaluation.ranking import ranking_for
from islands.evaluation.record import Memory, keys_of
from islands.evaluation.rules import OnError, Rules
from islands.evaluation.screen import Screen
from islands.model.box import Box
from islands.model.constraints import AT_MOST_ZERO
from islands.model.problem import Problem
from islands.support.declared import restore, state_of, stores


@stores("best tally batch outcome_width memory box answered", noise_rng="_noise_rng")
class Evaluator:
    """One island's evaluations. It makes no call itself.

    `open` a batch and answer its `call`. Answers of constraints go to `screen`, which sets the next `call`. The last
    call is always the objective's, and its answer goes to `conclude`. Both take only whole answers, and
    `answered` keeps those that are not.
    """

    call: Call
    _is_plain = False  # whether the objective gets the points as they are, and its values alone rank them

    def __init__(self, problem: Problem, rules: Rules, asker: int, noise_rng: np.random.Generator | None) -> None:
        self._problem, self._rules, self._asker = problem, rules, asker
        self._space, self._constraints = problem.checked_space, problem.checked_constraints
        self._screen = Screen(problem, rules, asker, lambda: self.tally, self._count_failures)
        self._penalizes = rules.on_error is OnError.PENALIZE
        self._noise, self._noise_rng = problem.noise, noise_rng
        self._screening: Calling[None] | None = None
        self._expects_noise = rules.is_noisy or problem.noise is not None
        self.best, self.tally = Evaluated(), Tally()
        self.box = Box(self._space.lower, self._space.upper)
        self.memory = Memory() if rules.remembers(problem) else None
        self.batch: Batch | None = None
        self.answered = Answered()
        self.batch_fitness = math.inf  # the best of the latest batch
        self.expect(None)

    def expect(self, outcome_width: int | None) -> None:
        """Set how many constraints the objective reports in an `Outcome`. It is None until a call has shown it."""
        self.outcome_width = outcome_width
        is_constrained = bool(self._constraints or outcome_width)
        self.ranking = ranking_for(self._problem.maximize, is_constrained, self._rules.constraint_handling)
        is_bare = outcome_width == 0 and not (is_constrained or self.memory or self._expects_noise)
        self._is_plain = is_bare and self._space.points_are_rows

    @property
    def is_routine(self) -> bool:
        """Whether the open batch can go the short way, in which values are only counted and compared."""
        batch = self.batch
        is_whole = batch is not None and batch.surplus is None and not (self.answered.rows or self.call.is_first)
        return self._is_plain and is_whole and self.best.row is not None

    def open(self, points: np.ndarray, allowance: int) -> Call:
        """Take a batch, and return its first call. Points past the allowance are not evaluated, and rank last."""
        space, box, surplus = self._space, self.box, None
        if len(points) > allowance:
            points, surplus = points[:allowance], np.clip(points[allowance:], box.lower, box.upper)
        if not all_inside(points, box.lower, box.upper):
            points = np.fmin(np.fmax(points, box.lower), box.upper)
        if self._constraints:
            return self._take(Batch(points, surplus))
        rows = points if space.points_are_rows else space.rows(points)
        self.batch = Batch(points, surplus, rows)
        if self.memory:
            return self._finish_screening(self.batch)
        self.call = Call(self._asker, OBJECTIVE, rows, self._penalizes, not self.tally.nfev)
        return self.call

    def open_exactly(self, row: np.ndarray, point: np.ndarray) -> Call:
        """Take one point that must not be moved, because its value is known already."""
        return self._take(Batch(point[None]), row[None])

    def screen(self, answer: Answer | None) -> Call:
        """Take the answer of a constraint, and return the next call."""
        assert self._screening and self.batch
        if answer:
            self.answered.earlier.append((answer.values, [each.cause for each in answer.failures]))
        try:
            self.call = self._screening.send(answer)  # type: ignore[arg-type]
        except StopIteration:
            self._screening, self.answered.earlier = None, []
            self._finish_screening(self.batch)
        return self.call

    def conclude(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """Take the objective's answer. Returns the points as they were evaluated, and their fitness."""
        batch, self.batch, tally = self.batch, None, self.tally
        assert batch is not None and batch.rows is not None
        rows, calls = batch.rows, len(answer.values)
        if batch.called is not None:
            answer = batch.for_all_rows(answer)
            tally.withheld += len(answer.values) - calls
        if answer.reported is not None or self.outcome_width != 0:
            answer, batch = self._with_reported(answer, batch)
        values = answer.values
        if self._noise and self._noise_rng:
            values = values + self._noise(self._noise_rng, len(values))
        fitness, winner, nonfinite = self.ranking.rank(values, batch.excess)
        tally.nfev += calls
        tally.nonfinite += nonfinite - (len(values) - calls)
        self.batch_fitness, self._concluded, self._values, best = fitness.item(winner), batch, values, self.best
        if (self.batch_fitness < best.fitness and not best.is_estimate) or best.row is None:
            self.best = self._evaluated(winner, self.batch_fitness)
        if not (self._expects_noise or tally.two_values):
            held = self.best if best.row is None else best  # x0 may list a point twice
            if (again := other_value(rows, values, held.row, held.value)) >= 0:
                tally.two_values = held.value, values.item(again)
        if answer.failures:
            self._count_failures(answer)
        if self.memory:
            fitness = self._remember(self.memory, batch, fitness)
        if batch.excess is not None:
            fitness = self.ranking.for_algorithms(fitness)
        if batch.surplus is None:
            return batch.points, fitness
        return np.concatenate([batch.points, batch.surplus]), np.append(fitness, np.full(len(batch.surplus), np.inf))

    def readings(self, fitness: np.ndarray) -> np.ndarray:
        """For each point that was just concluded: its value, lower being better, and then its constraints' margins."""
        n, sign = len(self._values), self.ranking.sign
        values = np.where(fitness[:n] <= self.ranking.feasible_up_to, fitness[:n], sign * self._values)
        found = np.column_stack([np.where(np.isfinite(values), values, np.inf), *self._screen.margins(self._concluded)])
        return found if len(fitness) == n else np.vstack([found, np.full((len(fitness) - n, found.shape[1]), np.inf)])

    def estimates(self, repeats: int) -> list[Evaluated]:
        """From the batch that was just concluded, in which each point stood so many times in a row."""
        fitness, excess = self.ranking.rank(self._values, self._concluded.excess)[0], self._concluded.excess
        broken = np.zeros(len(fitness)) if excess is None else excess.sum(axis=1)
        found = []
        for start in range(0, len(fitness), repeats):
            part = slice(start, start + repeats)
            worst = start + int(np.lexsort((fitness[part], -broken[part]))[0])
            found.append(estimate(self._evaluated(worst, fitness.item(worst)), self._values[part], self.ranking))
        return found

    def completed(self, told: Answer) -> Answer | tuple[list[int], Answer]:
        """The answer to the whole call; or, after a deadline or a failure, the rows that count and their answer."""
        call, answered, answer = self.call, self.answered, told
        if told.fatal or len(told.values) < len(call.rows):
            places = answered.enter(call, 0, told)
            if told.fatal:
                failed = places[len(places) - len(told.fatal.rows) :]
                indices, answer = answered.so_far(call, failed[0])
                nothing = Answer(stack([None] * len(failed), call.function), fatal=told.fatal)
                return [*indices, *failed], joined([answer, nothing], call.function)
            indices, answer = answered.so_far(call)
            if len(indices) < len(call.rows):
                return indices, answer
        answered.forget_rows()
        if call.function == OBJECTIVE and (answer := self._vetted(answer, call.rows)).fatal:
            return list(range(len(answer.values))), answer
        return answer

    def _vetted(self, answer: Answer, rows: np.ndarray) -> Answer:
        """The objective's answer at these rows. The first with another number of constraints is a fatal failure."""
        expected, reported = self.outcome_width, reported_by_row(answer)
        for i, width in enumerate(map(width_shown, answer.values.tolist(), reported)):
            expected = width if expected is None else expected
            if width not in (None, expected):
                what = "objectives and constraints" if self._problem.checked_objectives else "constraint values"
                cause = f"returned {width} {what}, after {expected} at other points,"
                values, fatal = np.append(answer.values[:i], np.nan), Failure(OBJECTIVE, cause, rows[i : i + 1])
                failures = [each for each in answer.failures if (each.rows[0] == rows[:i]).all(axis=1).any()]
                return Answer(values, failures, fatal, [*reported[:i], None])
        return answer

    def preview(self, indices: list[int], answer: Answer) -> Self:
        """A copy as it would be if the open call had only these rows, with this answer."""
        twin = copy.copy(self)
        twin.tally = self.tally.copy()
        if self.batch and indices and self.call.function == OBJECTIVE:
            answer = self._vetted(answer, self.call.rows[indices])
            twin.batch, twin.memory = self.batch.part(indices[: len(answer.values)]), None
            twin._noise_rng = copy.deepcopy(self._noise_rng)  # noqa: SLF001
            twin.conclude(answer)
        else:
            twin._count_failures(answer)  # noqa: SLF001
        twin.tally.failed += bool(answer.fatal)
        return twin

    def begin_epoch(self, aim: Aim | None) -> None:
        """This and the next are for several objectives."""

    def harvest(self) -> Harvest | None:
        return None

    def state(self) -> dict[str, Any]:
        """A batch that is being screened is stored as it was opened, with the answers that it has had since."""
        return state_of(self) | ({"tally": self._tally_when_opened} if self._screening else {})

    def restore(self, state: dict[str, Any]) -> None:
        restore(self, state)
        self.expect(self.outcome_width)
        if self.batch is not None:
            earlier, self.answered.earlier = self.answered.earlier, []
            self._take(self.batch)
            for values, causes in earlier:
                self.screen(Answer(values, [Failure(self.call.function, each, self.call.rows) for each in causes]))

    def _take(self, batch: Batch, rows: np.ndarray | None = None) -> Call:
        self.batch = batch
        if batch.rows is None:
            self._screening, self._tally_when_opened = self._screen.run(batch, self.box, rows), self.tally.copy()
            return self.screen(None)
        # An objective need not be defined where the constraints do not hold.
        excused = self._penalizes or (batch.excess is not None and (batch.excess != 0).any(axis=1))
        self.call = Call(self._asker, OBJECTIVE, batch.rows, excused, not self.tally.nfev)
        if batch.called is not None:
            self.call.rows = batch.rows[batch.called]
            self.call.excused = excused if isinstance(excused, bool) else excused[batch.called]
        return self.call

    def _finish_screening(self, batch: Batch) -> Call:
        assert batch.rows is not None
        if self.memory and (is_repeat := self.memory.repeats(keys_of(batch.rows))).any():
            called = np.arange(len(is_repeat)) if batch.called is None else batch.called
            batch.called = called[~is_repeat[called]]
        return self._take(batch)

    def _remember(self, memory: Memory, batch: Batch, fitness: np.ndarray) -> np.ndarray:
        """Enter the new points, and give the others the fitness that they had."""
        assert batch.rows is not None
        keys = keys_of(batch.rows)
        if batch.called is None:
            memory.enter(keys, fitness)
            return fitness
        is_new = ~memory.repeats(keys)
        memory.enter(keys[is_new], fitness[is_new])
        fitness = memory.fitness_of(keys)
        self.batch_fitness = float(fitness.min())
        return fitness

    def _with_reported(self, answer: Answer, batch: Batch) -> tuple[Answer, Batch]:
        """Add the constraints of `Outcome`s to the batch's."""
        assert batch.rows is not None
        reported = reported_by_row(answer)
        if self.outcome_width is None:
            widths = map(width_shown, answer.values.tolist(), reported)
            self.expect(next((each for each in widths if each is not None), None))
        if not self.outcome_width:
            return answer, batch
        raw = np.full((len(batch.rows), self.outcome_width), np.nan)
        if given := [i for i, row in enumerate(reported) if row is not None]:
            raw[given] = [reported[i] for i in given]
        excess = np.zeros_like(raw)  # a row without them has no value either, which ranks it low enough
        excess[given] = AT_MOST_ZERO.excess(raw[given], 0.0)
        if batch.constraints is None or batch.excess is None:
            self.tally.ncev += len(answer.values)
        else:
            raw, excess = np.hstack([batch.constraints, raw]), np.hstack([batch.excess, excess])
        return answer, replace(batch, constraints=raw, excess=excess)

    def _evaluated(self, i: int, fitness: float) -> Evaluated:
        batch = self._concluded
        assert batch.rows is not None
        point = batch.points[i].copy()
        row = point if batch.rows is batch.points else batch.rows[i].copy()
        found = Evaluated(row, point, fitness, self._values.item(i), 0.0)
        if batch.constraints is not None and batch.excess is not None:
            found.violation, found.constraints = float(batch.excess[i].max(initial=0)), batch.constraints[i].copy()
            found.widths = tuple(batch.widths or ())
        return found

    def _count_failures(self, answer: Answer) -> None:
        self.tally.failed += len(answer.failures)
        if answer.failures:
            self.tally.last_failure = str(answer.failures[-1])


def width_shown(value: float, reported: Any) -> int | None:
    """How many constraints one call of the objective reported. A bare NaN or infinity does not tell."""
    return len(reported) if reported is not None else 0 if math.isfinite(value) else None

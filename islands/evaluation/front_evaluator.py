"""The evaluations of an island whose problem has several objectives."""

import math
from dataclasses import replace

import numpy as np

from islands.evaluation.aim import ANYWHERE, Aim
from islands.evaluation.batch import Batch
from islands.evaluation.calls import Answer, reported_by_row
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.harvest import Harvest, front_among
from islands.evaluation.ranking import ranking_for
from islands.evaluation.record import Memory, keys_of
from islands.evaluation.rules import Rules
from islands.model.constraints import AT_MOST_ZERO
from islands.model.problem import Problem
from islands.support.declared import stores

_MOST_BATCHES_KEPT, _MOST_POINTS_KEPT = 200, 60_000  # before the dominated points among them are dropped
_WORST = 1e300  # stands for no value, and leaves room to subtract


def evaluator_for(problem: Problem, rules: Rules, asker: int, noise_rng: np.random.Generator | None) -> Evaluator:
    return (FrontEvaluator if problem.checked_objectives else Evaluator)(problem, rules, asker, noise_rng)


@stores("aim found")
class FrontEvaluator(Evaluator):
    """Fitness and the best point follow the present `aim`, and the epoch's points are kept for the run's archive.

    The objectives arrive as `returns.as_objectives` packs them.
    """

    def __init__(self, problem: Problem, rules: Rules, asker: int, noise_rng: np.random.Generator | None) -> None:
        assert problem.checked_objectives is not None
        self.aim, self._signs = ANYWHERE, problem.checked_objectives.signs
        self.found: list[Harvest] = []  # replaced, never changed, since a preview shares it
        super().__init__(problem, rules, asker, noise_rng)

    def expect(self, outcome_width: int | None) -> None:
        self.outcome_width, self.ranking = outcome_width, ranking_for(False, True, self._rules.constraint_handling)

    def begin_epoch(self, aim: Aim | None) -> None:
        self.found = []
        if aim:
            self.aim, self.best = aim, Evaluated()

    def harvest(self) -> Harvest | None:
        return front_among(self.found)

    def is_near(self, spread: float) -> bool:
        """Whether an attempt with this spread of fitness has met its aim closely enough."""
        return spread < self.aim.precision and self.best.violation == 0

    def objectives(self, fitness: np.ndarray) -> np.ndarray | None:
        """For each point that was just concluded. An infeasible one has its fitness for all, and so is dominated."""
        if (values := self._concluded.objectives) is None:
            return None
        values = values[: len(fitness)]
        if fitness.max() <= self.ranking.feasible_up_to:
            return values
        found = np.repeat(np.minimum(fitness, _WORST)[:, None], values.shape[1], axis=1)
        np.copyto(found[: len(values)], values, where=fitness[: len(values), None] <= self.ranking.feasible_up_to)
        return found

    def _vetted(self, answer: Answer, rows: np.ndarray) -> Answer:
        is_plain = isinstance(answer.reported, np.ndarray) and answer.reported.shape[1] == self.outcome_width
        return answer if is_plain else super()._vetted(answer, rows)

    def _with_reported(self, answer: Answer, batch: Batch) -> tuple[Answer, Batch]:
        assert batch.rows is not None
        n = len(answer.values)
        raw = np.empty((n, 0)) if batch.constraints is None else batch.constraints
        excess = raw if batch.excess is None else batch.excess
        first = answer.values.item(0) if n else math.nan
        if not (count := int(first if first > 0 else np.fmax.reduce(answer.values, initial=0))):
            return answer, replace(batch, constraints=raw, excess=excess)
        reported = _as_matrix(answer)
        self.outcome_width = reported.shape[1]
        if len(self._signs) == 1:  # their number was unknown
            self._signs = self._signs.repeat(count)
        if reported.shape[1] > count:
            self.tally.ncev += 0 if self._constraints else n
            broken = np.where(answer.values[:, None] > 0, AT_MOST_ZERO.excess(reported[:, count:], 0.0), 0)
            raw, excess = np.hstack([raw, reported[:, count:]]), np.hstack([excess, broken])
        rows = batch.points if self._space.points_are_rows else batch.rows
        new = Harvest.of(reported, self._signs, excess, batch.points, raw, rows)
        self.found = [*self.found, new]
        if len(self.found) > _MOST_BATCHES_KEPT or len(self.found) * n > _MOST_POINTS_KEPT:
            self.found = [front.bounded()] if (front := self.harvest()) else []
        batch = Batch(batch.points, batch.surplus, batch.rows, raw, excess, batch.called, batch.widths, new.values)
        return Answer(self.aim.of_table(new.table, count), answer.failures), batch

    def _remember(self, memory: Memory, batch: Batch, fitness: np.ndarray) -> np.ndarray:
        """A known point is in the archive already, and its fitness was for another aim, so it ranks last."""
        assert batch.rows is not None
        keys = keys_of(batch.rows)
        memory.enter(new := keys[~memory.repeats(keys)], np.zeros(len(new)))
        return fitness

    def _evaluated(self, i: int, fitness: float) -> Evaluated:
        found, values = super()._evaluated(i, fitness), self._concluded.objectives
        found.objectives = None if values is None else values[i] * self._signs
        return found


def _as_matrix(answer: Answer) -> np.ndarray:
    if isinstance(answer.reported, np.ndarray):
        return answer.reported
    rows = reported_by_row(answer)
    missing = np.full(len(next(each for each in rows if each is not None)), math.nan)
    return np.array([missing if each is None else each for each in rows])

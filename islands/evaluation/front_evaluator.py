"""The evaluator of a problem with several objectives."""

import math
from dataclasses import replace

import numpy as np

from islands.evaluation.batch import Batch
from islands.evaluation.cache import CacheView, keys_of
from islands.evaluation.calls import Answer
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.ranking import ranking_for
from islands.evaluation.reported import Reported
from islands.evaluation.rules import Rules
from islands.evaluation.scalarization import PLAIN_SUM, Scalarization
from islands.evaluation.solutions import Solutions, nondominated_among
from islands.model.constraints import AT_MOST_ZERO
from islands.model.problem import Problem
from islands.support.declared import stores

# How much is kept before the dominated points are dropped.
_MOST_BATCHES_KEPT = 200
_MOST_POINTS_KEPT = 60_000
_WORST = 1e300  # stands for no value, and leaves room to subtract


def evaluator_for(problem: Problem, rules: Rules, island: int, noise_rng: np.random.Generator | None) -> Evaluator:
    kind = FrontEvaluator if problem.checked_objectives else Evaluator
    return kind(problem, rules, island, noise_rng)


@stores("found", aim="scalarization")
class FrontEvaluator(Evaluator):
    """An evaluator that ranks by a scalarization of the objectives, and keeps the step's points for the run's archive.

    The objectives arrive as `returns.as_objectives` packs them.
    """

    def __init__(self, problem: Problem, rules: Rules, island: int, noise_rng: np.random.Generator | None) -> None:
        assert problem.checked_objectives is not None
        self.scalarization = PLAIN_SUM
        self.found: list[Solutions] = []  # replaced, never changed, since a preview shares it
        self._signs = problem.checked_objectives.signs
        super().__init__(problem, rules, island, noise_rng)

    def expect(self, reported: Reported | None) -> None:
        self.reported = reported
        self.ranking = ranking_for(False, True, self._rules.constraint_handling)

    def begin_step(self, scalarization: Scalarization | None) -> None:
        super().begin_step(scalarization)
        self.found = []
        if scalarization:
            self.scalarization = scalarization
            self.best = Evaluated()

    def nondominated(self) -> Solutions | None:
        return nondominated_among(self.found)

    def is_precise(self, spread: float) -> bool:
        """Whether an attempt with this spread of fitness has solved its subproblem closely enough."""
        return spread < self.scalarization.precision and self.best.violation == 0

    def objectives(self, fitness: np.ndarray) -> np.ndarray | None:
        """The objectives of the points just concluded. An infeasible one has its fitness for all, so is dominated."""
        if (values := self._concluded.objectives) is None:
            return None
        values = values[: len(fitness)]
        if fitness.max() <= self.ranking.feasible_up_to:
            return values
        found = np.repeat(np.minimum(fitness, _WORST)[:, None], values.shape[1], axis=1)
        np.copyto(found[: len(values)], values, where=fitness[: len(values), None] <= self.ranking.feasible_up_to)
        return found

    def _consistent(self, answer: Answer, rows: np.ndarray) -> Answer:
        is_matrix = isinstance(answer.reported, np.ndarray) and answer.details is None
        if is_matrix and self.reported and np.shape(answer.reported)[1] == self.reported.count:  # type: ignore[arg-type]
            return answer
        return super()._consistent(answer, rows)

    def _with_reported(self, answer: Answer, batch: Batch) -> tuple[Answer, Batch]:
        assert batch.rows is not None
        n = len(answer.values)
        raw = np.empty((n, 0)) if batch.constraints is None else batch.constraints
        excess = raw if batch.excess is None else batch.excess
        count = _count_of_objectives(answer)
        if not count:
            return answer, replace(batch, constraints=raw, excess=excess)
        reported = _as_matrix(answer)
        self.reported = self.reported or Reported.first_in(answer)
        if len(self._signs) == 1:  # their number was unknown
            self._signs = self._signs.repeat(count)
        if reported.shape[1] > count:
            if not self._constraints:
                self.counts.ncev += n
            own_excess = np.where(answer.values[:, None] > 0, AT_MOST_ZERO.excess(reported[:, count:], 0.0), 0)
            raw = np.hstack([raw, reported[:, count:]])
            excess = np.hstack([excess, own_excess])
        rows = batch.points if self._space.points_are_rows else batch.rows
        new = Solutions.of(reported, self._signs, excess, batch.points, raw, rows)
        self._keep(new)
        sizes = batch.constraint_sizes
        batch = Batch(batch.points, batch.surplus, batch.rows, raw, excess, batch.called, sizes, new.values)
        return Answer(self.scalarization.of_table(new.table, count), answer.failures, answer.fatal), batch

    def _keep(self, new: Solutions) -> None:
        self.found = [*self.found, new]
        if len(self.found) > _MOST_BATCHES_KEPT or len(self.found) * len(new) > _MOST_POINTS_KEPT:
            front = self.nondominated()
            self.found = [front.bounded()] if front else []

    def _raw_objectives(self) -> np.ndarray:
        values = self._concluded.objectives
        return super()._raw_objectives() if values is None else values * self._signs

    def _through_cache(self, cache: CacheView, batch: Batch, fitness: np.ndarray) -> np.ndarray:
        """A known point is in the archive already, and its fitness was for another scalarization, so it ranks last."""
        assert batch.rows is not None
        keys = keys_of(batch.rows)
        new = keys[~cache.repeats(keys)]
        cache.enter(new, np.zeros(len(new)))
        return fitness

    def _evaluated(self, i: int, fitness: float) -> Evaluated:
        found = super()._evaluated(i, fitness)
        values = self._concluded.objectives
        found.objectives = None if values is None else values[i] * self._signs
        return found


def _count_of_objectives(answer: Answer) -> int:
    """How many objectives the answer has, which is 0 if no row has any."""
    first = answer.values.item(0) if len(answer.values) else math.nan
    return int(first if first > 0 else np.fmax.reduce(answer.values, initial=0))


def _as_matrix(answer: Answer) -> np.ndarray:
    if isinstance(answer.reported, np.ndarray):
        return answer.reported
    rows = answer.reported_by_row()
    missing = np.full(len(next(each for each in rows if each is not None)), math.nan)
    return np.array([missing if each is None else each for each in rows])

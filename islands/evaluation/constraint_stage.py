"""What the constraints do to a batch before the objective sees it."""

from collections.abc import Callable

import numpy as np

from islands.evaluation.batch import Batch
from islands.evaluation.cache import CacheView, keys_of
from islands.evaluation.calls import Answer, Call, Calling
from islands.evaluation.evaluated import MOST_MISSED, Counts, widest_misses
from islands.evaluation.linear_constraints import LinearConstraints
from islands.evaluation.repair import repair
from islands.evaluation.rules import OnError, Rules
from islands.model.box import Box
from islands.model.problem import Problem

_LEEWAY = 1e-3  # of the tolerance of equalities: how exactly an algorithm that reads them is asked to meet them
_WITHHELD_BEFORE_A_PROOF = 200  # points, among which the one of least violation is then the answer


class ConstraintStage:
    """The stage that moves points onto constraints, evaluates those, and picks the rows that the objective may get.

    `counts` gives the counts to add to, and `check` is given each answer.
    """

    def __init__(
        self, problem: Problem, rules: Rules, island: int, counts: Callable[[], Counts], check: Callable[[Answer], None]
    ) -> None:
        self._space = problem.checked_space
        self._constraints = problem.checked_constraints
        self._rules = rules
        self._island = island
        self._counts = counts
        self._check = check
        self._guards = list(map(rules.guard_of, self._constraints))
        self._linear = LinearConstraints(problem, rules)
        equalities = [i for i, each in enumerate(self._constraints) if each.has_equalities]
        has_nonlinear = any(self._constraints[i].matrix is None for i in equalities)
        self._equalities = equalities if rules.repairs(problem) and has_nonlinear else []
        self._tried = 0  # of the rows that linear constraints allow, from the first on
        self._unproven = set(equalities)  # those that no point has missed by far more than the tolerance

    def run(self, batch: Batch, box: Box, exact_rows: np.ndarray | None) -> Calling[None]:
        """Fill in the batch. If its rows are given, their values are known, so they are neither moved nor held back."""
        space = self._space
        tolerance = self._rules.equality_tolerance
        points = batch.points
        rows = exact_rows
        if rows is None:
            points = self._linear.projected(points, box)
            if self._equalities:
                points = yield from repair(points, self._residuals, box.lower, box.upper, space.continuous, tolerance)
                points = self._linear.projected(points, box)
            rows = points if space.points_are_rows else space.rows(points)
        raw = []
        excess = []
        is_allowed = np.ones(len(rows), bool)
        self._counts().ncev += len(rows)
        for i, constraint in enumerate(self._constraints):
            guard = self._guards[i]
            raw.append((yield from self._values_of(i, rows)))
            excess.append(constraint.excess(raw[-1], tolerance))
            if exact_rows is None and guard.any():
                is_allowed &= ~((excess[-1] != 0) & guard).any(axis=1)
        batch.points = points
        batch.rows = rows
        batch.called = None if is_allowed.all() else np.flatnonzero(is_allowed)
        if raw:
            batch.constraints = np.concatenate(raw, axis=1)
            batch.excess = np.concatenate(excess, axis=1)
            batch.constraint_sizes = [each.shape[1] for each in raw]

    def margins(self, batch: Batch) -> list[np.ndarray]:
        """The batch's constraints, the `Outcome`'s among them, as columns that are at most 0 where they hold."""
        if batch.constraints is None:
            return []
        *own, reported = np.split(batch.constraints, np.cumsum(batch.constraint_sizes or [], dtype=int), axis=1)
        leeway = _LEEWAY * self._rules.equality_tolerance
        return [*(each.margins(raw, leeway) for each, raw in zip(self._constraints, own, strict=False)), reported]

    def has_nothing_left(self, cache: CacheView | None) -> bool:
        """Whether it is proven that all further points will be held back, as the whole of the last batch was."""
        counts = self._counts()
        has_tried = counts.withheld > _WITHHELD_BEFORE_A_PROOF
        if self._space.is_single_point:
            return not counts.nfev and (has_tried or not self._rules.is_noisy)
        if not (has_tried and self._rules.is_portfolio and self._constraints):
            return False
        if cache and (rows := self._linear.allowed_rows) is not None:
            while self._tried < len(rows) and cache.repeats(keys_of(rows[self._tried :][:1])).item():
                self._tried += 1
            return self._tried == len(rows)
        return not counts.nfev and self._linear.are_contradictory

    def _residuals(self, points: np.ndarray) -> Calling[tuple[np.ndarray, list[np.ndarray]]]:
        self._counts().ncev += len(points)
        rows = self._space.rows(points)
        raw = []
        for i in self._equalities:
            raw.append((yield from self._values_of(i, rows)))
        residuals = [self._constraints[i].residuals(each) for i, each in zip(self._equalities, raw, strict=True)]
        return np.concatenate(residuals, axis=1), raw

    def _values_of(self, index: int, rows: np.ndarray) -> Calling[np.ndarray]:
        if self._constraints[index].fun is None:
            values = self._constraints[index].product(rows)
        else:
            excused = self._rules.on_error is OnError.PENALIZE
            answer = yield Call(self._island, index, rows, excused, is_first=not self._counts().nfev)
            self._check(answer)
            values = answer.values
        if index in self._unproven:
            self._note_misses(index, values)
        return values

    def _note_misses(self, index: int, values: np.ndarray) -> None:
        misses = np.abs(self._constraints[index].residuals(values))
        counts = self._counts()
        widest = np.where(np.isfinite(misses), misses, 0).max(axis=0, initial=0)
        counts.misses = widest_misses(counts.misses, {index: tuple(widest.tolist())})
        if min(counts.misses[index], default=0) * MOST_MISSED > self._rules.equality_tolerance:
            self._unproven.remove(index)

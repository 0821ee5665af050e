"""The one place where points are evaluated, counted, compared and remembered."""

import math
from dataclasses import dataclass

import numpy as np

from islands._calls import OBJECTIVE, Caller, Failure, Outcome
from islands._fitness import constrained_fitness, death_penalty
from islands._kernel import kernel
from islands._problem import Problem
from islands._repair import repair


@dataclass(slots=True)
class Best:
    """An evaluated point. `value` has the user's sign, and `violation` is its largest."""

    row: np.ndarray | None = None
    point: np.ndarray | None = None
    fitness: float = math.inf
    value: float = math.nan
    violation: float = math.nan


@dataclass
class Tally:
    nfev: int = 0
    ncev: int = 0  # points at which constraints were called, repairs included
    nonfinite: int = 0
    failed: int = 0
    last_failure: str = ""


class FatalCallError(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


@dataclass
class Evaluator:
    problem: Problem
    caller: Caller
    noise_rng: np.random.Generator
    constraint_handling: str
    equality_tolerance: float
    penalize_failures: bool

    def __post_init__(self) -> None:
        self.best = Best()
        self.tally = Tally()
        self.batch_fitness = math.inf  # the best of the latest batch
        self._space = self.problem._space
        self._sign = -1.0 if self.problem.maximize else 1.0
        self._equalities = [i for i, each in enumerate(self.problem._constraints) if each.has_equalities]
        self._repairs = self.constraint_handling == "repair" and self._equalities and len(self._space.continuous)

    def evaluate(self, points: np.ndarray, allowance: int) -> tuple[np.ndarray, np.ndarray]:
        """The points as evaluated, and their fitness. Those past the allowance are not evaluated and rank last."""
        if len(points) > allowance:
            evaluated, fitness = self.evaluate(points[:allowance], allowance)
            rest = np.clip(points[allowance:], self._space.lower, self._space.upper)
            return np.concatenate([evaluated, rest]), np.concatenate([fitness, np.full(len(rest), np.inf)])

        space = self._space
        if not _all_inside(points, space.lower, space.upper):
            points = np.fmin(np.fmax(points, space.lower), space.upper)
        if self._repairs:
            tolerance = self.equality_tolerance
            points = repair(points, self._residuals, space.lower, space.upper, space.continuous, tolerance)
        rows = points if space.points_are_rows else space.rows(points)
        excess = self._excess(rows) if self.problem._constraints else None

        # An objective need not be defined where the constraints do not hold.
        excused = self.penalize_failures or (excess is not None and (excess != 0).any(axis=1))
        outcome = self.caller.call(OBJECTIVE, rows, excused)
        values = outcome.values
        if self.problem.noise:
            values = values + self.problem.noise(self.noise_rng, len(values))
        fitness = np.empty(len(values))
        winner, nonfinite = _to_fitness(values, self._sign, fitness)
        if excess is not None:
            fitness = constrained_fitness(fitness, excess[: len(fitness)].sum(axis=1))
            winner = fitness.argmin()

        self.tally.nfev += len(values)
        self.tally.nonfinite += nonfinite
        self.batch_fitness = fitness.item(winner)
        if self.batch_fitness < self.best.fitness or self.best.row is None:
            violation = 0.0 if excess is None else float(excess[winner].max())
            point = points[winner].copy()
            row = point if rows is points else rows[winner].copy()
            self.best = Best(row, point, self.batch_fitness, values.item(winner), violation)
        if outcome.failures or outcome.fatal:
            self._count_failures(outcome)
        return points, death_penalty(fitness) if excess is not None and self.constraint_handling == "death" else fitness

    def _excess(self, rows: np.ndarray) -> np.ndarray:
        self.tally.ncev += len(rows)
        constraints = enumerate(self.problem._constraints)
        return np.hstack([each.excess(self._constraint(i, rows), self.equality_tolerance) for i, each in constraints])

    def _residuals(self, points: np.ndarray) -> np.ndarray:
        self.tally.ncev += len(points)
        rows = self._space.rows(points)
        return np.hstack([self.problem._constraints[i].residuals(self._constraint(i, rows)) for i in self._equalities])

    def _constraint(self, index: int, rows: np.ndarray) -> np.ndarray:
        constraint = self.problem._constraints[index]
        if constraint.fun is None:
            return constraint.product(rows)
        outcome = self.caller.call(index, rows, self.penalize_failures)
        self._count_failures(outcome)
        return outcome.values

    def _count_failures(self, outcome: Outcome) -> None:
        self.tally.failed += len(outcome.failures) + bool(outcome.fatal)
        if outcome.failures:
            self.tally.last_failure = f"{outcome.failures[-1].function} {outcome.failures[-1].cause}"
        if outcome.fatal:
            raise FatalCallError(outcome.fatal)


@kernel
def _all_inside(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    inside = 0
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            inside += (points[i, j] >= lower[j]) & (points[i, j] <= upper[j])
    return inside == points.size


@kernel
def _to_fitness(values: np.ndarray, sign: float, fitness: np.ndarray) -> tuple[int, int]:
    winner, lowest, nonfinite = 0, np.inf, 0
    for i in range(values.size):
        finite = abs(values[i]) < np.inf
        fitness[i] = sign * values[i] if finite else np.inf
        nonfinite += not finite
        if fitness[i] < lowest:
            winner, lowest = i, fitness[i]
    return winner, nonfinite

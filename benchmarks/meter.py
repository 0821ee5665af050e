"""The meter between a solver and a problem, so that no solver reports on itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from outside_problems import Case

_NO_VALUE = 1e300
_TOLERANCE = 1e-6  # of a constraint that the problem reports
_INFEASIBLE = 1e15  # above any feasible value


class Over(BaseException):
    """The budget is spent. No solver catches this by mistake."""


class Meter:
    """Counts the evaluations and keeps the best feasible value. Peers call it with a point of the unit cube."""

    def __init__(self, case: Case, budget: int, seed: int, workers: int = 1) -> None:
        self.case = case
        self.dim = len(case.lower)
        self.budget = budget
        self.left = budget
        self.best = _NO_VALUE
        self.workers = workers
        self._noise = np.random.default_rng([seed, 1])

    @property
    def is_over(self) -> bool:
        return self.left == 0 or self.best == self.case.solved

    def at(self, x: np.ndarray) -> Any:
        """What the problem gives for a point in its own coordinates."""
        if self.is_over:
            raise Over
        case = self.case
        self.left -= 1
        found = case.fun(x)
        if case.noise:
            return found + case.noise * self._noise.normal()
        value = self._score(found)
        if -np.inf < value < self.best and (case.constraints is None or case.constraints(x).max() <= 0):
            self.best = max(value, case.solved)
        return found

    def _score(self, found: Any, tolerance: float = _TOLERANCE) -> float:
        """One number, by which any feasible point beats any other."""
        if self.case.has_residuals:
            return float(found @ found)
        if not self.case.reports_constraints:
            return float(found)
        value, limits = found
        excess = np.maximum(limits, 0)
        return float(value) if excess.max() <= tolerance else _INFEASIBLE * (1 + np.log1p(excess.sum()))

    def point(self, unit: Any) -> np.ndarray:
        """Each level of an integer has the same share of the cube."""
        lower, upper, n = self.case.lower, self.case.upper, self.case.integers
        x = lower + np.clip(unit, 0, 1) * (upper - lower + (np.arange(self.dim) < n))
        x[:n] = np.floor(x[:n])
        return np.minimum(x, upper)

    def margins(self, unit: Any) -> np.ndarray:
        """The constraints that are a function of their own, whose calls are free."""
        return self.case.constraints(self.point(unit))

    def __call__(self, unit: Any) -> float:
        value = self._score(self.at(self.point(unit)), tolerance=0)
        return value if abs(value) < _NO_VALUE else _NO_VALUE

    def round(self, points: Any, fun: Callable[[Any], float] | None = None) -> list[float]:
        """Idle workers cost as much as busy ones."""
        values = list(map(fun or self, points))
        self.left = max(self.left - -len(values) % self.workers, 0)
        return values

    def quietly(self, unit: Any) -> float:
        """For solvers in C++, which an exception cannot pass through."""
        return _NO_VALUE if self.is_over else self(unit)

"""Every accepted form of constraint as one: lower <= fun(x) <= upper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.support.checks import choose


@dataclass(frozen=True)
class Constraint:
    """Has either a user's function, or a matrix to multiply rows by."""

    label: str
    lower: np.ndarray
    upper: np.ndarray
    fun: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    matrix: np.ndarray | None = None
    keep_feasible: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))  # for each value, or for all
    takes_truth_values: bool = False  # the user's own limits admit either True or False

    @property
    def has_equalities(self) -> bool:
        return bool((self.lower == self.upper).any())

    def product(self, rows: np.ndarray) -> np.ndarray:
        assert self.matrix is not None
        return rows @ self.matrix.T

    def _limits(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        for what, each in (("bounds", self.lower), ("entries in keep_feasible", self.keep_feasible)):
            if len(each) not in (1, values.shape[1]) and np.isfinite(values).any():
                raise ValueError(f"{self.label} returned {values.shape[1]} values, but has {len(each)} {what}")
        if values.shape[1] > 1 and len(self.lower) not in (1, values.shape[1]):
            values = np.full((len(values), 1), np.nan)
        return np.broadcast_arrays(values, self.lower, self.upper)

    def excess(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """How far each of the (n, m) values lies outside its limits; NaN stays NaN."""
        values, lower, upper = self._limits(values)
        with np.errstate(invalid="ignore"):
            outside = np.where(values < lower, lower - values, np.where(values <= upper, 0.0, values - upper))
        return np.maximum(outside - tolerance * (lower == upper), 0.0)

    def margins(self, values: np.ndarray, leeway: float) -> np.ndarray:
        """A column for each finite limit: how far the value is past it. An equality has two, with some leeway."""
        values, lower, upper = self._limits(values)
        below, above, slack = np.isfinite(lower[0]), np.isfinite(upper[0]), leeway * (lower[0] == upper[0])
        return np.hstack([(lower[0] - slack)[below] - values[:, below], values[:, above] - (upper[0] + slack)[above]])

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """The signed errors of the equalities among the (n, m) values."""
        values, lower, upper = self._limits(values)
        return (values - lower)[:, lower[0] == upper[0]]


AT_MOST_ZERO = Constraint("the constraints of the Outcome", np.array([-np.inf]), np.array([0.0]))


def as_constraints(constraints: Any, dim: int, first: int = 0) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    many = constraints if isinstance(constraints, Sequence) and not isinstance(constraints, str) else [constraints]
    return tuple(_as_constraint(f"constraint {i}", each, dim) for i, each in enumerate(many, first))


def _as_constraint(label: str, given: Any, dim: int) -> Constraint:
    # SciPy's classes are known by their attributes, because importing scipy.optimize takes half a second.
    if isinstance(given, Constraint):
        return given
    if isinstance(given, Mapping) and callable(given.get("fun")):
        is_equality = choose(f"type of {label}", given.get("type"), ["eq", "ineq"]) == "eq"
        args = given.get("args", ())
        limits = _limits(label, 0, 0 if is_equality else np.inf)
        return Constraint(label, *limits, given["fun"], tuple(args) if np.iterable(args) else (args,))
    if callable(given):
        return Constraint(label, *_limits(label, -np.inf, 0), given)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise ValueError(
            f"{label} must be a function g(x) <= 0, or SciPy's NonlinearConstraint, LinearConstraint or Bounds, "
            f"not {given!r}"
        )
    lower, upper = _limits(label, given.lb, given.ub)
    keep_feasible = np.array(getattr(given, "keep_feasible", False), dtype=bool).ravel()
    if hasattr(given, "fun"):
        admits_true, admits_false = ((lower <= each) & (each <= upper) for each in (1, 0))
        is_clear = bool(((admits_true != admits_false) & ~((lower == -np.inf) & (upper == 0))).any())
        return Constraint(label, lower, upper, given.fun, keep_feasible=keep_feasible, takes_truth_values=is_clear)
    matrix = given.A if hasattr(given, "A") else np.eye(dim)
    matrix = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float, ndmin=2)
    if matrix.shape[1] != dim or len(lower) not in (1, len(matrix)):
        raise ValueError(f"{label} has shape {matrix.shape} and {len(lower)} bounds, but there are {dim} variables")
    return Constraint(label, lower, upper, matrix=matrix, keep_feasible=keep_feasible)


def _limits(label: str, lb: Any, ub: Any) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = (np.array(each, dtype=float).ravel() for each in np.broadcast_arrays(lb, ub))
    if not (lower <= upper).all():
        raise ValueError(f"{label} has a lower bound that is NaN or above its upper bound: {lb} and {ub}")
    return lower, upper

"""Constraints, converted from every accepted form to one: lower <= fun(x) <= upper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.support.checks import choose
from islands.support.labels import by_names, labelled, with_names_last


@dataclass(frozen=True)
class Constraint:
    """A constraint lower <= values <= upper, whose values come from a user's function or from a matrix."""

    label: str
    lower: np.ndarray
    upper: np.ndarray
    fun: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    matrix: np.ndarray | None = None
    keep_feasible: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))  # for each value, or for all
    takes_truth_values: bool = False  # the user's own limits admit either True or False
    names: tuple[str, ...] = ()  # of its values, if its limits have labels

    def in_order(self, returned: Any) -> Any:
        """What its function has returned, in the order of its limits."""
        return with_names_last(returned, self.names, f"the value of {self.label}") if self.names else returned

    @property
    def has_equalities(self) -> bool:
        return bool((self.lower == self.upper).any())

    def product(self, rows: np.ndarray) -> np.ndarray:
        """The values of a linear constraint at these rows."""
        assert self.matrix is not None
        return rows @ self.matrix.T

    def _limits(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values, the lower limits and the upper limits in one shape. Refuses a wrong number of values."""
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
            above = np.where(values <= upper, 0.0, values - upper)
            outside = np.where(values < lower, lower - values, above)
        return np.maximum(outside - np.where(lower == upper, tolerance, 0.0), 0.0)

    def margins(self, values: np.ndarray, leeway: float) -> np.ndarray:
        """A column for each finite limit: how far the value is past it. An equality has two, with some leeway."""
        values, lower, upper = self._limits(values)
        has_lower = np.isfinite(lower[0])
        has_upper = np.isfinite(upper[0])
        slack = np.where(lower[0] == upper[0], leeway, 0.0)
        below = (lower[0] - slack)[has_lower] - values[:, has_lower]
        above = values[:, has_upper] - (upper[0] + slack)[has_upper]
        return np.hstack([below, above])

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """The signed errors of the equalities among the (n, m) values."""
        values, lower, upper = self._limits(values)
        return (values - lower)[:, lower[0] == upper[0]]


AT_MOST_ZERO = Constraint("the constraints of the Outcome", np.array([-np.inf]), np.array([0.0]))


def excess_of(
    constraints: Sequence[Constraint], values: np.ndarray, sizes: Sequence[int], tolerance: float
) -> np.ndarray:
    """How far each of the (n, m) values lies outside its limits.

    Each constraint has as many of the columns as its size says, and an `Outcome` has the rest.
    """
    parts = np.split(values, np.cumsum(sizes, dtype=int), axis=1)
    pairs = zip([*constraints[: len(sizes)], AT_MOST_ZERO], parts, strict=True)
    return np.hstack([each.excess(part, tolerance) if part.size else part for each, part in pairs])


def as_constraints(constraints: Any, dim: int, first: int = 0) -> tuple[Constraint, ...]:
    """The user's constraint or constraints in our form, numbered from `first` in their labels."""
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
        args = tuple(args) if np.iterable(args) else (args,)
        return Constraint(label, *limits, given["fun"], args)
    if callable(given):
        return Constraint(label, *_limits(label, -np.inf, 0), given)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise ValueError(
            f"{label} must be a function g(x) <= 0, or SciPy's NonlinearConstraint, LinearConstraint or Bounds, "
            f"not {given!r}"
        )
    names = tuple(labelled(given.lb) or labelled(given.ub) or ())
    lower, upper = _limits(label, *(by_names(each, names, f"a limit of {label}") for each in (given.lb, given.ub)))
    keep_feasible = np.array(getattr(given, "keep_feasible", False), dtype=bool).ravel()
    if hasattr(given, "fun"):
        admits_true, admits_false = ((lower <= each) & (each <= upper) for each in (1, 0))
        is_at_most_zero = (lower == -np.inf) & (upper == 0)
        is_clear = bool(((admits_true != admits_false) & ~is_at_most_zero).any())
        return Constraint(
            label, lower, upper, given.fun, keep_feasible=keep_feasible, takes_truth_values=is_clear, names=names
        )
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

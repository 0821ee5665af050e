"""A problem's linear constraints, which can be met without any call of the user's functions.

A point is moved to the nearest that meets them. Integers move only for an equality that has no other kind of variable.
A point that is still outside, even one of `x0`, is held back.
"""

from functools import cached_property

import numpy as np

from islands.evaluation.enumeration import rows_within
from islands.evaluation.integer_equalities import nearest_solutions
from islands.evaluation.projection import Projection
from islands.evaluation.rules import ConstraintHandling, Rules
from islands.model.box import Box
from islands.model.constraints import Constraint
from islands.model.problem import Problem
from islands.model.space import Space
from islands.model.variables import Integer

_MOST_NODES = 100  # of branch and bound
_INFEASIBLE = 2  # milp's status


class LinearConstraints:
    """The linear constraints that a point is moved onto, or must meet, before the objective gets it."""

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self._space = problem.checked_space
        self._rules = rules
        linear = [each for each in problem.checked_constraints if each.matrix is not None and len(each.matrix)]
        self._constraints = [each for each in linear if rules.guard_of(each).any() or each.has_equalities]
        self._projection = Projection(self._constraints) if rules.repairs(problem) and self._constraints else None
        is_repaired = rules.is_portfolio and rules.constraint_handling is ConstraintHandling.REPAIR
        self._on_integers = _equalities_on_integers(self._constraints, self._space) if is_repaired else None

    def projected(self, points: np.ndarray, box: Box) -> np.ndarray:
        """The nearest points that meet them, as far as those can be found."""
        if self._on_integers:
            points = self._with_whole_solutions(points, box, self._on_integers)
        if self._projection is None:
            return points
        space = self._space
        rows = space.rows(points)
        low, high = space.bounds.T.copy()
        low[space.real_rows], high[space.real_rows] = space.rows(np.array([box.lower, box.upper]))[:, space.real_rows]
        mended = self._projection.mended(rows, space.scales(rows, box.widths), low, high)
        return np.clip(space.moved(points, rows, mended), box.lower, box.upper)

    def are_allowed(self, points: np.ndarray) -> np.ndarray:
        """Which points they let through to the objective."""
        is_allowed = np.ones(len(points), bool)
        for each in self._constraints:
            excess = each.excess(each.product(self._space.rows(points)), self._rules.equality_tolerance)
            is_allowed &= ~((excess != 0) & self._rules.guard_of(each)).any(axis=1)
        return is_allowed

    @cached_property
    def allowed_rows(self) -> np.ndarray | None:
        """All the rows that they let through to the objective, if the variables are discrete and those are few."""
        return rows_within(self._space, *self._guards) if self._constraints else None

    @cached_property
    def _guards(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix, the lower limits and the upper limits of all that must hold."""
        matrices = [np.empty((0, self._space.dim))]
        lower = [np.empty(0)]
        upper = [np.empty(0)]
        for each in self._constraints:
            assert each.matrix is not None
            is_guard = np.broadcast_to(self._rules.guard_of(each), len(each.matrix))
            leeway = np.where(each.lower == each.upper, self._rules.equality_tolerance, 0)
            matrices.append(each.matrix)
            lower.append(np.where(is_guard, each.lower - leeway, -np.inf))
            upper.append(np.where(is_guard, each.upper + leeway, np.inf))
        return np.vstack(matrices), np.concatenate(lower), np.concatenate(upper)

    @cached_property
    def are_contradictory(self) -> bool:
        """Whether it can be proven that no point within the bounds meets those that must hold."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        space = self._space
        limits = LinearConstraint(*self._guards)
        low, high = space.bounds.T
        is_integer = [isinstance(each, Integer) for each in space.scalars]
        options = {"node_limit": _MOST_NODES}  # a time limit would not repeat
        found = milp(
            np.zeros(space.dim), integrality=is_integer, bounds=Bounds(low, high), constraints=limits, options=options
        )
        return found.status == _INFEASIBLE

    def _with_whole_solutions(self, points: np.ndarray, box: Box, equalities: Constraint) -> np.ndarray:
        assert equalities.matrix is not None
        space = self._space
        rows = space.rows(points)
        low, high = space.rows(np.nextafter([box.lower, box.upper], [box.upper, box.lower]))
        used = equalities.matrix.any(axis=0)
        inside = Projection([equalities]).mended(rows, np.tile(used * 1.0, (len(rows), 1)), low, high)
        mended = rows.copy()
        mended[:, used] = nearest_solutions(
            inside[:, used], equalities.matrix[:, used], equalities.lower, low[used], high[used]
        )
        new = space.points_of(mended)
        return np.where(new == space.points_of(rows), points, new)


def _equalities_on_integers(constraints: list[Constraint], space: Space) -> Constraint | None:
    """The equalities that have only plain integer variables, as one constraint."""
    is_integer = np.array([isinstance(each, Integer) and not each.step for each in space.variables])[space.owners]
    normals = []
    goals = []
    for each in constraints:
        assert each.matrix is not None
        for normal, lower, upper in zip(
            each.matrix, *np.broadcast_arrays(each.lower, each.upper, each.matrix[:, 0])[:2], strict=True
        ):
            if lower == upper and normal.any() and is_integer[normal != 0].all():
                normals.append(normal)
                goals.append(lower)
    if not normals:
        return None
    return Constraint("the equalities on integers", np.array(goals), np.array(goals), matrix=np.array(normals))

"""A problem: an objective, its variables and its constraints."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from islands.model.combinatorial import Permutation
from islands.model.constraints import as_constraints
from islands.model.objectives import Objectives
from islands.model.outcome import Outcome, real_residuals, sums_of_squares
from islands.model.program import Program
from islands.model.space import Space
from islands.support.checks import flag, real
from islands.support.numbers import FLOAT, as_floats


class Problem:
    """What to optimise. `minimize` describes the arguments that it shares with this class.

    `optimum` is the best value, where known, and serves only to report errors. `noise(rng, n)` returns n numbers to
    add to a batch's values, so that a noisy problem repeats with the run's seed. With `objectives`, it is a problem
    for `pareto`, and `true_front` takes the place of `optimum`: a row of values for each of some best trade-offs.

    If `minimize` is given a problem together with new `bounds`, its variables keep their names and kinds.

    >>> problem = Problem(lambda x: x @ x, [(-5, 5)] * 2, constraints=lambda x: 1 - x[0], optimum=1)
    >>> problem([0.5, 2]), problem.violation([0.5, 2])
    (4.25, 0.5)
    """

    # These four are not public.
    bundled_fun: Callable[..., Any] | None = None  # `fun`, if the problem is one of ours
    usual_budget: int | None = None  # the budget of its competition
    checked_objectives: Objectives | None = None
    checked_true_front: np.ndarray | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Any,
        *,
        args: Any = (),
        constraints: Any = (),
        integrality: Any = None,
        vectorized: bool = False,
        maximize: Any = False,
        name: str | None = None,
        optimum: float | None = None,
        noise: Callable[[np.random.Generator, int], np.ndarray] | None = None,
        objectives: Any = None,
        true_front: Any = None,
    ) -> None:
        if not callable(fun):
            raise ValueError(f"the objective must be a function, not {fun!r}")
        if isinstance(fun, Program):
            objectives, maximize = _directions_of(fun, objectives, maximize)
        self.fun = fun
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self.vectorized = flag("vectorized", vectorized)
        self.maximize = objectives is None and flag("maximize", maximize)
        self.name = name or str(getattr(fun, "__name__", type(fun).__name__))
        self.optimum = None if optimum is None else real("optimum", optimum)
        self.noise = noise
        # These two are not public. They leave the plain names to subclasses, which may well have `constraints`.
        self.checked_space = Space(bounds, integrality)
        self.checked_constraints = as_constraints(constraints, self.dim)
        self._refuse_meaningless_sums()
        if isinstance(fun, Program):
            self._check_program(fun)
        if objectives is not None:
            self.set_objectives(Objectives.checked(objectives, maximize), true_front)
        elif true_front is not None:
            raise ValueError("true_front is for a problem with several objectives, so give `objectives` too")
        if self.checked_objectives and optimum is not None:
            raise ValueError("several objectives have no single optimum; give their best trade-offs as true_front")

    def set_objectives(self, objectives: Objectives, true_front: Any) -> None:
        """Make this a problem with several objectives. Not public."""
        if shared := sorted(set(objectives.names) & set(self.checked_space.names)):
            raise ValueError(f"{shared[0]!r} is the name of both a variable and an objective")
        if self.checked_space.is_open or self.noise:
            raise ValueError("a search with several objectives needs finite bounds, and a problem without noise")
        self.checked_objectives = objectives
        self.maximize = False
        self.optimum = None
        self.checked_true_front = None if true_front is None else objectives.points(true_front, "true_front")

    @property
    def is_bundled(self) -> bool:
        """Whether the objective is one of our benchmark functions. Not public.

        Those need no copy of a batch, and repeat on any number of cores as our own algebra does.
        """
        return self.fun is self.bundled_fun

    @property
    def dim(self) -> int:
        return self.checked_space.dim

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest value of each variable, (D, 2)."""
        return self.checked_space.bounds.copy()

    def __call__(self, x: Any) -> Any:
        """The value of one point (D,), or the values of a batch (n, D). Several objectives add a last axis."""
        if self.is_bundled and self._takes_as_it_is(x):
            return self.fun(x)
        rows, single = self.checked_space.parse(x, "x")
        returned = self._apply(self.fun, self.args, rows)
        returned = [_value_in(each, len(rows) if self.vectorized else 1) for each in returned]
        if self.checked_objectives:
            values = self._by_row(list(map(self.checked_objectives.in_order, returned)), len(rows))
            return values[0] if single else values
        values = self._by_row(returned, len(rows)).reshape(len(rows))
        if self.noise:
            values = values + self.noise(np.random.default_rng(), len(rows))
        return float(values[0]) if single else values

    def violation(self, x: Any, equality_tolerance: float = 1e-4) -> Any:
        """The most by which a point, or each point of a batch, breaks a constraint. 0 is feasible.

        A problem with `constraints` is measured by those alone. One without has its objective called, in case that
        returns an `Outcome`.
        """
        rows, single = self.checked_space.parse(x, "x")
        worst = np.zeros(len(rows)) if self.checked_constraints else self._outcome_violation(rows)
        for each in self.checked_constraints:
            if each.fun:
                returned = self._apply(each.fun, each.args, rows.copy())
                values = self._by_row(list(map(each.in_order, returned)), len(rows))
            else:
                values = each.product(rows)
            worst = np.maximum(worst, each.excess(values, equality_tolerance).max(axis=1, initial=0.0))
        return float(worst[0]) if single else worst

    def _check_program(self, program: Program) -> None:
        if self.args or self.vectorized:
            raise ValueError("a Command takes one point at a time, and no args")
        space = self.checked_space
        names = space.names or [f"x{i}" for i in range(len(space.variables))]
        program.check(dict(zip(names, space.variables, strict=True)))

    def _refuse_meaningless_sums(self) -> None:
        space = self.checked_space
        orders = [i for i, each in space.combinatorial.items() if isinstance(each, Permutation)]
        for constraint, i in itertools.product(self.checked_constraints, orders):
            if constraint.matrix is not None and constraint.matrix[:, space.columns[i]].any():
                raise ValueError(f"{constraint.label} is linear in {space.labels[i]}, an order. Write it as a function")
        for constraint, (child, _, _) in itertools.product(self.checked_constraints, space.conditions):
            if constraint.matrix is not None and constraint.matrix[:, child].any():
                raise ValueError(
                    f"{constraint.label} is linear in {space.label_of(child)}, which is not always active. "
                    "Write it as a function, which can tell when that is so"
                )

    def _takes_as_it_is(self, x: Any) -> bool:
        """Whether `x` is a batch that the objective can take without any conversion."""
        space = self.checked_space
        is_batch = type(x) is np.ndarray and x.dtype is FLOAT and x.shape[1:] == (space.dim,) and x.flags.carray
        return is_batch and self.vectorized and space.rows_are_arguments and not (self.noise or self.checked_objectives)

    def _outcome_violation(self, rows: np.ndarray) -> np.ndarray:
        """Each row's largest violation of the constraints that the objective returns in an `Outcome`."""
        height = len(rows) if self.vectorized else 1
        worst = []
        for each in self._apply(self.fun, self.args, rows):
            given = each.constraints if isinstance(each, Outcome) else ()
            values = np.asarray(
                np.transpose(list(given.values())) if isinstance(given, Mapping) else given, dtype=float
            )
            worst.append(values.reshape(height, -1).max(axis=1, initial=0.0))
        return np.concatenate(worst)

    def _by_row(self, returned: list[Any], n: int) -> np.ndarray:
        """What the calls returned, as an array with a row for each of the n points."""
        given = returned[0] if self.vectorized else returned
        values = as_floats(given)
        if values is None:
            values = np.asarray(given, dtype=float)
        return values.reshape(n, values.size // n if n else 1)

    def _apply(self, fun: Callable[..., Any], args: tuple[Any, ...], rows: np.ndarray) -> list[Any]:
        """Call a function on the rows, and list what each call returns. A vectorised function is called once."""
        if self.vectorized:
            return [fun(self.checked_space.batch_argument(rows), *args)]
        return [fun(argument, *args) for argument in self.checked_space.arguments(rows)]

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"


def _value_in(returned: Any, points: int) -> Any:
    """The value or values in what one call of an objective has returned for so many points."""
    if not isinstance(returned, Outcome):
        return returned
    if returned.residuals is None:
        return returned.value
    residuals = real_residuals(returned.residuals)
    if residuals is None:
        raise ValueError(f"the residuals must be numbers, not {returned.residuals!r:.200}")
    return sums_of_squares(residuals, points).squeeze()


def _directions_of(program: Program, objectives: Any, maximize: Any) -> tuple[Any, Any]:
    """The keywords `objectives` and `maximize` for a program, which knows them itself."""
    if maximize is True and not program.maximized:
        raise ValueError("a Command says itself what to maximise, as in Command(..., maximize='gain')")
    if len(program.objectives) < 2:
        return objectives, bool(program.maximized)
    return objectives or list(program.objectives), [name in program.maximized for name in program.objectives]

"""What a run returns, or raises."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.api.analysed import Analysed
from islands.api.front import front_of
from islands.evaluation.calls import Failure
from islands.model.constraints import AT_MOST_ZERO
from islands.model.space import Space
from islands.search.logbook import Rows, as_table
from islands.search.search import Search
from islands.search.snapshot import Snapshot
from islands.search.table import EvaluationTable
from islands.support.algebra import as_the_user, own_algebra
from islands.support.checks import MAX_BUDGET, positive, whole
from islands.support.warning import warn

if TYPE_CHECKING:
    import pyarrow

    from islands.analysis.importance import Importance
    from islands.analysis.optima import Optimum
    from islands.analysis.summary import Answer
    from islands.analysis.uncertainty import Uncertainty


@dataclass(eq=False)
class Result(Analysed, Mapping[str, Any]):
    """The best point evaluated, and the run's tables.

    Printing it gives a summary. Its methods work from the table of evaluations, so they cost no evaluation. Like
    SciPy's results, it is also a mapping: `result["x"]` is `result.x`.

    Fields:
        x: The best point. `params` has it by name, and `fun` is its value.
        fun_error: The standard error of `fun` under noise, and otherwise None.
        success: Whether a feasible point with a finite value was found. If not, `message` says why.
        stop: Why the run ended: "budget", "target", "stagnation", "converged", "time" or "callback". It is "exhausted"
            if every possible point has been tried, and "no proposals" if all strategies have passed. It is "starved" if
            the linear constraints contradict each other, or if nearly all points are known or must be held back.
        violation: The most by which a constraint is broken. `feasible` says whether that is 0.
        constraint_values: What the constraints gave at `x`, followed by those of its `Outcome`; or None.
        population: The best point and the last members, whose values are `population_energies`.
        nfev: The evaluations of the objective. `ncev` counts those of the constraints, and `nit` the epochs.
        nonfinite: The evaluations without a finite value. `failed` counts the calls that failed.
        seed: The seed, which is drawn if you gave none. `seconds` is the time spent searching.

    The summary says that a constraint is at its limit if, by the slope that nearby evaluations show, a move of a
    thousandth of the ranges would break it; and that a variable is at a bound if it is within a millionth of its range
    of it. The run was still improving if its best value changed in the last quarter. Independent attempts agree if
    their values differ by under 0.01%, both of the best value and of what the run gained. That is evidence of a global
    optimum, and no proof. Its absence proves nothing, since the search gives up attempts that are far behind. Under
    noise, the summary says nothing of agreement or progress.

    >>> result = minimize(lambda x: (x[0] - 2) ** 2, [(-5, 5)], budget=500, seed=1)
    >>> result.x.round(3).tolist(), result.nfev, result.stop
    ([2.0], 500, 'budget')
    """

    x: np.ndarray
    fun: float
    params: dict[str, Any] | None
    success: bool
    message: str
    stop: str
    feasible: bool
    violation: float
    nfev: int
    nit: int
    ncev: int
    nonfinite: int
    failed: int
    seed: int
    seconds: float
    constraint_values: np.ndarray | None
    _rows: dict[str, Rows] = field(repr=False)
    fun_error: float | None = None
    population: np.ndarray | None = field(default=None, repr=False)
    population_energies: np.ndarray | None = field(default=None, repr=False)
    constr: list[np.ndarray] = field(default_factory=list, repr=False)
    _evaluations: EvaluationTable | None = field(default=None, repr=False)

    __eq__ = object.__eq__  # a mapping's would compare arrays
    __hash__ = object.__hash__

    @property
    def constr_violation(self) -> float:
        """SciPy's name for `violation`."""
        return self.violation

    maxcv = constr_violation

    @property
    def status(self) -> int:
        """0 for a success, as in SciPy, and otherwise 1."""
        return 0 if self.success else 1

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str) or not hasattr(self, name) or hasattr(Mapping, name):
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        """The names of its fields. The tables are left out, since they are made only when they are asked for."""
        yield from (each.name for each in fields(self) if not each.name.startswith("_"))
        yield from ("status", "constr_violation", "maxcv")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @cached_property
    def evaluations(self) -> "pyarrow.Table | None":
        """A row for each evaluation, which docs/reference/results.md describes; or None if the run kept none."""
        return self._evaluations and self._evaluations.to_arrow()

    @cached_property
    def history(self) -> "pyarrow.Table":
        """A row for each island and epoch."""
        return as_table("history", self._rows)

    @cached_property
    def migrations(self) -> "pyarrow.Table":
        """A row for each migrant."""
        return as_table("migrations", self._rows)

    @cached_property
    def decisions(self) -> "pyarrow.Table":
        """A row for each attempt's start and end, and for each strategy that was left out."""
        return as_table("decisions", self._rows)

    @cached_property
    def convergence(self) -> "pyarrow.Table":
        """The best feasible value against evaluations."""
        return as_table("convergence", self._rows)

    def optima(self, n: int = 5, *, separation: float = 0.01) -> list["Optimum"]:
        """Up to n feasible points, best first: the answer, and the best of each other basin in which the run settled.

        Each has `x`, `fun` and `params`. They are at least `separation` apart, in widths of the bounds. The search
        looks for the best basin, so it may miss others, or leave one above its bottom. In a very flat valley or along a
        constraint, a place where an attempt was given up is now and then taken for an optimum.
        """
        from islands.analysis.optima import Optimum, other_optima

        n = whole("n", n, 1, MAX_BUDGET)
        separation = positive("separation", separation)
        data = self._required_data("optima")
        if not (self.feasible and np.isfinite(self.fun)):
            return []
        with own_algebra():
            others = other_optima(data, n - 1, separation)
        return [Optimum(self.x.copy(), self.fun, self.params and dict(self.params)), *others]

    def importance(self, output: str | None = None) -> "Importance":
        """The variables, ranked by how much they matter to the value, or to the constraint or `info` of this name.

        The `shares` are total Sobol indices of a Gaussian process, and the `score` is the share of the variance that it
        predicted at unseen points. On a small budget, trust the order more than the figures. It takes at most 100
        variables, and raises ValueError if the score is below 0.4, or the evaluations are too few or too crowded.
        """
        data = self._required_data("importance")
        return self._importance(data, data.schema.objectives[0] if output is None else output)

    def uncertainty(self, fun: Callable[[Any], Any] | None = None, *, sigma: float | None = None) -> "Uncertainty":
        """A fit's standard errors and correlations, and the variables that its data do not determine.

        The `errors`, `covariance` and `correlations` are those of the linearised model, as in SciPy's `curve_fit`, and
        assume independent residuals of equal scatter. A variable that others can make up for has an infinite error. The
        `notes` say if a limit holds the fit, or if it has not converged. It raises ValueError if it finds no slopes.

        Args:
            fun: The objective, for a run whose own evaluations do not give the slopes of its residuals. It is called
                once, and then eight times for each real variable. It takes one point, and returns residuals or
                their `Outcome`.
            sigma: The standard deviation of a residual, if you know it. It is otherwise estimated from the fit.
        """
        from islands.analysis.uncertainty import uncertainty_of

        if not (fun is None or callable(fun)):
            raise ValueError(f"fun must be the objective, not {fun!r:.200}")
        sigma = None if sigma is None else positive("sigma", sigma)
        data = self._required_data("uncertainty")

        def evaluate(variable: int, value: float) -> Any:
            argument = self.x.copy() if self.params is None else dict(self.params)
            argument[variable if self.params is None else data.names[variable]] = value  # type: ignore[index]
            return as_the_user(fun, argument)  # type: ignore[arg-type]

        with own_algebra():
            return uncertainty_of(data, sigma, None if fun is None else evaluate)

    def plot(self, kind: str = "all") -> Any:
        """A Matplotlib figure of the run's "convergence", its "variables", its "strategies", or "all" of those."""
        return self._plot(kind, [])

    def _answer(self) -> "Answer":
        from islands.analysis.summary import Answer

        data = self._data()
        curve = as_table("convergence", self._rows)  # in SciPy's callback, `convergence` is a number
        row = data.answer[0] if data and data.answer else None
        point = self.params or {f"x{i}": value for i, value in enumerate(self.x.tolist())}
        return Answer.of(
            self,
            title=data.schema.problem if data else "The result",
            point=point if self.nfev or self.feasible else {},
            fun=self.fun,
            error=self.fun_error,
            curve=(curve["nfev"].to_numpy(), curve["best"].to_numpy()),
            data=data,
            row=row,
        )


class ObjectiveError(RuntimeError):
    """The objective or a constraint failed at `x`. `result` holds the best point found before that.

    >>> try:
    ...     minimize(lambda x: 1 / int(x[0]), [(-5, 5)], x0=[[2], [0]])
    ... except ObjectiveError as error:
    ...     print(error.x, error.result.fun)
    [0.] 0.5
    """

    def __init__(self, message: str, x: Any = None, result: Result | None = None) -> None:
        super().__init__(message)
        self.x = x
        self.result = result


def result_of(snapshot: Snapshot, search: Search | None = None) -> Any:
    """A `Result`, or a `Front`. Without the `search`, the population is the best point alone."""
    best = snapshot.best
    row = snapshot.row
    run = snapshot.run
    if run.problem.checked_objectives:
        return front_of(snapshot)
    with np.errstate(all="ignore"):
        population, energies = _population(snapshot, search)
        pairs = zip([*run.problem.checked_constraints, AT_MOST_ZERO], best.by_constraint, strict=False)
        constr = [each.excess(values[None], run.solver.equality_tolerance)[0] for each, values in pairs if len(values)]
    return Result(
        x=row if best.row is None else run.space.array(row),
        constraint_values=None if best.constraints is None else best.constraints.copy(),
        _rows=snapshot.tables,
        population=population,
        population_energies=energies,
        constr=constr,
        _evaluations=snapshot.table,
        **snapshot.summary(),
    )


def _population(snapshot: Snapshot, search: Search | None) -> tuple[np.ndarray, np.ndarray]:
    """The best point, and then the members that have a value. As in SciPy, an infeasible one's energy is infinite."""
    best = snapshot.best
    space = snapshot.run.space
    if best.row is None:
        return np.empty((0, space.dim)), np.empty(0)
    rows = best.row[None].copy()
    energies = np.array([best.value if best.violation == 0 else np.inf])
    if search and (members := search.members()):
        points, fitness = map(np.concatenate, zip(*members, strict=True))
        ranking = search.scheduler.ranking
        order = fitness.argsort(kind="stable")[: np.count_nonzero(fitness < np.inf)]
        others = space.rows(points[order])
        fitness = fitness[order]
        skipped = 1 if np.array_equal(others[:1], rows) else 0
        rows = np.vstack([rows, others[skipped:]])
        values = ranking.sign * np.where(fitness <= ranking.feasible_up_to, fitness, np.inf)
        energies = np.append(energies, values[skipped:])
    return space.arrays(rows), energies


def warn_of_caveats(snapshot: Snapshot) -> None:
    for caveat in snapshot.caveats():
        warn(caveat)


def failed_argument(failure: Failure, space: Space) -> Any:
    return space.argument(failure.rows[0]) if len(failure.rows) == 1 else space.batch_argument(failure.rows)

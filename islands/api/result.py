"""What a run returns, or raises."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.api.front import front_of
from islands.evaluation.calls import Failure
from islands.model.constraints import AT_MOST_ZERO
from islands.model.space import Space
from islands.search.logbook import Rows, as_table
from islands.search.search import Search
from islands.search.snapshot import Snapshot
from islands.search.table import EvaluationTable
from islands.support.warning import warn

if TYPE_CHECKING:
    import pyarrow


@dataclass(eq=False)
class Result(Mapping[str, Any]):
    """The best point evaluated, and the run's tables. docs/own-problems.md describes each field.

    Like SciPy's results, it is also a mapping: `result["x"]` is `result.x`.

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
        """A row for each evaluation, which docs/evaluations.md describes. It is None if the run kept none."""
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
        _evaluations=snapshot.evaluations,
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

"""What a run returns, or raises."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.archipelago.findings import Findings
from islands.archipelago.logbook import COLUMNS, Rows
from islands.evaluation.calls import Failure
from islands.model.space import Space

if TYPE_CHECKING:
    import pyarrow


@dataclass(eq=False)
class Result:
    """The best point evaluated, and the run's tables. docs/own-problems.md describes each field.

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

    @property
    def constr_violation(self) -> float:
        """SciPy's name for `violation`."""
        return self.violation

    maxcv = constr_violation

    def __getitem__(self, name: str) -> Any:
        """As with SciPy's results, `result["x"]` is `result.x`."""
        if not isinstance(name, str) or not hasattr(self, name):
            raise KeyError(name)
        return getattr(self, name)

    @cached_property
    def history(self) -> "pyarrow.Table":
        """A row for each island and epoch."""
        return self._table("history")

    @cached_property
    def migrations(self) -> "pyarrow.Table":
        """A row for each migrant."""
        return self._table("migrations")

    @cached_property
    def decisions(self) -> "pyarrow.Table":
        """A row for each decision of an adaptive coordinator."""
        return self._table("decisions")

    @cached_property
    def convergence(self) -> "pyarrow.Table":
        """The best feasible value against evaluations."""
        return self._table("convergence")

    def _table(self, name: str) -> "pyarrow.Table":
        import pyarrow

        schema = pyarrow.schema(COLUMNS[name].items())
        columns = list(zip(*self._rows[name], strict=True)) or [()] * len(schema)
        return pyarrow.table(columns, schema=schema)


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
        self.x, self.result = x, result


def result_of(findings: Findings) -> Result:
    best, row = findings.best, findings.row
    return Result(
        x=row if best.row is None else findings.run.space.array(row),
        constraint_values=None if best.constraints is None else best.constraints.copy(),
        _rows=findings.tables,
        **findings.summary(),
    )


def warn_of_caveats(findings: Findings) -> None:
    for caveat in findings.caveats():
        warnings.warn(caveat, stacklevel=3)


def failed_argument(failure: Failure, space: Space) -> Any:
    return space.argument(failure.rows[0]) if len(failure.rows) == 1 else space.batch_argument(failure.rows)

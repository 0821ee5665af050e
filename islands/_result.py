"""What a run returns, or raises."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from islands._calls import Failure
from islands._space import Space
from islands.archipelago.records import COLUMNS, Rows

if TYPE_CHECKING:
    import pyarrow

    from islands.archipelago.coordinator import Coordinator

_MESSAGES = {
    "budget": "The budget is spent.",
    "target": "The target is reached.",
    "stagnation": "The best value has stopped improving.",
    "time": "The time limit is reached.",
    "callback": "The callback asked to stop.",
    "running": "The run is in progress.",
    "interrupted": "The run was interrupted.",
}


@dataclass(eq=False)
class Result:
    """The best point evaluated, and the run's records. docs/own-problems.md describes each field."""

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
    _row: np.ndarray = field(repr=False)
    _records: dict[str, Rows] = field(repr=False)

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
        columns = list(zip(*self._records[name], strict=True)) or [()] * len(schema)
        return pyarrow.table(columns, schema=schema)


class ObjectiveError(RuntimeError):
    """The objective or a constraint failed at `x`. `result` holds the best point found before that."""

    def __init__(self, message: str, x: Any = None, result: Result | None = None) -> None:
        super().__init__(message)
        self.x, self.result = x, result


class WorkerError(RuntimeError):
    """Ray could not be reached, or its workers could not do the work."""

    result: Result | None = None


def failed_argument(failure: Failure, space: Space) -> Any:
    return space.argument(failure.rows[0]) if len(failure.rows) == 1 else space.batch_argument(failure.rows)


def build_result(coordinator: "Coordinator", stop: str, seconds: float, failure: Failure | None, cause: str) -> Result:
    run, best, nfev = coordinator.run, coordinator.best, coordinator.nfev
    space, tallies = run.problem._space, [report.tally for report in coordinator.reports]
    feasible = best.violation == 0
    found = feasible and best.fitness < math.inf

    message = _describe_failure(failure, space) if failure else cause or _MESSAGES[stop]
    if not found and stop != "error" and best.row is not None:
        last_failure = next((f" Last failure: {each.last_failure}." for each in tallies if each.last_failure), "")
        reason = "The objective gave no finite value."
        if not feasible:
            reason = f"No feasible point with a finite value was found; the best is off by {best.violation:.3g}."
        message = f"{reason}{last_failure} {message}"

    records = {name: list(getattr(coordinator.records, name)) for name in COLUMNS}
    if found and (not records["convergence"] or records["convergence"][-1] != (nfev, best.value)):
        records["convergence"].append((nfev, best.value))
    unknown = np.full(space.dim, np.nan)
    return Result(
        x=unknown if best.row is None else space.array(best.row),
        fun=best.value,
        params=space.argument(best.row) if space.names and best.row is not None else None,
        success=found and stop not in ("error", "interrupted"),
        message=message,
        stop=stop,
        feasible=feasible,
        violation=best.violation,
        nfev=nfev,
        nit=coordinator.epoch,
        ncev=sum(each.ncev for each in tallies),
        nonfinite=sum(each.nonfinite for each in tallies),
        failed=sum(each.failed for each in tallies),
        seed=run.seed,
        seconds=seconds,
        _row=unknown if best.row is None else best.row,
        _records=records,
    )


def _describe_failure(failure: Failure, space: Space) -> str:
    first = space.argument(failure.rows[0])
    shown = first if space.names else first.tolist() if space.dim <= 100 else first
    place = (
        f"at x = {shown}" if len(failure.rows) == 1 else f"on a batch of {len(failure.rows)} that starts with {shown}"
    )
    return f"{failure.function} {failure.cause} {place}\n{failure.traceback}".rstrip()

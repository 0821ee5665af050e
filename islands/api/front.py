"""What a search with several objectives returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from islands.api.analysed import Analysed
from islands.search.chart import Chart, chart_of
from islands.search.logbook import Rows, as_table
from islands.search.snapshot import Snapshot
from islands.search.table import EvaluationTable
from islands.support.checks import unknown
from islands.support.indicators import hypervolume
from islands.support.labels import by_names, labelled
from islands.support.numbers import as_floats

if TYPE_CHECKING:
    import pyarrow

    from islands.analysis.importance import Importance
    from islands.analysis.summary import Answer


class Design(NamedTuple):
    """One point of a front, and its `place` there."""

    place: int
    x: np.ndarray
    fun: np.ndarray
    params: dict[str, Any] | None


@dataclass(eq=False)
class Front(Analysed):
    """The points that no other evaluated point dominates, in the order of the first objective.

    Thinning to `size` points keeps the best of each objective, and spreads the others evenly. To bound memory, a run
    with more than 50,000 such points, or fewer with over 80 variables, thins them to 2,000 as it goes. If no point is
    feasible, the front has only the nearest. Without a true front, the hypervolume in `convergence` shows the run's
    progress, but does not compare with another run's.

    Fields:
        x: The points. `params` has them by name, and `fun` has a row of values for each. `front[i]` is one point.
        objectives: The name of each column of `fun`. `maximize` has their directions.
        fun_error: Under noise, the standard errors of `fun`, which are NaN if the run stopped early.
        success: This and the other fields are as in a `Result`.

    >>> front = pareto(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [(-5, 5)], budget=500, size=20, seed=1)
    >>> front.fun.shape, front.knee().x.round().tolist()
    ((20, 2), [1.0])
    """

    x: np.ndarray
    fun: np.ndarray
    params: list[dict[str, Any]] | None = field(repr=False)
    objectives: tuple[str, ...]
    maximize: tuple[bool, ...]
    constraint_values: np.ndarray | None = field(repr=False)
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
    _rows: dict[str, Rows] = field(repr=False)
    _chart: Chart = field(repr=False)
    _evaluations: EvaluationTable | None = field(default=None, repr=False)
    fun_error: np.ndarray | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, place: int) -> Design:
        place = range(len(self))[place]
        params = dict(self.params[place]) if self.params else None
        return Design(place, self.x[place].copy(), self.fun[place].copy(), params)

    def knee(self) -> Design:
        """The point that bulges furthest toward the ideal; or, on a front without a bulge, the most balanced one."""
        return self[self._chart_with_points().knee()]

    def pick(self, weights: Any) -> Design:
        """The point whose worst weighted objective is least. Each is scaled to the front's range first.

        `weights` has a number for each objective, or is a dict by name in which those left out count for nothing.
        """
        return self[self._chart_with_points().place_by(self._weights(weights))]

    def hypervolume(self, reference: Any) -> float:
        """The volume that the front dominates up to this point. With over five objectives, it is an estimate."""
        corner = as_floats(by_names(reference, self.objectives, "reference"))
        if corner is None or corner.shape != (len(self.objectives),) or not np.isfinite(corner).all():
            raise ValueError(f"reference needs a finite number for each objective, not {reference!r}")
        return hypervolume(self._lower_is_better, self._chart.minimised(corner)) if self.feasible else 0.0

    def table(self) -> "pyarrow.Table":
        """A row for each point, with its variables and then its objectives. `.to_pandas()` makes a DataFrame of it."""
        import pyarrow

        names, columns = zip(*self._chart.columns(), strict=True)
        return pyarrow.table(list(columns), names=list(names))

    def plot(self, kind: str = "front") -> Any:
        """A Matplotlib figure: a scatter for two or three objectives, and parallel coordinates for more.

        The other kinds are those of `Result.plot`.
        """
        return self._chart.figure() if kind == "front" else self._plot(kind, ["front"])

    def importance(self, output: str) -> "Importance":
        """The variables, ranked by how much they matter to the objective, the constraint or the `info` of this name."""
        return self._importance(self._required_data("importance"), output)

    @cached_property
    def convergence(self) -> "pyarrow.Table":
        """The hypervolume against evaluations, scaled to the true front if that is known, and else to this one."""
        import pyarrow

        return pyarrow.table(self._chart.convergence())

    @cached_property
    def evaluations(self) -> "pyarrow.Table | None":
        """A row for each evaluation, which docs/reference/results.md describes; or None if the run kept none."""
        return self._evaluations and self._evaluations.to_arrow()

    @cached_property
    def history(self) -> "pyarrow.Table":
        """A row for each island and epoch."""
        return as_table("history", self._rows).drop_columns(["best", "mean"])

    @cached_property
    def decisions(self) -> "pyarrow.Table":
        """A row for each attempt's start and end, and for each strategy that was left out."""
        return as_table("decisions", self._rows)

    @property
    def _lower_is_better(self) -> np.ndarray:
        return self._chart.minimised(self.fun)

    def _answer(self) -> "Answer":
        from islands.analysis.summary import Answer

        data = self._data()
        knee = self.knee() if len(self) else None
        return Answer.of(
            self,
            title=self._chart.title,
            point=(knee.params or {f"x{i}": value for i, value in enumerate(knee.x.tolist())}) if knee else {},
            fun=knee.fun if knee else None,
            error=None,
            curve=(self.convergence["nfev"].to_numpy(), self.convergence["hypervolume"].to_numpy()),
            data=data,
            row=data.answer[knee.place] if data and knee else None,
            chart=self._chart,
        )

    def _chart_with_points(self) -> Chart:
        if not len(self):
            raise ValueError(f"the front has no points. {self.message}")
        return self._chart

    def _weights(self, given: Any) -> np.ndarray:
        named = labelled(given)
        if named is not None and (isinstance(given, Mapping) or named.keys() & set(self.objectives)):
            for name in named.keys() - set(self.objectives):
                raise ValueError(unknown("objective", name, self.objectives))
            given = [named.get(name, 0) for name in self.objectives]
        given = by_names(given, self.objectives, "weights")
        weights = as_floats(given)
        if weights is None or weights.shape != (len(self.objectives),) or not 0 < weights.sum() < np.inf:
            raise ValueError(f"weights needs a number for each of the {len(self.objectives)} objectives, not {given!r}")
        if (weights < 0).any():
            raise ValueError(f"weights cannot be negative, as in {given!r}; `maximize` says which way is better")
        return weights / weights.sum()


def front_of(snapshot: Snapshot) -> Front:
    chart = chart_of(snapshot)
    front = snapshot.shown_front
    x = snapshot.run.space.arrays(chart.rows.copy()) if front else chart.rows
    constraints = front.constraints.copy() if front and front.constraint_count else None
    summary = {name: value for name, value in snapshot.summary().items() if name not in ("fun", "fun_error", "params")}
    if snapshot.run.solver.noisy:
        errors = {np.asarray(each.row).tobytes(): each.objective_errors for each in snapshot.estimates}
        unknown_errors = np.full(chart.fun.shape[1], np.nan)
        summary["fun_error"] = np.reshape(
            [errors.get(row.tobytes(), unknown_errors) for row in chart.rows], chart.fun.shape
        )
    return front_from_chart(chart, x, constraints, snapshot.tables, snapshot.table, summary)


def front_from_chart(
    chart: Chart,
    x: np.ndarray,
    constraint_values: np.ndarray | None,
    tables: dict[str, Rows],
    evaluations: EvaluationTable | None,
    summary: dict[str, Any],
) -> Front:
    return Front(
        x=x,
        fun=chart.fun.copy(),
        params=chart.params,
        objectives=chart.objectives,
        maximize=chart.maximize,
        constraint_values=constraint_values,
        _rows=tables,
        _chart=chart,
        _evaluations=evaluations,
        **summary,
    )


def chart_in(front: Front) -> Chart:
    return front._chart  # noqa: SLF001

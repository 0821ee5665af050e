"""A run's front as the user gets it. The result, the record and MLflow all show this."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from islands.search.snapshot import Snapshot
from islands.support.describing import readable
from islands.support.dominance import normalised
from islands.support.front_plot import front_figure, labels_of
from islands.support.indicators import ReferenceFront
from islands.support.spreadsheet import csv_text

_AUGMENTATION = 1e-6


@dataclass(frozen=True, eq=False)
class Chart:
    """A front with the names of its objectives, and how it grew. All values have the user's signs."""

    title: str
    objectives: tuple[str, ...]
    maximize: tuple[bool, ...]
    rows: np.ndarray
    fun: np.ndarray
    params: list[dict[str, Any]] | None
    outlines: list[tuple[int, np.ndarray]]  # evaluations, and points of the feasible front then. The last is `fun`.
    true_front: np.ndarray | None

    def minimised(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.maximize, -values, values)

    def scaled(self) -> np.ndarray:
        """The values from 0 for the best of each objective to 1 for its worst."""
        return normalised(self.minimised(self.fun), self.minimised(self.fun))

    def place_by(self, weights: np.ndarray) -> int:
        """The place of the point whose worst weighted objective is least."""
        scaled = self.scaled()
        return int(((scaled * weights).max(axis=1) + _AUGMENTATION * scaled.sum(axis=1)).argmin())

    def knee(self) -> int:
        """The place of the point that bulges furthest toward the ideal, or else of the most balanced one."""
        scaled = self.scaled()
        sums = scaled.sum(axis=1)
        is_an_end = scaled[sums.argmin()].max() > 0.9 or sums.min() > 0.99 * sums[scaled.argmin(axis=0)].min()
        count = len(self.objectives)
        return self.place_by(np.ones(count) / count) if is_an_end else int(sums.argmin())

    def indicators(self) -> dict[str, float | None]:
        """The hypervolume and IGD+. They compare between runs, so there are none without a true front."""
        if self.true_front is None:
            return {"hypervolume": None, "igd_plus": None}
        values = self.minimised(self.fun if self.outlines else self.fun[:0])
        return {"hypervolume": self._yardstick.hypervolume(values), "igd_plus": self._yardstick.igd_plus(values)}

    def convergence(self) -> dict[str, np.ndarray]:
        """The best that each indicator has been, since what the outlines leave out is still in the archive."""
        fronts = [self.minimised(values) for _, values in self.outlines]
        columns = {"nfev": np.array([nfev for nfev, _ in self.outlines], int)}
        columns["hypervolume"] = np.maximum.accumulate([self._yardstick.hypervolume(each) for each in fronts])
        if self.true_front is not None:
            columns["igd_plus"] = np.minimum.accumulate([self._yardstick.igd_plus(each) for each in fronts])
        return columns

    def columns(self) -> list[tuple[str, list[Any]]]:
        """The variables, and then the objectives. A column has one type."""
        names = [f"x{i}" for i in range(self.rows.shape[1])]
        columns = self.rows.T.tolist()
        if self.params:
            names = list(dict.fromkeys(name for each in self.params for name in each))
            columns = [_column(name, self.params) for name in names]
        return list(zip([*names, *self.objectives], [*columns, *self.fun.T.tolist()], strict=True))

    def csv(self) -> str:
        return csv_text(zip(*([name, *column] for name, column in self.columns()), strict=True))

    def figure(self) -> Any:
        title = self.title if self.outlines else f"{self.title}: no feasible point"
        return front_figure(title, self.fun, labels_of(self.objectives, self.maximize), self.true_front)

    @cached_property
    def _yardstick(self) -> ReferenceFront:
        return ReferenceFront(self.minimised(self.fun if self.true_front is None else self.true_front))


def _column(name: str, params: list[dict[str, Any]]) -> list[Any]:
    """A variable's values, as text if no one type holds them all. It has None where it is inactive."""
    values = {i: readable(each[name]) for i, each in enumerate(params) if name in each}
    kinds = set(map(type, values.values()))
    if not (kinds <= {int, float} or kinds in ({bool}, {str})):
        values = {i: _text(value) for i, value in values.items()}
    return [values.get(i) for i in range(len(params))]


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list) else str(value)


def chart_of(snapshot: Snapshot) -> Chart:
    run = snapshot.run
    space = run.space
    objectives = run.problem.checked_objectives
    assert objectives is not None
    front = snapshot.shown_front
    count = front.count if front else objectives.count or 0
    nfev = snapshot.counts.nfev
    signs = np.broadcast_to(objectives.signs, count)
    rows = front.rows.copy() if front else np.empty((0, space.dim))
    values = front.values if front else np.empty((0, count))
    outlines = [*(each for each in snapshot.earlier_fronts if each[0] < nfev), (nfev, values)]
    return Chart(
        title=run.problem.name,
        objectives=objectives.labels(count),
        maximize=tuple((signs < 0).tolist()),
        rows=rows,
        fun=values * signs,
        params=[space.argument(row) for row in rows] if space.names else None,
        outlines=[(when, each * signs) for when, each in outlines] if front and front.is_feasible else [],
        true_front=run.problem.checked_true_front,
    )

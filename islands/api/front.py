"""What a search with several objectives returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from islands.archipelago.findings import Findings
from islands.archipelago.logbook import Rows, as_table
from islands.support.checks import unknown
from islands.support.describing import readable
from islands.support.dominance import normalised
from islands.support.numbers import as_floats

if TYPE_CHECKING:
    import pyarrow

_CORNER = 1.1  # of the hypervolume, in ranges of the front
_MOST_EXACT = 5  # objectives. With more, an exact hypervolume can take hours.
_AUGMENTATION = 1e-6


class Design(NamedTuple):
    """One point of a front, and its `place` there."""

    place: int
    x: np.ndarray
    fun: np.ndarray
    params: dict[str, Any] | None


@dataclass(eq=False)
class Front:
    """The points that no other evaluated point dominates, in the order of the first objective. See docs/pareto.md.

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
    _outlines: list[tuple[int, np.ndarray]] = field(repr=False)

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, place: int) -> Design:
        place = range(len(self))[place]
        params = dict(self.params[place]) if self.params else None
        return Design(place, self.x[place].copy(), self.fun[place].copy(), params)

    def knee(self) -> Design:
        """The point that bulges furthest toward the ideal; or, on a front without a bulge, the most balanced one."""
        sums = (scaled := self._scaled(self._lower_is_better)).sum(axis=1)
        is_an_end = sums.argmin() in scaled.argmin(axis=0) or sums.min() > 0.99 * sums[scaled.argmin(axis=0)].min()
        return self.pick(np.ones(len(self.objectives))) if is_an_end else self[int(sums.argmin())]

    def pick(self, weights: Any) -> Design:
        """The point whose worst weighted objective is least. Each is scaled to the front's range first.

        `weights` has a number for each objective, or is a dict by name in which those left out count for nothing.
        """
        terms = (scaled := self._scaled(self._lower_is_better)) * self._weights(weights)
        return self[int((terms.max(axis=1) + _AUGMENTATION * scaled.sum(axis=1)).argmin())]

    def hypervolume(self, reference: Any) -> float:
        """The volume that the front dominates up to this point. With over five objectives, it is an estimate."""
        corner = as_floats(reference)
        if corner is None or corner.shape != (len(self.objectives),) or not np.isfinite(corner).all():
            raise ValueError(f"reference needs a finite number for each objective, not {reference!r}")
        return _volume(self._lower_is_better, np.where(self.maximize, -corner, corner)) if self.feasible else 0.0

    def table(self) -> "pyarrow.Table":
        """A row for each point, with its variables and then its objectives. `.to_pandas()` makes a DataFrame of it."""
        import pyarrow

        names = list(self.params[0]) if self.params else [f"x{i}" for i in range(self.x.shape[1])]
        columns = [[each[name] for each in self.params] for name in names] if self.params else self.x.T.tolist()
        for i, column in enumerate(map(readable, columns)):
            kinds = set(map(type, column))
            is_plain = kinds <= {int, float} or (len(kinds) == 1 and kinds <= {bool, str})
            columns[i] = column if is_plain else list(map(str, column))
        return pyarrow.table([*columns, *self.fun.T.tolist()], names=[*names, *self.objectives])

    @cached_property
    def convergence(self) -> "pyarrow.Table":
        """The hypervolume against evaluations, with the objectives scaled to this front and the corner at 1.1."""
        import pyarrow

        fronts = [*(each for each in self._outlines if each[0] < self.nfev), (self.nfev, self._lower_is_better)]
        fronts, corner = fronts if self.feasible else [], np.full(len(self.objectives), _CORNER)
        volumes = np.maximum.accumulate([_volume(self._scaled(values), corner) for _, values in fronts])
        return pyarrow.table({"nfev": np.array([nfev for nfev, _ in fronts], int), "hypervolume": volumes})

    @cached_property
    def history(self) -> "pyarrow.Table":
        """A row for each island and epoch."""
        return as_table("history", self._rows).drop_columns(["best", "mean"])

    @cached_property
    def decisions(self) -> "pyarrow.Table":
        """A row for each decision of the coordinator."""
        return as_table("decisions", self._rows)

    @property
    def _lower_is_better(self) -> np.ndarray:
        return np.where(self.maximize, -self.fun, self.fun)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        if not len(self):
            raise ValueError(f"the front has no points. {self.message}")
        return normalised(values, self._lower_is_better)

    def _weights(self, given: Any) -> np.ndarray:
        if isinstance(given, Mapping):
            for name in given.keys() - set(self.objectives):
                raise ValueError(unknown("objective", name, self.objectives))
            given = [given.get(name, 0) for name in self.objectives]
        weights = as_floats(given)
        if weights is None or weights.shape != (len(self.objectives),) or not 0 < weights.sum() < np.inf:
            raise ValueError(f"weights needs a number for each of the {len(self.objectives)} objectives, not {given!r}")
        if (weights < 0).any():
            raise ValueError(f"weights cannot be negative, as in {given!r}; `maximize` says which way is better")
        return weights / weights.sum()


def front_of(findings: Findings) -> Front:
    run, space, objectives = findings.run, findings.run.space, findings.run.problem.checked_objectives
    assert objectives is not None
    count = findings.front.count if findings.front else objectives.count or 0
    signs, summary = np.broadcast_to(objectives.signs, count), findings.summary()
    rows, values, constraints = np.empty((0, space.dim)), np.empty((0, count)), None
    if findings.front:
        front = findings.front.thinned(run.front_size)
        front = front[np.lexsort((front.values * signs).T[::-1])]
        rows, values, constraints = front.rows.copy(), front.values * signs, front.constraints.copy()
    return Front(
        x=space.arrays(rows) if len(rows) else rows,
        fun=values,
        params=[space.argument(row) for row in rows] if space.names else None,
        objectives=objectives.labels(count),
        maximize=tuple((signs < 0).tolist()),
        constraint_values=constraints if constraints is not None and constraints.size else None,
        _rows=findings.tables,
        _outlines=findings.outlines,
        **{name: value for name, value in summary.items() if name not in ("fun", "fun_error", "params")},
    )


def _volume(values: np.ndarray, corner: np.ndarray) -> float:
    import moocore

    if not len(inside := values[(values < corner).all(axis=1)]):
        return 0.0
    return float((moocore.hypervolume if len(corner) <= _MOST_EXACT else moocore.hv_approx)(inside, ref=corner))

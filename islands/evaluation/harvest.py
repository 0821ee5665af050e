"""Evaluated points with several objectives."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from islands.support.declared import stores
from islands.support.dominance import spread_out

Array = np.ndarray


@stores("table count dim width", tag="harvest")
@dataclass(frozen=True)
class Harvest:
    """Each line of the table has a point's objectives, violation, coordinates and raw constraints, and then its row.

    Lower objectives are better, and all are finite. The row is left out where it equals the coordinates.
    """

    table: Array
    count: int  # of objectives
    dim: int  # of coordinates
    width: int  # of constraints

    @classmethod
    def of(cls, values: Array, violations: Array, points: Array, constraints: Array, rows: Array | None) -> Self | None:
        parts = [values, violations[:, None], points, constraints] + ([] if rows is None else [rows])
        table, count = np.concatenate(parts, axis=1), values.shape[1]
        if not math.isfinite(values.sum() + violations.sum()):
            table = table[np.isfinite(table[:, : count + 1]).all(axis=1)]
        return cls(table, count, points.shape[1], constraints.shape[1]) if len(table) else None

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, lines: Array) -> "Harvest":
        return Harvest(self.table[lines], self.count, self.dim, self.width)

    @property
    def values(self) -> Array:
        return self.table[:, : self.count]

    @property
    def violations(self) -> Array:
        return self.table[:, self.count]

    @property
    def points(self) -> Array:
        return self.table[:, self.count + 1 :][:, : self.dim]

    @property
    def constraints(self) -> Array:
        return self.table[:, self.count + 1 + self.dim :][:, : self.width]

    @property
    def rows(self) -> Array:
        rows = self.table[:, self.count + 1 + self.dim + self.width :]
        return rows if rows.size else self.points

    @property
    def is_feasible(self) -> bool:
        return not self.violations.any()

    def thinned(self, size: int) -> "Harvest":
        return self[spread_out(self.values, size)]


def front_among(harvests: Iterable[Harvest | None]) -> Harvest | None:
    """The feasible points that no other dominates; or else the one that is nearest to being feasible."""
    import moocore

    if not (given := [each for each in harvests if each]):
        return None
    first, table = given[0], np.concatenate([each.table for each in given])
    if (violations := table[:, first.count]).any():
        feasible = np.flatnonzero(violations == 0)
        table = table[feasible if len(feasible) else [violations.argmin()]]
    return Harvest(table[moocore.is_nondominated(table[:, : first.count])], first.count, first.dim, first.width)

"""Evaluated points with several objectives."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from islands.support.checks import MAX_FRONT
from islands.support.declared import stores
from islands.support.dominance import spread_out
from islands.support.kernels import greater, kernel

Array = np.ndarray

_MOST_POINTS, _MOST_NUMBERS = 50_000, 4_000_000


@stores("table count dim width", tag="harvest")
@dataclass(frozen=True)
class Harvest:
    """Each line of the table has a point's objectives, violation, coordinates and raw constraints, and then its row.

    Lower objectives are better. The row is left out where it equals the coordinates.
    """

    table: Array
    count: int  # of objectives
    dim: int  # of coordinates
    width: int  # of constraints

    @classmethod
    def of(cls, values: Array, signs: Array, excess: Array, points: Array, constraints: Array, rows: Array) -> Self:
        """The objectives are the first columns of `values`, one for each sign. Some may not be finite yet."""
        count, dim, width = len(signs), points.shape[1], constraints.shape[1]
        table = np.empty((len(points), count + 1 + dim + width + (0 if rows is points else rows.shape[1])))
        _fill(table, values, signs, excess, points, constraints, rows)
        return cls(table, count, dim, width)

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

    def bounded(self) -> "Harvest":
        """Thinned if it has grown too large to keep."""
        most = max(min(_MOST_POINTS, _MOST_NUMBERS // self.table.shape[1]), 2 * MAX_FRONT)
        return self.thinned(MAX_FRONT) if len(self) > most else self


def front_among(harvests: Iterable[Harvest | None]) -> Harvest | None:
    """The feasible points that no other dominates; or else the one that is nearest to being feasible."""
    import moocore

    if not (given := [each for each in harvests if each]):
        return None
    first, table = given[0], np.concatenate([each.table for each in given])
    lines, values = np.empty(len(table), int), np.empty((len(table), first.count))
    if not (count := _contenders(lines, values, table)):
        return None
    return Harvest(table[lines[:count][moocore.is_nondominated(values[:count])]], first.count, first.dim, first.width)


@kernel
def _fill(table: Array, values: Array, signs: Array, excess: Array, points: Array, raw: Array, rows: Array) -> None:
    count, dim, width = len(signs), points.shape[1], raw.shape[1]
    for i in range(len(table)):
        line, violation = table[i], 0.0
        for k in range(count):
            line[k] = values[i, k] * signs[k]
        for k in range(excess.shape[1]):
            violation = greater(violation, excess[i, k]) if excess[i, k] < np.inf else np.inf
        line[count] = violation
        for j in range(dim):
            line[count + 1 + j] = points[i, j]
        for j in range(width):
            line[count + 1 + dim + j] = raw[i, j]
        for j in range(len(line) - count - 1 - dim - width):
            line[count + 1 + dim + width + j] = rows[i, j]


@kernel
def _contenders(lines: Array, values: Array, table: Array) -> int:
    """Lists the feasible lines with finite objectives, or else the first of least violation. Returns their number."""
    found, least, count = 0, np.inf, values.shape[1]
    for i in range(len(table)):
        violation, is_finite = table[i, count], True
        for k in range(count):
            is_finite &= abs(table[i, k]) < np.inf
        if is_finite and (violation < least or violation == 0):
            found, least = found if least == 0 else 0, violation
            for k in range(count):
                values[found, k] = table[i, k]
            lines[found], found = i, found + 1
    return found

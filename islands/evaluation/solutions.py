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

# The most that a set is kept with before it is thinned.
_MOST_POINTS = 50_000
_MOST_NUMBERS = 4_000_000


@stores("table count dim", width="constraint_count", tag="harvest")
@dataclass(frozen=True)
class Solutions:
    """A set of evaluated points with several objectives, of which lower ones are better.

    Each line of the table has a point's objectives, violation, coordinates and raw constraints, and then its row. The
    row is left out where it equals the coordinates.
    """

    table: Array
    count: int  # of objectives
    dim: int  # of coordinates
    constraint_count: int

    @classmethod
    def of(cls, values: Array, signs: Array, excess: Array, points: Array, constraints: Array, rows: Array) -> Self:
        """The set for a batch. Its objectives are the first columns of `values`, and some may not be finite."""
        count = len(signs)
        dim = points.shape[1]
        limits = constraints.shape[1]
        table = np.empty((len(points), count + 1 + dim + limits + (0 if rows is points else rows.shape[1])))
        _fill(table, values, signs, excess, points, constraints, rows)
        return cls(table, count, dim, limits)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, lines: Array) -> "Solutions":
        return Solutions(self.table[lines], self.count, self.dim, self.constraint_count)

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
        return self.table[:, self.count + 1 + self.dim :][:, : self.constraint_count]

    @property
    def rows(self) -> Array:
        rows = self.table[:, self.count + 1 + self.dim + self.constraint_count :]
        return rows if rows.size else self.points

    @property
    def is_feasible(self) -> bool:
        return not self.violations.any()

    def thinned(self, size: int) -> "Solutions":
        return self[spread_out(self.values, size)]

    def bounded(self) -> "Solutions":
        """The set, thinned if it has grown too large to keep."""
        most = max(min(_MOST_POINTS, _MOST_NUMBERS // self.table.shape[1]), 2 * MAX_FRONT)
        return self.thinned(MAX_FRONT) if len(self) > most else self


def nondominated_among(sets: Iterable[Solutions | None]) -> Solutions | None:
    """The feasible points that no other dominates; or else the one that is nearest to being feasible."""
    import moocore

    if not (given := [each for each in sets if each]):
        return None
    first = given[0]
    if other := next((each for each in given if each.count != first.count), None):
        raise ValueError(
            f"the earlier points have {first.count} objectives, but the new ones have {other.count}; "
            "say which are meant with objectives="
        )
    table = np.concatenate([each.table for each in given])
    lines = np.empty(len(table), int)
    values = np.empty((len(table), first.count))
    if not (count := _contenders(lines, values, table)):
        return None
    kept = lines[:count][moocore.is_nondominated(values[:count])]
    return Solutions(table[kept], first.count, first.dim, first.constraint_count)


@kernel
def _fill(table: Array, values: Array, signs: Array, excess: Array, points: Array, raw: Array, rows: Array) -> None:
    count = len(signs)
    dim = points.shape[1]
    limits = raw.shape[1]
    for i in range(len(table)):
        line = table[i]
        violation = 0.0
        for k in range(count):
            line[k] = values[i, k] * signs[k]
        for k in range(excess.shape[1]):
            violation = greater(violation, excess[i, k]) if excess[i, k] < np.inf else np.inf
        line[count] = violation
        for j in range(dim):
            line[count + 1 + j] = points[i, j]
        for j in range(limits):
            line[count + 1 + dim + j] = raw[i, j]
        for j in range(len(line) - count - 1 - dim - limits):
            line[count + 1 + dim + limits + j] = rows[i, j]


@kernel
def _contenders(lines: Array, values: Array, table: Array) -> int:
    """Lists the feasible lines with finite objectives, or else the first of least violation. Returns their number."""
    found = 0
    least = np.inf
    count = values.shape[1]
    for i in range(len(table)):
        violation = table[i, count]
        is_finite = True
        for k in range(count):
            is_finite &= abs(table[i, k]) < np.inf
        if is_finite and (violation < least or violation == 0):
            if least != 0:
                found = 0
            least = violation
            for k in range(count):
                values[found, k] = table[i, k]
            lines[found] = i
            found += 1
    return found

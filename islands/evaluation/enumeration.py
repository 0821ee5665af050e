"""Lists the rows of a discrete space that meet linear constraints, if there are few."""

import numpy as np

from islands.model.space import Space

_MOST_ROWS = 200_000  # whole or begun
_MOST_NUMBERS = 5_000_000
_ROUNDING = 1e-9  # relative. A row too many does no harm.


def rows_within(space: Space, matrix: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
    """All rows with lower <= matrix @ row <= upper; or None, if they are too many or of a kind that is not listed.

    Rows grow by one variable at a time, and those are dropped that the remaining variables cannot bring within limits.
    """
    if len(space.continuous) or space.combinatorial or space.conditions or space.is_open:
        return None
    ends = matrix[:, :, None] * space.bounds
    leeway = _ROUNDING * np.abs(ends).max(axis=2).sum(axis=1)
    rows = np.empty((1, 0))
    for i in range(space.dim):
        if (levels := space.numbers_up_to(i, _MOST_ROWS // max(len(rows), 1))) is None:
            return None
        if len(rows) * len(levels) * (space.dim + len(matrix)) > _MOST_NUMBERS:
            return None
        rows = np.column_stack([rows.repeat(len(levels), axis=0), np.tile(levels, len(rows))])
        sums = rows @ matrix[:, : i + 1].T
        least = sums + ends[:, i + 1 :].min(axis=2).sum(axis=1)
        most = sums + ends[:, i + 1 :].max(axis=2).sum(axis=1)
        rows = rows[((least <= upper + leeway) & (most >= lower - leeway)).all(axis=1)]
    return rows

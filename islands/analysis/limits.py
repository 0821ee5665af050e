"""Which bounds and constraints hold a point back."""

from typing import NamedTuple

import numpy as np

from islands.analysis import text
from islands.analysis.data import Data
from islands.search.schema import ConstraintColumn

Array = np.ndarray

_CLOSE = 1e-3  # of the variables' ranges
_CLOSE_TO_A_BOUND = 1e-6  # the same. A search can step onto a bound, and only approach a constraint.
_NEIGHBOURS_A_VARIABLE = 5
_MOST_ROWS = 5_000


class ConstraintState(NamedTuple):
    """A constraint at one point."""

    name: str
    value: float
    limits: str  # in words
    state: str

    @property
    def has_room(self) -> bool:
        return self.state == HAS_ROOM


BROKEN = "broken"
AT_ITS_LIMIT = "at its limit"
HAS_ROOM = "has room"
UNKNOWN = "not known"


def variables_at_bounds(data: Data, row: Array) -> dict[str, str]:
    """For each variable that stands at a bound, which one that is. A variable with only two values is left out."""
    space = data.space
    is_active = space.active(row[None])[0]
    found = {}
    for column, place in zip(data.schema.variables, space.columns, strict=True):
        low, high = space.bounds[place.start]
        step = column.step or int(column.is_integer)
        if not (column.is_number and column.numbers is None and is_active[place.start] and high - low > 1.5 * step):
            continue
        scale = np.log if column.log else float
        share = (scale(row[place.start]) - scale(low)) / (scale(high) - scale(low))
        if share <= _CLOSE_TO_A_BOUND and np.isfinite(column.low):
            found[column.name] = "lower"
        elif share >= 1 - _CLOSE_TO_A_BOUND and np.isfinite(column.high):
            found[column.name] = "upper"
    return found


def constraint_states(data: Data, index: int) -> list[ConstraintState]:
    """Each constraint at this row. It is at its limit if, by its slope there, a tiny move would break it."""
    if not data.schema.constraints:
        return []
    row = data.row(index)
    sample = data.sample(_MOST_ROWS)
    distances = data.gaps(data.rows(sample), row).max(axis=1)
    nearest = distances.argsort(kind="stable")[np.count_nonzero(distances < _CLOSE) :]
    nearest = nearest[: _NEIGHBOURS_A_VARIABLE * (len(data.names) + 1)]
    repeats = data.repeats_of(index) if data.schema.is_noisy else [index]
    states = []
    for column in data.schema.constraints:
        values = data.numbers(column.name)
        known = values[repeats][np.isfinite(values[repeats])]
        value = float(known.mean()) if len(known) else values.item(index)
        slope = np.fmax.reduce(np.abs(values[sample[nearest]] - value) / distances[nearest], initial=0)
        state = _state(column, value, _CLOSE * slope if slope < np.inf else 0, data.schema.equality_tolerance)
        states.append(ConstraintState(column.name, value, _in_words(column), state))
    return states


def _state(column: ConstraintColumn, value: float, close: float, equality_tolerance: float) -> str:
    if np.isnan(value):
        return UNKNOWN
    if column.lower == column.upper:
        return AT_ITS_LIMIT if abs(value - column.lower) <= equality_tolerance else BROKEN
    if not column.lower <= value <= column.upper:
        return BROKEN
    return AT_ITS_LIMIT if np.fmin(value - column.lower, column.upper - value) <= close else HAS_ROOM


def _in_words(column: ConstraintColumn) -> str:
    lower = text.number(column.lower)
    upper = text.number(column.upper)
    if column.lower == column.upper:
        return f"equal to {lower}"
    if np.isfinite([column.lower, column.upper]).all():
        return f"from {lower} to {upper}"
    return f"at least {lower}" if np.isfinite(column.lower) else f"at most {upper}"

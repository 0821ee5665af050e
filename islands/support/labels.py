"""Values that carry names, such as a pandas Series or a named tuple. Those are matched by name, never by position.

The rows of a batch and the columns of a `LinearConstraint` are the exceptions: they always go by position.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from islands.support.spreadsheet import folded
from islands.support.warning import warn


class LabelError(ValueError):
    """A value's labels do not fit the names that it is matched with."""


def labelled(value: Any) -> Mapping[str, Any] | None:
    """The entries by name, or for a table its columns; or None if the value has no names.

    It takes a mapping, a named tuple, a structured array, a Series, a table of pandas, Arrow or Polars, and a list of
    labelled points.
    """
    if isinstance(value, np.ndarray | np.void):
        return {name: value[name] for name in value.dtype.names} if value.dtype.names else None
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, list | tuple):
        return _columns_of(value)
    names = list(value.axes[-1] if hasattr(value, "iloc") else _headings(value))
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        return None
    return {name: value[name] for name in names}


def is_table(value: Any) -> bool:
    """Whether a labelled value has a row for each of several points, and is not one point."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return len(getattr(value, "shape", ())) == 2


def records_of(table: Any) -> list[dict[str, Any]]:
    """The rows of a labelled table, each as a dict."""
    columns = {name: _as_list(column) for name, column in (labelled(table) or {}).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def by_names(value: Any, names: Sequence[str], what: str) -> Any:
    """A list of the value's entries in the order of `names`; or the value itself, if either side has no names.

    Case counts only where it tells two names apart. Labels that have nothing to do with the names go by position, with
    a warning. Labels of which only some match are refused.
    """
    entries = labelled(value) if names else None
    if entries is None:
        return value
    if entries.keys() == set(names):
        return [entries[name] for name in names]
    loose = {folded(str(label)): entry for label, entry in entries.items()}
    wanted = list(map(folded, names))
    if len(loose) == len(entries) and sorted(loose) == sorted(wanted):
        return [loose[name] for name in wanted]
    mismatch = f"{what} has the labels {list(entries)!r:.300}, and the names are {list(names)!r:.300}"
    if isinstance(value, Mapping) or loose.keys() & set(wanted):
        raise LabelError(mismatch)
    warn(f"{mismatch}, so it is read by position")
    return list(entries.values())


def with_names_last(value: Any, names: Sequence[str], what: str) -> Any:
    """The same as `by_names`, but a table's columns stay columns."""
    ordered = by_names(value, names, what)
    if ordered is value or not any(map(np.ndim, ordered)):
        return ordered
    return np.stack(ordered, axis=-1)


def _as_list(column: Any) -> list[Any]:
    return column.to_pylist() if hasattr(column, "to_pylist") else list(column)


def _headings(value: Any) -> Sequence[Any]:
    """The names of the columns in a table of Arrow or Polars."""
    if hasattr(value, "schema"):
        return getattr(value, "column_names", None) or getattr(value, "columns", ())
    return ()


def _columns_of(points: Sequence[Any]) -> Mapping[str, Any] | None:
    if not points or isinstance(points[0], float | list) or labelled(points[0]) is None:
        return None
    rows = [labelled(each) or {} for each in points]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}

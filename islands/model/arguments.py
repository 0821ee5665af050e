"""The user's variables, and the conversions between their values and rows of numbers.

An *argument* is what the user's function receives. A *row* has one number for each variable: its value, or the option's
index for a choice that is not numeric. A permutation or a subset has one number for each item.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from islands.model.combinatorial import Combinatorial, Subset
from islands.model.conditions import active_in, conditions_of
from islands.model.levels import levels_of
from islands.model.variables import Choice, Integer, Variable, as_variable, place_among, with_range
from islands.support.checks import MAX_DIM
from islands.support.labels import by_names, is_table, labelled, records_of, with_names_last
from islands.support.numbers import unmasked

_LEFT_OUT = object()


class Arguments(ABC):
    """The variables of a problem, and where each stands in a row.

    Attributes:
        names: Of the variables, if they have any.
        labels: What messages call each variable.
        columns: Each variable's part of a row.
        dim: The length of a row.
        scalars: For each number in a row, the variable that it is the value of, or an integer that stands for an item.
        owners: For each number in a row, the index of its variable.
    """

    def __init__(self, bounds: Any, integrality: Any) -> None:
        self.names, entries = _entries(bounds)
        self.labels = [f"variable {name!r}" for name in self.names or range(len(entries))]
        self._keys_of_points = self.names or _labels_of(bounds)
        integral = _integral_mask(by_names(integrality, self._keys_of_points, "integrality"), len(entries))
        self.variables: list[Variable | Combinatorial] = [
            entry if isinstance(entry, Combinatorial) else as_variable(label, entry, is_integral)
            for label, entry, is_integral in zip(self.labels, entries, integral, strict=True)
        ]
        self.combinatorial = {i: each for i, each in enumerate(self.variables) if isinstance(each, Combinatorial)}
        widths = [len(each.items) if isinstance(each, Combinatorial) else 1 for each in self.variables]
        self.dim = sum(widths)
        if self.dim > MAX_DIM:
            raise ValueError(f"there are {self.dim:,} variables and items; the limit is {MAX_DIM:,}")
        self.columns = [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(widths, initial=0))]
        self.owners: list[int] = np.repeat(range(len(widths)), widths).tolist()
        scalars = [each.column if isinstance(each, Combinatorial) else each for each in self.variables]
        self.scalars = [scalars[i] for i in self.owners]
        self.conditions = conditions_of(self.names, self.labels, self.variables, self.columns)
        self._levels = {i: levels for i, each in enumerate(self.scalars) if (levels := levels_of(each))}
        self._has_objects = any(map(_has_objects, self.variables))
        self._needs_objects = list(map(_needs_objects, self.variables))
        self.rows_are_arguments = not (self.names or self._has_objects)

    @property
    @abstractmethod
    def _middle(self) -> np.ndarray:
        """The row whose numbers inactive variables have."""

    def label_of(self, column: int) -> str:
        """What messages call the variable that a number in a row belongs to."""
        return self.labels[self.owners[column]]

    def active(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the numbers in each row whose variables exist."""
        return active_in(rows, self.conditions)

    def _active_variables(self, row: np.ndarray) -> np.ndarray:
        return self.active(row[None])[0, [each.start for each in self.columns]]

    def without_inactive(self, rows: np.ndarray) -> np.ndarray:
        """The rows, with whatever they say of inactive variables replaced."""
        return np.where(self.active(rows), rows, self._middle) if self.conditions else rows

    def argument(self, row: np.ndarray) -> Any:
        """One row as a plain objective takes it: a dict of the active variables if they are named, else an array."""
        if not self.names:
            return self.array(row)
        pairs = zip(self.names, self.values(row), strict=True)
        return dict(itertools.compress(pairs, self._active_variables(row)) if self.conditions else pairs)

    def arguments(self, rows: np.ndarray) -> Any:
        """Each row's argument in turn. They may be views of `rows`."""
        return rows if self.rows_are_arguments else map(self.argument, rows)

    def batch_argument(self, rows: np.ndarray) -> Any:
        """Rows as a vectorised objective takes them: a dict of columns if variables are named, else (n, D)."""
        if self.rows_are_arguments:
            return rows
        if self.names:
            columns = zip(*map(self.values, rows), strict=True)
            return {
                name: np.fromiter(column, dtype=object) if needs_objects else np.array(column)
                for name, column, needs_objects in zip(self.names, columns, self._needs_objects, strict=True)
            }
        return self.arrays(rows)

    def arrays(self, rows: np.ndarray) -> np.ndarray:
        """Rows as an array of the user's values, which holds objects if some value is not a number."""
        if self._has_objects:
            return np.stack([self.array(row) for row in rows])
        return np.where(self.active(rows), rows, np.nan) if self.conditions else rows

    def array(self, row: np.ndarray) -> np.ndarray:
        """One row as a new array of the user's values."""
        return np.fromiter(self.values(row), dtype=object) if self._has_objects else self.arrays(row[None])[0].copy()

    def values(self, row: np.ndarray) -> list[Any]:
        """A row in the user's own types. An inactive variable has NaN, or None if its values are no numbers."""
        numbers = row.tolist()
        if self.combinatorial:
            numbers = [
                numbers[each] if i in self.combinatorial else numbers[each.start] for i, each in enumerate(self.columns)
            ]
        values = list(map(_value, self.variables, numbers))
        for i in np.flatnonzero(~self._active_variables(row)).tolist() if self.conditions else ():
            values[i] = math.nan if _is_numeric(self.variables[i]) else None
        return values

    def parse(self, x: Any, what: str) -> tuple[np.ndarray, bool]:
        """One or many of the user's arguments as (n, D) rows, and whether there was just one."""
        if type(x) is np.ndarray and x.shape[1:] == (self.dim,) and x.dtype == float and not self._has_objects:
            return self.without_inactive(x.copy()), False
        try:
            x = self._without_labels(unmasked(x), what)
            single = self._is_one_point(x)
            if self.names or self._has_objects:
                rows = np.array([self._row(each) for each in ([x] if single else x)], dtype=float)
            else:
                rows = np.array(x, dtype=float, ndmin=2, order="C")
        except (TypeError, ValueError, IndexError) as error:
            shape = f"have shape ({self.dim},) or (n, {self.dim})"
            wanted = "have a value for each variable" if self.combinatorial else shape
            raise ValueError(f"{what} must {wanted}: {error}") from None
        if rows.ndim != 2 or rows.shape[1] != self.dim:
            raise ValueError(f"{what} must have shape ({self.dim},) or (n, {self.dim}), not {np.shape(x)}")
        return rows, single

    def narrowed(self, bounds: Any) -> Any:
        """New bounds for the same variables, in which a plain pair takes its variable's name and kind."""
        names, entries = _entries(bounds)
        if len(entries) != len(self.variables):
            return bounds
        places = list(range(len(entries)))
        if names and set(names) == set(self.names):
            places = [self.names.index(name) for name in names]
        kept = [_narrowed(self.labels[i], self.variables[i], entry) for i, entry in zip(places, entries, strict=True)]
        names = names or self.names
        return dict(zip(names, kept, strict=True)) if names else kept

    def _on_their_levels(self, rows: np.ndarray) -> np.ndarray:
        """The rows, with values that differ from a step's only by rounding put on that."""
        rows = rows.copy()
        for i, levels in self._levels.items():
            places = levels.levels(rows[:, i])
            is_level = (places % 1 == 0) & (places >= 0) & (places < levels.count)
            rows[is_level, i] = levels.values(places[is_level])
        return rows

    def _is_one_point(self, x: Any) -> bool:
        if isinstance(x, Mapping) or not isinstance(x[0], Mapping | list | tuple | np.ndarray):
            return True
        first = self.variables[0]  # its values may be tuples or lists
        if len(x) != len(self.variables):
            return False
        if isinstance(first, Combinatorial):
            return not isinstance(x[0], Mapping) and all(map(first.may_be_an_item, x[0]))
        return isinstance(first, Choice) and place_among(first, x[0]) is not None

    def _without_labels(self, x: Any, what: str) -> Any:
        """One or many points as dicts or in the variables' order. Their labels count if the bounds have any."""
        keys = set(self._keys_of_points)
        if type(x) in (list, tuple):  # of points, or of values, among which an option may be a named tuple
            return [self._without_labels(each, what) if keys & _own_labels(each) else each for each in x]
        entries = None if isinstance(x, Mapping) or not keys else labelled(x)
        if entries is None:
            return x.to_numpy() if hasattr(x, "iloc") else x
        if self.names and (hasattr(x, "iloc") or keys & set(entries)):
            return records_of(x) if is_table(x) else entries
        return with_names_last(x, self._keys_of_points, what)

    def _row(self, x: Any) -> list[float]:
        """The row of one argument. What that says of an inactive variable is not looked at."""
        if isinstance(x, Mapping):
            required = {name for name, each in zip(self.names, self.variables, strict=False) if not each.when}
            if not (self.names and required <= set(x) <= set(self.names)):
                raise ValueError(f"its names are {list(x)}, and the variables are {self.names}")
            x = [x.get(name, _LEFT_OUT) for name in self.names]
        if len(x) != len(self.variables):
            raise ValueError(f"it has {len(x)} values")
        values = list(x)
        children = dict.fromkeys(self.owners[each.child] for each in self.conditions)
        row: list[float] = []
        for i, value in enumerate(values):
            row += self._middle[self.columns[i]].tolist() if i in children else self.numbers_of(i, value)
        for i in children:
            if not self._active_variables(self._on_their_levels(np.array([row], float))[0])[i]:
                continue
            if values[i] is _LEFT_OUT:
                raise ValueError(f"it lacks {self.labels[i]}, which is active there")
            row[self.columns[i]] = self.numbers_of(i, values[i])
        return row

    def numbers_of(self, i: int, value: Any) -> list[Any]:
        """The numbers in a row for the user's value of a variable."""
        variable = self.variables[i]
        if isinstance(variable, Combinatorial):
            try:
                return variable.row_of(value)
            except ValueError as error:
                raise ValueError(f"{self.labels[i]} {error}") from None
        if not isinstance(variable, Choice):
            return [value]
        place = place_among(variable, value)
        if place is None:
            raise ValueError(f"{self.labels[i]} is {value!r}, which is not one of {list(variable.options)}")
        return [variable.options[place] if variable.numeric else place]


def open_bounds(x0: Any) -> Any:
    """Bounds that are all open, for as many variables as the starting points have, and under their names."""
    first = x0[0] if isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping) else x0
    if isinstance(first, Mapping):
        return dict.fromkeys(first, (None, None))
    return [(None, None)] * np.atleast_1d(np.asarray(x0, dtype=object)).shape[-1]


def _entries(bounds: Any) -> tuple[list[str], Sequence[Any]]:
    """The variables' names, if they have any, and the entry of `bounds` for each."""
    names: list[str] = []
    if isinstance(bounds, Combinatorial):
        raise ValueError(f"a {type(bounds).__name__} is one variable, so name it in the bounds, as in {{'x': ...}}")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    elif isinstance(bounds, Mapping):
        names = list(bounds)
        bounds = list(bounds.values())
        if not all(isinstance(name, str) and name for name in names):
            raise ValueError(f"the names of variables must be text, not {names}")
    elif hasattr(bounds, "iloc"):  # pandas
        bounds = bounds.to_numpy()
    elif hasattr(bounds, "__next__"):  # such as zip(lower, upper)
        bounds = [entry for entry, _ in zip(bounds, range(MAX_DIM + 1), strict=False)]
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) == 0:
        raise ValueError(f"bounds must hold a (low, high) pair for each variable, not {bounds!r}")
    if len(bounds) > MAX_DIM:
        raise ValueError(f"there are {len(bounds):,} variables; the limit is {MAX_DIM:,}")
    return names, bounds


def _labels_of(bounds: Any) -> list[str]:
    """The labels of bounds that are no dict. Functions still get an array, but a labelled point is matched by them."""
    if hasattr(bounds, "iloc"):
        return list(labelled(bounds.T) or ())
    return list(getattr(bounds, "_fields", ()))


def _own_labels(value: Any) -> set[str]:
    return set() if type(value) in (list, tuple, float, int) else set(labelled(value) or ())


def _integral_mask(integrality: Any, dim: int) -> list[bool]:
    mask = np.asarray(False if integrality is None else integrality)
    if mask.shape not in ((), (1,), (dim,)) or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"integrality needs True or False for each of the {dim} variables, not {integrality!r}")
    return np.broadcast_to(mask.astype(bool), dim).tolist()


def _narrowed(label: str, variable: Variable | Combinatorial, entry: Any) -> Any:
    if isinstance(entry, Combinatorial):
        return entry
    if isinstance(variable, Combinatorial):
        raise ValueError(f"{label} is a {type(variable).__name__}, so its new bounds must be one too, not {entry!r}")
    return with_range(label, variable, entry)


def _value(variable: Variable | Combinatorial, number: Any) -> Any:
    """The user's value for a variable's number in a row, or for the list of its numbers."""
    if isinstance(variable, Integer):
        return int(number)
    if isinstance(variable, Choice):
        place = variable.options.index(number) if variable.numeric else int(number)
        return variable.options[place]
    return variable.value_of(number) if isinstance(variable, Combinatorial) else number


def _is_numeric(variable: Variable | Combinatorial) -> bool:
    return variable.numeric if isinstance(variable, Choice) else not isinstance(variable, Combinatorial)


def _has_objects(variable: Variable | Combinatorial) -> bool:
    """Whether floats cannot stand for its values in an argument."""
    return not _is_numeric(variable) or any(isinstance(each, Enum) for each in getattr(variable, "options", ()))


def _needs_objects(variable: Variable | Combinatorial) -> bool:
    """Whether an array of NumPy's own making would change any of its values, or could not hold them."""
    if isinstance(variable, Combinatorial):
        is_ragged = bool(variable.when) or (isinstance(variable, Subset) and variable.size[0] < variable.size[1])
        return is_ragged or _needs_objects(Choice(variable.items))
    if not isinstance(variable, Choice):
        return False
    kinds = {type(option.item() if isinstance(option, np.generic) else option) for option in variable.options}
    are_numbers = kinds <= {int, float} and variable.numeric
    are_alike = kinds in ({str}, {bool})
    return not (are_numbers or (are_alike and not variable.when))

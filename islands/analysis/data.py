"""A table of evaluations as arrays, in the form that the analyses share."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.model.combinatorial import Combinatorial
from islands.model.space import Space
from islands.model.variables import Choice, Integer, Real, Variable
from islands.search.schema import Schema, VariableColumn
from islands.support.describing import as_text

if TYPE_CHECKING:
    import pyarrow

Array = np.ndarray

_MOST_NUMBERS = 5_000_000  # in a sample
_SAME_VALUE = 1e-4  # relative
_NEARLY_ZERO = 1e-10  # of what the run has gained since its first points
_FIRST_POINTS = 10  # and one for each variable


class TooLittleDataError(ValueError):
    """The evaluations cannot answer the question."""


class Data:
    """The rows of a table of evaluations that lie within the bounds.

    Attributes:
        space: The variables. An open bound is closed at the furthest value that was evaluated.
        values: The objectives, with the user's signs.
        answer: The index of the best point, or of each point of the front. It has None for one that the table lacks.
    """

    def __init__(self, table: "pyarrow.Table", schema: Schema) -> None:
        self.schema = schema
        self.names = [each.name for each in schema.variables]
        self.space = Space([_variable(each, table.column(i)) for i, each in enumerate(schema.variables)])
        self.space.conditions = schema.conditions
        self.table = table
        is_inside = self.own("island").is_valid().to_numpy()  # only the user's own points can lie outside
        given = np.flatnonzero(~is_inside)
        is_inside[given] = self.space.sorted_out(self.rows(given))[1]
        self.table = table if is_inside.all() else table.filter(is_inside)
        self.values = np.column_stack([self.numbers(name) for name in schema.objectives])
        self.signs = np.broadcast_to(np.where(schema.maximize, -1.0, 1.0), len(schema.objectives))
        self.is_feasible = self.own("feasible").to_numpy()
        places = np.cumsum(is_inside) - 1
        self.answer = [None if i is None or not is_inside[i] else int(places[i]) for i in schema.answer]

    def __len__(self) -> int:
        return self.table.num_rows

    def rows(self, indices: Any) -> Array:
        """Some evaluations' numbers in the space. Those of all may take hundreds of megabytes."""
        if not len(indices):
            return np.empty((0, self.space.dim))
        some = self.table.select(range(len(self.names))).take(np.asarray(indices))
        return self.space.without_inactive(np.hstack(list(map(_numbers, self.schema.variables, some.columns))))

    def row(self, index: int) -> Array:
        return self.rows([index])[0]

    def points(self, indices: Any) -> Array:
        """The same in the coordinates of the search."""
        return self.space.points_of(self.rows(indices))

    def repeats_of(self, index: int) -> Array:
        """The indices of all evaluations of one point."""
        found = np.arange(len(self))
        for column, cells in zip(self.schema.variables, self.table.columns, strict=False):
            numbers = np.nan_to_num(_numbers(column, cells.take(np.append(index, found))))
            found = found[(numbers[1:] == numbers[0]).all(axis=1)]
        return found

    def sample(self, most: int) -> Array:
        """The indices of up to so many rows at even steps, and of fewer if they are long."""
        return np.unique(np.linspace(0, len(self) - 1, min(most, _MOST_NUMBERS // self.space.dim), dtype=int))

    def numbers(self, name: str) -> Array:
        """A numeric column, with NaN where it is null."""
        return self.table[name].to_numpy().astype(float)

    def own(self, name: str) -> "pyarrow.ChunkedArray":
        """One of the columns that every table has, under whichever name it got."""
        return self.table[self.schema.renamed.get(name, name)]

    @cached_property
    def costs(self) -> Array:
        """The first objective with lower as better, and infinity for a row that is not feasible."""
        return np.where(self.is_feasible, self.signs[0] * self.values[:, 0], np.inf)

    @cached_property
    def first_gap(self) -> float:
        """How far the best of the first feasible points is behind the best of all."""
        costs = self.costs[self.is_feasible]
        return float(costs[: _FIRST_POINTS + self.space.dim].min() - costs.min()) if len(costs) else 0.0

    @cached_property
    def tolerance(self) -> float:
        """The difference below which two values count as one. Neither an offset nor a best value of 0 upsets it."""
        size = abs(float(self.costs.min(initial=np.inf)))
        return max(_SAME_VALUE * min(size, self.first_gap or size), _NEARLY_ZERO * self.first_gap)

    def gaps(self, rows: Array, centre: Array) -> Array:
        """How far each variable of these rows is from the centre's, as a share of its range.

        Two options, orders or subsets are a whole range apart unless they are the same.
        """
        gaps = np.empty((len(rows), len(self.names)))
        for i, (column, place) in enumerate(zip(self.schema.variables, self.space.columns, strict=True)):
            if not column.is_number:
                gaps[:, i] = (rows[:, place] != centre[place]).any(axis=1)
                continue
            scale = np.log if column.log else np.asarray
            low, high = scale(self.space.bounds[place.start])
            gaps[:, i] = np.abs(scale(rows[:, place.start]) - scale(centre[place.start])) / (high - low or 1)
        return gaps

    def params(self, row: Array) -> dict[str, Any]:
        """A row's active variables by name."""
        is_active = self.space.active(row[None])[0]
        named = zip(self.names, self.space.values(row), self.space.columns, strict=True)
        return {name: value for name, value, place in named if is_active[place.start]}


def data_of(table: "pyarrow.Table | None") -> Data | None:
    """The data of a table; or None if there is none, or it is empty or does not say what its columns mean."""
    if table is None or not table.num_rows:
        return None
    schema = Schema.from_metadata(table.schema.metadata)
    return Data(table, schema) if schema else None


def _numbers(column: VariableColumn, cells: "pyarrow.ChunkedArray") -> Array:
    """A variable's numbers in rows. Those of an inactive one are arbitrary."""
    if column.is_number:
        return cells.to_numpy().astype(float)[:, None]
    members = column.items or column.options or []
    places = {_text(each): i for i, each in reversed(list(enumerate(members)))}

    def places_in(flat: Any) -> Array:
        coded = flat.cast("string" if flat.type == "null" else flat.type).dictionary_encode(null_encoding="encode")
        return np.array([places.get(_text(each), 0) for each in coded.dictionary.to_pylist()], int)[coded.indices]

    flat = cells.combine_chunks()
    if column.items is None:
        return places_in(flat)[:, None].astype(float)
    items = places_in(flat.flatten())
    lengths = flat.value_lengths().fill_null(0).to_numpy()
    numbers = np.zeros((len(flat), column.width))
    if column.sizes is None:
        numbers[lengths > 0] = items.reshape(-1, column.width)
    else:
        numbers[np.repeat(np.arange(len(flat)), lengths), items] = 1
    return numbers


def _text(member: Any) -> str | None:
    """An option or an item in one form, whichever type its column has given it."""
    if isinstance(member, float) and member.is_integer():
        member = int(member)
    return None if member is None else as_text(member).removesuffix(".0")


def _variable(column: VariableColumn, cells: "pyarrow.ChunkedArray") -> Variable | Combinatorial:
    if column.options is not None:
        return _OptionsByIndex(column.options)
    if column.items is not None:
        return column.as_choice_or_items()
    if column.numbers is not None:
        return Choice(map(int, column.numbers) if column.is_integer else column.numbers)
    seen = np.empty(0) if np.isfinite([column.low, column.high]).all() else cells.drop_null().to_numpy()
    seen = np.clip(seen if len(seen) else np.ones(1), column.low, column.high)
    low = column.low if np.isfinite(column.low) else seen.min()
    high = column.high if np.isfinite(column.high) else seen.max()
    return (Integer if column.is_integer else Real)(low, high, column.log, step=column.step)  # type: ignore[arg-type]


class _OptionsByIndex(Choice):
    """A choice whose rows hold indices, also where its options have come back from the table as numbers."""

    numeric = False

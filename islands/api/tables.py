"""The forms in which users give a table: in memory, as a file, or as an earlier result."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from islands.api.front import Front
from islands.api.result import Result
from islands.support import labels
from islands.support.numbers import as_float
from islands.support.spreadsheet import folded, read_sheet

_NO_VALUE = ("nan", "n/a", "na", "#n/a", "failed")


@dataclass
class Table:
    """Columns by name. A blank cell is None.

    Attributes:
        place: Says where a row is, for a message.
        read_number: Reads a cell of text, and raises ValueError with what is wrong.
    """

    name: str
    columns: dict[str, list[Any]]
    place: Callable[[int], str] = lambda row: f"row {row}"
    read_number: Callable[[str], float] = float

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def take(self, name: str) -> list[Any] | None:
        """Remove a column, and return it. Its heading may differ in case."""
        if name in self.columns:
            return self.columns.pop(name)
        similar = [each for each in self.columns if folded(each) == folded(name)]
        return self.columns.pop(similar[0]) if similar else None

    def number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return math.nan if cell.casefold() in _NO_VALUE else self.read_number(cell)
        number = math.nan if cell is None else as_float(int(cell) if isinstance(cell, bool) else cell)
        if number is None:
            raise ValueError("is not a number")
        return number

    def numbers(self, name: str, cells: list[Any]) -> np.ndarray:
        numbers = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                numbers[i] = self.number(cell)
            except ValueError as error:
                cause = "is not a number" if self.read_number is float else error
                raise ValueError(f"{self.name}, {self.place(i)}: {name} is {cell!r:.80}, which {cause}") from None
        return numbers


def is_table(given: Any) -> bool:
    """Whether it is one of the things that `known` takes."""
    is_frame = labels.is_table(given) and (hasattr(given, "iloc") or labels.labelled(given) is not None)
    is_records = isinstance(given, list | tuple) and all(labels.labelled(each) is not None for each in given)
    return is_frame or is_records or isinstance(given, Mapping | Result | Front | str | os.PathLike)


def table_of(given: Any, headings: list[str], what: str) -> Table:
    """The table that was given as `what`. The `headings` help to find the header of a file."""
    if not is_table(given):
        raise ValueError(f"{what} must be a table, a DataFrame, a CSV file or a result, not {given!r:.200}")
    if isinstance(given, str | os.PathLike):
        return _table_in(Path(given), headings, what)
    if isinstance(given, Result | Front):
        if given.evaluations is None:
            raise ValueError(f"{what} is a result that kept no table of evaluations; give its best point as x0 instead")
        given = given.evaluations
    if hasattr(given, "to_pydict"):
        return Table(what, given.to_pydict())
    if hasattr(given, "iloc"):
        is_text = {name: column.dtype.kind not in "fiub" for name, column in given.items()}
        columns = {
            name: column.astype(object).where(column.notna(), None) if is_text[name] else column
            for name, column in given.items()
        }
        return Table(what, {str(name): column.tolist() for name, column in columns.items()})
    given = labels.labelled(given) or {}
    lengths = {len(each) if hasattr(each, "__len__") and not isinstance(each, str) else None for each in given.values()}
    if len(lengths) > 1 or None in lengths:
        raise ValueError(f"{what} is a dict, so it must have an equally long list under each name")
    return Table(what, {str(name): list(each) for name, each in given.items()})


def _table_in(path: Path, headings: list[str], what: str) -> Table:
    from islands.api.loading import load  # it loads Parquet, which most runs never need

    if not path.exists():
        raise FileNotFoundError(f"{what} names {path}, which does not exist")
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4)
    if start == b"PAR1":
        import pyarrow.parquet

        return table_of(pyarrow.parquet.read_table(path), headings, str(path))
    if path.is_dir() or (start.startswith(b"PK") and path.suffix.casefold() not in (".xlsx", ".ods", ".csv")):
        return table_of(load(path), headings, str(path))
    sheet = read_sheet(path, [*headings, "value"])
    columns: dict[str, list[Any]] = {name: [cell or None for cell in cells] for name, cells in sheet.columns.items()}
    return Table(str(path), columns, lambda row: f"line {sheet.lines[row]}", sheet.number)

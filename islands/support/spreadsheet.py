"""CSV files: written so that numbers keep their digits and text stays text, and read as spreadsheets save them."""

import csv
import io
import itertools
import json
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from islands.support.encoding import decoded

_PLAIN_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_BYTES = 200_000_000
_MOST_LINES = 1_048_576  # as in a spreadsheet
_MOST_COLUMNS = 16_384
_MOST_CELLS = 20_000_000
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 30  # above the header
_WITH_A_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """The cells of a CSV file, as text.

    Attributes:
        columns: The cells under each heading.
        lines: The line on which each row ends.
        decimal_marks: Those that its numbers show beyond doubt, or else the one that goes with its delimiter.
    """

    columns: dict[str, list[str]]
    lines: list[int]
    decimal_marks: set[str]

    def number(self, cell: str) -> float:
        """The number in a cell. Raises ValueError, with what is wrong, if it has none or could be read in two ways."""
        text = cell.replace(" ", "")
        if _EITHER_WAY.fullmatch(text) and self.decimal_marks != {text[-4]}:
            raise ValueError("could have a decimal mark or a separator of thousands; write it without separators")
        if _WITH_A_DECIMAL_COMMA.fullmatch(text):
            text = text.replace(".", "").replace(",", ".")
        elif _WITH_THOUSANDS.fullmatch(text):
            text = text.replace(",", "")
        try:
            return float(text)
        except ValueError:
            raise ValueError("is not a number") from None


def read_sheet(path: Path, headings: Collection[str]) -> Sheet:
    """A CSV file. Its header is the first line that has the most of these headings, under any usual delimiter."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is larger than the limit of {_MOST_BYTES // 10**6} MB")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is no CSV file; if it is a workbook, save its sheet as CSV")
    text = decoded(data)[0]
    if text.count("\n") > _MOST_LINES:
        raise ValueError(f"{path} has more than the limit of {_MOST_LINES:,} lines")
    lines = io.StringIO(text).readlines()
    wanted = set(map(folded, headings))

    def matches(start: int, delimiter: str) -> int:
        return len(wanted & {folded(each.strip(' "\n#')) for each in lines[start].split(delimiter)})

    starts = range(min(len(lines), _MOST_TITLE_LINES))
    start, delimiter = max(itertools.product(starts, _DELIMITERS), key=lambda each: matches(*each), default=(0, ","))
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        header = [_text(each) for each in next(reader, [])]
        if len(header) > _MOST_COLUMNS or len(header) * len(lines) > _MOST_CELLS:
            raise ValueError(f"{path} is past the limit of {_MOST_COLUMNS:,} columns and {_MOST_CELLS:,} cells")
        numbered = [(start + reader.line_num, list(map(_text, row))) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {start + reader.line_num}, is not valid CSV ({error})") from None
    if not any(header):
        raise ValueError(f"{path} has no header with the names of its columns")
    rows = {line: row for line, row in numbered if any(row) and row != header}
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise ValueError(f"{path}, line {line}, has more cells than the header has headings")
    if repeated := [each for each, count in Counter(header).items() if each and count > 1]:
        raise ValueError(f"{path} has more than one column {repeated[0]!r}")
    columns = {name: [row[i] if i < len(row) else "" for row in rows.values()] for i, name in enumerate(header) if name}
    return Sheet(columns, list(rows), _decimal_marks(columns.values()) or {"," if delimiter == ";" else "."})


def folded(text: str) -> str:
    """Text in a form for comparing, in which case and the way that accents are encoded make no difference."""
    return unicodedata.normalize("NFKC", text).casefold()


def _decimal_marks(columns: Iterable[list[str]]) -> set[str]:
    clear = [cell for column in columns for cell in column if not _EITHER_WAY.fullmatch(cell)]
    has_comma = any(map(_WITH_A_DECIMAL_COMMA.fullmatch, clear))
    has_point = any(cell.count(".") == 1 and _PLAIN_NUMBER.fullmatch(cell) for cell in clear)
    return set(itertools.compress(",.", [has_comma, has_point]))


def _text(cell: str) -> str:
    """A cell without the spaces around it, and without the mark that kept it from being a formula."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    if is_formula and not (_PLAIN_NUMBER.fullmatch(value) or _WITH_A_DECIMAL_COMMA.fullmatch(value)):
        return f"'{value}"  # or a spreadsheet would run it
    return value

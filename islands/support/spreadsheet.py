"""CSV in which numbers keep all their digits, and text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable
from typing import Any

_PLAIN_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    if is_formula and not _PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"  # or a spreadsheet would run it
    return value

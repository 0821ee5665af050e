"""The CSV file in which trials go out to a laboratory, and their measurements come back."""

import codecs
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from experiments.spec.problem_file import ProblemFile
from islands import Choice, Outcome, Real
from islands.api.known import value_in
from islands.api.optimizer import Trial
from islands.api.tables import Table
from islands.model.combinatorial import Combinatorial
from islands.support.describing import as_text, readable
from islands.support.spreadsheet import Sheet, csv_text, folded, read_sheet

TRIAL = "trial"
_GIVEN_UP = ("skip", "skipped")
_MOST_ROWS = 10_000
_MOST_ERRORS_SHOWN = 10
_DIGITS_OF_THE_RANGE = 4  # to which a setting is written. Nobody sets a dial to sixteen.
_MOST_DIGITS = 10  # that a spreadsheet shows, and so saves
_WITH_AN_EXPONENT = re.compile(r"[-+]?\d[.,](\d{2,})E[-+]\d\d+")


class Change(NamedTuple):
    """What one row tells. One of the user's own has no trial, and one that is given up has no outcome."""

    trial: int | None
    point: dict[str, Any]
    outcome: Outcome | None
    is_corrected: bool = False


def sheet_bytes(file: ProblemFile, trials: Sequence[Trial], has_decimal_commas: bool) -> bytes:
    names = file.problem.checked_space.names
    rows: list[list[Any]] = [[TRIAL, *names, *file.outputs]]
    for trial in trials:
        settings = _as_written(file, trial)
        cells = [_cell(settings.get(name, ""), "," if has_decimal_commas else ".") for name in names]
        rows.append([trial.id, *cells, *[""] * len(file.outputs)])
    return codecs.BOM_UTF8 + csv_text(rows, ";" if has_decimal_commas else ",").encode()  # Excel needs the mark


def _as_written(file: ProblemFile, trial: Trial) -> dict[str, Any]:
    """A trial's settings, with those that are real numbers rounded within their bounds."""
    space = file.problem.checked_space
    settings = dict(trial.params or {})
    for name, variable in zip(space.names, space.variables, strict=True):
        if isinstance(variable, Real) and not variable.step and name in settings:
            settings[name] = _rounded(settings[name], variable)
    return settings


def _rounded(value: float, variable: Real) -> float:
    width = variable.high - variable.low
    scale = min(width, abs(value)) if variable.log or math.isinf(width) else width
    if not scale:
        return value
    first = _DIGITS_OF_THE_RANGE - math.ceil(math.log10(scale))
    candidates = (round(value, decimals) + 0.0 for decimals in range(first, first + _MOST_DIGITS))
    return next((each for each in candidates if variable.low <= each <= variable.high), value)


def _cell(value: Any, mark: str) -> Any:
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-").replace(".", mark)
    return readable(value) if isinstance(value, str | int | list) else as_text(readable(value))


class TrialSheet:
    """Reads a sheet against the trials that are open, and the table of those that have been told."""

    def __init__(self, file: ProblemFile, pending: Sequence[Trial], evaluations: pa.Table) -> None:
        self._file = file
        self._space = file.problem.checked_space
        self._pending = {each.id: each for each in pending}
        self._rows = evaluations.to_pylist()
        self._told = {row[TRIAL]: row for row in self._rows if row.get(TRIAL) is not None}

    def changes(self, path: Path) -> list[Change]:
        """What is new in the sheet, in an order that does not depend on its own. Any bad row raises ValueError."""
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        wanted = [TRIAL, *self._space.names, *self._file.outputs]
        sheet = read_sheet(path, wanted)
        if len(sheet.lines) > _MOST_ROWS:
            raise ValueError(f"{path} has {len(sheet.lines):,} rows; the limit is {_MOST_ROWS:,}")
        table = Table(str(path), dict(sheet.columns), read_number=sheet.number)
        columns = {name: table.take(name) for name in wanted}
        for name in (each for each in (TRIAL, *self._file.outputs) if columns[each] is None):
            raise ValueError(f"{path} has no column {name!r}, but has {list(sheet.columns)!r:.300}")
        changes = []
        errors = []
        lines: dict[int, int] = {}  # of each trial
        for i, line in enumerate(sheet.lines):
            cells = {name: column[i] for name, column in columns.items() if column is not None}
            notes = {name: column[i] for name, column in table.columns.items() if column[i]}
            try:
                trial = _trial_in(cells[TRIAL], sheet)
                if trial is not None and lines.setdefault(trial, line) != line:
                    raise ValueError(f"trial {trial} is on line {lines[trial]} too. Leave a repeat's number out")
                changes.append(self._change(trial, cells, notes, table))
            except ValueError as error:
                errors.append(f"\n  line {line}: {error}")
        if errors:
            rest = f"\n  and {len(errors) - _MOST_ERRORS_SHOWN:,} more" * (len(errors) > _MOST_ERRORS_SHOWN)
            raise ValueError(f"nothing was taken from {path}, because of:{''.join(errors[:_MOST_ERRORS_SHOWN])}{rest}")
        # The user's own rows come first, so that the trials which follow the last result can build on them.
        return sorted(filter(None, changes), key=lambda each: (each.trial is not None, each.trial, repr(each[1:])))

    def _change(self, trial: int | None, cells: dict[str, str], notes: dict[str, str], table: Table) -> Change | None:
        typed = {name: cells[name] for name in self._file.outputs}
        if any(folded(each) in _GIVEN_UP for each in typed.values()):
            if trial in self._told:
                raise ValueError(f"trial {trial} has been told already, so it cannot be skipped")
            return Change(trial, {}, None) if trial in self._pending else None
        outputs = {name: _number(name, cell, table) for name, cell in typed.items() if cell}
        has_failed = any(map(math.isnan, outputs.values()))
        if len(outputs) < len(typed) and not has_failed:
            return None  # it is still being measured
        if trial is not None and trial not in self._pending and trial not in self._told:
            raise ValueError(f"trial {trial} is not open: it was skipped, or belongs to another search")
        written = _as_written(self._file, self._pending[trial]) if trial in self._pending else {}
        if trial in self._told:
            written = {name: value for name in self._space.names if (value := self._told[trial][name]) is not None}
        point = self._point(cells, written, table)
        if trial in self._told and not self._is_like(self._told[trial], point, outputs):
            raise ValueError(f"trial {trial} has been told already with other values, which cannot be changed")
        is_known = trial is None and any(self._is_like(each, point, outputs) for each in self._rows)
        if trial in self._told or is_known:
            return None
        info = ({} if trial is None else {TRIAL: trial}) | dict(sorted(notes.items()))
        outcome = Outcome(None, math.nan, info) if has_failed else self._file.goals.outcome(point, outputs, info)
        return Change(trial, point, outcome, trial is not None and point != written)

    def _point(self, cells: dict[str, str], written: dict[str, Any], table: Table) -> dict[str, Any]:
        """The settings that were used. A cell that is blank, or as it was written, stands for the trial's own."""
        point = {}
        for name, variable in zip(self._space.names, self._space.variables, strict=True):
            cell = cells.get(name, "")
            if name in written and (not cell or _shows(cell, written[name])):
                point[name] = written[name]
            elif cell and isinstance(variable, Choice | Combinatorial):
                point[name] = value_in(cell, name, variable, table)
            elif cell:
                point[name] = _number(name, cell, table)
            elif not variable.when:
                raise ValueError(f"{name} is blank")
        return self._space.argument(self._space.row_and_point(point, "the row")[0])

    def _is_like(self, row: dict[str, Any], point: dict[str, Any], outputs: dict[str, float]) -> bool:
        """Whether a row of the table has these settings and measurements."""
        if any(as_text(readable(value)) != as_text(row[name]) and value != row[name] for name, value in point.items()):
            return False
        # A column whose name was taken has an underscore after it.
        told = {name: row.get(name) if row.get(f"{name}_") is None else row[f"{name}_"] for name in outputs}
        if any(map(math.isnan, outputs.values())):
            return all(each is None or math.isnan(each) for each in told.values())
        return told == outputs


def _trial_in(cell: str, sheet: Sheet) -> int | None:
    if not cell:
        return None
    try:
        number = sheet.number(cell)
    except ValueError:
        number = math.nan
    if not number.is_integer():
        raise ValueError(f"{cell!r:.80} is not the number of a trial")
    return int(number)


def _number(name: str, cell: str, table: Table) -> float:
    try:
        number = table.number(cell)
    except ValueError as error:
        raise ValueError(f"{name} is {cell!r:.80}, which {error}") from None
    if math.isinf(number):
        raise ValueError(f"{name} is {cell!r:.80}, which is not finite. Write `failed` if there is no result")
    return number


def _shows(cell: str, value: Any) -> bool:
    """Whether a cell is a real number as it was written, or as a spreadsheet shortens it when it adds an exponent."""
    if not isinstance(value, float):
        return False
    text = cell.replace(",", ".")
    shortened = _WITH_AN_EXPONENT.fullmatch(cell)
    return text == _cell(value, ".") or bool(shortened and text == f"{value:.{len(shortened[1])}E}")

"""Turns the rows of a table of earlier evaluations into points of a run, for `known` and `Optimizer.add`.

NaN is a failure, and a row with a blank value is passed over. A row that lacks a constraint is not feasible. One
between two steps counts as outside the bounds, and one with an option that the bounds lack is left out, with a warning.
A cell that is no number, or one such as `1.250` that could be read in two ways, is refused with its line.
"""

import ast
import contextlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.api.tables import Table, table_of
from islands.evaluation.caller import Caller
from islands.evaluation.calls import Call
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.rules import OnError
from islands.model.combinatorial import Combinatorial
from islands.model.conditions import active_in
from islands.model.variables import Choice, Variable, place_among
from islands.search import known
from islands.search.schema import variable_columns
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.snapshot import explain
from islands.search.table import BOOKKEEPING, made_unique
from islands.support.describing import as_text, readable
from islands.support.spreadsheet import folded
from islands.support.warning import warn

MOST_KNOWN = 5_000  # rows. Of more, the best are taken.
_MOST_READ = 1_000_000  # rows
_DEEPEST = 20  # levels of brackets in a cell
_UNNAMED_CONSTRAINT = re.compile(r"constraint(\d+)(_\d+)?")


def new_search(run: Run, known_table: Any) -> Search:
    """A search that has not begun, with any earlier evaluations."""
    search = Search(run)
    if known_table is not None:
        search.scheduler.add(known_points(known_table, run), None)
    return search


def known_points(given: Any, run: Run, what: str = "known") -> list[Evaluated]:
    """The rows of a table as points of the run. The constraint functions are called for those within the bounds."""
    names = [each.name for each in variable_columns(run.space)]
    table = table_of(given, names, what)
    count = len(table)
    if count > _MOST_READ:
        raise ValueError(f"{table.name} has {count:,} rows; the limit is {_MOST_READ:,}")
    if not count and not table.columns:
        return []
    headings = list(table.columns)
    cells = [table.take(name) for name in names]
    value_cells = _value_columns(table, run, names, headings)
    ours = {name: table.columns.pop(name, [None] * count) for name in BOOKKEEPING}
    is_measured = np.array(
        [any(each is not None for each in row) for row in zip(*value_cells.values(), ours["status"], strict=True)], bool
    )
    rows, is_possible = _rows_of(table, cells, run, is_measured, headings)
    values = np.column_stack([table.numbers(name, column) for name, column in value_cells.items()])
    violations = table.numbers("violation", ours["violation"])
    kept = np.flatnonzero(is_measured & is_possible)
    rows[kept], is_legal = run.space.sorted_out(rows[kept])
    if len(kept) > MOST_KNOWN:
        best = np.sort(_best_first(values[kept], violations[kept], is_legal, run)[:MOST_KNOWN])
        kept = kept[best]
        is_legal = is_legal[best]
    further = _further_columns(table, run, kept)
    guess = _likely_constraints(further, violations[kept])
    points = _points(rows[kept], values[kept], is_legal, run)
    for i, point in enumerate(points):
        columns = {name: column[i] for name, column in further.items() if column[i] is not None}
        points[i] = known.with_constraints(replace(point, details={known.COLUMNS: columns}), columns, guess or [], run)
        if guess is None:
            points[i].fitness = math.inf
            points[i].violation = math.nan
    return points


def _value_columns(table: Table, run: Run, variables: list[str], headings: list[str]) -> dict[str, list[Any]]:
    """The columns of the objectives. If a table has just so many beside its variables, any names will do."""
    objectives = run.problem.checked_objectives
    wanted = ["value"]
    if objectives:
        listed = sum(f"f{i}" in table.columns for i in range(len(table.columns)))
        wanted = list(objectives.labels(objectives.count or (listed if listed > 1 else max(len(table.columns), 2))))
    wanted = made_unique([*variables, *wanted])[len(variables) :]
    others = dict(table.columns)
    found = {name: column for name in wanted if (column := table.take(name)) is not None}
    if len(found) == len(wanted):
        return found
    if len(others) == len(wanted) and not found and not (objectives and objectives.names):
        table.columns.clear()
        return others
    missing = next(name for name in wanted if name not in found)
    raise ValueError(f"{table.name} needs a column {missing!r} with the objective's values, but has {headings!r:.300}")


def _rows_of(
    table: Table, cells: list[list[Any] | None], run: Run, is_measured: np.ndarray, headings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows, and a mask of those whose options all still exist."""
    space = run.space
    count = len(is_measured)
    rows = np.full((count, space.dim), np.nan)
    is_blank = np.ones(rows.shape, bool)
    for i, (variable, column) in enumerate(zip(space.variables, cells, strict=True)):
        if column is None and not variable.when:
            raise ValueError(f"{table.name} has no column for {space.labels[i]}, but has {headings!r:.300}")
        if column is None:
            continue
        column = [
            each if measured and not _is_nan(each) else None for each, measured in zip(column, is_measured, strict=True)
        ]
        part = space.columns[i]
        if isinstance(variable, Combinatorial):
            rows[:, part] = _items_of(table, space.labels[i], variable, column)
        else:
            rows[:, part.start] = _numbers_of(table, space.labels[i], variable, column)
        is_none = np.array([each is None for each in column], bool)
        is_blank[:, part] = is_none[:, None] & np.isnan(rows[:, part])  # None may be an option
    is_active = active_in(rows, space.conditions) & is_measured[:, None]
    is_option = np.array([isinstance(each, Choice | Combinatorial) for each in space.variables])[space.owners]
    for row, i in np.argwhere(is_active & (is_blank | (~np.isfinite(rows) & ~is_option)))[:1]:
        raise ValueError(f"{table.name}, {table.place(row)}, has no finite value for {space.label_of(i)}")
    is_unknown = is_active & np.isnan(rows)
    for row, place in np.argwhere(is_unknown)[:1]:
        i = space.owners[place]
        warn(
            f"{is_unknown.any(axis=1).sum():,} rows of {table.name} are left out, because they have options that the "
            f"bounds lack. In the first, {table.place(row)}, {space.labels[i]} is {(cells[i] or [])[row]!r:.80}"
        )
    return space.without_inactive(rows), ~is_unknown.any(axis=1)


def _is_nan(cell: Any) -> bool:
    return not isinstance(cell, np.ndarray) and cell != cell


class _Names:
    """Finds an option or an item by its text. Case and the encoding of accents count only where they tell two apart."""

    def __init__(self, members: Sequence[Any]) -> None:
        texts = [as_text(readable(each)) for each in members]
        counts = Counter(map(folded, texts))
        self.exact = {text: i for i, text in reversed(list(enumerate(texts)))}
        self._loose = {folded(text): i for i, text in enumerate(texts) if counts[folded(text)] == 1}

    def place_of(self, given: Any) -> int | None:
        text = as_text(readable(given))
        return self.exact.get(text, self._loose.get(folded(text)))


def _items_of(table: Table, label: str, variable: Combinatorial, cells: list[Any]) -> np.ndarray:
    """The numbers in rows of a permutation or a subset, with NaN for a blank cell or a value that it cannot have.

    A cell is a list, or that as text: as JSON or Python write it, or its items between commas, semicolons or spaces.
    """
    names = _Names(variable.items)

    def item_for(given: Any) -> Any:
        place = names.place_of(given)
        return given if place is None else variable.items[place]

    rows = np.full((len(cells), len(variable.items)), np.nan)
    for i, cell in enumerate(cells):
        if cell is None:
            continue
        listed = _listed_in(cell, names.exact) if isinstance(cell, str) else cell
        if not isinstance(listed, list | tuple | set | np.ndarray):
            raise ValueError(f"{table.name}, {table.place(i)}: {label} is {cell!r:.80}, which is not a list of items")
        with contextlib.suppress(ValueError):
            rows[i] = variable.row_of(map(item_for, listed))
    return rows


def _listed_in(text: str, items: Container[str]) -> Any:
    if text in items:
        return [text]
    depths = itertools.accumulate((each in "[({") - (each in "])}") for each in re.findall(r"[][(){}]", text))
    if max(depths, default=0) > _DEEPEST:
        return None
    for read in (json.loads, ast.literal_eval) if text.startswith("[") else ():
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return read(text)
    body = text.strip("[](){} ")
    parts = re.split("[,;]", body) if re.search("[,;]", body) else body.split()
    return [each.strip().strip("'\"") for each in parts if each.strip()]


def _numbers_of(table: Table, label: str, variable: Variable, cells: list[Any]) -> np.ndarray:
    """A variable's numbers in rows, with NaN for a blank cell or an unknown option."""
    if not isinstance(variable, Choice) or variable.numeric:
        return table.numbers(label, cells)
    names = _Names(variable.options)

    def place(cell: Any) -> float:
        found = place_among(variable, cell)
        if found is None:
            found = names.place_of("" if cell is None else cell)
        return math.nan if found is None else found

    return np.array([place(each) for each in cells], float)


def value_in(cell: str, label: str, variable: Choice | Combinatorial, table: Table) -> Any:
    """The option, the order or the subset that a cell of the table names."""
    if isinstance(variable, Combinatorial):
        (row,) = _items_of(table, label, variable, [cell])
        if np.isnan(row).any():
            raise ValueError(f"{label} is {cell!r:.80}, which is not a possible list of its items")
        return variable.value_of(row)
    place = _Names(variable.options).place_of(cell)
    with contextlib.suppress(ValueError):
        place = place_among(variable, table.number(cell)) if place is None else place
    if place is None:
        raise ValueError(f"{label} is {cell!r:.80}, which is not one of {list(variable.options)!r:.300}")
    return variable.options[place]


def _best_first(values: np.ndarray, violations: np.ndarray, is_legal: np.ndarray, run: Run) -> np.ndarray:
    import moocore

    objectives = run.problem.checked_objectives
    signs = objectives.signs if objectives else -1 if run.problem.maximize else 1
    signed = np.where(np.isfinite(values), values * signs, np.finfo(float).max)
    ranks = moocore.pareto_rank(signed) if objectives else signed[:, 0]
    return np.lexsort((ranks, np.nan_to_num(violations), ~is_legal))


def _further_columns(table: Table, run: Run, kept: np.ndarray) -> dict[str, list[Any]]:
    """The columns that may be an `Outcome`'s constraints or its info. Text becomes numbers where a whole column can."""
    further = {}
    for name, column in table.columns.items():
        unnamed = _UNNAMED_CONSTRAINT.fullmatch(name)
        if unnamed and int(unnamed[1]) < len(run.problem.checked_constraints):
            continue
        cells = [readable(column[i]) for i in kept]
        try:
            further[name] = [table.number(each) if isinstance(each, str) else each for each in cells]
        except ValueError:
            further[name] = cells
    return further


def _likely_constraints(further: dict[str, list[Any]], violations: np.ndarray) -> list[str] | None:
    """The columns that can be constraints by the table's own violations, or None if it has none to tell by."""
    numeric = {
        name: np.array([each if known.is_number(each) else np.nan for each in column], float)
        for name, column in further.items()
        if any(map(known.is_number, column))
    }
    if numeric and np.isnan(violations).all():
        return None
    return [name for name, column in numeric.items() if not (column > violations).any()]


def _points(rows: np.ndarray, values: np.ndarray, is_legal: np.ndarray, run: Run) -> list[Evaluated]:
    """The rows with their values, and with those of the problem's own constraints. An illegal one has no point."""
    problem = run.problem
    caller = Caller(problem, run.solver.retries)
    legal = rows[is_legal]
    parts = [np.empty((len(legal), 0))]
    for i, constraint in enumerate(problem.checked_constraints if len(legal) else ()):
        if constraint.fun is None:
            parts.append(constraint.product(legal))
            continue
        answer = caller.answer(Call(0, i, legal, run.solver.on_error is OnError.PENALIZE, is_first=True))
        if answer.fatal:
            raise ValueError(f"for a known point, {explain(answer.fatal, run.space)}") from answer.fatal.exception
        parts.append(answer.values)
    sizes = tuple(each.shape[1] for each in parts[1:]) or (0,) * len(problem.checked_constraints)
    raw = np.full((len(rows), sum(sizes)), np.nan)
    raw[is_legal] = np.hstack(parts)
    points = iter(run.space.points_of(legal))
    return [
        Evaluated(
            row,
            next(points) if is_legal[i] else None,
            value=float(values[i].sum()),
            constraints=raw[i],
            constraint_sizes=sizes,
            objectives=values[i] if problem.checked_objectives else None,
        )
        for i, row in enumerate(rows)
    ]

"""The table of a run's evaluations, put together from the blocks that its islands have written.

A run keeps every evaluation until an epoch ends with `table_limit` of them made. From then on, it keeps one row for
each island and epoch in which that island found a better point.

That limit is 100,000 rows, or 50 million numbers in the points. Each island may fill the rest of the table in the epoch
that passes it, and with `parallel` in the next. A later row has the count at the end of its batch, and a noisy run and
a front add none. Residuals are kept for some 40 to 80 points for each variable, up to four million numbers on each
island.

Rows go by epoch and then by island. A retried call has one row, a point that was held back or cached has none, and a
known point has one without an island. A column whose name is taken gets an underscore after it. Options that are no
numbers or text, or of mixed types, become text. Beside the strategies' names, `strategy` may be `x0`, `added`,
`timing`, `scales` or `final race`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.recording import Block, Span, merged
from islands.evaluation.residual_sample import ResidualSample
from islands.model.conditions import active_in
from islands.model.constraints import AT_MOST_ZERO
from islands.model.objectives import Objectives
from islands.search.schema import ConstraintColumn, Schema, VariableColumn
from islands.search.settings import Run
from islands.support.describing import as_text

if TYPE_CHECKING:
    import pyarrow

RESIDUALS = "residuals"
BOOKKEEPING = (
    RESIDUALS, "status", "cause", "feasible", "violation", "strategy", "algorithm", "attempt", "independent", "island",
    "epoch", "evaluation",
)  # fmt: skip
_NO_ISLAND = -1  # of the points that the user added


class IslandRows(NamedTuple):
    """An island's blocks. Only its first `nfev` evaluations in them count, and then `partial` follows."""

    blocks: list[Block]
    nfev: int
    partial: list[Block]
    residuals: list[ResidualSample]


@dataclass(frozen=True)
class EvaluationTable:
    """A run's evaluations at one moment. It is cheap to make, and the work is done in `to_arrow`."""

    schema: Schema
    objectives: Objectives | None  # of a problem with several
    limits: list[tuple[np.ndarray, np.ndarray]]  # of each constraint
    islands: list[IslandRows]
    added: list[tuple[int, Evaluated]]  # each with the epoch in which it came
    answer: Sequence[np.ndarray] = ()  # the row of the best point, or of each point of the front

    @classmethod
    def of(
        cls, run: Run, schema: Schema, islands: list[IslandRows], added: list[tuple[int, Evaluated]]
    ) -> "EvaluationTable":
        limits = [(each.lower, each.upper) for each in (*run.problem.checked_constraints, AT_MOST_ZERO)]
        return cls(schema, run.problem.checked_objectives, limits, islands, added)

    def to_arrow(self) -> "pyarrow.Table":
        import pyarrow

        edges = list(itertools.accumulate((each.width for each in self.schema.variables), initial=0))
        rows = _Rows(self._parts(), edges[-1], self.objectives)
        order = rows.order()
        is_active = active_in(rows.rows, self.schema.conditions)
        variables = [
            (each.name, _variable(each, rows.rows[:, start:stop], is_active[:, start]))
            for each, (start, stop) in zip(self.schema.variables, itertools.pairwise(edges), strict=True)
        ]
        objectives = list(zip(self._objective_names(rows.values.shape[1]), rows.values.T, strict=True))
        by_constraint = rows.by_constraint()
        constraints = [column for names, values in by_constraint for column in zip(names, values.T, strict=True)]
        info = [(name, _of_one_type(entries)) for name, entries in rows.info().items()]
        ours = rows.residuals([each.residuals for each in self.islands]) | rows.bookkeeping()
        columns = [*variables, *objectives, *constraints, *info, *ours.items()]
        names = made_unique([name for name, _ in columns])

        unique = iter(names[len(variables) :])
        limits = [
            (float(lower[i % len(lower)]), float(upper[i % len(upper)]))
            for (lower, upper), (its_names, _) in zip(self.limits, by_constraint, strict=False)
            for i in range(len(its_names))
        ]
        schema = replace(
            self.schema,
            objectives=[next(unique) for _ in objectives],
            constraints=[ConstraintColumn(next(unique), *each) for each in limits],
            info=[next(unique) for _ in info],
            has_residuals=RESIDUALS in ours,
            renamed={name: taken for name, taken in zip(ours, unique, strict=True) if taken != name},
            answer=rows.places_of(self.answer, order),
        )
        return pyarrow.table([column for _, column in columns], names=names, metadata=schema.as_metadata()).take(order)

    def _parts(self) -> list[tuple[int, Block, float]]:
        """Each block with its island, and the count from which that island's rows in it are left out."""
        parts = [(_NO_ISLAND, block, np.inf) for block in added_blocks(self.added)]
        for i, island in enumerate(self.islands):
            parts += [(i, block, island.nfev) for block in merged(island.blocks)]
            parts += [(i, block, np.inf) for block in island.partial]
        return parts

    def _objective_names(self, count: int) -> Sequence[str]:
        return self.objectives.labels(count) if self.objectives else ["value"]


def constraint_columns(index: int, size: int) -> list[str]:
    """The names of the columns for a constraint whose values have none."""
    return [f"constraint{index}"] if size == 1 else [f"constraint{index}_{i}" for i in range(size)]


def as_arrays(run: Run, known: list[Block], blocks: list[Block]) -> tuple[np.ndarray, ...]:
    """The user's known points and an island's own, as the fields of the `Evaluations` that strategies see."""
    problem = run.problem
    space = problem.checked_space
    rows = _Rows([(0, block, np.inf) for block in (*known, *merged(blocks))], space.dim, problem.checked_objectives)
    if problem.checked_objectives:
        values = rows.values * problem.checked_objectives.signs
    else:
        values = -rows.values[:, 0] if problem.maximize else rows.values[:, 0]
    points = space.points_of(rows.rows)
    kept = rows.is_kept() & space.has_points(rows.rows, points)
    pairs = zip([*problem.checked_constraints, AT_MOST_ZERO], rows.by_constraint(), strict=False)
    parts = [each.margins(raw, run.solver.equality_tolerance) for each, (_, raw) in pairs if raw.size]
    margins = np.hstack([np.empty((len(values), 0)), *parts])
    is_known = np.arange(len(points)) < sum(len(each.rows) for each in known)
    return tuple(each[kept] for each in (points, values, rows.violation, margins, is_known))


class _Rows:
    """The rows of several blocks, one after the other, as columns."""

    def __init__(self, parts: list[tuple[int, Block, float]], dim: int, stated: Objectives | None) -> None:
        self._blocks = [block for _, block, _ in parts]
        sizes = [len(block.rows) for block in self._blocks]
        ends = np.cumsum(sizes, dtype=int).tolist()
        self._slices = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self._count = sum(sizes)
        self.rows = np.concatenate([np.empty((0, dim)), *(block.rows for block in self._blocks)])
        objectives = (stated and stated.count) or max((block.layout.objectives for block in self._blocks), default=1)
        self.values = np.full((self._count, objectives), np.nan)
        self.violation = np.zeros(self._count)
        for block, rows in zip(self._blocks, self._slices, strict=True):
            if block.layout.objectives == objectives:  # or every call failed before their number was known
                self.values[rows] = block.outputs[:, :objectives]
            if block.layout.sizes is not None:
                self.violation[rows] = block.outputs[:, block.layout.objectives]
        self._has_value = np.isfinite(self.values).all(axis=1)
        self.violation[~self._has_value & (self.violation == 0)] = np.nan  # an `Outcome` may have been lost with it

        self._spans = [span for block in self._blocks for span in block.spans]
        counts = np.array([span.count for span in self._spans], int)
        self._span_of = np.repeat(np.arange(len(counts)), counts)
        firsts = np.array([span.first for span in self._spans], int) - (np.cumsum(counts) - counts)
        self._position = firsts[self._span_of] + np.arange(self._count)
        self._epoch = np.array([span.epoch for span in self._spans], np.int32)[self._span_of]
        self._island = np.repeat(np.array([island for island, _, _ in parts], np.int32), sizes)
        self._is_counted = self._position < np.repeat([count for _, _, count in parts], sizes)

    def is_kept(self) -> np.ndarray:
        """Which rows belong to the table. Of an island's improvements in one epoch, only the last does."""
        is_improvement = np.array([span.is_improvement for span in self._spans], bool)[self._span_of]
        improvements = np.flatnonzero(is_improvement & self._is_counted).tolist()
        last = {(self._island.item(i), self._epoch.item(i)): i for i in improvements}
        is_kept = self._is_counted & ~is_improvement
        is_kept[list(last.values())] = True
        return is_kept

    def order(self) -> np.ndarray:
        """The rows that belong to the table, in an order that does not depend on which island was faster."""
        order = np.lexsort((self._position, self._island, self._epoch))
        return order[self.is_kept()[order]]

    def places_of(self, wanted: Sequence[np.ndarray], order: np.ndarray) -> list[int | None]:
        """Where each of these rows first stands in the table, if possible with a value and without a violation."""
        candidates = np.flatnonzero(np.isin(self.rows[order, 0], [each[0] for each in wanted]))
        candidates = candidates[np.argsort(self.violation[order[candidates]] != 0, kind="stable")]
        places = {self.rows[order[i]].tobytes(): i for i in candidates[::-1].tolist()}
        return [places.get(each.tobytes()) for each in wanted]

    def by_constraint(self) -> list[tuple[list[str], np.ndarray]]:
        """The names and the raw values of each constraint. A call that failed may not have shown how many there are."""
        layouts = [block.layout for block in self._blocks if block.layout.sizes is not None]
        widest = np.max([each.sizes or () for each in layouts], axis=0).tolist() if layouts else []
        given_names = next((each.names for each in layouts if each.names), ())
        found = []
        for index, size in enumerate(widest):
            names = constraint_columns(index, size)
            if index == len(widest) - 1 and len(given_names) == size:
                names = list(given_names)
            found.append((names, self._constraint(index, names)))
        return found

    def _constraint(self, index: int, names: list[str]) -> np.ndarray:
        size = len(names)
        values = np.full((self._count, size), np.nan)
        for block, rows in zip(self._blocks, self._slices, strict=True):
            layout = block.layout
            if layout.sizes is not None and layout.sizes[index] == size:
                first = layout.objectives + 1 + sum(layout.sizes[:index])
                # Each island keeps the order in which it first saw the names.
                order = list(map(layout.names.index, names)) if set(layout.names) == set(names) else range(size)
                values[rows] = block.outputs[:, first : first + size][:, order]
        return values

    def info(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for block, rows in zip(self._blocks, self._slices, strict=True):
            for i, entries in block.info.items():
                for name, entry in entries.items():
                    if name not in columns:
                        columns[name] = [None] * self._count
                    columns[name][rows.start + i] = entry
        return columns

    def residuals(self, by_island: list[list[ResidualSample]]) -> dict[str, Any]:
        """The column of a fit's residuals, which is null in the rows whose residuals were not kept."""
        import pyarrow

        kept = {
            (island, position): residuals
            for island, samples in enumerate(by_island)
            for each in samples
            for position, residuals in zip(each.positions.tolist(), each.residuals, strict=True)
        }
        if not kept:
            return {}
        cells = map(kept.get, zip(self._island.tolist(), self._position.tolist(), strict=True))
        return {RESIDUALS: pyarrow.array(list(cells), pyarrow.list_(pyarrow.float64()))}

    def bookkeeping(self) -> dict[str, Any]:
        import pyarrow

        causes: list[str | None] = [None] * self._count
        status = np.where(self._has_value, 0, 1)
        for block, rows in zip(self._blocks, self._slices, strict=True):
            for i, cause in block.causes.items():
                causes[rows.start + i] = cause
                status[rows.start + i] = 2
        is_added = self._island == _NO_ISLAND
        return {
            "status": pyarrow.array(["ok", "nonfinite", "failed"]).take(status),
            "cause": pyarrow.array(causes, pyarrow.string()),
            "feasible": self._has_value & (self.violation == 0),
            "violation": self.violation,
            "strategy": pyarrow.array([span.strategy for span in self._spans], pyarrow.string()).take(self._span_of),
            "algorithm": pyarrow.array([span.algorithm for span in self._spans], pyarrow.string()).take(self._span_of),
            "attempt": pyarrow.array([span.attempt for span in self._spans], pyarrow.int32()).take(self._span_of),
            "independent": np.array([span.is_independent for span in self._spans], bool)[self._span_of],
            "island": pyarrow.array(self._island, mask=is_added),
            "epoch": self._epoch,
            "evaluation": pyarrow.array(self._position + 1, mask=is_added),
        }


def added_blocks(added: list[tuple[int, Evaluated]]) -> list[Block]:
    """The blocks for points that the user gave, each with the epoch in which it came."""
    return merged(Block.of_one(point, Span(i, 1, epoch, "added", None)) for i, (epoch, point) in enumerate(added))


def _variable(column: VariableColumn, numbers: np.ndarray, is_active: np.ndarray) -> Any:
    import pyarrow

    mask = None if is_active.all() else ~is_active
    if column.items is not None:
        return _lists_of_items(column, numbers, mask)
    numbers = numbers[:, 0]
    if column.options is not None:
        return _of_one_type(column.options, allows_lists=False).take(pyarrow.array(numbers.astype(int), mask=mask))
    is_whole = column.is_integer and np.abs(numbers).max(initial=0) < 2.0**63 and not (numbers % 1).any()
    return pyarrow.array(numbers.astype(np.int64) if is_whole else np.ascontiguousarray(numbers), mask=mask)


def _lists_of_items(column: VariableColumn, numbers: np.ndarray, mask: np.ndarray | None) -> "pyarrow.Array":
    import pyarrow

    is_listed = np.ones(numbers.shape, bool) if column.sizes is None else numbers != 0
    if mask is not None:
        is_listed[mask] = False
    places = numbers[is_listed].astype(int) if column.sizes is None else is_listed.nonzero()[1]
    offsets = np.append(0, is_listed.sum(axis=1).cumsum()).astype(np.int32)
    items = _of_one_type(column.items or [], allows_lists=False).take(places)
    return pyarrow.ListArray.from_arrays(offsets, items, mask=None if mask is None else pyarrow.array(mask))


def _of_one_type(entries: list[Any], allows_lists: bool = True) -> "pyarrow.Array":
    """The entries as they are, or as text if no one type holds them all."""
    import pyarrow

    kinds = set(map(type, entries)) - {type(None)}
    if kinds <= {int, float} or kinds in ({bool}, {str}) or (allows_lists and kinds == {list}):
        try:
            return pyarrow.array(entries)
        except (pyarrow.ArrowException, OverflowError, UnicodeError):
            pass
    return pyarrow.array([None if each is None else as_text(each) for each in entries], pyarrow.string())


def made_unique(names: list[str]) -> list[str]:
    """The names, with an underscore after each that an earlier column has."""
    unique: dict[str, None] = {}
    for name in names:
        free = name
        while free in unique:
            free += "_"
        unique[free] = None
    return list(unique)

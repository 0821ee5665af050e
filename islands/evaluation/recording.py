"""How an island writes down its evaluations, from which the run's table is made."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.residual_sample import ResidualSample
from islands.support.declared import stores
from islands.support.row_buffer import RowBuffer

_MOST_ROWS = 100_000
_MOST_COORDINATES = 50_000_000  # which take 400 MB


def table_limit(dim: int) -> int:
    """The evaluations up to which a run keeps every one."""
    return min(_MOST_ROWS, _MOST_COORDINATES // dim)


class Origin(NamedTuple):
    """When some evaluations were made, and who asked for them."""

    epoch: int
    strategy: str
    algorithm: str | None
    attempt: int | None = None  # its number on the island, if it is an algorithm's
    is_independent: bool = False  # that attempt has had no help from any other so far


@stores("first count epoch strategy algorithm attempt is_independent is_improvement", tag="span")
@dataclass(frozen=True)
class Span:
    """Rows of a block that follow each other, and have one origin."""

    first: int  # the island's evaluations before them
    count: int
    epoch: int
    strategy: str
    algorithm: str | None
    attempt: int | None = None
    is_independent: bool = False
    is_improvement: bool = False  # the table was full, and the row is there because it was the island's best


@stores("objectives sizes names", tag="outputs")
@dataclass(frozen=True)
class Outputs:
    """What the columns of a block's `outputs` are. The violation and the raw constraints follow the objectives."""

    objectives: int = 1
    sizes: tuple[int, ...] | None = None  # of each constraint, and lastly of the `Outcome`. None if there are none.
    names: tuple[str, ...] = ()  # of the `Outcome`'s constraints

    @property
    def width(self) -> int:
        return self.objectives if self.sizes is None else self.objectives + 1 + sum(self.sizes)


@stores("layout rows outputs spans causes info", tag="block")
@dataclass(frozen=True)
class Block:
    """Evaluations by one island, which all have the same columns. Nobody changes a block."""

    layout: Outputs
    rows: np.ndarray
    outputs: np.ndarray
    spans: list[Span]
    causes: dict[int, str] = field(default_factory=dict)  # of failures, by row
    info: dict[int, dict[str, Any]] = field(default_factory=dict)  # from `Outcome`s, by row

    @classmethod
    def of_one(cls, point: Evaluated, span: Span, cause: str | None = None) -> "Block":
        assert point.row is not None
        details = point.details or {}
        values = [point.value] if point.objectives is None else point.objectives.tolist()
        layout = Outputs(len(values))
        if point.constraints is not None:
            sizes = tuple(map(len, point.by_constraint))
            layout = Outputs(len(values), sizes, tuple(details.get("names", ())))
            values += [point.violation, *point.constraints.tolist()]
        causes = {} if cause is None else {0: cause}
        info = {0: details["info"]} if "info" in details else {}
        return cls(layout, point.row[None], np.array([values]), [span], causes, info)


def merged(blocks: Iterable[Block]) -> list[Block]:
    """The same rows in as few blocks as can be."""
    return [_concatenated(list(group)) for _, group in itertools.groupby(blocks, key=lambda each: each.layout)]


def _concatenated(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    causes = {}
    info = {}
    start = 0
    for block in blocks:
        causes.update({start + i: each for i, each in block.causes.items()})
        info.update({start + i: each for i, each in block.info.items()})
        start += len(block.rows)
    rows = np.concatenate([block.rows for block in blocks])
    outputs = np.concatenate([block.outputs for block in blocks])
    return Block(blocks[0].layout, rows, outputs, [span for block in blocks for span in block.spans], causes, info)


@stores("room origin count best_fitness residuals")
class Recorder:
    """Collects an island's evaluations batch by batch, and adds them to `blocks` at each `flush`.

    Once it has no `room` left, it keeps only the island's latest improvement.
    """

    def __init__(self, dim: int, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.room = 0  # the rows that it may still take
        self.origin = Origin(0, "", None)
        self.count = 0  # the island's evaluations before the rows that wait for a flush
        self.best_fitness = math.inf
        self.residuals: list[ResidualSample] = []  # replaced, never changed, since snapshots share it
        self._dim = dim
        self._layout = _PLAIN
        self._rows = RowBuffer(dim, _PLAIN.width)
        self._improvement: tuple[int, Evaluated] | None = None
        self._clear()

    def begin(self, origin: Origin, nfev: int, expected: int) -> None:
        """Say where the next evaluations come from. `nfev` is the island's count, and `expected` more are to follow."""
        self.flush()
        self._rows.expected = min(expected, self.room)
        self.origin = origin
        self.count = nfev

    def add_plain(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Take a batch that has nothing but values. It runs once a batch on the fast path, so it does little."""
        self.room -= len(rows)
        self._rows.append(rows, values)

    def free_rows(self, least: int) -> tuple[np.ndarray, np.ndarray]:
        """Room for the compiled loop to write rows and their values. `add_written` must follow."""
        self.expect_plain()
        return self._rows.free(least)

    def add_written(self, count: int) -> None:
        self.room -= count
        self._rows.extend(count)

    def add(
        self, layout: Outputs, rows: np.ndarray, outputs: np.ndarray, causes: dict[int, str], info: dict[int, Any]
    ) -> None:
        self._change_to(layout)
        start = len(self._rows)
        self._causes.update({start + i: each for i, each in causes.items()})
        self._info.update({start + i: each for i, each in info.items()})
        self.add_plain(rows, outputs.ravel())

    def add_residuals(self, rows: np.ndarray, fitness: np.ndarray, residuals: np.ndarray) -> None:
        """Take the residuals of the batch that was added last. Those that have none are NaN."""
        positions = self.count + len(self._rows) + np.arange(-len(rows), 0)
        new = ResidualSample(positions, rows, fitness, residuals)[np.isfinite(residuals).all(axis=1)]
        self.residuals = [*self.residuals, new]
        if sum(map(len, self.residuals)) > 2 * new.capacity:
            self.residuals = [ResidualSample.joined(self.residuals).thinned()]

    def expect_plain(self) -> None:
        """Call this before a run of `add_plain`."""
        self._change_to(_PLAIN)

    def note_best(self, best: Evaluated, nfev: int) -> None:
        """Take the best point of the batch that has brought the island's count to `nfev`."""
        if best.fitness < self.best_fitness:
            self.best_fitness = best.fitness
            is_recorded = nfev <= self.count + len(self._rows)
            self._improvement = None if is_recorded else (nfev, best)

    def flush(self) -> None:
        if count := len(self._rows):
            rows, outputs = self._rows.take()
            span = Span(self.count, count, *self.origin)
            self.blocks.append(Block(self._layout, rows, outputs, [span], self._causes, self._info))
            self.count += count
            self._clear()
        if len(self.residuals) > 1:
            self.residuals = [ResidualSample.joined(self.residuals)]
        if self._improvement:
            nfev, best = self._improvement
            self.blocks.append(Block.of_one(best, Span(nfev - 1, 1, *self.origin, is_improvement=True)))
            self._improvement = None

    def fork(self) -> "Recorder":
        """A recorder for what would come next, whose blocks are its own."""
        self.flush()
        fork = Recorder(self._dim, [])
        fork.room = self.room
        fork.origin = self.origin
        fork.count = self.count
        return fork

    def _change_to(self, layout: Outputs) -> None:
        if layout is not self._layout and layout != self._layout:
            self.flush()
            self._layout = layout
            self._rows = RowBuffer(self._dim, layout.width)

    def _clear(self) -> None:
        self._causes: dict[int, str] = {}
        self._info: dict[int, dict[str, Any]] = {}


_PLAIN = Outputs()

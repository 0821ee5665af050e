"""The trials that an `Optimizer` has handed out. What has been told of them is kept by the search."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from islands.evaluation.reported import Reported
from islands.support.declared import stores

_MOST_NAMED = 10


@stores("size handed again failures", tag="sheet")
@dataclass
class BatchTrials:
    """Which rows of one island's open batch have been handed out."""

    size: int
    handed: int = 0  # rows before this one have been
    again: list[int] = field(default_factory=list)  # rows that failed, and get another try
    failures: dict[int, int] = field(default_factory=dict)  # of each such row

    def next_row(self) -> int | None:
        if self.again:
            return self.again.pop(0)
        if self.handed == self.size:
            return None
        self.handed += 1
        return self.handed - 1


@stores("issued pending reported is_called_off replaced", sheets="batches", tag="ledger")
@dataclass
class Trials:
    """The pending trials. They are numbered from 0 as they are handed out, so any other lower id has been told."""

    issued: int = 0
    pending: dict[int, tuple[int, int]] = field(default_factory=dict)  # each trial's island and row
    batches: dict[int, BatchTrials] = field(default_factory=dict)  # by island, oldest first
    reported: Reported | None = None  # the constraints that are told with each value
    is_called_off: bool = False  # by the callback
    # The budgets and stops that the run has had before, each with the trials that had been issued when it ended.
    replaced: list[tuple[dict[str, Any], int]] = field(default_factory=list)

    def hand_out(self, most: int) -> list[int]:
        first = self.issued
        for island, batch in self.batches.items():
            while self.issued - first < most and (row := batch.next_row()) is not None:
                self.pending[self.issued] = island, row
                self.issued += 1
        return list(range(first, self.issued))

    def awaited(self) -> str:
        """A sentence that names the pending trials, if there are any."""
        if not self.pending:
            return ""
        ids = ", ".join(map(str, itertools.islice(self.pending, _MOST_NAMED)))
        more = f" and {len(self.pending) - _MOST_NAMED:,} more" if len(self.pending) > _MOST_NAMED else ""
        if len(self.pending) == 1:
            return f"The run waits for trial {ids}. Tell its value, or withdraw it."
        return f"The run waits for trials {ids}{more}. Tell their values, or withdraw them."

    def place_of(self, trial: int) -> tuple[int, int]:
        """The island and the row of a pending trial."""
        if trial in self.pending:
            return self.pending[trial]
        if 0 <= trial < self.issued:
            raise ValueError(f"trial {trial} has been told already")
        known = f"those handed out are 0 to {self.issued - 1}" if self.issued else "none has been handed out"
        raise ValueError(f"unknown trial {trial}: {known}")

    def withdraw(self, trial: int) -> tuple[int, int]:
        """Take a trial's row out of its batch, so that the later rows move up. Returns its island and that row."""
        island, row = self.place_of(trial)
        del self.pending[trial]

        def moved(other: int) -> int:
            return other - 1 if other > row else other

        self.pending = {each: (i, moved(other) if i == island else other) for each, (i, other) in self.pending.items()}
        batch = self.batches[island]
        failures = {moved(other): count for other, count in batch.failures.items() if other != row}
        self.batches[island] = BatchTrials(batch.size - 1, batch.handed - 1, list(map(moved, batch.again)), failures)
        return island, row

    def has_tries_left(self, trial: int, retries: int) -> bool:
        island, row = self.pending[trial]
        return self.batches[island].failures.get(row, 0) < retries

    def try_again(self, trial: int) -> None:
        island, row = self.pending.pop(trial)
        batch = self.batches[island]
        batch.failures[row] = batch.failures.get(row, 0) + 1
        batch.again.append(row)

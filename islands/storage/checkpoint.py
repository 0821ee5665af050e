"""A checkpoint: a snapshot of a run's whole state, and a journal after it.

The snapshot is a NumPy `.npz` archive. Its `header` entry has the version. Its `json` entry holds the run's settings,
its plan, digests of its data, an outline of its variables, the table of evaluations, an `Optimizer`'s pending trials,
and the declared state of the scheduler and of each island. Every JSON object there has one key that names its type, and
`{"array": "a7"}` refers to another entry. The archive's comment is `crc32 ` and eight hex digits, the checksum of all
the bytes before it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.pending import RowAnswer
from islands.evaluation.reported import Reported
from islands.search.layout import Layout
from islands.search.schema import variable_columns
from islands.search.search import Search, SearchState
from islands.search.settings import Run
from islands.storage import checksum, codec, journal
from islands.storage.journal import Entry
from islands.storage.trials import Trials
from islands.storage.upgrades import version_1, version_2
from islands.support.files import DamagedFileError, ForeignFileError, FormatError, check_version

FORMAT = 3
_KIND = "island-optimizer checkpoint"
_TRIALS = "trials"
_ADDED = "added"
_UNWRITTEN = bytes(64)

Digests = dict[str, list[str]]  # of the problem's data, by what was digested: before the run's calls, and after them
Told = dict[int, dict[int, RowAnswer]]  # by island and row, for the batches that are not complete


@dataclass(frozen=True)
class Plan:
    """What a run was planned with, beyond its settings. One that goes on with another budget keeps most of it."""

    budgets: tuple[int, ...]
    sizes: tuple[int | None, ...]
    layout: Layout
    x0: np.ndarray | None
    spare_algorithms: tuple[str, ...] = ()


def snapshot_bytes(search: Search, digests: Digests | None = None, trials: Trials | None = None) -> bytes:
    run = search.run
    plan = Plan(run.budgets, run.sizes, run.layout, run.x0, tuple(each.name for each in run.spare_algorithms))
    stored = {
        "settings": run.description(),
        "plan": vars(plan),
        "digests": digests or {},
        "problem": _outline_of(run),
        "search": search.state(),
        "trials": trials,
    }
    return checksum.with_checksum(codec.dumps(stored, [_KIND, FORMAT]))


def trials_entry(trials: Trials, told: Told) -> Entry:
    """The journal's entry for a change that has left the search as it was. It replaces any earlier one."""
    return [_TRIALS, codec.as_json((trials, told))]


def added_entry(point: Evaluated, reported: Reported | None) -> Entry:
    """The journal's entry for a known point that was given to an `Optimizer`."""
    return [_ADDED, codec.as_json((point, reported))]


def _outline_of(run: Run) -> dict[str, Any]:
    """What it takes to show the run's result without its problem."""
    problem = run.problem
    return {
        "is_named": bool(run.space.names),
        "variables": variable_columns(run.space),
        "conditions": run.space.conditions,
        "points_are_rows": run.space.points_are_rows,
        "constraints": [(each.lower, each.upper) for each in problem.checked_constraints],
        "objectives": problem.checked_objectives and vars(problem.checked_objectives),
        "true_front": problem.checked_true_front,
        "front_size": run.front_size,
        "keeps_evaluations": run.keeps_evaluations,
    }


@dataclass
class Checkpoint:
    """A stored search of any version, as read."""

    version: int
    settings: dict[str, Any]
    search: SearchState
    plan: Plan | None  # version 1 has none
    digests: Digests
    problem: dict[str, Any] | None  # its outline, from version 3
    trials: Trials | None  # if it is an `Optimizer`'s
    told: Told | None = None  # if the journal has anything newer than the snapshot
    entries: list[Entry] = field(default_factory=list)  # of the journal
    added: list[tuple[Evaluated, Reported | None]] = field(default_factory=list)  # since the snapshot
    is_journal_whole: bool = True
    snapshot: bytes = field(default=b"", repr=False)

    @classmethod
    def from_bytes(cls, data: bytes, source: object = "the checkpoint") -> "Checkpoint":
        length = checksum.archive_length(data)
        if data.startswith(_UNWRITTEN):
            raise DamagedFileError(f"{source} is damaged (it begins with zeros, as a file may after a power cut)")
        if length is None and not b"PK\x03\x04".startswith(data[:4]):
            raise ForeignFileError(f"{source} is not a checkpoint; choose another path")
        snapshot = data[:length]
        if length is not None and not checksum.is_intact(snapshot):
            raise DamagedFileError(f"{source} is damaged (its checksum is wrong)")
        try:
            checkpoint = cls._of_snapshot(snapshot, length is not None, source)
            if length is not None:
                checkpoint.entries, checkpoint.is_journal_whole = journal.read_lines(data[length:], snapshot)
            if changes := [each for each in checkpoint.entries if each[:1] == [_TRIALS]]:
                checkpoint.trials, told = codec.from_json(changes[-1][1])
                checkpoint.told = {i: {row: RowAnswer(*each) for row, each in rows.items()} for i, rows in told.items()}
            checkpoint.added = [codec.from_json(each[1]) for each in checkpoint.entries if each[:1] == [_ADDED]]
        except (FormatError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, NumPy and json each fail in many ways of their own
            raise DamagedFileError(f"{source} is damaged ({error!s:.200})") from None
        return checkpoint

    @classmethod
    def _of_snapshot(cls, snapshot: bytes, has_checksum: bool, source: object) -> "Checkpoint":
        codec.check(snapshot)
        header = codec.header(snapshot)
        if header[:1] != [_KIND]:
            raise FormatError(f"{source} is not a checkpoint; choose another path")
        version = header[1]
        check_version(source, version, FORMAT)
        if version != 1 and not has_checksum:
            raise ValueError("it lacks its checksum")
        if version > 2:
            stored = codec.loads(snapshot)
        else:
            stored = version_2.upgraded(version_1.as_version_2(snapshot) if version == 1 else version_2.read(snapshot))
        return cls(
            version=version,
            settings=stored["settings"],
            search=stored["search"],
            plan=stored["plan"] and Plan(**stored["plan"]),
            digests=stored["digests"],
            problem=stored["problem"],
            trials=stored["trials"],
            snapshot=snapshot,
        )

    def plan_for(self, run: Run) -> Plan:
        return self.plan or Plan(run.cut_to(self.settings["budget"]).budgets, run.sizes, run.layout, run.x0)

    def search_under(self, run: Run) -> Search:
        """The stored search, with all that an `Optimizer` has been told. It takes over the state, so call this once."""
        search = Search(run, self.search)
        for island, answers in (self.told or {}).items():
            search.island(island).pending.answers = answers
        for point, reported in self.added:
            search.scheduler.add([point], reported)
        return search

"""A results folder: the record of a campaign.

docs/reference/formats.md describes it.
"""

import json
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from experiments.campaign.manifest import OtherSettingsError, extended, read_manifest
from experiments.campaign.origin import foreign_in_checkpoint, foreign_in_record, origin_of
from experiments.campaign.run_files import RunFiles, StoredRun
from experiments.campaign.user_files import UserFiles
from experiments.spec.experiment import Experiment, Task
from experiments.spec.file_access import OpenedFiles
from islands.api.configuration import as_begun
from islands.storage.checkpoint import Checkpoint
from islands.storage.run_record import FRONT_SUMMARY, SUMMARY, RunRecord, Status, error_of, parquet_bytes, read_records
from islands.support.describing import differences
from islands.support.files import (
    PARTIAL_SUFFIX,
    DamagedFileError,
    FileInUseError,
    ForeignFileError,
    exclusively,
    remove,
    write_atomically,
    write_or_set_beside,
)

_ROWS_PER_CHUNK = 1_000
_SECONDS_TO_WAIT = 1  # for the lock, which the dashboard takes for a moment to see whether it is free


class Store:
    """The files of one results folder."""

    def __init__(self, folder: Path) -> None:
        folder = folder.absolute()  # the user's code may change the current one
        self.folder = folder
        self._manifest_path = folder / "experiment.json"
        self._runs = folder / "runs"
        self._evaluations = self._runs.with_name("evaluations")
        self._checkpoints = folder / "checkpoints"
        self._spare_manifest_path = self._runs / "experiment.json"
        self._manifest: dict[str, Any] | None = None
        self._files = UserFiles({}, {})
        self.run_files = RunFiles(self._runs)

    @property
    def exists(self) -> bool:
        return self._manifest_path.exists() or self._spare_manifest_path.exists()

    def manifest(self) -> dict[str, Any]:
        """Read experiment.json, or its spare copy if it is damaged."""
        if not self.exists:
            raise ValueError(f"{self.folder} holds no results; `islands run FILE --out {self.folder}` makes some")
        self._manifest = read_manifest(self._manifest_path) or read_manifest(self._spare_manifest_path)
        if not self._manifest:
            raise DamagedFileError(f"{self._manifest_path} is damaged, or is not ours; choose another folder")
        return self._manifest

    @contextmanager
    def locked(self) -> Iterator[None]:
        with exclusively(self.folder / ".lock", f"the folder {self.folder}", _SECONDS_TO_WAIT):
            yield

    @property
    def is_locked(self) -> bool:
        """Whether a command is at work on the folder."""
        try:
            with exclusively(self.folder / ".lock", self.folder):
                return False
        except ValueError:
            return True
        except OSError:  # nobody can write here
            return False

    def as_begun(self, experiment: Experiment) -> Experiment:
        """The experiment with the portfolio that its stored runs had, so that new runs are comparable with them."""
        stored = self.manifest()["settings"] if self.exists else {}
        solvers = dict(experiment.solvers)
        for name, entry in solvers.items():
            if not (settings := stored.get(f"solver {name}")):
                continue
            solvers[name] = replace(entry, solver=as_begun(entry.solver, settings))
            if entry.portfolio:
                former = replace(entry, solver=as_begun(entry.portfolio, settings))
                if not differences(settings, former.description()) and self._holds_work(f"solver {name}"):
                    solvers[name] = former
                    warnings.warn(
                        f"the runs of {name} in {self.folder} were made by the portfolio, so its new runs there are "
                        f"too. To run {name} itself, use another --out; to keep the portfolio, write "
                        "`algorithms: portfolio`",
                        stacklevel=2,
                    )
        return replace(experiment, solvers=solvers)

    @contextmanager
    def writing(self, experiment: Experiment, vouches: bool = False) -> Iterator[None]:
        """Lock the folder for this experiment, unless it holds other results under the same names."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.locked():
            stored = self._stored_or_new(experiment)
            self._files = UserFiles(experiment.inputs(), stored)
            try:
                manifest = extended(stored, experiment, self._files, self._holds_work, vouches)
            except OtherSettingsError as error:
                raise ValueError(f"{self.folder} holds results of other settings. {error}") from None
            for folder in (self._runs, self._checkpoints):
                folder.mkdir(exist_ok=True)
                for leftover in folder.glob(f"*{PARTIAL_SUFFIX}"):
                    remove(leftover)
            self._save_manifest(manifest)
            yield

    def begin(self, task: Task) -> dict[str, Any]:
        """Note that a batch is about to start, and return the origin for its records."""
        return origin_of(task, self._latest, {heading: self._files.begin(heading) for heading in task.headings})

    def note(self, opened: dict[str, OpenedFiles]) -> None:
        """Add the files that the user's code opened to the manifest. Call it before storing a batch's output."""
        changed = [self._files.note(heading, files) for heading, files in opened.items()]
        if any(changed):
            self._save_manifest(self._latest | self._files.stored())

    def tasks(self) -> list[Task]:
        """The runs of the experiment that last wrote here, in the order of its tables."""
        plan = self.manifest()["plan"]
        return [
            Task(solver, problem["name"], problem["dim"], number)
            for solver in plan["solvers"]
            for problem in plan["problems"]
            for number in range(plan["runs"])
        ]

    def runs_of(self, solver: str) -> int:
        """The number of runs that the solver is to make on each problem."""
        return self._latest["plan"]["runs"]

    def record_paths(self) -> list[Path]:
        return self.run_files.paths()

    def record(self, task: Task, budget: int | None = None) -> RunRecord | None:
        found = self.find(task, budget)
        return found.record if found else None

    def find(self, task: Task, budget: int | None = None) -> StoredRun | None:
        """The task's stored run, if any. A finished run that was made under other settings is refused.

        Give the `budget` where the manifest has only `iterations`.
        """
        if not (found := self.run_files.find(task.key)):
            return None
        path, record = found
        summary = record.summary
        problem = self._latest["settings"].get(task.headings[1], {})
        if summary["status"] == Status.FINISHED and (changes := foreign_in_record(task, record, self._latest, budget)):
            raise ValueError(
                f"{path} was made under other settings than this folder's: {changes}. Take the runs that "
                "came from elsewhere out of the folder"
            )
        if "optimum" in problem:  # the user may have corrected it
            summary |= {"optimum": problem["optimum"], "error": error_of(summary, problem["optimum"])}
        return found

    def checkpointed(self) -> set[str]:
        """The keys of the runs that have a checkpoint."""
        return {path.stem for path in self._checkpoints.glob("*.npz")}

    def checkpoint(self, task: Task, budget: int | None = None) -> bytes | None:
        """The task's checkpoint, or None if it is missing, damaged or of other settings."""
        path = self._checkpoint_path(task)
        if not path.exists():
            return None
        try:
            saved = Checkpoint.from_bytes(data := path.read_bytes(), path)
        except (DamagedFileError, ForeignFileError) as error:
            cause = error if isinstance(error, DamagedFileError) else f"{path} is damaged"
            warnings.warn(f"{cause}; that run starts again", stacklevel=2)
            return None
        if changes := foreign_in_checkpoint(task, saved.settings, self._latest, budget):
            warnings.warn(f"{path} was made under other settings ({changes}); that run starts again", stacklevel=2)
            return None
        return data

    def save_checkpoint(self, task: Task, data: bytes) -> None:
        with suppress(FileInUseError):  # the one before remains, and the next may get through
            write_atomically(self._checkpoint_path(task), data)

    def drop_checkpoint(self, task: Task) -> None:
        remove(self._checkpoint_path(task))

    def save_evaluations(self, key: str, data: bytes) -> None:
        """Store a run's table of evaluations. Do so before its record, which marks the run as done."""
        self._evaluations.mkdir(exist_ok=True)
        write_atomically(self._evaluations / f"{key}.parquet", data)

    def save_table(self, table: pa.Table) -> None:
        write_or_set_beside(self.folder / "runs.parquet", parquet_bytes(table))

    def products(self) -> list[Path]:
        """The existing files and folders that describe the experiment as a whole, and not one run."""
        names = ("experiment.json", "runs.parquet", "report.html", "tables", "figures")
        return [self.folder / name for name in names if (self.folder / name).exists()]

    def _checkpoint_path(self, task: Task) -> Path:
        return self._checkpoints / f"{task.key}.npz"

    @property
    def _latest(self) -> dict[str, Any]:
        """The manifest as it was last read or written."""
        return self._manifest or self.manifest()

    def _stored_or_new(self, experiment: Experiment) -> dict[str, Any]:
        if self.exists:
            return self.manifest()
        if self.record_paths():
            raise ValueError(f"{self.folder} holds runs but no experiment.json to go with them; choose another folder")
        return {"id": uuid.uuid4().hex, "tracked_as": experiment.name, "settings": {}}

    def _save_manifest(self, manifest: dict[str, Any]) -> None:
        for path in (self._spare_manifest_path, self._manifest_path):
            write_atomically(path, json.dumps(manifest, indent=1).encode())
        self._manifest = manifest

    def _holds_work(self, what: str) -> bool:
        """Whether any run of this solver or problem has finished, or is under way. `what` is its heading.

        If all of them failed, mending the cause is the whole point of changing it.
        """
        kind, _, name = what.partition(" ")
        under_way = self.checkpointed()
        if any(not (self._runs / f"{key}.parquet").exists() for key in under_way):
            return True
        for path in self.record_paths():
            try:
                summary = read_records(path)[0].summary  # the others are of the same solver and problem, and finished
            except DamagedFileError:
                continue
            if summary.get(kind, name) == name and (summary["status"] == Status.FINISHED or path.stem in under_way):
                return True
        return False


class Summaries:
    """Rows of runs.parquet, packed as they arrive so that a large campaign stays small in memory."""

    def __init__(self, has_fronts: bool) -> None:
        self._chunks: list[pa.Table] = []
        self._rows: list[dict[str, Any]] = []
        self._keys: list[str] = []
        self._schema = FRONT_SUMMARY if has_fronts else SUMMARY

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, summary: dict[str, Any]) -> None:
        self._rows.append(summary)
        self._keys.append(summary["key"])
        if len(self._rows) == _ROWS_PER_CHUNK:
            self._chunks.append(pa.Table.from_pylist(self._rows, self._schema))
            self._rows = []

    def table(self, order: list[Task]) -> pa.Table:
        table = pa.concat_tables([*self._chunks, pa.Table.from_pylist(self._rows, self._schema)])
        positions = {key: i for i, key in enumerate(self._keys[: len(table)])}
        return table.take(pa.array([positions[key] for task in order if (key := task.key) in positions], pa.int64()))

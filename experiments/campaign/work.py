"""Computes a batch of runs and encodes their files. It needs no disk and no tracker, so any node can do it."""

import math
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from experiments.campaign.run_files import file_name
from experiments.spec import file_access
from experiments.spec.experiment import Experiment, Task
from experiments.spec.file_access import OpenedFiles
from islands import WorkerError
from islands.api.inner.guests import GuestSolver, host
from islands.api.inner.runs import (
    Checkpoint,
    Placement,
    Run,
    Search,
    Snapshot,
    Status,
    Stop,
    checkpoint_bytes,
    file_bytes,
    row_of,
    summarise,
    warn_of_idle_workers,
)
from islands.api.inner.tracking import pickled_payloads

_CHECKPOINT_SECONDS = 5.0  # a longer run returns a checkpoint this often; less often if batches are longer


class Batch(NamedTuple):
    """Runs of one solver on one problem, to be computed together. A run that has a checkpoint comes alone."""

    tasks: list[Task]
    seconds: float  # after which no further run is begun
    saved: bytes | None  # the checkpoint to resume from
    origin: dict[str, Any]  # for the records
    wants_payloads: bool  # for MLflow


class RunFile(NamedTuple):
    """The encoded records of runs that have ended, ready for the disk."""

    name: str
    data: bytes
    summaries: list[dict[str, Any]]
    payloads: bytes | None  # what MLflow is to get of them


class PausedRun(NamedTuple):
    """The checkpoint and the progress of a run that is under way."""

    task: Task
    summary: dict[str, Any]
    checkpoint: bytes
    curve: list[tuple[int, float]]


@dataclass
class Output:
    """The result of a batch."""

    files: list[RunFile]
    opened: dict[str, OpenedFiles]  # by the user's code, under the headings of the tasks
    pause: PausedRun | None = None
    not_begun: list[Task] = field(default_factory=list)
    seconds_a_run: float | None = None


Save = Callable[[Output], None]


class _SaveError(Exception):
    """Carries an error in saving a checkpoint past the handler that records a run's own faults."""


class _EndedRun(NamedTuple):
    """A run that has ended, with its summary and its row of the record file."""

    task: Task
    summary: dict[str, Any]
    row: dict[str, Any]


class _EndedRuns:
    """The runs of a batch that have ended, and are yet to be returned to the driver."""

    def __init__(self, batch: Batch, opened: dict[str, OpenedFiles]) -> None:
        self._batch = batch
        self._opened = opened
        self._runs: list[_EndedRun] = []

    def add(self, task: Task, snapshot: Snapshot) -> None:
        summary = summarise(snapshot, task.key, task.solver, task.run)
        self._runs.append(_EndedRun(task, summary, row_of(summary, snapshot)))

    def take_output(self, pause: PausedRun | None = None) -> Output:
        """Encode the runs so far, and forget them. A failed run has a file of its own, which its next try replaces."""
        finished = [run for run in self._runs if run.summary["status"] == Status.FINISHED]
        failed = [run for run in self._runs if run.summary["status"] != Status.FINISHED]
        files = [self._file_of(finished)] if finished else []
        files += [self._file_of([run]) for run in failed]
        self._runs = []
        return Output(files, deepcopy(self._opened), pause)

    def _file_of(self, runs: list[_EndedRun]) -> RunFile:
        tasks, summaries, rows = zip(*runs, strict=True)
        data = file_bytes(rows, self._batch.origin)
        payloads = pickled_payloads(data) if self._batch.wants_payloads else None
        return RunFile(file_name(tasks), data, list(summaries), payloads)


def work(experiment: Experiment, placement: Placement, batch: Batch, save: Save | None = None) -> Output:
    """Compute the runs of a batch until its time is up, or until a long run pauses.

    With `save`, a long run saves its checkpoints through that and goes on to its end. A pause would idle the workers,
    and undo what they have set up.
    """
    first = batch.tasks[0]
    began = time.monotonic()
    with ExitStack() as stack:
        inputs = experiment.inputs_of(first)
        opened = {heading: stack.enter_context(file_access.calls(each.sources)) for heading, each in inputs.items()}
        ended = _EndedRuns(batch, opened)
        problem = experiment.problems[first.problem, first.dim].build()
        keep = (lambda pause: save(ended.take_output(pause))) if save else None
        for begun, task in enumerate(batch.tasks, start=1):  # noqa: B007
            try:
                outcome = _advance(experiment, experiment.run_of(task, problem), task, placement, batch, keep)
            except BaseException as error:
                if save and not isinstance(error, Exception):  # an interrupt
                    save(ended.take_output())
                raise
            if isinstance(outcome, Snapshot):
                ended.add(task, outcome)
            if isinstance(outcome, PausedRun) or time.monotonic() - began > batch.seconds:
                break
        output = ended.take_output(outcome if isinstance(outcome, PausedRun) else None)
    output.not_begun = batch.tasks[begun:]
    output.seconds_a_run = None if batch.saved else (time.monotonic() - began) / begun
    return output


def given_up(experiment: Experiment, batch: Batch, cause: str) -> Output:
    """The output that records a batch's only run as failed, after its worker was lost too often."""
    (task,) = batch.tasks
    ended = _EndedRuns(batch, {})
    ended.add(task, _search(experiment.run_of(task), batch).snapshot(Stop.ERROR, cause))
    return ended.take_output()


def _advance(
    experiment: Experiment,
    run: Run,
    task: Task,
    placement: Placement,
    batch: Batch,
    keep: Callable[[PausedRun], None] | None,
) -> Snapshot | PausedRun:
    """Advance one run to its end. Without `keep` to take its checkpoints, it pauses when the first one is due."""
    limit = experiment.solvers[task.solver].time_limit or math.inf
    if isinstance(run.solver, GuestSolver):  # it cannot pause, so it has no checkpoints
        return host(run, limit)
    search = _search(run, batch)
    interval = _CHECKPOINT_SECONDS * max(batch.seconds / 2, 1)
    schedule = search.schedule
    saved_at = search.schedule.seconds

    def pause() -> PausedRun:
        summary = summarise(search.snapshot(Stop.RUNNING), task.key, task.solver, task.run)
        return PausedRun(task, summary, checkpoint_bytes(search), search.scheduler.logbook.curve_so_far())

    def save_if_due(epoch_ended: bool) -> None:
        nonlocal saved_at
        if keep and schedule.seconds - saved_at > interval and schedule.stop is Stop.RUNNING:
            saved_at = schedule.seconds
            try:
                keep(pause())
            except (OSError, ValueError) as error:
                raise _SaveError(error) from None

    warn_of_idle_workers(run, placement)
    try:
        placement.advance(search, min(math.inf if keep else interval, limit - schedule.seconds), save_if_due)
        if schedule.stop is Stop.TIME and schedule.seconds < limit:
            return pause()
    except _SaveError as error:
        raise error.args[0] from None
    except WorkerError as error:
        return search.snapshot(Stop.ERROR, str(error))
    except Exception:  # a fault in a user's algorithm, say, must not end the other runs
        return search.snapshot(Stop.ERROR, traceback.format_exc().rstrip())
    return search.snapshot()


def _search(run: Run, batch: Batch) -> Search:
    return Search(run, Checkpoint.from_bytes(batch.saved).search if batch.saved else None)

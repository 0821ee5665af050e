"""Computes a batch of runs and encodes their files. It needs no disk and no tracker, so any node can do it."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from experiments.campaign.run_files import file_name
from experiments.spec import file_access
from experiments.spec.experiment import Experiment, Task
from experiments.spec.file_access import OpenedFiles
from islands.api.campaign import CampaignRun, EndedRun, PausedRun, RunName
from islands.executors.placement import Placement
from islands.storage.run_record import Status, file_bytes
from islands.tracking.payloads import pickled_payloads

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
    evaluations: dict[str, bytes]  # the tables of those that were asked to keep one, by their keys


class Pause(NamedTuple):
    """A run that is under way."""

    task: Task
    run: PausedRun


@dataclass
class Output:
    """The result of a batch."""

    files: list[RunFile]
    opened: dict[str, OpenedFiles]  # by the user's code, under the headings of the tasks
    pause: Pause | None = None
    not_begun: list[Task] = field(default_factory=list)
    seconds_a_run: float | None = None


Save = Callable[[Output], None]


class _EndedRuns:
    """The runs of a batch that have ended, and are yet to be returned to the driver."""

    def __init__(self, batch: Batch, opened: dict[str, OpenedFiles]) -> None:
        self._batch = batch
        self._opened = opened
        self._runs: dict[Task, EndedRun] = {}

    def add(self, task: Task, run: EndedRun) -> None:
        self._runs[task] = run

    def take_output(self, pause: Pause | None = None) -> Output:
        """Encode the runs so far, and forget them. A failed run has a file of its own, which its next try replaces."""
        finished = [task for task, run in self._runs.items() if run.summary["status"] == Status.FINISHED]
        files = [self._file_of(finished)] if finished else []
        files += [self._file_of([task]) for task in self._runs if task not in finished]
        self._runs = {}
        return Output(files, deepcopy(self._opened), pause)

    def _file_of(self, tasks: list[Task]) -> RunFile:
        runs = [self._runs[task] for task in tasks]
        data = file_bytes([run.row for run in runs], self._batch.origin)
        payloads = pickled_payloads(data) if self._batch.wants_payloads else None
        evaluations = {run.summary["key"]: run.evaluations for run in runs if run.evaluations}
        return RunFile(file_name(tasks), data, [run.summary for run in runs], payloads, evaluations)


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
        for begun, task in enumerate(batch.tasks, start=1):  # noqa: B007
            run = CampaignRun(experiment.run_of(task, problem), _name_of(task), batch.saved)
            time_limit = experiment.solvers[task.solver].time_limit or math.inf
            interval = _CHECKPOINT_SECONDS * max(batch.seconds / 2, 1)
            try:
                outcome = run.advance(placement, time_limit, interval, save and partial(_save_pause, save, ended, task))
            except BaseException as error:
                if save and not isinstance(error, Exception):  # an interrupt
                    save(ended.take_output())
                raise
            if isinstance(outcome, EndedRun):
                ended.add(task, outcome)
            if isinstance(outcome, PausedRun) or time.monotonic() - began > batch.seconds:
                break
        output = ended.take_output(Pause(task, outcome) if isinstance(outcome, PausedRun) else None)
    output.not_begun = batch.tasks[begun:]
    output.seconds_a_run = None if batch.saved else (time.monotonic() - began) / begun
    return output


def given_up(experiment: Experiment, batch: Batch, cause: str) -> Output:
    """The output that records a batch's only run as failed, after its worker was lost too often."""
    (task,) = batch.tasks
    ended = _EndedRuns(batch, {})
    ended.add(task, CampaignRun(experiment.run_of(task), _name_of(task), batch.saved).give_up(cause))
    return ended.take_output()


def _name_of(task: Task) -> RunName:
    return RunName(task.key, task.solver, task.run)


def _save_pause(save: Save, ended: _EndedRuns, task: Task, run: PausedRun) -> None:
    save(ended.take_output(Pause(task, run)))

"""A batch of runs, from its tasks to its files. It needs no disk and no tracker, so it can happen on any node."""

import math
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from experiments.campaign.run_files import file_name
from experiments.spec import watching
from experiments.spec.experiment import Experiment, Task
from experiments.spec.watching import Touched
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
from islands.api.inner.tracking import packed_endings

_STRETCH_SECONDS = 5.0  # a longer run returns a checkpoint this often; less often if batches are longer


class Batch(NamedTuple):
    """Runs of one solver on one problem. One that has a checkpoint comes alone."""

    tasks: list[Task]
    seconds: float  # after which no further run is begun
    saved: bytes | None
    origin: dict[str, Any]  # for the records
    wants_endings: bool  # for MLflow


class RunFile(NamedTuple):
    """Runs that have ended, ready for the disk."""

    name: str
    data: bytes
    summaries: list[dict[str, Any]]
    endings: bytes | None


class Pause(NamedTuple):
    """A run that is under way."""

    task: Task
    summary: dict[str, Any]
    checkpoint: bytes
    curve: list[tuple[int, float]]


@dataclass
class Output:
    """What came of a batch."""

    files: list[RunFile]
    touched: dict[str, Touched]  # by the user's code, under the headings of the tasks
    pause: Pause | None = None
    not_begun: list[Task] = field(default_factory=list)
    seconds_a_run: float | None = None


Save = Callable[[Output], None]


class _UnsavedError(Exception):
    """Carries the driver's own trouble past the handler of a run's faults."""


class _Ended:
    """The runs of a batch that have ended, and are yet to be handed over."""

    def __init__(self, batch: Batch, touched: dict[str, Touched]) -> None:
        self._batch, self._touched = batch, touched
        self._runs: list[tuple[Task, dict[str, Any], dict[str, Any]]] = []  # each with its summary and its row

    def add(self, task: Task, snapshot: Snapshot) -> None:
        summary = summarise(snapshot, task.key, task.solver, task.run)
        self._runs.append((task, summary, row_of(summary, snapshot)))

    def hand_over(self, pause: Pause | None = None) -> Output:
        """A failed run has a file of its own, which its next try replaces."""
        finished = [run for run in self._runs if run[1]["status"] == Status.FINISHED]
        files = []
        for group in filter(None, [finished, *([run] for run in self._runs if run[1]["status"] != Status.FINISHED)]):
            tasks, summaries, rows = zip(*group, strict=True)
            data = file_bytes(rows, self._batch.origin)
            endings = packed_endings(data) if self._batch.wants_endings else None
            files.append(RunFile(file_name(tasks), data, list(summaries), endings))
        self._runs = []
        return Output(files, deepcopy(self._touched), pause)


def work(experiment: Experiment, placement: Placement, batch: Batch, save: Save | None = None) -> Output:
    """With `save`, a run goes on to its end. A pause would idle the workers, and undo what they have set up."""
    first, began = batch.tasks[0], time.monotonic()
    with ExitStack() as stack:
        inputs = experiment.inputs_of(first)
        touched = {heading: stack.enter_context(watching.calls(each.sources)) for heading, each in inputs.items()}
        ended, problem = _Ended(batch, touched), experiment.problems[first.problem, first.dim].build()
        keep = (lambda pause: save(ended.hand_over(pause))) if save else None
        for begun, task in enumerate(batch.tasks, start=1):  # noqa: B007
            try:
                outcome = _advanced(experiment, experiment.run_of(task, problem), task, placement, batch, keep)
            except BaseException as error:
                if save and not isinstance(error, Exception):  # an interrupt
                    save(ended.hand_over())
                raise
            if isinstance(outcome, Snapshot):
                ended.add(task, outcome)
            if isinstance(outcome, Pause) or time.monotonic() - began > batch.seconds:
                break
        output = ended.hand_over(outcome if isinstance(outcome, Pause) else None)
    output.not_begun = batch.tasks[begun:]
    output.seconds_a_run = None if batch.saved else (time.monotonic() - began) / begun
    return output


def given_up(experiment: Experiment, batch: Batch, cause: str) -> Output:
    (task,), ended = batch.tasks, _Ended(batch, {})
    ended.add(task, _search(experiment.run_of(task), batch).snapshot(Stop.ERROR, cause))
    return ended.hand_over()


def _advanced(
    experiment: Experiment,
    run: Run,
    task: Task,
    placement: Placement,
    batch: Batch,
    keep: Callable[[Pause], None] | None,
) -> Snapshot | Pause:
    limit = experiment.solvers[task.solver].time_limit or math.inf
    if isinstance(run.solver, GuestSolver):  # it cannot pause, so it has no checkpoints
        return host(run, limit)
    search, stretch = _search(run, batch), _STRETCH_SECONDS * max(batch.seconds / 2, 1)
    schedule, saved_at = search.schedule, search.schedule.seconds

    def pause() -> Pause:
        summary = summarise(search.snapshot(Stop.RUNNING), task.key, task.solver, task.run)
        return Pause(task, summary, checkpoint_bytes(search), search.scheduler.logbook.curve_so_far())

    def watch(epoch_ended: bool) -> None:
        nonlocal saved_at
        if keep and schedule.seconds - saved_at > stretch and schedule.stop is Stop.RUNNING:
            saved_at = schedule.seconds
            try:
                keep(pause())
            except (OSError, ValueError) as error:
                raise _UnsavedError(error) from None

    warn_of_idle_workers(run, placement)
    try:
        placement.advance(search, min(math.inf if keep else stretch, limit - schedule.seconds), watch)
        if schedule.stop is Stop.TIME and schedule.seconds < limit:
            return pause()
    except _UnsavedError as error:
        raise error.args[0] from None
    except WorkerError as error:
        return search.snapshot(Stop.ERROR, str(error))
    except Exception:  # a fault in a user's algorithm, say, must not end the other runs
        return search.snapshot(Stop.ERROR, traceback.format_exc().rstrip())
    return search.snapshot()


def _search(run: Run, batch: Batch) -> Search:
    return Search(run, Checkpoint.from_bytes(batch.saved).search if batch.saved else None)

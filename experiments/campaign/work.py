"""One stretch of one run. It needs no disk and no tracker, so it can happen on any node."""

import math
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from experiments.spec import watching
from experiments.spec.experiment import Experiment, Task
from experiments.spec.watching import Touched
from islands import WorkerError
from islands.api.inner.guests import GuestSolver, host
from islands.api.inner.runs import (
    Checkpoint,
    Findings,
    Placement,
    Search,
    Stop,
    checkpoint_bytes,
    record_bytes,
    summarise,
    warn_of_idle_workers,
)

_STRETCH_SECONDS = 5.0  # a longer run returns a checkpoint this often


class Stretch(NamedTuple):
    """A run to take further, from its checkpoint if it has one."""

    task: Task
    saved: bytes | None
    origin: dict[str, Any]  # for its record


@dataclass(frozen=True)
class Step:
    """What came of a stretch."""

    summary: dict[str, Any]
    data: bytes  # a checkpoint while the run's status is "running", then its record
    curve: list[tuple[int, float]] = field(default_factory=list)
    touched: dict[str, Touched] = field(default_factory=dict)  # by the user's code, under the headings of the task


class _UnsavedError(Exception):
    """Carries the driver's own trouble past the handler of a run's faults."""


def work(
    experiment: Experiment, placement: Placement, stretch: Stretch, save: Callable[[Step], None] | None = None
) -> Step:
    """With `save`, the run goes on to its end. A pause would idle the workers, and undo what they have set up."""
    with ExitStack() as stack:
        inputs = experiment.inputs_of(stretch.task)
        touched = {heading: stack.enter_context(watching.calls(each.sources)) for heading, each in inputs.items()}

        def with_files(step: Step) -> Step:
            return replace(step, touched=deepcopy(touched))

        return with_files(_advanced(experiment, placement, stretch, save and (lambda step: save(with_files(step)))))


def _advanced(
    experiment: Experiment, placement: Placement, stretch: Stretch, save: Callable[[Step], None] | None
) -> Step:
    task, limit = stretch.task, experiment.solvers[stretch.task.solver].time_limit or math.inf
    if isinstance(experiment.solvers[task.solver].solver, GuestSolver):  # it cannot pause, so it has no checkpoints
        return _ended(host(experiment.run_of(task), limit), stretch)
    search = _search(experiment, stretch)
    schedule, saved_at = search.schedule, search.schedule.seconds

    def step() -> Step:
        summary = summarise(search.findings(Stop.RUNNING), task.key, task.solver, task.run)
        return Step(summary, checkpoint_bytes(search), search.coordinator.logbook.curve_so_far())

    def watch(epoch_ended: bool) -> None:
        nonlocal saved_at
        if save and schedule.seconds - saved_at > _STRETCH_SECONDS and schedule.stop is Stop.RUNNING:
            saved_at = schedule.seconds
            try:
                save(step())
            except (OSError, ValueError) as error:
                raise _UnsavedError(error) from None

    warn_of_idle_workers(search.run, placement)
    try:
        placement.advance(search, min(math.inf if save else _STRETCH_SECONDS, limit - schedule.seconds), watch)
        if schedule.stop is Stop.TIME and schedule.seconds < limit:
            return step()
    except _UnsavedError as error:
        raise error.args[0] from None
    except WorkerError as error:
        return _ended(search.findings(Stop.ERROR, str(error)), stretch)
    except Exception:  # a fault in a user's algorithm, say, must not end the other runs
        return _ended(search.findings(Stop.ERROR, traceback.format_exc().rstrip()), stretch)
    return _ended(search.findings(), stretch)


def given_up(experiment: Experiment, stretch: Stretch, cause: str) -> Step:
    return _ended(_search(experiment, stretch).findings(Stop.ERROR, cause), stretch)


def _search(experiment: Experiment, stretch: Stretch) -> Search:
    return Search(
        experiment.run_of(stretch.task), Checkpoint.from_bytes(stretch.saved).search if stretch.saved else None
    )


def _ended(findings: Findings, stretch: Stretch) -> Step:
    task = stretch.task
    summary = summarise(findings, task.key, task.solver, task.run)
    return Step(summary, record_bytes(summary, findings, stretch.origin))

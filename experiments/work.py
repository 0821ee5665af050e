"""One stretch of one run. It needs no disk and no tracker, so it can happen on any node."""

import math
import traceback
from dataclasses import dataclass, field
from typing import Any

from experiments.experiment import Experiment, Task
from islands import _record
from islands._result import Result, WorkerError
from islands.archipelago.checkpoint import Checkpoint
from islands.archipelago.search import Search
from islands.executors.placement import Placement

_STRETCH_SECONDS = 5.0  # a longer run returns a checkpoint this often


@dataclass(frozen=True)
class Step:
    summary: dict[str, Any]
    data: bytes  # a checkpoint while the run's status is "running", then its record
    curve: list[tuple[int, float]] = field(default_factory=list)


def work(experiment: Experiment, task: Task, saved: bytes | None, placement: Placement = Placement()) -> Step:  # noqa: B008
    search = _search(experiment, task, saved)
    limit = experiment.solvers[task.solver].time_limit or math.inf
    try:
        with placement.islands(search.run, search.first_states) as islands:
            stop = search.advance(islands, min(_STRETCH_SECONDS, limit - search.seconds))
            if stop == "time" and search.seconds < limit:
                summary = _record.summarise(search, search.result("running"), task.key, task.solver, task.run)
                return Step(summary, search.checkpoint(islands).to_bytes(), search.coordinator.records.curve_so_far())
    except WorkerError as error:
        return _ended(search, search.result("error", str(error)), task)
    except Exception:  # a fault in a user's algorithm, say, must not end the other runs
        return _ended(search, search.result("error", traceback.format_exc().rstrip()), task)
    return _ended(search, search.result(stop), task)


def given_up(experiment: Experiment, task: Task, saved: bytes | None, cause: str) -> Step:
    search = _search(experiment, task, saved)
    return _ended(search, search.result("error", cause), task)


def _search(experiment: Experiment, task: Task, saved: bytes | None) -> Search:
    return Search(experiment.run_of(task), Checkpoint.from_bytes(saved) if saved else None)


def _ended(search: Search, result: Result, task: Task) -> Step:
    summary = _record.summarise(search, result, task.key, task.solver, task.run)
    return Step(summary, _record.to_bytes(summary, result))

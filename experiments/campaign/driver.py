"""Computes the runs that a results folder lacks, and stores each as it ends."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from experiments.campaign.store import Store, Summaries
from experiments.campaign.work import Step, Stretch, given_up, work
from experiments.spec.experiment import Experiment, Task
from islands import Ray
from islands.api.inner.guests import GuestSolver
from islands.api.inner.runs import InProcess, Loss, Parcel, Placement, Pool, Status, cluster_cpus, drive, ray_pool
from islands.api.inner.tracking import Tracker, progress_bar


class Grain(StrEnum):
    """What an actor hosts."""

    AUTO = "auto"
    RUN = "run"
    ISLAND = "island"


@dataclass(frozen=True)
class Machines:
    """Where a campaign runs. None of it changes a result."""

    ray: Ray | None  # None to stay in this process
    grain: Grain = Grain.AUTO


class Audience(Protocol):
    """Whoever follows a campaign."""

    tracker: Tracker | None

    def count(self, summary: dict[str, Any]) -> None:
        """Take a run that has ended."""

    def show_if_due(self) -> None: ...


class Campaign:
    """The work of an experiment, for a pool. Its jobs are stretches of runs."""

    has_failed = False  # a run that fails is recorded, and the others go on

    def __init__(self, experiment: Experiment, store: Store, machines: Machines, audience: Audience) -> None:
        self._experiment, self._store, self._machines = experiment, store, machines
        self._audience, self._tracker = audience, audience.tracker
        self._summaries = Summaries(experiment.has_fronts)
        self._queue: deque[Task] = deque()
        self._under_way: dict[Task, float] = {}  # the share of each long run that is done
        self._budgets: dict[tuple[str, str, int], int] = {}
        self.computed = self._failed = 0

    def run(self) -> pa.Table:
        """All the experiment's runs, as written to runs.parquet."""
        missing = [task for task in self._experiment.tasks() if not self._recall(task)]
        try:
            with progress_bar(self._experiment.name, self._experiment.size, len(self._summaries)) as self._show:
                self._show_progress()
                self._compute(missing)
        finally:
            table = self._summaries.table(self._store.tasks())
            self._store.save_table(table)
        return table

    def ask(self) -> Stretch | None:
        if not self._queue:
            return None
        task = self._queue.popleft()
        return Stretch(task, self._store.checkpoint(task, self._budget(task)), self._store.begin(task))

    def tell(self, stretch: Stretch, step: Step | Loss) -> None:
        if isinstance(step, Loss):
            step = given_up(self._experiment, stretch, f"the run {step.cause} {step.times} times in a row")
        task, summary = stretch.task, step.summary
        if summary["status"] == Status.RUNNING:
            self._keep(task, step)
            self._queue.appendleft(task)
            return
        self._store.note(step.touched)
        self._store.save(task, step.data, summary["status"] == Status.FINISHED)
        self._failed += summary["status"] != Status.FINISHED
        self._under_way.pop(task, None)
        self.computed += 1
        self._note(task, summary)
        self._show_progress()

    def _keep(self, task: Task, step: Step) -> None:
        """Save a run that is under way."""
        self._store.note(step.touched)
        self._store.save_checkpoint(task, step.data)
        self._under_way[task] = step.summary["nfev"] / step.summary["budget"]
        if self._tracker:
            self._tracker.progress(step.summary, step.curve)
        self._show_progress()

    def _show_progress(self) -> None:
        """A failed run is neither done nor still to do, so it leaves the bar and is counted beside it."""
        done, size, failed = len(self._summaries) - self._failed, self._experiment.size, self._failed
        note = f"{done:,} of {size:,} runs done" + f", {failed:,} failed" * bool(failed)
        self._show(done + sum(self._under_way.values()), note, total=size - failed)
        self._audience.show_if_due()

    def _budget(self, task: Task) -> int | None:
        """Where the manifest cannot tell it: the cost of iterations, or the budget of a competition."""
        is_plain = self._experiment.solvers[task.solver].budget[0] != "iterations"
        if is_plain and not self._experiment.problems[task.problem, task.dim].has_own_budget:
            return None
        if task[:3] not in self._budgets:
            self._budgets[task[:3]] = self._experiment.run_of(task).budget
        return self._budgets[task[:3]]

    def _recall(self, task: Task) -> bool:
        record = self._store.record(task, self._budget(task))
        if record is None or record.summary["status"] != Status.FINISHED:  # a failed run gets another try
            return False
        self._store.drop_checkpoint(task)
        self._note(task, record.summary)
        return True

    def _note(self, task: Task, summary: dict[str, object]) -> None:
        self._summaries.add(summary)
        self._audience.count(summary)
        if self._tracker:
            self._tracker.record(task.key, self._store.path(task))

    def _compute(self, tasks: list[Task]) -> None:
        solvers, session = self._experiment.solvers, self._machines.ray
        spreading = [task for task in tasks if solvers[task.solver].placement.spreads_evaluations]
        others = [task for task in tasks if not solvers[task.solver].placement.spreads_evaluations]
        if not spreading and not (others and session):
            self._one_by_one(others, lambda task: Placement())
            return
        parcel = Parcel.of(
            partial(work, self._experiment, Placement())
        )  # refuses what cannot be sent, before Ray starts
        with session or Ray() as ray:
            if session and self._packs(others):
                with ray_pool(ray, parcel, has_long_jobs=True) as pool:
                    self._on(pool, others)
            else:
                self._one_by_one(others, lambda task: Placement(session))
            self._one_by_one(spreading, lambda task: replace(solvers[task.solver].placement, ray=ray))

    def _packs(self, tasks: list[Task]) -> bool:
        """Whole runs side by side are quicker, unless too few are left to keep as many processors busy as islands."""
        if self._machines.grain is not Grain.AUTO:
            return self._machines.grain is Grain.RUN
        solvers = [self._experiment.solvers[name].solver for name in {task.solver for task in tasks}]
        if any(isinstance(each, GuestSolver) for each in solvers):  # it has no islands to place
            return True
        side_by_side = min(
            (each.parallel or each.allocation.at_once(len(each.algorithms)) for each in solvers), default=1
        )
        return len(tasks) >= min(cluster_cpus(self._machines.ray), side_by_side)

    def _one_by_one(self, tasks: list[Task], placement: Callable[[Task], Placement]) -> None:
        def role(stretch: Stretch) -> Step:
            return work(self._experiment, placement(stretch.task), stretch, partial(self._keep, stretch.task))

        self._on(InProcess(role), tasks)

    def _on(self, pool: Pool, tasks: list[Task]) -> None:
        self._queue = deque(tasks)
        drive(self, pool)

"""Computes the runs that a results folder lacks, and stores them as they arrive."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from experiments.campaign.backlog import Backlog, batch_seconds
from experiments.campaign.store import Store, Summaries
from experiments.campaign.work import Batch, Output, Pause, RunFile, given_up, work
from experiments.spec.experiment import Experiment, Task
from islands import Ray
from islands.api.external_solver import ExternalSolver
from islands.executors.placement import Placement, warn_of_going_on_without_ray
from islands.executors.pool import MOST_LOSSES, InProcess, Loss, Pool, RayUnavailableError, drive
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.factory import cluster_cpus, ray_pool
from islands.storage.run_record import Status
from islands.tracking.payloads import PayloadBuffer
from islands.tracking.progress import progress_bar
from islands.tracking.tracker import Tracker


class Granularity(StrEnum):
    """What a Ray actor hosts: whole runs, one island, or whichever is expected to be quicker."""

    AUTO = "auto"
    RUN = "run"
    ISLAND = "island"


@dataclass(frozen=True)
class Machines:
    """Where a campaign runs. None of it changes a result."""

    ray: Ray | None  # None to stay in this process
    granularity: Granularity = Granularity.AUTO
    insists_on_ray: bool = True  # or else the campaign stays in this process if Ray is not to be had


class CampaignObserver(Protocol):
    """Follows a campaign's results as they arrive, and holds its MLflow tracker."""

    tracker: Tracker | None

    def count(self, summary: dict[str, Any]) -> None:
        """Take the summary of a run that has ended."""

    def show_if_due(self) -> None:
        """Publish the results so far, unless that was done a moment ago."""


class Campaign:
    """Computes an experiment's missing runs. A pool asks it for batches of runs, and tells it their output."""

    has_failed = False  # a run that fails is recorded, and the others go on

    def __init__(self, experiment: Experiment, store: Store, machines: Machines, observer: CampaignObserver) -> None:
        self._experiment = experiment
        self._store = store
        self._machines = machines
        self._observer = observer
        self._tracker = observer.tracker
        self._summaries = Summaries(experiment.has_fronts)
        self._payload_buffer = PayloadBuffer(store.folder)
        self._backlog = Backlog([], (), 0)
        self._workers: Callable[[], int] = lambda: 1
        self._tried: set[Task] = set()  # each has a checkpoint or a failed record, and so needs a file of its own
        self._under_way: dict[Task, float] = {}  # the share of each long run that is done
        self._budgets: dict[tuple[str, str, int], int] = {}
        self._show: Callable[..., None] = lambda *_, total: None
        self.computed = 0
        self._failed = 0

    def run(self) -> pa.Table:
        """Compute what is missing, and return the table of all the experiment's runs, as written to runs.parquet."""
        missing = self._load_finished()
        try:
            with progress_bar(self._experiment.name, self._experiment.size, len(self._summaries)) as self._show:
                self._show_progress()
                self._compute(missing)
        finally:
            table = self._summaries.table(self._store.tasks())
            self._store.save_table(table)
        return table

    def compute_on(self, pool: Pool, tasks: list[Task], workers: Callable[[], int]) -> None:
        """Compute these tasks on a pool, whose current size `workers` returns."""
        self._backlog = Backlog(tasks, self._tried, self._experiment.size)
        self._workers = workers
        drive(self, pool)

    def ask(self) -> Batch | None:
        workers = self._workers()
        if not (tasks := self._backlog.take(workers)):
            return None
        first = tasks[0]
        wants_payloads = bool(self._tracker and self._tracker.takes_payloads)
        saved = self._store.checkpoint(first, self._budget(first)) if first in self._tried else None
        return Batch(tasks, batch_seconds(workers), saved, self._store.begin(first), wants_payloads)

    def tell(self, batch: Batch, output: Output | Loss) -> None:
        if isinstance(output, Loss):
            if len(batch.tasks) > 1:  # any of them may have been the cause
                self._backlog.put_first(batch.tasks)
                return
            output = given_up(self._experiment, batch, f"the run {output.cause} {output.times} times in a row")
        self._keep(output)
        self._backlog.put_back(output.not_begun)
        if output.pause:
            self._backlog.put_first([output.pause.task])
        if output.seconds_a_run:
            self._backlog.note(batch.tasks[0], output.seconds_a_run)

    def _keep(self, output: Output) -> None:
        """Store the finished runs and the checkpoint that a batch gave."""
        self._store.note(output.opened)
        for file in output.files:
            self._keep_file(file)
        if output.pause:
            self._keep_pause(output.pause)
        self._show_progress()

    def _keep_file(self, file: RunFile) -> None:
        for key, data in file.evaluations.items():
            self._store.save_evaluations(key, data)
        path = self._store.run_files.save(file.name, file.data)
        for summary in file.summaries:
            task = Task(*(summary[name] for name in Task._fields))
            is_finished = summary["status"] == Status.FINISHED
            if is_finished and task in self._tried:
                self._store.drop_checkpoint(task)
            self._under_way.pop(task, None)
            self.computed += 1
            if not is_finished:
                self._failed += 1
            self._count(summary)
        if self._tracker:
            self._tracker.record_file(path, self._payload_buffer.put(file.payloads) if file.payloads else None)

    def _keep_pause(self, pause: Pause) -> None:
        self._store.save_checkpoint(pause.task, pause.run.checkpoint)
        self._tried.add(pause.task)
        self._under_way[pause.task] = pause.run.summary["nfev"] / pause.run.summary["budget"]
        if self._tracker:
            self._tracker.progress(pause.run.summary, pause.run.curve)

    def _show_progress(self) -> None:
        """Update the bar. A failed run is neither done nor still to do, so it is counted beside the bar."""
        done = len(self._summaries) - self._failed
        size = self._experiment.size
        failed = self._failed
        note = f"{done:,} of {size:,} runs done"
        if failed:
            note += f", {failed:,} failed"
        self._show(done + sum(self._under_way.values()), note, total=size - failed)
        self._observer.show_if_due()

    def _budget(self, task: Task) -> int | None:
        """A task's budget where the manifest cannot tell it: the cost of `iterations`, or a competition's budget."""
        is_plain = self._experiment.solvers[task.solver].budget[0] != "iterations"
        if is_plain and not self._experiment.problems[task.problem, task.dim].has_own_budget:
            return None
        if task[:3] not in self._budgets:
            self._budgets[task[:3]] = self._experiment.run_of(task).budget
        return self._budgets[task[:3]]

    def _load_finished(self) -> list[Task]:
        """Count the stored runs that are finished, and return the other tasks. A failed run gets another try."""
        missing = []
        checkpointed = self._store.checkpointed()
        paths: dict[Path, None] = {}
        for task in self._experiment.tasks():
            found = self._store.find(task, self._budget(task))
            has_checkpoint = task.key in checkpointed
            if found and found.record.summary["status"] == Status.FINISHED:
                self._count(found.record.summary)
                paths[found.path] = None
                if has_checkpoint:
                    self._store.drop_checkpoint(task)
            else:
                missing.append(task)
                if found or has_checkpoint:
                    self._tried.add(task)
        self._store.run_files.set_damaged_aside()
        if self._tracker:
            for path in paths:
                self._tracker.record_file(path)
        return missing

    def _count(self, summary: dict[str, Any]) -> None:
        self._summaries.add(summary)
        self._observer.count(summary)

    def _compute(self, tasks: list[Task]) -> None:
        """Choose where the tasks run. Those of solvers that have `workers` of their own run last, one by one."""
        solvers = self._experiment.solvers
        session = self._machines.ray
        spreading = [task for task in tasks if solvers[task.solver].placement.spreads_evaluations]
        others = [task for task in tasks if not solvers[task.solver].placement.spreads_evaluations]
        if not spreading and not (others and session):
            self._one_by_one(others, lambda task: Placement())
            return
        with ExitStack() as stack:
            try:
                bundle = Bundle.of(partial(work, self._experiment, Placement()))  # it refuses what cannot be sent
                ray = stack.enter_context(session or Ray())
            except RayUnavailableError as error:
                is_asked_for = session and self._machines.insists_on_ray
                if is_asked_for or any(solvers[task.solver].placement.needs_ray for task in spreading):
                    raise
                warn_of_going_on_without_ray(error)
                self._one_by_one(tasks, lambda task: Placement())
                return
            if session and self._runs_side_by_side(others):
                with ray_pool(ray, bundle, has_long_jobs=True, tries_again=_tries_again) as pool:
                    self.compute_on(pool, others, lambda: pool.size)
            else:
                self._one_by_one(others, lambda task: Placement(session))
            self._one_by_one(spreading, lambda task: replace(solvers[task.solver].placement, ray=ray))

    def _runs_side_by_side(self, tasks: list[Task]) -> bool:
        """Whether each actor should host whole runs.

        That is quicker, unless too few runs are left to keep as many processors busy as one run's islands would.
        """
        if self._machines.granularity is not Granularity.AUTO:
            return self._machines.granularity is Granularity.RUN
        solvers = [self._experiment.solvers[name].solver for name in {task.solver for task in tasks}]
        if any(isinstance(each, ExternalSolver) for each in solvers):  # it has no islands to place
            return True
        islands_at_once = [each.parallel or (1 if each.is_adaptive else len(each.algorithms)) for each in solvers]
        return len(tasks) >= min(cluster_cpus(self._machines.ray), min(islands_at_once, default=1))

    def _one_by_one(self, tasks: list[Task], placement: Callable[[Task], Placement]) -> None:
        """Drive the runs from this process, one after another. `placement` says where each one's islands live."""

        def compute_batch(batch: Batch) -> Output:
            return work(self._experiment, placement(batch.tasks[0]), batch, self._keep)

        self.compute_on(InProcess(compute_batch), tasks, lambda: 1)


def _tries_again(batch: Batch, loss: Loss) -> bool:
    """Whether the pool should repeat a lost batch. One of several runs is split up by `Campaign.tell` instead."""
    return len(batch.tasks) == 1 and loss.times < MOST_LOSSES

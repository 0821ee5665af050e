"""Computes the runs that a results folder lacks, and stores each as it ends."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from experiments.experiment import Experiment, Task
from experiments.store import Store, Summaries
from experiments.work import Step, given_up, work
from islands import Ray, WorkerError
from islands.executors.placement import Placement
from islands.executors.shipping import Parcel
from islands.tracking.progress import progress_bar
from islands.tracking.tracker import Tracker


@dataclass(frozen=True)
class Machines:
    """Where a campaign runs. None of it changes a result."""

    ray: Ray | None  # None to stay in this process
    placement: str = "auto"  # "run" packs whole runs into actors, and "island" gives each island an actor


class Campaign:
    def __init__(self, experiment: Experiment, store: Store, machines: Machines, tracker: Tracker | None) -> None:
        self._experiment, self._store, self._machines, self._tracker = experiment, store, machines, tracker
        self._summaries = Summaries()
        self._under_way: dict[Task, float] = {}  # the share of each long run that is done
        self.computed = 0

    def run(self) -> pa.Table:
        """All the experiment's runs, as written to runs.parquet."""
        queue = deque(task for task in self._experiment.tasks() if not self._recall(task))
        total = self._experiment.size
        try:
            with (
                progress_bar(self._experiment.name, total, len(self._summaries)) as show,
                closing(self._steps(queue)) as steps,
            ):
                for task, step in steps:
                    self._keep(task, step)
                    done = len(self._summaries)
                    show(done + sum(self._under_way.values()), f"{done:,} of {total:,} runs")
        finally:
            table = self._summaries.table(self._store.tasks())
            self._store.save_table(table)
        return table

    def _recall(self, task: Task) -> bool:
        record = self._store.record(task)
        if record is None or record.summary["status"] != "finished":  # a failed run gets another try
            return False
        self._store.drop_checkpoint(task)
        self._note(task, record.summary)
        return True

    def _keep(self, task: Task, step: Step) -> None:
        summary = step.summary
        if summary["status"] == "running":
            self._store.save_checkpoint(task, step.data)
            self._under_way[task] = summary["nfev"] / summary["budget"]
            if self._tracker:
                self._tracker.progress(summary, step.curve)
        else:
            self._store.save(task, step.data, summary["status"] == "finished")
            self._under_way.pop(task, None)
            self.computed += 1
            self._note(task, summary)

    def _note(self, task: Task, summary: dict[str, object]) -> None:
        self._summaries.add(summary)
        if self._tracker:
            self._tracker.record(task.key, self._store.path(task))

    def _steps(self, queue: deque[Task]) -> Generator[tuple[Task, Step], None, None]:
        solvers, session = self._experiment.solvers, self._machines.ray
        spreading = deque(task for task in queue if solvers[task.solver].placement.spreads_evaluations)
        others = deque(task for task in queue if not solvers[task.solver].placement.spreads_evaluations)
        if not spreading and not (others and session):
            yield from self._one_by_one(others, lambda task: Placement())
            return
        parcel = Parcel.of(partial(work, self._experiment))  # refuses what cannot be sent, before Ray starts
        with session or Ray() as ray:
            if session and self._packs(others, ray):
                yield from self._packed(others, ray, parcel)
            else:
                yield from self._one_by_one(others, lambda task: Placement(session or "local"))
            yield from self._one_by_one(spreading, lambda task: replace(solvers[task.solver].placement, executor=ray))

    def _packs(self, queue: deque[Task], ray: Ray) -> bool:
        """Whole runs side by side are quicker, unless too few are left to keep as many processors busy as islands."""
        if self._machines.placement != "auto":
            return self._machines.placement == "run"
        solvers = [self._experiment.solvers[name].solver for name in {task.solver for task in queue}]
        side_by_side = min((len(each.algorithms) if each.allocation == "fixed" else 1 for each in solvers), default=1)
        return len(queue) >= min(ray._cpus(), side_by_side)

    def _one_by_one(self, queue: deque[Task], placement: Callable[[Task], Placement]) -> Iterator[tuple[Task, Step]]:
        while queue:
            task = queue[0]
            step = work(self._experiment, task, self._store.checkpoint(task), placement(task))
            if step.summary["status"] != "running":
                queue.popleft()
            yield task, step

    def _packed(self, queue: deque[Task], ray: Ray, parcel: Parcel) -> Iterator[tuple[Task, Step]]:
        from islands.executors.ray_runs import spread

        with closing(spread(ray, parcel, queue, lambda task: (task, self._store.checkpoint(task)))) as answers:
            for task, answer in answers:
                if isinstance(answer, WorkerError):
                    answer = given_up(self._experiment, task, self._store.checkpoint(task), str(answer))
                yield task, answer
                if answer.summary["status"] == "running":
                    queue.appendleft(task)

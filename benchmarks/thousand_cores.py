"""What one driver can take of a campaign. Name the parts to run, or none for all.

`ceilings` measures the driver's cost with real Ray actors and real records. `model` checks a simulation against 64 real
actors behind a slow link, and then runs it for up to 4,000 cores; it needs Linux, root and iproute2.
"""

import heapq
import itertools
import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple
from unittest import mock

from common import print_table, seconds
from slow_network import cluster_behind_a_delay, in_a_network_namespace

import islands
from experiments.campaign import backlog
from experiments.campaign.driver import Campaign, Machines
from experiments.campaign.store import Store
from experiments.campaign.work import work
from experiments.cli.tracking import tracked
from experiments.spec.experiment import Experiment, Task, read_experiment
from islands.executors.placement import Placement
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.factory import ray_pool
from islands.support.files import write_atomically

SCRATCH = tempfile.TemporaryDirectory()
NUMBERS, NOTE = itertools.count(), backlog.Backlog.note
# Four islands and 50 epochs make records of the usual size, whatever the budget.
ISLANDS = ", ".join(f"{{name: {name}, population: 10}}" for name in ("mla", "mlo", "gbuo", "smo"))
STUDY = f"""
problems: [cec2014:f1, cec2014:f8]
dims: 30
runs: 100000
budget: 2000
solvers: {{mix: {{algorithms: [{ISLANDS}]}}}}
"""
SLEEPING = """
import time
bounds, vectorized = [(-5, 5)] * 10, True
def brief(x):
    time.sleep(0.1)
    return (x * x).sum(axis=1)
def long(x):
    time.sleep(0.4)
    return (x * x).sum(axis=1)
"""
ACTORS, DELAY = 64, 0.2


class Costs(NamedTuple):
    """Seconds of the driver."""

    batch: float
    run: float
    tracked_batch: float  # these two are on top of those, in the tracker's thread
    tracked_run: float
    disk: float  # waiting for a file to be synced
    worker: float  # for each batch and each worker that there is, since the driver waits for all of them


class Bench:
    """Campaigns of one experiment, on actors that are started once."""

    def __init__(self, experiment: Experiment, pool: Any) -> None:
        self.experiment, self.pool = experiment, pool

    def tasks(self, count: int, problem: str | None = None) -> list[Task]:
        (solver,) = self.experiment.solvers
        cases = [each for each in self.experiment.problems if problem is None or each[0].endswith(problem)]
        return [Task(solver, *case, number) for case in cases for number in range(count // len(cases))]

    def timed(self, tasks: list[Task], is_tracked: bool = False, size: int | None = None) -> tuple[float, float]:
        """Seconds by the clock and of this process, all threads included. `size` fixes that of the batches."""
        store = Store(Path(SCRATCH.name, str(next(NUMBERS))))
        uri = f"sqlite:///{store.folder}/mlflow.db" if is_tracked else None
        with store.writing(self.experiment), ExitStack() as stack:
            tracking = stack.enter_context(tracked(uri, store))
            while is_tracked and not tracking.tracker.is_idle:  # MLflow's import and a new database are paid for once
                time.sleep(0.1)
            if size:
                stack.enter_context(mock.patch.multiple(backlog, _MOST_RUNS=size, _LEAST_SECONDS=1e3))
            notes = stack.enter_context(mock.patch.object(backlog.Backlog, "note", autospec=True, side_effect=NOTE))
            campaign = Campaign(self.experiment, store, Machines(None), tracking)
            start, busy = time.perf_counter(), time.process_time()
            campaign.compute_on(self.pool, tasks, lambda: self.pool.size)
            while is_tracked and not tracking.tracker.is_idle:
                time.sleep(0.01)
            found = time.perf_counter() - start, time.process_time() - busy
        assert campaign.computed == len(tasks) and tracking.is_complete
        self.files = len(store.record_paths())
        self.seconds_a_run = fmean(call.args[2] for call in notes.call_args_list)
        return found


@contextmanager
def bench_of(study: str, session: islands.Ray) -> Iterator[Bench]:
    (path := Path(SCRATCH.name, "study.yaml")).write_text(study)
    experiment = read_experiment(path)
    bundle = Bundle.of(partial(work, experiment, Placement()))
    with session, ray_pool(session, bundle, has_long_jobs=True) as pool:
        yield Bench(experiment, pool)


def cost_of_waiting() -> float:
    """For each job that is out, when the driver asks which has ended."""
    import ray

    sleeper = ray.remote(num_cpus=0)(type("Sleeper", (), {"sleep": lambda self: time.sleep(600)})).remote()
    jobs = [*(sleeper.sleep.remote() for _ in range(1_000)), ray.put(0)]
    found = min(seconds(lambda: ray.wait(list(dict.fromkeys(jobs)))) for _ in range(50))
    ray.kill(sleeper)
    return found / len(jobs)


def measured_costs() -> Costs:
    """From campaigns of single runs and of full batches, which give two equations for the two costs."""
    found, rows = [], []
    with bench_of(STUDY, islands.Ray(cpus=2)) as bench:
        bench.timed(bench.tasks(40), is_tracked=True)  # so that every import is paid for
        for is_tracked in (False, True):
            alone = bench.timed(bench.tasks(200), is_tracked, size=1)[1] / 200
            busy = bench.timed(bench.tasks(1_000), is_tracked, size=50)[1]
            run = (busy - bench.files * alone) / (1_000 - bench.files)
            found.append((alone - run, run))
            rows.append([["untracked", "tracked"][is_tracked], 1e3 * (alone - run), 1e3 * run])
        worker = cost_of_waiting()
    file = partial(write_atomically, Path(SCRATCH.name, "file"), os.urandom(500_000))
    disk = sum(seconds(file) for _ in range(50)) / 50
    for row in rows:
        row += [round(size / (disk + (row[1] + size * row[2]) / 1e3)) for size in (1, 10, 50)]
    print_table(["", "ms a batch", "ms a run", "runs a second, one at a time", "in tens", "in fifties"], rows)
    print(f"A file takes {1e3 * disk:.2g} ms more to reach the disk, which the rates include.")
    print(f"Each worker adds {1e6 * worker:.2g} µs to every batch.\n")
    (batch, run), (both_batch, both_run) = found
    return Costs(batch, run, both_batch - batch, both_run - run, disk, worker)


def simulated(tasks: list[Task], workers: int, length: float, costs: Costs, delay: float, is_tracked: bool) -> float:
    """The seconds that a campaign takes once its actors are up. It has the real backlog, and a pool like the real one.

    The driver and its tracker share one processor. Each message takes `delay`, and each run `length`.
    """
    todo, now, tracker = backlog.Backlog(tasks, (), 10 * len(tasks) + 100_000), 0.0, 0.0
    waiting: deque[list[Task]] = deque()
    arrivals: list[tuple[float, int, list[Task], list[Task]]] = []
    free_at, idle, with_one, out = [0.0] * workers, set(range(workers)), set[int](), 0
    most = int(backlog.batch_seconds(workers) / length) + 1
    while True:
        while out + len(waiting) <= 3 * workers and (batch := todo.take(workers)):
            waiting.append(batch)
        while waiting and (idle or (with_one and len(waiting) > workers)):
            if idle:
                with_one.add(worker := idle.pop())
            else:
                worker = with_one.pop()
            batch, out = waiting.popleft(), out + 1
            free_at[worker] = max(free_at[worker], now + delay) + length * len(batch[:most])
            heapq.heappush(arrivals, (free_at[worker] + delay, worker, batch[:most], batch[most:]))
        if not out:
            return now + tracker
        arrival, worker, done, not_begun = heapq.heappop(arrivals)
        now, tracker, out = max(now, arrival), max(tracker - max(arrival - now, 0), 0), out - 1
        now += costs.batch + costs.disk + costs.worker * workers + costs.run * len(done)
        tracker += is_tracked * (costs.tracked_batch + costs.tracked_run * len(done))
        if worker in with_one:
            with_one.remove(worker)
            idle.add(worker)
        else:
            with_one.add(worker)
        todo.put_back(not_begun)
        todo.note(done[0], length)


def check(costs: Costs) -> None:
    """Each case has another limit. The simulation is told how long a run took in its actor, and nothing else."""
    Path(SCRATCH.name, "sleeping.py").write_text(SLEEPING)
    study = "problems: [sleeping.py:brief, sleeping.py:long]\nruns: 100000\nbudget: 4\nsolvers: {mla: {population: 4}}"
    cases = [
        ("the workers: runs of 0.4 s", "long", 2_000, None, 0.0),
        ("the link: runs of 0.1 s, one at a time", "brief", 2_000, 1, 0.0),
        ("the driver: the same, with a disk that takes 20 ms", "brief", 1_000, 1, 0.02),
    ]
    with cluster_behind_a_delay(ACTORS, DELAY) as address, bench_of(study, islands.Ray(address)) as bench:
        while bench.pool.at_work[1] < ACTORS:
            bench.timed(bench.tasks(300, "long"), size=1)
        bench.timed(bench.tasks(300), size=1)
        rows, sync = [], os.fsync
        for label, problem, count, size, disk in cases:
            tasks, slowed = bench.tasks(count, problem), costs._replace(disk=costs.disk + disk)
            with mock.patch("os.fsync", lambda file, disk=disk: (sync(file), time.sleep(disk))):
                real, _ = bench.timed(tasks, size=size)
            with mock.patch.object(backlog, "_MOST_RUNS", size or backlog._MOST_RUNS):  # noqa: SLF001
                model = simulated(tasks, ACTORS, bench.seconds_a_run, slowed, DELAY, False)
            rows.append([label, count, real, model, model / real])
    print_table([f"limited by, on {ACTORS} actors", "runs", "measured, s", "simulated, s", "ratio"], rows)


def ceilings() -> None:
    measured_costs()


def model() -> None:
    costs, rows = measured_costs(), []
    check(costs)
    for length, count in ((0.2, 1_000_000), (2.0, 200_000)):
        tasks = [Task("solver", f"f{i}", 30, number) for i in range(200) for number in range(count // 200)]
        for is_tracked in (False, True):
            ends = {each: simulated(tasks, each, length, costs, 0.001, is_tracked) for each in (100, 1_000, 4_000)}
            label = f"{count:,} runs of {length:g} s{', tracked' * is_tracked}"
            rows.append([label, *(f"{end:,.0f} s, {count * length / (each * end):.0%}" for each, end in ends.items())])
    print_table(["simulated time, and the share of the cores at work", "100 cores", "1,000", "4,000"], rows)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["model"]  # which begins with the ceilings
    if "model" in parts:
        in_a_network_namespace()
    for part in parts:
        {"ceilings": ceilings, "model": model}[part]()

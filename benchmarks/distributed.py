"""Ray and MLflow at work, on two cores. Name the parts to run, or none for all."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import geometric_mean, print_table, seconds

import islands
import problems

PAPERS = ["mla", "mlo", "gbuo", "smo"]
ISLANDS = str(Path(sys.executable).with_name("islands"))


def campaign(study: str, *options: str, one_core: bool = False) -> tuple[float, float, float]:
    """The command's seconds from start to end, and the driver's own processor seconds and largest memory in MB."""
    folder = Path(tempfile.mkdtemp())
    (folder / "study.yaml").write_text(study)
    start, memory, busy = time.perf_counter(), 0, 0.0
    driver = psutil.Popen([ISLANDS, "run", "study.yaml", *options], cwd=folder, stdout=subprocess.DEVNULL)
    if one_core:
        driver.cpu_affinity(driver.cpu_affinity()[:1])
    while driver.poll() is None:
        memory, busy = max(memory, driver.memory_info().rss), sum(driver.cpu_times()[:2])
        time.sleep(0.1)
    elapsed = time.perf_counter() - start
    assert driver.returncode == 0
    shutil.rmtree(folder)
    return elapsed, busy, memory / 1e6


def archipelago() -> None:
    """Each side has 3 million evaluations, 50 epochs and a ring. pygmo's islands are threads."""
    import pygmo

    def theirs(number: int) -> None:
        sade, problem = pygmo.sade(gen=150, ftol=0, xtol=0), pygmo.cec2014(prob_id=number, dim=30)
        group = pygmo.archipelago(4, t=pygmo.ring(), algo=sade, prob=problem, pop_size=100, udi=pygmo.thread_island())
        group.evolve(50)
        group.wait_check()

    times = []
    with islands.Ray(cpus=2) as ray:
        for number, name in enumerate(problems.names("cec2014"), start=1):
            ours = partial(islands.minimize, problems.get(name, 30), algorithms=PAPERS, executor=ray, seed=1)
            ours(budget=4_000, interval=2_000)  # starts the actors, and loads this function's kernels
            times.append([seconds(partial(ours, budget=3_000_000)), seconds(partial(theirs, number))])
        hiring = seconds(partial(ours, budget=4_000, interval=2_000, executor="ray"))  # outside the session's actors
    our_mean, their_mean = map(geometric_mean, np.transpose(times))
    header = ["four islands, s", "pygmo, s", "times as fast", "starting four new actors, s"]
    print_table(header, [[our_mean, their_mean, their_mean / our_mean, hiring]])


def tracked() -> None:
    solvers = ", ".join(f"{name}: {{algorithms: [{name}]}}" for name in PAPERS)
    study = f"problems: cec2014\ndims: 30\nruns: 5\nbudget: 300000\nsolvers: {{{solvers}}}"
    campaign(study.replace("300000", "500"), "--executor=local", "--no-tracking", "--no-report", "--runs=1")  # compiles
    alone, *_ = campaign(study, "--executor=local", "--no-tracking", "--no-report", one_core=True)
    rows = [["in process, untracked, one core", alone, "", 1.0]]
    for label, options in (("Ray, untracked", ["--no-tracking"]), ("Ray, tracked", [])):
        elapsed, busy, _ = campaign(study, "--cpus=2", "--no-report", *options)
        rows.append([label, elapsed, busy, alone / elapsed])
    print_table(["600 runs", "seconds", "the driver's processor seconds", "times as fast"], rows)


def many_runs() -> None:
    study, rows = "problems: classic:f1\ndims: 5\nbudget: 200\nsolvers: {mla: {algorithms: [mla]}}", []
    for label, options in (("untracked", ["--no-tracking"]), ("tracked", [])):
        few, many = (campaign(study, f"--runs={runs}", *options) for runs in (10_000, 100_000))
        rows.append([label, few[0], many[0], many[0] / few[0], many[2], 90_000 / (many[1] - few[1])])
    print_table(["", "10,000 runs, s", "100,000 runs, s", "ratio", "driver, MB", "runs a second of the driver"], rows)


def epochs() -> None:
    """Epochs of one small batch an island, so that the coordinator is all that there is to wait for."""
    rows, problem = [], problems.get("classic:f1", 30)
    with islands.Ray(cpus=2) as ray:
        for count in (4, 64):
            run = partial(
                islands.minimize, problem, algorithms=[islands.MLA(10)] * count, interval=10 * count, executor=ray
            )
            run(budget=20 * count)
            busy, start = time.process_time(), time.perf_counter()
            done = run(budget=64_000).nit
            rows.append([count, done / (time.perf_counter() - start), done * count / (time.process_time() - busy)])
    print_table(["islands", "epochs in a second", "reports that the driver can take in a second"], rows)


def asynchronous() -> None:
    def uneven(x: np.ndarray) -> np.ndarray:
        time.sleep(len(x) * (1e-3 if len(x) == 21 else 1e-4))  # only the slow island has 21 members
        return (x * x).sum(axis=1)

    settings = {"vectorized": True, "algorithms": [islands.MLA(size) for size in (21, 20, 20, 20)], "seed": 1}
    with islands.Ray(cpus=2) as ray:
        run = partial(islands.minimize, uneven, [(-5, 4)] * 10, executor=ray, **settings)
        run(budget=400)
        waiting, free = (seconds(partial(run, budget=60_000, asynchronous=mode)) for mode in (False, True))
    print_table(["with a barrier, s", "asynchronous, s", "times as soon"], [[waiting, free, waiting / free]])


if __name__ == "__main__":
    parts = {part.__name__.replace("_", "-"): part for part in (archipelago, tracked, many_runs, epochs, asynchronous)}
    for part in sys.argv[1:] or parts:
        parts[part]()

"""Larger budgets, populations, archipelagos and problems, and the time to a first result. Name the parts to run."""

import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import median

from common import print_table, seconds, seconds_per_call

import islands
import problems

PAPERS = ["mla", "mlo", "gbuo", "smo"]
STRONG = ["lshade", "lsrtde", "cmaes"]
FIRST_RUN = "import islands; islands.minimize(lambda x: x @ x, [(-5, 4)] * 5, seed=1{})"


def peak_memory(action: partial) -> float:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold() -> None:
    def sized(names: list[str], population: int) -> list[dict[str, object]]:
        return [{"name": name, "population": population} for name in names]

    run = partial(islands.minimize, problems.get("cec2014:f25", 30), seed=1)
    cases = {
        "budget, four papers": [partial(run, algorithms=PAPERS, budget=n) for n in (300_000, 3_000_000)],
        "budget, portfolio": [partial(run, budget=n) for n in (300_000, 3_000_000)],
        "population, four papers": [partial(run, algorithms=sized(PAPERS, n), iterations=400) for n in (100, 1_000)],
        "population, strong three": [partial(run, algorithms=sized(STRONG, n), budget=3_000 * n) for n in (100, 1_000)],
        "islands, four papers": [partial(run, algorithms=PAPERS * n, iterations=400) for n in (1, 10)],
    }
    rows = []
    for name, pair in cases.items():
        usual, larger = seconds_per_call(pair, rounds=3, duration=2)  # equally long, so equally disturbed
        rows.append([name, usual, larger, larger / usual])
    print_table(["ten times the", "usual, s", "larger, s", "ratio"], rows)


def memory() -> None:
    budgets = (300_000, 3_000_000, 30_000_000)
    rows = []
    for name, algorithms in (("four papers", PAPERS), ("portfolio", None)):
        run = partial(islands.minimize, problems.get("cec2014:f25", 30), algorithms=algorithms, seed=1)
        run(budget=budgets[0])  # loads the kernels
        for label, keeps in ((name, True), (f"{name}, without the table", False)):
            peaks = [peak_memory(partial(run, budget=budget, keep_evaluations=keeps)) for budget in budgets]
            rows.append([label, *peaks])
    print_table(["peak MB that a run allocates", *(f"{budget:,} evaluations" for budget in budgets)], rows)


def large() -> None:
    rows = []
    for name in ("classic-shifted:f1", "classic-shifted:f9"):
        problem, results = problems.get(name, 1_000), []
        elapsed = seconds(lambda: results.append(islands.minimize(problem, budget=1_000_000, seed=1)))  # noqa: B023
        rows.append([name, elapsed, results[0].fun])
    print_table(["portfolio, D = 1,000, a million evaluations", "seconds", "error"], rows)


def ask_and_tell() -> None:
    def by_hand(checkpoint: Path | None) -> None:
        optimizer = islands.Optimizer([(-5, 4)] * 10, budget=2_000, seed=1, checkpoint=checkpoint)
        while trials := optimizer.ask():
            optimizer.tell(trials[0], trials[0].x @ trials[0].x)

    by_hand(None)  # loads the kernels
    with tempfile.TemporaryDirectory() as folder:
        row = [1e3 * seconds(partial(by_hand, path)) / 2_000 for path in (None, Path(folder, "run.npz"))]
    print_table(["in memory, ms for each trial", "with a checkpoint"], [row])


def first_result() -> None:
    """A copy of the package has no cache. With a file in each cache folder's place, not even root can write one."""

    def process(keywords: str = "", **environment: str) -> float:
        command = [sys.executable, "-c", FIRST_RUN.format(keywords)]
        return seconds(partial(subprocess.run, command, cwd=folder, env=os.environ | environment, check=True))

    def fresh_copy() -> None:
        shutil.rmtree(folder / "islands", ignore_errors=True)
        shutil.copytree(Path(islands.__file__).parent, folder / "islands", ignore=shutil.ignore_patterns("__pycache__"))

    times = defaultdict(list)
    for _ in range(5):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            fresh_copy()
            times["cold cache"].append(process())
            times["warm cache"].append(process())
            times["warm, with `executor='ray'`"].append(process(", executor='ray'"))
            times["warm, with `tracking=True` and a new database"].append(process(", tracking=True"))
            times["warm, with `tracking=True`"].append(process(", tracking=True"))
            fresh_copy()
            for package in (folder / "islands").rglob("__init__.py"):
                package.with_name("__pycache__").touch()
            for cache in ("cold", "warm"):
                times[f"read-only installation, {cache} cache"].append(process(XDG_CACHE_HOME=str(folder / "cache")))
    rows = [[name, median(each), min(each), max(each)] for name, each in times.items()]
    print_table(["first result, s", "median of five", "least", "most"], rows)


if __name__ == "__main__":
    parts = {part.__name__.replace("_", "-"): part for part in (tenfold, memory, large, ask_and_tell, first_result)}
    for part in sys.argv[1:] or parts:
        parts[part]()

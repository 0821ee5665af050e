"""How well the default search uses real Ray workers: `busy` for a costly objective, and `cheap` for a cheap one."""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table, seconds

import islands
import problems

WORKERS, ROUNDS = 32, 80
PAIRS = 7  # of timings. On a shared host, one pair can be off by a fifth.
TIMES = {  # of a call in seconds, from a uniform draw
    "equal": lambda u: 0.3,
    "0.06 to 0.6 s, evenly": lambda u: 0.06 + 0.54 * u,
    "0.08 to 0.8 s, evenly in the logarithm": lambda u: 0.08 * 10**u,
}


def share_busy(ray: islands.Ray, times: str, is_asynchronous: bool, seed: int) -> float:
    """From the first call of the last worker that came up, to the end of the last call."""
    duration, shift = TIMES[times], np.random.default_rng(seed).uniform(-2, 2, 10)

    with tempfile.TemporaryDirectory() as folder:

        def sleeping(x: np.ndarray) -> float:
            start = time.time()
            time.sleep(duration(np.random.default_rng().random()))
            with Path(folder, str(os.getpid())).open("a") as log:
                print(start, time.time(), file=log)
            z = x - shift
            return float(z @ z - np.cos(2 * np.pi * z).sum())

        settings = {"budget": WORKERS * ROUNDS, "parallel": WORKERS, "asynchronous": is_asynchronous, "seed": seed}
        islands.minimize(sleeping, [(-5, 5)] * 10, executor=ray, workers=WORKERS, **settings)
        calls = [np.loadtxt(path, ndmin=2) for path in Path(folder).iterdir()]
    first, last = max(each[0, 0] for each in calls), max(each[-1, 1] for each in calls)
    return float(np.diff(np.concatenate(calls).clip(first, last)).sum() / (WORKERS * (last - first)))


def busy(seed: int) -> None:
    with islands.Ray() as ray:
        share_busy(ray, "equal", False, seed)  # starts the workers
        rows = [[times, *(f"{share_busy(ray, times, each, seed):.0%}" for each in (False, True))] for times in TIMES]
    print_table(["times of the calls", "repeatable", "asynchronous"], rows)


def cheap(seed: int) -> None:
    def one_point_a_call(x: np.ndarray) -> float:
        return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)) + np.sum(np.diff(x - 1) ** 2))

    cases = {
        "a Python function, D = 20, 1 million calls": (islands.Problem(one_point_a_call, [(-5, 5)] * 20), 10**6),
        "cec2017:f21, D = 30, 10 million evaluations": (problems.get("cec2017:f21", 30), 10**7),
    }
    rows = []
    with islands.Ray() as ray:
        for name, (problem, budget) in cases.items():
            found: list[bytes] = []

            def search(executor: object, problem: islands.Problem = problem, budget: int = budget) -> bytes:
                return islands.minimize(problem, budget=budget, parallel=16, seed=seed, executor=executor).x.tobytes()

            for executor in ("local", ray):  # compiles, and starts the actors
                search(executor, budget=budget // 5)
            pairs = [
                [seconds(lambda each=each, found=found: found.append(search(each))) for each in ("local", ray)]
                for _ in range(PAIRS)
            ]
            ratios = [here / there for here, there in pairs]
            ratio = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            rows.append([name, *np.median(pairs, axis=0).tolist(), ratio, "yes" if len(set(found)) == 1 else "no"])
    print_table(["parallel=16", "in process, s", "on Ray, s", "times as fast", "the same bits"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["busy", "cheap"])
    parser.add_argument("--seed", type=int, default=101)
    options = parser.parse_args()
    for part in options.parts:
        globals()[part](options.seed)

"""The time to reach a target on 1 to 1,024 workers. The searches are real, and the workers and their clock are not.

A call takes from one to ten units of time, evenly in the logarithm, and times are given in mean calls. Messages and the
search's own work take none.
"""

import argparse
import heapq
import itertools
import math
import warnings
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import outside_problems
from common import in_parallel, print_table

import islands

WORKERS = [1, 4, 16, 64, 256, 1_024]
TARGETS = {  # BBOB's functions of ten variables, and the error to reach
    "an ill-conditioned ellipsoid": ("f10-10", 1e-3),
    "Rosenbrock's valley": ("f9-10", 1e-3),
    "a rugged funnel (Schaffer)": ("f17-10", 0.1),
    "21 separate peaks (Gallagher)": ("f22-10", 1.0),
}
SOLVERS = ["portfolio", "portfolio, asynchronous", "CMA-ES"]
_LEAST_BUDGET, _ROUNDS = 30_000, 400
_MEAN_CALL = 9 / math.log(10)


class Generations:
    """The `cma` package with a member for each worker, restarted with twice as many, behind our `ask` and `tell`."""

    def __init__(self, dim: int, workers: int, budget: int, seed: int) -> None:
        self._dim, self._left, self._seed, self._rng = dim, budget, seed, np.random.default_rng(seed)
        self._size, self._restarts = max(workers, 4 + int(3 * math.log(dim))), 0
        self._start(np.full(dim, 0.5))

    def ask(self, n: int) -> list[tuple[int, np.ndarray]]:
        count = min(n, len(self._waiting), self._left)
        self._left -= count
        return [self._waiting.popleft() for _ in range(count)]

    def tell(self, member: int, value: float) -> None:
        self._values[member] = value
        if len(self._values) == len(self._points):
            self._strategy.tell(self._points, [self._values[i] for i in range(len(self._points))])
            self._start(self._rng.random(self._dim)) if self._strategy.stop() else self._draw()

    def _start(self, centre: np.ndarray) -> None:
        import cma

        size, seed = self._size * 2**self._restarts, self._seed + self._restarts
        options = {"bounds": [0, 1], "seed": seed, "verbose": -9, "popsize": size}
        self._strategy, self._restarts = cma.CMAEvolutionStrategy(centre, 0.2, options), self._restarts + 1
        self._draw()

    def _draw(self) -> None:
        self._points = self._strategy.ask()
        self._waiting, self._values = deque(enumerate(self._points)), {}


class Ours:
    """The default search in the unit cube. It is not told the target."""

    def __init__(self, dim: int, workers: int, budget: int, seed: int, **settings: Any) -> None:
        self._optimizer = islands.Optimizer([(0, 1)] * dim, budget=budget, parallel=workers, seed=seed, **settings)
        self.tell = self._optimizer.tell

    def ask(self, n: int) -> list[tuple[int, np.ndarray]]:
        return [(trial.id, trial.x) for trial in self._optimizer.ask(n)]


def time_to_target(solver: str, problem: str, workers: int, seed: int) -> float:
    """It is infinite if the budget is spent first."""
    name, target = TARGETS[problem]
    case, rng, order = outside_problems.bbob(name, seed), np.random.default_rng([seed, workers]), itertools.count()
    settings = len(case.lower), workers, max(_LEAST_BUDGET, _ROUNDS * workers), seed
    with warnings.catch_warnings(action="ignore"):
        search = Generations(*settings) if solver == "CMA-ES" else Ours(*settings, asynchronous="async" in solver)
        now, running = 0.0, []
        while True:
            for key, unit in search.ask(workers - len(running)):
                value = case.fun(case.lower + unit * (case.upper - case.lower))
                heapq.heappush(running, (now + 10 ** rng.random() / _MEAN_CALL, next(order), key, value))
            if not running:
                return math.inf
            now, _, key, value = heapq.heappop(running)
            if value <= target:
                return now
            search.tell(key, value)


def plot(medians: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 6), layout="constrained")
    for axes, problem, rows in zip(figure.subplots(2, 2, sharex=True).flat, TARGETS, medians, strict=True):
        for solver, times, style in zip(SOLVERS, rows, ["o-", "^:", "s--"], strict=True):
            axes.loglog(WORKERS, np.where(np.isfinite(times), times, np.nan), style, label=solver)
        axes.set_title(f"{problem[0].upper()}{problem[1:]}, to {TARGETS[problem][1]:g}", fontsize=10)
        axes.set_xticks(WORKERS, [f"{each:,}" for each in WORKERS])
        axes.tick_params(axis="x", which="minor", bottom=False)
        axes.grid(alpha=0.3)
    figure.supxlabel("workers", fontsize=10)
    figure.supylabel("median time to the target, in mean calls", fontsize=10)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="the picture to write")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101, help="lower ones were used in tuning")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = [(s, p, w, seed) for p, s, w, seed in itertools.product(TARGETS, SOLVERS, WORKERS, seeds)]
    times = np.reshape(in_parallel(time_to_target, jobs), (len(TARGETS), len(SOLVERS), len(WORKERS), -1))
    medians = np.median(times, axis=3)
    labels = itertools.product(TARGETS, SOLVERS)
    cells = [
        [f"{each:,.0f}" if each < math.inf else "never" for each in row] for row in medians.reshape(-1, len(WORKERS))
    ]
    print_table(["", "workers", *WORKERS], [[*label, *row] for label, row in zip(labels, cells, strict=True)])
    if options.plot:
        plot(medians, options.plot)

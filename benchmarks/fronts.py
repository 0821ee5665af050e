"""`pareto` beside its peers. A figure of a track is the chance that a run of the row has the larger hypervolume."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np
from common import in_parallel, print_table
from real_problems import Values, chance, stored_values

import islands

BUDGET = 10_000
TRACKS = {
    "fronts": ["zdt1", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2", "dtlz7", "wfg4", "wfg9"]
    + [f"biobj:{k}" for k in range(1, 56, 8)],
    "held_back": ["zdt2", "dtlz3", "dtlz4", "dtlz5", "wfg1", "wfg2", "wfg5", "wfg6", "wfg8"]
    + [f"biobj:{k}" for k in range(5, 56, 8)],
}
OURS = {"default": None, "our nsga2": ["nsga2"], "the four papers": ["mla", "mlo", "gbuo", "smo"]}
PEERS = ("moead", "nsga2", "sms_emoa")


class Case(NamedTuple):
    fun: Callable[[np.ndarray], np.ndarray]  # of a batch
    bounds: np.ndarray
    corner: np.ndarray


def case_of(name: str) -> Case:
    """The corner is COCO's, or a tenth past the true front."""
    if name.startswith("biobj"):
        import cocoex

        one = cocoex.Suite("bbob-biobj", "instances:1", f"dimensions:10 function_indices:{name[6:]}").get_problem(0)
        corner = np.array(one.largest_fvalues_of_interest)
        return Case(lambda points: np.array([one(x) for x in points]), np.tile([-5.0, 5.0], (10, 1)), corner)
    from pymoo.problems import get_problem

    is_wfg = name.startswith("wfg")
    problem = get_problem(name, n_var=10, n_obj=3) if is_wfg else get_problem(name)
    nadirs = {"dtlz1": [0.5] * 3, "dtlz5": [0.71, 0.71, 1], "dtlz7": [0.86, 0.86, 6]}
    nadir = [2, 4, 6] if is_wfg else nadirs.get(name, [1] * problem.n_obj)
    return Case(problem.evaluate, np.column_stack(problem.bounds()).astype(float), 1.1 * np.array(nadir))


def search(solver: str, case: Case, budget: int, seed: int) -> None:
    (lower, upper), count = case.bounds.T, len(case.corner)
    if solver in OURS:
        islands.pareto(case.fun, case.bounds, budget=budget, seed=seed, vectorized=True, algorithms=OURS[solver])
    elif solver == "moead":
        import pygmo

        methods = {"fitness": lambda _, x: case.fun(x[None])[0], "get_bounds": lambda _: (lower, upper)}
        problem = type("Batched", (), methods | {"get_nobj": lambda _: count})()
        population = pygmo.population(problem, 100 if count == 2 else 105, seed=seed)
        pygmo.algorithm(pygmo.moead(budget // 100, seed=seed)).evolve(population)
    else:
        from pymoo.algorithms.moo import nsga2, sms
        from pymoo.core.problem import Problem
        from pymoo.optimize import minimize

        kind = type("Batched", (Problem,), {"_evaluate": lambda _, x, out, **__: out.update(F=case.fun(x))})
        algorithm = nsga2.NSGA2() if solver == "nsga2" else sms.SMSEMOA()
        minimize(kind(n_var=len(lower), n_obj=count, xl=lower, xu=upper), algorithm, ("n_eval", budget), seed=seed)


def shortfall(solver: str, name: str, seed: int) -> float:
    """Of all evaluated points: minus their hypervolume, or else how far the nearest is from having any."""
    case, batches = case_of(name), []
    search(solver, case._replace(fun=lambda x: batches.append(case.fun(x)) or batches[-1]), BUDGET, seed)
    values = np.concatenate(batches)[:BUDGET]
    return np.maximum(values - case.corner, 0).sum(axis=1).min() or -moocore.hypervolume(values, ref=case.corner)


def values_of(solver: str, track: str, options: argparse.Namespace) -> Values:
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    found = in_parallel(shortfall, [(solver, name, seed) for name in TRACKS[track] for seed in seeds])
    return dict(zip(TRACKS[track], np.reshape(found, (-1, len(seeds))).tolist(), strict=True))


def compare(track: str, options: argparse.Namespace) -> None:
    peers = stored_values(options.peer_values, track) if options.peer_values else {}
    peers = peers or {peer: values_of(peer, track, options) for peer in PEERS}
    rows = {name: values_of(name, track, options) for name in (OURS if options.all else ["default"])}
    cells = [[name, *(f"{chance(ours, peers[peer]):.2f}" for peer in PEERS)] for name, ours in rows.items()]
    print_table([track, *PEERS], cells)


def cost() -> None:
    """A search's own time, without that of the objective, as the least of three runs."""

    def seconds(solver: str, case: Case, budget: int) -> float:
        def timed(x: np.ndarray) -> np.ndarray:
            start, values = time.perf_counter(), case.fun(x)
            own[-1] -= time.perf_counter() - start
            return values

        own = []
        for seed in range(3):
            own.append(-time.perf_counter())
            search(solver, case._replace(fun=timed), budget, seed)
            own[-1] += time.perf_counter()
        return min(own)

    def peak(case: Case, budget: int) -> float:
        tracemalloc.start()
        search("default", case, budget, 0)
        return (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0] / 1e6

    rows = []
    for name in ("zdt1", "dtlz2", "wfg9"):
        case, budgets = case_of(name), (BUDGET, 10 * BUDGET)
        theirs, ours = ([seconds(solver, case, each) for each in budgets] for solver in ("nsga2", "default"))
        for budget, their_time, our_time in zip(budgets, theirs, ours, strict=True):
            times = [1e6 * their_time / budget, 1e6 * our_time / budget, our_time / their_time, our_time / ours[0]]
            rows.append([name, f"{budget:,}", *times])
    print_table(["", "evaluations", "pymoo, µs", "ours, µs", "ratio", "times as long"], rows)
    budgets = 10 * BUDGET, 100 * BUDGET, 300 * BUDGET
    rows = [[name, *(peak(case_of(name), each) for each in budgets)] for name in ("zdt1", "dtlz2")]
    print_table(["peak MB", *(f"{each:,} evaluations" for each in budgets)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(TRACKS)} and cost; all by default")
    parser.add_argument("--peer-values", type=Path, help="the peers' runs as CSV: track, solver, problem, seed, value")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101, help="lower ones were used in tuning")
    parser.add_argument("--all", action="store_true", help="also run our NSGA-II and the paper algorithms")
    options = parser.parse_args()
    for part in options.parts or [*TRACKS, "cost"]:
        cost() if part == "cost" else compare(part, options)

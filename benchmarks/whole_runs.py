"""Whole runs on CEC 2014, on one core, beside pygmo's sade; and a user's objective, beside SciPy."""

import time
from collections import defaultdict
from functools import partial

import numba
import numpy as np
import pygmo
from common import geometric_mean, pin_to_one_core, print_table, seconds, seconds_per_call
from scipy.optimize import differential_evolution

import islands
import problems

SOLVERS = {name: [name] for name in ("mla", "mlo", "gbuo", "smo", "lshade", "lsrtde", "cmaes")} | {"portfolio": None}


def sade_cost(number: int, dim: int, budget: int) -> float:
    problem, start = pygmo.problem(pygmo.cec2014(prob_id=number, dim=dim)), time.perf_counter()
    algorithm = pygmo.algorithm(pygmo.sade(gen=budget // 100 - 1, ftol=0, xtol=0, seed=1))
    population = algorithm.evolve(pygmo.population(problem, 100, seed=1))
    return (time.perf_counter() - start) / population.problem.get_fevals()


def against_sade(dim: int) -> None:
    costs, budget = defaultdict(list), 10_000 * dim
    points = np.random.default_rng(0).uniform(-100, 100, (100, dim))
    for number, name in enumerate(problems.names("cec2014"), start=1):
        problem = problems.get(name, dim)
        costs["pygmo.sade"].append(sade_cost(number, dim, budget))
        for solver, algorithms in SOLVERS.items():
            run = partial(islands.minimize, problem, algorithms=algorithms, seed=1)
            run(budget=budget if number == 1 else 3_000)  # compiles
            costs[solver].append(seconds(partial(run, budget=budget)) / budget)
        costs["bare evaluation, in batches of 100"].append(seconds_per_call([partial(problem, points)])[0] / 100)
    means = {solver: 1e6 * geometric_mean(each) for solver, each in costs.items()}
    rows = [[solver, mean, means["pygmo.sade"] / mean] for solver, mean in means.items()]
    print_table([f"D = {dim}", "µs for each evaluation", "times as fast"], rows)


def against_scipy() -> None:
    def objective(x: np.ndarray) -> float:
        return float(x.dot(x))

    def bare() -> None:
        for x in points:
            objective(x)

    rows = []
    compiled = numba.njit(objective)
    for dim in (10, 30):
        bounds, points = [(-5, 4)] * dim, list(np.ones((1_000, dim)))
        peer = partial(differential_evolution, objective, bounds, maxiter=100, tol=0, polish=False, rng=1)
        ours = partial(islands.minimize, objective, bounds, seed=1)
        jitted = partial(islands.minimize, compiled, bounds, seed=1)
        counts = [1_000, peer().nfev, ours().nfev, jitted().nfev]
        own, theirs, our, whole = 1e6 * np.array(seconds_per_call([bare, peer, ours, jitted], 3)) / counts
        rows.append([dim, theirs - own, our - own, whole])
    print_table(["D", "SciPy, µs for each evaluation", "the portfolio", "with numba.njit, in all"], rows)


if __name__ == "__main__":
    pin_to_one_core()
    against_scipy()
    against_sade(10)
    against_sade(30)

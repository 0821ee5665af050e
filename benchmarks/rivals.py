"""Our classic rivals beside public implementations with the same settings, on CEC 2014 at D = 10.

A figure is the chance that a run of ours ends lower than one of theirs, so 0.5 is level.
"""

import argparse

import numpy as np
import pygmo
from common import in_parallel, print_table
from real_problems import chance
from scipy.stats import ranksums

import islands
import problems

DIM, BUDGET, MEMBERS = 10, 20_000, 50
GENERATIONS = BUDGET // MEMBERS - 1
PEERS = {
    "de": lambda seed: pygmo.de(GENERATIONS, F=0.5, CR=0.9, variant=7, ftol=0, xtol=0, seed=seed),
    "pso": lambda seed: pygmo.pso_gen(GENERATIONS, 0.7298, 1.49618, 1.49618, 0.5, variant=1, neighb_type=1, seed=seed),
    "ga": None,  # pygmo's has other operators, so the peer is pymoo's
    "gwo": lambda seed: pygmo.gwo(GENERATIONS, seed=seed),
    "abc": lambda seed: pygmo.bee_colony(GENERATIONS // 2, limit=MEMBERS * DIM, seed=seed),
}


def ours(name: str, number: int, seed: int) -> float:
    algorithms = [{"name": name, "population": MEMBERS}]
    problem = problems.get(f"cec2014:f{number}", DIM)
    return islands.minimize(problem, algorithms=algorithms, budget=BUDGET, seed=seed).fun


def theirs(name: str, number: int, seed: int) -> float:
    if peer := PEERS[name]:
        population = pygmo.population(pygmo.cec2014(number, DIM), MEMBERS, seed=seed)
        return pygmo.algorithm(peer(seed)).evolve(population).champion_f[0]
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    fun = problems.get(f"cec2014:f{number}", DIM)
    problem = type("Batched", (Problem,), {"_evaluate": lambda _, x, out, **__: out.update(F=fun(x))})
    return minimize(problem(n_var=DIM, xl=-100.0, xu=100.0), GA(MEMBERS), ("n_eval", BUDGET), seed=seed).F[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PEERS)}; all by default")
    parser.add_argument("--seeds", type=int, default=10)
    options, rows = parser.parse_args(), []
    for name in options.names or PEERS:
        jobs = [(name, number, 101 + seed) for number in range(1, 31) for seed in range(options.seeds)]
        a, b = (np.reshape(in_parallel(side, jobs), (30, -1)) for side in (ours, theirs))
        tests = ranksums(a, b, axis=1)
        signs = np.sign(tests.statistic) * (tests.pvalue < 0.05)
        counts = "/".join(str((signs == each).sum()) for each in (-1, 0, 1))
        rows.append([name, f"{chance(dict(enumerate(a)), dict(enumerate(b))):.2f}", counts])
    print_table(["", "chance", "wins/ties/losses"], rows)

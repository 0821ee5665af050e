"""Our solvers and their peers behind one call, and the errors that they end with."""

import contextlib
import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import chance_of_lower, in_parallel

import islands
import problems
from islands.strategies import DEFAULT

SEEDS = range(1001, 1016)  # none of them was used in tuning
PAPERS = ["mla", "mlo", "gbuo", "smo"]
SINGLES = [*PAPERS, "lshade", "lsrtde", "cmaes"]
MINIONPY = ["ARRDE", "jSO", "LSHADE", "LSRTDE", "RCMAES", "RDEX"]
GENERALISTS = ["lsrtde", "cmaes", "lshade"]
SPECIALISTS = ["bfgs", "kriging", "sprint", "sqp", "steady", "sweep", "blend", "anneal", "gauss-newton", "lbfgs", "nes"]
STRATEGIES = [each.name for each in DEFAULT]


def adaptive(algorithms: list[str], **settings: Any) -> dict[str, Any]:
    return {"algorithms": algorithms, "allocation": "adaptive", **settings}


OURS: dict[str, dict[str, Any]] = {
    "portfolio": {},
    **{f"no {name}": adaptive(GENERALISTS + [each for each in SPECIALISTS if each != name]) for name in SPECIALISTS},
    **{f"no {name}": {"strategies": ["default", f"no {name}"]} for name in STRATEGIES},
    "no broadcasts": {"migrants": 0},
    **{f"parallel={workers}": {"parallel": workers} for workers in (4, 16, 64)},
    "parallel=16, no broadcasts": {"parallel": 16, "migrants": 0},
    "generalists": adaptive(GENERALISTS),
    "no grouping": adaptive(GENERALISTS, grouping=False),
    "no migration": adaptive(GENERALISTS, migrants=0),
    "no allocation": {"algorithms": GENERALISTS},
    "no L-SRTDE": adaptive(["cmaes", "lshade"]),
    "no CMA-ES": adaptive(["lsrtde", "lshade"]),
    "no L-SHADE": adaptive(["lsrtde", "cmaes"]),
    "four papers, ring": {"algorithms": PAPERS},
    "four papers, apart": {"algorithms": PAPERS, "migrants": 0},
    "four papers, adaptive": adaptive(PAPERS),
    "four papers, parallel": adaptive(PAPERS, parallel=16),
    **{name: {"algorithms": [name]} for name in SINGLES},
}

Errors = dict[str, list[float]]  # by problem


def names(suite: str) -> list[str]:
    return [f"bbob:f{k}" for k in range(1, 25)] if suite == "bbob" else problems.names(suite)


def build(name: str, dim: int, seed: int) -> islands.Problem:
    if not name.startswith("bbob"):
        return problems.get(name, dim)
    import ioh

    function = ioh.get_problem(int(name.split(":f")[1]), instance=seed % 1000, dimension=dim)
    bounds, optimum = [(-5, 5)] * dim, function.optimum.y
    return islands.Problem(lambda x: function(x.tolist()), bounds, vectorized=True, optimum=optimum)


def error(solver: str, name: str, dim: int, budget: int, seed: int) -> float:
    problem = build(name, dim, seed)
    if solver in OURS:
        # Errors below 1e-8 count as 0, so stopping there saves time and changes no figure.
        best = islands.minimize(problem, budget=budget, seed=seed, target=problem.optimum + 9e-9, **OURS[solver]).fun
    else:
        counted = Counted(problem, budget)
        with contextlib.suppress(Counted.Done):
            {"scipy": run_scipy, "cma": run_cma}.get(solver, run_minionpy)(solver, counted, seed)
        best = counted.best
    return best - problem.optimum


class Counted:
    """Holds a peer to the budget, and remembers its best value."""

    class Done(Exception):
        pass

    def __init__(self, problem: islands.Problem, budget: int) -> None:
        self.problem, self.budget, self.left, self.best = problem, budget, budget, np.inf

    def __call__(self, x: Any) -> np.ndarray:
        if self.left <= 0 or self.best < self.problem.optimum + 9e-9:
            raise self.Done
        values = self.problem(np.asarray(x))
        self.best, self.left = min(self.best, values[: self.left].min()), self.left - len(values)
        return values


def run_scipy(_: str, counted: Counted, seed: int) -> None:
    from scipy.optimize import differential_evolution

    settings = {"maxiter": 10**9, "tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    differential_evolution(lambda x: counted(x.T), counted.problem.bounds, rng=seed, **settings)


def run_cma(_: str, counted: Counted, seed: int) -> None:
    """IPOP: each restart has twice the population."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    rng, (lower, upper) = np.random.default_rng(seed), counted.problem.bounds.T
    for restart in range(20):
        options = {"bounds": [lower[0], upper[0]], "seed": seed + restart, "verbose": -9, "popsize_factor": 2**restart}
        strategy = cma.CMAEvolutionStrategy(rng.uniform(lower, upper), 0.3 * (upper[0] - lower[0]), options)
        while not strategy.stop():
            strategy.tell(x := strategy.ask(), counted(x).tolist())


def run_minionpy(solver: str, counted: Counted, seed: int) -> None:
    import minionpy

    def clipped(x: Any) -> list[float]:  # its RDEX steps outside the bounds
        return counted(np.clip(x, *np.transpose(bounds))).tolist()

    bounds = [tuple(pair) for pair in counted.problem.bounds.tolist()]
    minionpy.Minimizer(clipped, bounds, algo=solver, maxevals=counted.budget, seed=seed).optimize()


def errors(solver: str, suite: str, dim: int, budget: int, keep: Path | None, seeds: Sequence[int] = SEEDS) -> Errors:
    """Computed on all cores, unless the folder `keep` has them from an earlier call."""
    label = re.sub(r"\W+", "-", f"{'our' if solver in OURS else 'peer'} {solver} {suite} {dim} {budget} {len(seeds)}")
    if keep and (keep / f"{label}.json").exists():
        return json.loads((keep / f"{label}.json").read_text())
    found = in_parallel(error, [(solver, name, dim, budget, seed) for name in names(suite) for seed in seeds])
    by_problem = dict(zip(names(suite), np.reshape(found, (-1, len(seeds))).tolist(), strict=True))
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
        (keep / f"{label}.json").write_text(json.dumps(by_problem))
    return by_problem


def chances(ours: Errors, theirs: Errors) -> np.ndarray:
    """The measure on each function."""
    return np.array([chance_of_lower(ours[name], theirs[name]) for name in ours])

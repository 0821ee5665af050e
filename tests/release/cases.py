"""Runs that any release can make, through the public interface alone. `compare.py` runs this file with two of them.

python cases.py store FOLDER    makes every run, and leaves checkpoints and a campaign half done
python cases.py resume FOLDER   takes those to their ends
"""

import itertools
import json
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import islands
import problems

NAMES = ["mla", "mlo", "gbuo", "smo", "lshade", "lsrtde", "cmaes"]
BOX = [(-5, 5)] * 4
FIELDS = "fun params success message stop feasible violation nfev nit ncev nonfinite failed seed"
STUDY = """
problems: ["cec2017:f5", "engineering:spring", "classic:f17"]
dims: 10
runs: {runs}
budget: 4000
solvers:
  portfolio: {{}}
  mix: {{algorithms: [mla, {{name: smo, k: 3}}, cmaes], topology: [ring, [[0, 1]]], selection: tournament}}
"""


@dataclass
class Walkers(islands.Algorithm):
    stride: float = 0.1

    def start(self):
        self.lanes, self.notes = self.rng.random(2), {"told": [0]}

    def ask(self):
        return self.x + self.stride * self.rng.normal(size=self.x.shape) if len(self.x) else self.sample(self.size)

    def tell(self, points, fitness):
        self.notes["told"][0] += 1
        if not len(self.x):
            self.x, self.fitness = points.copy(), fitness.copy()
        better = fitness < self.fitness + self.lanes[0] / self.notes["told"][0]
        self.x[better], self.fitness[better] = points[better], fitness[better]


@dataclass
class Jittered(islands.CMAES):
    def start(self):
        super().start()
        self.asked = 0

    def ask(self):
        self.asked += 1
        return super().ask() + 1e-3 / self.asked


def bowl(x):
    return float(((x - 1) ** 2).sum() - np.cos(3 * x).sum())


def fragile(x):
    return 1 / int(x[0] < 4) * (np.nan if x[1] < -3 else bowl(x))


def design(p):
    return (
        (np.log10(p["rate"]) + 3) ** 2 + (p["teeth"] - 7) ** 2 + p["lid"] + (p["metal"] != "tin") + p["gap"] * p["pin"]
    )


MIXED = {
    "rate": islands.Real(1e-6, 1, log=True), "teeth": islands.Integer(1, 30), "lid": islands.Binary(),
    "metal": islands.Choice(["iron", "tin", None]), "pin": {1, 2.5, 4}, "gap": (0, 1), "fixed": (2, 2),
}  # fmt: skip
ON_SPHERE = NonlinearConstraint(lambda x: x @ x, 2, 2)
PROBLEMS = {
    "cec": {"fun": problems.get("cec2017:f21", 10), "budget": 12_000},
    "separable": {"fun": problems.get("classic-shifted:f9", 6), "budget": 20_000},
    "noise": {"fun": problems.get("classic:f7", 4), "budget": 2_000},
    "plane": {"fun": problems.get("classic:f17"), "budget": 1_500},
    "beam": {"fun": problems.get("engineering:welded-beam"), "budget": 6_000},
    "bearing": {"fun": problems.get("engineering:thrust-bearing"), "budget": 3_000, "constraint_handling": "death"},
    "cooler": {"fun": problems.get("engineering:refrigeration"), "budget": 3_000},
    "mixed": {"fun": design, "bounds": MIXED, "budget": 700, "constraints": lambda p: 0.2 - p["gap"]},
    "equalities": {
        "fun": bowl, "bounds": BOX, "budget": 301, "constraints": [ON_SPHERE, LinearConstraint([[1, 1, 0, 0]], ub=1)],
    },
    "warm": {"fun": bowl, "bounds": BOX, "budget": 900, "maximize": True, "x0": [[0, 1, 2, 3], [1, 1, 1, 1]]},
    "penalised": {"fun": fragile, "bounds": BOX, "budget": 800, "on_error": "penalize", "retries": 1},
    "fatal": {"fun": fragile, "bounds": BOX, "budget": 800},
    "fatal constraint": {"fun": bowl, "bounds": BOX, "budget": 800, "constraints": NonlinearConstraint(fragile, 1, 1)},
    "stops": {"fun": bowl, "bounds": BOX, "budget": 5_000, "target": -0.5, "stagnation": 900},
}  # fmt: skip
SOLVERS = {
    "portfolio": {},
    "ungrouped": {"grouping": False, "interval": 97},
    **{name: {"algorithms": [name]} for name in NAMES},
    "ring": {"algorithms": NAMES},
    "drawn": {"algorithms": NAMES, "topology": "random", "selection": "tournament", "replacement": "random"},
    "edges": {"algorithms": NAMES[2:5], "topology": [(0, 1), (2, 1)], "selection": "random", "migrants": 3},
    "adaptive": {"algorithms": NAMES, "allocation": "adaptive", "topology": "torus"},
    "settings": {
        "algorithms": [islands.MLA(origin="centroid"), islands.SMO(dive="paper"), islands.CMAES(diagonal=True)]
    },
    "own": {"algorithms": [Walkers(population=9), Jittered()]},
    "asynchronous": {"algorithms": NAMES[:3], "asynchronous": True},  # in one process it happens to repeat
}
# The default search may improve. Its first islands must keep their bits when named, and its stored runs must resume.
FIRST_PORTFOLIO = {"algorithms": ["lsrtde", "cmaes", "lshade"], "allocation": "adaptive"}
ON_RAY = ["portfolio", "drawn", "own"]


def outcome(**keywords):
    try:
        result = islands.minimize(**keywords)
    except islands.ObjectiveError as error:
        result = error.result
    seen = {name: result[name] for name in FIELDS.split()} | {"x": result.x.tolist()}
    seen["message"] = seen["message"].splitlines()[0]  # a traceback names files
    seen |= {name: result[name].to_pydict() for name in ("history", "migrations", "convergence")}
    seen["decisions"] = repr(result.decisions.to_pylist())
    return {name: repr(value) for name, value in seen.items()}


def cases(solvers, seeds):
    for problem, solver, seed in itertools.product(PROBLEMS, solvers, seeds):
        yield f"{problem}, {solver}, seed {seed}", PROBLEMS[problem] | SOLVERS[solver] | {"seed": seed}


def named_cases(solvers, seeds):
    return ((name, each if "algorithms" in each else each | FIRST_PORTFOLIO) for name, each in cases(solvers, seeds))


# What only later releases can do. Each is killed at several calls, and is also left half told in an Optimizer.
LATER = {
    "default": {}, "costly": {"budget": 120}, "named": FIRST_PORTFOLIO, "fixed": {"algorithms": NAMES[2:6]},
    "parallel": {"parallel": 24}, "named parallel": FIRST_PORTFOLIO | {"parallel": 24}, "noisy": {"noisy": True},
    "mixed": {"integrality": [True, False, False, False], "constraints": lambda x: 3 - x.sum(), "x0": [1, 2, 3, 4]},
    "fixed, to a stop": {"algorithms": NAMES[2:6], "stagnation": 700, "tol": 1e-9},
    "front": {"objectives": 2}, "named front": {"objectives": 2, "algorithms": ["nsga2", "smo", "mla"]},
}  # fmt: skip
KILLED_AT = (0, 1, 9, 60, 110, 700, 2_000)


def later_cases():
    for name, keywords in LATER.items() if hasattr(islands, "Optimizer") else ():
        keywords = {"bounds": BOX, "budget": 2_500, "seed": 1} | keywords
        fun = (lambda x: [bowl(x), bowl(-x)]) if "objectives" in keywords else bowl
        yield name, islands.pareto if "objectives" in keywords else islands.minimize, fun, keywords


def brief(result, calls):
    seen = {"x": result.x.tolist(), "nfev": result.nfev, "history": result.history.to_pydict(), "calls": calls}
    return {name: repr(value) for name, value in seen.items()}


def counted(fun, before_each=lambda calls: None):
    def objective(x):
        before_each(objective.calls)
        objective.calls += 1
        return fun(x)

    objective.calls = 0
    return objective


def tell(optimizer, fun, most):
    told = 0
    while told < most and (trials := optimizer.pending + optimizer.ask(5)):
        optimizer.tell(trials[-1], fun(trials[-1].x))
        told += 1
    return told


def store_later(folder):
    found = {}
    for name, search, fun, keywords in later_cases():

        def copy_files(calls, name=name):
            for path in folder.glob(f"{name}.live.npz*") if calls in KILLED_AT else ():
                shutil.copy(path, folder / path.name.replace(".live", f", killed at {calls}"))

        objective = counted(fun, copy_files)
        found[name] = brief(search(objective, checkpoint=folder / f"{name}.live.npz", **keywords), objective.calls)
        tell(islands.Optimizer(checkpoint=folder / f"{name}, told.npz", **keywords | {"budget": 200}), fun, 77)
    return found


def resume_later(folder):
    found = {}
    for name, search, fun, keywords in later_cases():
        for path in sorted(folder.glob(f"{name}, killed at *.npz")):
            objective = counted(fun)
            with warnings.catch_warnings(record=True, action="always") as warned:
                result = search(objective, checkpoint=path, **keywords)
            # A default search that has changed cannot follow the journal, and says how many calls that costs.
            lost = re.findall(r"journal \(([\d,]+) in all", " ".join(str(each.message) for each in warned))
            lost = sum(int(each.replace(",", "")) for each in lost)
            unchecked = 1 if lost and path.stem.endswith(f" at {lost}") else 0  # no best point is left to check
            found[path.stem] = brief(result, objective.calls - lost + unchecked)
        if (path := folder / f"{name}, told.npz").exists():
            optimizer = islands.Optimizer(checkpoint=path, **keywords | {"budget": 200})
            told = tell(optimizer, fun, 200)
            found[path.stem] = brief(optimizer.result(), told)
    return found


def campaign(folder, out, runs):
    (folder / "study.yaml").write_text(STUDY.format(runs=runs))
    command = [Path(sys.executable).with_name("islands"), "run", "study.yaml", "--out", out, "--no-tracking"]
    subprocess.run([*command, "--no-report"], cwd=folder, check=True, timeout=600, stdout=subprocess.DEVNULL)


def store(folder):
    found = {name: outcome(**keywords) for name, keywords in named_cases(SOLVERS, (1, 2))}
    with islands.Ray(cpus=2) as ray:
        for name, keywords in named_cases(ON_RAY, (1,)):
            if "fatal" not in name:  # islands in actors race to the first failure
                found[f"{name}, in actors"] = outcome(executor=ray, **keywords)
            found[f"{name}, on workers"] = outcome(executor=ray, workers=2, **keywords)
    for name, keywords in cases(SOLVERS, (1,)):
        outcome(checkpoint=folder / f"{name}.npz", callback=lambda so_far: so_far.nit == 4, **keywords)
        for _ in range(3):  # each stops after one batch, in the middle of an epoch
            outcome(checkpoint=folder / f"{name}.npz", time_limit=1e-9, **keywords)
    campaign(folder, "half", 1)
    campaign(folder, "whole", 2)
    return found | store_later(folder)


def resume(folder):
    campaign(folder, "half", 2)
    stored = [(name, each) for name, each in cases(SOLVERS, (1,)) if (folder / f"{name}.npz").exists()]  # some failed
    found = {name: outcome(checkpoint=folder / f"{name}.npz", **keywords) for name, keywords in stored}
    return found | resume_later(folder)


if __name__ == "__main__":
    action, folder = sys.argv[1], Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    (folder / f"{action}.json").write_text(json.dumps({"store": store, "resume": resume}[action](folder)))

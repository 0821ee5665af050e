"""The default search on costly problems: designs with constraints, trade-offs, and tables of real trainings.

Each figure is the chance that a run of ours ends better than one of the peer's. The peers are slow, so `--keep FOLDER`
stores their runs. Optuna's GP sampler needs PyTorch, and the trainings need `simple-hpo-bench`.
"""

import argparse
import contextlib
import functools
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from common import in_parallel, print_table

import islands

BUDGET = 60
ROUNDS = 20  # of eight evaluations
TRACKS = {
    "designs": ["g1", "g4", "g6", "g7", "g9", "g10", "g18", "g24", "pressure_vessel", "cantilevered_beam"],
    "trade-offs": ["zdt1", "zdt3", "dtlz2", "kursawe", "bnh", "tnk", "osy", "welded_beam", "truss2d"],
    "trainings": [
        *(f"HPOLib/{each}" for each in ("naval_propulsion", "parkinsons_telemonitoring", "protein_structure")),
        "HPOLib/slice_localization",
        *(f"NASBench201/{each}" for each in ("cifar10", "cifar100", "imagenet")),
    ],
}
PEERS = {"designs": ["cobyqa", "gp", "tpe"], "trade-offs": ["gp", "tpe"], "trainings": ["gp", "tpe"]}
TOLERANCE = 1e-6  # of a constraint; and the relative difference within which two values tie


@dataclass
class Case:
    """A problem whose one call gives its objectives and its constraints."""

    variables: list[Any]
    simulate: Callable[[list[Any]], tuple[list[float], list[float]]]
    objectives: int = 1


@functools.cache
def case_of(name: str) -> Case:
    if "/" in name:
        return trainings(*name.split("/"))
    from pymoo.problems import get_problem

    problem = get_problem(name, **({"n_var": 5} if name.startswith(("zdt", "dtlz")) else {}))

    def simulate(x: list[float]) -> tuple[list[float], list[float]]:
        values, limits = problem.evaluate(np.array(x), return_values_of=["F", "G"])
        return values.tolist(), limits.tolist()

    return Case([islands.Real(*ends) for ends in np.transpose(problem.bounds()).tolist()], simulate, problem.n_obj)


def trainings(family: str, dataset: str) -> Case:
    """A table of trainings, by the mean of its repeats. A numeric setting is the index of its level."""
    import hpo_benchmarks

    table = getattr(hpo_benchmarks, family)(dataset_name=dataset)
    metric = table.metric_names[0]
    sign = 1 if table.directions[metric] == "minimize" else -1
    variables = [
        islands.Choice(map(str, range(len(levels))))
        if isinstance(levels[0], str)
        else islands.Integer(0, len(levels) - 1)
        for levels in table.search_space.values()
    ]
    rows = table._dataset  # noqa: SLF001  A call would draw one repeat at random.
    return Case(variables, lambda x: ([sign * np.mean(rows["".join(map(str, x))][metric])], []))


class Meter:
    """Holds a solver to the budget, and keeps the objectives of each call, or None where it was infeasible."""

    def __init__(self, case: Case, budget: int) -> None:
        self.case = case
        self.budget = budget
        self.found: list[list[float] | None] = []
        self.seconds = 0.0

    def __call__(self, x: Any) -> tuple[list[float], list[float]]:
        if len(self.found) == self.budget:
            raise TimeoutError
        start = time.process_time()
        values, limits = self.case.simulate(list(x))
        self.seconds += time.process_time() - start
        is_feasible = np.isfinite(values).all() and np.max(limits, initial=0) <= TOLERANCE
        self.found.append(values if is_feasible else None)
        return values, limits

    def finite(self, x: Any) -> list[list[float]]:
        return [np.nan_to_num(each, nan=1e20, posinf=1e20, neginf=1e20).tolist() for each in self(x)]


def ours(meter: Meter, width: int, seed: int) -> None:
    def objective(p: dict[str, Any]) -> islands.Outcome:
        return islands.Outcome(*meter(p.values()))

    bounds = {f"x{i}": each for i, each in enumerate(meter.case.variables)}
    search = islands.minimize if meter.case.objectives == 1 else islands.pareto
    search(objective, bounds, budget=meter.budget, parallel=width if width > 1 else None, seed=seed)


def with_optuna(kind: str, meter: Meter, width: int, seed: int) -> None:
    import optuna

    def suggested(trial: Any, name: str, variable: Any) -> Any:
        if isinstance(variable, islands.Choice):
            return trial.suggest_categorical(name, variable.options)
        suggest = trial.suggest_int if isinstance(variable, islands.Integer) else trial.suggest_float
        return suggest(name, variable.low, variable.high)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if kind == "gp":
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    else:
        sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * meter.case.objectives)
    while len(meter.found) < meter.budget:
        batch = []
        for _ in range(width):
            trial = study.ask()
            batch.append((trial, [suggested(trial, str(i), each) for i, each in enumerate(meter.case.variables)]))
        for trial, x in batch:
            values, limits = meter.finite(x)
            for i, limit in enumerate(limits):
                trial.set_constraint(str(i), limit)
            study.tell(trial, values)


def cobyqa(meter: Meter, width: int, seed: int) -> None:
    """From near the centre of the unit box, and then from random points."""
    from scipy.optimize import NonlinearConstraint, minimize

    lower, upper = np.transpose([(each.low, each.high) for each in meter.case.variables])
    measured = functools.cache(lambda unit: meter.finite(lower + np.clip(unit, 0, 1) * (upper - lower)))
    limits = NonlinearConstraint(lambda unit: measured(tuple(unit))[1], -np.inf, 0)
    rng = np.random.default_rng(seed)
    start = rng.uniform(0.45, 0.55, len(lower))
    while True:
        settings = {"bounds": [(0, 1)] * len(start), "options": {"initial_tr_radius": 0.25, "final_tr_radius": 1e-8}}
        minimize(lambda unit: measured(tuple(unit))[0][0], start, method="COBYQA", constraints=limits, **settings)
        start = rng.random(len(start))


SOLVERS = {
    "ours": ours,
    "cobyqa": cobyqa,
    "gp": functools.partial(with_optuna, "gp"),
    "tpe": functools.partial(with_optuna, "tpe"),
}


def one_run(solver: str, name: str, budget: int, width: int, seed: int, keep: Path | None) -> dict[str, Any]:
    """What each call found, and the processor seconds that the solver itself took."""
    path = keep and solver != "ours" and keep / f"{solver}-{name.replace('/', '-')}-{budget}-{width}-{seed}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    meter = Meter(case_of(name), budget)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        warm_up(solver)
        start = time.process_time()
        with contextlib.suppress(TimeoutError):
            SOLVERS[solver](meter, width, seed)
    run = {"found": meter.found, "seconds": time.process_time() - start - meter.seconds}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(run))
    return run


@functools.cache
def warm_up(solver: str) -> None:
    """Load the solver's libraries, so that this is not counted as its own time."""
    with contextlib.suppress(TimeoutError):
        SOLVERS[solver](Meter(case_of("g24"), 11), 1, 0)


def costs(runs: list[dict[str, Any]]) -> np.ndarray:
    """For each run of one problem, its best value; or minus its hypervolume, scaled to the front of all these runs."""
    found = [np.array([each for each in run["found"] if each]) for run in runs]
    feasible = [each for each in found if len(each)]
    if not feasible or feasible[0].shape[1] == 1:
        return np.array([each.min(initial=1e300) for each in found])
    front = moocore.filter_dominated(np.concatenate(feasible))
    best = front.min(axis=0)
    ranges = np.ptp(front, axis=0)
    return np.array([-moocore.hypervolume((each - best) / ranges, ref=1.1) if len(each) else 0 for each in found])


def chance(our_costs: np.ndarray, their_costs: np.ndarray) -> float:
    is_tie = np.isclose(our_costs[:, None], their_costs, rtol=TOLERANCE, atol=0)
    return float(np.where(is_tie, 0.5, our_costs[:, None] < their_costs).mean())


def all_runs(solver: str, track: str, budget: int, width: int, options: argparse.Namespace) -> list[list[Any]]:
    """The runs of each problem."""
    count = options.seeds if solver == "ours" else options.peer_seeds
    seeds = range(options.first_seed, options.first_seed + count)
    runs = in_parallel(
        one_run, [(solver, name, budget, width, seed, options.keep) for name in TRACKS[track] for seed in seeds]
    )
    return [runs[start : start + count] for start in range(0, len(runs), count)]


def compare(track: str, budget: int, width: int, options: argparse.Namespace) -> list[list[Any]]:
    own = all_runs("ours", track, budget, width, options)
    rows = []
    for peer in [each for each in PEERS[track] if each in options.peers and (width == 1 or each != "cobyqa")]:
        theirs = all_runs(peer, track, budget, width, options)
        chances = [chance(*np.split(costs(a + b), [len(a)])) for a, b in zip(own, theirs, strict=True)]
        times = [1e3 * np.mean([run["seconds"] for runs in each for run in runs]) / budget for each in (own, theirs)]
        rows.append([track, peer, float(np.mean(chances)), *map(float, times)])
    return rows


def rounds_to_match(track: str, options: argparse.Namespace) -> list[Any]:
    """The rounds of eight after which the search is level with its own 60 evaluations one at a time."""
    serial = all_runs("ours", track, BUDGET, 1, options)
    wide = all_runs("ours", track, 8 * ROUNDS, 8, options)

    def chance_after(rounds: int) -> float:
        cut = [[{"found": run["found"][: 8 * rounds]} for run in runs] for runs in wide]
        return float(np.mean([chance(*np.split(costs(a + b), [len(a)])) for a, b in zip(cut, serial, strict=True)]))

    needed = next((rounds for rounds in range(1, ROUNDS + 1) if chance_after(rounds) >= 0.5), f"over {ROUNDS}")
    return [track, needed, chance_after(BUDGET // 4)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["serial", "eights", "rounds"], help="serial, eights or rounds")
    parser.add_argument("--tracks", nargs="+", default=list(TRACKS), choices=TRACKS)
    parser.add_argument("--peers", nargs="+", default=["cobyqa", "gp", "tpe"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--peer-seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=501)
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    columns = ["peer", "chance", "our ms for each point", "the peer's"]
    for part, label, budget, width in (("serial", "one at a time", BUDGET, 1), ("eights", "in eights", 96, 8)):
        if part in arguments.parts:
            rows = [row for track in arguments.tracks for row in compare(track, budget, width, arguments)]
            print_table([f"{budget} evaluations, {label}", *columns], rows)
    if "rounds" in arguments.parts:
        rows = [rounds_to_match(track, arguments) for track in arguments.tracks]
        print_table(
            ["", f"rounds of eight that match {BUDGET} single steps", f"chance after {BUDGET // 4} rounds"], rows
        )

"""The default search on real problems. Each figure is the chance that a run of the row ends lower than the column's."""

import argparse
import contextlib
import csv
import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import outside_problems
from common import in_parallel, print_table
from contestants import OURS, STRATEGIES
from outside_problems import Case
from specialists import PEERS, Meter, Over

import islands


class Track(NamedTuple):
    peers: list[str]
    ablated: str  # the portfolio without the part that is there for it
    a_variable: int = 0  # evaluations
    budget: int = 0  # in all, if there are none a variable
    parallel: int | None = None
    in_rounds: bool = False  # each of which costs `parallel` evaluations, even if some workers had no point


TRACKS = {
    "costly": Track(["ngopt", "lq_cma", "bobyqa", "slsqp", "optuna_tpe", "biteopt"], "no kriging", 30),
    "fits": Track(["biteopt", "ipop_cma", "slsqp", "scipy_de"], "no bfgs", 500),
    "trajectories": Track(["arrde", "biteopt"], "no sprint", budget=100_000),
    "noisy": Track(["noisy_cma", "uh_cma"], "no steady", 1_000),
    "constrained": Track(["slsqp", "scipy_de"], "no sqp", 200),
    "mixed": Track(["biteopt", "ipop_cma", "scipy_de"], "no sweep", 200),
    "applications": Track(["arrde", "biteopt", "scipy_de"], "no sprint", 2_000),
    "middling": Track(["arrde", "biteopt", "ipop_cma", "scipy_de"], "no blend", 200),
    "held_back": Track(["arrde", "biteopt"], "no blend", 300),
    "wide": Track(["ipop_cma", "scipy_de"], "no broadcasts", budget=64 * 40, parallel=64, in_rounds=True),
    "wide_real": Track(["ipop_cma", "scipy_de"], "no broadcasts", budget=64 * 40, parallel=64, in_rounds=True),
    "long": Track(["arrde", "biteopt"], "no broadcasts", budget=1_000_000, parallel=16),
}
Values = dict[str, list[float]]  # by problem


def names(track: str, options: argparse.Namespace) -> list[str]:
    if track == "fits":
        if not (found := sorted(path.stem for path in options.nist.glob("*.dat")) if options.nist else []):
            raise SystemExit("the fits need --nist, the folder of NIST's nonlinear regression files (*.dat)")
        return found
    return {
        "trajectories": outside_problems.TRAJECTORIES,
        "applications": outside_problems.APPLICATIONS,
        "middling": outside_problems.APPLICATIONS + outside_problems.TRAJECTORIES,
        "held_back": outside_problems.HELD_BACK,
        "wide_real": outside_problems.APPLICATIONS + outside_problems.TRAJECTORIES + outside_problems.HELD_BACK,
        "long": ["Cassini2", "Gtoc1", "Messenger", "Rosetta"],
        "constrained": outside_problems.INEQUALITIES + [f"f{k}-{options.dim}" for k in range(1, 55, 5)],
    }.get(track, [f"f{k}-{options.dim}" for k in range(1, 25)])


def case_of(track: str, name: str, seed: int, nist: Path | None) -> Case:
    if name in outside_problems.INEQUALITIES:
        return outside_problems.inequalities(name)
    if re.fullmatch(r"T\d+", name):
        return outside_problems.application(name)
    if name in outside_problems.TRAJECTORIES + outside_problems.HELD_BACK:
        return outside_problems.trajectory(name)
    return {
        "costly": lambda: outside_problems.bbob(name, seed),
        "wide": lambda: outside_problems.bbob(name, seed),
        "fits": lambda: outside_problems.regression(nist / f"{name}.dat"),
        "noisy": lambda: outside_problems.bbob(name, seed)._replace(noise=1.0),
        "constrained": lambda: outside_problems.coco("bbob-constrained", name),
        "mixed": lambda: outside_problems.coco("bbob-mixint", name),
    }[track]()


def answer_of(solver: str, meter: Meter, seed: int, parallel: int | None) -> np.ndarray | None:
    case = meter.case
    if solver in PEERS:
        unit = PEERS[solver](meter, seed)
        return None if unit is None else meter.point(unit)
    kinds = {"constraints": case.constraints or (), "integrality": np.arange(meter.dim) < case.integers}
    settings = {"budget": meter.budget, "seed": seed, "noisy": case.noise > 0, **kinds, **OURS[solver]}
    bounds = np.transpose([case.lower, case.upper])
    if meter.workers == 1:
        return islands.minimize(meter.at, bounds, parallel=parallel, **settings).x
    optimizer = islands.Optimizer(bounds, parallel=parallel, **settings)
    while trials := optimizer.ask(meter.workers):
        for trial, value in zip(trials, meter.round([trial.x for trial in trials], meter.at), strict=True):
            optimizer.tell(trial, value)
    return optimizer.result().x


def best_value(solver: str, track: str, name: str, seed: int, options: argparse.Namespace) -> float:
    """Under noise, it is the true value at the point that the solver recommends."""
    case = case_of(track, name, seed, options.nist)
    usual = TRACKS[track]
    budget = (options.a_variable or usual.a_variable) * len(case.lower) or usual.budget
    parallel = options.parallel or usual.parallel
    meter = Meter(case, budget, seed, parallel if usual.in_rounds else 1)
    with contextlib.suppress(Over), warnings.catch_warnings(action="ignore"):
        answer = answer_of(solver, meter, seed, parallel)
    return case.fun(answer) if case.noise else meter.best


def values_of(solver: str, track: str, options: argparse.Namespace) -> Values:
    problems, seeds = names(track, options), range(options.first_seed, options.first_seed + options.seeds)
    found = in_parallel(best_value, [(solver, track, name, seed, options) for name in problems for seed in seeds])
    return dict(zip(problems, np.reshape(found, (len(problems), -1)).tolist(), strict=True))


def stored_values(path: Path, track: str) -> dict[str, Values]:
    found: dict[str, Values] = defaultdict(lambda: defaultdict(list))
    with path.open(newline="") as file:
        for _, solver, problem, _, value in (row for row in csv.reader(file) if row[0] == track):
            found[solver][problem].append(float(value))
    return found


def chance(ours: Values, theirs: Values) -> float:
    """Values within a millionth of each other tie, and a tie counts half."""
    shares = []
    for name in ours:
        a, b = np.meshgrid(ours[name], theirs[name])
        shares.append(np.mean(np.where(np.abs(a - b) <= 1e-6 * np.fmax(np.abs(a), np.abs(b)), 0.5, a < b)))
    return float(np.mean(shares))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", nargs="*", help=f"any of {', '.join(TRACKS)}; all by default")
    parser.add_argument("--nist", type=Path, help="the folder of NIST's nonlinear regression files")
    parser.add_argument("--peer-values", type=Path, help="the peers' runs as CSV: track, solver, problem, seed, value")
    parser.add_argument("--peers", nargs="+", choices=PEERS, help="run these in place of the track's own")
    parser.add_argument("--dim", type=int, default=10, help="of the problems from the COCO team's suites")
    parser.add_argument("--a-variable", type=int, help="evaluations for each variable, in place of the track's own")
    parser.add_argument("--parallel", type=int, help="in place of the track's own")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=101, help="lower ones were used in tuning")
    parser.add_argument("--ablation", action="store_true", help="also run without the part that the track needs")
    parser.add_argument("--without", choices=STRATEGIES, help="also run without this strategy")
    options = parser.parse_args()
    for track in options.tracks or TRACKS:
        ablated = [TRACKS[track].ablated] if options.ablation else []
        if options.without:
            ablated.append(f"no {options.without}")
        if not (peers := stored_values(options.peer_values, track) if options.peer_values else {}):
            peers = {peer: values_of(peer, track, options) for peer in options.peers or TRACKS[track].peers}
        rows = {name: values_of(name, track, options) for name in ["portfolio", *ablated]}
        cells = [[name, *(f"{chance(ours, peers[peer]):.2f}" for peer in sorted(peers))] for name, ours in rows.items()]
        print_table([track, *sorted(peers)], cells)
        for name in ablated:
            print(f"portfolio against {name}: {chance(rows['portfolio'], rows[name]):.2f}\n")

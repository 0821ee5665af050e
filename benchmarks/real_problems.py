"""The default search on real problems. Each figure is the chance that a run of the row ends lower than the column's."""

import argparse
import contextlib
import csv
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import in_parallel, print_table
from contestants import OURS
from meter import Meter, Over
from specialists import PEERS
from tracks import TRACKS

import islands

DIM = 10
Values = dict[str, list[float]]  # by problem


def objective_of(meter: Meter) -> Callable[[Any], Any]:
    def with_constraints(x: np.ndarray) -> islands.Outcome:
        value, limits = meter.at(x)
        return islands.Outcome(value, constraints=limits)

    if meter.case.move:
        return lambda point: meter.at(np.array(point["order"]))
    if meter.case.has_residuals:
        return lambda x: islands.Outcome(residuals=meter.at(x))
    return with_constraints if meter.case.reports_constraints else meter.at


def answer_of(solver: str, meter: Meter, seed: int, parallel: int | None) -> np.ndarray | None:
    case = meter.case
    if solver in PEERS:
        unit = PEERS[solver](meter, seed)
        return None if unit is None else meter.point(unit)
    settings = {"budget": meter.budget, "seed": seed, "noisy": case.noise > 0, "parallel": parallel, **OURS[solver]}
    if case.move:
        return islands.minimize(objective_of(meter), {"order": islands.Permutation(meter.dim)}, **settings).x
    settings |= {"constraints": case.constraints or (), "integrality": np.arange(meter.dim) < case.integers}
    bounds = np.transpose([case.lower, case.upper])
    if meter.workers == 1:
        return islands.minimize(objective_of(meter), bounds, **settings).x
    optimizer = islands.Optimizer(bounds, **settings)
    while trials := optimizer.ask(meter.workers):
        for trial, value in zip(trials, meter.round([trial.x for trial in trials], meter.at), strict=True):
            optimizer.tell(trial, value)
    return optimizer.result().x


def best_value(solver: str, track: str, name: str, seed: int, options: argparse.Namespace) -> float:
    """Under noise, it is the true value at the point that the solver recommends."""
    usual = TRACKS[track]
    case = usual.problems(options, seed)[name]()
    budget = (options.a_variable or usual.a_variable) * len(case.lower) or usual.budget
    parallel = options.parallel or usual.parallel
    meter = Meter(case, budget, seed, parallel if usual.in_rounds else 1)
    with contextlib.suppress(Over), warnings.catch_warnings(action="ignore"):
        answer = answer_of(solver, meter, seed, parallel)
    return case.fun(answer) if case.noise else meter.best


def values_of(solver: str, track: str, options: argparse.Namespace) -> Values:
    problems = TRACKS[track].problems(options, options.first_seed)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    found = in_parallel(best_value, [(solver, track, name, seed, options) for name in problems for seed in seeds])
    return dict(zip(problems, np.reshape(found, (len(problems), -1)).tolist(), strict=True))


def stored_values(path: Path, track: str) -> dict[str, Values]:
    """Each solver's values, from a CSV file with the columns track, solver, problem, seed and value."""
    found: dict[str, Values] = defaultdict(lambda: defaultdict(list))
    if not path.exists():
        return found
    with path.open(newline="") as file:
        for _, solver, problem, _, value in (row for row in csv.reader(file) if row[0] == track):
            found[solver][problem].append(float(value))
    return found


def peer_values(peer: str, track: str, options: argparse.Namespace) -> Values:
    """From the file of the peers' runs, to which they are added if it lacks them."""
    if not options.peer_values:
        return values_of(peer, track, options)
    changes = {
        "a_variable": options.a_variable,
        "parallel": options.parallel,
        "dim": options.dim != DIM and options.dim,
    }
    heading = " ".join([track, *(f"{name}={value}" for name, value in changes.items() if value)])
    if stored := stored_values(options.peer_values, heading).get(peer):
        return stored
    values = values_of(peer, track, options)
    with options.peer_values.open("a", newline="") as file:
        for name, found in values.items():
            csv.writer(file).writerows((heading, peer, name, *each) for each in enumerate(found, options.first_seed))
    return values


def chance(ours: Values, theirs: Values) -> float:
    """Values within a millionth of each other tie, and a tie counts half."""
    shares = []
    for name in ours:
        a, b = np.meshgrid(ours[name], theirs[name])
        shares.append(np.mean(np.where(np.abs(a - b) <= 1e-6 * np.fmax(np.abs(a), np.abs(b)), 0.5, a < b)))
    return float(np.mean(shares))


def compare(track: str, options: argparse.Namespace) -> None:
    peers = {peer: peer_values(peer, track, options) for peer in options.peers or TRACKS[track].peers}
    ablated = [f"no {name}" for name in options.without]
    rows = {name: values_of(name, track, options) for name in ["portfolio", *ablated]}
    cells = [[name, *(f"{chance(ours, theirs):.2f}" for theirs in peers.values())] for name, ours in rows.items()]
    print_table([track, *peers], cells)
    if options.verbose:
        by_problem = [
            [name, *(f"{chance({name: ours}, theirs):.2f}" for theirs in peers.values())]
            for name, ours in rows["portfolio"].items()
        ]
        print_table(["problem", *peers], by_problem)
    for name in ablated:
        print(f"portfolio against {name}: {chance(rows['portfolio'], rows[name]):.2f}\n")


def command_line() -> argparse.ArgumentParser:
    parts = [name.removeprefix("no ") for name in OURS if name.startswith("no ")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", nargs="*", help=f"any of {', '.join(TRACKS)}; all by default")
    parser.add_argument("--nist", type=Path, help="the folder of NIST's nonlinear regression files")
    parser.add_argument("--peer-values", type=Path, help="a CSV file that keeps the peers' runs from call to call")
    parser.add_argument("--peers", nargs="+", choices=PEERS, help="run these in place of the track's own")
    parser.add_argument("--dim", type=int, default=DIM, help="of the problems from the COCO team's suites")
    parser.add_argument("--a-variable", type=int, help="evaluations for each variable, in place of the track's own")
    parser.add_argument("--parallel", type=int, help="in place of the track's own")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=101, help="lower ones were used in tuning")
    parser.add_argument("--without", nargs="+", choices=parts, default=[], help="also run without each of these parts")
    parser.add_argument("--verbose", action="store_true", help="also give each problem's figures")
    return parser


if __name__ == "__main__":
    options = command_line().parse_args()
    for track in options.tracks or TRACKS:
        compare(track, options)

"""The tracks of `real_problems.py`. A track is a set of problems, a budget, and the peers that suit them best."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import design_problems
import everyday_problems
import order_problems
import outside_problems as outside
from outside_problems import Case

Builders = dict[str, Callable[[], Case]]  # by the problem's name
Problems = Callable[[argparse.Namespace, int], Builders]  # for the command's options and a seed


class Track(NamedTuple):
    problems: Problems
    peers: list[str]
    a_variable: int = 0  # evaluations
    budget: int = 0  # in all, if there are none a variable
    parallel: int | None = None
    in_rounds: bool = False  # each of which costs `parallel` evaluations, even if some workers had no point


def _named(build: Callable[[str], Case], names: Iterable[str]) -> Problems:
    return lambda options, seed: {name: partial(build, name) for name in names}


def _written(builders: Sequence[Callable[[], Case]]) -> Problems:
    return lambda options, seed: {each.__name__: each for each in builders}


def _together(*parts: Problems) -> Problems:
    return lambda options, seed: {name: build for part in parts for name, build in part(options, seed).items()}


def _numbered(numbers: Iterable[int], dim: int) -> list[str]:
    return [f"f{number}-{dim}" for number in numbers]


def _bbob(options: argparse.Namespace, seed: int) -> Builders:
    return {name: partial(outside.bbob, name, seed) for name in _numbered(range(1, 25), options.dim)}


def _noisy_bbob(options: argparse.Namespace, seed: int) -> Builders:
    return {name: lambda build=build: build()._replace(noise=1.0) for name, build in _bbob(options, seed).items()}


def _coco(suite: str, numbers: range, dim: int | None = None) -> Problems:
    def builders(options: argparse.Namespace, seed: int) -> Builders:
        return {name: partial(outside.coco, suite, name) for name in _numbered(numbers, dim or options.dim)}

    return builders


def _residuals(options: argparse.Namespace, seed: int) -> Builders:
    paths = sorted(options.nist.glob("*.dat")) if options.nist else []
    if not paths:
        raise SystemExit("the fits need --nist, the folder of NIST's nonlinear regression files (*.dat)")
    return {path.stem: partial(outside.regression, path) for path in paths}


def _sums_of_squares(options: argparse.Namespace, seed: int) -> Builders:
    return {name: lambda build=build: outside.summed(build()) for name, build in _residuals(options, seed).items()}


_APPLICATIONS = _named(outside.application, outside.APPLICATIONS)
_TRAJECTORIES = _named(outside.trajectory, outside.TRAJECTORIES)
_OTHERS = _together(
    _named(outside.application, outside.LARGE_APPLICATIONS), _named(outside.trajectory, outside.MISSIONS)
)
_CONSTRAINED = _together(_named(outside.inequalities, outside.INEQUALITIES), _coco("bbob-constrained", range(1, 55, 5)))
_HARD = _named(outside.trajectory, ["Cassini2", "Gtoc1", "Messenger", "Rosetta"])
_EVERYDAY_PEERS = ["biteopt", "cr_fm_nes", "l_bfgs_b"]
_DESIGN_PEERS = ["slsqp", "biteopt", "arrde"]
_FORTY_ROUNDS = {"budget": 64 * 40, "parallel": 64, "in_rounds": True}

TRACKS = {
    "everyday": Track(_written(everyday_problems.TUNED_ON), _EVERYDAY_PEERS, 500),
    "everyday_held_back": Track(_written(everyday_problems.HELD_BACK), _EVERYDAY_PEERS, 500),
    "designs": Track(_written(design_problems.TUNED_ON), _DESIGN_PEERS, 500),
    "designs_held_back": Track(_written(design_problems.HELD_BACK), _DESIGN_PEERS, 500),
    "costly": Track(_bbob, ["bobyqa", "slsqp", "lq_cma", "ngopt", "optuna_tpe", "biteopt"], 30),
    "fits": Track(_sums_of_squares, ["biteopt", "slsqp", "ipop_cma", "scipy_de"], 500),
    "residuals": Track(_residuals, ["least_squares", "dfo_ls"], 50),
    "orders": Track(_named(order_problems.ordering, order_problems.NAMES), ["annealing"], budget=20_000),
    "bits": Track(_named(outside.bits, _numbered(range(1, 26), 100)), ["fast_ea"], 50),
    "large": Track(_coco("bbob-largescale", range(1, 25), 160), ["cr_fm_nes", "l_bfgs_b"], 200),
    "noisy": Track(_noisy_bbob, ["noisy_cma", "uh_cma"], 1_000),
    "constrained": Track(_CONSTRAINED, ["slsqp", "scipy_de"], 200),
    "mixed": Track(_coco("bbob-mixint", range(1, 25)), ["biteopt", "ipop_cma", "scipy_de"], 200),
    "middling": Track(_together(_APPLICATIONS, _TRAJECTORIES), ["biteopt", "arrde", "ipop_cma"], 200),
    "applications": Track(_APPLICATIONS, ["arrde", "biteopt"], 2_000),
    "trajectories": Track(_TRAJECTORIES, ["arrde", "biteopt"], budget=100_000),
    "wide": Track(_bbob, ["ipop_cma", "scipy_de"], **_FORTY_ROUNDS),
    "wide_real": Track(_together(_APPLICATIONS, _TRAJECTORIES, _OTHERS), ["ipop_cma", "scipy_de"], **_FORTY_ROUNDS),
    "long": Track(_HARD, ["arrde", "biteopt"], budget=1_000_000, parallel=16),
}

"""The free peers on real problems. Each searches the unit cube of a `Meter`, which ends it by raising `Over`."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from meter import Meter


def starts(meter: Meter, seed: int) -> Iterator[np.ndarray]:
    """The centre, and then random points."""
    yield np.full(meter.dim, 0.5)
    rng = np.random.default_rng(seed)
    while not meter.is_over:
        yield rng.random(meter.dim)


def bobyqa(meter: Meter, seed: int) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_BOBYQA, meter.dim)
    solver.set_min_objective(lambda unit, gradient: meter.quietly(unit))
    for setting, value in {"lower_bounds": 0, "upper_bounds": 1, "initial_step": 0.2, "xtol_abs": 1e-10}.items():
        getattr(solver, f"set_{setting}")(value)
    for start in starts(meter, seed):
        solver.set_maxeval(meter.left)
        with contextlib.suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
            solver.optimize(start)


def slsqp(meter: Meter, seed: int) -> None:
    from scipy.optimize import minimize

    settings = {"method": "SLSQP", "bounds": [(0, 1)] * meter.dim, "tol": 1e-14, "options": {"maxiter": 500}}
    if meter.case.constraints:  # with a margin, or it would end just outside
        settings["constraints"] = {"type": "ineq", "fun": lambda unit: -1e-9 - meter.margins(unit)}
    if not meter.case.reports_constraints:
        for start in starts(meter, seed):
            minimize(meter, start, **settings)
        return
    once = functools.lru_cache(2 * meter.dim)(lambda unit: meter.at(meter.point(unit)))
    settings["constraints"] = {"type": "ineq", "fun": lambda unit: np.negative(once(tuple(unit))[1])}
    for start in starts(meter, seed):
        minimize(lambda unit: once(tuple(unit))[0], start, **settings)


def l_bfgs_b(meter: Meter, seed: int) -> None:
    from scipy.optimize import minimize

    for start in starts(meter, seed):
        minimize(meter, start, method="L-BFGS-B", bounds=[(0, 1)] * meter.dim, options={"ftol": 1e-14, "maxfun": 10**9})


def least_squares(meter: Meter, seed: int) -> None:
    from scipy import optimize

    for start in starts(meter, seed):
        with contextlib.suppress(ValueError):  # a start without finite residuals
            optimize.least_squares(lambda unit: meter.at(meter.point(unit)), start, bounds=(0, 1), x_scale="jac")


def dfo_ls(meter: Meter, seed: int) -> None:
    import dfols

    cube = (np.zeros(meter.dim), np.ones(meter.dim))
    for start in starts(meter, seed):
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            dfols.solve(lambda unit: meter.at(meter.point(unit)), start, bounds=cube, rhobeg=0.1, do_logging=False)


def scipy_de(meter: Meter, seed: int) -> None:
    from scipy.optimize import NonlinearConstraint, differential_evolution

    if meter.case.constraints:  # it skips the objective at infeasible points, so its generations are limited instead
        limits = NonlinearConstraint(meter.margins, -np.inf, 0)
        settings = {"constraints": limits, "tol": 0, "polish": False, "maxiter": meter.budget // (15 * meter.dim)}
        differential_evolution(meter, [(0, 1)] * meter.dim, rng=seed, **settings)
        return
    for attempt in itertools.count():
        rng, settings = np.random.default_rng([seed, attempt]), {}
        if meter.workers > 1:  # a member for each
            first = rng.random((meter.workers, meter.dim))
            settings = {"init": first, "updating": "deferred", "tol": 0, "workers": lambda _, each: meter.round(each)}
        differential_evolution(meter, [(0, 1)] * meter.dim, rng=rng, **settings)


def _cma_options(seed: int) -> dict[str, Any]:
    return {"bounds": [0, 1], "seed": seed, "verbose": -9}


def lq_cma(meter: Meter, seed: int) -> None:
    import cma

    for start in starts(meter, seed):
        cma.fmin_lq_surr2(meter, start, 0.2, _cma_options(seed))


def ipop_cma(meter: Meter, seed: int) -> None:
    import cma

    for attempt, start in enumerate(starts(meter, seed)):
        size = {"popsize": meter.workers} if meter.workers > 1 else {"popsize_factor": 2**attempt}
        options = _cma_options(seed + attempt) | size
        cma.CMAEvolutionStrategy(start, 0.2, options).optimize(meter)


def noisy_cma(meter: Meter, seed: int) -> np.ndarray:
    """CMA-ES with 50 members. Its last mean is the answer."""
    import cma

    strategy = cma.CMAEvolutionStrategy([0.5] * meter.dim, 0.2, _cma_options(seed) | {"popsize": 50})
    for _ in range(meter.budget // 50):
        strategy.tell(asked := strategy.ask(), list(map(meter, asked)))
    return strategy.result.xfavorite


def uh_cma(meter: Meter, seed: int) -> np.ndarray:
    """CMA-ES with pycma's uncertainty handling. It stops while there is still room for a generation."""
    import cma

    stops = {"termination_callback": lambda _: meter.left < 0.04 * meter.budget, "tolstagnation": 0, "verb_log": 0}
    handler, options = cma.NoiseHandler(meter.dim, [1, 1, 30], np.mean), _cma_options(seed) | stops
    return cma.fmin2(meter.quietly, [0.5] * meter.dim, 0.2, options, noise_handler=handler)[1].result.xfavorite


def ngopt(meter: Meter, seed: int) -> None:
    import nevergrad

    cube = nevergrad.p.Array(init=np.full(meter.dim, 0.5), lower=0, upper=1)
    cube.random_state.seed(seed)
    solver = nevergrad.optimizers.NGOpt(cube, budget=meter.budget)
    while not meter.is_over:
        solver.tell(candidate := solver.ask(), meter(candidate.value))


def optuna_tpe(meter: Meter, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda trial: meter([trial.suggest_float(f"x{i}", 0, 1) for i in range(meter.dim)]), meter.budget)


def biteopt(meter: Meter, seed: int) -> None:
    """On a large budget, it has six populations."""
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    settings = {"M": 6 if meter.budget >= 5_000 * meter.dim else 1, "rg": np.random.default_rng(seed)}
    bitecpp.minimize(meter.quietly, Bounds([0] * meter.dim, [1] * meter.dim), max_evaluations=meter.budget, **settings)


def cr_fm_nes(meter: Meter, seed: int) -> None:
    from fcmaes import crfmnescpp
    from scipy.optimize import Bounds

    cube = Bounds([0] * meter.dim, [1] * meter.dim)
    settings = {"input_sigma": 0.2, "popsize": 24, "rg": np.random.default_rng(seed)}
    for start in starts(meter, seed):
        crfmnescpp.minimize(meter.quietly, cube, start, max_evaluations=meter.left, **settings)


def annealing(meter: Meter, seed: int) -> None:
    """Simulated annealing of an order, by the move that suits the problem, from a heat that a sample of moves gives."""
    rng = np.random.default_rng(seed)

    def neighbour(order: np.ndarray) -> np.ndarray:
        i, j = rng.choice(meter.dim, 2, replace=False)
        if meter.case.move == "insert":
            return np.insert(np.delete(order, i), j, order[i])
        places = [i, j] if meter.case.move == "swap" else np.arange(min(i, j), max(i, j) + 1)
        changed = order.copy()
        changed[places] = order[places][::-1]
        return changed

    current = rng.permutation(meter.dim)
    value = meter.at(current)
    hottest = np.mean([abs(meter.at(neighbour(current)) - value) for _ in range(50)]) / 5
    for heat in np.geomspace(hottest, hottest / 30, meter.left):
        trial = neighbour(current)
        found = meter.at(trial)
        if found <= value + rng.exponential(heat):
            current = trial
            value = found


def fast_ea(meter: Meter, seed: int) -> None:
    """A (1+1) EA on bits, whose number of flips has a heavy tail (Doerr and others, 2017)."""
    rng = np.random.default_rng(seed)
    current = rng.random(meter.dim) < 0.5
    value = meter(current)
    while True:
        flips = rng.zipf(1.5)
        if 2 * flips > meter.dim:
            continue
        trial = current ^ (rng.permutation(meter.dim) < flips)
        found = meter(trial)
        if found <= value:
            current = trial
            value = found


def arrde(meter: Meter, seed: int) -> None:
    import minionpy

    def values(points: Any) -> list[float]:
        return list(map(meter.quietly, points))

    minionpy.Minimizer(values, [(0, 1)] * meter.dim, algo="ARRDE", maxevals=meter.budget, seed=seed).optimize()


_LOCAL = (bobyqa, slsqp, l_bfgs_b, least_squares, dfo_ls)
_GLOBAL = (scipy_de, lq_cma, ipop_cma, cr_fm_nes, ngopt, optuna_tpe, biteopt, arrde)
PEERS: dict[str, Callable[[Meter, int], np.ndarray | None]] = {
    each.__name__: each for each in (*_LOCAL, *_GLOBAL, annealing, fast_ea, noisy_cma, uh_cma)
}

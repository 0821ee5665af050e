"""The free peers on real problems. Each searches the unit cube of a `Meter`, which ends it by raising `Over`."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from outside_problems import Case

_NO_VALUE = 1e300


class Over(BaseException):
    """No solver catches it by mistake."""


class Meter:
    """Counts the evaluations and keeps the best feasible value, so that no solver reports on itself."""

    def __init__(self, case: Case, budget: int, seed: int, workers: int = 1) -> None:
        self.case, self.dim, self.budget, self.left, self.best = case, len(case.lower), budget, budget, _NO_VALUE
        self.workers, self._noise = workers, np.random.default_rng([seed, 1])

    @property
    def is_over(self) -> bool:
        return self.left == 0 or self.best == self.case.solved

    def at(self, x: np.ndarray) -> float:
        if self.is_over:
            raise Over
        case = self.case
        self.left, value = self.left - 1, float(case.fun(x))
        if case.noise:
            return value + case.noise * self._noise.normal()
        if -np.inf < value < self.best and (case.constraints is None or case.constraints(x).max() <= 0):
            self.best = max(value, case.solved)
        return value

    def point(self, unit: Any) -> np.ndarray:
        """Each level of an integer has the same share of the cube."""
        lower, upper, n = self.case.lower, self.case.upper, self.case.integers
        x = lower + np.clip(unit, 0, 1) * (upper - lower + (np.arange(self.dim) < n))
        x[:n] = np.floor(x[:n])
        return np.minimum(x, upper)

    def margins(self, unit: Any) -> np.ndarray:
        """Calls of the constraints are free."""
        return self.case.constraints(self.point(unit))

    def __call__(self, unit: Any) -> float:
        value = self.at(self.point(unit))
        return value if abs(value) < _NO_VALUE else _NO_VALUE

    def round(self, points: Any, fun: Callable[[Any], float] | None = None) -> list[float]:
        """Idle workers cost as much as busy ones."""
        values = list(map(fun or self, points))
        self.left = max(self.left - -len(values) % self.workers, 0)
        return values

    def quietly(self, unit: Any) -> float:
        """For solvers in C++, which an exception cannot pass through."""
        return _NO_VALUE if self.is_over else self(unit)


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
    for start in starts(meter, seed):
        minimize(meter, start, **settings)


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


def arrde(meter: Meter, seed: int) -> None:
    import minionpy

    def values(points: Any) -> list[float]:
        return list(map(meter.quietly, points))

    minionpy.Minimizer(values, [(0, 1)] * meter.dim, algo="ARRDE", maxevals=meter.budget, seed=seed).optimize()


_FOR_EXACT_VALUES = (bobyqa, slsqp, scipy_de, lq_cma, ipop_cma, ngopt, optuna_tpe, biteopt, arrde)
PEERS: dict[str, Callable[[Meter, int], np.ndarray | None]] = {
    each.__name__: each for each in (*_FOR_EXACT_VALUES, noisy_cma, uh_cma)
}

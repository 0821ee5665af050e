"""The contract that every algorithm must keep, as a check that authors of new ones can run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from islands.algorithms import as_algorithm
from islands.algorithms.abilities import ReadsResiduals
from islands.algorithms.base import Algorithm
from islands.algorithms.fronts.base import FrontSearch
from islands.api.minimize import minimize
from islands.api.pareto import pareto
from islands.model.outcome import Outcome
from islands.storage import codec

_BOUNDS = np.array([(-5.0, 5.0), (0.0, 10.0), (-1.0, 3.0)])
_BUDGET = 4_000


def check_algorithm(algorithm: Any) -> None:
    """Raise AssertionError, saying what is wrong, unless the algorithm can serve as an island.

    >>> check_algorithm(LSHADE(population=20))
    """
    configured = as_algorithm(algorithm)
    for check in (_repeats, _resumes, _takes_migrants, _survives_hard_values, _improves):
        check(configured)


def _require(condition: Any, algorithm: Algorithm, duty: str) -> None:
    if not condition:
        raise AssertionError(f"{algorithm.name} must {duty}")


def _bowl(x: np.ndarray) -> np.ndarray:
    return ((x - 1) ** 2).sum(axis=1)


def _begin(configured: Algorithm, seed: int) -> Algorithm:
    return configured.begin(_BOUNDS[:, 0].copy(), _BOUNDS[:, 1].copy(), _BUDGET, np.random.default_rng(seed))


def _tell(running: Algorithm, asked: np.ndarray) -> np.ndarray:
    points = np.clip(asked, running.lower, running.upper)
    running.spent += len(points)
    if isinstance(running, ReadsResiduals):
        running.observe_residuals(points - 1)
    if isinstance(running, FrontSearch):
        running.select(points.copy(), np.column_stack([_bowl(points), _bowl(points - 0.1)]), _bowl(points), True)
    else:
        running.tell(points.copy(), _bowl(points))
    return points


def _rounds(running: Algorithm, count: int) -> np.ndarray:
    return np.concatenate([_tell(running, running.ask()) for _ in range(count)])


def _repeats(configured: Algorithm) -> None:
    first, again, other = (_rounds(_begin(configured, seed), 8) for seed in (0, 0, 1))
    _require(np.array_equal(first, again), configured, "draw only from `rng` or `uniform`, so that a seed repeats")
    _require(not np.array_equal(first, other), configured, "search differently with another seed")


def _resumes(configured: Algorithm) -> None:
    def copy_of(running: Algorithm) -> Algorithm:
        try:
            return configured.resume(codec.loads(codec.dumps(running.state())))
        except TypeError as error:
            raise AssertionError(f"{configured.name} must keep its state as plain data: {error}") from None

    running = _begin(configured, 0)
    for _ in range(8):
        asked = copy_of(running).ask()
        running = copy_of(running)
        _require(np.array_equal(asked, running.ask()), configured, "ask the same from the same state")
        running = copy_of(running)
        _tell(running, asked)
    unbroken = _begin(configured, 0)
    _rounds(unbroken, 8)
    _require(
        np.array_equal(_rounds(running, 4), _rounds(unbroken, 4)), configured, "go on from a saved state unchanged"
    )


def _takes_migrants(configured: Algorithm) -> None:
    running = _begin(configured, 0)
    for _ in range(4):
        _rounds(running, 1)
        _require(len(running.x) and running.x.shape == (len(running.fitness), 3), configured, "keep `x` and `fitness`")
        _require(np.allclose(running.fitness, _bowl(running.x)), configured, "keep each fitness with its member")
        migrant = np.ones(3)
        running.admit(int(running.fitness.argmax()), migrant, 0.0)
        _require((running.x[running.fitness.argmin()] == 1).all(), configured, "make an admitted migrant a member")


def _survives_hard_values(configured: Algorithm) -> None:
    objectives: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda x: np.zeros(len(x)),
        lambda x: np.floor(_bowl(x)),
        lambda x: _bowl(x) - 1e6,
        lambda x: np.where(x[:, 0] < 0, np.nan, np.where(x[:, 1] > 5, np.inf, _bowl(x))),
        lambda x: np.full(len(x), np.nan),
    ]
    for objective in objectives:
        for budget in (7, 1_001):
            spent = _evaluations_made(configured, objective, budget)
            _require(spent == budget, configured, "go on to the end of the budget on any values")


def _evaluations_made(configured: Algorithm, objective: Callable[[np.ndarray], np.ndarray], budget: int) -> int:
    settings: dict[str, Any] = {"vectorized": True, "algorithms": [configured] * 2, "budget": budget, "seed": 0}
    if isinstance(configured, FrontSearch):
        return pareto(lambda x: np.column_stack([objective(x), objective(x - 1)]), _BOUNDS, **settings).nfev
    if isinstance(configured, ReadsResiduals):
        return minimize(lambda x: Outcome(residuals=objective(x)[:, None]), _BOUNDS, **settings).nfev
    return minimize(objective, _BOUNDS, **settings).nfev


def _improves(configured: Algorithm) -> None:
    running = _begin(configured, 0)
    values = _bowl(_rounds(running, 1))
    lowest = np.inf  # of any round, since an algorithm may restart
    while running.spent < _BUDGET:
        _rounds(running, 1)
        lowest = min(lowest, np.median(running.fitness))
    _require(lowest < np.median(values) / 10, configured, "make progress on a bowl")

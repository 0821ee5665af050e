"""The figures that an island reports about its population."""

import math
from typing import Any

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.model_based import ModelBased
from islands.evaluation.ranking import Ranking
from islands.search.settings import Solver


def figures(algorithm: Algorithm, ranking: Ranking) -> dict[str, Any]:
    """By their names in a `Report`."""
    x, values = algorithm.x, algorithm.fitness[algorithm.fitness <= ranking.feasible_up_to]
    # The mean distance from the median (SMO Eqs. 19-20) is the upper half's sum less the lower half's.
    ordered, half = x.copy(), len(x) // 2
    ordered.sort(0)
    distances = np.add.reduce(ordered[len(x) - half :] - ordered[:half]) / len(x)
    return {
        "reach": max((distances / (algorithm.upper - algorithm.lower)).tolist()),
        "population": len(x),
        "mean": ranking.sign * float(np.add.reduce(values / len(values))) if len(values) else math.nan,
        "diversity": float(np.add.reduce(distances)) / len(distances),
    }


def is_settled(algorithm: Algorithm, ranking: Ranking, solver: Solver) -> bool:
    """SciPy's test. A method without a population has its own, but under the portfolio a population must agree."""
    fitness = algorithm.fitness
    if not (solver.has_tolerance and len(fitness) and fitness.max() <= ranking.feasible_up_to) or solver.noisy:
        return False
    if isinstance(algorithm, ModelBased) or len(fitness) == 1:
        return not solver.is_portfolio and isinstance(algorithm, ModelBased) and algorithm.converged()
    return bool(fitness.std() <= solver.tolerance_at(fitness.mean())) or algorithm.converged()

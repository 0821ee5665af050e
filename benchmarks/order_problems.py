"""Tours, assignments and schedules, drawn from fixed seeds. No design or constant of the search was chosen by them.

`tour-60` has 60 items. The number is also the seed.
"""

from collections.abc import Callable

import numpy as np
from outside_problems import Case
from scipy.spatial.distance import cdist

NAMES = [f"{kind}-{size}" for kind in ("tour", "assignment", "flow_shop", "tardiness") for size in (25, 40, 60)]

Cost = Callable[[np.ndarray], float]


def _tour(size: int, rng: np.random.Generator) -> Cost:
    towns = rng.random((size, 2))
    distances = cdist(towns, towns)
    return lambda order: distances[order[:-1], order[1:]].sum() + distances[order[-1], order[0]]


def _assignment(size: int, rng: np.random.Generator) -> Cost:
    """Departments on a grid of five rows, of which a third of the pairs exchange goods."""
    sites = np.column_stack(np.divmod(np.arange(size), 5))
    distances = cdist(sites, sites, "cityblock")
    first, second = np.nonzero(np.triu(rng.random((size, size)) < 1 / 3, 1))
    goods = rng.integers(1, 10, len(first))
    return lambda site_of: goods @ distances[site_of[first], site_of[second]]


def _flow_shop(size: int, rng: np.random.Generator) -> Cost:
    """The makespan of jobs that pass through ten machines in one order."""
    durations = rng.integers(1, 100, (size, 10)).tolist()

    def makespan(order: np.ndarray) -> float:
        free = [0] * 10
        for job in order.tolist():
            clock = 0
            for machine, duration in enumerate(durations[job]):
                clock = max(clock, free[machine]) + duration
                free[machine] = clock
        return free[-1]

    return makespan


def _tardiness(size: int, rng: np.random.Generator) -> Cost:
    """The weighted lateness of jobs on one machine, whose setups depend on the job before."""
    durations = rng.integers(20, 100, size)
    setups = rng.integers(0, 40, (size, size))
    due = rng.uniform(0.1, 0.9, size) * durations.sum()
    weights = rng.integers(1, 10, size)

    def lateness(order: np.ndarray) -> float:
        ends = np.cumsum(durations[order] + np.append(0, setups[order[:-1], order[1:]]))
        return weights[order] @ np.maximum(ends - due[order], 0)

    return lateness


_KINDS = {
    "tour": (_tour, "reverse"),
    "assignment": (_assignment, "swap"),
    "flow_shop": (_flow_shop, "insert"),
    "tardiness": (_tardiness, "insert"),
}


def ordering(name: str) -> Case:
    kind, number = name.split("-")
    size = int(number)
    build, move = _KINDS[kind]
    return Case(build(size, np.random.default_rng(size)), np.zeros(size), np.full(size, size - 1), move=move)

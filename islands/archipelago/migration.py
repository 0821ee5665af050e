"""Who leaves an island, and whose place a migrant takes."""

from collections.abc import Callable

import numpy as np

from islands._fitness import VALUELESS

SELECTIONS = ("best", "tournament", "random")
REPLACEMENTS = ("worst", "random")

Stream = Callable[[], np.random.Generator]  # made on demand, because the default policies draw nothing


def emigrants(fitness: np.ndarray, count: int, selection: str, limit: float, stream: Stream) -> np.ndarray:
    """The members to copy out. Those with fitness at or above `limit` have no value, and never leave."""
    if selection == "best":
        ranking = fitness.argsort(kind="stable")[:count]
        return ranking[fitness[ranking] < limit]
    candidates = stream().permutation(np.flatnonzero(fitness < limit))
    if selection == "random":
        return candidates[:count]
    pairs = [candidates[start : start + 2] for start in range(0, min(2 * count, len(candidates)), 2)]
    return np.array([pair[fitness[pair].argmin()] for pair in pairs], dtype=int)


def slot_for(
    point: np.ndarray, value: float, x: np.ndarray, fitness: np.ndarray, replacement: str, stream: Stream
) -> int | None:
    """The member that a migrant replaces; None if it is no better than that member, or is there already."""
    slot = int(fitness.argmax() if replacement == "worst" else stream().integers(len(fitness)))
    if not value < fitness[slot]:
        return None
    alike = x[:, 0] == point[0]
    return None if alike.any() and (x[alike] == point).all(axis=1).any() else slot


def valueless_from(is_constrained: bool) -> float:
    return VALUELESS if is_constrained else np.inf

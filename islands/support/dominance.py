"""How far points with several objectives are ahead of each other. Lower is better throughout.

A point's *lead* over another is the length of what it has better, as in shift-based density estimation (Li, Yang and
Liu, 2014). Its least lead over a set is small if it is crowded or lags, and is at most 0 if it is dominated.
"""

import numpy as np

from islands.support.kernels import greater, kernel, lesser

Array = np.ndarray

_EVENNESS = 0.15  # in thinning, the weight of a point's lag beside its lead, so that flat stretches get points too
_TIE = 1e-13  # of the other objectives, in finding an end


def normalised(values: Array, like: Array) -> Array:
    """In units of the range of `like`, from its lowest values."""
    lowest, ranges = extent(like)
    return (values - lowest) / ranges


def extent(values: Array) -> tuple[Array, Array]:
    """The lowest value of each objective, and its range. One that does not vary has a range of 1."""
    columns = np.ascontiguousarray(values.T)  # NumPy is slow to reduce a narrow array along its length
    lowest = columns.min(axis=1)
    ranges = columns.max(axis=1) - lowest
    return lowest, np.where(ranges > 0, ranges, 1.0)


def spread_out(values: Array, size: int) -> Array:
    """The indices of so many non-dominated points: the ends first, and then each time the one that adds the most."""
    columns = np.ascontiguousarray(normalised(values, values).T)
    ends = dict.fromkeys((columns + _TIE * columns.sum(axis=0)).argmin(axis=1).tolist())
    chosen = np.full(min(size, len(values)), -1)
    chosen[: len(ends)] = list(ends)[: len(chosen)]
    _choose(columns, chosen, np.full(len(values), np.inf), np.empty((2, len(values))))
    return chosen


def survivors(values: Array, members: int, fewest: int, most: int) -> tuple[Array, Array]:
    """The points after the first `members` join one by one, and the one with the least lead leaves.

    Dominated points stay only to make up the `fewest`. Returns which stay, and the least lead of each.
    """
    stays, leads, rivals = np.zeros(len(values), np.bool_), np.full(len(values), np.inf), np.full(len(values), -1)
    _survive(np.ascontiguousarray(values.T), members, fewest, most, stays, leads, rivals, np.empty((2, len(values))))
    return stays, leads


@kernel
def _compare(columns: Array, i: int, n: int, ahead: Array, behind: Array) -> None:
    """The squared lead of point i over each of the first n, and of each of those over it."""
    for j in range(n):
        ahead[j] = behind[j] = 0.0
    for k in range(len(columns)):
        column = columns[k]
        own = column[i]
        for j in range(n):
            gap = column[j] - own
            ahead[j] += greater(gap, 0.0) ** 2
            behind[j] += lesser(gap, 0.0) ** 2


@kernel
def _lag(columns: Array, i: int, j: int) -> float:
    """Stands for the lead of a point that is nowhere better: the least by which it lags, as a negative number."""
    most = -np.inf
    for k in range(len(columns)):
        most = greater(most, columns[k, j] - columns[k, i])
    return most


@kernel
def _choose(columns: Array, chosen: Array, leads: Array, scratch: Array) -> None:
    best, ahead, behind = 0, scratch[0], scratch[1]
    for place in range(len(chosen)):
        last = chosen[place] = chosen[place] if chosen[place] >= 0 else best
        _compare(columns, last, len(leads), ahead, behind)
        leads[last], most = -np.inf, -np.inf
        for i in range(len(leads)):
            leads[i] = lesser(leads[i], behind[i] + _EVENNESS * ahead[i])
        for i in range(len(leads)):
            if leads[i] > most:
                best, most = i, leads[i]


@kernel
def _meet(columns: Array, i: int, n: int, stays: Array, leads: Array, rivals: Array, scratch: Array) -> None:
    """Find the least lead of point i over those of the first n that stay, and lower theirs to their lead over it."""
    ahead, behind, least, rival = scratch[0], scratch[1], np.inf, -1
    _compare(columns, i, n, ahead, behind)
    for j in range(n):
        if (ahead[j] < least) | (behind[j] < leads[j]) | (lesser(ahead[j], behind[j]) == 0) and stays[j] and j != i:
            own = ahead[j] if ahead[j] > 0 else _lag(columns, i, j)
            other = behind[j] if behind[j] > 0 else _lag(columns, j, i)
            if own < least:
                least, rival = own, j
            if other < leads[j]:
                leads[j], rivals[j] = other, i
    leads[i], rivals[i] = least, rival


@kernel
def _survive(
    columns: Array, members: int, fewest: int, most: int, stays: Array, leads: Array, rivals: Array, scratch: Array
) -> None:
    count = 0
    for new in range(len(stays)):
        _meet(columns, new, new, stays, leads, rivals, scratch)
        stays[new], count = True, count + 1
        while new >= members - 1 and count > fewest:
            worst, least = new, np.inf
            for j in range(new + 1):
                if leads[j] <= least and stays[j]:
                    worst, least = j, leads[j]
            if count <= most and least > 0:
                break
            stays[worst], count = False, count - 1
            for j in range(new + 1):
                if rivals[j] == worst and stays[j]:
                    _meet(columns, j, new + 1, stays, leads, rivals, scratch)

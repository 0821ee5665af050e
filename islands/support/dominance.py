"""Selection among points with several objectives, by how far they are ahead of each other. Lower is better.

A point's *lead* over another is the length of what it has better, as in shift-based density estimation (Li, Yang and
Liu, 2014). Its least lead over a set is small if it is crowded or lags, and is at most 0 if it is dominated.
"""

import numpy as np

from islands.support.kernels import greater, kernel, lesser

Array = np.ndarray

_EVENNESS = 0.15  # in thinning, the weight of a point's lag beside its lead, so that flat stretches get points too
_WHOLE_LAG = 0.1  # the weight of all objectives in a lag, or points that tie in one could be as bad as they like
_BLOCK = 16  # points. A loop over whole blocks has no slow remainder.
_TIE = 1e-13  # of the other objectives, in finding an end


def normalised(values: Array, like: Array) -> Array:
    """The values, scaled so that each objective of `like` runs from 0 to 1."""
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
    _choose(columns, chosen, np.full(len(values), -np.inf), np.zeros((3, len(values))))
    return chosen


def survivors(values: Array, members: int, fewest: int, most: int) -> tuple[Array, Array]:
    """Steady-state selection. The points after the first `members` join in turn, and the one of least lead leaves.

    At most `most` stay, and dominated points only to make up the `fewest`. Returns a mask of those that stay, and the
    least lead of each.
    """
    n = len(values)
    room = -(-len(values) // _BLOCK) * _BLOCK
    columns = np.zeros((values.shape[1], room))
    columns[:, :n] = values.T
    absent, leads, nearest = np.full((3, room), np.inf)
    _survive(columns, n, members, fewest, most, absent, leads, nearest, np.empty((2, room)))
    return absent[:n] == 0, leads[:n]


@kernel
def _compare(columns: Array, i: int, n: int, absent: Array, ahead: Array, behind: Array) -> None:
    """Write the squared lead of point i over each of the first n into `ahead`, and theirs over it into `behind`.

    `absent` is 0 for a point that takes part, and infinite for any other.
    """
    first = columns[0]
    second = columns[1]
    one = first[i]
    other = second[i]
    for j in range(n):
        gap = first[j] - one
        next_gap = second[j] - other
        ahead[j] = absent[j] + greater(gap, 0.0) ** 2 + greater(next_gap, 0.0) ** 2
        behind[j] = absent[j] + lesser(gap, 0.0) ** 2 + lesser(next_gap, 0.0) ** 2
    for k in range(2, len(columns)):
        column = columns[k]
        own = column[i]
        for j in range(n):
            gap = column[j] - own
            ahead[j] += greater(gap, 0.0) ** 2
            behind[j] += lesser(gap, 0.0) ** 2


@kernel
def _lag(columns: Array, i: int, j: int) -> float:
    """A negative stand-in for the lead of point i where it is nowhere better than j: the least by which it lags."""
    most = -np.inf
    total = 0.0
    for k in range(len(columns)):
        gap = columns[k, j] - columns[k, i]
        most = greater(most, gap)
        total = total + gap
    return most + _WHOLE_LAG * total


@kernel
def _first_equal(values: Array, wanted: float, n: int) -> int:
    """The first index of `wanted` among n values, or n. Without an early exit, the loop vectorises."""
    first = n
    for j in range(n):
        first = lesser(first, j if values[j] == wanted else n)
    return first


@kernel
def _first_least(values: Array, n: int) -> int:
    """The index of the least of n values. Four running minima do not wait for each other, and need no branch."""
    a = b = c = d = values[n - 1]
    for quarter in range(n // 4):
        j = np.uint64(4 * quarter)
        a = lesser(a, values[j])
        b = lesser(b, values[j + np.uint64(1)])
        c = lesser(c, values[j + np.uint64(2)])
        d = lesser(d, values[j + np.uint64(3)])
    for rest in range(n - n % 4, n):
        a = lesser(a, values[rest])
    first = _first_equal(values, lesser(lesser(a, b), lesser(c, d)), n)
    return first if first < n else 0


@kernel
def _choose(columns: Array, chosen: Array, crowding: Array, scratch: Array) -> None:
    """Fill each -1 in `chosen` with the point whose least lead over those chosen is largest.

    `crowding` holds minus that lead for each point.
    """
    best = 0
    ahead = scratch[0]
    behind = scratch[1]
    for place in range(len(chosen)):
        if chosen[place] < 0:
            chosen[place] = best
        last = chosen[place]
        _compare(columns, last, len(crowding), scratch[2], ahead, behind)
        crowding[last] = np.inf
        for i in range(len(crowding)):
            crowding[i] = greater(crowding[i], -(behind[i] + _EVENNESS * ahead[i]))
        best = _first_least(crowding, len(crowding))


@kernel
def _update_leads(columns: Array, i: int, n: int, absent: Array, leads: Array, nearest: Array, scratch: Array) -> None:
    """Find the least lead of point i over the others of the first n, and lower theirs to their lead over it."""
    ahead = scratch[0]
    behind = scratch[1]
    dominances = 0
    absent[i] = np.inf
    _compare(columns, i, n, absent, ahead, behind)
    absent[i] = 0
    for j in range(n):
        dominances += lesser(ahead[j], behind[j]) == 0  # branch-free, for speed
    if dominances:
        for j in range(n):
            if lesser(ahead[j], behind[j]) == 0:
                ahead[j] = ahead[j] or _lag(columns, i, j)
                behind[j] = behind[j] or _lag(columns, j, i)
    for j in range(n):
        new = behind[j]
        old = leads[j]
        old_nearest = nearest[j]
        leads[j] = lesser(old, new)
        nearest[j] = float(i) if new < old else old_nearest
    j = _first_least(ahead, n)
    least = ahead[j]
    leads[i] = least
    nearest[i] = j if least < np.inf else np.inf


@kernel
def _survive(
    columns: Array, n: int, members: int, fewest: int, most: int, absent: Array, leads: Array, nearest: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """The loop of `survivors`. `nearest` has, for each point, the one over which its lead is least."""
    count = 0
    for new in range(n):
        reach = (new // _BLOCK + 1) * _BLOCK
        count += 1
        _update_leads(columns, new, reach, absent, leads, nearest, scratch)
        while new >= members - 1 and count > fewest:
            worst = _first_least(leads, reach)
            if leads[new] == leads[worst] and not absent[new]:
                worst = new
            if absent[worst] or (count <= most and leads[worst] > 0):
                break
            absent[worst] = np.inf
            leads[worst] = np.inf
            nearest[worst] = np.inf
            count -= 1
            orphan = _first_equal(nearest, float(worst), reach)
            while orphan < reach:
                _update_leads(columns, orphan, reach, absent, leads, nearest, scratch)
                orphan = _first_equal(nearest, float(worst), reach)

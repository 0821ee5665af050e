"""Moves integer variables to nearby whole numbers that meet linear equalities.

The integer points, each with its heavily weighted left-hand sides, form a lattice (Aardal, Hurkens and Lenstra, 2000).
The lattice point nearest to a target that has the right-hand sides there meets the equalities. Babai's nearest-plane
rule finds it roughly, once the basis has been reduced by the method of Lenstra, Lenstra and Lovász.
"""

import functools

import numpy as np

Array = np.ndarray

_MOST_REDUCED = 200  # variables. The reduction takes about a second then.
_WEIGHT = 1e6  # of an equality's typical coefficient, beside a step of one variable
_LOVASZ = 0.9
_MOST_SWAPS = 100_000
_TRIES = 8  # to end within the bounds


def nearest_solutions(rows: Array, matrix: Array, goals: Array, low: Array, high: Array) -> Array:
    """Whole numbers near each row for which the matrix gives the goals. Some may still break a bound or an equality."""
    if matrix.shape[1] > _MOST_REDUCED:
        return _with_some_held(rows, matrix, goals, low, high)
    return _nearest(rows, matrix, np.tile(goals, (len(rows), 1)), low, high)


def _with_some_held(rows: Array, matrix: Array, goals: Array, low: Array, high: Array) -> Array:
    """Round all variables, and let some of them make up for the rest. Each row has its own goals for those."""
    is_used = matrix != 0
    # Each variable's place among those of an equality, from 0 to 1. The earliest give each equality its share.
    places = np.where(is_used, (is_used.cumsum(axis=1) - 1) / is_used.sum(axis=1, keepdims=True), np.inf).min(axis=0)
    free = np.sort(places.argsort(kind="stable")[:_MOST_REDUCED])
    # Rounding the running sums keeps each sum of neighbours, where plain rounding could lose a half for each.
    found = np.clip(np.diff(np.rint(rows.cumsum(axis=1)), prepend=0), low, high)
    rest = goals - found.dot(matrix.T) + found[:, free].dot(matrix[:, free].T)
    can_move = is_used[:, free].any(axis=1)
    found[:, free] = _nearest(found[:, free], matrix[can_move][:, free], rest[:, can_move], low[free], high[free])
    return found


def _nearest(rows: Array, matrix: Array, goals: Array, low: Array, high: Array) -> Array:
    weights = _WEIGHT / np.abs(matrix).max(axis=1)
    basis, rotation, triangle = _reduced((matrix * weights[:, None]).tobytes(), matrix.shape[1])
    targets = np.hstack([rows, goals * weights])
    found = rows.copy()
    is_open = np.ones(len(rows), bool)
    for _ in range(_TRIES):
        rest = targets[is_open].dot(rotation)
        counts = np.empty_like(rest)
        for k in reversed(range(len(triangle))):
            counts[:, k] = np.rint(rest[:, k] / triangle[k, k])
            rest -= np.outer(counts[:, k], triangle[:, k])
        found[is_open] = counts.dot(basis.T)
        overshoot = found - np.clip(found, low, high)
        is_open = overshoot.any(axis=1)
        if not is_open.any():
            break
        targets[:, : rows.shape[1]] -= overshoot
    return np.clip(found, low, high)


@functools.lru_cache(maxsize=4)
def _reduced(weighted: bytes, count: int) -> tuple[Array, Array, Array]:
    """A reduced basis of the integer points, as columns; and the QR factors of those columns in the lattice."""
    embedding = np.vstack([np.eye(count), np.frombuffer(weighted).reshape(-1, count)])
    basis = np.eye(count)
    k = 1
    for _ in range(_MOST_SWAPS):
        if k >= count:
            break
        triangle = np.asarray(np.linalg.qr(embedding.dot(basis[:, : k + 1]), mode="r"))
        for j in reversed(range(k)):
            if multiple := round(triangle[j, k] / triangle[j, j]):
                basis[:, k] -= multiple * basis[:, j]
                triangle[:, k] -= multiple * triangle[:, j]
        if triangle[k - 1, k] ** 2 + triangle[k, k] ** 2 < _LOVASZ * triangle[k - 1, k - 1] ** 2:
            basis[:, [k - 1, k]] = basis[:, [k, k - 1]]
            k = max(k - 1, 1)
        else:
            k += 1
    rotation, triangle = np.linalg.qr(embedding.dot(basis))
    return basis, rotation, triangle

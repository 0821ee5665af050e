"""The distinct optima that a run has found, by nearest-better clustering (Preuss, 2010).

A point stands for a basin if the nearest better point is far away, while many worse ones lie close around it. The
second condition leaves out the points that a search has only passed through. A descent that was given up in a flat
valley meets both, and is known by its slope, which leads down to a better point.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.algorithms.surrogate.features import Features
from islands.analysis.data import Data
from islands.analysis.slopes import slopes_from

Array = np.ndarray

SEPARATION = 0.01  # in widths of the box
# The nearest better point must be so many times as far away as the worse points around a candidate.
_ISOLATION = 10
_DISCRETE_ISOLATION = 1.4  # since distances grow with the root of the number of changes
# A tangent that falls by between these multiples of the gap to a better point may well lead there.
_LEAST_FALL = 0.5
_MOST_FALL = 6
_DOUBT = 3  # standard errors of the fall, by which it may be too small
_MOST_DOUBT = 30  # times the gap. With a larger standard error, the two points are as good as level.
_NEIGHBOURS = 3  # times the least support, for the slope
_MOST_ROWS = 10_000
_FEWEST_ROWS = 1_000
_MOST_PRODUCTS = 2e10  # for the distances between all rows
_ROWS_AT_ONCE = 250


class Optimum(NamedTuple):
    """The best point that was evaluated in one basin. The fields are those of a `Result`."""

    x: np.ndarray
    fun: float
    params: dict[str, Any] | None


def other_optima(data: Data, count: int, separation: float) -> list[Optimum]:
    """Up to so many optima beside the answer, best first. `separation` is in widths of the box."""
    space = data.space
    answer = data.answer[0] if data.answer else None
    costs = data.costs.copy()
    if answer is not None:
        costs[answer] = -np.inf  # under noise, its own row may be an unlucky one
    features = Features(space.lower, space.upper, space.lattice)
    most = int(np.clip(np.sqrt(_MOST_PRODUCTS / len(features.variables)), _FEWEST_ROWS, _MOST_ROWS))
    order = _selection(data, costs, most)
    points = data.points(order)
    distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
    order = order[distinct]
    points = points[distinct]
    inputs = features(points)
    lengths = (inputs * inputs).sum(axis=1)
    real_count = len(space.continuous)
    isolation = _ISOLATION if real_count else _DISCRETE_ISOLATION
    support = 2 * real_count + 2 if real_count else len(space.lower)  # more than one gradient's finite differences
    candidates = int(np.count_nonzero(costs[order] < np.inf))

    found = [0]
    for start in range(1, candidates, _ROWS_AT_ONCE):
        places = np.arange(start, min(start + _ROWS_AT_ONCE, candidates))
        squares = lengths[places, None] + lengths - 2 * inputs[places].dot(inputs.T)
        to_better = np.where(np.arange(len(order)) < places[:, None], squares, np.inf).min(axis=1)
        neighbours = np.count_nonzero(squares <= to_better[:, None] / isolation**2, axis=1) - 1
        for i in np.flatnonzero((to_better >= separation**2) & (neighbours >= support)):
            if len(found) > count:
                return [_optimum(data, i) for i in order[found[1:]]]
            better = [squares[i, : places[i]].argmin(), found[squares[i, found].argmin()]]
            around = squares[i].argsort()[: min(neighbours[i] + 1, _NEIGHBOURS * support)]
            if not (real_count and _leads_down(data, order, points, places[i], around, np.array(better))):
                found.append(places[i])
    return [_optimum(data, i) for i in order[found[1 : count + 1]]]


def _leads_down(data: Data, order: Array, points: Array, place: int, around: Array, better: Array) -> bool:
    """Whether the slope at a point fits a convex path down to any of the better ones. `order` has their rows' indices.

    On a parabola, the tangent falls twice as far as the value does on the way to the bottom. At the bottom of another
    basin it is flat, and near such a bottom it falls or rises far more than the small gap in the values.
    """
    space = data.space
    real = space.continuous

    def offsets(places: Array) -> Array:
        return (points[places][:, real] - points[place, real]) / (space.upper - space.lower)[real]

    def are_alike(places: Array) -> Array:
        return (np.delete(points[places], real, axis=1) == np.delete(points[place], real)).all(axis=1)

    around = around[np.isfinite(data.values[order[around], 0]) & are_alike(around)]
    better = better[are_alike(better)]
    slopes = slopes_from(offsets(around), data.signs * data.values[order[around]], order=2)
    if slopes is None:
        return False
    falls = -offsets(better).dot(slopes.jacobian[0])
    doubts = np.linalg.norm(offsets(better).dot(slopes.directions) * slopes.errors, axis=1)
    gaps = data.costs[order[place]] - data.costs[order[better]]
    is_convex = (
        (falls + _DOUBT * doubts > _LEAST_FALL * gaps) & (falls < _MOST_FALL * gaps) & (doubts < _MOST_DOUBT * gaps)
    )
    return bool((is_convex & (gaps > data.tolerance)).any())


def _selection(data: Data, costs: Array, most: int) -> Array:
    """The indices of so many rows, best first. Of more, the attempts take turns to give their best."""
    order = costs.argsort(kind="stable")
    if len(order) <= most:
        return order
    attempts = np.nan_to_num(data.own("attempt").to_numpy()) + 1j * np.nan_to_num(data.own("island").to_numpy())
    groups = np.unique(attempts, return_inverse=True)[1][order]
    by_group = groups.argsort(kind="stable")
    turns = np.empty(len(order))
    turns[by_group] = np.arange(len(order)) - np.searchsorted(groups[by_group], groups[by_group])
    is_taken = np.zeros(len(order), bool)
    is_taken[turns.argsort(kind="stable")[: most // 2]] = True
    is_taken[np.linspace(0, len(order) - 1, most // 2, dtype=int)] = True  # one attempt may have held several basins
    return order[is_taken]


def _optimum(data: Data, index: int) -> Optimum:
    row = data.row(index)
    params = data.params(row) if data.schema.is_named else None
    return Optimum(data.space.array(row), data.values.item(index, 0), params)

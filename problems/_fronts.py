"""What the suites with several objectives share: the shapes of their fronts, and even samples of those."""

import itertools
import math
from collections.abc import Callable

import numpy as np

Array = np.ndarray

POINTS = 500  # of a true front
_CANDIDATES = 6_000  # grid points, from which those are chosen


def products(kept: Array, turned: Array) -> Array:
    """The objectives of a product-shaped front.

    Objective i multiplies the first m - 1 - i columns of `kept`, and then the next column of `turned`.
    """
    ones = np.ones((len(kept), 1))
    return (np.hstack([ones, kept.cumprod(axis=1)]) * np.hstack([turned, ones]))[:, ::-1]


def plane(places: Array) -> Array:
    """The objectives at these places on the linear front, where they add up to 1."""
    return products(places, 1 - places)


def on_a_plane(count: int) -> Array:
    """Das and Dennis's lattice of points whose coordinates add up to 1. A coarse one gets a second layer inside."""
    parts = next(each for each in itertools.count(1) if math.comb(each + count, count - 1) > POINTS)
    bars = np.array(list(itertools.combinations(range(parts + count - 1), count - 1)))
    lattice = (np.diff(bars, axis=1, prepend=-1, append=parts + count - 1) - 1) / parts
    return lattice if parts >= count else np.vstack([lattice, (lattice + 1 / count) / 2])


def on_a_sphere(count: int) -> Array:
    """The points of `on_a_plane`, projected onto the unit sphere."""
    lattice = on_a_plane(count)
    return lattice / np.sqrt((lattice**2).sum(axis=1, keepdims=True))


def sampled(shape: Callable[[Array], Array], freedom: int) -> Array:
    """Well-spread points that no other dominates, of a shape that takes so many coordinates from 0 to 1."""
    import moocore

    axis = np.linspace(0, 1, max(round(_CANDIDATES ** (1 / freedom)), 3))
    places = np.stack(np.meshgrid(*[axis] * freedom), axis=-1).reshape(-1, freedom)
    values = moocore.filter_dominated(shape(places))
    scaled = np.ascontiguousarray((values / np.ptp(values, axis=0)).T)
    chosen = [*scaled.argmin(axis=1), *scaled.argmax(axis=1)]
    distances = np.full(len(values), np.inf)
    for i in range(POINTS):
        distances = np.minimum(distances, ((scaled - scaled[:, chosen[i], None]) ** 2).sum(axis=0))
        if len(chosen) == i + 1:
            chosen.append(distances.argmax())
    return values[np.unique(chosen[:POINTS])]

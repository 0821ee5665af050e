"""Changes the discrete variables of an algorithm's points, where the points as they are would teach nothing."""

import math
from collections.abc import Callable

import numpy as np

from islands.support.lattice import Lattice

Array = np.ndarray
Repeats = Callable[[Array], Array]  # says which of some points are known, or stand twice among them

_WALKS = 4  # rounds in which a known point takes a step,
_DRAWS = 6  # and then rounds in which it is drawn anywhere, if all variables are discrete
_MOST_LISTED = 1 << 21  # numbers, in a list of all points
_MUTATED_SHARE = 0.1  # of a batch, in which a variable that all points agree on is changed


def mutated(points: Array, members: Array, lattice: Lattice, rng: np.random.Generator) -> Array:
    """The points after integer mutation.

    An unordered option that no member has is drawn anew, and a variable on which all points agree is changed in a few.
    """
    before = lattice.levels(points)
    levels = before.copy()
    if len(members):
        for j in np.flatnonzero(lattice.unordered):
            is_new = (levels[:, j, None] != np.unique(lattice.levels(members)[:, j])).all(axis=1)
            levels[is_new, j] = rng.integers(lattice.high[j] + 1, size=is_new.sum())
    if len(frozen := np.flatnonzero((before == before[0]).all(axis=0))):
        rows = np.flatnonzero(rng.random(len(points)) < _MUTATED_SHARE * len(frozen) / len(lattice.columns))
        lattice.step(levels, rows, frozen[rng.integers(len(frozen), size=len(rows))], rng.random(len(rows)))
    return lattice.moved(points, before, levels)


def without_duplicates(
    points: Array, lattice: Lattice, repeats: Repeats, known: int, rng: np.random.Generator
) -> Array:
    """The points, with known ones moved to others nearby. Some stay known if there are hardly any others."""
    is_all_discrete = len(lattice.columns) == points.shape[1]
    for attempt in range(_WALKS + _DRAWS if is_all_discrete else _WALKS):
        if not len(rows := np.flatnonzero(repeats(points))):
            return points
        before = lattice.levels(points)
        levels = before.copy()
        if attempt < _WALKS:
            lattice.step(levels, rows, rng.integers(len(lattice.columns), size=len(rows)), rng.random(len(rows)))
        elif lattice.size <= min(2 * (known + len(points)), _MOST_LISTED // points.shape[1]):
            return _from_the_rest(points, rows, lattice, repeats, rng)
        else:
            levels[rows] = rng.integers(lattice.low, lattice.high + 1, (len(rows), len(lattice.low)))
        points = lattice.moved(points, before, levels)
    return points


def _from_the_rest(points: Array, rows: Array, lattice: Lattice, repeats: Repeats, rng: np.random.Generator) -> Array:
    counts = (lattice.high - lattice.low + 1).astype(int)
    everything = lattice.coordinates(lattice.low + np.transpose(np.unravel_index(np.arange(math.prod(counts)), counts)))
    rest = everything[~repeats(np.concatenate([points, everything]))[len(points) :]]
    points = points.copy()
    points[rows[: len(rest)]] = rng.permutation(rest)[: len(rows)]
    return points

"""The nine WFG problems of Huband, Hingston, Barone and While (2006). Variable i runs from 0 to 2 i.

Each is a chain of transformations within the unit cube, down to m - 1 places on a shape and one distance from it.
By default there are 2 (m - 1) position variables, but at least four, and 20 distance variables. pygmo biases WFG8 by
variables that it has changed already; ours follows the paper there, as pymoo does.
"""

from functools import partial

import numpy as np

from problems._fronts import Array, on_a_sphere, plane, products, sampled

TITLES = {
    1: "mixed shape, flat and biased",
    2: "convex, in pieces, not separable",
    3: "a line, not separable",
    4: "concave, behind many local fronts",
    5: "concave, deceptive",
    6: "concave, not separable",
    7: "concave, places biased by distances",
    8: "concave, distances biased by places",
    9: "concave, deceptive and rippled, not separable",
}
USUAL_DISTANCES = 20
PAIRED = (2, 3)  # these take their distance variables in pairs
_BEST = 0.35  # the optimum of each distance variable, in the unit cube


def positions(count: int) -> int:
    """How many variables give the place on the front."""
    return max(2 * (count - 1), 4)


def values(number: int, count: int, x: Array) -> Array:
    """The `count` objectives of a batch, for the problem of this number."""
    y = x / (2 * np.arange(1, x.shape[1] + 1))
    k = positions(count)
    y = _transformed(number, y.clip(0, 1), k).clip(0, 1)
    groups = [*np.split(np.arange(k), count - 1), np.arange(k, y.shape[1])]
    if number in (6, 9):
        reduced = [_nonseparable(y[:, each]) for each in groups]
    else:
        reduced = [np.average(y[:, each], axis=1, weights=each + 1 if number == 1 else None) for each in groups]
    places = np.column_stack(reduced[:-1]).clip(0, 1)
    distance = reduced[-1][:, None].clip(0, 1)
    if number == 3:
        places[:, 1:] = distance * (places[:, 1:] - 0.5) + 0.5
    return distance + _shape(number, places)


def front(number: int, count: int) -> Array:
    """An even sample of the true front."""
    if number > 3:
        return on_a_sphere(count) * _scales(count)
    if number == 3:
        return sampled(lambda first: _shape(3, np.hstack([first, np.full((len(first), count - 2), 0.5)])), 1)
    return sampled(partial(_shape, number), count - 1)


def _scales(count: int) -> Array:
    return 2 * np.arange(1, count + 1)


def _shape(number: int, places: Array) -> Array:
    """The objectives at these places on the front."""
    sines = np.sin(np.pi / 2 * places)
    cosines = np.cos(np.pi / 2 * places)
    first = places[:, 0]
    if number > 2:
        shape = plane(places) if number == 3 else products(sines, cosines)
    else:
        shape = products(1 - cosines, 1 - sines)
        mixed = 1 - first - np.cos(10 * np.pi * first + np.pi / 2) / (10 * np.pi)
        shape[:, -1] = mixed if number == 1 else 1 - first * np.cos(5 * np.pi * first) ** 2
    return shape.clip(0, 1) * _scales(shape.shape[1])


def _transformed(number: int, y: Array, k: int) -> Array:
    """The variables after the problem's shifts and biases. The first k give the place."""
    if number == 4:
        return _multimodal(y, 10)
    if number == 5:
        return _deceptive(y)
    if number >= 7:
        y = _biased(y, number, k)
    place = y[:, :k]
    rest = y[:, k:]
    if number == 9:
        return np.hstack([_deceptive(place), _multimodal(rest, 95)])
    rest = (np.abs(rest - _BEST) / np.where(rest > _BEST, 1 - _BEST, _BEST)).clip(0, 1)
    if number == 1:
        return np.hstack([place, np.interp(rest, [0, 0.75, 0.85, 1], [0, 0.8, 0.8, 1])]) ** 0.02
    if number in PAIRED:
        rest = _nonseparable(rest.reshape(-1, 2)).reshape(len(y), rest.shape[1] // 2)
    return np.hstack([place, rest])


def _biased(y: Array, number: int, k: int) -> Array:
    """Raise some variables to a power that depends on the mean of those after them, or in WFG8 before them."""
    if number == 8:
        changed = slice(k, None)
        means = _means_before(y)[:, k - 1 :]
    else:
        changed = slice(k if number == 7 else y.shape[1] - 1)
        means = _means_before(y[:, ::-1])[:, ::-1][:, changed]
    y = y.copy()
    y[:, changed] **= np.interp(means, [0, 0.5, 1], [0.02, 1, 50])
    return y


def _means_before(y: Array) -> Array:
    """For each variable but the first, the mean of those before it."""
    return y[:, :-1].cumsum(axis=1) / np.arange(1, y.shape[1])


def _deceptive(y: Array) -> Array:
    """The paper's deceptive shift, s_decept."""
    return np.interp(y, [0, _BEST - 0.001, _BEST, _BEST + 0.001, 1], [0.05, 1, 0, 1, 0.05])


def _multimodal(y: Array, hill: float) -> Array:
    """The paper's multimodal shift, s_multi."""
    half = np.abs(y - _BEST) / (2 * np.where(y > _BEST, _BEST - 1, _BEST))
    return (1 + np.cos(122 * np.pi * (0.5 - half)) + 4 * hill * half**2) / (hill + 2)


def _nonseparable(y: Array) -> Array:
    """The paper's non-separable reduction, r_nonsep.

    It is the sum of the variables and of the distances between all ordered pairs, over the most that this can be.
    """
    n = y.shape[1]
    half = (y.shape[1] + 1) // 2
    apart = 2 * (np.sort(y, axis=1) * np.arange(1 - n, n, 2)).sum(axis=1)
    return (y.sum(axis=1) + apart) / (half * (1 + 2 * n - 2 * half))

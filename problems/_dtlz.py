"""The seven DTLZ problems of Deb, Thiele, Laumanns and Zitzler (2005).

With m objectives, the first m - 1 variables give the place on the front, and the rest the distance from it.
"""

import numpy as np

from problems._fronts import Array, on_a_plane, on_a_sphere, plane, products, sampled

# Each has a title, and the usual number of variables that give the distance from the front.
PROBLEMS = {
    1: ("a plane, behind many local fronts", 5),
    2: ("a sphere", 10),
    3: ("a sphere, behind many local fronts", 10),
    4: ("a sphere, unevenly reached", 10),
    5: ("a curve", 10),
    6: ("a curve, steeply approached", 10),
    7: ("in many pieces", 20),
}
_PIECES = (0.251412, 0.631627, 0.859401)  # DTLZ7's best places are up to the first, and between the other two


def values(number: int, count: int, x: Array) -> Array:
    """The `count` objectives of a batch, for the problem of this number."""
    places = x[:, : count - 1]
    rest = x[:, count - 1 :]
    if number == 7:
        g = 1 + 9 * rest.mean(axis=1)
        return np.column_stack([places, count * (1 + g) - (places * (1 + np.sin(3 * np.pi * places))).sum(axis=1)])
    if number in (1, 3):
        terms = 100 * (1 + (rest - 0.5) ** 2 - np.cos(20 * np.pi * (rest - 0.5)))
    else:
        terms = rest**0.1 if number == 6 else (rest - 0.5) ** 2
    g = terms.sum(axis=1, keepdims=True)
    if number == 1:
        return (1 + g) / 2 * plane(places)
    if number in (5, 6):
        places = np.hstack([places[:, :1], (1 + 2 * g * places[:, 1:]) / (2 * (1 + g))])
    angles = np.pi / 2 * (places**100 if number == 4 else places)
    return (1 + g) * products(np.cos(angles), np.sin(angles))


def front(number: int, count: int) -> Array:
    """An even sample of the true front."""

    def at_the_best_distance(places: Array) -> Array:
        x = np.full((len(places), count), 0.5 if number == 5 else 0.0)
        x[:, : places.shape[1]] = _in_the_pieces(places) if number == 7 else places
        return values(number, count, x)

    if number == 1:
        return on_a_plane(count) / 2
    if number <= 4:
        return on_a_sphere(count)
    return sampled(at_the_best_distance, count - 1 if number == 7 else 1)


def _in_the_pieces(places: Array) -> Array:
    """Places from 0 to 1, mapped onto the two intervals in which DTLZ7's front lies."""
    end, start, last = _PIECES
    along = places * (end + last - start)
    return np.where(along <= end, along, along - end + start)

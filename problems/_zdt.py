"""The six ZDT problems of Zitzler, Deb and Thiele (2000).

The first objective gives the place on the front, and g, which is 1 on the front, the distance from it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from problems._fronts import Array, sampled

# ZDT5's variables are strings of bits.
_FIRST_BITS = 30  # in the first string
_BITS = 5  # in each of the others
_STRINGS = 10  # besides the first


def _mean(rest: Array) -> Array:
    return 1 + 9 * rest.mean(axis=1)


def _rippled(rest: Array) -> Array:
    return 1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1)


def _convex(first: Array, g: Array) -> Array:
    return g - np.sqrt(first * g)


def _concave(first: Array, g: Array) -> Array:
    return g - first**2 / g


def _broken(first: Array, g: Array) -> Array:
    return _convex(first, g) - first * np.sin(10 * np.pi * first)


def _uneven(x: Array) -> Array:
    return 1 - np.exp(-4 * x) * np.sin(6 * np.pi * x) ** 6


def _steep(rest: Array) -> Array:
    return 1 + 9 * rest.mean(axis=1) ** 0.25


@dataclass(frozen=True)
class Zdt:
    """A ZDT problem with real variables, put together from its two objectives and its function g."""

    title: str
    dim: int
    second: Callable[[Array, Array], Array]
    g: Callable[[Array], Array] = _mean
    first: Callable[[Array], Array] = np.asarray
    others: tuple[float, float] = (0, 1)  # the bounds of all variables but the first

    def __call__(self, x: Array) -> Array:
        first = self.first(x[:, 0])
        return np.column_stack([first, self.second(first, self.g(x[:, 1:]))])


PROBLEMS = {
    1: Zdt("convex", 30, _convex),
    2: Zdt("concave", 30, _concave),
    3: Zdt("in five pieces", 30, _broken),
    4: Zdt("convex, behind many local fronts", 10, _convex, _rippled, others=(-5, 5)),
    6: Zdt("concave, unevenly reached", 10, _concave, _steep, _uneven),
}
BINARY_DIM = _FIRST_BITS + _STRINGS * _BITS


def front(number: int) -> Array:
    """An even sample of the true front."""
    return sampled(lambda places: PROBLEMS[number](np.hstack([places, 0 * places])), 1)


def binary(x: Array) -> Array:
    """The objectives of ZDT5."""
    first = 1 + x[:, :_FIRST_BITS].sum(axis=1)
    ones = x[:, _FIRST_BITS:].reshape(len(x), _STRINGS, _BITS).sum(axis=2)
    return np.column_stack([first, np.where(ones == _BITS, 1, 2 + ones).sum(axis=1) / first])


def binary_front() -> Array:
    """The true front of ZDT5."""
    first = np.arange(1.0, _FIRST_BITS + 2)
    return np.column_stack([first, _STRINGS / first])

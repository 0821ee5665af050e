"""The 23 functions of Yao, Liu and Lin (1999), on (n, D) batches.

They are the standard forms, not the misprints of the MLA paper's appendix. F6 is the sum of floor(x + 0.5)², and
Shekel's functions add c, not 6c.

The bounds are those of that appendix, and F7's noise comes from the run's seed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

Array = np.ndarray


def sphere(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def schwefel_2_22(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.abs(x).sum(axis=1) + np.abs(x).prod(axis=1)


def schwefel_1_2(x: Array) -> Array:
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Array) -> Array:
    return np.abs(x).max(axis=1)


def rosenbrock(x: Array) -> Array:
    return 100 * sphere(x[:, 1:] - x[:, :-1] ** 2) + sphere(x[:, :-1] - 1)


def step(x: Array) -> Array:
    return sphere(np.floor(x + 0.5))


def quartic(x: Array) -> Array:
    return (np.arange(1, x.shape[1] + 1) * np.square(x * x)).sum(axis=1)


def uniform_noise(rng: np.random.Generator, n: int) -> Array:
    return rng.random(n)


def schwefel_2_26(x: Array) -> Array:
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rastrigin(x: Array) -> Array:
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def ackley(x: Array) -> Array:
    radius = np.sqrt(sphere(x) / x.shape[1])
    ripple = np.cos(2 * np.pi * x).mean(axis=1)
    return -20 * np.exp(-0.2 * radius) - np.exp(ripple) + 20 + np.e


def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1) + 1


def _wall(x: Array, edge: float) -> Array:
    """The penalty u(x, edge, 100, 4) of the two penalized functions, summed over the variables."""
    return 100 * sphere(np.square(np.maximum(np.abs(x) - edge, 0)))


def penalized_1(x: Array) -> Array:
    v = (x + 1) / 4  # y - 1
    ripples = 10 * np.sin(np.pi * v) ** 2
    total = ripples[:, 0] + (v[:, :-1] ** 2 * (1 + ripples[:, 1:])).sum(axis=1) + v[:, -1] ** 2
    return np.pi / x.shape[1] * total + _wall(x, 10)


def penalized_2(x: Array) -> Array:
    v = x - 1
    ripples = np.sin(3 * np.pi * v) ** 2
    last = v[:, -1] ** 2 * (1 + np.sin(2 * np.pi * v[:, -1]) ** 2)
    return 0.1 * (ripples[:, 0] + (v[:, :-1] ** 2 * (1 + ripples[:, 1:])).sum(axis=1) + last) + _wall(x, 5)


def foxholes(x: Array) -> Array:
    squares = np.square(x[:, :, None] - np.arange(-32, 33, 16))
    sixths = squares * squares * squares
    depths = np.arange(1, 26) + (sixths[:, 0, None, :] + sixths[:, 1, :, None]).reshape(-1, 25)
    return 1 / (1 / 500 + (1 / depths).sum(axis=1))


_KOWALIK_A = np.array([0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246])
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def kowalik(x: Array) -> Array:
    b = _KOWALIK_B
    x1, x2, x3, x4 = x.T[:, :, None]
    with np.errstate(all="ignore"):
        return sphere(_KOWALIK_A - x1 * (b * b + b * x2) / (b * b + b * x3 + x4))


def six_hump_camel(x: Array) -> Array:
    a, b = x.T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def branin(x: Array) -> Array:
    a, b = x.T
    return (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def goldstein_price(x: Array) -> Array:
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


_HARTMANN = {
    3: (
        np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
        np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]) / 1e4,
    ),
    6: (
        np.array([[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14],
                  [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]),
        np.array([[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991],
                  [2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]]) / 1e4,
    ),
}  # fmt: skip


def hartmann(x: Array) -> Array:
    widths, centres = _HARTMANN[x.shape[1]]
    return -(np.array([1, 1.2, 3, 3.2]) * np.exp(-(widths * (x[:, None] - centres) ** 2).sum(axis=2))).sum(axis=1)


_SHEKEL_A = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7],
                      [2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6]])  # fmt: skip
_SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def shekel(holes: int, x: Array) -> Array:
    return -(1 / (((x[:, None] - _SHEKEL_A[:holes]) ** 2).sum(axis=2) + _SHEKEL_C[:holes])).sum(axis=1)


@dataclass(frozen=True)
class Scalable:
    """A function of any dimension on [-reach, reach], lowest where every variable equals `argmin`."""

    fun: Callable[[Array], Array]
    reach: float
    argmin: float = 0.0
    minimum_per_variable: float = 0.0


@dataclass(frozen=True)
class Fixed:
    """A classic function whose dimension is fixed."""

    title: str
    fun: Callable[[Array], Array]
    bounds: list[tuple[float, float]]
    minimum: float


SCALABLE = {
    1: Scalable(sphere, 100),
    2: Scalable(schwefel_2_22, 10),
    3: Scalable(schwefel_1_2, 100),
    4: Scalable(schwefel_2_21, 100),
    5: Scalable(rosenbrock, 30, argmin=1),
    6: Scalable(step, 100),
    7: Scalable(quartic, 1.28),
    8: Scalable(schwefel_2_26, 500, argmin=420.9687462275036, minimum_per_variable=-418.9828872724338),
    9: Scalable(rastrigin, 5.12),
    10: Scalable(ackley, 32),
    11: Scalable(griewank, 600),
    12: Scalable(penalized_1, 50, argmin=-1),
    13: Scalable(penalized_2, 50, argmin=1),
}

FIXED = {
    14: Fixed("foxholes", foxholes, [(-65.53, 65.53)] * 2, 0.99800383779445),
    15: Fixed("kowalik", kowalik, [(-5, 5)] * 4, 3.07485987805605e-4),
    16: Fixed("six_hump_camel", six_hump_camel, [(-5, 5)] * 2, -1.03162845348988),
    17: Fixed("branin", branin, [(-5, 10), (0, 15)], 0.397887357729738),
    18: Fixed("goldstein_price", goldstein_price, [(-5, 5)] * 2, 3.0),
    19: Fixed("hartmann_3", hartmann, [(0, 1)] * 3, -3.86278214782076),
    20: Fixed("hartmann_6", hartmann, [(0, 1)] * 6, -3.32236801141551),
    21: Fixed("shekel_5", partial(shekel, 5), [(0, 10)] * 4, -10.1531996790582),
    22: Fixed("shekel_7", partial(shekel, 7), [(0, 10)] * 4, -10.4029405668187),
    23: Fixed("shekel_10", partial(shekel, 10), [(0, 10)] * 4, -10.536409816692),
}


def moved_minimum(number: int, dim: int) -> Array:
    """The minimum of a shifted function, in the middle 80% of the box.

    It comes from a golden-ratio sequence, so that no version of a random generator can move it.
    """
    spread = (np.arange(1, dim + 1) * (np.sqrt(5) - 1) / 2 + number * np.sqrt(2)) % 1
    return 0.8 * SCALABLE[number].reach * (2 * spread - 1)


def shifted(function: Scalable, minimum: Array, x: Array) -> Array:
    """The function's values, with its minimum moved to `minimum`."""
    return function.fun(x - minimum + function.argmin)

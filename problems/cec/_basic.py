"""The basic functions of the CEC suites.

Each takes z as (variables, members), so that the inner loop runs over members and vectorises, and adds its values to
`out`. Callers apply the shift, the scale and the rotation.
"""

import math

import numpy as np

from problems.cec._math import allocating_kernel, exp, inline, kernel, log, phase, sin, sin2pi

Array = np.ndarray


@kernel
def weighted_squares(z: Array, out: Array, weights: Array) -> None:
    for i in range(z.shape[0]):
        weight = weights[0, i]
        for m in range(z.shape[1]):
            out[m] += weight * z[i, m] * z[i, m]


@allocating_kernel
def powers13(z: Array, out: Array) -> None:
    """CEC 2013's different powers, with whole exponents from 2 to 6 as in the organisers' code."""
    n, members = z.shape
    total = np.zeros(members)
    for i in range(n):
        extra = 4 * i // (n - 1)
        for m in range(members):
            a = abs(z[i, m])
            square = a * a
            odd = a if extra & 1 else 1.0
            even = square if extra & 2 else 1.0
            if extra == 4:
                even = square * square
            total[m] += square * odd * even
    for m in range(members):
        out[m] += math.sqrt(total[m])


@kernel
def powers17(z: Array, out: Array) -> None:
    """CEC 2017's sum of different powers."""
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            out[m] += exp((i + 1) * log(abs(z[i, m])))


@allocating_kernel
def zakharov(z: Array, out: Array) -> None:
    n, members = z.shape
    s = np.zeros(members)
    for i in range(n):
        for m in range(members):
            out[m] += z[i, m] * z[i, m]
            s[m] += 0.5 * (i + 1) * z[i, m]
    for m in range(members):
        square = s[m] * s[m]
        out[m] += square + square * square


@inline
def _valley(a: float, b: float) -> float:
    """Rosenbrock's term for w = z + 1."""
    gap = a * (a + 2) - b
    return 100 * gap * gap + a * a


@kernel
def rosenbrock(z: Array, out: Array) -> None:
    for i in range(z.shape[0] - 1):
        for m in range(z.shape[1]):
            out[m] += _valley(z[i, m], z[i + 1, m])


@kernel
def rastrigin(z: Array, out: Array) -> None:
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            out[m] += z[i, m] * z[i, m] + 20 * sin2pi(z[i, m])


@allocating_kernel
def ackley(z: Array, out: Array) -> None:
    n, members = z.shape
    squares = np.zeros(members)
    ripples = np.zeros(members)
    for i in range(n):
        for m in range(members):
            squares[m] += z[i, m] * z[i, m]
            ripples[m] += sin2pi(phase(z[i, m]))
    for m in range(members):
        out[m] += 20 * (1 - exp(-0.2 * math.sqrt(squares[m] / n))) + math.e * (1 - exp(-2 * ripples[m] / n))


@inline
def _seven_harmonics(t: float) -> float:
    """Σ 0.5^k sin²(π 3^k t) for k < 7. Longer chains of the triple-angle formula would lose digits."""
    q = total = sin2pi(t)
    weight = 1.0
    for _ in range(6):
        factor = 3 - 4 * q
        q *= factor * factor
        weight *= 0.5
        total += weight * q
    return total


@kernel
def weierstrass(z: Array, out: Array) -> None:
    # cos(2π 3^k (z + 0.5)) + 1 = 2 sin²(π 3^k z)
    for i in range(z.shape[0]):
        for frequency, weight in ((1.0, 2.0), (3.0**7, 0.5**6), (3.0**14, 0.5**13)):
            for m in range(z.shape[1]):
                out[m] += weight * _seven_harmonics(frequency * z[i, m])


@allocating_kernel
def griewank(z: Array, out: Array) -> None:
    n, members = z.shape
    product = np.ones(members)
    for i in range(n):
        turns = 1 / (2 * math.pi * math.sqrt(i + 1))
        for m in range(members):
            out[m] += z[i, m] * z[i, m] * (1 / 4000)
            product[m] *= 1 - 2 * sin2pi(z[i, m] * turns)
    for m in range(members):
        out[m] += 1 - product[m]


@kernel
def schwefel(z: Array, out: Array) -> None:
    n, members = z.shape
    penalty = 1e-4 / n
    for i in range(n):
        for m in range(members):
            w = z[i, m] + 420.9687462275036
            size = abs(w)
            beyond = 0.0 if size <= 500 else size - 500
            r = size if size <= 500 else abs(500 - (size - 500 * np.floor(size * (1 / 500))))
            out[m] += 418.9828872724338 - math.copysign(r, w) * sin(math.sqrt(r)) + penalty * beyond * beyond


@inline
def _binary_distances(z: float) -> float:
    """Σ over j = 1..32 of the distance from z to the nearest multiple of 2^-j, eight j at a time."""
    total = 0.0
    for scale in (2.0, 2.0**9, 2.0**17, 2.0**25):
        distance = part = abs(scale * z - np.rint(scale * z))
        spacing = 0.5
        for _ in range(7):
            distance = distance if distance < spacing - distance else spacing - distance
            part += distance
            spacing *= 0.5
        total += part * (1 / scale)
    return total


@allocating_kernel
def katsuura(z: Array, out: Array) -> None:
    n, members = z.shape
    product = np.ones(members)
    for i in range(n):
        for m in range(members):
            product[m] *= 1 + (i + 1) * _binary_distances(z[i, m])
    power = 10 / n**1.2
    for m in range(members):
        out[m] += 10 / (n * n) * (exp(power * log(product[m])) - 1)


@inline
def _moments(z: Array) -> tuple[Array, Array]:
    """Each member's sum of squares and sum, of z - 1."""
    squares = np.zeros(z.shape[1])
    sums = np.zeros(z.shape[1])
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            w = z[i, m] - 1
            squares[m] += w * w
            sums[m] += w
    return squares, sums


@allocating_kernel
def happycat(z: Array, out: Array) -> None:
    n = z.shape[0]
    r, s = _moments(z)
    for m in range(z.shape[1]):
        out[m] += math.sqrt(math.sqrt(abs(r[m] - n))) + (0.5 * r[m] + s[m]) / n + 0.5


@allocating_kernel
def hgbat(z: Array, out: Array) -> None:
    n = z.shape[0]
    r, s = _moments(z)
    for m in range(z.shape[1]):
        out[m] += math.sqrt(abs((r[m] - s[m]) * (r[m] + s[m]))) + (0.5 * r[m] + s[m]) / n + 0.5


@kernel
def grierosen(z: Array, out: Array) -> None:
    """The expanded Griewank plus Rosenbrock function."""
    n, members = z.shape
    for i in range(n):
        here = z[i]
        following = z[(i + 1) % n]
        for m in range(members):
            h = _valley(here[m], following[m])
            out[m] += h * h * (1 / 4000) + 2 * sin2pi(h * (0.5 / math.pi))


@kernel
def schaffer6(z: Array, out: Array) -> None:
    n, members = z.shape
    for i in range(n):
        here = z[i]
        following = z[(i + 1) % n]
        for m in range(members):
            q = here[m] * here[m] + following[m] * following[m]
            damping = 1 + 0.001 * q
            out[m] += 0.5 + (sin2pi(math.sqrt(q) * (1 / math.pi)) - 0.5) / (damping * damping)


@allocating_kernel
def schaffer7(z: Array, out: Array) -> None:
    n, members = z.shape
    total = np.zeros(members)
    s = np.zeros(members)
    root = np.zeros(members)
    for i in range(n - 1):
        # Short loops let the processor overlap several members' long chains.
        for m in range(members):
            s[m] = z[i, m] * z[i, m] + z[i + 1, m] * z[i + 1, m]
            root[m] = log(s[m])
        for m in range(members):
            root[m] = exp(0.1 * root[m])
        for m in range(members):
            total[m] += math.sqrt(math.sqrt(s[m])) * (1 + sin2pi(50 / math.pi * root[m]))
    for m in range(members):
        out[m] += total[m] * total[m] / ((n - 1) * (n - 1))


@kernel
def levy(z: Array, out: Array) -> None:
    n, members = z.shape
    for i in range(n - 1):
        for m in range(members):
            v = 0.25 * (z[i, m] - 1)  # w - 1
            out[m] += v * v * (1 + 10 * sin2pi(v + 1 / math.pi))
    for m in range(members):
        v = 0.25 * (z[n - 1, m] - 1)
        out[m] += sin2pi(0.25 * (z[0, m] - 1)) + v * v * (1 + sin2pi(2 * v))


@allocating_kernel
def lunacek(t: Array, out: Array, rotated: Array) -> None:
    """Lunacek's bi-Rastrigin function. The two funnels take `t`, and the ripples take `rotated`."""
    n, members = t.shape
    s = 1 - 1 / (2 * math.sqrt(n + 20) - 8.2)
    offset = 2.5 + math.sqrt(5.25 / s)
    near = np.zeros(members)
    far = np.zeros(members)
    for i in range(n):
        for m in range(members):
            near[m] += t[i, m] * t[i, m]
            far[m] += (t[i, m] + offset) * (t[i, m] + offset)
        for m in range(members):
            out[m] += 20 * sin2pi(rotated[i, m])
    for m in range(members):
        second = n + s * far[m]
        out[m] += near[m] if near[m] < second else second

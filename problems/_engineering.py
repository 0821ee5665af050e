"""The ten engineering designs of the SMO paper's Section 6, with its misprints corrected.

Each function takes the variables as columns and returns the cost and the constraints g <= 0. These points differ
from the paper's text, and give its optima.

- pressure-vessel: All four variables are continuous.
- three-bar-truss: The root covers only the 2. g1 and g2 divide by √2 x1² + 2 x1 x2, and g3 by x1 + √2 x2.
- welded-beam: g4 starts with 0.10471 x1². The deflection is 4 P L³ / (E x3³ x4), and the buckling load divides by L².
- car-side-impact: x8 and x9 are each 0.192 or 0.345.
- himmelblau: The third response is 9.300961 + 0.0047026 x3 x5 + 0.0012547 x1 x3 + 0.0019085 x3 x4.
- thrust-bearing: It is the CEC 2020 form, with its three offsets of 1e-5; without them the optimum is 1625.44. Much of
  the box gives NaN.
- refrigeration: The cost has 281.29 x3 x11, and x1² in its 14437 term. g4 and g5 are corrected.
- clutch-brake: The sliding speed is in m/s and the torque in N·mm. Only x5 is an integer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import pi, sqrt

Array = np.ndarray
Model = tuple[Array, list[Array]]


def spring(wire: Array, coil: Array, turns: Array) -> Model:
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def pressure_vessel(shell: Array, head: Array, radius: Array, length: Array) -> Model:
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]


def three_bar_truss(outer: Array, middle: Array) -> Model:
    stiffness = sqrt(2) * outer**2 + 2 * outer * middle
    return 100 * (2 * sqrt(2) * outer + middle), [
        2 * (sqrt(2) * outer + middle) / stiffness - 2,
        2 * middle / stiffness - 2,
        2 / (outer + sqrt(2) * middle) - 2,
    ]


def welded_beam(weld: Array, length: Array, height: Array, thickness: Array) -> Model:
    load = 6000
    span = 14
    young = 30e6
    shear_modulus = 12e6
    radius = sqrt(length**2 / 4 + ((weld + height) / 2) ** 2)
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + ((weld + height) / 2) ** 2)
    primary = load / (sqrt(2) * weld * length)
    secondary = load * (span + length / 2) * radius / inertia
    buckling = 4.013 * young * height * thickness**3 / 6 / span**2
    bar = 0.04811 * height * thickness * (14 + length)
    return 1.10471 * weld**2 * length + bar, [
        sqrt(primary**2 + primary * secondary * length / radius + secondary**2) - 13_600,
        6 * load * span / (thickness * height**2) - 30_000,
        weld - thickness,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * thickness) - 0.25,
        load - buckling * (1 - height / (2 * span) * sqrt(young / (4 * shear_modulus))),
    ]


def gas_compressor(length: Array, ratio: Array, diameter: Array, x4: Array) -> Model:
    cost = 8.61e5 * sqrt(length / x4) * ratio * diameter ** (-2 / 3) + 3.69e4 * diameter
    return cost + (7.72e8 * ratio**0.219 - 765.43e6) / length, [(x4 + 1) / ratio**2 - 1]


def car_side_impact(*x: Array) -> Model:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = x
    return 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 2.73 * x7, [
        1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10 - 1,
        0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5 + 0.0008757 * x5 * x10
        + 0.080405 * x6 * x9 + 0.00139 * x8 * x11 + 0.00001575 * x10 * x11 - 0.32,
        0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6 - 0.018 * x2 * x7
        + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6 + 0.0007715 * x5 * x10 - 0.0005354 * x6 * x10
        + 0.00121 * x8 * x11 - 0.32,
        0.074 - 0.061 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2 - 0.32,
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.7 * x7 * x8 + 0.32 * x9 * x10 - 32,
        33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * x10 - 9.98 * x7 * x8
        + 22 * x8 * x9 - 32,
        46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10 - 32,
        4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2 - 4,
        10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10 + 0.028 * x6 * x10 - 9.9,
        16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11 - 0.000786 * x11**2 - 15.7,
    ]  # fmt: skip


def himmelblau(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> Model:
    g1 = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    g2 = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    g3 = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    cost = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return cost, [-g1, g1 - 92, 90 - g2, g2 - 110, 20 - g3, g3 - 25]


def thrust_bearing(radius: Array, recess: Array, viscosity: Array, flow: Array) -> Model:
    offset = 1e-5  # from the CEC 2020 suite; the paper's optimum rests on it
    heating = 2 * (10 ** ((10.04 - np.log10(np.log10(8.122e6 * viscosity + 0.8))) / 3.55) - 560)
    friction = 9336 * flow * 0.0307 * 0.5 * heating
    film = (2 * pi * 750 / 60) ** 2 * 2 * pi * viscosity / friction * (radius**4 - recess**4) / 4 - offset
    log_ratio = np.log(radius / recess)
    ring = radius**2 - recess**2
    pressure = 6 * viscosity * flow / (pi * film**3) * log_ratio
    load = pi * pressure / 2 * ring / (log_ratio - offset)
    return (flow * pressure / 0.7 + friction) / 12, [
        101_000 - load,
        pressure - 1000,
        heating - 50,
        0.001 - film,
        recess - radius,
        0.0307 * flow / (386.4 * pressure * 2 * pi * radius * film) - 0.001,
        load / (pi * ring + offset) - 5000,
    ]


def refrigeration(*x: Array) -> Model:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14 = x
    cost = (
        63098.88 * x2 * x4 * x12 + 5441.5 * x2**2 * x12 + 115055.5 * x2**1.664 * x6 + 6172.27 * x2**2 * x6
        + 63098.88 * x1 * x3 * x11 + 5441.5 * x1**2 * x11 + 115055.5 * x1**1.664 * x5 + 6172.27 * x1**2 * x5
        + 140.53 * x1 * x11 + 281.29 * x3 * x11 + 70.26 * x1**2 + 281.29 * x1 * x3 + 281.29 * x3**2
        + 14437 * x8**1.8812 * x12**0.3424 * x10 * x1**2 * x7 / (x14 * x9) + 20470.2 * x7**2.893 * x11**0.316 * x1**2
    )  # fmt: skip
    ratios = [
        1.524 / x7,
        1.524 / x8,
        0.07789 * x1 - 2 * x9 / x7,
        7.05305 * x1**2 * x10 / (x9 * x8 * x2 * x14),
        0.0833 * x14 / x13,
        47.136 * x2**0.333 * x12 / x10 - 1.333 * x8 * x13**2.1195 + 62.08 * x13**2.1195 * x8**0.2 / (x12 * x10),
        0.04771 * x10 * x8**1.8812 * x12**0.3424,
        0.0488 * x9 * x7**1.893 * x11**0.316,
        0.0099 * x1 / x3,
        0.0193 * x2 / x4,
        0.0298 * x1 / x5,
        0.056 * x2 / x6,
        2 / x9,
        2 / x10,
        x12 / x11,
    ]
    return cost, [ratio - 1 for ratio in ratios]


def clutch_brake(inner: Array, outer: Array, thickness: Array, force: Array, surfaces: Array) -> Model:
    area = pi * (outer**2 - inner**2)
    spin = pi * 250 / 30
    radius = 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2)
    torque = 0.6 * force * surfaces * radius
    speed = spin * radius / 1000
    pressure = force / area
    stopping_time = 55 * spin / (torque + 3)
    return area * thickness * (surfaces + 1) * 7.8e-6, [
        inner + 20 - outer,
        (surfaces + 1) * (thickness + 0.5) - 30,
        pressure - 1,
        pressure * speed - 10,
        speed - 10,
        stopping_time - 15,
        1.5 * 40 - torque,
        -stopping_time,
    ]


@dataclass(frozen=True)
class Design:
    """A design problem. Its model gives the cost and the constraints together."""

    model: Callable[..., Model]
    best: float
    bounds: list[Any]  # a set is a finite domain

    def cost(self, x: Array) -> Array:
        return self._solve(x)[0]

    def constraints(self, x: Array) -> Array:
        return np.stack(self._solve(x)[1], axis=1)

    def _solve(self, x: Array) -> Model:
        with np.errstate(all="ignore"):  # parts of some boxes have no physical meaning
            return self.model(*np.ascontiguousarray(x.T))


DESIGNS = {
    "spring": Design(spring, 0.0126652327883, [(0.05, 2), (0.25, 1.3), (2, 15)]),
    "pressure-vessel": Design(pressure_vessel, 5885.33277362, [(0, 99), (0, 99), (10, 200), (10, 200)]),
    "three-bar-truss": Design(three_bar_truss, 263.895843376, [(0, 1), (0, 1)]),
    "welded-beam": Design(welded_beam, 1.7248523086, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]),
    "gas-compressor": Design(gas_compressor, 2964895.41734, [(20, 50), (1, 10), (20, 45), (0.1, 60)]),
    "car-side-impact": Design(
        car_side_impact, 22.8429692, [*[(0.5, 1.5)] * 7, *[{0.192, 0.345}] * 2, *[(-30, 30)] * 2]
    ),
    "himmelblau": Design(himmelblau, -30665.5386718, [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)]),
    "thrust-bearing": Design(thrust_bearing, 1616.11976505, [(1, 16), (1, 16), (1e-6, 16e-6), (1, 16)]),
    "refrigeration": Design(refrigeration, 0.032213000884, [(0.001, 5)] * 14),
    "clutch-brake": Design(clutch_brake, 0.235242457901, [(60, 80), (90, 110), (1, 3), (0, 1000), set(range(2, 10))]),
}

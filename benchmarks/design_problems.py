"""Designs of 10 to 40 variables, for which one call gives the value and the constraints. Those hold at 0 or less.

Their data come from fixed seeds. No design or constant of the search was chosen by those in `HELD_BACK`.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from everyday_problems import wake_losses
from outside_problems import Case, within
from scipy.spatial.distance import cdist, pdist

Outputs = tuple[float, Any]


def _simulated(simulate: Callable[[np.ndarray], Outputs], bounds: list[Any], integers: int = 0) -> Case:
    return within(simulate, bounds)._replace(reports_constraints=True, integers=integers)


class _Truss:
    """A plane cantilever of square bays with crossed diagonals, whose lower joints are loaded."""

    def __init__(self, bays: int) -> None:
        self.joints = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], float)
        pattern = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])
        self.bars = np.concatenate([pattern + 2 * i for i in range(bays)])
        self.loads = np.tile([0, -1.0, 0, 0], bays)

    def geometry(self, joints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bars' lengths, and their strains for each displacement of a free joint."""
        spans = joints[self.bars[:, 1]] - joints[self.bars[:, 0]]
        lengths = np.hypot(*spans.T)
        strains = np.zeros((len(spans), len(joints), 2))
        strains[np.arange(len(spans)), self.bars[:, 1]] = spans / lengths[:, None] ** 2
        strains[np.arange(len(spans)), self.bars[:, 0]] = -spans / lengths[:, None] ** 2
        return lengths, strains[:, 2:].reshape(len(spans), -1)

    def response(self, areas: np.ndarray, joints: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The weight, the stresses and the displacements."""
        lengths, strains = self.geometry(joints)
        moved = np.linalg.solve(strains.T * (areas * lengths) @ strains, self.loads)
        return areas @ lengths, strains @ moved, moved


def truss() -> Case:
    frame = _Truss(4)

    def simulate(areas: np.ndarray) -> Outputs:
        weight, stresses, moved = frame.response(areas, frame.joints)
        return weight, np.concatenate([np.abs(stresses) - 1, np.abs(moved[1::2]) / 16 - 1])

    return _simulated(simulate, [(0.1, 25)] * 20)


def truss_by_worst_stress() -> Case:
    """The simulator reports only the worst stress and the worst displacement, which have kinks."""
    frame = _Truss(3)

    def simulate(areas: np.ndarray) -> Outputs:
        weight, stresses, moved = frame.response(areas, frame.joints)
        return weight, [np.abs(stresses).max() - 1, np.abs(moved).max() / 13 - 1]

    return _simulated(simulate, [(0.1, 20)] * 15)


def truss_from_a_catalogue() -> Case:
    frame = _Truss(3)

    def simulate(sizes: np.ndarray) -> Outputs:
        weight, stresses, moved = frame.response(0.1 * 1.2**sizes, frame.joints)
        return weight, np.append(np.abs(stresses) - 1, np.abs(moved).max() / 11 - 1)

    return _simulated(simulate, [(0, 29)] * 15, integers=15)


def circles() -> Case:
    """The sum of the radii of nine circles in a square."""
    i, j = np.triu_indices(9, 1)

    def simulate(x: np.ndarray) -> Outputs:
        centres = x[:18].reshape(9, 2)
        radii = x[18:]
        walls = radii[:, None] - np.hstack([centres, 1 - centres])
        return -radii.sum(), np.append(radii[i] + radii[j] - pdist(centres), walls)

    return _simulated(simulate, [(0, 1)] * 18 + [(0, 0.5)] * 9)


def dispatch() -> Case:
    """Fifteen generators with rippled costs that must meet a demand and the losses of the grid."""
    rng = np.random.default_rng(11)
    lowest = rng.uniform(20, 100, 15)
    highest = lowest + rng.uniform(80, 400, 15)
    linear, square, ripple, pitch = rng.uniform([7, 3e-4, 100, 0.035], [9, 3e-3, 300, 0.085], (15, 4)).T

    def simulate(power: np.ndarray) -> Outputs:
        cost = linear @ power + square @ power**2 + ripple @ np.abs(np.sin(pitch * (power - lowest)))
        return cost, [0.7 * highest.sum() + 5e-5 * power @ power - power.sum()]

    return _simulated(simulate, list(zip(lowest, highest, strict=True)))


def spaced_wind_farm() -> Case:
    """The turbines must keep apart, and within a circle."""

    def simulate(x: np.ndarray) -> Outputs:
        places = x.reshape(-1, 2)
        return wake_losses(x), [2 - pdist(places).min(), np.hypot(*places.T).max() - 5]

    return _simulated(simulate, [(-5, 5)] * 20)


def route() -> Case:
    """The shortest path of eight waypoints that keeps clear of round obstacles."""
    rng = np.random.default_rng(12)
    centres = rng.uniform(0.15, 0.85, (9, 2)) @ [1, 1j]
    radii = rng.uniform(0.06, 0.14, 9)

    def simulate(x: np.ndarray) -> Outputs:
        points = np.concatenate([[0], x[::2] + 1j * x[1::2], [1 + 1j]])
        legs = np.diff(points) + 1e-12
        offsets = centres[:, None] - points[:-1]
        clearances = np.abs(offsets - np.clip((offsets / legs).real, 0, 1) * legs).min(axis=1)
        return np.abs(legs).sum(), radii - clearances

    return _simulated(simulate, [(0, 1)] * 16)


def nulled_antenna() -> Case:
    """The highest side lobe of an array, by its elements' currents, with two directions that must be silent."""
    patterns = np.cos(np.pi * np.outer(np.append(np.linspace(0.11, 1, 120), [0.3, 0.55]), np.arange(14) + 0.5))

    def simulate(currents: np.ndarray) -> Outputs:
        levels = 20 * np.log10(np.abs(patterns @ currents) / currents.sum() + 1e-12)
        return levels[:-2].max(), levels[-2:] + 55

    return _simulated(simulate, [(0.01, 1)] * 14)


def investment() -> Case:
    """The return of 24 assets, with a limit on the mean of the worst losses."""
    rng = np.random.default_rng(13)
    risks = rng.uniform(0.02, 0.1, 24)
    returns = risks * (0.2 + rng.normal(size=(200, 24)) + 0.6 * rng.normal(size=(200, 1)))

    def simulate(shares: np.ndarray) -> Outputs:
        gains = returns @ shares
        return -gains.mean(), [shares.sum() - 1, -np.sort(gains)[:10].mean() - 0.05]

    return _simulated(simulate, [(0, 0.25)] * 24)


def reactor() -> Case:
    """The yield of a batch, by its temperatures, with limits on a by-product and on the heat that is released."""

    def simulate(temperatures: np.ndarray) -> Outputs:
        feed = 1.0
        product = 0.0
        heats = []
        for temperature in temperatures.tolist():
            made = feed * (1 - math.exp(-250 * math.exp(-2500 / temperature) * feed))
            spoiled = product * (1 - math.exp(-40_000 * math.exp(-5000 / temperature)))
            feed -= made
            product += made - spoiled
            heats.append(made - 0.09)
        return -product, [*heats, 1 - feed - product - 0.08]

    return _simulated(simulate, [(298, 398)] * 20)


def redundancy() -> Case:
    """A system of seven stages: how many parts each has, and how reliable those are."""
    rng = np.random.default_rng(14)
    price, volume, weight = rng.uniform([5e-6, 1, 6], [8e-5, 4, 9], (7, 3)).T

    def simulate(x: np.ndarray) -> Outputs:
        counts = x[:7]
        wiring = np.exp(counts / 4)
        cost = price * (-1000 / np.log(x[7:])) ** 1.5 @ (counts + wiring)
        limits = [volume @ counts**2 / 170 - 1, cost / 260 - 1, weight @ (counts * wiring) / 320 - 1]
        return 1 - np.prod(1 - (1 - x[7:]) ** counts), limits

    return _simulated(simulate, [(1, 8)] * 7 + [(0.5, 0.999)] * 7, integers=7)


def rounded_beam() -> Case:
    """A stepped cantilever, from a simulator that prints five digits."""
    arms = np.arange(8, 0, -1) * 62.5

    def simulate(x: np.ndarray) -> Outputs:
        width = x[:8]
        height = x[8:]
        sag = 5e4 / 6e7 * ((arms**3 - (arms - 62.5) ** 3) * 12 / (width * height**3)).sum()
        outputs = [62.5 * width @ height, sag, *(3e5 * arms / (width * height**2))]
        volume, sag, *stresses = (float(f"{each:.5g}") for each in outputs)
        return volume, np.concatenate([[sag / 2.7 - 1], np.divide(stresses, 14_000) - 1, height / width / 20 - 1])

    return _simulated(simulate, [(1, 5)] * 8 + [(20, 65)] * 8)


def shaped_truss() -> Case:
    """The bars' areas and the heights of the upper joints, with Euler's limit on buckling."""
    frame = _Truss(3)

    def simulate(x: np.ndarray) -> Outputs:
        joints = frame.joints.copy()
        joints[1::2, 1] = x[15:]
        weight, stresses, _ = frame.response(x[:15], joints)
        buckling = -stresses * frame.geometry(joints)[0] ** 2 / (0.6 * x[:15])
        return weight, np.concatenate([np.abs(stresses) - 1, buckling - 1])

    return _simulated(simulate, [(0.1, 12)] * 15 + [(0.2, 2.5)] * 4)


def polygon() -> Case:
    """The largest polygon of ten corners whose diameter is 1."""

    def simulate(x: np.ndarray) -> Outputs:
        radii = x[:9]
        angles = x[9:]
        corners = np.vstack([[0, 0], np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])])
        area = radii[1:] * radii[:-1] @ np.sin(np.diff(angles)) / 2
        return -area, np.concatenate([pdist(corners, "sqeuclidean") - 1, -np.diff(angles)])

    return _simulated(simulate, [(0, 1)] * 9 + [(0, np.pi)] * 9)


def pipes() -> Case:
    """The diameters of a branched water network, from a catalogue, with a least head at each node."""
    rng = np.random.default_rng(15)
    paths = np.eye(22)
    for node in range(1, 22):
        paths[node] += paths[rng.integers(max(node - 4, 0), node)]
    flows = rng.uniform(0.01, 0.05, 22) @ paths
    lengths = rng.uniform(300, 1500, 22)

    def simulate(sizes: np.ndarray) -> Outputs:
        diameters = 0.1 * 1.25**sizes
        losses = 1.3e-3 * lengths * flows**1.85 / diameters**4.87
        return lengths @ diameters**1.5, paths @ losses / 30 - 1

    return _simulated(simulate, [(0, 10)] * 22, integers=22)


def reservoir() -> Case:
    """The power from 24 monthly releases, with limits on the store."""
    inflows = 5 + 4 * np.sin(np.arange(24) * np.pi / 6)
    prices = np.random.default_rng(16).uniform(0.7, 1.5, 24)

    def simulate(releases: np.ndarray) -> Outputs:
        stores = 20 + np.cumsum(inflows - releases)
        power = releases * (1 - 0.02 * releases) * np.sqrt(np.maximum(stores, 0))
        return -prices @ power, np.concatenate([8 - stores, stores - 32, [20 - stores[-1]]])

    return _simulated(simulate, [(0, 12)] * 24)


def masts() -> Case:
    """The least total power with which six masts reach all towns."""
    towns = np.random.default_rng(17).random((40, 2))

    def simulate(x: np.ndarray) -> Outputs:
        return x[12:] @ x[12:], (cdist(towns, x[:12].reshape(6, 2)) - x[12:]).min(axis=1)

    return _simulated(simulate, [(0, 1)] * 12 + [(0, 0.6)] * 6)


def suspension() -> Case:
    """The worst shaking of a chain of six masses, by its springs and dampers, with limits on travel and on sag."""
    frequencies = np.geomspace(0.2, 8, 30)

    def simulate(x: np.ndarray) -> Outputs:
        links = x[:6, None] + 1j * x[6:, None] * frequencies
        load = np.zeros(len(frequencies), complex)
        ratios = []
        for link in links[::-1]:
            load = load - frequencies**2
            ratios.append(link / (link + load))
            load = load * ratios[-1]
        motions = np.array([*itertools.accumulate(ratios[::-1], np.multiply, initial=np.ones(len(frequencies)))])
        travel = np.abs(np.diff(motions, axis=0)).max(axis=1)
        sag = (np.arange(6, 0, -1) / x[:6]).sum()
        return (np.abs(motions[-1]) * frequencies**2).max(), np.append(travel - 0.6, sag - 1.5)

    return _simulated(simulate, [(2, 60)] * 6 + [(0.1, 15)] * 6)


TUNED_ON = (
    *(truss, truss_by_worst_stress, truss_from_a_catalogue, circles, dispatch, spaced_wind_farm, route),
    *(nulled_antenna, investment, reactor, redundancy, rounded_beam),
)
HELD_BACK = (shaped_truss, polygon, pipes, reservoir, masts, suspension)

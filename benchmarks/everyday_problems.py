"""Continuous problems of 12 to 32 variables, of the kinds that users bring. Each function builds one `Case`.

Their data come from fixed seeds. No design or constant of the search was chosen by those in `HELD_BACK`.
"""

import itertools
import math

import numpy as np
from outside_problems import Case, within
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp


def _grid(side: int) -> np.ndarray:
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=2)))


def _towns(seed: int, count: int) -> np.ndarray:
    """Points in the unit square, in a dozen clusters."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0.1, 0.9, (12, 2))
    return centres[rng.integers(12, size=count)] + rng.normal(0, 0.04, (count, 2))


def lennard_jones() -> Case:
    def energy(x: np.ndarray) -> float:
        attraction = (pdist(x.reshape(-1, 3), "sqeuclidean") + 1e-12) ** -3
        return 4 * attraction @ (attraction - 1)

    return within(energy, [(-2, 2)] * 27)


def morse() -> Case:
    def energy(x: np.ndarray) -> float:
        decay = np.exp(6 * (1 - pdist(x.reshape(-1, 3))))
        return decay @ (decay - 2)

    return within(energy, [(-1.5, 1.5)] * 24)


def charges() -> Case:
    """Thomson's problem: 16 charges on a sphere."""

    def energy(x: np.ndarray) -> float:
        polar, azimuth = x.reshape(-1, 2).T
        places = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        return (1 / (pdist(places) + 1e-12)).sum()

    return within(energy, [(0, np.pi), (0, 2 * np.pi)] * 16)


def spread() -> Case:
    """The least distance among 11 points in a square."""
    return within(lambda x: -pdist(x.reshape(-1, 2)).min(), [(0, 1)] * 22)


def coating() -> Case:
    """The mean reflectance of glass under 16 layers of two materials."""
    wavenumbers = 2 * np.pi / np.linspace(400, 900, 24)
    indices = np.tile([2.3, 1.38], 8)

    def reflectance(thickness: np.ndarray) -> float:
        admittance = np.full(len(wavenumbers), 1.52 + 0j)
        for index, turn in zip(indices, 1j * np.tan(np.outer(indices * thickness, wavenumbers)), strict=True):
            admittance = (admittance + index * turn) / (1 + admittance * turn / index)
        return np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2)

    return within(reflectance, [(0, 200)] * 16)


def sensors() -> Case:
    """The towns that ten sensors do not cover, which is a step function."""
    towns = _towns(1, 300)
    return within(lambda x: (cdist(x.reshape(-1, 2), towns).min(axis=0) > 0.07).sum(), [(0, 1)] * 20)


def network() -> Case:
    """A neural network with six hidden units, fitted to a surface."""
    inputs = 2 * _grid(7) - 1
    wanted = np.sin(3 * inputs[:, 0]) * np.cos(2 * inputs[:, 1])

    def loss(w: np.ndarray) -> float:
        hidden = np.tanh(inputs @ w[:12].reshape(2, 6) + w[12:18])
        return np.mean((hidden @ w[18:24] + w[24] - wanted) ** 2)

    return within(loss, [(-5, 5)] * 25)


def arm() -> Case:
    """An arm of 18 links that must reach past obstacles, and bend little."""
    obstacles = np.array([4 + 1j, 3 + 6j, 8 + 4j, 7 + 9j])

    def cost(angles: np.ndarray) -> float:
        joints = np.cumsum(np.exp(1j * np.cumsum(angles)))
        intrusion = np.maximum(1.8 - np.abs(joints[:, None] - obstacles), 0).sum()
        return abs(joints[-1] - (11 + 8j)) + 5 * intrusion + 0.2 * angles @ angles

    return within(cost, [(-1.5, 1.5)] * 18)


def robust_regression() -> Case:
    """Least absolute deviations, with correlated predictors."""
    rng = np.random.default_rng(2)
    predictors = np.cumsum(rng.normal(size=(90, 20)), axis=1)
    observed = predictors @ rng.uniform(-2, 2, 20) + rng.standard_t(2, 90)
    return within(lambda b: np.abs(predictors @ b - observed).sum(), [(-5, 5)] * 20)


def clusters() -> Case:
    towns = _towns(3, 200)
    return within(lambda x: cdist(x.reshape(-1, 2), towns, "sqeuclidean").min(axis=0).sum(), [(0, 1)] * 18)


def recursive_filter() -> Case:
    """Three second-order sections and a gain, fitted to a band-pass response."""
    frequencies = np.linspace(0, np.pi, 60)
    delay = np.exp(-1j * frequencies)
    wanted = (np.abs(frequencies - 1.3) < 0.45).astype(float)

    def error(x: np.ndarray) -> float:
        radius, angle = x[1:].reshape(6, 2, 1).transpose(1, 0, 2)
        factors = np.abs(1 - 2 * radius * np.cos(angle) * delay + radius**2 * delay**2)
        return np.mean((x[0] * factors[:3].prod(axis=0) / factors[3:].prod(axis=0) - wanted) ** 2)

    return within(error, [(0, 1)] + [(0, 0.99), (0, np.pi)] * 6)


def antenna() -> Case:
    """The highest side lobe of a symmetric array, by the gaps between its elements."""
    directions = np.linspace(0.07, 1, 150)

    def side_lobe(gaps: np.ndarray) -> float:
        places = np.cumsum(gaps) - gaps[0] / 2
        return 20 * np.log10(np.abs(np.cos(2 * np.pi * np.outer(directions, places)).mean(axis=1)).max())

    return within(side_lobe, [(0.25, 1)] * 16)


def pendulum() -> Case:
    """Thirty weak pushes that are to swing a pendulum up."""

    def cost(torques: np.ndarray) -> float:
        angle = speed = total = 0.0
        for torque in torques.tolist():
            for _ in range(2):
                speed += 0.1 * (torque - 9.8 * math.sin(angle) - 0.1 * speed)
                angle += 0.1 * speed
            total += 1 + math.cos(angle) + 0.01 * torque**2
        return total + speed**2

    return within(cost, [(-3, 3)] * 30)


def wake_losses(x: np.ndarray) -> float:
    """The share of a wind farm's power that is lost in wakes, from the turbines' places in rotor diameters."""
    places = x[::2] + 1j * x[1::2]
    offsets = (places[:, None] - places) * np.exp(1j * np.array([0, 0.6, 1.5, 2.4, 3.5, 5.2]))[:, None, None]
    width = 0.35 + 0.04 * np.abs(offsets.real)
    deficits = (offsets.real > 0) * 0.06 / width**2 * np.exp(-0.5 * (offsets.imag / width) ** 2)
    return 1 - np.mean((1 - np.sqrt((deficits**2).sum(axis=2))) ** 3)


def wind_farm() -> Case:
    def cost(x: np.ndarray) -> float:
        return wake_losses(x) + np.maximum(2 - pdist(x.reshape(-1, 2)), 0).sum()

    return within(cost, [(0, 10)] * 24)


def mixture() -> Case:
    """The likelihood of a mixture of five normal distributions."""
    rng = np.random.default_rng(4)
    parts = rng.integers(5, size=150)
    sample = rng.normal(np.array([-6, -3, 0, 1, 5])[parts], np.array([0.5, 1, 0.3, 1.5, 0.7])[parts])

    def misfit(x: np.ndarray) -> float:
        weight, mean, deviation = x.reshape(5, 3, 1).transpose(1, 0, 2)
        density = weight / weight.sum() / deviation * np.exp(-0.5 * ((sample - mean) / deviation) ** 2)
        return -np.log(density.sum(axis=0) + 1e-300).sum()

    return within(misfit, [(0.01, 1), (-10, 10), (0.2, 4)] * 5)


def spectrum() -> Case:
    """Six overlapping Lorentzian peaks."""
    rng = np.random.default_rng(5)
    energies = np.linspace(0, 10, 120)
    bounds = [(0, 5), (0, 10), (0.05, 1)] * 6

    def model(x: np.ndarray) -> np.ndarray:
        height, centre, width = x.reshape(6, 3, 1).transpose(1, 0, 2)
        return (height / (1 + ((energies - centre) / width) ** 2)).sum(axis=0)

    observed = model(rng.uniform(*np.transpose(bounds))) + rng.normal(0, 0.03, 120)
    return within(lambda x: ((model(x) - observed) ** 2).sum(), bounds)


def depots() -> Case:
    """Weber's problem with eight depots."""
    towns = _towns(6, 120)
    demand = np.random.default_rng(6).lognormal(size=120)
    return within(lambda x: cdist(x.reshape(-1, 2), towns).min(axis=0) @ demand, [(0, 1)] * 16)


def minimax_filter() -> Case:
    frequencies = np.concatenate([np.linspace(0, 1, 40), np.linspace(1.3, np.pi, 70)])
    basis = np.cos(np.outer(frequencies, np.arange(14)))
    return within(lambda taps: np.abs(basis @ taps - (frequencies <= 1)).max(), [(-1, 1)] * 14)


def brachistochrone() -> Case:
    def duration(depths: np.ndarray) -> float:
        depths = np.concatenate([[0], depths, [0.5]])
        speeds = np.sqrt(19.6 * depths)
        return (2 * np.hypot(0.1, np.diff(depths)) / (speeds[1:] + speeds[:-1])).sum()

    return within(duration, [(0.001, 2)] * 28)


def protein() -> Case:
    """Stillinger's model of a chain of two kinds of bead, in the plane."""
    kinds = np.array([1 if letter == "A" else -1 for letter in "ABBABBABABBABAB"])
    i, j = np.triu_indices(len(kinds), 2)
    attraction = (1 + kinds[i] + kinds[j] + 5 * kinds[i] * kinds[j]) / 8

    def energy(bends: np.ndarray) -> float:
        beads = np.concatenate([[0, 1], 1 + np.cumsum(np.exp(1j * np.cumsum(bends)))])
        near = (np.abs(beads[i] - beads[j]) + 1e-9) ** -6
        return (1 - np.cos(bends)).sum() / 4 + 4 * near @ (near - attraction)

    return within(energy, [(-np.pi, np.pi)] * 13)


def factorization() -> Case:
    rng = np.random.default_rng(7)
    matrix = rng.random((5, 4)) @ rng.random((4, 5))
    return within(lambda x: ((x[:15].reshape(5, 3) @ x[15:].reshape(3, 5) - matrix) ** 2).sum(), [(0, 3)] * 30)


def experiment() -> Case:
    """A D-optimal design of 12 runs for a cubic in two factors."""
    powers = np.array([each for each in itertools.product(range(4), repeat=2) if sum(each) <= 3])

    def vagueness(x: np.ndarray) -> float:
        terms = (x.reshape(-1, 1, 2) ** powers).prod(axis=2)
        return -np.linalg.slogdet(terms.T @ terms + 1e-12 * np.eye(len(powers)))[1]

    return within(vagueness, [(-1, 1)] * 24)


def inventory() -> Case:
    """Reorder levels and order sizes for six items that share their deliveries, on one simulated history."""
    demands = np.random.default_rng(8).gamma(2, np.linspace(2, 8, 6), (30, 6))

    def cost(x: np.ndarray) -> float:
        stock = x[:6] + x[6:]
        total = 0.0
        for demand in demands:
            stock = stock - demand
            ordered = stock < x[:6]
            total += np.maximum(0.2 * stock, -3 * stock).sum() + 25 * ordered.any() + 4 * ordered.sum()
            stock = np.where(ordered, x[:6] + x[6:], stock)
        return total

    return within(cost, [(0, 80)] * 12)


def covering() -> Case:
    """The radius with which nine discs cover a square."""
    grid = _grid(15)
    return within(lambda x: cdist(x.reshape(-1, 2), grid).min(axis=0).max(), [(0, 1)] * 18)


def terrain() -> Case:
    """A path of ten waypoints across hills."""
    hills = np.random.default_rng(9).random((14, 2)) @ [1, 1j]
    along = np.linspace(0, 1, 5, endpoint=False)[:, None]

    def effort(x: np.ndarray) -> float:
        points = np.concatenate([[0], x[::2] + 1j * x[1::2], [1 + 1j]])
        legs = np.diff(points)
        heights = np.exp(logsumexp(-60 * np.abs((points[:-1] + along * legs)[..., None] - hills) ** 2, axis=2))
        return np.abs(legs) @ (1 + 8 * heights.mean(axis=0))

    return within(effort, [(0, 1)] * 20)


TUNED_ON = (
    *(lennard_jones, morse, charges, spread, coating, sensors, network, arm, robust_regression, clusters),
    *(recursive_filter, antenna, pendulum, wind_farm, mixture, spectrum),
)
HELD_BACK = (depots, minimax_filter, brachistochrone, protein, factorization, experiment, inventory, covering, terrain)

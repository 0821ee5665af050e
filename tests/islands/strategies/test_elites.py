"""The archive from which hops start."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.model.box import Box
from islands.strategies.elites import Elites

BOX = Box(np.zeros(4), np.array([1, 10, 100, 1_000.0]))


def filled(rng, count, width=1.0):
    elites, points = Elites(), BOX.upper * width * rng.random((count, 4))
    for point in points:
        elites.add(point, point[0], BOX)
    return elites, points


@given(st.integers(0, 99), st.integers(1, 40), st.sampled_from([0.01, 0.05, 1]))
def test_it_keeps_the_best_and_a_few_others_that_lie_apart(seed, count, width):
    elites, points = filled(np.random.default_rng(seed), count, width)
    assert elites.fitness == sorted(point[0] for point in elites.points) and elites.fitness[0] == points[:, 0].min()
    assert len(elites.points) <= 8
    assert all(np.linalg.norm((a - b) / BOX.upper) > 0.04 for a, b in itertools.combinations(elites.points, 2))


@given(st.integers(0, 99), st.integers(1, 10))
def test_a_region_holds_the_best_point_and_is_wider_than_its_basin(seed, count):
    elites, _ = filled(rng := np.random.default_rng(seed), count)
    centre, radius = elites.region(BOX, rng)
    assert (np.abs(elites.points[0] - centre) < radius * BOX.upper).all() and radius.max() > 0.05

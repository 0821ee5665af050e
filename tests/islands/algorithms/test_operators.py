"""Each operator on a population small enough to work by hand."""

import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import islands
from islands.algorithms import normal, uniform
from islands.algorithms.evolution import cmaes, lshade, lsrtde
from islands.algorithms.evolution.cma_weights import rates
from islands.algorithms.papers import gbuo, mla, mlo, smo, swarm


def array(*rows):
    return np.array(rows, dtype=float)


def halves(*shape):
    return np.full(shape, 0.5)


X = array([1, 2], [3, -4], [-5, 6])
FITNESS = array(2, 1, 3)
ZERO = np.zeros(2)
LOWER = np.full(2, -10.0)
UPPER = np.full(2, 10.0)


def test_each_lane_of_the_bulk_generator_is_numpys_sfc64():
    lanes = uniform.seed_lanes(np.random.default_rng(0))
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": lanes[5 :: uniform.LANES].copy()}}
    out = np.empty(20 * uniform.LANES)
    uniform.fill_uniform(lanes, out)
    assert_array_equal(out[5 :: uniform.LANES], (bits.random_raw(20) >> 12) / 2**52)


@pytest.mark.parametrize(("ties", "second"), [(False, [3, -4]), (True, [8, 8])])
def test_a_trial_competes_only_with_its_parent(ties, second):
    x = X.copy()
    fitness = FITNESS.copy()
    swarm.keep_better(x, fitness, array([7, 7], [8, 8], [9, 9]), array(2.5, 1, 2.9), ties)
    assert_array_equal(x, [[1, 2], second, [9, 9]])
    assert_array_equal(fitness, [2, 1, 2.9])


def test_mla_builds_leaders_from_the_best_the_worst_and_others():
    u = array([0.1, 0.8], [0.86, 0.74], [0.99, 0.91])
    mla.mutate_leaders(u, X, 1, 2, 0.75, 0.1)
    assert_array_equal(u, [[3, 6], [1, -4], [-5, -4]])


def test_mla_moves_towards_a_better_leader_and_away_from_another():
    u = halves(3, 2)
    coins = array([0.1], [0.9], [0.9])
    mla.follow(u, coins, X, FITNESS, array([3, 6], [1, -4], [-5, -4]), array(0, 1, 0), ZERO, LOWER, UPPER)
    assert_allclose(u, [[2, 4], [3.5, -2], [-2.5, -2]])


@pytest.mark.parametrize(
    ("fitness", "wheel"), [([2, 1, 3], [2 / 3, 1]), ([1, 1, 1], [0.5, 1]), ([2, 1, np.inf], [0.5, 1])]
)
def test_mlo_roulette(fitness, wheel):
    out = np.empty(2)
    mlo.build_roulette(out, array(*fitness), np.array([1, 0, 2]))
    assert_allclose(out, wheel)


def test_mlo_phases():
    u = halves(3, 2)
    spins = array([0.1, 0.9], [0.9, 0.1], [0.6, 0.7])
    mlo.spin_roulette(ranks := np.empty((3, 2), np.uint32), spins, array(2 / 3, 1))
    mlo.follow_leaders(u, ranks, np.array([1, 0, 2]), X, ZERO, LOWER, UPPER)
    assert_allclose(u, [[1.5, 1], [0.5, -2], [1.5, 1]])
    u = array([1, 0], [0.5, 1], [0, 0.75])
    mlo.wander(u, X, 0.5, ZERO, LOWER, UPPER)
    assert_allclose(u, [[1.2, 1.6], [3, -4.8], [-4, 6.6]])


@pytest.mark.parametrize(
    ("phase", "expected"),
    [(0, [[1.5, -2]] * 3), (1, [[4.5, 1], [8.5, -10], [-7.5, 9]]), (2, [[1, 2], [2.8, -3.4], [-5.6, 6.4]])],
)
def test_gbuo_phases(phase, expected):
    cast = np.empty((3, 2))
    ugly_fitness = gbuo.choose_cast(cast, X, FITNESS, 0.7)
    assert_array_equal(cast, X[[1, 2, 0]])
    u = halves(3, 2)
    gbuo.move(u, phase, X, FITNESS, cast, ugly_fitness, ZERO, LOWER, UPPER)
    assert_allclose(u, expected)


@pytest.mark.parametrize("kind", [islands.MLA, islands.MLO, islands.GBUO])
def test_with_the_centroid_as_origin_a_moved_problem_gives_moved_trials(kind):
    def trials(origin, shift):
        running = kind(origin=origin).begin(LOWER + shift, UPPER + shift, 5000, np.random.default_rng(0))
        for _ in range(5):
            points = running.ask()
            running.tell(points, ((points - shift) ** 2).sum(axis=1))
        return points - shift

    assert_allclose(trials("centroid", 100), trials("centroid", 0), atol=1e-9)
    assert not np.allclose(trials("zero", 100), trials("zero", 0))


def test_smo_separates_a_growing_share():
    assert smo.separated_count(200, 30, 1, 3000, 10) == round(200 * math.log(31) / (2 * math.log(3000))) == 43
    assert smo.separated_count(200, 30, 1, 2, 10) == 190
    assert smo.separated_count(5, 1, 1, 1e6, 1) == 2


def test_smo_separation_changes_only_the_chosen_coordinates():
    trials = np.zeros((3, 2))
    picks = array([0.1, 0.1], [0.9, 0.5])
    smo.separate(trials, halves(2, 2), picks, np.array([0, 2]), np.array([True, False]), X, 1, array([9, 9]))
    assert_allclose(trials, [[3 + (9 - 1) / 2, 2], [0, 0], [3 + (-5 - 3) / 2, 6]])


@pytest.mark.parametrize(("offset", "whirling"), [(0, [True, False, False]), (-50, [True, True, False])])
def test_smo_flocks(offset, whirling):
    positions = np.empty(10, int)
    starts = np.empty(4, int)
    whirls = np.empty(3, bool)
    smo.form_flocks(positions, starts, whirls, np.empty(3), array(1, 2, 3, 4, 5, 20, 21, 22, 23, 24) + offset)
    assert [positions[a:b].tolist() for a, b in pairwise(starts)] == [
        [0, 3, 4],
        [1, 5, 6],
        [2, 7, 8, 9],
    ]
    assert whirls.tolist() == whirling


def test_smo_whirls_and_dives():
    x = array([1], [2], [4], [8])
    trials = np.zeros((4, 1))
    u = array([0, 0.9, 0], [0, 0, 0], [0, 0.9, 0], [0.5, 0, 0.3])
    members = np.arange(4)
    starts = np.array([0, 2, 4])
    whirls = np.array([True, False])
    up = array(0, 0, 0.1, 0.5)
    down = array(0, 0, 0.25, 0.1)
    smo.fly(
        trials,
        u,
        array([0, 0.9, 0, 0], [0] * 4),
        members,
        members.copy(),
        starts,
        whirls,
        np.array([0, 2]),
        up,
        down,
        x,
        array([0], [10]),
    )
    assert_allclose(trials[:, 0], [1 + (4 - 2), 2 + (4 - 1), 4 - 0.25 * (4 - 8), 4 + 0.5 * (8 - 2 + 5)])


def test_smo_dive_factors():
    factors = np.empty((2, 1))
    smo.scale_dives(factors, array(0.5, 0.8), array([0, 0.4, 0, 0.4]), np.array([0, 1]))
    assert_allclose(factors[:, 0], [(0.9 * math.sin(0.5) + 0.2) * 0.5, (0.9 * math.sin(0.5) + 0.1) * 0.8])


def test_smo_bounces_midway_to_the_bound():
    trials = array([20, 3], [0, -30], [-10, 10])
    smo.bounce(trials, X, LOWER, UPPER)
    assert_allclose(trials, [[5.5, 3], [0, -7], [-10, 10]])


def test_lshade_parameters_and_memory():
    parameters = np.empty((3, 2))
    lshade.draw_parameters(
        parameters,
        array([0, 0], [0, 1 - 1e-9], [0.9, 0.5]),
        array(1, 9, 1),
        array([0.5, 0.5], [0.5, -1]),
        np.empty(2),
    )
    assert_allclose(parameters[:2], [[1, 0.6], [0, 1]], atol=1e-7)
    assert parameters[2, 1] == 0
    cell = np.empty(2)
    assert lshade.remember(cell, array([0.5, 0.2], [1, 0.8], [0.1, 0.1]), array(5, 5, 5), array(4, 2, 5))
    assert_allclose(cell, [(0.25 + 3) / (0.5 + 3), (0.04 + 3 * 0.64) / (0.2 + 3 * 0.8)])
    assert not lshade.remember(cell, halves(1, 2), array(5), array(5))


def test_lshade_mutation_and_selection():
    u = array([0.9, 0.9], [0.1, 0.1], [0.1, 0.1])
    draws = np.zeros((3, 7))
    draws[2, 4] = 0.99  # the archive
    lshade.mutate(u, draws, halves(3, 2), X, 2, array([9, -40]), 1, LOWER, UPPER)
    assert_allclose(u, [[5, 2], [5, -3], [-6, 8]])
    x = X.copy()
    fitness = FITNESS.copy()
    archive = np.zeros((2, 2))
    assert lshade.select(x, fitness, u, array(1, 1, 9), archive, 0, draws) == 1
    assert_array_equal(x, [[5, 2], [5, -3], [-5, 6]])
    assert_array_equal(archive[0], [1, 2])


def test_lsrtde_mutation_memory_and_front():
    u = array([0.2, 0.9], [0.2, 0.4], [0.2, 0.9])
    parents = np.empty(3)
    crossed = np.empty(3)
    draws = np.zeros((3, 6))
    top = array([0, 0], [1, 1], [2, -40])
    draws[1, 2] = 0.9
    draws[2, 0] = 0.9
    lsrtde.mutate(
        u,
        parents,
        crossed,
        draws,
        np.zeros((3, 2)),
        0.5,
        array(0.5),
        top,
        2,
        X,
        FITNESS,
        np.array([1, 0, 2]),
        LOWER,
        UPPER,
    )
    assert_allclose(u, [[2, 2], [1, 6], [-1, 6]])  # the 6 in the middle is redrawn
    assert_array_equal([parents, crossed], [[2, 2, 3], [0.5, 1, 0.5]])
    memory = array(1)
    front = X.copy()
    assert lsrtde.remember(memory, 0, crossed, parents, array(1, 1, 9))
    assert_allclose(memory, [(1 + 1.25 / 1.5) / 2])
    assert lsrtde.push(front, FITNESS.copy(), 2, array([7, 7], [8, 8]), array(0, 0)) == 1
    assert_array_equal(front, [[8, 8], [3, -4], [7, 7]])


@pytest.mark.parametrize("kind", [islands.LSHADE, islands.LSRTDE])
def test_populations_shrink_linearly_to_four(kind):
    history = islands.minimize(
        lambda x: x.sum(axis=1), [(0, 1)] * 3, vectorized=True, algorithms=[kind(104)], budget=20_000, seed=0
    ).history
    assert_allclose(history["population"], 104 - np.array(history["nfev"]) / 200, atol=1)


def test_cma_weights_match_the_cma_package():
    import cma

    theirs = cma.CMAEvolutionStrategy([0] * 10, 1, {"verbose": -9}).sp
    ours = rates(10, 10, False)
    assert_allclose(ours.weights[:5], theirs.weights[:5])
    assert_allclose(
        [ours.mu_eff, ours.c_1, ours.c_mu, ours.c_c],
        [theirs.weights.mueff, theirs.c1, theirs.cmu, theirs.cc],
        rtol=0.01,
    )


def test_cma_mirrors_samples_and_learns_from_where_they_land():
    y = array([0.1, 0.7], [0.1, 0.1])
    factor = array([2, 1], [0, 1])
    z = y @ np.linalg.inv(factor)
    points = np.empty((2, 2))
    cmaes.place(points, y, ZERO, 1.0, LOWER, UPPER)
    assert_allclose(points, [[2, 6], [2, 2]])
    cmaes.retrace(y, z, points, ZERO, 1.0, LOWER, UPPER, factor)
    assert_allclose(y, [[0.1, 0.3], [0.1, 0.1]])
    assert_allclose(z @ factor, y)


def test_cma_shortens_the_step_to_a_distant_migrant():
    y = np.zeros((1, 2))
    z = np.zeros((1, 2))
    cmaes.retrace(y, z, array([3, 4]), ZERO, 1e-6, LOWER, UPPER, np.eye(2))
    assert_allclose(z[0], array(0.6, 0.8) * (math.sqrt(2) + 1))


def test_cma_update_and_factor():
    covariance = np.eye(2)
    factor = np.eye(2)
    widest = cmaes.learn(covariance, factor, True, 0.5, 0.25, array(2, 1), 0.5, array([5, 1], [1, 2]))
    assert_allclose(covariance, [[4, 1], [1, 1.75]])
    assert_allclose(factor.T @ factor, covariance)
    assert widest == 2


@pytest.mark.parametrize("kind", [np.random.SFC64, np.random.PCG64])
@pytest.mark.parametrize("rows", [3, 50, 20_000])  # the last reaches the tails hundreds of times
def test_normal_numbers_are_those_of_numpy_and_leave_its_generator_as_it_would(kind, rows):
    ours, theirs = (np.random.Generator(kind(7)) for _ in range(2))
    assert ours.integers(9, dtype=np.uint32) == theirs.integers(9, dtype=np.uint32)  # half a word is now kept
    assert_array_equal(normal.standard_normal(ours, rows, 50), theirs.standard_normal((rows, 50)))
    assert_array_equal(ours.integers(2**32, size=4, dtype=np.uint32), theirs.integers(2**32, size=4, dtype=np.uint32))

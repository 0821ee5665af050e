"""DE, PSO, GA, GWO and ABC. `benchmarks/rivals.py` sets them beside public implementations."""

import itertools

import numpy as np
import pytest

from islands import minimize
from islands.algorithms import as_algorithm
from tests.support import BOX, RIVALS, assert_same, in_pieces, sphere, spheres


def begun(settings, points, fitness, budget=1_000):
    """A running algorithm whose first population is these points."""
    lower = np.full(points.shape[1], -1e3)
    upper = np.full(points.shape[1], 1e3)
    algorithm = as_algorithm(settings).begin(lower, upper, budget, np.random.default_rng(0), size=len(points))
    algorithm.ask()
    algorithm.tell(points, np.array(fitness, float))
    return algorithm


@pytest.mark.parametrize("name", RIVALS)
def test_it_finds_a_minimum_beside_a_region_without_values(name):
    def holed(x):
        return np.where(x[:, 0] > 3, np.nan, ((x - 1) ** 2).sum(axis=1) - 7)

    assert minimize(holed, BOX, vectorized=True, algorithms=[name], budget=8_000, seed=1).fun < -7 + 1e-3


def test_they_resume_to_the_same_bits_and_take_migrants(here):
    given = {"bounds": BOX, "algorithms": RIVALS, "budget": 1_000, "interval": 200, "seed": 1}
    whole = minimize(sphere, **given)
    assert_same(in_pieces("run.npz", fun=sphere, **given), whole)
    assert {row["destination"] for row in whole.migrations.to_pylist() if row["accepted"]} == set(range(5))
    assert minimize(spheres, BOX, vectorized=True, algorithms=["de", "abc"], iterations=3).nfev == 200 + 350


def test_a_mutant_of_de_comes_from_three_other_members():
    x = np.array([[1.0], [10], [100], [300]])
    de = begun({"name": "de", "cr": 1}, x, [0] * 4)
    seen = np.hstack([de.ask() for _ in range(100)])
    for i, row in enumerate(seen):
        assert set(row) == {a + (b - c) / 2 for a, b, c in itertools.permutations(np.delete(x, i))}


def test_a_particle_keeps_to_its_speed_limit_and_its_inertia_falls():
    settings = {"name": "pso", "pull": 0, "inertia": 1, "final_inertia": 0, "speed_limit": 0.01}
    pso = begun(settings, np.zeros((2, 1)), [0, 1])
    pso.velocities = np.array([[8.0], [900]])
    pso.spent = 750
    assert pso.ask().tolist() == [[2], [20]]


def test_the_wolves_end_at_the_mean_of_the_three_best_so_far():
    gwo = begun("gwo", np.array([[3.0], [6], [9], [500]]), [1, 2, 3, 4])
    gwo.tell(np.array([[0.0], [1], [2], [4]]), np.array([0.0, 7, 8, 9]))
    gwo.spent = gwo.budget
    assert gwo.ask().tolist() == [[3]] * 4


def test_a_bee_changes_one_variable_and_a_spent_source_is_given_up():
    x = np.random.default_rng(0).random((4, 3))
    colony = begun({"name": "abc", "limit": 3}, x, [0, 1e9, 1e9, 1e9])
    for sources in (x, x[[0] * 4]):  # all onlookers choose the good one
        trials = colony.ask()
        assert (trials != sources).sum(axis=1).tolist() == [1] * 4
        colony.tell(trials, np.full(4, np.inf))
    colony.tell(colony.ask(), np.full(4, 2e9))
    assert colony.fitness.tolist() == [2e9, 1e9, 1e9, 1e9]

"""SQP: its quadratic programs, and the whole on designs with known optima."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, linprog

import problems
from islands import Binary, Outcome, minimize
from islands.algorithms.local import quadratic, sqp
from tests.support import BOX, sphere


@given(st.integers(0, 999), st.integers(1, 12))
def test_a_quadratic_program_meets_its_optimality_conditions(seed, count):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(4, 4)) + 4 * np.eye(4)
    gradient = rng.normal(size=4)
    normals = rng.normal(size=(count, 4))
    limits = normals @ rng.normal(size=4) + rng.random(count)
    step, multipliers = quadratic.lowest(gradient, factor, normals, limits)
    assert (normals @ step <= limits + 1e-10).all() and (multipliers >= 0).all()
    assert_allclose(multipliers * (normals @ step - limits), 0, atol=1e-8)
    assert_allclose(np.linalg.solve(factor @ factor.T, step) + gradient + multipliers @ normals, 0, atol=1e-8)


def test_limits_that_contradict_each_other_are_broken_evenly():
    normals = np.array([[1.0], [-1.0]])
    limits = np.array([1.0, -3.0])
    assert quadratic.lowest(np.zeros(1), np.eye(1), normals, limits) is None
    assert quadratic.least_violation(normals, limits, np.full(2, 1e-3)).step == pytest.approx([2], abs=1e-4)


def test_the_update_learns_the_curvature_along_a_step_and_stays_convex():
    step = np.array([1.0, 2.0])
    assert_allclose(sqp.updated(np.eye(2), step, np.array([3.0, 1.0]), False) @ step, [3, 1])
    assert np.linalg.eigvalsh(sqp.updated(np.eye(2), step, -step, False)).min() > 0


@pytest.mark.parametrize("name", ["spring", "three-bar-truss", "welded-beam", "himmelblau"])
@pytest.mark.parametrize("strategies", [["default", "no Surrogate"], ["default"]])
def test_a_design_is_solved_in_tens_of_evaluations_a_variable(name, strategies):
    problem = problems.get(f"engineering:{name}")
    result = minimize(problem, budget=60 * problem.dim, strategies=strategies, seed=0)
    assert result.feasible and result.fun == pytest.approx(problem.optimum, rel=1e-7)


@pytest.mark.parametrize(
    "keywords",
    [
        {"fun": lambda x: Outcome(sphere(x), [x @ x - 1])},
        {"fun": lambda x: -sphere(x), "maximize": True, "constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}},
        {"fun": sphere, "constraints": NonlinearConstraint(lambda x: x @ x, 0.5, 1)},
    ],
)
def test_it_reads_every_form_of_constraint(keywords):
    result = minimize(bounds=BOX, budget=150, seed=0, **keywords)
    assert result.feasible and abs(result.fun) == pytest.approx((np.sqrt(3) - 1) ** 2, rel=1e-8)


def test_the_real_variables_follow_a_switch():
    """Floudas's example: with the switch off, the best value is 1.25."""

    def limits(x):
        return [-np.exp(x[1] - 0.2) - x[2], x[2] + 1.1 * x[0] + 1, x[1] - 1.2 * x[0] - 0.2]

    for seed in range(4):
        bounds = [Binary(), (0.2, 1), (-2.22554, -1)]
        result = minimize(
            lambda x: 5 * (x[1] - 0.5) ** 2 - 0.7 * x[0] + 0.8, bounds, constraints=limits, budget=300, seed=seed
        )
        assert result.fun == pytest.approx(1.0765431)


def cantilever(heights):
    """The weight and the sag of a stepped beam, whose least weight for a sag of 1 is known."""
    arms = np.linspace(1, 0.2, len(heights))
    return heights.mean(), np.mean(arms**2 / heights**3), np.mean(arms**0.5) ** (4 / 3)


@pytest.mark.parametrize("digits", [4, 6, 8, 10])
@pytest.mark.parametrize("rounds_the_weight", [False, True])
def test_it_follows_outputs_that_a_simulator_has_rounded(digits, rounds_the_weight):
    def simulate(heights):
        weight, sag, _ = cantilever(heights)
        weight = float(f"{weight:.{digits}g}") if rounds_the_weight else weight
        return Outcome(weight, [float(f"{7 * sag:.{digits}g}") / 7 - 1])

    result = minimize(simulate, [(0.2, 3)] * 12, algorithms=["sqp"], budget=900, seed=1)
    assert result.feasible and result.fun == pytest.approx(cantilever(np.ones(12))[2], rel=max(30 / 10**digits, 1e-4))


def test_an_output_that_is_constant_is_not_taken_for_a_rounded_one():
    def simulate(heights):
        weight, sag, _ = cantilever(heights)
        return Outcome(weight, [sag - 1, -0.1234, max(heights[0] - 2.9, 0)])

    result = minimize(simulate, [(0.2, 3)] * 12, algorithms=["sqp"], budget=900, seed=1)
    assert result.fun == pytest.approx(cantilever(np.ones(12))[2], rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_the_kinks_of_the_worst_of_many_constraints(seed):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(60, 10))
    costs = rng.normal(size=10)
    best = linprog(costs, normals, np.ones(60), bounds=(-2, 2)).fun
    settings = {"budget": 1_500, "strategies": ["MultiStart"], "seed": 0}
    result = minimize(lambda x: Outcome(costs @ x, [(normals @ x).max() - 1]), [(-2, 2)] * 10, **settings)
    assert result.feasible and result.fun == pytest.approx(best, rel=2e-2)


def test_it_follows_a_constraint_on_more_than_a_hundred_variables():
    def simulate(heights):
        weight, sag, _ = cantilever(heights)
        return Outcome(weight, [sag - 1])

    result = minimize(simulate, [(0.2, 3)] * 110, budget=5_000, seed=1)
    # It ends up to 1% above, and CMA-ES alone 6%.
    assert result.feasible and result.fun == pytest.approx(cantilever(np.ones(110))[2], rel=0.025)


def test_models_leave_a_roomy_budget_to_descents():
    def simulate(heights):
        weight, sag, _ = cantilever(heights)
        return Outcome(weight, [sag - 1])

    result = minimize(simulate, [(0.2, 3)] * 8, budget=600, seed=1)
    assert result.evaluations["algorithm"].to_pylist().count("kriging") < 60
    assert result.fun == pytest.approx(cantilever(np.ones(8))[2], rel=1e-8)

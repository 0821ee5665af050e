"""BFGS and the kriging surrogate: their parts against known answers, and the whole on smooth functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from islands import minimize
from islands.algorithms.local import bfgs, folding
from islands.algorithms.surrogate import process, trust_region, trust_step
from tests.support import BOX, Recorder, sphere

BOTH = ["bfgs", "kriging"]


def ellipsoid(dim, decades):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    return lambda x: np.logspace(0, decades, dim) @ (rotation @ (x - 1)) ** 2


def test_the_factored_update_is_the_textbooks():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(4, 4))
    step = rng.normal(size=4)
    gradient = rng.normal(size=4)
    change = np.diag([1, 2, 3, 4]) @ step
    left = np.eye(4) - np.outer(step, change) / (step @ change)
    expected = left @ factor @ factor.T @ left.T + np.outer(step, step) / (step @ change)
    slope = gradient @ factor
    bfgs.update(factor, slope, np.linalg.solve(factor, step), change @ factor)
    assert_allclose(factor @ factor.T, expected)
    assert_allclose(slope, gradient @ factor)


@given(st.floats(0, 1), st.floats(-3, 3))
def test_the_fold_covers_the_box_and_never_leaves_it(unit, position):
    points = np.array([[folding.unfolded(np.array(unit))], [position], [position + 1e-3]])
    folding.fold(points, np.zeros(1), np.ones(1))
    again, here, near = points[:, 0]
    assert again == pytest.approx(unit, rel=1e-12, abs=1e-300)
    assert 0 <= here <= 1 and abs(near - here) < 1.02e-3


def fitted(fun, count=60, steps=40):
    """A Gaussian process of the function after so many refits of its weights, and the metric that it was given."""
    offsets = np.random.default_rng(0).normal(size=(count, 3))
    weights = np.array(process.FIRST_WEIGHTS)
    values = np.array([fun(x) for x in offsets])
    metric = np.array([[1, 0.3, 0], [0, 0.8, 0], [0.2, 0, 1.2]])
    for _ in range(steps):
        model = process.Process(offsets, values - values.min(), metric, weights)
        weights = model.next_weights
    return model, metric


def test_the_process_finds_a_quadratics_minimum():
    model, metric = fitted(ellipsoid(3, 2))
    gradient, hessian = model.derivatives(np.linalg.inv(metric))
    assert_allclose(np.linalg.solve(metric, np.linalg.solve(hessian, -gradient)), 1, atol=1e-4)


def test_its_derivatives_are_those_of_its_mean():
    model, metric = fitted(lambda x: np.sin(x[0] + x[1]) + x[2] ** 4, steps=2)
    frame = np.linalg.inv(metric)
    h = 1e-3
    gradient, hessian = model.derivatives(frame)
    for z in np.random.default_rng(1).normal(size=(6, 3)):
        (before, here, after), _ = model.predict(np.outer([-h, 0, h], frame @ z))
        assert (after - before) / (2 * h) == pytest.approx(gradient @ z, rel=1e-3)
        assert (after - 2 * here + before) / h**2 == pytest.approx(z @ hessian @ z, rel=1e-2)


def test_it_sees_the_trend_through_ripples():
    model, metric = fitted(lambda x: sphere(x) + np.sin(1e3 * x).sum() / 2, count=150)
    gradient, hessian = model.derivatives(np.linalg.inv(metric))
    assert_allclose(np.linalg.solve(metric, np.linalg.solve(hessian, -gradient)), 1, atol=0.3)


@given(st.integers(0, 1_000), st.floats(0.01, 10))
def test_no_point_of_the_ball_is_much_below_the_trust_step(seed, radius):
    rng = np.random.default_rng(seed)
    gradient = rng.normal(size=3)
    half = rng.normal(size=(3, 3))
    others = rng.normal(size=(200, 3))
    others *= radius * rng.random((200, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    step = trust_step.within_ball(gradient, half + half.T, radius)
    assert np.linalg.norm(step) <= 1.03 * radius
    assert gradient @ step + step @ half @ step <= min(gradient @ z + z @ half @ z for z in others) + 1e-9


def test_the_trust_step_slides_along_a_bound():
    hessian = np.array([[2.0, 1], [1, 2]])
    point = trust_step.within_box(-hessian @ [0.9, -0.2], hessian, 9, np.full(2, 0.5), np.eye(2))
    assert_allclose(point, [1, 0.5])


def test_a_batch_does_not_ask_the_same_question_twice():
    twins_and_another = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0.5]])
    assert trust_region.lowest_bounds(np.zeros(3), twins_and_another, np.zeros(3, bool), 2) == [0, 2]


@pytest.mark.parametrize(
    ("name", "fun", "dim", "a_variable"),
    [
        ("bfgs", ellipsoid(10, 6), 10, 90),
        ("bfgs", ellipsoid(4, 8), 4, 90),
        ("bfgs", rosen, 2, 150),
        ("kriging", ellipsoid(5, 4), 5, 25),
        ("kriging", rosen, 2, 100),
    ],
)
def test_a_smooth_function_is_solved_in_few_evaluations(name, fun, dim, a_variable):
    assert minimize(fun, [(-5, 5)] * dim, algorithms=[name], budget=a_variable * dim, seed=0).fun < 1e-8


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(("scale", "offset"), [(1e-40, 0), (1e40, 0), (1, -1e5)])
@pytest.mark.filterwarnings("error")
def test_units_do_not_matter(name, scale, offset):
    widths = np.array([1e-9, 1, 1e9])
    result = minimize(
        lambda x: scale * sphere(x / widths) + offset, np.outer(widths, [-5, 5]), algorithms=[name], budget=150, seed=0
    )
    assert result.x / widths == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", BOTH)
def test_a_minimum_on_the_bounds_is_reached(name):
    result = minimize(lambda x: x[0] - x[1] + (x[2] - x[1] / 5) ** 2, BOX, algorithms=[name], budget=200, seed=0)
    assert result.fun == pytest.approx(-10, abs=1e-8)


@pytest.mark.parametrize("budget", [150, 1_500])
def test_the_default_search_keeps_off_the_centre_and_the_bounds_where_functions_fail(budget):
    calls = Recorder(lambda x: sphere(x) + 1e-3 / abs(x[0].item()) - 1e-3 * np.log(25 - x * x).sum())
    assert minimize(calls, BOX, budget=budget, seed=0).nonfinite == 0


@pytest.mark.parametrize("name", BOTH)
def test_too_many_variables_are_refused_before_any_call(name):
    with pytest.raises(ValueError, match=f"{name} takes at most"):
        minimize(lambda x: pytest.fail("called"), [(0, 1)] * 201, algorithms=[name])

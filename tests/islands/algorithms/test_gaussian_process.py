"""The model over the whole box, and the worth that it gives to a point."""

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from islands import Choice
from islands.algorithms.surrogate.acquisition import Acquisition, reference_point, undominated_boxes
from islands.algorithms.surrogate.features import Features
from islands.algorithms.surrogate.gaussian_process import Form, Observations, Posterior, fitted, most_probable
from islands.algorithms.surrogate.outliers import gross_errors
from islands.algorithms.surrogate.warping import Warping
from islands.model.space import Space

SPACE = Space([(1, 9), (1, 9), (1, 9), Choice(["a", "b", "c"])])
FEATURES = Features(SPACE.lower, SPACE.upper, SPACE.lattice)


def points(count, seed=0):
    return SPACE.canonical(np.random.default_rng(seed).uniform(SPACE.lower, SPACE.upper, (count, 4)))


def model_of(fun, count=30, limit=None, is_noisy=False):
    observations = Observations(FEATURES, points(count), fun(points(count)), limit, is_noisy)
    fit = fitted(observations, None, True)
    return most_probable(observations, fitted(observations, fit, True))


def largest_error(model, fun):
    new = points(200, seed=1)
    return np.abs(model.warping.inverse(model.predict(new)[0]) / fun(new) - 1).max()


@pytest.mark.parametrize("form", Form)
def test_the_gradient_of_the_posterior_is_right(form):
    x = points(15)
    posterior = Posterior(Observations(FEATURES, x, x.prod(axis=1) + np.sin(x[:, 0]), None, True), form)
    at = posterior.first_guess() + 0.1
    steps = 1e-6 * np.eye(len(at))
    differences = [(posterior.cost(at + step)[0] - posterior.cost(at - step)[0]) / 2e-6 for step in steps]
    assert posterior.cost(at)[1] == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize(
    ("fun", "error"),
    [
        (lambda x: 99 + x[:, 0] * x[:, 1] - x[:, 2] ** 2 + 5 * (x[:, 3] == 1), 1e-3),
        (lambda x: x[:, 0] ** 4 * x[:, 1] / x[:, 2] ** 3, 0.05),
    ],
    ids=["a quadratic with a choice", "a power law over seven decades"],
)
def test_the_outputs_of_typical_designs_are_learnt_closely(fun, error):
    assert largest_error(model_of(fun), fun) < error


def test_variables_that_do_nothing_drop_out():
    relevance = model_of(lambda x: np.sin(x[:, 1])).relevance
    assert relevance[1] > 10 * relevance[[0, 2, 3]].max()


def test_ties_at_the_lowest_value_do_not_bend_the_output_without_limit():
    model = model_of(lambda x: np.maximum(x[:, 0] - 4, 0) * x[:, 1] + 1e-17 * x[:, 2])
    assert abs(model.warping.bend) < 6


def test_a_noisy_constraint_keeps_its_noise_away_from_the_limit():
    model = model_of(lambda x: x[:, 0] - 5 + np.random.default_rng(0).normal(0, 0.3, len(x)), 60, 0.0, True)
    assert model.warping.inverse(np.array(model.limit)) == pytest.approx(-0.3, abs=0.1)


def test_a_pending_point_loses_its_doubt_and_keeps_its_mean():
    model = model_of(lambda x: np.sin(x[:, :3]).sum(axis=1))
    new = points(2, seed=2)
    mean, deviation = model.predict(new)
    model.expect(new[:1])
    later_mean, later_deviation = model.predict(new)
    assert later_mean == pytest.approx(mean)
    assert later_deviation[0] < 0.1 * deviation[0] and later_deviation[1] > 0.5 * deviation[1]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.floats(-8, 30), st.floats(0, 1))
def test_a_warping_is_undone_by_its_inverse(bend, share):
    warping = Warping(-2, 6).bent(bend)
    assert warping.inverse(warping(np.array(8 * share - 2))) == pytest.approx(8 * share - 2, abs=1e-9)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(2, 4), st.integers(1, 12), st.integers(0, 99))
def test_the_boxes_fill_exactly_what_no_point_dominates(objectives, count, seed):
    reached = np.random.default_rng(seed).integers(1, 7, (count, objectives)) / 5
    lower, upper = undominated_boxes(reached, np.ones(objectives))
    volume = (upper - np.maximum(lower, 0)).prod(axis=1).sum()
    assert volume == pytest.approx(1 - moocore.hypervolume(reached, ref=np.ones(objectives)))


def test_a_sure_points_worth_is_the_hypervolume_that_it_adds():
    models = [model_of(lambda x: x[:, 0]), model_of(lambda x: x[:, 1])]
    acquisition = Acquisition(models, [], np.array([[2.0, 6], [6, 2]]), np.array([9.0, 9]), 1.0)
    worth = np.exp(acquisition(np.array([[3.0, 4, 5, 0], [7, 7, 5, 0]])))
    assert worth == pytest.approx([3 * 2, 0], abs=1e-2)


def test_a_point_that_is_hardly_better_in_one_objective_does_not_move_the_reference():
    front = np.array([[0.0, 1], [1, 0], [-1e-4, 50]])
    assert reference_point(front, 0.1) == pytest.approx([1.1, 1.1])


@pytest.mark.parametrize(("may_be_low", "found"), [(True, [3, 11, 20]), (False, [3, 20])])
def test_several_gross_errors_do_not_hide_each_other(may_be_low, found):
    x = np.linspace(0, 1, 40)
    whitener = np.linalg.inv(np.linalg.cholesky(1 + np.outer(x, x) + 1e-2 * np.eye(40)))
    values = 2 * x + np.random.default_rng(0).normal(0, 0.01, 40)
    assert not gross_errors(whitener, values, may_be_low).any()
    values[[3, 11, 20]] += [5, -0.2, 5]
    assert np.flatnonzero(gross_errors(whitener, values, may_be_low)).tolist() == found

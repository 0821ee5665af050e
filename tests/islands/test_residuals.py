"""Fits whose objective returns residuals."""

import numpy as np
import pytest

import islands
from islands import Integer, Outcome, Real, minimize, pareto
from tests.support import BOX, Recorder, assert_same, by_hand, in_pieces

TIMES = np.linspace(0, 4, 25)
TRUE = [3.0, 0.8, 1.5, 6.0]
BOUNDS = [(0, 10), (0.1, 2), (0, 10), (2, 20)]


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES)


def misfit(x):
    return Outcome(residuals=decay(x) - decay(TRUE))


def test_the_value_is_the_sum_of_squares_and_a_fit_takes_tens_of_evaluations_a_parameter():
    result = minimize(recorder := Recorder(misfit), BOUNDS, budget=100, seed=0)
    assert result.evaluations["value"].to_pylist() == pytest.approx([sum(x.residuals**2) for x in recorder.values])
    assert result.x == pytest.approx(TRUE, rel=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [{"parallel": 8}, {"parallel": 40}, {"x0": [1, 1, 1, 3]}, {"algorithms": ["gauss-newton"]}, {"budget": 8_000}],
    ids=str,
)
def test_it_is_as_exact_with_other_keywords(keywords):
    assert minimize(misfit, BOUNDS, **{"budget": 1_000, "seed": 0} | keywords).fun < 1e-14


def test_log_scales_and_failures_do_not_stop_it():
    def fragile(x):
        if x[0] > 5:
            raise ArithmeticError
        return Outcome(residuals=np.full(3, np.nan)) if x[2] > 6 else misfit(x)

    bounds = [Real(1e-2, 100, log=True), (0.1, 2), Real(1e-2, 100, log=True), (2, 20)]
    result = minimize(fragile, bounds, on_error="penalize", budget=400, seed=0)
    assert result.failed and result.nonfinite > result.failed and result.x == pytest.approx(TRUE, rel=1e-5)


def test_an_optimum_on_a_bound_on_a_constraint_or_with_an_integer_is_found():
    def offsets(x):
        return Outcome(residuals=x - [7, 1.2, 2])

    assert minimize(offsets, BOX, budget=60, seed=0).x == pytest.approx([5, 1.2, 2], abs=1e-5)
    limited = minimize(offsets, BOX, constraints=lambda x: x[2] - 1, budget=600, seed=0)
    assert limited.x == pytest.approx([5, 1.2, 1], abs=1e-3)
    whole = minimize(offsets, [(-5, 9), Integer(-5, 5), (-5, 5)], budget=400, seed=0)
    assert whole.x == pytest.approx([7, 1, 2], abs=1e-5)


def test_residuals_without_slopes_leave_the_budget_to_the_others():
    result = minimize(lambda x: Outcome(residuals=np.floor(3 * x) - 4), BOX, budget=1_500, seed=0)
    assert result.fun == 0 and result.evaluations["strategy"].to_pylist().count("LeastSquares") < 500


def test_a_vectorised_resumed_or_hand_told_fit_is_the_same(tmp_path):
    whole = minimize(misfit, BOUNDS, budget=150, seed=0)

    def misfits(x):
        return Outcome(residuals=[misfit(each).residuals for each in x])

    assert_same(minimize(misfits, BOUNDS, vectorized=True, budget=150, seed=0), whole)
    assert_same(in_pieces(tmp_path / "run.npz", fun=misfit, bounds=BOUNDS, budget=150, seed=0), whole)
    optimizer = islands.Optimizer(BOUNDS, budget=150, seed=0, checkpoint=tmp_path / "lab.npz")
    assert by_hand(optimizer, misfit) == 150 and optimizer.result().fun == whole.fun


def test_complex_residuals_count_by_their_size():
    result = minimize(
        lambda x: Outcome(residuals=np.array([x[0] + 1j * x[1] - 2 - 3j, 2j])), BOX[:2], budget=40, seed=0
    )
    assert result.fun == pytest.approx(4) and result.x == pytest.approx([2, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("fun", "keywords", "message"),
    [
        (lambda x: np.ones(25), {}, r"Outcome\(residuals="),
        (lambda x: Outcome(1.0, residuals=x), {}, "both a value and residuals"),
        (lambda x: Outcome(residuals=x), {"maximize": True}, "can only be minimised"),
        (lambda x: Outcome(residuals=np.ones(2 + int(x[0] > 0))), {}, "residuals"),
        (lambda x: Outcome(residuals=np.ones(1_000_001)), {}, "past the limit of 1,000,000"),
        (lambda x: x @ x, {"algorithms": ["gauss-newton"]}, "needs an objective that returns"),
    ],
)
def test_mistakes_are_named(fun, keywords, message):
    with pytest.raises((islands.ObjectiveError, ValueError), match=message):
        minimize(fun, BOX, budget=200, seed=0, **keywords)


def test_residuals_make_no_front():
    with pytest.raises(islands.ObjectiveError, match="one objective"):
        pareto(lambda x: Outcome(residuals=x), BOX, budget=200, seed=0)

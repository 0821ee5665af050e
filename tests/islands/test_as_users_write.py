"""Values, bounds and starting points in the types that users have them in."""

import enum
import math
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from islands import Choice, Integer, ObjectiveError, Optimizer, Outcome, Problem, Real, minimize
from islands.support.precision import rounding_in
from tests.support import BOX, Recorder, sphere, spheres

SMALL = {"budget": 300, "seed": 1}


class Loss:
    """Like a tensor that tracks gradients."""

    def __init__(self, value):
        self.value = value

    def __float__(self):
        return float(self.value)

    def __array__(self, *arguments, **keywords):
        raise RuntimeError("detach first")


@pytest.mark.parametrize("wrap", [Loss, Decimal, Fraction, np.ma.array, lambda v: [Loss(v)], lambda v: pd.Series([v])])
def test_any_type_of_number_gives_the_same_run(wrap):
    plain = minimize(sphere, BOX, constraints=lambda x: x[0], **SMALL)
    wrapped = minimize(lambda x: wrap(sphere(x)), BOX, constraints=lambda x: wrap(x[0]), **SMALL)
    assert wrapped.x.tolist() == plain.x.tolist()


@pytest.mark.parametrize("on_error", ["stop", "penalize"])
@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: x[0] >= 2,
        lambda x: [x[0] >= 2, x[1]],
        lambda x: x >= 2,
        {"type": "ineq", "fun": lambda x: x[0] >= 2},
        {"type": "eq", "fun": lambda x: x[0] == 2},
        NonlinearConstraint(lambda x: x[0] >= 2, 0, np.inf),
    ],
)
def test_a_comparison_is_no_constraint(constraint, on_error):
    with pytest.raises(ObjectiveError, match="truth value") as caught:
        minimize(sphere, BOX, constraints=constraint, on_error=on_error, **SMALL)
    assert caught.value.result.nfev == 0


def test_limits_that_say_which_truth_value_is_wanted_are_honoured():
    result = minimize(sphere, BOX, constraints=NonlinearConstraint(lambda x: x[0] >= 2, 0.5, np.inf), **SMALL)
    assert result.feasible and result.x[0] >= 2


def test_a_masked_value_is_no_value():
    def where_positive(x):
        return np.ma.masked_where(x[..., 0] < 0, 1 + ((x - 1) ** 2).sum(axis=-1))

    for vectorized in (False, True):
        result = minimize(where_positive, BOX, vectorized=vectorized, **SMALL)
        assert result.nonfinite and result.fun == pytest.approx(1, abs=0.01)
    hidden = minimize(sphere, BOX, constraints=lambda x: np.ma.masked if x[0] < 3 else 3 - x[0], **SMALL)
    assert hidden.x[0] >= 3
    optimizer = Optimizer(BOX, **SMALL)
    optimizer.tell(optimizer.ask()[0], np.ma.masked)
    assert not optimizer.result().success


@pytest.mark.parametrize("on_error", ["stop", "penalize"])
@pytest.mark.parametrize("as_constraint", [False, True])
def test_a_function_that_goes_by_columns_is_noticed_in_square_batches(on_error, as_constraint):
    def by_columns(x):
        return (x**2).sum(axis=0)

    given = {"fun": spheres, "constraints": by_columns} if as_constraint else {"fun": by_columns}
    with pytest.raises(ObjectiveError, match="transpose"):
        minimize(bounds=[(-5, 5)] * 10, vectorized=True, algorithms=["smo"], budget=100, on_error=on_error, **given)


def test_a_constraint_may_give_one_nan_for_all_its_values_or_have_none():
    result = minimize(sphere, BOX, constraints=lambda x: math.nan if x[0] < -1 else [2 - x[0], 2 - x[1]], **SMALL)
    assert result.fun == pytest.approx(2)
    assert minimize(sphere, [(-2, 2)], constraints=np.diff, **SMALL).fun < 1e-9
    assert minimize(spheres, [(-2, 2)], constraints=np.diff, vectorized=True, **SMALL).fun < 1e-9
    assert minimize(lambda x: Outcome(sphere(x), np.diff(x)), [(-2, 2)], **SMALL).fun < 1e-9


@pytest.mark.parametrize("algorithms", [None, ["lshade"], ["mla", "smo"]])
def test_linear_equalities_hold_to_rounding_at_any_scale(algorithms):
    for scale in (1, 1e-6):
        total = LinearConstraint(np.ones(4), scale, scale)
        result = minimize(lambda w: w @ w, [(0, scale)] * 4, constraints=total, algorithms=algorithms, **SMALL)
        assert result.x.sum() == pytest.approx(scale, rel=1e-13, abs=0)


def test_a_tolerance_that_swallows_an_equality_is_warned_of():
    def solve(scale, **keywords):
        area = NonlinearConstraint(lambda x: x[0] * x[1] * scale, 4 * scale, 4 * scale)
        return minimize(sphere, [(0, 5)] * 2, constraints=area, **SMALL, **keywords)

    with pytest.warns(UserWarning, match="constraint 0 .* equality_tolerance=0.0001 is too wide"):
        assert "too wide" in solve(1e-6).message
    with warnings.catch_warnings(action="error"):
        assert solve(1e-6, equality_tolerance=1e-12).x == pytest.approx([2, 2], abs=1e-3)
        assert solve(1).x == pytest.approx([2, 2], abs=1e-3)


def test_equalities_in_single_precision_are_repaired():
    gaps = NonlinearConstraint(lambda x: np.diff(x.astype(np.float32)), 0.1, 0.1)
    result = minimize(lambda x: sphere(x - 49.2), [(50, 51)] * 4, constraints=gaps, budget=1000, seed=1)
    assert result.feasible and result.fun == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize(
    ("values", "rounding"),
    [
        ([1.23457, 1234.57, 1.2e-9], 5e-6),
        ([1.23457e8, 2e8], 5e-6),
        (np.float32([0.1, 0.7]), 1.2e-7),
        ([1.23457, np.pi], 0),
        ([123457, 9], 0),
        ([0.5, 1.25, np.inf], 0),
    ],
)
def test_rounding_is_told_from_the_digits(values, rounding):
    assert rounding_in(np.array(values, float)) == pytest.approx(rounding)


def test_values_printed_with_six_digits_keep_their_slopes_and_their_groups():
    def printed(fun):
        return lambda x: float(f"{fun(x):.5e}")

    valley = printed(lambda x: sphere(x) + 1e4 * (x.sum() - len(x)) ** 2)
    assert minimize(valley, [(-5, 5)] * 6, algorithms=["bfgs"], budget=300, seed=1).fun < 1e-6
    apart = minimize(printed(lambda x: np.sum(x * x - np.cos(7 * x))), [(-5, 5)] * 4, budget=1_500, seed=1)
    assert "groups of 1, 1, 1, 1 variables" in apart.decisions["reason"].to_pylist()


@pytest.mark.parametrize("algorithm", ["bfgs", "sqp"])
def test_descents_find_slopes_in_single_precision(algorithm):
    def valley(x):
        y = x.astype(np.float32) - np.float32(50.3)
        return y @ y + 100 * y.sum() ** 2 + np.float32(3.21)

    assert minimize(valley, [(49, 51)] * 6, algorithms=[algorithm], budget=400, seed=1).fun < 3.2101


@pytest.mark.parametrize(
    "bounds",
    [
        [(Decimal(-5), Decimal(5))] * 3,
        [(Fraction(-5), np.int8(5))] * 3,
        np.array(BOX, np.float32),
        pd.DataFrame(BOX, columns=["low", "high"]),
        zip([-5] * 3, [5] * 3, strict=True),
    ],
)
def test_any_type_of_bounds_gives_the_same_run(bounds):
    with warnings.catch_warnings(action="error"):
        assert minimize(sphere, bounds, **SMALL).fun == minimize(sphere, BOX, **SMALL).fun


@pytest.mark.parametrize("ends", [(0, 2**63 - 1), (10**18 + 1, 10**18 + 20), (-(2**53) - 1, 0)])
def test_integers_that_floats_cannot_hold_are_refused(ends):
    with pytest.raises(ValueError, match=r"variable 'n' .* 2\*\*53|variable 'n' .*±2\*\*53"):
        minimize(len, {"n": Integer(*ends)})
    with pytest.raises(ValueError, match=r"2\*\*53"):
        minimize(len, [ends], integrality=True)


def test_large_integers_that_are_accepted_stay_in_bounds():
    low, high = 2**53 - 9, 2**53
    seen = Recorder(lambda p: high - p["n"])
    assert minimize(seen, {"n": Integer(low, high)}, **SMALL).params == {"n": high}
    assert sorted(each["n"] for each in seen.points) == list(range(low, high + 1))


class Size(enum.IntEnum):
    SMALL, LARGE = 1, 2


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("options", [["auto", 1, 2], [(64,), (32, 32)], [2**53 + 1, 3], list(Size), [None, True, 0.5]])
def test_options_keep_their_kind(options, vectorized):
    seen = []

    def cost(p):
        seen.extend(p["k"] if vectorized else [p["k"]])
        return p["r"]

    bounds = {"k": Choice(options), "r": (0, 1)}
    result = minimize(cost, bounds, x0=[options[0], 0.5], vectorized=vectorized, budget=60, algorithms=["smo"], seed=1)
    assert {repr(each) for each in seen} == {repr(each) for each in options}
    assert any(result.params["k"] is each for each in options)


def test_new_bounds_keep_the_names_and_kinds_of_a_problem():
    bounds = {"n": Integer(0, 9), "rate": Real(1e-6, 1, log=True), "gauge": Choice([0.5, 1, 2])}
    problem = Problem(lambda p: abs(p["n"] - 1.4) + p["rate"] + p["gauge"], bounds)
    result = minimize(problem, [(0, 3), (1e-3, 1), (0.7, 2)], constraints=None, **SMALL)
    assert result.params == {"n": 1, "rate": pytest.approx(1e-3, rel=0.5), "gauge": 1}


@pytest.mark.parametrize("x0", [pd.Series({"b": 2.0, "a": 1.0}), pd.DataFrame([{"b": 2.0, "a": 1.0}])])
def test_a_labelled_start_goes_by_its_labels_if_the_variables_have_names(x0):
    assert minimize(len, {"a": (0, 3), "b": (0, 3)}, x0=x0, budget=1).params == {"a": 1, "b": 2}
    assert minimize(sphere, [(0, 3)] * 2, x0=x0, budget=1).x.tolist() == [2, 1]


def test_a_start_is_moved_onto_a_bound_that_it_misses_only_by_rounding():
    for x0 in ([0.1 + 0.2], np.float32([0.3])):
        assert minimize(sphere, [(0.1, 0.3)], x0=x0, budget=1).x.tolist() == [0.3]
    with pytest.raises(ValueError, match=r"at 0.3000001, outside its bounds \(0.1, 0.3\)"):
        minimize(sphere, [(0.1, 0.3)], x0=[0.3000001])


@pytest.mark.parametrize("make", [np.random.SeedSequence, np.random.PCG64, np.random.default_rng, lambda n: [n, 7]])
def test_all_of_numpys_seeds_repeat(make):
    first, again, other = (minimize(sphere, BOX, rng=make(n), budget=20).fun for n in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("algorithms", [None, ["mla", "mlo", "gbuo", "smo"]])
def test_strict_numpy_errors_govern_only_the_users_functions(algorithms):
    def well(x):
        assert np.geterr()["under"] == "raise"
        return -math.exp(-(math.hypot(*x) ** 2))

    keywords = {"bounds": [(-30, 30)] * 2, "budget": 6000, "seed": 1, "algorithms": algorithms}
    with np.errstate(all="raise"):
        result = minimize(well, callback=lambda so_far: np.geterr()["under"] != "raise", **keywords)
    assert result.stop == "budget" and result.fun < -0.99


@pytest.mark.parametrize("entry", [[100, 500], range(2), [False, True]])
def test_two_whole_numbers_in_a_list_stay_a_real_range_with_one_warning(entry):
    with pytest.warns(UserWarning, match=r"'trees' is .* any real number.*Integer.*Choice") as caught:
        result = minimize(lambda p: 0, {"trees": entry, "leaves": entry}, budget=1, seed=1)
    assert len(caught) == 1 and result.params["trees"] % 1


@pytest.mark.filterwarnings("error")
def test_a_plain_range_gets_no_warning():
    minimize(lambda p: 0, {"a": (100, 500), "b": [0.0, 1.0], "c": [-5, 5]}, budget=1)
    minimize(lambda p: 0, {"a": [100, 500]}, integrality=[True], budget=1)


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        (["rbf", "linear"], "Choice(['rbf', 'linear'])"),
        ([None, "sqrt"], "Choice([None, 'sqrt'])"),
        ([1, 10, 100], "Choice([1, 10, 100])"),
        (range(2, 11, 2), "Integer(2, 10, step=2)"),
    ],
)
def test_a_list_of_options_is_refused_with_what_to_write(entry, advice):
    with pytest.raises(ValueError, match="variable 'kernel'") as caught:
        minimize(lambda p: 0, {"kernel": entry})
    assert f"write islands.{advice}" in str(caught.value)

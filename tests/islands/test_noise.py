"""Noisy objectives: the answer is chosen by estimates, and its value is honest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from islands import Choice, Integer, Optimizer, Problem, minimize
from islands.evaluation.estimates import combined, estimate
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.ranking import Ranking
from tests.support import ALGORITHMS, BOX, Recorder, assert_same, by_hand, in_pieces, run_of, sphere


def noisy(fun=sphere, deviation=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * rng.normal()


def normal_draws(rng, n):
    return rng.normal(size=n)


def test_the_value_is_unbiased_and_its_error_is_the_right_size():
    results = [minimize(noisy(seed=seed), BOX, noisy=True, budget=1_500, seed=seed) for seed in range(40)]
    scores = np.array([(each.fun - sphere(each.x)) / each.fun_error for each in results])
    assert abs(scores.mean()) < 0.45 and 0.7 < scores.std() < 1.4
    assert np.median([sphere(each.x) for each in results]) < 0.1


def test_a_small_budget_goes_to_the_surrogate_and_gets_well_below_the_noise():
    results = [minimize(noisy(seed=seed), BOX, noisy=True, budget=120, seed=seed) for seed in range(5)]
    assert all(set(each.history["algorithm"].to_pylist()) == {"kriging"} for each in results)
    assert np.median([sphere(each.x) for each in results]) < 0.15


@pytest.mark.parametrize("name", ALGORITHMS)
def test_any_algorithm_gives_an_estimate(name):
    result = minimize(noisy(), BOX, noisy=True, algorithms=[name, name], budget=3_000, seed=0)
    assert abs(result.fun - sphere(result.x)) < 4 * result.fun_error < 1.2 and sphere(result.x) < 0.6


def test_the_value_is_the_mean_of_the_last_evaluations():
    recorder = Recorder(noisy())
    result = minimize(recorder, BOX, noisy=True, budget=4_000, seed=0)
    assert all(np.array_equal(x, result.x) for x in recorder.points[-40:])
    assert (result.fun, result.fun_error) == pytest.approx((np.mean(last := recorder.values[-40:]), stats.sem(last)))
    assert result.convergence["best"].to_pylist()[-1] == result.fun


@settings(max_examples=40)
@given(st.integers(1, 150), st.sampled_from([None, ["lshade"], ["mla", "cmaes"]]), st.booleans(), st.booleans())
def test_any_budget_is_spent_exactly(budget, algorithms, has_start, is_asynchronous):
    keywords = {"x0": [0, 0, 0] if has_start else None, "asynchronous": is_asynchronous}
    result = minimize(recorder := Recorder(noisy()), BOX, noisy=True, budget=budget, algorithms=algorithms, **keywords)
    assert result.nfev == len(recorder.values) == budget and result.success
    assert result.fun_error > 0 if budget > 2 else np.isnan(result.fun_error)


def test_a_lucky_draw_does_not_reach_the_target():
    assert minimize(noisy(), BOX, noisy=True, target=-1, budget=3_000, seed=0).stop == "budget"
    result = minimize(noisy(), BOX, noisy=True, target=2, budget=3_000, seed=0)
    assert result.stop == "target" and sphere(result.x) < 2


def test_a_run_that_stops_early_has_an_estimate_too():
    result = minimize(noisy(), BOX, noisy=True, budget=9_000, seed=0, callback=lambda so_far: so_far.nit == 20)
    assert result.stop == "callback" and abs(result.fun - sphere(result.x)) < 5 * result.fun_error
    assert min(result.convergence["best"].to_pylist()) > -2


def test_maximising_under_a_constraint():
    fun = noisy(lambda x: -sphere(x), 0.3)
    result = minimize(fun, BOX, constraints=lambda x: x[0], maximize=True, noisy=True, budget=5_000, seed=0)
    assert result.feasible and result.x[0] <= 0 and sphere(result.x) < 1.3
    assert result.fun == pytest.approx(-sphere(result.x), abs=4 * result.fun_error)


def test_discrete_points_are_evaluated_again():
    fun = noisy(lambda p: (p["n"] - 3) ** 2 + {"a": 2, "b": 0, "c": 1}[p["kind"]])
    bounds = {"n": Integer(0, 9), "kind": Choice(["a", "b", "c"])}
    result = minimize(fun, bounds, noisy=True, budget=1_000, seed=0)
    assert (result.params, result.nfev) == ({"n": 3, "kind": "b"}, 1_000)


def test_variables_that_press_on_a_bound_are_put_on_it():
    found = [minimize(noisy(lambda x: 10 * x.sum(), seed=k), BOX, noisy=True, budget=3_000, seed=k).x for k in range(5)]
    assert np.mean(np.equal(found, -5)) > 0.6 and np.max(found) < -4.9


def test_calls_without_a_value_are_left_out_of_the_mean():
    rng, fun = np.random.default_rng(0), noisy()
    result = minimize(lambda x: fun(x) if rng.random() < 0.8 else np.nan, BOX, noisy=True, budget=3_000, seed=0)
    assert abs(result.fun - sphere(result.x)) < 4 * result.fun_error < 1.2


def test_without_noise_the_estimate_is_exact():
    result = minimize(sphere, BOX, noisy=True, budget=3_000, seed=0)
    assert result.fun == sphere(result.x) < 1e-8 and result.fun_error == 0


@pytest.mark.parametrize(("algorithms", "budget"), [(None, 80), (None, 400), (["lshade", "smo"], 400)])
def test_a_resumed_run_ends_like_an_unbroken_one(tmp_path, algorithms, budget):
    settings = {"fun": Problem(sphere, BOX, noise=normal_draws), "noisy": True, "budget": budget, "seed": 0}
    whole, resumed = (
        minimize(algorithms=algorithms, **settings),
        in_pieces(tmp_path / "a", algorithms=algorithms, **settings),
    )
    assert_same(whole, resumed)
    assert whole.fun_error == resumed.fun_error


def test_ask_and_tell_gives_an_estimate():
    by_hand(optimizer := Optimizer(BOX, noisy=True, budget=600, seed=0), noisy())
    result = optimizer.result()
    assert result.nfev == 600 and abs(result.fun - sphere(result.x)) < 4 * result.fun_error


@pytest.mark.parametrize(
    "keywords",
    [
        {"budget": 2_000},
        {"budget": 30_000},
        {"budget": 50, "x0": [[1, 1, 1]] * 2},
        {"algorithms": ["lshade"], "integrality": True, "budget": 900},
    ],
)
def test_a_run_that_meets_noise_without_the_keyword_says_so(keywords):
    with pytest.warns(UserWarning, match="One point gave two values.*noisy=True"):
        result = minimize(noisy(), BOX, seed=0, **keywords)
    assert "noisy=True" in result.message and result.fun_error is None


def test_a_point_that_is_added_with_two_values_is_pointed_out(recwarn):
    for is_noisy in (True, False):
        optimizer = Optimizer(BOX, seed=0, noisy=is_noisy)
        for point, value in (([1, 2, 3], 1.5), ([1, 2, 0], 4.0), ([1, 2, 3], 2.5)):
            optimizer.add(point, value)
        assert ("two values, 1.5 and 2.5" in optimizer.result().message) != is_noisy
    assert len(recwarn) == 1


@pytest.mark.filterwarnings("error")
def test_rounding_is_not_taken_for_noise():
    minimize(noisy(deviation=1e-12), BOX, budget=2_000, seed=0)


@given(st.lists(st.floats(-9, 9), min_size=4, max_size=20), st.integers(2, 18))
def test_two_estimates_pool_into_that_of_all_their_values(values, cut):
    values, cut, ranking = np.array(values), min(cut, len(values) - 2), Ranking(1.0)
    run = run_of()
    repeats = [Evaluated(value=each, violation=0) for each in values]
    one, other, whole = (
        estimate(each, run.problem, run.solver.rules, ranking) for each in (repeats[:cut], repeats[cut:], repeats)
    )
    both = combined(one, other, ranking)
    assert (both.value, both.error, both.count) == pytest.approx(
        (whole.value, stats.sem(values), len(values)), abs=1e-9
    )
    assert both.fitness - both.value == pytest.approx(stats.t.ppf(0.975, len(values) - 1) * both.error, 0.04, 1e-9)

"""Budgets, seeds, bounds and hard values, through the front door."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, rosen

import islands
import problems
from islands import minimize
from tests.support import ALGORITHMS, BOX, PAPER_ALGORITHMS, SOLVERS, Recorder, assert_same, sphere, spheres

each_solver = pytest.mark.parametrize("algorithms", SOLVERS, ids=str)


@given(
    budget=st.integers(1, 1500) | st.sampled_from([5, 1001]),
    algorithms=st.none() | st.lists(st.sampled_from(ALGORITHMS), min_size=1, max_size=4),
    mode=st.sampled_from([{}, {"allocation": "adaptive"}, {"asynchronous": True}, {"x0": [[0, 0, 0]]}]),
    interval=st.none() | st.integers(1, 40),
    seed=st.integers(0, 9),
)
@pytest.mark.filterwarnings("ignore:no migration")
def test_the_budget_is_exact_and_the_result_is_the_best_point_evaluated(budget, algorithms, mode, interval, seed):
    result = minimize(
        calls := Recorder(), BOX, budget=budget, algorithms=algorithms, interval=interval, seed=seed, **mode
    )
    assert result.nfev == len(calls.values) == budget
    assert result.fun == min(calls.values) == sphere(result.x)
    assert (np.abs(calls.points) <= 5).all()
    curve = result.convergence.to_pydict()
    assert (curve["nfev"][-1], curve["best"][-1]) == (budget, result.fun)
    assert (np.diff(curve["nfev"]) > 0).all() and (np.diff(curve["best"]) <= 0).all()


def test_iterations_count_each_algorithms_batches():
    assert minimize(sphere, BOX, algorithms=PAPER_ALGORITHMS, iterations=3, seed=0).nfev == 350 + 350 + 500 + 800


def test_seeds():
    def run(**seed):
        return minimize(sphere, BOX, budget=12, **seed)

    assert_same(run(seed=0), run(rng=0))
    assert run(seed=0).fun != run(seed=1).fun
    drawn = run()
    assert_same(drawn, run(seed=drawn.seed))
    assert drawn.seed != run().seed
    assert_same(run(seed=np.random.default_rng(3)), run(seed=np.random.default_rng(3)))


@each_solver
def test_global_random_state_is_neither_used_nor_changed(algorithms):
    def reseeding(x):
        np.random.seed(7)  # noqa: NPY002
        return sphere(x)

    before = repr(np.random.get_state()), random.getstate()  # noqa: NPY002
    plain = minimize(sphere, BOX, budget=500, algorithms=algorithms, seed=0)
    assert before == (repr(np.random.get_state()), random.getstate())  # noqa: NPY002
    assert_same(plain, minimize(reseeding, BOX, budget=500, algorithms=algorithms, seed=0))


def test_noise_comes_from_the_runs_seed():
    noisy = problems.get("classic:f7", 5)
    assert noisy(np.zeros(5)) != noisy(np.zeros(5))
    assert_same(minimize(noisy, budget=900, seed=1), minimize(noisy, budget=900, seed=1))


@pytest.mark.parametrize("algorithms", [None, ["lshade"], ["lsrtde"], ["cmaes"]], ids=str)
def test_an_offset_does_not_stop_the_search_early(algorithms):
    result = minimize(lambda x: spheres(x) - 1e6, BOX, vectorized=True, algorithms=algorithms, budget=9000, seed=0)
    assert result.nfev == 9000 and result.fun + 1e6 < 1e-8


@pytest.mark.parametrize("objective", [lambda x: 3, lambda x: np.floor(sphere(x)), lambda x: 1e308 * np.sign(x[0])])
@pytest.mark.filterwarnings("error")
def test_the_portfolio_finishes_on_flat_and_huge_values(objective):
    result = minimize(objective, BOX, budget=5000, seed=0)
    assert result.nfev == 5000 and result.success


@pytest.mark.parametrize("algorithms", [None, ALGORITHMS], ids=str)
@pytest.mark.filterwarnings("error")
def test_nan_and_infinity_rank_last_never_migrate_and_are_counted(algorithms):
    calls = Recorder(lambda x: np.nan if x[0] < 0 else np.inf if x[1] < 0 else -np.inf if x[2] < 0 else sphere(x))
    result = minimize(calls, BOX, algorithms=algorithms, migrants=30, budget=7000, seed=0)
    assert result.nonfinite == (~np.isfinite(calls.values)).sum() > 0
    assert 0 <= result.fun < 0.1
    assert len(result.migrations) or algorithms is None
    assert np.isfinite(result.migrations["value"]).all()


def test_an_objective_that_is_always_nan_fails_with_the_reason():
    result = minimize(lambda x: np.nan, BOX, budget=2000, seed=0)
    assert not result.success and "no finite value" in result.message and result.nonfinite == 2000


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_objective_may_overwrite_its_argument(vectorized):
    def vandal(x):
        value = ((x - 1) ** 2).sum(axis=-1)
        x[...] = 99
        return value

    settings = {"algorithms": ALGORITHMS, "budget": 2000, "seed": 0}
    assert_same(minimize(vandal, BOX, vectorized=vectorized, **settings), minimize(sphere, BOX, **settings))


def test_a_vectorised_objective_may_reuse_its_output():
    out = np.empty(1000)

    def reusing(x):
        out[: len(x)] = spheres(x)
        return out[: len(x)]

    settings = {"algorithms": ALGORITHMS, "budget": 2000, "seed": 0}
    assert_same(minimize(reusing, BOX, vectorized=True, **settings), minimize(sphere, BOX, **settings))


@pytest.mark.parametrize("algorithms", [None, ALGORITHMS], ids=str)
def test_a_corner_is_reached_from_inside(algorithms):
    def strict(x):
        assert (x >= 0.1).all() and (x <= 0.7).all()
        return x[0] - x[1] + x[2]

    assert minimize(strict, [(0.1, 0.7)] * 3, algorithms=algorithms, budget=9000, seed=0).x == pytest.approx(
        [0.1, 0.7, 0.1]
    )


@each_solver
def test_one_variable(algorithms):
    assert minimize(sphere, [(-5, 5)], algorithms=algorithms, budget=5000, seed=0).x == pytest.approx([1], abs=0.01)


@each_solver
def test_a_fixed_variable_passes_through_exactly(algorithms):
    minimize(calls := Recorder(), [(-5, 5), (0.1, 0.1)], algorithms=algorithms, budget=300, seed=0)
    assert {point[1] for point in calls.points} == {0.1}


def test_when_every_variable_is_fixed_there_is_one_point():
    result = minimize(sphere, [(2, 2), (3, 3)], seed=0)
    assert (result.fun, result.nfev, result.x.tolist()) == (5, 1, [2, 3])


def test_scales_that_differ_by_eighteen_decades():
    result = minimize(
        lambda x: (x[0] / 1e-9 - 0.3) ** 2 + (x[1] / 1e9 - 0.6) ** 2, [(0, 1e-9), (0, 1e9)], budget=3000, seed=0
    )
    assert result.x / [1e-9, 1e9] == pytest.approx([0.3, 0.6])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, "variable 1 has its lower bound 2 above"),
        ({"bounds": [(0, np.inf)]}, "variable 0 needs finite"),
        ({"bounds": {"width": (np.nan, 1)}}, "variable 'width' needs finite"),
        ({"bounds": [(None, 1)]}, "variable 0 needs finite"),
        ({"bounds": (0, 1)}, "one entry a variable"),
        ({"bounds": None}, "bounds must hold"),
        ({"bounds": [(0, 1)] * 10_001}, "the limit is 10,000"),
        ({"bounds": [islands.Real(0, 1, log=True)]}, "above 0"),
        ({"bounds": [(0.2, 0.8)], "integrality": [True]}, "no whole number"),
        ({"integrality": [True, False]}, "each of the 3 variables"),
        ({"x0": [0, 6, 0]}, "x0 puts variable 1 at 6, outside"),
        ({"x0": [0, np.nan, 0]}, "x0 puts variable 1 at nan"),
        ({"x0": [0, 0]}, r"x0 must have shape \(3,\)"),
        ({"x0": np.zeros((9, 3)), "budget": 5}, "more than the budget"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"budget": 10.5}, "budget must be a whole number"),
        ({"budget": 1e14}, "budget must be at most"),
        ({"budget": 10, "iterations": 10}, "not both"),
        ({"iterations": 10}, "no fixed cost"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"algorithms": ["smoo"]}, "did you mean 'smo'"),
        ({"algorithms": []}, "at least 1"),
        ({"algorithms": ["smo"] * 1025}, "at most 1,024"),
        ({"algorithms": [{"name": "smo", "flock": 1}]}, "did you mean 'flocks'"),
        ({"algorithms": [{"name": "smo", "population": 10**7}]}, "at most 1,000,000"),
        ({"algorithms": [islands.SMO(10**6)], "bounds": [(0, 1)] * 1000}, "past the limit"),
        ({"algorithms": ["smo"] * 2, "topology": [(0, 2)]}, "missing island"),
        ({"interval": 1, "budget": 1e9}, "longer interval"),
        ({"resources": 4}, "an amount for each name"),
        ({"resources": {"GPU": -1}}, "GPU in resources"),
        ({"resources": {"cpus": 1.5}}, "CPU in resources must be a whole number"),
        ({"resources": {"CPU": 1}, "executor": map}, "for Ray workers"),
        ({"constraints": [3]}, "constraint 0 must be a function"),
        ({"executor": "dask"}, "local, ray"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"tracking": "mlflow-server"}, "must be an MLflow URI"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(settings, message):
    with pytest.raises(ValueError, match=message):
        minimize(calls := Recorder(), **{"bounds": BOX} | settings)
    assert not calls.values


@pytest.mark.parametrize(
    ("keyword", "advice"), [("max_iter", "did you mean 'maxiter'"), ("buget", "did you mean 'budget'")]
)
def test_unknown_keywords_get_advice(keyword, advice):
    with pytest.raises(TypeError, match=advice):
        minimize(sphere, BOX, **{keyword: 10})


@pytest.mark.parametrize("algorithms", [None, PAPER_ALGORITHMS], ids=str)
def test_maximising_mirrors_minimising(algorithms):
    settings = {"algorithms": algorithms, "budget": 8000, "seed": 0}
    low = minimize(lambda x: sphere(x) - 7, BOX, target=-6.999, **settings)
    high = minimize(lambda x: 7 - sphere(x), BOX, target=6.999, maximize=True, **settings)
    assert np.array_equal(low.x, high.x) and high.fun == -low.fun >= 6.999 and high.stop == "target"
    for table, column in [("history", "best"), ("history", "mean"), ("migrations", "value"), ("convergence", "best")]:
        assert np.array_equal(low[table][column], -np.array(high[table][column]))


def test_scipys_call_shape():
    result = minimize(lambda x, a, b: a * rosen(x) + b, Bounds([0] * 4, [2] * 4), (2, 5), seed=1)
    assert result["x"] == pytest.approx([1] * 4, abs=1e-6) and result.fun == pytest.approx(5)
    assert result.success and result.nfev == 40_000 and result.maxcv == 0


def test_a_small_budget_is_enough_for_a_smooth_problem():
    assert np.median([minimize(sphere, [(-5, 5)] * 5, budget=500, seed=seed).fun for seed in range(5)]) < 1e-3


@each_solver
def test_warm_starts_are_evaluated_first_and_never_lost(algorithms):
    starts = np.random.default_rng(0).uniform(-5, 5, (70, 3))
    starts[-1] = 1
    result = minimize(calls := Recorder(), BOX, x0=starts, algorithms=algorithms, budget=200, seed=0)
    assert np.array_equal(calls.points[:70], starts) and result.fun == 0


def test_a_warm_start_leads_into_a_narrow_basin():
    def needle(x):
        return min(sphere(x), 40 * ((x + 4) ** 2).sum() - 30)

    settings = {"bounds": [(-5, 5)] * 6, "budget": 3000, "seed": 0}
    assert minimize(needle, **settings).fun > -1
    assert minimize(needle, x0=[-3.8] * 6, **settings).fun == pytest.approx(-30)


def test_stops():
    assert minimize(sphere, BOX, budget=99, seed=0).stop == "budget"
    reached = minimize(sphere, BOX, target=1e-3, seed=0)
    assert reached.stop == "target" and reached.fun <= 1e-3 and reached.nfev < 2000
    stalled = minimize(lambda x: 1, BOX, stagnation=1000, seed=0)
    assert stalled.stop == "stagnation" and 1000 <= stalled.nfev < 2500
    timed = minimize(sphere, BOX, budget=1e12, time_limit=0.2, seed=0)
    assert timed.stop == "time" and timed.success and timed.message == "The time limit is reached."


def _raises(intermediate_result):
    if intermediate_result.nfev > 500:
        raise StopIteration


@pytest.mark.parametrize(
    "callback", [lambda so_far: so_far.nfev > 500, _raises, lambda x, convergence: convergence > 0.1]
)
def test_a_callback_can_stop_the_run(callback):
    result = minimize(sphere, BOX, budget=5000, callback=callback, seed=0)
    assert result.stop == "callback" and 500 < result.nfev < 800


def test_a_bundled_problem_can_be_changed():
    result = minimize(problems.get("classic:f1", 2), [(1, 2)] * 2, maximize=True, budget=900, seed=0)
    assert result.fun == pytest.approx(8)

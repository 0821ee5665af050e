"""A call that was written for SciPy works with one name changed."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from islands import Optimizer, minimize
from tests.support import BOX, Recorder, by_hand, sphere


@pytest.mark.parametrize(
    "keywords", [{"maxiter": 3}, {"maxiter": 0, "popsize": 1}, {"maxiter": 2, "init": np.eye(7, 3), "popsize": 9}]
)
def test_the_budget_is_what_scipy_would_spend(keywords):
    theirs = optimize.differential_evolution(sphere, BOX, tol=0, polish=False, rng=1, **keywords)
    assert minimize(sphere, BOX, algorithms=["smo"], rng=1, **keywords).nfev == theirs.nfev
    assert by_hand(Optimizer(BOX, algorithms=["smo"], **keywords), sphere) == theirs.nfev


def test_maxiter_and_a_budget_contradict_each_other():
    with pytest.raises(ValueError, match="either maxiter or a budget"):
        minimize(sphere, BOX, maxiter=3, budget=100)


def test_what_tunes_scipys_algorithm_is_ignored_with_one_warning():
    tuners = {"strategy": "rand1bin", "mutation": (0.5, 1), "recombination": 0.9, "polish": False, "init": "sobol"}
    with pytest.warns(UserWarning, match="ignoring strategy, mutation, recombination, polish, init='sobol'") as caught:
        tuned = minimize(func=sphere, bounds=BOX, maxiter=9, rng=1, workers=map, **tuners)
    assert [each.filename for each in caught] == [__file__]
    assert tuned.fun == minimize(sphere, BOX, budget=450, seed=1).fun
    with pytest.warns(UserWarning, match="ignoring strategy"):
        assert minimize(sphere, BOX, (), "best1bin", 9, 15, 0, rng=1).fun == tuned.fun


def test_init_gives_the_first_points_clipped_to_the_bounds():
    minimize(calls := Recorder(), BOX, init=[[0, 0, 0], [9, 1, 1], [2, 2, -9]], x0=[3, 3, 3], maxiter=4)
    assert np.array(calls.points[:3]).tolist() == [[3, 3, 3], [5, 1, 1], [2, 2, -5]]
    with pytest.raises(ValueError, match="init must have shape"):
        minimize(sphere, BOX, init=np.ones((5, 2)))


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("axis", [0, 1])
def test_with_scipys_keywords_a_batch_may_have_either_shape(axis, dim):
    both = optimize.NonlinearConstraint(lambda x: np.stack([x.sum(axis), x.min(axis)], axis), 2, np.inf)
    result = minimize(
        lambda x: ((x - 1) ** 2).sum(axis), [(-5, 5)] * dim, constraints=both, vectorized=True, maxiter=20, rng=1
    )
    assert result.x == pytest.approx([2] * dim)


def test_the_result_behaves_as_scipys():
    limits = [optimize.NonlinearConstraint(lambda x: x[:2], [2, 9], np.inf), optimize.Bounds(-4, 4)]
    theirs = optimize.differential_evolution(sphere, BOX, constraints=limits, maxiter=2, polish=False, rng=1)
    ours = minimize(sphere, BOX, constraints=limits, maxiter=9, rng=1)
    assert theirs.keys() <= ours.keys() and "x" in ours and "jac" not in ours and ours.get("jac") is None
    assert dict(ours)["fun"] == optimize.OptimizeResult(ours).fun == pickle.loads(pickle.dumps(ours)).fun == ours.fun
    assert [each.shape for each in ours.constr] == [(2,), (3,)] and ours.constr[0][1] == ours.maxcv == 9 - ours.x[1]
    assert ours.status == 1 and len({ours, ours}) == 1


@pytest.mark.parametrize("search", [{}, {"parallel": 8}, {"algorithms": ["mla", "cmaes"], "maximize": True}])
def test_the_population_has_the_best_point_first_and_true_energies(search):
    result = minimize(sphere, BOX, budget=600, seed=1, **search)
    assert len(result.population) > 1 and result.population[0].tolist() == result.x.tolist()
    assert result.population_energies.tolist() == [sphere(each) for each in result.population]


def test_it_serves_as_a_method_of_scipys_minimize():
    seen = []
    result = optimize.minimize(
        lambda x, goal: sphere(x - goal), [9, 0, 0], (1,), minimize, bounds=optimize.Bounds(-5, 5),
        constraints={"type": "ineq", "fun": lambda x: 1 - x[0]}, callback=seen.append,
        options={"maxfev": 500, "seed": 1},
    )  # fmt: skip
    assert isinstance(result, optimize.OptimizeResult) and result.nfev == 500
    assert result.x == pytest.approx([1, 2, 2], abs=1e-5) and seen[-1].tolist() == result.x.tolist()
    with pytest.warns(UserWarning, match="no derivatives"):
        free = optimize.minimize(
            optimize.rosen, [-1, 2], method=minimize, jac=optimize.rosen_der, tol=1e-6, options={"seed": 1}
        )
    assert free.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (sphere, {"args": None}),
        (lambda x, a, b: sphere(x) + a - b, {"args": np.array([2, 2])}),
        (lambda x, a, b: sphere(x) + a - b + 1, {"args": range(2)}),
        (lambda x, shift=0: sphere(x) + shift, {"args": None}),
        (sphere, {"vectorized": True, "workers": map}),
        (sphere, {"tol": -1, "atol": -1}),
        (sphere, {"popsize": 0, "maxiter": 59}),
        (sphere, {"callback": lambda xk, conv=0: xk.shape != (3,) or not conv >= 0}),
        (sphere, {"callback": lambda *given: given[1] < 0}),
        (sphere, {"callback": lambda intermediate_result: intermediate_result.convergence < 0}),
    ],
)
def test_a_call_that_scipy_takes_works(fun, keywords):
    keywords = {"maxiter": 19, "popsize": 5, "rng": 1, "polish": False} | keywords
    optimize.differential_evolution(fun, BOX, **keywords)
    result = minimize(fun, BOX, **keywords)
    assert result.nfev == 300 and result.success and result.fun == pytest.approx(0, abs=1e-6)


def test_other_calls_keep_our_contract():
    seen = []
    data = np.array([1.0, 2.0])
    result = minimize(
        lambda x, *given: given[0].sum(), BOX, args=data, callback=lambda r, to=seen: to.append(r) or True
    )
    assert result.fun == 3 and result.success and seen[0].convergence.num_rows > 0
    assert (
        minimize(lambda x, data: data.sum(), BOX, args=data, maxiter=0, callback=lambda so_far: so_far.nfev < 0).fun
        == 3
    )
    with pytest.raises(ValueError, match="tol must be at least 0"):
        minimize(sphere, BOX, tol=-1)


def test_a_run_that_its_callback_stops_is_no_success_to_scipy():
    def stop(intermediate_result):
        assert str(intermediate_result)
        raise StopIteration

    for solve in (optimize.differential_evolution, minimize):
        assert not solve(sphere, BOX, maxiter=50, callback=stop).success
    for method in ("Nelder-Mead", minimize):
        result = optimize.minimize(sphere, [0, 0], method=method, callback=stop, options={"maxfev": 500})
        assert (result.success, result.status) == (False, 99)

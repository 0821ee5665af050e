import numpy as np
import pytest

import islands
from islands import Binary, Choice, Integer, Outcome, Permutation, Real, minimize, pareto
from tests.support import BOX, Recorder, sphere

MINIMA = np.array([[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def sobol_g(x):
    a = np.array([0, 1, 4.5])
    return np.prod((np.abs(4 * x[:3] - 2) + a) / (1 + a))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "settings", [{"budget": 500}, {"budget": 3_000}, {"budget": 3_000, "algorithms": "de"}], ids=str
)
def test_each_visited_minimum_of_himmelblau_is_given_once(settings, seed):
    fun = Recorder(himmelblau)
    result = minimize(fun, [(-5, 5)] * 2, seed=seed, **settings)
    found = result.optima(10)
    visited = np.linalg.norm(np.array(fun.points)[:, None] - MINIMA, axis=2).min(axis=0) < 0.01
    distances = np.linalg.norm(np.array([each.x for each in found])[:, None] - MINIMA, axis=2)
    assert len(fun.points) == result.nfev and visited.any()
    assert len(found) == 4 or settings != {"budget": 3_000}
    assert (distances.min(axis=0)[visited] < 0.01).all()
    assert distances.min(axis=1).max() < 0.5 and len(set(distances.argmin(axis=1))) == len(found)
    assert [each.fun for each in found] == sorted(himmelblau(each.x) for each in found) and found[0].fun == result.fun


@pytest.mark.parametrize(("fun", "dim"), [(sphere, 6), (rosenbrock, 2), (rosenbrock, 3)])
def test_descents_that_were_given_up_in_one_basin_are_no_optima(fun, dim):
    assert len(minimize(fun, [(-5, 5.5)] * dim, budget=600 * dim, seed=1).optima()) == 1


def test_optima_of_a_maximised_and_constrained_problem_after_loading(here):
    def height(p):
        return Outcome(-himmelblau([p["a"], p["b"]]), {"left": p["a"]})

    minimize(height, {"a": (-5, 5), "b": (-5, 5)}, maximize=True, budget=3_000, seed=1, checkpoint="run.npz")
    result = islands.load("run.npz")
    found = result.optima()
    assert sorted(each.params["b"] for each in found[:2]) == pytest.approx([-3.283, 3.131], abs=0.01)
    assert all(each.params["a"] <= 0 for each in found)
    assert len(result.optima(1)) == len(result.optima(separation=2)) == 1
    assert minimize(lambda x: Outcome(0, 1), BOX, budget=20, seed=1).optima() == []


def test_optima_of_integers():
    def two_hollows(x):
        return min(np.abs(x - 5).sum(), np.abs(x - 25).sum() + 0.5)

    found = minimize(two_hollows, [Integer(0, 30)] * 2, budget=1_000, seed=1).optima()
    assert [(each.x.tolist(), each.fun) for each in found] == [([5, 5], 0), ([25, 25], 0.5)]


@pytest.mark.parametrize(
    ("fun", "bounds", "totals"),
    [
        (ishigami, [(-np.pi, np.pi)] * 6, [0.558, 0.442, 0.244]),
        (sobol_g, [(0, 1)] * 6, [0.811, 0.250, 0.036]),
        (lambda x: x[:3] @ [3, 2, 1], [(0, 1)] * 8, [9 / 14, 4 / 14, 1 / 14]),
    ],
)
def test_shares_are_near_the_total_sobol_indices_and_idle_variables_come_last(fun, bounds, totals):
    recorded = Recorder(fun)
    result = minimize(recorded, bounds, budget=3_000, seed=1)
    found = result.importance()
    assert set(list(found.shares)[:3]) == {"x0", "x1", "x2"} and max(list(found.shares.values())[3:]) < 0.01
    assert [found.shares[f"x{i}"] for i in range(3)] == pytest.approx(totals, abs=0.12)
    assert found.score > 0.8 and "of the variance at points that it has not seen" in str(found)
    assert len(recorded.points) == result.nfev


def test_it_declines_with_too_few_evaluations_and_for_pure_noise():
    with pytest.raises(ValueError, match="takes 16 evaluations that lie well apart, and there are 10"):
        minimize(sphere, BOX, algorithms="de", budget=10, seed=1).importance()
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"predicts only \d+% of the variance"):
        minimize(lambda x: rng.normal(), BOX, algorithms="de", budget=120, seed=1).importance()
    with pytest.raises(ValueError, match="keep_evaluations"):
        minimize(sphere, BOX, budget=100, keep_evaluations=False).importance()


def test_importance_of_every_kind_of_variable_and_of_other_outputs():
    bounds = {
        "idle": Binary(),
        "fixed": (2, 2),
        "metal": Choice(["brass", None, 3]),
        "rate": Real(1e-4, 1, log=True),
        "order": Permutation(["a", "b", "c"]),
    }

    def fun(p):
        value = 6 * (p["metal"] is None) + np.log10(p["rate"])
        return Outcome(value, {"limit": p["idle"] - 2.0}, {"wait": p["order"].index("a"), "note": "text"})

    result = minimize(fun, bounds, algorithms="de", budget=150, seed=1)
    assert list(result.importance().shares)[:2] == ["metal", "rate"]
    assert result.importance("wait").shares["order"] > 0.9 < result.importance("limit").shares["idle"]
    with pytest.raises(ValueError, match="unknown output 'note'"):
        result.importance("note")


def test_a_front_ranks_the_variables_for_each_objective():
    front = pareto(
        lambda x: [x[0], x[1] ** 2 - 0.1 * x[0]],
        [(0, 1)] * 3,
        objectives=["a", "b"],
        algorithms="nsga2",
        budget=100,
        seed=1,
    )
    assert [next(iter(front.importance(name).shares)) for name in "ab"] == ["x0", "x1"]

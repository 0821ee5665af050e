import numpy as np
import pytest

import problems
from islands import Problem, minimize
from islands.strategies import differential_grouping as grouping
from tests.support import PAPER_ALGORITHMS, assert_same


def groups_of(fun, dim):
    rng, lower, upper = np.random.default_rng(0), np.full(dim, -5.0), np.full(dim, 5.0)
    fitness = np.array([fun(x) for x in grouping.probes(rng.uniform(lower, upper), lower, upper, rng)])
    return [each.tolist() for each in grouping.groups(grouping.joined(np.arange(dim), fitness))]


def test_grouping():
    assert groups_of(lambda x: x[0] * x[3] + np.sin(x[1]) + (x[2] - x[4]) ** 2 + x[4] * x[5], 6) == [
        [1],
        [0, 3],
        [2, 4, 5],
    ]
    assert groups_of(lambda x: 1e6 * x[0] ** 2 + 1e-3 * x[1] * x[2], 3) == [[0], [1, 2]]
    assert len(groups_of(np.sum, 40)) == 12


@pytest.mark.parametrize("fun", [np.linalg.norm, lambda x: 1.0, lambda x: np.inf if x[0] > 0 else x.sum()])
def test_no_groups_where_variables_interact_or_nothing_can_be_told(fun):
    assert groups_of(fun, 4) == []


def test_a_wrong_grouping_is_survived():
    """The variables interact only in a region that the probes are unlikely to meet."""

    def deceptive(x):
        inside = np.abs(x - 1).max(axis=1) < 0.5
        return ((x - 1) ** 2).sum(axis=1) - inside * (2 - 1e3 * (x[:, 0] - x[:, 1]) ** 2 - 9 * (x[:, 0] - 1.2) ** 2)

    result = minimize(deceptive, [(-5, 5)] * 4, vectorized=True, seed=0)
    assert result.x[:2] == pytest.approx([1.1636, 1.1635], abs=1e-3)


def test_the_search_depends_on_values_alone():
    known = problems.get("cec2017:f24", 10)
    anonymous = Problem(lambda x: known(x), known.bounds, vectorized=True)
    assert_same(minimize(known, budget=30_000, seed=3), minimize(anonymous, budget=30_000, seed=3))


def test_decisions_are_logged_and_account_for_the_budget():
    result = minimize(problems.get("cec2017:f24", 10), seed=0)
    decisions = result.decisions.to_pylist()
    assert {"probe", "group", "start", "end"} <= {row["action"] for row in decisions}
    assert {row["reason"].split(":")[0] for row in decisions if row["action"] == "end"} >= {"converged", "outrun"}
    last_start = max(row["nfev"] for row in decisions)
    assert sum(row["evaluations"] for row in decisions if row["action"] in ("probe", "end")) == last_start


def test_populations_follow_the_dimension_and_the_budget():
    def largest(dim, budget):
        return max(minimize(problems.get("cec2017:f21", dim), budget=budget, seed=0).history["population"].to_pylist())

    assert largest(10, 500) < largest(10, 40_000) < largest(30, 120_000)


def test_the_portfolio_beats_each_of_its_members():
    names = ["cec2017:f10", "cec2017:f16", "cec2017:f24"]

    def errors(algorithms):
        return np.array(
            [
                minimize(p := problems.get(n, 10), algorithms=algorithms, seed=s).fun - p.optimum
                for n in names
                for s in (0, 1)
            ]
        )

    ours = errors(None)
    assert all((ours < errors([member])).sum() >= 4 for member in ("lshade", "lsrtde", "cmaes"))


def test_a_mix_of_paper_algorithms_gets_its_budget_moved_to_the_one_that_works():
    settings = {"algorithms": PAPER_ALGORITHMS, "grouping": False, "seed": 0}
    result = minimize(problems.get("cec2014:f1", 10), allocation="adaptive", **settings)
    spent = {row["algorithm"]: row["island_nfev"] for row in result.history.to_pylist()}
    assert spent["smo"] > result.nfev / 2
    assert result.fun < minimize(problems.get("cec2014:f1", 10), algorithms=["mla"], seed=0).fun

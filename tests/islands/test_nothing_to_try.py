"""Runs that have nothing to try end at once, and those past a limit are refused at once."""

import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from islands import Binary, Integer, Optimizer, minimize, pareto
from tests.support import sphere

HOPELESS = {
    "a fixed point": ([(1, 1)], LinearConstraint([[1]], 2, 2)),
    "a fixed point and a function": ([(1, 1)], NonlinearConstraint(sum, 2, 3, keep_feasible=True)),
    "out of reach": ([(0, 1)] * 3, LinearConstraint([[1, 1, 1]], 4, 5)),
    "a contradiction": ([(0, 1)] * 2, [LinearConstraint([[1, 1]], 1.5, 2), LinearConstraint([[1, 1]], 0, 1)]),
    "odd and even": ([Integer(0, 10_000)] * 3, LinearConstraint([[2, 4, 6]], 1_001, 1_001)),
}


@pytest.mark.parametrize("keywords", [{}, {"budget": 50}, {"parallel": 8}, {"noisy": True}], ids=str)
@pytest.mark.parametrize("name", HOPELESS)
def test_constraints_that_let_no_point_through(name, keywords):
    bounds, constraints = HOPELESS[name]
    result = minimize(sphere, bounds, constraints=constraints, seed=1, **keywords)
    assert (result.nfev, result.stop, result.success) == (0, "starved", False) and result.ncev < 3_000
    assert "No point within the bounds meets the constraints" in result.message


@pytest.mark.parametrize("name", HOPELESS)
def test_the_same_with_several_objectives(name):
    bounds, constraints = HOPELESS[name]
    front = pareto(lambda x: [x[0], -x[0]], bounds, constraints=constraints, seed=1)
    assert (front.nfev, front.stop) == (0, "starved") and front.ncev < 3_000


def test_starting_points_of_fixed_variables_are_one():
    assert minimize(sphere, [(1, 1), (3, 3)], x0=[[1, 3]] * 2, budget=100).fun == 4


@pytest.mark.parametrize(
    ("dim", "keywords"),
    [
        (10_000, {"parallel": 100_000, "budget": 400_000}),
        (10_000, {"parallel": 100_000, "algorithms": ["de", "pso"]}),
        (2, {"parallel": 10**6, "budget": 10**9}),
    ],
)
def test_what_parallel_needs_counts_against_the_limits(dim, keywords):
    with pytest.raises(ValueError, match=r"parallel=1[0,]+ needs .* past the limit"):
        Optimizer([(0, 1)] * dim, **keywords)


@pytest.mark.parametrize("budget", [25, 5_000])
@pytest.mark.parametrize("solve", [minimize, pareto])
@pytest.mark.parametrize(
    ("bounds", "limits", "allowed"),
    [([Integer(-500, 500)], (1, 1), 1), ([Integer(0, 100)] * 3, (0, 2), 10), ([Binary()] * 20, (1, 1), 20)],
)
def test_a_run_ends_once_it_has_tried_all_that_linear_constraints_allow(solve, budget, bounds, limits, allowed):
    fun = sphere if solve is minimize else lambda x: [x[0], -x[-1]]
    result = solve(fun, bounds, constraints=LinearConstraint([[1] * len(bounds)], *limits), budget=budget, seed=1)
    assert (result.nfev, result.stop) == (allowed, "exhausted") and result.ncev < 50_000


def test_parallel_beyond_the_budget_is_the_budget():
    assert len(Optimizer([(0, 1)] * 2, parallel=10**6, budget=30, seed=1).ask(100)) == 30

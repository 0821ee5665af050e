"""The objective never gets a discrete point twice, or a point that a guarding constraint forbids."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.optimize import minimize as scipy_minimize

from islands import Binary, Choice, Integer, Optimizer, Outcome, Real, minimize
from islands.evaluation.projection import Projection
from islands.model.constraints import as_constraints
from tests.support import ALGORITHMS, BOX, Recorder, assert_same, by_hand, in_pieces, sphere

DISCRETE = [
    Binary(),
    Integer(-2, 3),
    Integer(1, 30, log=True),
    Choice([3, 1, 2, 1]),
    Choice([0.5, 1, 4]),
    Integer(2, 2),
]
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)


def distinct(recorder):
    return len({tuple(x) for x in recorder.points})


def scrambled(x):
    return float(np.sin(1e3 * x @ np.sqrt(np.arange(2, len(x) + 2))))


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.sampled_from([*DISCRETE, (0, 1)]), min_size=1, max_size=3),
    st.sampled_from([9, 24, 700]),
    st.sampled_from([sphere, scrambled, np.sum, lambda x: np.nan, lambda x: Outcome(x[0], [1 - x[-1]])]),
    st.sampled_from([(), lambda x: x[0] - 2]),
)
def test_no_point_is_evaluated_twice(bounds, budget, fun, constraints):
    bounds = [Integer(0, 3), *bounds]
    result = minimize(recorder := Recorder(fun), bounds, constraints=constraints, budget=budget, seed=0)
    assert distinct(recorder) == len(recorder.points) == result.nfev
    discrete = [each for each in bounds if not isinstance(each, tuple)]
    counts = [len(set(each.options)) if isinstance(each, Choice) else each.high - each.low + 1 for each in discrete]
    counts += [np.inf] * (len(bounds) - len(discrete))
    assert result.nfev == min(budget, np.prod(counts))
    assert result.stop == ("budget" if result.nfev == budget else "exhausted")


def test_an_exhausted_space_gives_its_best_point():
    result = minimize(scrambled, [(0, 9)] * 3, integrality=True, seed=0)
    assert result.fun == min(scrambled(np.array(x)) for x in itertools.product(range(10), repeat=3))
    assert (result.nfev, result.success) == (1_000, True)


def test_starting_and_added_points_are_not_asked_for_again():
    optimizer = Optimizer([(0, 3)] * 2, integrality=True, x0=[[0, 0], [0, 0]], seed=0)
    optimizer.add([1, 1], 0.0)
    assert by_hand(optimizer, recorder := Recorder()) == distinct(recorder) == 15
    assert optimizer.done and optimizer.result().x.tolist() == [1, 1]


CASES = {
    "discrete": {"bounds": [(0, 20)] * 3, "integrality": True},
    "mixed": {"bounds": [Integer(-5, 5), (-5, 5), (-5, 5)], "constraints": lambda x: 4.5 - x.sum()},
    "guarded": {"bounds": BOX, "constraints": [BALL, LinearConstraint([1, -1, 0], 0.2, 0.2)]},
    "open": {"bounds": [(None, None), (-90, np.inf), (0, 5)], "x0": [-80, -80, 3]},
}


@pytest.mark.parametrize("case", CASES)
def test_resuming_and_ask_and_tell_change_nothing(tmp_path, case):
    keywords = CASES[case] | {"budget": 500, "seed": 0}
    whole = minimize(sphere, **keywords)
    assert_same(whole, in_pieces(tmp_path / "a", fun=sphere, **keywords))
    optimizer = Optimizer(checkpoint=tmp_path / "b", **keywords)
    by_hand(optimizer, sphere, most=33)
    assert optimizer.result().nfev == 33
    by_hand(optimizer := Optimizer(checkpoint=tmp_path / "b", **keywords), sphere, most=9)
    by_hand(optimizer := Optimizer(**keywords), sphere)
    assert_same(whole, optimizer.result())


@pytest.mark.parametrize("budget", [300, 2_000])
def test_the_best_options_are_found_wherever_they_are_listed(budget):
    found = 0
    for seed in range(6):
        costs = np.random.default_rng(seed).permuted(np.tile(np.arange(12), (3, 1)), axis=1)
        bounds = [*[Choice(list("abcdefghijkl"))] * 3, (-5, 5)]

        def cost(x, costs=costs):
            return sum(costs[i, ord(x[i]) - ord("a")] for i in range(3)) + (x[3] - 1) ** 2

        found += minimize(cost, bounds, budget=budget, seed=seed).fun < 0.5
    assert found == 6


def test_integers_do_not_freeze_beside_a_real_variable_that_matters_more():
    goal = np.arange(-4, 4)

    def cost(x):
        return 1e-3 * np.sum((x[:8] - goal) ** 2) + 1e3 * np.sum((x[8:] - 1) ** 2)

    for seed in range(4):
        result = minimize(cost, [(-9, 9)] * 10, integrality=np.arange(10) < 8, budget=2_500, seed=seed)
        assert result.x[:8].tolist() == goal.tolist()


@pytest.mark.parametrize("algorithms", [None, *([name] for name in ALGORITHMS)], ids=str)
def test_keep_feasible_holds_for_every_algorithm(algorithms):
    result = minimize(recorder := Recorder(), BOX, constraints=BALL, algorithms=algorithms, budget=600, seed=0)
    assert max(x @ x for x in recorder.points) <= 1
    assert (result.nfev, len(recorder.points), result.nonfinite) == (600, 600, 0)
    assert result.fun < (np.sqrt(3) - 1) ** 2 + (2 if algorithms else 1e-7)


def test_keep_feasible_may_mark_only_some_values():
    limits = NonlinearConstraint(lambda x: x[:2], -np.inf, 0, keep_feasible=[True, False])
    minimize(recorder := Recorder(), BOX, constraints=limits, budget=600, seed=0)
    assert np.max(recorder.points, axis=0)[0] <= 0 < np.max(recorder.points, axis=0)[1]


@pytest.mark.parametrize("algorithms", [None, ["cmaes", "mla"]])
def test_a_guard_that_nothing_passes_ends_the_run(algorithms):
    never = NonlinearConstraint(lambda x: (x * x).sum(axis=1), -np.inf, -1, keep_feasible=True)
    result = minimize(pytest.fail, BOX, constraints=never, vectorized=True, algorithms=algorithms, seed=0)
    assert (result.stop, result.nfev, result.success) == ("starved", 0, False)
    assert "No feasible point" in result.message and result.violation == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("budget", "precision"), [(300, 1e-4), (5_000, 1e-6)])
def test_weights_sum_to_one_at_every_call(budget, precision):
    risks, bounds = np.arange(1, 9), [*[(0, 1)] * 7, Real(1e-2, 1, log=True)]
    limits = [LinearConstraint(np.ones(8), 1, 1), Bounds(0, 0.3)]
    result = minimize(recorder := Recorder(lambda w: risks @ w**2), bounds, constraints=limits, budget=budget, seed=0)
    assert np.abs(np.sum(recorder.points, axis=1) - 1).max() < 1e-12 and np.max(recorder.points) <= 0.3
    assert result.fun == pytest.approx(0.3**2 + 0.7**2 / (1 / risks[1:]).sum(), rel=precision)


def test_a_knapsack_is_never_overfilled():
    rng = np.random.default_rng(0)
    weights, values = rng.integers(1, 30, (2, 12))
    recorder, limit = Recorder(lambda x: values @ x), LinearConstraint(weights, ub=60)
    result = minimize(recorder, [Binary()] * 12, constraints=limit, maximize=True, seed=0)
    fitting = [x for x in itertools.product((0, 1), repeat=12) if weights @ x <= 60]
    assert sorted(map(tuple, recorder.points)) == fitting and result.fun == max(values @ x for x in fitting)


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 999), st.integers(0, 2), st.integers(1, 5))
def test_the_projection_is_the_nearest_feasible_point(seed, equalities, inequalities):
    rng = np.random.default_rng(seed)
    matrix, inside, point = rng.normal(size=(equalities + inequalities, 6)), rng.uniform(0.2, 0.8, 6), rng.random(6)
    room = np.append(np.zeros(equalities), rng.uniform(0.1, 0.5, inequalities))
    limits = LinearConstraint(matrix, matrix @ inside - 3 * room, matrix @ inside + room)
    (found,) = Projection(as_constraints(limits, 6)).mended(point[None], np.ones((1, 6)), np.zeros(6), np.ones(6))
    parts = [LinearConstraint(row, low, high) for row, low, high in zip(matrix, limits.lb, limits.ub, strict=True)]
    nearest = scipy_minimize(
        lambda x: (x - point) @ (x - point), inside, bounds=[(0, 1)] * 6, constraints=parts, tol=1e-13
    )
    assert found == pytest.approx(nearest.x, abs=1e-5)

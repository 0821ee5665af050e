"""Variables with a `step`, and variables that exist only `when` others have certain values."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from islands import Binary, Choice, Integer, Optimizer, Problem, Real, load, minimize, pareto
from islands.model.space import Space
from tests.support import Recorder, by_hand

PIPELINE = {
    "model": Choice(["svc", "tree", "bayes"]),
    "C": Real(1e-3, 1e3, log=True, when={"model": "svc"}),
    "kernel": Choice(["rbf", "poly"], when={"model": "svc"}),
    "degree": Integer(2, 5, when={"kernel": "poly"}),
    "depth": Integer(1, 8, when={"model": ["tree"]}),
}
FINITE = PIPELINE | {"C": Choice([0.1, 1.0, 10.0], when={"model": "svc"})}
NAMES = {"svc": {"model", "C", "kernel"}, "tree": {"model", "depth"}, "bayes": {"model"}}


def loss(p):
    assert set(p) == NAMES[p["model"]] | ({"degree"} if p.get("kernel") == "poly" else set())
    if p["model"] == "svc":
        return (math.log10(p["C"]) - 1) ** 2 / 4 + abs(p.get("degree", 4.5) - 3) / 5
    return 0.5 + abs(p.get("depth", 0) - 5) / 10


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 0.5, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (Real(-0.15, 0.2, step=0.15), [-0.15, 0.0, 0.15]),
        (Real(0, 1, step=1 / 3), [0.0, 1 / 3, 2 / 3, 1.0]),
        (Integer(50, 220, step=50), [50, 100, 150, 200]),
    ],
)
def test_a_stepped_variable_takes_exactly_its_values(variable, values):
    calls = Recorder(lambda p: -p["v"])
    result = minimize(calls, {"v": variable}, budget=50, seed=1)
    seen = sorted(each["v"] for each in calls.points)
    assert repr(seen) == repr(values)
    assert (result.stop, result.params["v"]) == ("exhausted", values[-1])


def test_a_fine_step_is_searched_to_its_best_value():
    result = minimize(lambda x: abs(x[0] - 0.12345) + x[1] ** 2, [Real(0, 1, step=1e-4), (-1, 2)], budget=3_000, seed=1)
    assert result.x[0] in (0.1234, 0.1235)


def test_a_known_point_may_be_off_its_step_by_rounding_but_no_more():
    optimizer = Optimizer({"share": Real(0, 1, step=0.1), "mix": Choice(np.linspace(0, 1, 11))}, budget=9, seed=1)
    optimizer.add({"share": 0.1 + 0.2, "mix": 0.3}, 1.0)
    assert optimizer.result().params == {"share": 0.3, "mix": np.linspace(0, 1, 11)[3]}
    with pytest.raises(ValueError, match="between two of its steps"):
        optimizer.add({"share": 0.25, "mix": 0.3}, 1.0)


@pytest.mark.parametrize("keywords", [{"budget": 50}, {"budget": 48, "parallel": 8}, {"budget": 1_500}])
def test_no_pipeline_is_tried_twice(keywords):
    calls = Recorder(loss)
    result = minimize(calls, PIPELINE, seed=1, **keywords)
    assert len({tuple(each.items()) for each in calls.points}) == len(calls.points) == keywords["budget"]
    assert (result.params["kernel"], result.params["degree"]) == ("poly", 3)
    assert result.fun < 1e-3


@pytest.mark.parametrize("budget", [100, 5_000])
def test_a_run_ends_once_every_different_pipeline_has_been_tried(budget):
    result = minimize(loss, FINITE, budget=budget, seed=1)
    assert (result.stop, result.nfev, result.fun) == ("exhausted", 3 * (1 + 4) + 8 + 1, 0)


def test_an_inactive_variable_has_no_value_anywhere(here):
    result = minimize(
        lambda p: -loss(p) if p["model"] == "tree" else 0, FINITE, budget=30, seed=1, checkpoint="run.npz"
    )
    for each in (result, load("run.npz")):
        assert each.params == {"model": "tree", "depth": 1}
        assert repr(each.x.tolist()) == "['tree', nan, None, nan, 1]"
        for row in each.evaluations.select(list(FINITE)).to_pylist():
            loss({name: value for name, value in row.items() if value is not None})


def test_a_front_has_blanks_for_inactive_variables():
    front = pareto(lambda p: [loss(p), len(p)], FINITE, budget=30, seed=1)
    assert front.table().select(["model", "depth", "degree"]).to_pydict() == {
        "model": ["svc", "svc", "tree", "bayes"],
        "depth": [None, None, 5, None],
        "degree": [3, None, None, None],
    }


def test_a_vectorised_objective_gets_gaps_in_its_columns():
    def losses(columns):
        is_svc = columns["model"] == "svc"
        assert np.array_equal(np.isnan(columns["C"]), ~is_svc)
        assert [each is None for each in columns["kernel"]] == (~is_svc).tolist()
        return np.where(is_svc, columns["C"], 1.0)

    assert minimize(losses, PIPELINE, vectorized=True, algorithms=["de"], budget=300, seed=1).fun < 0.01


def test_points_may_leave_out_their_inactive_variables():
    optimizer = Optimizer(PIPELINE, x0={"model": "bayes"}, budget=12, seed=1)
    optimizer.add({"model": "tree", "depth": 5, "C": 1e9}, 0.5)
    assert optimizer.result().params == {"model": "tree", "depth": 5}
    with pytest.raises(ValueError, match="lacks variable 'degree', which is active"):
        optimizer.add({"model": "svc", "C": 1, "kernel": "poly"}, 0.5)
    assert optimizer.ask()[0].params == {"model": "bayes"}
    assert by_hand(optimizer, loss) == 12


def test_several_conditions_must_all_hold():
    bounds = {"a": Binary(), "b": Real(0, 1, step=0.5), "c": Binary(when={"a": True, "b": [0.5, 1]})}
    calls = Recorder(len)
    minimize(calls, bounds, budget=20, seed=1)
    assert sorted((each["a"], each["b"]) for each in calls.points if "c" in each) == [(1, 0.5)] * 2 + [(1, 1.0)] * 2
    assert len(calls.points) == 8


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=10, max_size=10))
def test_points_with_one_argument_have_one_row_and_one_canonical_point(shares):
    space = Space(PIPELINE)
    points = space.lower + np.reshape(shares, (2, 5)) * (space.upper - space.lower)
    rows = space.rows(points)
    are_same = space.argument(rows[0]) == space.argument(rows[1])
    assert np.array_equal(*rows) == are_same
    assert np.array_equal(space.rows(space.canonical(points)), rows)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([Real(0, 1, step=0)], "positive number as its step"),
        ([Integer(0, 9, step=1.5)], "positive whole number"),
        ([Real(1, 9, log=True, step=1)], "both a step and a log scale"),
        ([Real(0, None, step=1)], "needs finite bounds"),
        ([Binary(), Real(0, 1, when={0: 1})], "give the bounds as a dict"),
        ({"a": Binary(), "b": Real(0, 1, when="a")}, "needs a dict as `when`"),
        ({"model": Binary(), "b": Real(0, 1, when={"modle": 1})}, "did you mean 'model'"),
        ({"a": Choice(["xy"]), "b": Real(0, 1, when={"a": "z"})}, "being 'z', which it never is"),
        ({"a": Binary(), "b": Real(0, 1, when={"a": 2})}, "being 2, which it never is"),
        ({"a": Binary(), "b": Real(0, 1, when={"a": []})}, "lists no value"),
        ({"a": (0, 1), "b": Real(0, 1, when={"a": 1})}, "which is a real number"),
        ({"a": Binary(when={"b": 1}), "b": Binary(when={"a": 1})}, "in a circle"),
    ],
)
def test_a_faulty_variable_is_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        Problem(len, bounds)


def test_a_linear_constraint_on_a_conditional_variable_is_refused():
    with pytest.raises(ValueError, match="'b', which is not always active"):
        Problem(len, {"a": Binary(), "b": Real(0, 1, when={"a": 1})}, constraints=LinearConstraint([1, 1], 0, 1))


def test_a_checkpoint_refuses_another_step(here):
    minimize(sum, [Real(0, 1, step=0.1)], budget=4, seed=1, checkpoint="run.npz")
    with pytest.raises(ValueError, match=r"'x0' was \(0, 1\) in steps of 0.1 and is now \(0, 1\) in steps of 0.2"):
        minimize(sum, [Real(0, 1, step=0.2)], budget=4, seed=1, checkpoint="run.npz")


def test_a_variable_shows_only_the_keywords_that_it_uses():
    assert repr(Real(0, 1)) == "Real(low=0, high=1, log=False)"
    assert repr(Choice([1], when={"a": 1})) == "Choice(options=(1,), when={'a': 1})"

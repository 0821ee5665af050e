"""Several objectives."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import LinearConstraint

from islands import NSGA2, Choice, Integer, ObjectiveError, Optimizer, Outcome, minimize, pareto
from islands.algorithms.fronts.nsga2 import crowding
from islands.evaluation import solutions
from islands.search import archive
from islands.support.dominance import spread_out, survivors
from tests.support import BOX, PAPER_ALGORITHMS, Recorder, by_hand, sphere

SMALL = {"bounds": BOX, "budget": 600, "seed": 1}
SEARCHES = {
    "default": {},
    "wide": {"parallel": 8},
    "nsga2": {"algorithms": ["nsga2"]},
    "mix": {"algorithms": ["smo", NSGA2(8), "mla"], "x0": [[0, 0, 0], [1, 1, 1]]},
    "constrained": {"constraints": lambda x: 0.5 - x[0], "integrality": [0, 0, 1]},
}
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
CORNER, VOLUME = [3, 3], 7.5  # of the true front of `wells`


def wells(x):
    return np.stack([(x**2).sum(axis=-1), ((x - 1) ** 2).sum(axis=-1)], axis=-1)


def assert_same(a, b):
    assert (a.nfev, a.stop, a.x.tolist(), a.fun.tolist()) == (b.nfev, b.stop, b.x.tolist(), b.fun.tolist())
    assert a.convergence == b.convergence and a.decisions == b.decisions


@each_search
def test_it_returns_the_points_that_no_evaluated_one_dominates(search):
    front = pareto(calls := Recorder(wells), size=2000, **SMALL, **search)
    values = np.array(calls.values)[[x[0] >= 0.5 or "constraints" not in search for x in calls.points]]
    assert front.fun.tolist() == sorted(moocore.filter_dominated(values).tolist())
    assert front.fun.tolist() == wells(front.x).tolist() and front.nfev == len(calls.values) == 600
    thin = pareto(wells, size=5, **SMALL, **search).fun.tolist()
    assert len(thin) == 5 and [thin[0], thin[-1]] == front.fun[[0, -1]].tolist()


@pytest.mark.parametrize(("algorithms", "share"), [(None, 0.995), (["nsga2"], 0.97), (PAPER_ALGORITHMS, 0.95)])
def test_it_comes_near_the_true_front(algorithms, share):
    front = pareto(wells, BOX, budget=4000, size=500, seed=1, vectorized=True, algorithms=algorithms)
    assert share * VOLUME < front.hypervolume(CORNER) <= VOLUME
    volumes = front.convergence["hypervolume"].to_pylist()
    assert volumes == sorted(volumes) and volumes[0] < volumes[-1] <= 1.21


def test_it_finds_a_concave_front_behind_ripples():
    def rippled(x):
        rest, angle = x[:, 1:] - 0.37, x[:, 0] * np.pi / 2
        radius = 1 + (30 * rest**2 + 1 - np.cos(50 * rest)).sum(axis=1)
        return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    front = pareto(rippled, [(0, 1)] * 6, vectorized=True, budget=6000, size=20, seed=1)
    assert np.linalg.norm(front.fun, axis=1).max() < 1.001 and np.diff(front.fun[:, 0]).max() < 0.2
    assert front.knee().fun == pytest.approx([0.707] * 2, abs=0.06)


def test_many_objectives():
    front = pareto(lambda x: [sphere(x - each) for each in np.eye(8)], [(-2, 3)] * 8, budget=2500, size=30, seed=1)
    assert front.fun.shape == (30, 8) and front.fun.min(axis=0).max() < 0.5
    assert front.hypervolume([3] * 8) > 0


def test_scales_and_directions_do_not_change_the_points():
    plain = pareto(wells, algorithms=["weave"], **SMALL)
    for maximize in ([False, True], "gain", {"gain": True}):
        turned = pareto(
            lambda x: dict(zip(["cost", "gain"], wells(x) * [2.0**-30, -(2.0**40)], strict=True)),
            objectives=["cost", "gain"], maximize=maximize, algorithms=["weave"], **SMALL,
        )  # fmt: skip
        assert turned.x.tolist() == plain.x.tolist() and turned.knee().place == plain.knee().place
    assert turned.pick({"gain": 1}).fun[1] == turned.fun[:, 1].max()
    default = pareto(lambda x: wells(x) * [1e-9, 1e12] + [1e-6, 0], BOX, budget=3000, size=500, seed=1)
    assert moocore.hypervolume(wells(default.x), ref=CORNER) > 0.99 * VOLUME


@each_search
def test_a_seed_gives_the_same_bits_however_the_points_are_evaluated(here, search):
    whole = pareto(wells, **SMALL, **search)
    if "constraints" not in search:
        assert_same(pareto(wells, vectorized=True, **SMALL, **search), whole)
    with ThreadPoolExecutor(2) as threads:
        assert_same(pareto(wells, executor=threads, **SMALL, **search), whole)
    by_hand(optimizer := Optimizer(objectives=2, **SMALL, **search), wells)
    assert_same(optimizer.result(), whole)
    for _ in range(12):
        pareto(wells, checkpoint="run.npz", time_limit=1e-9, **SMALL, **search)
    assert_same(pareto(wells, checkpoint="run.npz", **SMALL, **search), whole)
    assert_same(pickle.loads(pickle.dumps(whole)), whole)


@each_search
def test_it_goes_on_with_a_larger_budget_but_not_on_another_problem(here, search):
    first = pareto(wells, checkpoint="run.npz", size=999, **SMALL, **search)
    more = SMALL | search | {"budget": 1500, "checkpoint": "run.npz", "size": 999}
    with pytest.raises(ValueError, match="another problem"):
        pareto(lambda x: wells(x) + np.array([0, 1]), **more)
    with pytest.raises(ValueError, match="objectives was"):
        pareto(wells, maximize=True, **more)
    second = pareto(wells, **more)
    assert second.nfev == 1500 and second.hypervolume([9, 9]) > first.hypervolume([9, 9])


def test_constraints_of_every_kind_hold_on_the_front():
    limits = [LinearConstraint([0, 1, -1], 0, 0), lambda x: 0.2 - x[0]]
    front = pareto(lambda x: Outcome(wells(x), [x[0] - 0.8]), constraints=limits, **SMALL)
    assert front.success and front.x[:, 1] == pytest.approx(front.x[:, 2], abs=1e-12)
    assert [front.x[:, 0].min(), front.x[:, 0].max()] == pytest.approx([0.2, 0.8], abs=0.02)
    assert front.constraint_values.shape == (len(front), 3) and (front.constraint_values[:, 1:] <= 0).all()
    nowhere = pareto(wells, constraints=lambda x: 1 + x @ x, **SMALL)
    assert (nowhere.success, nowhere.feasible, len(nowhere)) == (False, False, 1) and nowhere.violation < 1.1


def test_a_small_discrete_space_gives_its_whole_front_without_a_repeat():
    calls = Recorder(lambda p: [p["n"] + (p["kind"] == "bad"), (p["n"] - 6) ** 2])
    front = pareto(calls, {"n": Integer(0, 9), "kind": Choice(["bad", None])}, objectives=["a", "b"], seed=1)
    assert (front.stop, len(calls.values)) == ("exhausted", 20)
    assert front.params == [{"n": n, "kind": None} for n in range(7)]
    assert front.table().to_pylist()[2] == {"n": 2, "kind": "None", "a": 2, "b": 16}


@pytest.mark.parametrize("algorithms", [None, ["nsga2"], ["gbuo"]])
def test_failures_and_missing_values_rank_last(algorithms):
    def fragile(x):
        return 1 / 0 if x[0] > 2 else np.nan if x[1] > 2 else [np.nan, -9] if x[2] > 2 else wells(x)

    front = pareto(fragile, on_error="penalize", algorithms=algorithms, **SMALL)
    assert front.nonfinite > front.failed > 0 and front.hypervolume(CORNER) > 0.7 * VOLUME
    with pytest.raises(ObjectiveError) as caught:
        pareto(fragile, x0=[[0, 0, 0], [1, 1, 1], [3, 0, 0]], algorithms=algorithms, **SMALL)
    assert caught.value.result.fun.tolist() == [[0, 3], [3, 0]]
    nothing = pareto(lambda x: np.nan, algorithms=algorithms, **SMALL)
    assert (len(nothing), nothing.success, nothing.nfev, len(nothing.table())) == (0, False, 600, 0)


@pytest.mark.parametrize("keywords", [{"objectives": ["f0", "f1"], "maximize": "f1"}, {"maximize": [True, False]}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_table_has_every_stated_objective_even_if_all_calls_failed(keywords):
    front = pareto(lambda x: 1 / 0, BOX, budget=5, on_error="penalize", seed=1, **keywords)
    assert np.isnan([front.evaluations[name].to_numpy() for name in ("f0", "f1")]).all()
    assert "5 of 5 evaluations gave no value" in str(front)


def test_an_optimizer_counts_what_is_added_and_what_is_told_so_far(here):
    optimizer = Optimizer(objectives=["a", "b"], checkpoint="lab.npz", **SMALL)
    optimizer.add([0, 0, 0], {"a": 0, "b": 3})
    first, second = optimizer.ask(2)
    optimizer.tell(second, [5, -1])
    with pytest.raises(ValueError, match="3 values for a point instead of 2"):
        optimizer.tell(first, [1, 2, 3])
    assert Optimizer(objectives=2, checkpoint="lab.npz", **SMALL).result().fun.tolist() == [[0, 3], [5, -1]]


def test_each_front_door_points_to_the_other():
    for vectorized in (False, True):
        with pytest.raises(ObjectiveError, match=r"use islands\.pareto"):
            minimize(wells, BOX, vectorized=vectorized)
        with pytest.raises(ObjectiveError, match=r"use islands\.minimize"):
            pareto(lambda x: x.sum(axis=-1), BOX, vectorized=vectorized, on_error="penalize")
    with pytest.raises(ValueError, match=r"islands\.pareto"):
        minimize(sphere, BOX, algorithms=["nsga2"])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"objectives": ["a", "a"]}, "all different"),
        ({"objectives": 1}, "number of objectives"),
        ({"objectives": 2, "maximize": [True] * 3}, "maximize has 3 entries"),
        ({"maximize": ["a"]}, "give the names of all"),
        ({"objectives": ["cost", "mass"], "maximize": "mas"}, "did you mean 'mass'"),
        ({"target": 0}, "`target` cannot be used"),
        ({"size": 0}, "size"),
        ({"bounds": [(0, None)], "x0": [1]}, "finite bounds"),
    ],
)
def test_bad_input_is_refused_before_any_call(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pareto(pytest.fail, **{"bounds": BOX} | keywords)


def test_the_archive_stays_bounded(monkeypatch):
    monkeypatch.setattr(solutions, "_MOST_POINTS", 100), monkeypatch.setattr(solutions, "MAX_FRONT", 50)
    monkeypatch.setattr(archive, "_FEWEST_FILTERED", 100)
    front = pareto(lambda x: [x[0], -x[0]], [(0, 1)], budget=3000, size=2000, seed=1)
    assert 50 <= len(front) <= 300 and front.x[[0, -1], 0].tolist() == [0, 1]


def test_crowding_by_hand():
    values = np.array([[0.0, 4], [1, 2], [2, 1], [4, 0], [5, 5]])
    assert crowding(values, np.array([0, 0, 0, 0, 1])).tolist() == [np.inf, 1.25, 1.25, np.inf, np.inf]


@given(arrays(float, st.tuples(st.integers(2, 25), st.integers(2, 4)), elements=st.integers(0, 6)))
def test_survival_and_thinning_keep_what_is_not_dominated(values):
    front = moocore.filter_dominated(values)
    stays, _ = survivors(values, 0, 1, len(values))
    assert sorted(values[stays].tolist()) == sorted(front.tolist())
    assert sorted(spread_out(front, 99).tolist()) == list(range(len(front)))
    assert (front[spread_out(front, 4)].min(axis=0) == values.min(axis=0)).all()


def test_of_points_that_tie_in_one_objective_the_better_survives():
    stays, _ = survivors(np.array([[0.0, 0], [0, 9], [0, 1]]), 2, 2, 2)
    assert stays.tolist() == [True, False, True]


def test_the_knee_of_a_concave_front_is_never_near_an_end():
    optimizer = Optimizer(BOX, objectives=3)
    points = [[0.02, 0.02, 0.99], [0, 0.4, 1], [1, 0, 0.4], [0.4, 1, 0], [0.6, 0.6, 0.6]]
    for i, values in enumerate(points):
        optimizer.add([i, 0, 0], values)
    assert optimizer.result().knee().fun.tolist() == [0.6] * 3

"""The table of evaluations, and `load`."""

import enum
import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import islands
from islands import Choice, Integer, Optimizer, Outcome, Real, load, minimize, pareto
from islands.evaluation import recording
from tests.support import BOX, Recorder, assert_same, by_hand, in_pieces, sphere, spheres

BOOKKEEPING = [
    "status",
    "cause",
    "feasible",
    "violation",
    "strategy",
    "algorithm",
    "attempt",
    "independent",
    "island",
    "epoch",
    "evaluation",
]
SEARCHES = [
    {},
    {"parallel": 16},
    {"noisy": True},
    {"x0": [[1, 2, 3], [0, 0, 0]], "constraints": lambda x: 2 - x[0]},
    {"integrality": [True, True, False]},
    {"algorithms": ["mla", "cmaes"], "stagnation": 300},
]


class Metal(enum.Enum):
    TIN = 1
    IRON = 2


DESIGN = {
    "rate": Real(1e-3, 1, log=True),
    "teeth": Integer(3, 9),
    "metal": Choice(Metal),
    "gauge": {2, 4},
    "pin": (1, 1),
}


def simulate(p):
    if p["teeth"] == 9:
        raise RuntimeError("jammed")
    limits = {"sag": p["rate"] - 0.5, "wear": 4 - p["teeth"]}
    return Outcome(p["rate"] + p["teeth"], limits, info={"mass": p["gauge"] * 1.5, "log": f"={p['teeth']}.txt"})


def points_of(result):
    return np.column_stack([result.evaluations[f"x{i}"] for i in range(3)])


@pytest.mark.parametrize("keywords", SEARCHES, ids=",".join)
def test_it_has_each_call_once_and_the_best_is_among_them(keywords):
    calls = Recorder()
    result = minimize(calls, BOX, budget=700, seed=1, **keywords)
    table = result.evaluations.to_pydict()
    assert sorted(map(tuple, points_of(result))) == sorted(map(tuple, calls.points))
    assert table["value"] == list(map(sphere, points_of(result)))
    assert "noisy" in keywords or result.fun == min(itertools.compress(table["value"], table["feasible"]))
    for island in set(table["island"]):
        own = [count for count, each in zip(table["evaluation"], table["island"], strict=True) if each == island]
        assert own == list(range(1, len(own) + 1))


@pytest.mark.parametrize("keywords", SEARCHES, ids=",".join)
def test_it_is_the_same_after_resuming_and_on_a_pool(here, keywords):
    keywords = {"fun": sphere, "bounds": BOX, "budget": 500, "seed": 1} | keywords
    unbroken = minimize(**keywords)
    assert_same(in_pieces("run.npz", **keywords), unbroken)
    assert_same(load("run.npz"), unbroken)
    with ThreadPoolExecutor(3) as pool:
        assert_same(minimize(executor=pool, **keywords), unbroken)


def test_its_columns_have_the_users_names_and_types():
    result = minimize(
        simulate, DESIGN, constraints=lambda p: [p["rate"] - 2, -1], budget=80, seed=1, on_error="penalize"
    )
    table = result.evaluations
    own = [*DESIGN, "value", "constraint0_0", "constraint0_1", "sag", "wear", "mass", "log"]
    assert table.column_names == own + BOOKKEEPING
    assert [str(table[name].type) for name in DESIGN] == ["double", "int64", "string", "int64", "double"]
    rows = table.to_pylist()
    assert {row["metal"] for row in rows} == {"TIN", "IRON"} and {row["status"] for row in rows} == {"ok", "failed"}
    for row in rows:
        if row["teeth"] == 9:
            assert (row["cause"], row["feasible"], row["mass"]) == ("raised RuntimeError: jammed", False, None)
            assert math.isnan(row["value"]) and math.isnan(row["sag"])
        else:
            assert (row["sag"], row["wear"], row["mass"]) == (row["rate"] - 0.5, 4 - row["teeth"], row["gauge"] * 1.5)
            assert row["violation"] == max(row["sag"], row["wear"], 0) and row["feasible"] == (not row["violation"])


@pytest.mark.parametrize("keywords", [{}, {"algorithms": ["de", "de"]}])
def test_named_constraints_may_come_in_any_order(keywords):
    def shuffled(x):
        limits = [("low", -x[0]), ("high", x[1])]
        return Outcome(sphere(x), dict(limits[:: 1 if x[2] > 0 else -1]))

    table = minimize(shuffled, BOX, budget=300, seed=1, **keywords).evaluations
    assert np.array_equal(table["low"], np.negative(table["x0"])) and table["high"] == table["x1"]


def test_other_names_for_constraints_are_refused():
    with pytest.raises(islands.ObjectiveError, match=r"constraints named \['[ab]'\], after \['[ab]'\]"):
        minimize(lambda x: Outcome(0.0, {"a" if x[0] > 0 else "b": 0.0}), BOX, algorithms=["de"], seed=1)


def test_a_vectorised_outcome_has_an_entry_for_each_point_or_one_for_all():
    def batch(x):
        return Outcome(spheres(x), {"side": x[:, 0]}, info={"sum": x.sum(axis=1), "tool": "v2", "row": x})

    result = minimize(batch, BOX, vectorized=True, budget=400, seed=1)
    table = result.evaluations
    assert np.array_equal(table["sum"], points_of(result).sum(axis=1)) and table["side"] == table["x0"]
    assert set(table["tool"].to_pylist()) == {"v2"} and table["row"].to_pylist() == points_of(result).tolist()


def test_clashing_names_and_mixed_info_still_make_a_table():
    entries = itertools.cycle([1, "two", [3], {"four": 4}, None, 10**30])
    bounds = {"value": (0, 1), "status": Choice(["on", 1, None])}
    table = minimize(
        lambda p: Outcome(0.0, info={"value": next(entries)}), bounds, budget=6, algorithms=["de"]
    ).evaluations
    assert table.column_names[:5] == ["value", "status", "value_", "value__", "status_"]
    assert table["value__"].to_pylist() == ["1", "two", "[3]", '{"four": 4}', None, str(10**30)]


@given(st.integers(0, 5), st.sampled_from(SEARCHES), st.sampled_from([RuntimeError, KeyboardInterrupt]))
@settings(max_examples=25)
def test_a_run_that_is_broken_off_has_a_row_for_each_evaluation_that_it_counts(calls, keywords, fault):
    counter = itertools.count()

    def fragile(x):
        if x[0] >= 2 and next(counter) == calls:  # a failure at an infeasible point would be excused
            raise fault
        return sphere(x)

    with pytest.raises((islands.ObjectiveError, KeyboardInterrupt)) as caught:
        minimize(fragile, BOX, budget=700, seed=1, **keywords)
    status = caught.value.result.evaluations["status"].to_pylist()
    assert len(status) == caught.value.result.nfev and status.count("failed") == (fault is RuntimeError)


@pytest.mark.parametrize("keywords", [{}, {"parallel": 16}, {"algorithms": ["mla", "cmaes"]}], ids=str)
def test_beyond_its_limit_it_keeps_each_epochs_improvement(here, monkeypatch, keywords):
    monkeypatch.setattr(recording, "_MOST_ROWS", 100)
    keywords = {"fun": sphere, "bounds": BOX, "budget": 4_000, "seed": 1} | keywords
    result = minimize(**keywords)
    assert 100 < len(result.evaluations) < 500 and min(result.evaluations["value"].to_pylist()) == result.fun
    assert_same(in_pieces("run.npz", **keywords), result)
    monkeypatch.undo()
    assert minimize(**keywords).evaluations[:100] == result.evaluations[:100]


def test_a_run_can_do_without_it():
    kept = minimize(sphere, BOX, budget=400, seed=1)
    result = minimize(sphere, BOX, budget=400, seed=1, keep_evaluations=False)
    assert result.evaluations is None and result.fun == kept.fun
    assert pickle.loads(pickle.dumps(kept)).evaluations == kept.evaluations


def test_a_front_has_its_dominated_points_too_with_the_users_signs():
    def both(x):
        return Outcome({"cost": x @ x, "gain": x.sum()}, {"side": x[0] - 4})

    front = pareto(both, BOX, objectives=["cost", "gain"], maximize=["gain"], budget=500, seed=1)
    table = front.evaluations
    assert table.column_names[3:6] == ["cost", "gain", "side"] and len(table) == 500
    assert np.allclose(table["gain"], points_of(front).sum(axis=1))
    assert set(front.fun[:, 0]) < set(table["cost"].to_pylist())


def test_an_optimizer_has_its_added_points_and_what_is_told_of_an_open_batch(here):
    optimizer = Optimizer(DESIGN, algorithms=["de"], budget=900, seed=1, checkpoint="lab.npz")
    known = {"rate": 0.1, "teeth": 4, "metal": Metal.TIN, "gauge": 2, "pin": 1}
    optimizer.add(known, simulate(known))
    first, second, _ = optimizer.ask(3)
    optimizer.tell(second, None)
    optimizer.tell(first, Outcome(0.5, {"wear": -1, "sag": -2}))
    for result in (optimizer.result(), load("lab.npz")):
        rows = result.evaluations.select(["strategy", "status", "cause", "mass", "evaluation"]).to_pylist()
        assert [tuple(row.values()) for row in rows] == [
            ("added", "ok", None, 3.0, None),
            ("OneAlgorithm", "ok", None, None, 1),
            ("OneAlgorithm", "failed", "was told as failed", None, 2),
        ]
        assert (result.fun, result.nfev, result.stop, result.constraint_values.tolist()) == (
            0.5,
            2,
            "running",
            [-2, -1],
        )


def test_load_needs_no_objective_and_changes_no_file(here):
    result = minimize(simulate, DESIGN, budget=60, seed=1, on_error="penalize", checkpoint="run.npz")
    files = {path: path.read_bytes() for path in here.iterdir()}
    loaded = load("run.npz")
    assert loaded.params == result.params | {"metal": result.params["metal"].name}
    assert repr(loaded.evaluations.to_pydict()) == repr(result.evaluations.to_pydict())
    assert [loaded[name] for name in ("fun", "nfev", "failed", "message")] == [
        result[name] for name in ("fun", "nfev", "failed", "message")
    ]
    assert files == {path: path.read_bytes() for path in here.iterdir()}


def test_load_reads_a_run_that_is_going_on(here):
    seen = []
    minimize(sphere, BOX, budget=200, checkpoint="run.npz", callback=lambda so_far: seen.append(load("run.npz")))
    assert seen[0].stop == "running" and all(len(each.evaluations) == each.nfev for each in seen) and seen[0].nfev


def test_load_gives_a_front_back(here):
    bounds = {"a": Real(0.1, 9, log=True), "b": Choice(["p", "q"])}
    optimizer = Optimizer(bounds, objectives=["up", "down"], maximize=["up"], budget=300, seed=1, checkpoint="lab.npz")
    by_hand(optimizer, lambda p: [p["a"], p["a"] ** 2 + (p["b"] == "p")], most=45)
    front = optimizer.result()
    loaded = load("lab.npz")
    assert (loaded.params, loaded.objectives, loaded.maximize) == (front.params, ("up", "down"), (True, False))
    assert np.array_equal(loaded.fun, front.fun) and loaded.evaluations == front.evaluations


def test_load_says_what_is_wrong_with_a_path(here):
    Path("notes.txt").write_text("my notes")
    Path("empty.npz").touch()
    with pytest.raises(FileNotFoundError, match=r"no checkpoint or results folder at missing\.npz"):
        load("missing.npz")
    for path, message in {
        "notes.txt": "not a checkpoint",
        ".": "no results folder",
        "empty.npz": "is empty",
        3: "must name",
    }.items():
        with pytest.raises(ValueError, match=message):
            load(path)
    with pytest.raises(ValueError, match="leave out `solver`"):
        load("notes.txt", solver="portfolio")

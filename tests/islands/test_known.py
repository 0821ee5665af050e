"""Earlier evaluations: `known`, tables for `add`, and trials that were changed or withdrawn."""

import math

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from islands import Choice, Integer, Optimizer, Outcome, Real, load, minimize, pareto
from islands.api.known import MOST_KNOWN
from tests.support import BOX, Recorder, assert_same, by_hand, sphere

BEAM = {"width": (0.1, 3), "height": (0.1, 3), "metal": Choice(["steel", "=brass"])}
LAB = {"heat": (20, 90), "salt": Choice(["NaCl", "KCl"])}


def beam(p):
    area = p["width"] * p["height"]
    limits = {"load": 2 - area * p["height"] ** 2, "slender": p["height"] - 4 * p["width"]}
    return Outcome(area * (1 + (p["metal"] == "steel")), limits, info={"mass": 7.8 * area})


def added(result):
    return [row for row in result.evaluations.to_pylist() if row["strategy"] == "added"]


def bowl(x):
    return float(((x - [3, -2, 1]) ** 2 * [1, 10, 100]).sum() + x[0] * x[1])


def samples(count, low, high):
    points = np.random.default_rng(0).uniform(low, high, (count, 3))
    return {**{f"x{i}": each for i, each in enumerate(points.T)}, "value": list(map(bowl, points))}


def test_the_model_learns_from_all_known_points_and_not_only_the_best():
    least = minimize(bowl, BOX, budget=3_000, seed=1).fun
    assert minimize(bowl, BOX, known=samples(30, -5, 5), budget=4, seed=1).fun < least + 1e-3


def test_points_outside_the_bounds_teach_but_are_no_answer():
    bounds = [(4, 5), (-3, 5), (0, 5)]
    table = samples(30, -5, 3.9)
    result = minimize(bowl, bounds, known=table, budget=4, seed=1)
    assert result.fun == pytest.approx(minimize(bowl, bounds, budget=3_000, seed=1).fun, abs=0.01)
    assert (result.nfev, len(added(result))) == (4, 30)
    assert not any(row["feasible"] for row in added(result))


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    result = minimize(beam, BEAM, budget=14, seed=1, checkpoint=folder / "run.npz")
    result.evaluations.to_pandas().to_csv(folder / "run.csv", index=False)
    result.evaluations.to_pandas().to_csv(folder / "german.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    pq.write_table(result.evaluations, folder / "run.parquet")
    return result, folder


@pytest.mark.parametrize("form", ["table", "frame", "records", "run.npz", "run.csv", "german.csv", "run.parquet"])
def test_every_form_of_a_table_gives_the_same_run(earlier, form):
    result, folder = earlier
    table = result.evaluations
    given = {"table": table, "frame": table.to_pandas(), "records": table.to_pylist()}.get(form, folder / form)
    first, second = (minimize(beam, BEAM, known=each, budget=3, seed=2) for each in (result, given))
    assert_same(first, second)
    assert first.fun <= result.fun
    columns = ["width", "metal", "value", "load", "slender", "mass", "feasible", "violation"]
    assert first.evaluations.select(columns)[:14].to_pylist() == table.select(columns).to_pylist()


def test_the_constraints_among_a_tables_columns_show_with_the_first_value():
    table = {"width": [0.1, 1.0], "height": [0.1, 2.0], "metal": ["steel"] * 2, "value": [0.02, 4.0]}
    table |= {"slender": [-0.3, -2.0], "price": [5.0, 9.0], "load": [2.0, -6.0]}
    optimizer = Optimizer(BEAM, known=table, budget=9, seed=1)
    assert not optimizer.result().success
    by_hand(optimizer, beam)
    rows = added(optimizer.result())
    assert [(row["feasible"], row["violation"], row["price"]) for row in rows] == [(False, 2, 5), (True, 0, 9)]
    assert 0.02 < optimizer.result().fun <= 4


def test_a_known_point_that_lacks_a_constraint_is_not_taken_for_feasible():
    table = [{"width": 0.1, "height": 0.1, "metal": "steel", "value": 0.02}]
    result = minimize(beam, BEAM, known=table, budget=20, seed=1)
    assert result.fun == beam(result.params).value > 0.02
    assert min(result.convergence["best"].to_pylist()) == result.fun


@pytest.mark.parametrize("keywords", [{"budget": 20}, {"budget": 2_000}, {"budget": 900, "algorithms": ["de", "pso"]}])
def test_any_search_keeps_a_known_best_point(keywords):
    result = minimize(sphere, BOX, known=[{"x0": 1, "x1": 1, "x2": 1, "y": -1.0}], seed=1, **keywords)
    assert (result.fun, result.nfev, result.convergence["best"][0].as_py()) == (-1, keywords["budget"], -1)


def test_constraint_functions_judge_known_points():
    table = {"x0": [1, 3, 9], "x1": [1, 1, 1], "x2": [1, 1, 1], "value": [0, 4, -9], "constraint0": [-1, -1, -1]}
    optimizer = Optimizer(BOX, constraints=lambda x: 2 - x[0], known=table, budget=9, seed=1)
    assert (optimizer.result().fun, optimizer.result().constraint_values.tolist()) == (4, [-1])


def test_no_known_discrete_point_is_paid_for_again():
    bounds = {"a": Integer(0, 3), "b": Choice([True, None, "x"])}
    first = minimize(lambda p: p["a"], bounds, budget=7, seed=1)
    second = minimize(lambda p: p["a"], bounds, known=first, budget=50, seed=2)
    assert (second.nfev, second.stop) == (5, "exhausted")


def test_a_front_begins_with_its_known_points():
    def two(x):
        return Outcome([x @ x, (x - 1) @ (x - 1)], [x[0] - 0.8])

    first = pareto(two, BOX, budget=25, seed=1)
    assert np.array_equal(Optimizer(BOX, objectives=2, known=first).result().fun, first.fun)
    assert pareto(two, BOX, known=first, budget=3, seed=1).hypervolume([3, 3]) > first.hypervolume([3, 3])


def test_a_table_with_another_number_of_objectives_is_named_as_the_cause():
    table = {"x": [1, 2], "f0": [1, 2], "f1": [2, 1], "f2": [3, 3]}
    with pytest.raises(ValueError, match="earlier points have 3 objectives, but the new ones have 2"):
        pareto(lambda p: [p["x"], -p["x"]], {"x": (0, 3)}, known=table, budget=5)


def test_a_run_that_goes_on_has_its_known_points_once(here):
    keywords = {"known": samples(8, -5, 5), "seed": 1, "budget": 9}
    minimize(bowl, BOX, checkpoint="run.npz", callback=lambda result: result.nfev > 3, **keywords)
    assert_same(minimize(bowl, BOX, checkpoint="run.npz", **keywords), minimize(bowl, BOX, **keywords))
    assert len(added(load("run.npz"))) == 8


def test_of_a_very_long_table_the_best_rows_are_taken():
    first = minimize(sphere, BOX, algorithms=["de"], budget=MOST_KNOWN + 500, seed=1)
    result = Optimizer(BOX, known=first).result()
    values = sorted(first.evaluations["value"].to_pylist())
    assert sorted(result.evaluations["value"].to_pylist()) == values[:MOST_KNOWN]


def test_add_takes_a_table_at_any_time(here):
    optimizer = Optimizer(LAB, budget=9, seed=1, checkpoint="lab.npz")
    by_hand(optimizer, lambda p: p["heat"], most=2)
    optimizer.add(pd.DataFrame({"salt": ["KCl", "NaCl"], "heat": [30, 40], "yield": [1.0, math.nan]}))
    result = Optimizer(LAB, budget=9, seed=1, checkpoint="lab.npz").result()
    assert (result.params, [row["status"] for row in added(result)]) == (
        {"heat": 30, "salt": "KCl"},
        ["ok", "nonfinite"],
    )
    with pytest.raises(TypeError, match="a point and its value, or a table"):
        optimizer.add([30, "KCl"])


@pytest.mark.parametrize(
    "text",
    [
        "heat,salt,value\n30.5,KCl,1250\n40,NaCl,2000\n",
        '\ufeffTrials of May\r\n\r\nValue;SALT;Heat;n\r\n1.250,0; kcl ;30,5;";"\r\n;;;\r\n2000;NaCl;40\r\n;KCl;50\r\n',
        'salt\theat\tvalue\nKCl\t30.5\t"1,250.0"\nNaCl\t4e1\t2 000\n',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(here, text):
    (here / "lab.csv").write_bytes(text.encode())
    rows = Optimizer(LAB, known="lab.csv").result().evaluations.select(["heat", "salt", "value"]).to_pydict()
    assert rows == {"heat": [30.5, 40], "salt": ["KCl", "NaCl"], "value": [1250, 2000]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heat,value\n30,1", "no column for variable 'salt'"),
        ("heat,salt,a,b\n30,KCl,1,2", "needs a column 'value'"),
        ("heat,salt,value\n30,KCl,1\nwarm,KCl,1", "line 3: variable 'heat' is 'warm', which is not a number"),
        ("heat,salt,value\n,KCl,1", "line 2, has no finite value for variable 'heat'"),
        ("heat,salt,value\n30,5,KCl,1", "line 2, has more cells"),
        ("heat;salt;value\n30,5;KCl;1.250", "could have a decimal mark or a separator of thousands"),
        ("heat,salt,value,heat\n30,KCl,1,40", "more than one column 'heat'"),
        ('heat,salt,value\n30,"KCl,1', "is not valid CSV"),
        ("", "has no header"),
        (" \n\n", "has no header"),
    ],
)
def test_a_faulty_file_is_refused_before_any_evaluation(here, text, message):
    (here / "lab.csv").write_text(text)
    calls = Recorder(len)
    with pytest.raises(ValueError, match=message):
        minimize(calls, LAB, known="lab.csv", budget=5, checkpoint="run.npz")
    assert not calls.points and not (here / "run.npz").exists()


def test_a_file_with_a_header_alone_adds_nothing(here):
    (here / "lab.csv").write_text("heat,salt,value\n")
    assert Optimizer(LAB, known="lab.csv", seed=1).ask()[0].params == Optimizer(LAB, seed=1).ask()[0].params


def test_accents_match_however_they_are_encoded(here):
    (here / "lab.csv").write_bytes("cafe\u0301,value\nbru\u0302le\u0301,3\n".encode())
    result = Optimizer({"café": Choice(["brûlé", "vert"])}, known="lab.csv").result()
    assert (result.params, result.fun) == ({"café": "brûlé"}, 3)


def test_rows_with_an_option_that_is_gone_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="'salt' is 'LiCl'"):
        optimizer = Optimizer(LAB, known={"heat": [30, 40], "salt": ["LiCl", "KCl"], "value": [1, 2]})
    assert optimizer.result().fun == 2


def test_conditional_and_stepped_variables_come_back_from_a_table():
    bounds = {"on": Choice([False, True]), "rate": Real(0, 1, step=0.1, when={"on": True})}
    first = minimize(lambda p: -p.get("rate", 0), bounds, budget=8, seed=1)
    second = minimize(lambda p: -p.get("rate", 0), bounds, known=first.evaluations.to_pandas(), budget=20, seed=1)
    assert (second.nfev, second.params) == (4, {"on": True, "rate": 1.0})


SEARCHES = [{"budget": 12}, {"budget": 12, "parallel": 4}, {"budget": 210}, {"budget": 60, "algorithms": ["de"]}]


@pytest.mark.parametrize("keywords", SEARCHES)
def test_a_value_goes_to_the_point_that_was_really_used(here, keywords):
    def opened():
        return Optimizer(LAB, constraints=lambda p: 45 - p["heat"], seed=1, checkpoint="lab.npz", **keywords)

    optimizer = opened()
    used = []
    while trials := optimizer.ask(3):
        for trial in trials:
            used.append(round(trial.params["heat"], 1))
            optimizer.tell(trial, used[-1], x={"heat": used[-1]})
        optimizer = opened() if len(used) < 12 else optimizer
    table = optimizer.result().evaluations.to_pydict()
    assert table["heat"] == table["value"] == used
    assert table["constraint0"] == [45 - each for each in used]
    assert optimizer.result().params["heat"] == min(each for each in used if each >= 45)


def test_a_used_point_outside_the_bounds_is_refused_and_the_trial_stays():
    optimizer = Optimizer(LAB, budget=9, seed=1)
    (trial,) = optimizer.ask()
    with pytest.raises(ValueError, match="outside its bounds"):
        optimizer.tell(trial, 1.0, x={"heat": 95})
    assert optimizer.pending == [trial]


@pytest.mark.parametrize("keywords", [*SEARCHES, {"budget": 40, "noisy": True}, {"budget": 12, "objectives": 2}])
def test_a_withdrawn_trial_costs_nothing_and_is_no_failure(here, keywords):
    optimizer = Optimizer(LAB, seed=1, checkpoint="lab.npz", **keywords)
    told = []
    while trials := optimizer.ask(4):
        for trial in reversed(trials):
            if trial.id % 3 == 1:
                optimizer.withdraw(trial)
                continue
            told.append(trial.params["heat"])
            optimizer.tell(trial, [told[-1], -told[-1]] if "objectives" in keywords else told[-1])
            if trial.id < 9:
                optimizer = Optimizer(LAB, seed=1, checkpoint="lab.npz", **keywords)
    result = optimizer.result()
    assert (result.nfev, result.failed, result.nonfinite) == (keywords["budget"], 0, 0)
    assert sorted(told) == sorted(result.evaluations["heat"].to_pylist()) == sorted(result.evaluations[2].to_pylist())
    with pytest.raises(ValueError, match="trial 1 has been"):
        optimizer.tell(1, None)


def test_a_run_goes_on_although_its_best_point_is_a_known_one_that_the_objective_disagrees_with(here):
    settings = {"known": [{"x0": 0.5, "value": -7.0}], "checkpoint": "run.npz", "algorithms": ["de"], "seed": 1}
    assert [minimize(sum, [(0, 1)], budget=budget, **settings).fun for budget in (20, 40)] == [-7, -7]

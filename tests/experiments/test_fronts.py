"""Several objectives in the command, in campaigns and in MLflow."""

import csv
import json
from pathlib import Path

import moocore
import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib.image import imread

import problems
from islands import Optimizer, Problem, minimize, pareto
from islands.storage.run_record import read_record
from islands.support.indicators import ReferenceFront
from tests.support import by_hand, command, mlflow_client, mlflow_contents, mlflow_runs

MODEL = """
import islands
bounds = {"=a": (0, 1), "$b$": islands.Choice(["x", "@y"])}
objectives = "a name that a released file may have for something else"
def two(p):
    return {"cost $": p["=a"] ** 2 + (p["$b$"] == "x"), "gain": p["=a"]}
def many(p):
    return [p["=a"], -p["=a"], p["=a"] ** 2, 1]
def one(p):
    return p["=a"]
"""
STUDY = """
problems:
  - dtlz:f2
  - {objective: model.py:two, objectives: [cost $, gain], maximize: gain}
dims: 5
runs: 2
budget: 600
solvers: {portfolio: {}, nsga2: {population: 10}, long: {algorithms: [smo], budget: 900}}
"""


@pytest.fixture
def islands(here):
    Path("model.py").write_text(MODEL)
    return command


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_indicators_by_hand():
    reference, found = ReferenceFront(np.array([[10.0, 2], [20, 0]])), np.array([[15.0, 1]])
    assert (reference.hypervolume(found), reference.igd_plus(found)) == pytest.approx((0.36, 0.5))
    assert (reference.hypervolume(found[:0]), reference.igd_plus(found[:0])) == (0, np.inf)
    assert ReferenceFront(np.eye(7)).hypervolume(np.full((1, 7), 0.1)) == pytest.approx(1, rel=0.02)


def test_a_problem_brings_its_objectives():
    given = {"objectives": ["a", "b"], "maximize": "b", "true_front": [[0, 0], [1, 1]]}
    problem = Problem(lambda x: {"b": x[0], "a": x[0]}, [(0, 1)], **given)
    assert problem([[0.5], [1]]).tolist() == [[0.5, 0.5], [1, 1]]
    front = pareto(problem, budget=200, seed=1)
    assert front.maximize == (False, True) and front.convergence.column_names == ["nfev", "hypervolume", "igd_plus"]
    by_hand(optimizer := Optimizer(problem, budget=200, seed=1), problem)
    assert optimizer.result().fun.tolist() == front.fun.tolist()
    assert pareto(problem, constraints=lambda x: x[0] - 0.5, objectives=2, budget=200, seed=1).fun.max() <= 0.5
    with pytest.raises(ValueError, match=r"use islands\.pareto"):
        minimize(problem)
    with pytest.raises(ValueError, match="rows of 2 finite numbers"):
        Problem(sum, [(0, 1)], objectives=2, true_front=[[1, 2, 3]])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_plot_shows_every_point(count):
    front = pareto(problems.get(f"dtlz-m{count}:f2"), algorithms=["nsga2"], budget=400, size=7, seed=1)
    (axes,) = front.plot().axes
    if count > 3:
        assert [len(line.get_xdata()) for line in axes.lines if line.get_alpha()] == [count] * 7
    else:
        drawn = axes.lines[-1].get_data_3d() if count == 3 else axes.lines[-1].get_data()
        assert np.transpose(drawn).tolist() == front.fun.tolist()


def test_solve_writes_the_front_and_mlflow_gets_it(islands, database):
    given = ["--budget", 300, "--seed", 1, "--out", "."]
    assert islands("solve", "model.py:one", "--no-tracking", *given) == 0
    assert islands("solve", "model.py:two", "--objectives", "cost $,gain:max", "--size", 9, *given) == 0
    rows, answer = rows_of("front.csv"), json.loads(Path("result.json").read_text())
    assert list(rows[0]) == ["'=a", "$b$", "cost $", "gain"] and {row["$b$"] for row in rows} == {"'@y"}
    assert [[float(row["cost $"]), float(row["gain"])] for row in rows] == answer["fun"]
    assert (len(rows), answer["maximize"], answer["fun"][-1]) == (9, [False, True], [1, 1])
    assert imread("front.png").std() > 0 and not Path("convergence.png").exists()
    (run,), client = mlflow_runs(database), mlflow_client(database)
    curve = sorted((each.step, each.value) for each in client.get_metric_history(run.info.run_id, "hypervolume"))
    assert curve[-1] == (300, pq.read_table("convergence.parquet")["hypervolume"][-1].as_py()) and len(curve) > 3
    artifacts = Path(client.download_artifacts(run.info.run_id, ""))
    assert all((artifacts / name).read_bytes() == Path(name).read_bytes() for name in ("front.csv", "front.png"))
    assert islands("solve", "model.py:many", "--objectives", 4, "--no-tracking", *given) == 0


def test_a_tracked_front_that_goes_on_stays_one_run(database):
    for budget in (200, 500):
        pareto(problems.get("zdt:f1", 3), budget=budget, seed=1, checkpoint="run.npz", tracking=database)
    ((_, status, _, _, keys, curves, files),) = mlflow_contents(database)
    assert status == "FINISHED" and "fun" not in keys and {"front.csv", "front.png"} <= set(files)
    steps = [step for step, _ in curves[keys.index("igd_plus")]]
    assert steps[-1] == 500 and len(set(steps)) == len(steps)


def test_a_campaign_is_stored_and_ranked_by_both_indicators(islands, capsys):
    Path("study.yaml").write_text(STUDY)
    words = ["run", "study.yaml", "--out", "out", "--executor", "local", "--no-tracking"]
    assert islands(*words, "--runs", 1, "--no-report") == islands(*words) == 0
    assert "12 (6 new)" in capsys.readouterr().out
    runs = pq.read_table("out/runs.parquet").to_pylist()
    again = pareto(problems.get("dtlz:f2", 5), budget=600, seed=runs[0]["seed"])
    assert read_record(Path(f"out/runs/{runs[0]['key']}.parquet")).chart.fun.tolist() == again.fun.tolist()
    assert runs[0]["hypervolume"] == pytest.approx(moocore.hypervolume(again.fun, ref=[1.1] * 3))
    for name, column, own in (("hypervolume", "hypervolume", 0.87), ("igd-plus", "igd_plus", 0)):
        known, unknown = rows_of(f"out/tables/{name}-mean.csv")
        assert float(known["portfolio"]) == pytest.approx((runs[0][column] + runs[1][column]) / 2)
        assert float(unknown["portfolio"]) == pytest.approx(own, abs=0.01)
        ranks = {row["solver"]: float(row["rank"]) for row in rows_of(f"out/tables/{name}-ranking.csv")}
        assert ranks["portfolio"] < ranks["long"] and Path(f"out/tables/{name}-mean-final.csv").exists()
    assert "Ranking by IGD+" in Path("out/report.html").read_text() and Path("out/figures/fronts-1.png").exists()
    Path("study.yaml").write_text(STUDY.replace(", maximize: gain", ""))
    with pytest.raises(ValueError, match="objectives was"):
        islands(*words)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("problems: [zdt, classic:f1]", "cannot be ranked together"),
        ("problems: zdt\niterations: 5", "iterations: cannot be used with several"),
        ("problems: zdt\nsolvers: {smo: {target: 0}}", "target: cannot be used with several"),
        ("problems: classic:f1\nsolvers: {a: {algorithms: nsga2}}", "needs several objectives"),
        ("problems: zdt:f1\nsolvers: {a: {algorithms: nsga2, asynchronous: true}}", "and named algorithms"),
        ("problems: [{objective: model.py:two, objectives: [a, b], maximize: c}]", "unknown objective 'c'"),
        ("problems: [{objective: model.py:two, objectives: 2, optimum: 0}]", "no single optimum"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(islands, text, cause):
    Path("study.yaml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        islands("run", "study.yaml", "--check")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("zdt:f1 --target 0", "--target cannot be used"),
        ("classic:f1 --size 5", "several --objectives"),
        ("model.py:two --objectives a,b:high", "stiffness:max"),
    ],
)
def test_options_that_do_not_fit_are_refused(islands, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        islands("solve", *arguments.split())
    assert not Path("results").exists()

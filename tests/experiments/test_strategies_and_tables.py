"""Strategies in experiment files, and the tables of evaluations that the command stores."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import islands
import problems
from experiments.campaign.store import Store
from experiments.report import search_figures
from experiments.report.results import read_results
from experiments.spec.experiment import read_experiment
from tests.support import assert_same, command, mlflow_runs

OWN = """
from dataclasses import dataclass
import islands

@dataclass
class Swarm(islands.Strategy):
    budget: int = 50
    def propose(self, view, rng):
        return None if view.spent else islands.Attempt("pso", self.budget, population=5, migrants_after=0)

def climb(fun, bounds, budget, seed):
    while True:
        fun(bounds.mean(axis=1))

bounds = {"width": (0, 2), "finish": islands.Choice(["=matt", "gloss, red"])}
def cost(p):
    if p["width"] < 0.45 or 1.3 < p["width"] < 1.6:
        raise ValueError("too thin\\nby far")
    return islands.Outcome(p["width"], {"thin": 0.5 - p["width"]}, info={"größe": [1, 2]})
def both(p):
    return [p["width"], 2 - p["width"] + (p["finish"] == "=matt")]
"""
STUDY = """
problems: classic:f17
budget: 400
runs: 2
solvers:
  own: {strategies: [{name: contributed.py:Swarm, budget: [20, 40]}, default], keep_evaluations: yes}
  lean:
    strategies: default, no multi-start
  outside: {function: contributed.py:climb, keep_evaluations: true}
"""


@pytest.fixture(autouse=True)
def files(here):
    Path("contributed.py").write_text(OWN, "utf-8")
    Path("study.yaml").write_text(STUDY)


def test_a_campaign_runs_strategies_and_stores_the_tables_that_it_is_asked_for(database):
    assert command("run", "study.yaml", "--out", "out", "--executor", "local", "--tracking", database) == 0
    assert len(list(Path("out/evaluations").iterdir())) == 6 and Path("out/report.html").exists()
    own = islands.load("out", solver="own[budget=40]", run=1)
    assert own.evaluations["strategy"].to_pylist().count("Swarm") >= 40 and len(own.evaluations) == 400
    assert islands.load("out", solver="outside", run=0).evaluations["x0"].to_pylist() == [2.5] * 400
    lean = islands.load("out", solver="lean", run=0)
    strategies = ["default", "no MultiStart"]
    again = islands.minimize(problems.get("classic:f17"), budget=400, seed=lean.seed, strategies=strategies)
    assert lean.evaluations is None and lean.decisions == again.decisions and np.array_equal(lean.x, again.x)
    assert any("Swarm" in str(run.data.params) for run in mlflow_runs(database))
    legend = next(search_figures.leaders(read_results(Store(Path("out")))[0])).figure.legends[0]
    assert any(each.get_text().endswith(": pso") for each in legend.get_texts())
    with pytest.raises(ValueError, match=r"has no run like that\. Choose one"):
        islands.load("out", solver="none")


def test_a_folder_keeps_the_digest_of_a_strategys_code():
    assert command("run", "study.yaml", "--out", "out", "--executor", "local", "--no-tracking", "--no-report") == 0
    manifest = json.loads(Path("out/experiment.json").read_text())
    assert "contributed.py" in manifest["files"]["solver own[budget=20]"]["code"]


@pytest.mark.parametrize(
    ("strategies", "message"),
    [
        ("[contributed.py:climb]", "must be a subclass of islands.Strategy"),
        ("[{name: contributed.py:Swarm, budgt: 3}]", "did you mean 'budget'"),
        ("[default, no Polsh]", "did you mean 'Polish'"),
        ("[{name: Restarts, wide_share: many}]", "must be a finite number"),
    ],
)
def test_a_mistake_among_the_strategies_is_shown_at_its_line(strategies, message):
    Path("study.yaml").write_text(f"problems: classic:f17\nsolvers:\n  mine:\n    strategies: {strategies}\n")
    with pytest.raises(ValueError, match=f"study.yaml:4.*{message}"):
        read_experiment(Path("study.yaml"))


def test_solve_goes_on_from_the_evaluations_of_an_earlier_answer():
    options = ["solve", "contributed.py:cost", "--on-error", "penalize", "--no-tracking", "--seed", 1]
    assert command(*options, "--budget", 8, "--out", "first") == 0
    assert command(*options, "--budget", 2, "--known", "first/evaluations.csv", "--out", "second") == 0
    first, second = (islands.load(each).evaluations.select(["width", "finish", "thin"]) for each in ("first", "second"))
    assert len(second) == 10 and repr(second[:8].to_pylist()) == repr(first.to_pylist())


def test_solve_writes_its_evaluations_and_its_folder_loads():
    options = ["--budget", 60, "--seed", 1, "--on-error", "penalize", "--no-tracking", "--out", "out"]
    assert command("solve", "contributed.py:cost", "--checkpoint", "run.npz", *options) == 0
    with open("out/evaluations.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 60 and {row["finish"] for row in rows} == {"'=matt", "gloss, red"}
    assert {(row["status"], row["cause"], row["größe"]) for row in rows} == {
        ("ok", "", "[1, 2]"),
        ("failed", "raised ValueError: too thin\nby far", ""),
    }
    assert_same(islands.load("out"), islands.load("run.npz"))

    assert command("solve", "contributed.py:both", "--objectives", "a,b", "--keep-evaluations", "no", *options) == 0
    front = islands.load("out")
    assert front.evaluations is None and not Path("out/evaluations.csv").exists()
    assert front.objectives == ("a", "b") and front.knee().params["finish"] == "gloss, red" and len(front.table()) > 5

import json
import os
import subprocess

import pytest

import problems
from islands import minimize
from tests.support import ISLANDS, cli, mlflow_runs, python


def test_help_and_import_load_nothing_heavy():
    loaded = python("import sys, islands, experiments.cli; print(*sys.modules)").split()
    assert not {"numpy", "numba", "ray", "mlflow", "matplotlib", "pyarrow", "scipy"} & set(loaded)
    assert {"run", "solve", "report", "ui", "list"} <= set(cli("--help").stdout.split())


def test_list():
    assert {"lsrtde", "classic-shifted", "smo-engineering"} <= set(cli("list").stdout.split())
    assert "cec2017:f30" in cli("list", "CEC2017").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nothing.yaml", "there is no experiment file nothing.yaml"),
        ("run dem", "did you mean 'demo'"),
        ("run demo --dims 7", "has no dimension 7"),
        ("solve cec2017:f5 --budget lots", "budget must be a whole number"),
        ("solve broken.py:cost", "broken.py fails when it is imported"),
        ("solve simulate.exe --bounds 0:1", "To optimise a program, write a problem file"),
        ("solve models.wing:cost", "write the function as models/wing.py:FUNCTION"),
        ("solve cec2071:f5 --bounds 0:1", "did you mean 'cec2017'"),
        ("solve cec2017:f5 --bounds 0:1", "is a bundled problem, so it takes no bounds"),
        ("report .", "holds no results"),
        ("ui .", "no MLflow database"),
    ],
)
def test_bad_input_gets_one_clear_error_and_leaves_nothing(here, arguments, message):
    (here / "broken.py").write_text("import no_such_module")
    done = cli(*arguments.split(), status=2)
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert {path.name for path in here.iterdir()} <= {"broken.py", "__pycache__"}


def test_solve_a_bundled_problem(here, database):
    done = cli("solve", "cec2017:f5", "--dim", 10, "--budget", "5e3", "--seed", 1, "--out", ".")
    expected = minimize(problems.get("cec2017:f5", 10), budget=5_000, seed=1)
    assert json.loads((here / "result.json").read_text())["x"] == expected.x.tolist()
    assert repr(expected.fun) in done.stdout
    assert done.stderr == ""
    assert (here / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert [run.data.metrics["fun"] for run in mlflow_runs(database)] == [expected.fun]


@pytest.mark.slow
def test_solve_an_own_model_on_workers_beside_the_users_own_problems_module(here):
    (here / "problems.py").write_text("PRICE = {'steel': 2, 'brass': 1}")
    (here / "model.py").write_text(
        "from problems import PRICE\n"
        "def cost(p):\n    return PRICE[p['metal']] * p['n'] + p['t']\n"
        "def strong(p):\n    return 3 - p['n']\n"
    )
    bounds = ["--bounds", "n=1:9:int", "--bounds", "t=1e-3:1:log", "--bounds", "metal=steel,brass"]
    options = ["--constraint", "model.py:strong", "--budget", 300, "--seed", 0, "--workers", 2, "--no-tracking"]
    cli("solve", "model.py:cost", *bounds, *options)
    best = json.loads((here / "results/solve/result.json").read_text())["params"]
    assert best == {"n": 3, "t": pytest.approx(1e-3, abs=2e-3), "metal": "brass"}
    assert python("import islands; print(islands.minimize(sum, [(1, 1)]).fun)") == "1.0\n"


@pytest.mark.slow
@pytest.mark.parametrize("bounds", ["", "--bounds -inf:Inf --bounds 0:", "--bounds 0:.inf --dim 2"])
def test_solve_with_open_bounds(here, bounds):
    (here / "model.py").write_text("x0 = [1, 1]\ncost = lambda x: (x[0] - 300) ** 2 + (x[1] - 2) ** 2")
    cli("solve", "model.py:cost", *bounds.split(), "--budget", 1_000, "--seed", 0, "--no-tracking", "--out", ".")
    assert json.loads((here / "result.json").read_text())["x"] == pytest.approx([300, 2], abs=1e-3)


@pytest.mark.slow
def test_solve_under_noise(here, database):
    done = cli("solve", "classic:f7", "--dim", 3, "--noisy", "yes", "--budget", 900, "--seed", 0, "--out", ".")
    error = minimize(problems.get("classic:f7", 3), noisy=True, budget=900, seed=0).fun_error
    assert json.loads((here / "result.json").read_text())["fun_error"] == error > 0
    assert "standard error" in done.stdout
    assert [run.data.metrics["fun_error"] for run in mlflow_runs(database)] == [error]


@pytest.mark.slow
def test_solve_plans_a_new_run_for_its_workers_and_keeps_that_plan(here):
    command = ["solve", "classic:f9", "--dim", 3, "--budget", 90, "--seed", 0, "--out", ".", "--no-tracking"]
    cli(*command, "--checkpoint", "run.npz", "--workers", 2, "--resources", "cpu=0.5")
    first = json.loads((here / "result.json").read_text())
    assert first["parallel"] == 2
    assert first["fun"] == minimize(problems.get("classic:f9", 3), budget=90, seed=0, parallel=2).fun
    cli(*command, "--checkpoint", "run.npz", "--workers", 3)
    assert json.loads((here / "result.json").read_text()) == first


def test_solve_exits_with_the_reason_when_there_is_no_answer(here):
    (here / "model.py").write_text("bounds = [(0, 1)]\ncost = lambda x: float('nan')")
    assert "no finite value" in cli("solve", "model.py:cost", "--budget", 50, "--no-tracking", status=1).stderr


@pytest.mark.slow
def test_progress_shows_only_on_a_terminal(here):
    command = [
        "run",
        "mla",
        "--problems",
        "classic:f1",
        "--runs",
        "2",
        "--executor",
        "local",
        "--no-tracking",
        "--no-report",
    ]
    quiet = cli(*command, "--out", "quiet")
    assert quiet.stderr == ""
    assert "Median error" in quiet.stdout
    screen, terminal = os.openpty()
    subprocess.run([ISLANDS, *command], stderr=terminal, check=True, timeout=100, env=os.environ | {"TERM": "xterm"})
    os.set_blocking(screen, False)
    assert b"remaining" in os.read(screen, 100_000)


@pytest.mark.slow
def test_names_that_the_locale_lacks_are_shown_escaped_and_stored_whole(here, database):
    study = "name: Größe\nproblems: classic:f16\nruns: 2\nbudget: 200\nsolvers: {größer: {algorithms: [mla]}}"
    (here / "study.yaml").write_text(study, "utf-8")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}
    assert cli("run", "study.yaml", "--check", env=plain).stdout.startswith(r"Gr\xf6\xdfe: 2 runs")
    assert r"gr\xf6\xdfer" in cli("run", "study.yaml", "--executor=local", "--tracking", database, env=plain).stdout
    assert "größer" in (here / "results/Gr-e/report.html").read_text("utf-8")
    assert {run.data.tags.get("solver") for run in mlflow_runs(database)} == {"größer", None}

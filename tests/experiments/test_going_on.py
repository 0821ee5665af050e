"""Which changes a results folder goes on with, and which it refuses."""

import csv
import json
import os
import shutil
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import click
import pyarrow.parquet as pq
import pytest

from experiments.campaign import driver, work
from experiments.campaign.driver import Machines
from experiments.campaign.run_files import RunFiles
from experiments.campaign.store import Store
from experiments.cli import run as command
from experiments.cli.entry import cli
from experiments.report import write_report
from experiments.spec import file_access, user_code
from experiments.spec.experiment import Cut
from tests.support import ROOT, mlflow_runs

STUDY = "problems: model.py:cost\nbudget: 60\nsolvers: [mla]"
GROWN = STUDY.replace("mla", "mla, smo")
MODEL = """\
import os, pathlib
import numpy as np
bounds = [(-5, 5)] * 2
SCALE = 2
def helper(x):
    return SCALE * x
def cost(x):
    return helper(x) @ x
"""


@pytest.fixture
def afresh(here, monkeypatch):
    """Forgets the user's modules, as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def afresh():
        os.chdir(here)
        user_code._loaded.clear(), file_access.at_import.clear()
        for name in ("model", "tables"):
            sys.modules.pop(name, None)

    yield afresh
    afresh()


@pytest.fixture
def run(here, afresh):
    def run(study=STUDY, out="out", model=None, status=0, **options):
        afresh()
        Path("study.yaml").write_text(study)
        if model:
            Path("model.py").write_text(model)
        assert (
            command.run(command.load("study.yaml", Cut()), Path(out), Machines(None), False, False, **options) == status
        )
        return pq.read_table(here / out / "runs.parquet").to_pylist()

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def cost(x):", 'def cost(x):\n    """In euros."""'),
        ("SCALE = 2", '"""About."""\nSCALE = (2)  # twice\nOTHER = np.ones(3)\nimport json'),
        ("def helper", "class Unrelated:\n    def cost(self):\n        return 1\ndef helper"),
        ("def helper", "import islands\nsecond = islands.Problem(sum, bounds)\ndef helper"),
        ("@ x\n", "@ x\nif __name__ == '__main__':\n    print(cost(np.ones(2)))\n"),
    ],
)
def test_an_edit_that_cannot_matter_goes_on(run, old, new):
    (first,) = run(model=MODEL)
    assert run(GROWN, model=MODEL.replace(old, new))[0] == first


@pytest.mark.parametrize(
    ("old", "new"),
    [("SCALE = 2", "SCALE = 3"), ("SCALE * x", "SCALE + x"), ("@ x\n", "@ x\nSCALE += 1"),
     ("@ x\n", "@ x\nclass Sly:\n    done = globals().update(SCALE=4)")],
)  # fmt: skip
def test_an_edit_that_may_matter_is_refused(run, old, new):
    run(model=MODEL)
    with pytest.raises(ValueError, match=r"the code of model\.py has changed.*--vouch"):
        run(GROWN, model=MODEL.replace(old, new))


def test_a_subclass_cannot_take_the_place_of_a_bundled_algorithm(run):
    run(model=MODEL + "import islands\nclass Mine(islands.MLA):\n    name = 'mla'")
    with pytest.raises(ValueError, match="For solver mla, your own code now has a part in it"):
        run(STUDY.replace("[mla]", "{mla: {algorithms: model.py:Mine}}"))


def test_a_broken_module_that_a_call_would_import_is_refused_at_the_start(run):
    Path("tables.py").write_text("def broken(:")
    with pytest.raises(ValueError, match=r"study\.yaml:1: .*not valid Python.*def broken"):
        run(model=MODEL + "def helper(x):\n    import tables")


def test_the_user_may_vouch_for_a_change_and_the_record_says_so(run, here):
    (first,) = run(model=MODEL + "optimum = -1")
    with pytest.raises(ValueError, match=r"budget was 60 .* a new name$"):
        run(STUDY.replace("60", "70"), vouches=True)
    rows = run(GROWN, model=MODEL.replace("SCALE * x", "x * SCALE") + "optimum = -2", vouches=True)
    assert rows[0] == first | {"optimum": -2, "error": first["fun"] + 2}
    assert run(GROWN) == rows
    (vouched,) = Store(here / "out").manifest()["vouched"]
    assert vouched["changes"] == "the code of model.py has changed; optimum was -1.0 and is now -2.0"


LOADS = {
    "at import": "SCALE = np.loadtxt('prices' + '.csv')",
    "in a helper": "from tables import SCALE",
    "in each call": "def helper(x): return x * float(pathlib.Path(__file__).with_name('prices' + '.csv').read_text())",
    "by another program": "SCALE = float(os.popen('cat ' + f'{os.getcwd()}/prices.csv').read())",
}


@pytest.mark.parametrize("how", LOADS)
def test_edited_data_is_refused_by_name(run, how):
    Path("prices.csv").write_text("2"), Path("tables.py").write_text("SCALE = float(open('prices' + '.csv').read())")
    (first,) = run(model=MODEL + LOADS[how])
    Path("prices.csv").write_text("3")
    with pytest.raises(ValueError, match=r"For problem model\.py:cost, the file prices\.csv has changed"):
        run(GROWN)
    Path("prices.csv").write_text("2")
    assert run(GROWN)[0] == first
    Path("prices.csv").write_text("2.0")
    assert run(GROWN, vouches=True) == run(GROWN)


def test_data_that_is_edited_during_a_campaign_stops_it(run, monkeypatch):
    Path("prices.csv").write_text("2")
    save = RunFiles.save
    monkeypatch.setattr(RunFiles, "save", lambda *arguments: (save(*arguments), Path("prices.csv").write_text("33")))
    with pytest.raises(ValueError, match=r"prices\.csv has changed while problem model\.py:cost was at work"):
        run(GROWN, model=MODEL + LOADS["in each call"])
    assert len(pq.read_table("out/runs.parquet")) == 1


def test_what_the_objective_writes_may_change_and_the_project_may_move(run, here):
    for name in ("calls.log", "answer.txt", "started.txt", "prices.csv"):
        Path(name).write_text("1")
    model = f"""{MODEL}
SCALE = float(open('prices.csv').read())
pathlib.Path('started.txt').write_text(open('started.txt').read() + '1')
def helper(x):
    with open('calls.log', 'a') as log:
        print(x, file=log)
    os.system(f'echo {{x[0]}} > answer.txt')
    return x * float(pathlib.Path('answer.txt').read_text())
"""
    study = STUDY.replace("60", "5")
    run(study, model=model), run(f"{study}\nruns: 2")
    Path("calls.log").unlink(), Path("answer.txt").write_text("0")
    shutil.copytree(here, moved := here / "moved", ignore=shutil.ignore_patterns("moved"))
    Path("prices.csv").write_text("9")
    sys.modules.pop("model"), os.chdir(moved)
    assert command.run(command.load("study.yaml", Cut(runs=3)), Path("out"), Machines(None), False, False) == 0
    assert len(pq.read_table("out/runs.parquet")) == 3


def test_a_campaign_with_failed_runs_goes_on_under_another_policy_for_failures(run, monkeypatch):
    model = MODEL + "calls = []\ndef flaky(x):\n    calls.append(x)\n    return float(x @ x) / (len(calls) != 150)"
    study = "problems: model.py:flaky\nruns: 2\nbudget: 100\nsolvers: {mla: {population: 5, on_error: %s}}"
    monkeypatch.setattr(work, "_CHECKPOINT_SECONDS", 0.0001)
    finished, failed = run(study % "stop", model=model, status=1)
    assert failed["status"] == "failed" and os.listdir("out/checkpoints")
    kept, mended = run(study % "penalize")
    assert (kept, mended["nfev"]) == (finished, 100)
    assert len(sys.modules["model"].calls) < 100
    with pytest.raises(ValueError, match="on_error was penalize and is now stop"):
        run(study % "stop")


def as_released(folder):
    """The manifest without what the first release did not write."""
    for path in Path(folder).rglob("experiment.json"):
        manifest = json.loads(path.read_text())
        path.write_text(json.dumps({key: manifest[key] for key in manifest.keys() - {"files", "outputs", "vouched"}}))


def test_a_folder_of_the_first_release_knows_its_code_as_a_whole(run):
    run(model=MODEL), as_released("out")
    assert Store(Path("out")).manifest()["settings"]["problem model.py:cost"]["code"] == "9d97276e759e4429"
    with pytest.raises(ValueError, match=r"the code of model\.py has changed"):
        run(GROWN, model=MODEL + "SCALE = 3")
    run(model=MODEL)
    assert len(run(GROWN, model=MODEL + "def unrelated(): ...")) == 2


def test_a_solver_whose_name_once_meant_the_portfolio_goes_on_as_that(run):
    study = "problems: classic:f16\nbudget: 60\nsolvers: {smo: {%s}}"
    run(study % "algorithms: [lsrtde, cmaes, lshade], allocation: adaptive")
    with pytest.warns(UserWarning, match="were made by the portfolio.*use another --out"):
        old, new = run(study % "" + "\nruns: 2")
    assert old["settings"] == new["settings"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "seed: 5\nbudget", "seed was"), ("60", "70", "budget was 70 and is now 60"),
        ("[mla]", "{mla: {population: 9}}", "algorithms was"), ("budget: 60", "iterations: 1", "budget was"),
        ("SCALE = 2", "SCALE = 3", "the code of model.py was another"), ("-5, 5", "-5, 6", "the bounds have changed"),
    ],
)  # fmt: skip
def test_runs_from_a_folder_of_other_settings_are_refused(run, here, old, new, message):
    run(STUDY.replace(old, new) + "\nruns: 2", "other", MODEL.replace(old, new))
    run(model=MODEL)
    shutil.copy(Store(here / "other").record_paths()[1], "out/runs")
    for action in (lambda: run(STUDY + "\nruns: 2"), lambda: write_report(Store(here / "out"))):
        with pytest.raises(ValueError, match=f"r1-.*parquet was made under other settings.*{message}"):
            action()


def test_runs_from_a_twin_folder_are_welcome_under_their_own_names(run, here):
    rows = run(STUDY + "\nruns: 2", "other", MODEL)
    run()
    shutil.copy(Store(here / "other").record_paths()[1], "out/runs")
    assert run(STUDY + "\nruns: 2")[1] == rows[1]
    shutil.copy(*Store(here / "out").record_paths())
    with pytest.raises(ValueError, match="run was 0 and is now 1"):
        run(STUDY + "\nruns: 2")


def test_a_record_of_the_first_release_is_judged_by_its_columns(run):
    shutil.copytree(ROOT / "tests/samples/1", ".", dirs_exist_ok=True)
    study = Path("study.yaml").read_text()
    run(study.replace("seed: 1", "seed: 2") if "seed: 1" in study else study + "\nseed: 2", "other")
    shutil.copy(Store(Path("out")).record_paths()[0], "other/runs")
    with pytest.raises(ValueError, match="seed was"):
        write_report(Store(Path("other")))


def test_a_checkpoint_of_other_settings_is_not_taken_up(run, monkeypatch):
    study = "problems: classic:f16\nbudget: 600\nsolvers: [mla]"
    with monkeypatch.context() as patch:
        patch.setattr(work, "_CHECKPOINT_SECONDS", 0)
        patch.setattr(Store, "drop_checkpoint", lambda *arguments: None)
        run(study + "\nseed: 3", "other")
    (calm,) = run(study)
    Store(Path("out")).record_paths()[0].unlink()
    shutil.copytree("other/checkpoints", "out/checkpoints", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="other settings .seed was.*starts again"):
        assert run(study)[0]["x"] == calm["x"]


def test_a_value_beyond_the_stated_optimum_is_flagged(run, here):
    with pytest.warns(UserWarning, match=r"model\.py:cost, D = 2, reached .* stated optimum of 90, by "):
        (row,) = run(model=MODEL + "optimum = 90")
    with pytest.warns(UserWarning, match="better than its stated optimum"):
        run(model=MODEL + "optimum = 90.0 + 0", vouches=True)
    write_report(Store(here / "out"))
    (statistics,) = csv.DictReader(Path("out/tables/errors.csv").read_text().splitlines())
    assert float(statistics["median"]) == pytest.approx(row["fun"] - 90) and row["error"] < -80
    assert "better than its stated optimum" in (page := Path("out/report.html").read_text())
    assert "the code of model.py has changed. On 20" in page


WANDERING = """
import enum, os
import islands
os.chdir(ELSEWHERE := os.path.abspath("elsewhere"))
Metal = enum.Enum("Metal", ["BRASS", "STEEL"], module=__name__)
bounds, optimum = {"metal": islands.Choice(Metal), "t": (0, 1)}, 5
def cost(p):
    os.chdir(ELSEWHERE)
    return p["t"] + 2 * (p["metal"] is Metal.BRASS)
"""


@pytest.mark.parametrize(
    ("arguments", "written"),
    [("run study.yaml --executor local --no-report", ["results/study/runs.parquet"]),
     ("solve model.py:cost --budget 60 --out o --checkpoint c.npz", ["o/result.json", "c.npz"])],
)  # fmt: skip
def test_paths_stay_put_and_options_keep_their_names_under_a_wandering_objective(
    here, afresh, database, arguments, written
):
    Path("elsewhere").mkdir(), Path("model.py").write_text(WANDERING), Path("study.yaml").write_text(STUDY)
    with pytest.warns(UserWarning, match="better than its stated optimum of 5"):
        assert cli.main([*arguments.split(), "--tracking", "mlflow.db"], standalone_mode=False) == 0
    assert all((here / name).exists() for name in written) and not os.listdir(here / "elsewhere")
    assert "STEEL" in {each.data.tags.get("best.metal") for each in mlflow_runs(database)}
    if arguments.startswith("solve"):
        assert json.loads((here / "o/result.json").read_text())["params"]["metal"] == "STEEL"


def test_solve_hands_over_the_best_at_an_interrupt_and_goes_on_from_its_checkpoint(here, afresh, monkeypatch):
    monkeypatch.setattr("experiments.report.single.plot_convergence", lambda *arguments: None)
    Path("model.py").write_text(f"""{MODEL}
calls = []
def fragile(x):
    calls.append(x)
    if len(calls) in (30, 90):
        raise KeyboardInterrupt if len(calls) == 30 else RuntimeError
    return cost(x)
""")

    def solve(options):
        arguments = f"solve model.py:fragile --algorithms mla --checkpoint c.npz --out . --no-tracking {options}"
        with suppress(click.Abort):
            cli.main(arguments.split(), standalone_mode=False)
        answer = json.loads(Path("result.json").read_text())
        return answer["stop"], answer["nfev"]

    assert solve("--budget 60") == ("interrupted", 29)
    assert solve("--budget 60") == ("budget", 60)
    assert solve("--budget 200")[0] == "error"
    assert solve("--budget 200 --on-error penalize") == ("budget", 200)
    assert solve("--budget 300 --on-error penalize --target 50") == ("target", 200)
    assert len(sys.modules["model"].calls) < 210


def test_the_bar_counts_failed_runs_apart(here, afresh, monkeypatch):
    Path("model.py").write_text(MODEL + "def raises(x): 1 / 0")
    Path("study.yaml").write_text(STUDY.replace("model.py:cost", "[model.py:raises, model.py:cost]") + "\nruns: 2")
    shown = []
    monkeypatch.setattr(
        driver, "progress_bar", lambda *_: nullcontext(lambda done, note, total: shown.append((done, total, note)))
    )
    assert command.run(command.load("study.yaml", Cut()), Path("out"), Machines(None), False, False) == 1
    assert shown[:2] == [(0, 4, "0 of 4 runs done"), (0, 3, "0 of 4 runs done, 1 failed")]
    assert shown[-1] == (2, 2, "2 of 4 runs done, 2 failed")


def test_changed_bounds_are_named_with_both_ranges(run):
    run(model=MODEL)
    with pytest.raises(ValueError, match=r"variable 'x0' was \(-5, 5\) and is now \(-5, 6\)"):
        run(model=MODEL.replace("-5, 5", "-5, 6"))


def test_a_zeroed_checkpoint_costs_only_its_run(run):
    run(model=MODEL)
    store = Store(Path("out"))
    (task,) = store.tasks()
    for data in (bytes(9_000), b"\xff" * 9_000):
        store.save_checkpoint(task, data)
        with pytest.warns(UserWarning, match="is damaged.*that run starts again"):
            assert store.checkpoint(task) is None

"""What a campaign stores, and how it resumes."""

import errno
import json
import os
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import problems
from experiments.campaign import work
from experiments.campaign.driver import Granularity, Machines
from experiments.campaign.store import Store
from experiments.cli import run as command
from experiments.spec.experiment import Cut
from islands import minimize
from tests.support import mlflow_contents, mlflow_runs, results

STUDY = """
problems: ["cec2017:f5", "engineering:spring"]
dims: [10]
runs: 2
budget: 3000
solvers:
  mix: {algorithms: [mla, mlo, gbuo, smo]}
  portfolio: {}
"""


@pytest.fixture
def run(here):
    def run(text=STUDY, out="out", machines=Machines(None), tracking=False):  # noqa: B008
        (here / "study.yaml").write_text(text)
        return command.run(command.load("study.yaml", Cut()), here / out, machines, tracking, reports=False)

    return run


def stamps(folder="out"):
    return {path.name: path.stat().st_mtime_ns for path in Store(Path(folder)).record_paths()}


def test_a_row_a_run_which_minimize_repeats_from_its_seed(run):
    assert run() == 0
    rows = pq.read_table("out/runs.parquet").to_pylist()
    assert [(row["solver"], row["dim"], row["run"]) for row in rows[:4]] == [
        ("mix", d, n) for d in (10, 3) for n in (0, 1)
    ]
    for row in rows[4:]:
        problem = problems.get(row["problem"], row["dim"])
        again = minimize(problem, budget=3_000, seed=row["seed"])
        assert (row["fun"], row["x"], row["nfev"], row["status"]) == (again.fun, again.x.tolist(), 3_000, "finished")
        assert row["error"] == again.fun - problem.optimum


def test_a_noisy_solver_has_its_standard_error_in_its_row(run):
    assert run("problems: ['classic:f7']\ndims: [3]\nbudget: 900\nsolvers: {wary: {noisy: [no, yes]}}") == 0
    plain, wary = pq.read_table("out/runs.parquet").to_pylist()
    again = minimize(problems.get("classic:f7", 3), noisy=True, budget=900, seed=wary["seed"])
    assert (plain["fun_error"], wary["fun"], wary["fun_error"]) == (None, again.fun, again.fun_error)


@pytest.mark.slow
@pytest.mark.parametrize("granularity", [Granularity.RUN, Granularity.ISLAND])
def test_each_placement_gives_the_results_of_this_process(run, ray, granularity):
    study = STUDY.replace("runs: 2", "runs: 1")
    run(study), run(study, "on-ray", Machines(ray, granularity))
    assert results("on-ray") == results("out")


def test_long_runs_pass_through_checkpoints_unchanged(run, monkeypatch):
    run()
    monkeypatch.setattr(work, "_CHECKPOINT_SECONDS", 0.01)
    run(out="stretched")
    assert results("stretched") == results("out")
    assert not os.listdir("stretched/checkpoints")


def test_only_what_is_new_is_computed_and_logged(run, database):
    run(tracking=database)
    before = stamps()
    larger = (
        STUDY.replace("runs: 2", "runs: 3").replace('["cec', '["classic:f1", "cec') + "  de: {algorithms: [lshade]}"
    )
    run(larger, tracking=database), run(larger, "fresh")
    assert before.items() < stamps().items()
    assert results("out") == results("fresh")
    (parent,) = [each for each in mlflow_runs(database) if "mlflow.parentRunId" not in each.data.tags]
    children = [
        each for each in mlflow_runs(database) if each.data.tags.get("mlflow.parentRunId") == parent.info.run_id
    ]
    assert len({each.info.run_name for each in children}) == len(children) == 27
    logged = mlflow_contents(database)
    run(larger, tracking=database)
    assert mlflow_contents(database) == logged


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3000", "4000", "budget was 3000 and is now 4000"),
        ("gbuo, ", "", "solver mix"),
        ("runs", "seed: 9\nruns", "seed was 0"),
    ],
)
def test_changed_settings_are_refused(run, old, new, message):
    run()
    before = results("out")
    with pytest.raises(ValueError, match=f"other settings.*{message}"):
        run(STUDY.replace(old, new))
    assert results("out") == before


def test_a_second_driver_is_refused(run, here):
    run()
    with Store(here / "out").locked(), pytest.raises(ValueError, match="in use by another process"):
        run()


def test_torn_files_lose_only_themselves(run, here):
    run()
    before, times, torn = results("out"), stamps(), Store(here / "out").record_paths()[0]
    for path in (torn, here / "out/runs.parquet", here / "out/experiment.json"):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.warns(UserWarning, match="damaged"):
        run()
    assert results("out") == before
    assert [name for name, _ in stamps().items() - times.items()] == [torn.name]


def test_a_full_disk_loses_only_the_run_in_flight(run, monkeypatch):
    def filling(descriptor):
        if len(stamps()) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"cannot write .* No space left"):
        patch.setattr(os, "fsync", filling)
        run()
    kept = stamps()
    run(), run(out="undisturbed")
    assert len(kept) == 3
    assert kept.items() < stamps().items()
    assert results("out") == results("undisturbed")


@pytest.mark.slow
def test_a_failing_run_is_recorded_while_the_others_go_on(run, here, ray, database, capsys):
    (here / "faulty_models.py").write_text(
        "import os\nbounds = [(0, 1)]\nraises = lambda x: 1 / 0\ndies = lambda x: os._exit(1)"
    )
    study = "problems: [faulty_models.py:raises, faulty_models.py:dies, classic:f1]\nbudget: 500"
    assert run(study, machines=Machines(ray), tracking=database) == 1
    rows = pq.read_table("out/runs.parquet").to_pylist()
    assert [row["status"] for row in rows] == ["failed", "failed", "finished"]
    assert "ZeroDivisionError" in rows[0]["message"]
    assert "lost its worker process" in rows[1]["message"]
    assert "2 of 3 runs failed" in capsys.readouterr().err
    assert sorted(each.info.status for each in mlflow_runs(database)) == ["FAILED"] * 3 + ["FINISHED"]


@pytest.mark.slow
def test_data_that_only_a_worker_reads_is_watched_too(run, here, ray):
    (here / "prices.csv").write_text("2")
    (here / "priced.py").write_text("bounds = [(0, 1)]\ncost = lambda x: float(open('prices' + '.csv').read())")
    run(study := "problems: priced.py:cost\nbudget: 20\nsolvers: [mla]", machines=Machines(ray))
    (here / "prices.csv").write_text("3")
    with pytest.raises(ValueError, match=r"the file prices\.csv has changed"):
        run(study + "\nruns: 2")


def test_names_stay_text_in_paths_and_in_mlflow(run, here, database):
    names, mla = ["../../up", "a' OR '1'='1", "A b", "a_b", "名前"], {"algorithms": "mla"}
    study = {"name": "x' --", "problems": "classic:f1", "budget": 50, "solvers": dict.fromkeys(names, mla)}
    run(json.dumps(study, ensure_ascii=False), tracking=database)
    assert len(stamps()) == 5
    assert {each.data.tags.get("solver") for each in mlflow_runs(database)} == {*names, None}


def test_a_later_format_is_left_alone(run, here):
    run()
    path = here / "out/experiment.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        run()


@pytest.mark.slow
def test_a_run_on_workers_is_saved_without_setting_them_up_again(run, ray, here, monkeypatch):
    (here / "model.py").write_text(
        "import os\nbounds, ready = [(0, 1)] * 2, []\n"
        "def cost(x):\n"
        "    if not ready:\n"
        f"        ready.append(print(os.getpid(), file=open({str(here / 'set up')!r}, 'a'), flush=True))\n"
        "    return x @ x"
    )
    saves, save = [], Store.save_checkpoint
    monkeypatch.setattr(work, "_CHECKPOINT_SECONDS", 0.01)
    monkeypatch.setattr(Store, "save_checkpoint", lambda *arguments: saves.append(save(*arguments)))
    solver = "{workers: 2, parallel: 8, resources: {CPU: 0.5}}"
    assert run(f"problems: model.py:cost\nbudget: 400\nsolvers: {{wide: {solver}}}", machines=Machines(ray)) == 0
    assert len(saves) > 3 and len((here / "set up").read_text().split()) <= 2

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import problems
from islands import SMO, Choice, ObjectiveError, minimize
from islands.tracking.mlflow_client import mlflow, open_client
from islands.tracking.uri import redacted, resolved, sqlite_path
from tests.support import BOX, mlflow_client, mlflow_runs, sphere, wait_for


def test_a_run_is_logged_whole(database):
    problem = problems.get("cec2017:f5", 10)
    result = minimize(problem, algorithms=["mla", SMO(k=5)], budget=10_000, seed=7, tracking=database)
    (run,), client = mlflow_runs(database), mlflow_client(database)
    assert (run.info.status, run.info.run_name) == ("FINISHED", "mla+smo · cec2017:f5 · D10 · run 0")
    assert {"seed": "7", "budget": "10000", "topology": "ring", "smo.k": "5"}.items() <= run.data.params.items()
    assert {"problem": "cec2017:f5", "dim": "10", "stop": "budget"}.items() <= run.data.tags.items()
    assert "version.numba" in run.data.tags
    assert (run.data.metrics["fun"], run.data.metrics["error"]) == (result.fun, result.fun - 500)

    curve = sorted((point.step, point.value) for point in client.get_metric_history(run.info.run_id, "best"))
    assert len(curve) >= 20
    assert curve[-1] == (10_000, result.fun)
    assert [value for _, value in curve] == sorted((value for _, value in curve), reverse=True)
    folder = Path(client.download_artifacts(run.info.run_id, ""))
    assert json.loads((folder / "best.json").read_text())["x"] == result.x.tolist()
    assert pq.read_table(folder / "convergence.parquet").equals(result.convergence)
    assert pq.read_table(folder / "migrations.parquet").equals(result.migrations)


def test_names_and_signs_are_the_users(database):
    bounds = {"width (mm)": (1, 2), "it's ../made of": Choice(["steel", "brass"])}
    result = minimize(lambda p: p["width (mm)"], bounds, maximize=True, budget=200, tracking=database)
    (run,) = mlflow_runs(database)
    assert run.data.metrics["fun"] == run.data.metrics["best.width _mm_"] == result.fun > 1.9
    assert result.params["it's ../made of"] in run.data.tags.values()


def test_an_infeasible_run_has_no_value_to_sort_by(database):
    minimize(sphere, BOX, constraints=lambda x: 1.0, budget=100, tracking=database)
    (run,) = mlflow_runs(database)
    assert (run.data.tags["feasible"], run.data.metrics["violation"]) == ("false", 1)
    assert not {"fun", "best"} & set(run.data.metrics)


@pytest.mark.parametrize(
    ("fault", "raised", "status"),
    [(KeyError, ObjectiveError, "FAILED"), (KeyboardInterrupt, KeyboardInterrupt, "KILLED")],
)
def test_a_broken_run_never_shows_as_finished(database, fault, raised, status):
    def breaking(x):
        raise fault

    with pytest.raises(raised):
        minimize(breaking, BOX, tracking=database)
    assert [run.info.status for run in mlflow_runs(database)] == [status]


def test_a_long_run_shows_while_it_runs(database):
    def look(so_far):
        if so_far.nit == 3:
            wait_for(lambda: mlflow_client(database).get_experiment_by_name("islands"))
        seen.extend(run for run in mlflow_runs(database) if "best" in run.data.metrics)
        return bool(seen)

    seen = []
    minimize(sphere, BOX, budget=10**8, interval=5_000, time_limit=100, tracking=database, callback=look)
    assert seen[0].info.status == "RUNNING"


def test_a_resumed_run_is_one_run(database):
    settings = {"budget": 3_000, "seed": 1, "tracking": database, "checkpoint": "run.npz"}
    minimize(sphere, BOX, callback=lambda so_far: so_far.nit == 10, **settings)
    result = minimize(sphere, BOX, **settings)
    (run,) = mlflow_runs(database)
    assert (run.info.status, run.data.tags["stop"]) == ("FINISHED", "budget")
    assert (run.data.metrics["fun"], run.data.metrics["nfev"]) == (result.fun, 3_000)


def test_a_relative_path_and_the_users_own_run(database, here, monkeypatch):
    (here / "deeper").mkdir()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", database)
    with mlflow.start_run() as own:
        minimize(
            sphere,
            BOX,
            budget=500,
            tracking="sqlite:///mlflow.db",
            callback=lambda _: monkeypatch.chdir(here / "deeper"),
        )
        minimize(sphere, BOX, budget=500, tracking=True)
        assert mlflow.active_run().info.run_id == own.info.run_id
        assert mlflow.get_run(own.info.run_id).info.status == "RUNNING"
    parents = [run.data.tags.get("mlflow.parentRunId") for run in mlflow_runs(database)]
    assert parents.count(own.info.run_id) == 2
    assert not list((here / "deeper").glob("*.db"))


def test_a_new_database_keeps_all_artifacts_beside_it(empty_database):
    location = mlflow_client(f"sqlite:///{empty_database}").get_experiment("0").artifact_location
    assert location == (empty_database.parent / "mlartifacts").as_uri()


@pytest.mark.slow
def test_four_jobs_start_on_a_database_that_does_not_exist(here):
    program = "import islands; islands.minimize(sum, [(0, 1)], budget=50, algorithms='mla', tracking='new/mlflow.db')"
    jobs = [subprocess.Popen([sys.executable, "-W", "error::UserWarning", "-c", program]) for _ in range(4)]
    assert [job.wait(200) for job in jobs] == [0] * 4
    assert [run.info.status for run in mlflow_runs(f"sqlite:///{here}/new/mlflow.db")] == ["FINISHED"] * 4


@pytest.mark.parametrize("name", ["plain", "two words", "100%25?", "ü#'"])
def test_any_folder_name_survives_as_a_uri(tmp_path, name):
    assert sqlite_path(resolved(resolved(str(tmp_path / name / "mlflow.db")))) == tmp_path / name / "mlflow.db"


@pytest.mark.parametrize(
    "uri", ["http://ada:s3cret@host:5000", "postgresql://ada:s3c%40ret@host/db", "https://host/?token=s3cret&a=b"]
)
def test_credentials_are_redacted(uri):
    assert "s3c" not in redacted(f"cannot reach {uri}", uri)
    assert "host" in redacted(uri, uri)


def test_a_tracking_value_that_is_no_uri_is_refused():
    with pytest.raises(ValueError, match="tracking must be an MLflow URI"):
        minimize(sphere, BOX, tracking="somewhere")


def test_a_store_is_created_and_used_without_mlflows_private_names(here, monkeypatch):
    monkeypatch.setattr("islands.tracking.mlflow_client._CREATE_TABLES", "mlflow.store.db.utils:gone")
    monkeypatch.setattr("islands.tracking.mlflow_client._CLOSE_CONNECTIONS", "gone.dispose")
    uri = f"sqlite:///{here}/new/mlflow.db"
    minimize(sphere, BOX, algorithms=["mla"], budget=200, tracking=uri)
    (run,) = mlflow_runs(uri)
    assert (run.info.status, run.data.metrics["nfev"]) == ("FINISHED", 200)
    assert mlflow_client(uri).get_experiment("0").artifact_location == (here / "new/mlartifacts").as_uri()


def test_a_replaced_database_is_refused_if_old_connections_cannot_be_closed(database, here, monkeypatch):
    monkeypatch.setattr("islands.tracking.mlflow_client._CLOSE_CONNECTIONS", "gone.dispose")
    open_client(database)
    open_client(database)
    shutil.copy((here / "mlflow.db").rename(here / "moved.db"), here / "mlflow.db")
    with pytest.raises(RuntimeError, match=r"database was replaced.*start the program again"):
        open_client(database)

"""What the user has told MLflow: the store, the experiment, the active run, and deletions."""

import os
import shutil

import pytest

from experiments.cli.tracking import sync
from islands import Optimizer, minimize
from islands.tracking import mlflow_client as opening
from islands.tracking import mlflow_log
from islands.tracking.destination import destination_of
from islands.tracking.mlflow_client import ALL, mlflow
from islands.tracking.uri import resolved
from tests.support import BOX, by_hand, mlflow_client, mlflow_runs, sphere

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def own_settings(monkeypatch):
    """MLflow keeps what it is told in globals, and in the environment."""
    monkeypatch.setattr(mlflow.tracking.fluent, "_active_experiment_id", None)
    monkeypatch.setattr(mlflow.tracking._tracking_service.utils, "_tracking_uri", None)
    yield
    for name in ("TRACKING_URI", "EXPERIMENT_ID", "EXPERIMENT_NAME", "RUN_ID"):
        os.environ.pop(f"MLFLOW_{name}", None)


def solve(tracking=True, fun=sphere, **keywords):
    return minimize(fun, BOX, budget=60, algorithms="mla", seed=0, tracking=tracking, **keywords)


def homes(uri):
    return sorted(mlflow_client(uri).get_experiment(run.info.experiment_id).name for run in mlflow_runs(uri))


def test_set_experiment_outranks_the_environment_in_its_own_store_only(database, here):
    other = f"sqlite:///{shutil.copy('mlflow.db', here / 'other.db')}"
    mlflow_client(other).create_experiment("another with the same id")
    os.environ["MLFLOW_EXPERIMENT_NAME"] = "named"
    mlflow.set_tracking_uri(database)
    mlflow.set_experiment("mine")
    solve(), solve("mlflow.db"), solve(other)
    by_hand(Optimizer(BOX, budget=20, algorithms="mla", tracking=True), sphere)
    assert (homes(database), homes(other)) == (["mine"] * 3, ["named"])


def test_the_environment_names_the_experiment_or_the_run(database):
    client = mlflow_client(database)
    os.environ["MLFLOW_EXPERIMENT_ID"] = client.create_experiment("by id")
    solve(database)
    os.environ["MLFLOW_EXPERIMENT_ID"] = "77"
    with pytest.warns(UserWarning, match="go to 'islands', not to the MLflow experiment '77'"):
        solve(database)
    os.environ["MLFLOW_RUN_ID"] = parent = client.create_run(client.create_experiment("project")).info.run_id
    solve(database)
    assert homes(database) == ["by id", "islands", "project", "project"]
    assert [run.data.tags.get("mlflow.parentRunId") for run in mlflow_runs(database)].count(parent) == 1


def test_databricks_is_a_store_like_any_other(database, monkeypatch):
    """A local store stands in for the workspace, so nothing is connected to."""
    opened = []
    monkeypatch.setattr(mlflow_log, "open_client", lambda uri: opened.append(uri) or opening.open_client(database))
    with pytest.warns(UserWarning, match="Databricks has no default experiment"):
        solve("databricks://profile")
    assert not mlflow_runs(database)

    client = mlflow_client(database)
    own = client.create_run(client.create_experiment("/Users/ada/mine", "artifacts"))
    monkeypatch.setattr(mlflow, "active_run", lambda: own)
    os.environ["MLFLOW_TRACKING_URI"] = "databricks"
    solve()
    assert (opened[0], opened[-1]) == ("databricks://profile", "databricks")
    assert {run.data.tags.get("mlflow.parentRunId") for run in mlflow_runs(database)} == {None, own.info.run_id}


def test_every_kind_of_path_is_made_absolute(here):
    assert resolved("file:runs") == resolved("file:./runs") == (here / "runs").as_uri()
    assert (
        resolved("sqlite+pysqlite:///databricks.db") == resolved("databricks.db") == f"sqlite:///{here}/databricks.db"
    )
    os.environ["MLFLOW_TRACKING_URI"] = "mlruns"
    assert destination_of(True).uri == (here / "mlruns").as_uri()


def test_a_deleted_experiment_stays_deleted_and_the_run_waits_where_it_began(database, here, monkeypatch):
    def wandering(x):
        monkeypatch.chdir(here / "case")
        return sphere(x)

    (here / "case").mkdir()
    client = mlflow_client(database)
    mlflow.set_tracking_uri(database)
    mine = mlflow.set_experiment("mine").experiment_id
    client.delete_experiment(mine)
    with pytest.warns(UserWarning, match="'mine' is deleted; restore it"):
        solve(fun=wandering)
    assert client.get_experiment(mine).lifecycle_stage == "deleted"
    assert not client.search_runs([mine], run_view_type=ALL)
    assert not list((here / "case").iterdir())

    monkeypatch.setattr(mlflow.tracking.fluent, "_active_experiment_id", None)
    del os.environ["MLFLOW_EXPERIMENT_ID"]
    client.restore_experiment(mine)
    (here / "islands-unsent" / "0.parquet").write_text("damaged")
    with pytest.warns(UserWarning, match=r"0\.parquet is damaged"):
        assert sync(here / "islands-unsent", database) == 1
    assert homes(database) == ["mine"]


def test_a_deleted_run_stays_deleted_when_it_goes_on(database):
    solve(database, checkpoint="run.npz", interval=10, callback=lambda _: True)
    (run,), client = mlflow_runs(database), mlflow_client(database)
    client.delete_run(run.info.run_id)
    solve(database, checkpoint="run.npz", interval=10)
    assert [each.info.lifecycle_stage for each in client.search_runs([run.info.experiment_id], "", ALL)] == ["deleted"]


def test_names_that_differ_only_in_signs_stay_apart(database):
    bounds = {"k+": (1, 2), "k*": (3, 4), "k_": (5, 6), "k_-2": (7, 8)}
    best = minimize(lambda p: p["k+"], bounds, budget=50, algorithms="mla", tracking=database).params
    (run,) = mlflow_runs(database)
    assert [run.data.metrics[f"best.{key}"] for key in ("k_-3", "k_-4", "k_", "k_-2")] == list(best.values())

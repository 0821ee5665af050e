"""Runs that are written straight to SQLite, against those that MLflow's own client writes."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import problems
from islands import Choice, Problem
from islands.executors.placement import Placement
from islands.search.search import Search
from islands.storage.run_record import record_bytes, summarise
from islands.tracking.destination import Destination
from islands.tracking.mlflow_log import MlflowLog
from tests.support import BOX, mlflow_runs, run_of

PROBLEMS = {
    "benchmark": problems.get("cec2017:f5", 10),
    "names that collide": Problem(lambda p: p["a?"], {"a?": (1, 2), "a!": (3, 4), "'b'": Choice(["ü"])}, maximize=True),
    "infeasible": Problem(sum, BOX, constraints=lambda x: 1.0),
    "failed": Problem(lambda x: None, BOX),
}


def record_of(problem):
    search = Search(run_of(problem, None, algorithms=["mla", "smo"], budget=1_000))
    Placement().advance(search)
    snapshot = search.snapshot()
    return record_bytes(summarise(snapshot, "key", "solver", 0), snapshot)


def log_in(folder, empty_database, change="SELECT 1"):
    folder.mkdir()
    shutil.copy(empty_database, folder / "mlflow.db")
    with closing(sqlite3.connect(folder / "mlflow.db")) as connection:
        connection.execute(change)
    return MlflowLog(Destination(f"sqlite:///{folder}/mlflow.db", "study", "ab" * 16))


def stored(folder):
    """Every row of every table but the experiment's own, and every artifact."""
    (run,) = mlflow_runs(f"sqlite:///{folder}/mlflow.db")
    with closing(sqlite3.connect(folder / "mlflow.db")) as connection:
        rows = [row for row in connection.iterdump() if not row.startswith('INSERT INTO "experiments"')]
    rows = sorted(row.replace(run.info.run_id, "RUN").replace(folder.as_uri(), "FOLDER") for row in rows)
    return rows, {path.name: path.read_bytes() for path in folder.glob(f"mlartifacts/{run.info.run_id}/artifacts/*")}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_store_is_as_mlflows_client_leaves_it(name, here, empty_database):
    direct, ordinary = log_in(here / "ü direct", empty_database), log_in(here / "ordinary", empty_database)
    direct._client = ordinary._sqlite = None
    direct._parent = ordinary._parent = "parent"
    record = record_of(PROBLEMS[name])
    direct.record("key", record), ordinary.record("key", record)
    assert stored(here / "ü direct") == stored(here / "ordinary")
    assert "best.json" in stored(here / "ordinary")[1]


def test_a_store_with_other_columns_is_left_to_the_client(here, empty_database):
    log = log_in(here / "later", empty_database, "ALTER TABLE metrics ADD COLUMN unit TEXT")
    log.record("key", record_of(PROBLEMS["benchmark"]))
    (run,) = mlflow_runs(f"sqlite:///{here}/later/mlflow.db")
    assert (run.info.status, run.data.metrics["nfev"]) == ("FINISHED", 1_000)


def test_a_write_that_fails_leaves_no_part_of_the_run(here, empty_database):
    refusal = "CREATE TRIGGER refusal BEFORE INSERT ON latest_metrics BEGIN SELECT RAISE(FAIL, 'disk full'); END"
    with pytest.raises(sqlite3.Error, match="disk full"):
        log_in(here / "full", empty_database, refusal).record("key", record_of(PROBLEMS["benchmark"]))
    assert not mlflow_runs(f"sqlite:///{here}/full/mlflow.db")
    assert not list((here / "full").glob("mlartifacts/*"))

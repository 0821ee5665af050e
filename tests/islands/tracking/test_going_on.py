"""A run that is logged again under its key must look as if only its last state had ever been logged."""

import functools
import shutil
from pathlib import Path

import pytest

from islands import Choice
from islands.executors.placement import Placement
from islands.search.search import Search
from islands.search.stops import Stop
from islands.storage.run_record import read_record, record_bytes, summarise
from islands.tracking.destination import Destination
from islands.tracking.mlflow_client import ALL, mlflow
from islands.tracking.mlflow_log import MlflowLog
from tests.support import mlflow_client, mlflow_contents, mlflow_runs, run_of

STATES = {
    "short": {"budget": 300, "target": -1.0},
    "long": {"budget": 900, "on_error": "penalize"},
    "interrupted": {"budget": 900, "on_error": "penalize", "stop": Stop.INTERRUPTED, "seconds": 1e-9},
    "failed": {"budget": 900, "fun": lambda p: 1 / 0},
}


@functools.cache
def record_of(state):
    keywords = {"fun": lambda p: p["a"] ** 2, "stop": None, "seconds": 100} | STATES[state]
    stop, seconds = keywords.pop("stop"), keywords.pop("seconds")
    search = Search(run_of(bounds={"a": (-1, 1), "b": Choice(["x", "y"])}, algorithms="mla", **keywords))
    Placement().advance(search, seconds)
    snapshot = search.snapshot(stop) if stop else search.snapshot()
    return record_bytes(summarise(snapshot, "key", "solver", 0), snapshot)


def log_to(uri):
    return MlflowLog(Destination(uri, group="ab" * 16))


def show_progress(log, state):
    record = read_record(record_of(state))
    log.progress(record.summary | {"status": "running"}, *record.table("convergence").to_pydict().values())


@pytest.fixture(params=["in place", "by a successor"])
def store(request, database):
    """With a query in its URI, the store is written through MLflow's client alone, as a server is."""
    return database if request.param == "in place" else f"{database}?timeout=20"


@pytest.fixture(scope="module")
def undisturbed(empty_database, tmp_path_factory):
    uri = f"sqlite:///{shutil.copy(empty_database, tmp_path_factory.mktemp('undisturbed'))}"
    log_to(uri).record("key", record_of("long"))
    return mlflow_contents(uri)


@pytest.mark.parametrize("earlier", ["short", "interrupted", "failed"])
def test_nothing_of_an_earlier_ending_is_left(store, undisturbed, earlier):
    log_to(store).record("key", record_of(earlier))
    log = log_to(store)
    if earlier != "short":
        show_progress(log, "long")
        (run,) = mlflow_runs(store)
        assert (run.info.status, set(run.data.metrics), "stop" in run.data.tags) == ("RUNNING", {"best"}, False)
    log.record("key", record_of("long"))
    assert mlflow_contents(store) == undisturbed


def test_the_users_notes_stay_and_only_the_users_deletion_is_final(store):
    show_progress(log_to(store), "short")
    (first,), client = mlflow_runs(store), mlflow_client(store)
    client.set_tag(first.info.run_id, "mlflow.note.content", "promising")
    client.update_run(first.info.run_id, name="my favourite")
    log_to(store).record("key", record_of("long"))
    (run,) = mlflow_runs(store)
    assert (run.info.run_name, run.data.tags["mlflow.note.content"]) == ("my favourite", "promising")
    assert (run.info.run_id == first.info.run_id) == ("?" not in store)

    client.log_param(run.info.run_id, "mine", "1")
    log_to(store).record("key", record_of("long"))
    assert [(each.info.run_id, each.data.params["mine"]) for each in mlflow_runs(store)] == [(run.info.run_id, "1")]
    client.delete_run(run.info.run_id)
    log_to(store).record("key", record_of("short"))
    assert not mlflow_runs(store)


def test_a_record_that_was_left_behind_does_not_undo_a_finished_run(database, undisturbed):
    record = read_record(record_of("short"))
    Path("old.parquet").write_bytes(record_of("short"))
    log_to(database).record("key", record_of("long"))
    (run,) = mlflow_runs(database)
    mlflow_client(database).set_terminated(run.info.run_id, end_time=int(record.summary["started"] + 999) * 1000)
    log_to(database).record("key", Path("old.parquet"))
    log_to(database).record("key", record_of("interrupted"))
    assert mlflow_contents(database) == undisturbed


def test_a_crash_after_any_request_is_made_good(database, undisturbed, monkeypatch):
    def crashing(request):
        def call(*arguments, **keywords):
            nonlocal left
            answer = request(*arguments, **keywords)
            if (left := left - 1) == 0:
                raise ConnectionError
            return answer

        return call

    store, left = f"{database}?timeout=20", 0
    for name in ("create_run", "log_batch", "set_terminated", "delete_run"):
        monkeypatch.setattr(mlflow.MlflowClient, name, crashing(getattr(mlflow.MlflowClient, name)))
    for requests in range(1, 7):
        log = log_to(store)
        log.record("key", record_of("short"))
        left = requests
        with pytest.raises(ConnectionError):
            log.record("key", record_of("long"))
        (log if requests % 2 else log_to(store)).record("key", record_of("long"))
        assert mlflow_contents(store) == undisturbed, requests


def test_a_run_that_a_repeated_request_made_twice_is_one(database, undisturbed):
    log = log_to(database)
    show_progress(log, "long")
    (run,), client = mlflow_runs(database), mlflow_client(database)
    client.create_run(run.info.experiment_id, tags=run.data.tags)
    log.record("key", record_of("long"))
    log.close("finished")
    assert mlflow_contents(database) == undisturbed
    assert len(client.search_runs([run.info.experiment_id], "", ALL)) == 2

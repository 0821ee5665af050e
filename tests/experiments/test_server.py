"""A real MLflow server on loopback, and its outages."""

import os
import shutil
import signal
import threading
import warnings
from contextlib import contextmanager

import pytest

from islands import minimize
from islands.tracking import tracker
from tests.support import BOX, ISLANDS, answers, cli, free_port, mlflow_client, mlflow_runs, sphere, started, wait_for

pytestmark = pytest.mark.slow

STUDY = """
name: "it's a <study>"
problems: [classic:f1, classic:f9]
dims: [5]
runs: 2
budget: 2000
solvers: {smo: {algorithms: [smo]}, mix: {algorithms: [mla, mlo]}}
"""


@pytest.fixture(scope="module")
def server(empty_database, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    shutil.copy(empty_database, folder / "mlflow.db")
    with started(ISLANDS, "ui", folder, "--port", port) as process:
        process.url = f"http://127.0.0.1:{port}"
        wait_for(lambda: answers(f"{process.url}/health"))
        yield process


@contextmanager
def frozen(server):
    os.killpg(server.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.killpg(server.pid, signal.SIGCONT)


def runs_of(server, problem):
    return [run for run in mlflow_runs(server.url) if run.data.tags.get("problem") == problem]


def test_a_campaign_outlives_a_dead_server_and_is_sent_later_without_its_password(server, here):
    (here / "study.yaml").write_text(STUDY)
    dead = f"http://ada:s3cret@127.0.0.1:{free_port()}"
    done = cli("run", "study.yaml", "--out", "out", "--executor", "local", "--no-report", "--tracking", dead)
    assert done.stderr.count("Warning: MLflow at http://***@127.0.0.1") == 1
    assert "islands sync out" in done.stderr

    for _ in range(2):
        sent = cli("sync", "out", "--tracking", server.url.replace("//", "//ada:s3cret@"))
    assert [run.info.status for run in runs_of(server, "classic:f9")] == ["FINISHED"] * 4
    stored = b"".join(path.read_bytes() for path in here.rglob("*") if path.is_file())
    assert "s3cret" not in f"{stored} {done} {sent.stdout} {sent.stderr} {mlflow_runs(server.url)}".replace(dead, "")
    assert sent.stdout.split()[-1].startswith(f"{server.url}/#/experiments/") and "viewStateShareKey" in sent.stdout


def test_a_server_that_stalls_for_a_while_gets_everything(server):
    def stalled(x):
        return sphere(x)

    with frozen(server):
        searched = threading.Event()
        settings = {"budget": 2_000, "tracking": server.url, "callback": lambda r: r.nfev == 2_000 and searched.set()}
        thread = threading.Thread(target=minimize, args=(stalled, BOX), kwargs=settings)
        thread.start()
        assert searched.wait(100)
    thread.join(100)
    assert [run.info.status for run in runs_of(server, "stalled")] == ["FINISHED"]


def test_a_run_that_a_silent_server_missed_is_kept(server, here, monkeypatch):
    def missed(x):
        return sphere(x)

    monkeypatch.setattr(tracker, "PATIENCE", 1.0)
    with frozen(server), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(missed, BOX, budget=500, tracking=server.url)
    assert sum("is not taking runs" in str(each.message) for each in caught) == 1
    cli("sync", "islands-unsent", "--tracking", server.url)
    assert [run.data.metrics["fun"] for run in runs_of(server, "missed")] == [result.fun]


def test_a_run_that_goes_on_shows_only_its_last_ending(server, here):
    def resumed(x):
        return sphere(x)

    settings = {"budget": 600, "interval": 50, "algorithms": "mla", "tracking": server.url, "checkpoint": "run.npz"}
    minimize(resumed, BOX, callback=lambda _: True, **settings)
    result = minimize(resumed, BOX, **settings)
    (run,) = runs_of(server, "resumed")
    history = mlflow_client(server.url).get_metric_history
    assert [[point.value for point in history(run.info.run_id, key)] for key in ("fun", "nfev")] == [
        [result.fun],
        [600],
    ]

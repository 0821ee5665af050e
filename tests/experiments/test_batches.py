"""Runs that travel and are stored many at a time. None may be lost, doubled or changed by that."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.campaign import backlog
from experiments.campaign.backlog import Backlog
from experiments.campaign.driver import Machines
from experiments.campaign.store import Store
from experiments.cli import run as commands
from experiments.report.results import read_results
from experiments.spec.experiment import Cut, Task
from islands.tracking.payloads import PayloadBuffer, pickled_payloads
from tests.support import ROOT, command, mlflow_contents, mlflow_runs, results

STUDY = (
    "problems: [classic:f7, engineering:spring]\ndims: 3\nruns: 6\nbudget: 60\nsolvers: {mix: {algorithms: [mla, mlo]}}"
)
# A run's first point depends on its seed, so this makes the same few runs go wrong in any batch.
UNLUCKY = """
import os
bounds, vectorized = [(0, 1)], True
def cost(x):
    if os.path.exists(TROUBLE) and x[0, 0] > 0.7:
        HARM
    return x[:, 0]
"""
UNLUCKY_STUDY = "problems: unlucky.py:cost\nruns: 8\nbudget: 10\nsolvers: {mla: {population: 10}}"


@pytest.fixture
def run(here, monkeypatch):
    def run(text=STUDY, out="out", most=4, machines=Machines(None), tracking=False):  # noqa: B008
        monkeypatch.setattr(backlog, "_MOST_RUNS", most)
        (here / "study.yaml").write_text(text)
        return commands.run(commands.load("study.yaml", Cut()), here / out, machines, tracking, reports=False)

    monkeypatch.setattr(backlog, "_FEWEST_FILES", 1)
    monkeypatch.setattr(backlog, "_LEAST_SECONDS", 100)
    return run


def unlucky(here, harm):
    text = UNLUCKY.replace("HARM", harm).replace("TROUBLE", repr(str(here / "trouble")))
    (here / "unlucky.py").write_text(text)
    (here / "trouble").touch()


def files(folder="out"):
    return {path.name: pq.read_metadata(path).num_rows for path in Store(Path(folder)).record_paths()}


def statuses():
    return pq.read_table("out/runs.parquet")["status"].to_pylist()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 5), st.integers(1, 400), st.integers(1, 50), st.randoms(use_true_random=False))
def test_each_task_is_dealt_once_whatever_comes_back(problems, runs, workers, random):
    tasks = [Task("a", f"f{i}", 2, number) for i in range(problems) for number in range(runs)]
    alone, done = set(tasks[::37]), []
    todo = Backlog(tasks, alone, 100 * len(tasks))
    while batch := todo.take(workers):
        assert batch == [batch[0]._replace(run=batch[0].run + i) for i in range(len(batch))]
        assert len(batch) == 1 or not alone & set(batch)
        begun = random.randint(1, len(batch))
        done += batch[:begun]
        todo.put_back(batch[begun:])
    assert sorted(done) == sorted(tasks)


def test_batches_suit_the_length_of_runs_the_workers_and_what_is_left():
    def size(seconds, workers, runs=100_000, campaign=100_000):
        todo = Backlog([Task("a", "f", 2, number) for number in range(runs)], (), campaign)
        todo.note(Task("a", "f", 2, 0), seconds)
        return len(todo.take(workers))

    assert [size(seconds, 2) for seconds in (60, 0.25, 0.001)] == [1, 4, 250]
    assert size(0.25, 1_000) == 40
    assert size(0.001, 10, runs=100) == 5
    assert size(0.001, 1, runs=199, campaign=199) == 1


def test_batches_leave_the_results_the_report_and_mlflow_as_they_are(run, here, empty_database):
    uris = {name: f"sqlite:///{shutil.copy(empty_database, here / f'{name}.db')}" for name in ("alone", "out", "sent")}
    run(out="alone", most=1, tracking=uris["alone"]), run(tracking=uris["out"])
    assert set(files("alone").values()) == {1} and max(files().values()) == 4
    assert results("out") == results("alone")
    (ours,), (theirs,) = (read_results(Store(here / name)) for name in ("out", "alone"))
    assert repr(ours.rows) == repr(theirs.rows)
    assert command("sync", "out", "--tracking", uris["sent"]) == 0
    run(tracking=uris["out"])

    def children(uri):
        runs = [each for each in mlflow_contents(uri) if "kind" not in each[3]]
        return [(*each[:3], each[3] | {"islands.group": ""}, *each[4:]) for each in runs]

    assert children(uris["out"]) == children(uris["sent"]) == children(uris["alone"])
    assert len(children(uris["out"])) == 12


def test_a_worker_returns_the_runs_that_it_has_no_time_for(run, monkeypatch):
    run(out="calm")
    monkeypatch.setattr("experiments.campaign.driver.batch_seconds", lambda workers: 0)
    run()
    assert set(files().values()) == {1} and results("out") == results("calm")


def test_a_damaged_file_costs_only_its_own_runs(run, here, capsys, recwarn):
    run()
    before, (name, rows) = results("out"), max(files().items(), key=lambda each: each[1])
    (torn := here / "out/runs" / name).write_bytes(torn.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="damaged.*its runs count as not done"):
        run(most=2)
    assert f"12 ({rows} new)" in capsys.readouterr().out and results("out") == before
    run()
    assert not recwarn and torn.with_suffix(".parquet.damaged").exists()


def test_failed_runs_of_a_batch_are_tried_again_and_replaced(run, here, database):
    unlucky(here, "raise ValueError")
    assert run(UNLUCKY_STUDY, tracking=database) == 1
    assert 0 < statuses().count("failed") < 6
    (here / "trouble").unlink()
    assert run(UNLUCKY_STUDY, tracking=database) == run(UNLUCKY_STUDY, "calm") == 0
    assert results("out") == results("calm")
    assert [each.info.status for each in mlflow_runs(database)] == ["FINISHED"] * 9


@pytest.mark.slow
def test_on_ray_a_run_that_ends_its_process_takes_no_other_with_it(run, here, ray):
    unlucky(here, "raise ValueError if os.path.getsize(TROUBLE) else os._exit(1)")
    run(out="calm"), run(out="ray", machines=Machines(ray))
    assert max(files("ray").values()) > 1 and results("ray") == results("calm")
    assert run(UNLUCKY_STUDY, machines=Machines(ray)) == 1
    found = statuses()
    shutil.rmtree("out")
    (here / "trouble").write_text("only raise")
    run(UNLUCKY_STUDY)
    assert found == statuses()


def test_an_interrupt_keeps_the_finished_runs_of_its_batch(run, here):
    unlucky(here, "raise ValueError if os.path.getsize(TROUBLE) else KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        run(UNLUCKY_STUDY + "\nseed: 2", most=8)
    kept = statuses()
    (here / "trouble").write_text("only raise")
    shutil.rmtree("out")
    run(UNLUCKY_STUDY + "\nseed: 2")
    assert 0 < len(kept) == statuses().index("failed") < 4


def test_a_run_in_two_files_counts_once(run, here):
    run(), run(out="twin", most=3)
    table = pq.read_table("out/runs.parquet").drop_columns(["started", "seconds"])
    for path in Store(here / "twin").record_paths():
        shutil.copy(path, "out/runs")
    run()
    assert sum(files().values()) > 12
    assert pq.read_table("out/runs.parquet").drop_columns(["started", "seconds"]).equals(table)


def test_a_folder_of_the_first_release_goes_on_in_batches(run, here):
    shutil.copytree(ROOT / "tests/samples/1", ".", dirs_exist_ok=True)
    old = {path: path.read_bytes() for path in Store(here / "out").record_paths()}
    run(Path("study.yaml").read_text().replace("runs: 1", "") + "\nruns: 4")
    assert {path: path.read_bytes() for path in old} == old
    assert statuses() == ["finished"] * 16 and max(files().values()) == 3


def test_a_run_that_mlflow_refuses_leaves_the_rest_of_its_batch(run, here, database):
    refusal = "WHEN NEW.name LIKE '%spring%run 1' BEGIN SELECT RAISE(FAIL, 'no room'); END"
    with closing(sqlite3.connect(here / "mlflow.db")) as connection:
        connection.execute(f"CREATE TRIGGER refusal BEFORE INSERT ON runs {refusal}")
    with pytest.warns(UserWarning, match=r"set aside:\n  mix-engineering-spring-d3-r1-\w+: .*no room$"):
        run(tracking=database)
    assert len(mlflow_runs(database)) == len(list(here.glob("mlartifacts/*"))) == 12  # with the campaign's own


def test_a_spool_gives_back_what_it_was_given_and_leaves_no_file(here, monkeypatch):
    monkeypatch.setattr("islands.tracking.payloads._BYTES_A_FILE", 10_000)
    paths, buffer = sorted(ROOT.glob("tests/samples/1/out/runs/*.parquet")), PayloadBuffer(here)
    waiting = [buffer.put(pickled_payloads(path.read_bytes())) for path in paths]
    assert [take()[0].key for take in reversed(waiting)] == [path.stem for path in reversed(paths)]
    assert not list(here.iterdir())
    assert PayloadBuffer(here / "missing").put(b"anything") is pickled_payloads(b"no record") is None

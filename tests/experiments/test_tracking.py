"""A campaign in a store that refuses things, that its user tidies, and that is moved."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from experiments.campaign.driver import Machines
from experiments.cli import run as command
from experiments.cli.tracking import sync, ui
from experiments.spec.experiment import Cut
from islands.tracking import dashboard, store_upgrade
from islands.tracking.destination import Destination
from islands.tracking.mlflow_client import ALL
from islands.tracking.recovery import follow_move
from islands.tracking.tracker import Tracker
from tests.support import free_port, is_alive, mlflow_client, mlflow_contents, mlflow_runs, posix, wait_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STUDY = "name: study\nproblems: [classic:f1]\ndims: [2]\nbudget: 100\nsolvers: {mla: {algorithms: [mla]}}\n"


@pytest.fixture
def out(here, empty_database):
    (here / "out").mkdir()
    shutil.copy(empty_database, here / "out" / "mlflow.db")
    return here / "out"


def uri_of(folder):
    return f"sqlite:///{folder}/mlflow.db"


def run(folder, runs=3, study=STUDY, tracking=None):
    Path("study.yaml").write_text(f"{study}runs: {runs}")
    return command.run(command.load("study.yaml", Cut()), folder, Machines(None), tracking, reports=False)


def sql(folder, script):
    with closing(sqlite3.connect(folder / "mlflow.db")) as connection:
        connection.executescript(script)


def numbers(folder):
    return sorted(int(run.data.tags["run"]) for run in mlflow_runs(uri_of(folder)) if "run" in run.data.tags)


def test_a_failed_campaign_is_run_again_with_another_policy(out, database):
    Path("model.py").write_text("bounds = [(-1, 1)]\ndef cost(x):\n    return 1 / (int(x[0] * 1e9) % 3)")
    study = "problems: [model.py:cost]\nbudget: 100\nsolvers: {mla: {algorithms: [mla], on_error: POLICY}}\n"
    assert run(out, 2, study.replace("POLICY", "stop")) == 1
    with pytest.warns(UserWarning, match=r"(?s)some calls of model.py:cost failed.*In \d+ calls.*ZeroDivisionError"):
        assert run(out, 2, study.replace("POLICY", "penalize")) == 0
    assert sync(out, database) == 0
    assert mlflow_contents(uri_of(out)) == mlflow_contents(database)
    assert {each.info.status for each in mlflow_runs(uri_of(out))} == {"FINISHED"}


def test_a_refused_run_is_set_aside_and_the_rest_arrives(out, capsys):
    when = "WHEN NEW.name LIKE '%run 0' BEGIN SELECT RAISE(FAIL, 'not this one'); END"
    sql(out, f"CREATE TRIGGER refusal BEFORE INSERT ON runs {when}")
    with pytest.warns(UserWarning, match=r"set aside:\n  mla-classic-f1-d2-r0-\w+: IntegrityError: not this one$"):
        assert run(out) == 0
    with pytest.warns(UserWarning, match="not this one"):
        assert sync(out, None) == 1
    assert numbers(out) == [1, 2]
    assert "every run" not in capsys.readouterr().out
    sql(out, "DROP TRIGGER refusal")
    assert (sync(out, None), numbers(out)) == (0, [0, 1, 2])


def test_runs_arrive_without_artifacts_that_cannot_be_written(out):
    (out / "mlartifacts").write_text("in the way")
    with pytest.warns(UserWarning, match="NotADirectoryError"):
        run(out, 2)
    before = mlflow_runs(uri_of(out))
    assert [(each.info.status, each.data.metrics.get("nfev", 100)) for each in before] == [("FINISHED", 100)] * 3
    (out / "mlartifacts").unlink()
    assert sync(out, None) == 0
    assert {path.name for path in (out / "mlartifacts").iterdir()} == {each.info.run_id for each in before}


def test_deleted_runs_stay_deleted_even_in_a_renamed_experiment(out, capsys):
    run(out, 2)
    client, runs = mlflow_client(uri_of(out)), mlflow_runs(uri_of(out))
    for each in runs:
        if each.data.tags.get("run") != "1":
            client.delete_run(each.info.run_id)
    client.rename_experiment(runs[0].info.experiment_id, "renamed")
    run(out, 3)
    assert (sync(out, None), numbers(out), len(mlflow_runs(uri_of(out)))) == (0, [1, 2], 2)
    assert "but the 1 that you deleted" in capsys.readouterr().out
    assert client.get_experiment_by_name("study") is None


def test_an_experiment_that_is_deleted_in_mid_campaign_gets_no_more_runs(out, monkeypatch):
    run(out, 1, tracking=False)
    tracker, client = Tracker(Destination(uri_of(out), "study", "ab" * 16, {})), mlflow_client(uri_of(out))
    tracker.begin()
    (parent,) = wait_for(lambda: mlflow_runs(uri_of(out)))
    client.delete_experiment(parent.info.experiment_id)
    with pytest.warns(UserWarning, match="'study' is deleted"):
        tracker.record("key", next(out.glob("runs/*.parquet")))
        assert not tracker.close("finished").is_complete
    assert [each.info.lifecycle_stage for each in client.search_runs([parent.info.experiment_id], "", ALL)] == [
        "deleted"
    ]
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "another")
    assert (sync(out, None), numbers(out)) == (0, [0])


def as_the_first_release_wrote_it(folder):
    tags = "DELETE FROM tags WHERE key IN ('islands.seal', 'islands.parameters')"
    sql(folder, f"{tags}; DELETE FROM experiment_tags WHERE key LIKE 'islands.%'")


@pytest.mark.parametrize("how", ["moved", "copied", "without artifacts", "first release"])
def test_a_folder_works_in_another_place(out, here, how):
    run(out, 2)
    new, ids = here / "new ü 100%", {each.info.run_id for each in mlflow_runs(uri_of(out))}
    if how == "first release":
        as_the_first_release_wrote_it(out)
    if how == "without artifacts":
        shutil.rmtree(out / "mlartifacts")
    (shutil.copytree if how == "copied" else shutil.move)(out, new)
    original = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    assert (sync(new, None), run(new, 3)) == (0, 0)
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == original
    assert out.exists() == (how == "copied")
    runs = mlflow_runs(uri_of(new))
    assert len(runs) == 4 and ids < {each.info.run_id for each in runs}
    for each in runs:
        folder = new / "mlartifacts" / each.info.run_id / "artifacts"
        assert each.info.artifact_uri == folder.as_uri()
        assert (folder / ("best.json" if "run" in each.data.tags else "runs.parquet")).exists()


def test_a_database_that_is_moved_alone_takes_our_artifacts_and_leaves_the_users(out, here):
    run(out, 1)
    users = mlflow_client(uri_of(out)).create_experiment("users", (here / "shared" / "mlartifacts").as_uri())
    follow_move(Path(shutil.copy(out / "mlflow.db", here)))
    assert len(list(here.glob("mlartifacts/*/artifacts/best.json"))) == 1
    assert mlflow_client(uri_of(here)).get_experiment(users).artifact_location.endswith("/shared/mlartifacts")


@posix
def test_on_windows_the_dashboard_is_waited_for_and_ends_with_the_command(out, monkeypatch):
    def interrupted(self, timeout=None):
        monkeypatch.undo()
        family.extend([psutil.Process(self.pid), *wait_for(psutil.Process(self.pid).children)])
        raise KeyboardInterrupt

    monkeypatch.setattr(dashboard, "_is_windows", lambda: True)
    monkeypatch.setattr(os, "execve", None)
    monkeypatch.setattr("experiments.cli.tracking.server_command", lambda *_: (server, dict(os.environ)))
    server, family = [sys.executable, "-c", "raise SystemExit(3)"], []
    with pytest.raises(SystemExit, match="3"):
        ui(out, free_port())
    assert mlflow_client(uri_of(out)).get_experiment("0").artifact_location == (out / "mlartifacts").as_uri()

    server = ["sh", "-c", "sleep 100; true"]
    monkeypatch.setattr(subprocess.Popen, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ui(out, free_port())
    wait_for(lambda: not any(map(is_alive, family)), 20)


def of_an_earlier_mlflow(database):
    from alembic import command as alembic
    from mlflow.store.db.utils import _get_alembic_config

    alembic.downgrade(_get_alembic_config(f"sqlite:///{database}"), "-1")


def test_a_store_of_an_earlier_mlflow_is_upgraded_and_a_copy_is_kept(out):
    run(out, 2)
    (note,) = [each.info.run_id for each in mlflow_runs(uri_of(out)) if each.data.tags.get("run") == "0"]
    mlflow_client(uri_of(out)).set_tag(note, "mine", "keep this")
    of_an_earlier_mlflow(out / "mlflow.db")
    before = store_upgrade._about(out / "mlflow.db")
    with pytest.warns(UserWarning, match=r"was upgraded .*mlflow.db.old is a copy"):
        assert run(out, 3) == 0
    assert numbers(out) == [0, 1, 2] and mlflow_client(uri_of(out)).get_run(note).data.tags["mine"] == "keep this"
    assert store_upgrade._about(out / "mlflow.db.old") == before != store_upgrade._about(out / "mlflow.db")


@pytest.mark.parametrize("harm", ["later", "zeroed"])
def test_a_campaigns_store_that_is_of_no_use_is_set_aside_and_rebuilt(out, harm):
    run(out, 2)
    sql(out, "UPDATE alembic_version SET version_num = 'of_a_later_release'")
    if harm == "zeroed":
        (out / "mlflow.db").write_bytes(bytes(9_000))
    before = (out / "mlflow.db").read_bytes()
    with pytest.warns(UserWarning, match="is made anew"):
        assert sync(out, None) == 0
    assert numbers(out) == [0, 1] and (out / "mlflow.db.old").read_bytes() == before


def test_a_store_of_the_users_is_left_as_it_is_and_so_is_any_if_the_migrations_have_moved(out, monkeypatch):
    of_an_earlier_mlflow(database := out / "mlflow.db")
    with monkeypatch.context() as patch:
        patch.setattr(store_upgrade, "_revisions", lambda: (set(), set()))
        store_upgrade.bring_up_to_date(database)
    sql(out, "UPDATE experiments SET artifact_location = '/data/mlruns/0'")
    store_upgrade.bring_up_to_date(database)
    assert os.listdir(out) == ["mlflow.db"]

"""The command, killed and started again."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import (
    ISLANDS,
    actors,
    cli,
    descendants,
    is_alive,
    kill,
    mlflow_contents,
    mlflow_runs,
    results,
    running,
    started,
    wait_for,
)

# The pause leaves time to interrupt, and changes no value.
MODEL = """
import os, time
bounds, vectorized, PAUSE = [(-5, 5)] * 4, True, "PAUSE"
def cost(x):
    time.sleep(0.004 * os.path.exists(PAUSE))
    return ((x - 1) ** 2).sum(axis=1)
"""
STUDY = "problems: model.py:cost\nruns: 30\nbudget: 3000\nsolvers: {mix: {algorithms: [mla, lshade]}}"


@pytest.mark.slow
def test_interruptions_leave_the_results_and_mlflow_of_an_undisturbed_campaign(here, empty_database):
    (here / "model.py").write_text(MODEL)
    (here / "study.yaml").write_text(STUDY)
    for folder in ("calm", "out"):
        (here / folder).mkdir()
        shutil.copy(empty_database, here / folder / "mlflow.db")
    cli("run", "study.yaml", "--no-report", "--out", "calm", "--executor", "local")
    command, uri = ["run", "study.yaml", "--no-report", "--out", "out"], f"sqlite:///{here}/out/mlflow.db"

    def finished():
        return {path.name: path.stat().st_mtime_ns for path in Path("out/runs").glob("*.parquet")}

    def two_more():
        count = len(finished())
        wait_for(lambda: len(finished()) >= count + 2)

    Path("PAUSE").touch()
    for sign, status, executor in [
        (signal.SIGINT, 130, "ray"),
        (signal.SIGKILL, -9, "ray"),
        (signal.SIGTERM, 143, "local"),
    ]:
        with started(ISLANDS, *command, "--executor", executor, stderr=subprocess.PIPE, text=True) as driver:
            two_more()
            if sign == signal.SIGINT:
                actors(driver.pid)[0].kill()
                two_more()
            family, workers = descendants(driver.pid), actors(driver.pid)
            driver.send_signal(sign)
            assert driver.wait(60) == status
            # After SIGKILL, Ray's two agents spend a minute trying to report it.
            ending = workers if sign == signal.SIGKILL else family
            wait_for(lambda ending=ending: not any(map(is_alive, ending)), 60)
            kill(family)
            assert "Traceback" not in driver.stderr.read()
        if sign != signal.SIGKILL:
            assert [run.info.status for run in mlflow_runs(uri) if "kind" in run.data.tags] == ["KILLED"]
    kept = finished()
    Path("PAUSE").unlink()
    assert f"({30 - len(kept)} new)" in cli(*command, "--executor", "local").stdout
    assert kept.items() < finished().items()
    assert results("out") == results("calm")
    assert mlflow_contents(uri) == mlflow_contents(f"sqlite:///{here}/calm/mlflow.db")


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["starts", "waits"])
def test_sigterm_has_its_own_status_while_ray(moment, here):
    (here / "model.py").write_text(MODEL.replace("0.004", "open('called', 'w').close() or 60"))
    (here / "study.yaml").write_text(STUDY)
    command = ["run", "study.yaml", "--out", "out", "--no-tracking", "--executor", "ray", "--placement", "run"]
    with started(ISLANDS, *command, stderr=subprocess.PIPE, text=True) as driver:
        wait_for(lambda: running("gcs_server", driver.pid))
        if moment == "waits":
            Path("PAUSE").touch()
            Path("called").unlink(missing_ok=True)
            wait_for(Path("called").exists)
            time.sleep(0.5)
        family = descendants(driver.pid)
        driver.terminate()
        assert driver.wait(60) == 143
        wait_for(lambda: not any(map(is_alive, family)), 60)
        said = driver.stderr.read()
        assert "Traceback" not in said
        assert "SIGTERM received" not in said  # Ray's crash report


def test_a_swallowed_signal_still_ends_the_command(here):
    (here / "model.py").write_text("""
import signal, time
bounds = [(0, 1)]
def cost(x):
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException:
        time.sleep(100)
""")
    code = "from experiments.cli import main, stopping; stopping._SECONDS_TO_TIDY_UP = 0.2; main()"
    command = [sys.executable, "-c", code, "solve", "model.py:cost", "--no-tracking"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.split(".")[0]) == (143, "Stopped")

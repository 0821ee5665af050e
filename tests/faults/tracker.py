"""Kills of an MLflow server and of the driver in mid-write, at seeded random moments, against an undisturbed campaign.

Takes several minutes: python -m tests.faults.tracker [SEED] [KILLS]
"""

import os
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tests.support import ISLANDS, answers, cli, free_port, mlflow_contents, results, started, wait_for

# The pause leaves time to interfere, and changes no value. With it, a long run shows its progress.
MODEL = """
import os, time
bounds, vectorized = [(-5, 5)] * 4, True
def cost(x):
    time.sleep(len(x) * 2e-4 * os.path.exists("pause"))
    return ((x - 1) ** 2).sum(axis=1)
"""
STUDY = """
problems: model.py:cost
runs: 40
solvers:
  short: {algorithms: [mla, lshade], budget: 3000}
  long: {algorithms: [mlo], budget: 40000}
"""
COMMAND = ["run", "study.yaml", "--no-report", "--executor", "local", "--out"]
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Server:
    """An MLflow server on loopback that can be killed, and comes back at the same address. Use it with `closing`."""

    def __init__(self, folder):
        from islands.tracking.mlflow_client import open_client

        self._database, self._port, self._life = Path(folder, "mlflow.db").absolute(), free_port(), ExitStack()
        self.url = f"http://127.0.0.1:{self._port}"
        open_client(f"sqlite:///{self._database}")
        self.start()

    def start(self):
        self._life.enter_context(started(ISLANDS, "ui", self._database, "--port", self._port, **SILENT))
        wait_for(lambda: answers(f"{self.url}/health"), 300)

    def close(self):
        """SIGKILL for all its processes."""
        self._life.close()
        wait_for(lambda: not answers(f"{self.url}/health"))

    def wait_for_a_write(self):
        wait_for_a_write(self._database)


def wait_for_a_write(database):
    def tags():
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"{database.as_uri()}?mode=rw", uri=True)) as connection:
            return connection.execute("SELECT (SELECT count(*) FROM tags) + (SELECT count(*) FROM metrics)").fetchone()

    before = wait_for(tags, 300)
    wait_for(lambda: tags() not in (before, None), 300)


def disturb_server(server, rng, kills):
    """Each life of the driver sees the server killed and started again, and then ends in mid-write."""
    for _ in range(kills // 2):
        with started(ISLANDS, *COMMAND, "served", "--tracking", server.url, **SILENT) as driver:
            for is_servers_turn in (True, False):
                server.wait_for_a_write()
                time.sleep(rng.uniform(0, 0.15))
                if is_servers_turn:
                    server.close(), server.start()
            assert driver.poll() is None, "the campaign ended before it could be killed"


def disturb_database(rng, kills):
    """The journal exists only within a transaction."""
    journal = Path("direct/mlflow.db-journal")
    for _ in range(kills):
        with started(ISLANDS, *COMMAND, "direct", **SILENT) as driver:
            wait_for_a_write(Path("direct/mlflow.db").absolute())
            time.sleep(rng.uniform(0, 1))
            while not journal.exists():
                assert driver.poll() is None, "the campaign ended before it could be killed"
                time.sleep(0.0005)
            driver.kill()


def main(seed=0, kills=8):
    Path("model.py").write_text(MODEL)
    Path("study.yaml").write_text(STUDY)
    cli(*COMMAND, "calm", timeout=900)
    rng, calm = random.Random(seed), mlflow_contents(f"sqlite:///{Path.cwd()}/calm/mlflow.db")
    with closing(Server("server")) as server:
        Path("pause").touch()
        disturb_server(server, rng, kills)
        disturb_database(rng, kills)
        Path("pause").unlink()
        server.close()
        cli(*COMMAND, "served", "--tracking", server.url, timeout=900)
        server.start()
        cli("sync", "served", "--tracking", server.url, timeout=900)
        assert mlflow_contents(server.url) == calm
    cli(*COMMAND, "direct", timeout=900)
    assert mlflow_contents(f"sqlite:///{Path.cwd()}/direct/mlflow.db") == calm
    assert results("served") == results("direct") == results("calm")
    print(f"After {kills} kills each with a server and a database, all {len(calm)} runs equal the undisturbed ones.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(*map(int, sys.argv[1:]))

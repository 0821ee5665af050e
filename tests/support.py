"""Helpers that several test modules, and the scripts in faults/, share."""

import contextlib
import importlib
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest

from islands import minimize
from islands.api import configuration

ROOT = Path(__file__).resolve().parents[1]
ISLANDS = str(Path(sysconfig.get_path("scripts"), "islands"))
PAPER_ALGORITHMS = ["mla", "mlo", "gbuo", "smo"]
ALGORITHMS = [*PAPER_ALGORITHMS, "lshade", "lsrtde", "cmaes"]
RIVALS = ["de", "pso", "ga", "gwo", "abc"]
_WITH_IDS = ("islands.group", "islands.page", "mlflow.parentRunId")
SOLVERS = [None, *([name] for name in ALGORITHMS)]
BOX = [(-5, 5)] * 3
posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell, its signals or its file names")


def sphere(x):
    return float(((x - 1) ** 2).sum())


def spheres(x):
    return ((x - 1) ** 2).sum(axis=1)


class Recorder:
    """An objective that remembers its calls."""

    def __init__(self, fun=sphere):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]


def run_of(fun=sphere, bounds=BOX, **keywords):
    """The run that `minimize` would make, for tests of the parts behind it."""
    keywords = {"seed": 0} | keywords
    problem = configuration.problem_from(fun, bounds, (), keywords)
    return configuration.run_from(problem, configuration.solver_from(keywords), keywords)


def by_hand(optimizer, fun, at_once=5, most=math.inf):
    """Answer an optimizer's trials in a shuffled order, with some left waiting while more are asked. Counts them."""
    rng, waiting, told = np.random.default_rng(0), optimizer.pending, 0
    while waiting := waiting + optimizer.ask(min(at_once, max(most - told - len(waiting), 0))):
        trial = waiting.pop(rng.integers(len(waiting)))
        optimizer.tell(trial, fun(trial.params or trial.x))
        told += 1
    return told


def assert_same(a, b, ignoring=()):
    """Two results are the same, but for the columns of their tables that it is `ignoring`."""
    assert (a.fun, a.nfev, a.stop) == (b.fun, b.nfev, b.stop)
    assert np.array_equal(a.x, b.x)
    for table in ("history", "migrations", "decisions", "convergence", "evaluations"):
        assert a[table].column_names == b[table].column_names, table
        for name in set(a[table].column_names) - set(ignoring):
            ours = repr(a[table][name].to_pylist())  # as text, so that NaN equals NaN
            is_same = ours == repr(b[table][name].to_pylist())
            assert is_same, f"{table}: {name}"  # pytest would take minutes to show the difference


def in_pieces(path, **keywords):
    """The result of a run that is stopped after every few batches, and resumed from its checkpoint."""
    for _ in range(15):
        if minimize(checkpoint=path, time_limit=1e-9, **keywords).stop != "time":
            break
    return minimize(checkpoint=path, **keywords)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.03)
    return value


def cli(*arguments, status=0, timeout=200, **options):
    done = subprocess.run([ISLANDS, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def command(*arguments):
    """`cli` in this process, which is quicker. It returns the status, and lets errors through."""
    from experiments.cli.entry import cli

    return cli.main(list(map(str, arguments)), standalone_mode=False)


def python(code, timeout=200, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextlib.contextmanager
def started(*command, **options):
    """A process in a group of its own, all of which ends with the block."""
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
    try:
        yield process
    finally:
        family = descendants(process.pid) if process.poll() is None else []
        with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS says the latter of a group that is gone
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
        kill(family)
        process.wait(30)


def kill(processes):
    for each in processes:
        with contextlib.suppress(psutil.Error):
            each.kill()


def descendants(pid=None):
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def actors(pid=None):
    """The processes of our actors under a driver."""
    return running("ray::IslandsActor", pid)


def running(text, pid):
    """The processes under a driver that have the text in their command line."""
    found = []
    for each in descendants(pid):
        with contextlib.suppress(psutil.Error):
            if text in " ".join(each.cmdline()):
                found.append(each)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(url):
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2).status == 200
    except OSError:
        return False


def results(folder):
    """What a campaign computed, without what may differ between two equal ones."""
    tables = (pq.read_table(path).drop_columns(["started", "seconds"]) for path in Path(folder).glob("runs/*.parquet"))
    records = sorted((row for table in tables for row in table.to_pylist()), key=lambda row: row["key"])
    return repr([pq.read_table(Path(folder, "runs.parquet")).drop_columns(["started", "seconds"]).to_pylist(), records])


def mlflow_client(uri):
    from islands.tracking.mlflow_client import mlflow

    return mlflow.MlflowClient(uri)


def mlflow_runs(uri):
    client = mlflow_client(uri)
    return client.search_runs([each.experiment_id for each in client.search_experiments()], max_results=50_000)


def mlflow_contents(uri):
    """Every run in a store, without its ids and times."""
    client, contents = mlflow_client(uri), []
    for run in mlflow_runs(uri):
        keys = sorted(set(run.data.metrics) - {"seconds"})
        curves = [sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, key)) for key in keys]
        tags = {key: value for key, value in run.data.tags.items() if key not in _WITH_IDS}
        if "kind" in tags:  # its description has links and times
            tags["mlflow.note.content"] = tags.get("mlflow.note.content", "").partition("[The ")[0]
        files = sorted(each.path for each in client.list_artifacts(run.info.run_id))
        contents.append((run.info.run_name, run.info.status, run.data.params, tags, keys, curves, files))
    return sorted(contents, key=lambda each: each[0])


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def with_pygmo():
    """The module. It has wheels only for Linux, so elsewhere the test is skipped."""
    return importlib.import_module("pygmo") if sys.platform == "linux" else pytest.importorskip("pygmo")


def needs(*names):
    """The path of a program. Without it a test is skipped, except in CI."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {names[0]} on the PATH")
    return found

"""Real pools of Dask, loky, joblib and multiprocessing, from a script and from a notebook."""

import os
import pickle
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from islands import WorkerError, minimize
from tests.support import BOX

DEFINITIONS = """
import dataclasses, multiprocessing, os, warnings
from concurrent.futures import ProcessPoolExecutor
import distributed, joblib, loky, numpy as np
import islands
"""

# The pools are started first, so that no process has inherited the functions.
TRIAL = """
def with_joblib(function, items):
    return joblib.Parallel(2)(joblib.delayed(function)(each) for each in items)

spawn = multiprocessing.get_context("spawn")
quiet = {"dashboard_address": None, "host": "127.0.0.1", "n_workers": 1, "threads_per_worker": 2}
dask = distributed.Client(distributed.LocalCluster(worker_dashboard_address=None, **quiet))
processes, pool = ProcessPoolExecutor(2, spawn), multiprocessing.Pool(2)
pools = {
    "dask": dask, "its executor": dask.get_executor(), "its map": dask.map, "loky": loky.get_reusable_executor(2),
    "joblib": with_joblib, "spawned": processes, "pool": pool,
}

@dataclasses.dataclass
class Goal:
    at: np.ndarray

WEIGHTS, rng = np.full(20_000, 2.0), np.random.default_rng(0)

def cost(x, goal):
    return float(WEIGHTS.mean() * ((x - goal.at.mean()) ** 2).sum())

def measure(x):
    return float(x @ x + rng.normal())

settings = {"bounds": [(-5, 5)] * 2, "budget": 40, "parallel": 4, "seed": 1, "algorithms": ["de"]}
here = islands.minimize(cost, args=(Goal(np.ones(20_000)),), **settings)
warnings.filterwarnings("ignore", "the objective draws from a random generator")
for name, executor in pools.items():
    there = islands.minimize(cost, args=(Goal(np.ones(20_000)),), executor=executor, **settings)
    assert there.evaluations.equals(here.evaluations), name
    noisy = islands.minimize(measure, noisy=True, executor=executor, **settings)
    assert len(set(noisy.evaluations["value"].to_pylist())) == 40 and noisy.fun_error > 0, name
dask.shutdown(), processes.shutdown(), pool.terminate()
print("all", len(pools), "agree")
"""


@pytest.mark.slow
def test_from_a_script(here):
    (here / "script.py").write_text(DEFINITIONS + 'if __name__ == "__main__":' + TRIAL.replace("\n", "\n    "))
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=220)
    assert done.stdout == "all 7 agree\n", done.stderr


@pytest.mark.slow
def test_from_a_notebook(here):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in (DEFINITIONS, TRIAL)])
    NotebookClient(notebook, timeout=220).execute()
    assert "all 7 agree\n" in [each.get("text") for each in notebook.cells[-1].outputs]


class Elsewhere:
    """A map whose one worker shares no temporary files with us. It notes the size of each task."""

    def __init__(self, folder):
        work = "import pickle, sys\nwhile True:\n f, x = pickle.load(sys.stdin.buffer)\n"
        work += " pickle.dump(f(x), sys.stdout.buffer); sys.stdout.flush()"
        self.process = subprocess.Popen([sys.executable, "-c", work], stdin=-1, stdout=-1, cwd=folder)
        self.sizes = []

    def __call__(self, function, items):
        for each in items:
            self.sizes.append(self.process.stdin.write(pickle.dumps((function, each))))
            self.process.stdin.flush()
            yield pickle.load(self.process.stdout)


@pytest.fixture
def model(here, monkeypatch):
    text = "import numpy as np\nDATA = np.zeros(50_000)\ndef cost(x, more=DATA[:1]): return DATA.mean() + more.mean()"
    (here / "large_model.py").write_text(text)
    monkeypatch.syspath_prepend(here)
    monkeypatch.delitem(sys.modules, "large_model", raising=False)
    return __import__("large_model")


@pytest.fixture
def elsewhere(here):
    pool = Elsewhere(here)
    yield pool
    pool.process.kill()


def test_what_is_large_is_sent_only_to_a_worker_that_lacks_it(model, elsewhere, monkeypatch):
    def large_tasks(expected, **keywords):
        elsewhere.sizes.clear()
        settings = {"algorithms": ["de"], "budget": 90, "executor": elsewhere, "workers": 2}
        assert minimize(model.cost, BOX, **settings, **keywords).fun == expected
        return sum(size > 400_000 for size in elsewhere.sizes)

    monkeypatch.setattr("tempfile.tempdir", os.devnull)
    assert large_tasks(0) == 0
    model.DATA = np.ones(50_000)
    assert 1 <= large_tasks(1) <= 2
    assert 1 <= large_tasks(3, args=(np.full(50_000, 2.0),)) <= 2


def test_a_module_that_the_workers_lack_is_named(model, elsewhere, here):
    import cloudpickle

    (here / "large_model.py").unlink()
    model.__file__ = None
    with pytest.raises(WorkerError, match=r"No module named 'large_model'.*can it import your modules"):
        minimize(model.cost, BOX, budget=1, executor=elsewhere)
    cloudpickle.register_pickle_by_value(model)
    try:
        assert minimize(model.cost, BOX, budget=1, executor=elsewhere).fun == 0
    finally:
        cloudpickle.unregister_pickle_by_value(model)

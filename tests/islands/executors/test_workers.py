"""What a worker has, what it keeps from one call to the next, and what ends with it."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import psutil
import pytest
import ray as ray_library
from threadpoolctl import threadpool_info

from islands import minimize, pareto
from islands.executors.ray.resources import Resources
from tests.support import BOX, assert_same, sphere, wait_for

pytestmark = pytest.mark.slow


def test_a_worker_has_its_resources_and_their_threads(ray, tmp_path):
    def reporting(x):
        assigned = ray_library.get_runtime_context().get_assigned_resources()
        threads = max(each["num_threads"] for each in threadpool_info())
        (tmp_path / f"{assigned['CPU']:g} {assigned['memory']:g} {threads} {os.environ['OMP_NUM_THREADS']}").touch()
        return sphere(x)

    settings = {"budget": 20, "seed": 0, "parallel": 2}
    minimize(sphere, BOX, executor=ray, workers=2, **settings)  # its actors stay, and must make room
    with pytest.warns(UserWarning, match="room for 1 of the 2 workers"):
        result = minimize(reporting, BOX, executor=ray, workers=2, resources={"CPU": 2, "memory": 1e8}, **settings)
    assert [path.name for path in tmp_path.iterdir()] == ["2 1e+08 2 2"]
    assert_same(result, minimize(sphere, BOX, **settings))


@pytest.mark.parametrize("budget", [300, 301], ids=["one island", "several islands"])
@pytest.mark.parametrize("workers", [1, -1])
def test_there_are_as_many_actors_as_have_room(ray, tmp_path, workers, budget):
    def signing(x):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.02 * (len(list(tmp_path.iterdir())) < 3))
        return sphere(x)

    minimize(signing, BOX, executor=ray, workers=workers, resources={"CPU": 0.6}, parallel=16, budget=budget, seed=0)
    assert len(list(tmp_path.iterdir())) in (2, 3)


def test_parallel_islands_move_in_with_others_if_their_actor_finds_no_room(ray, monkeypatch):
    monkeypatch.setattr("islands.executors.ray.actor_pool._SECONDS_TO_MOVE", 0.5)
    other = ray_library.remote(num_cpus=1)(type("Other", (), {"is_up": lambda self: True})).remote()
    assert ray_library.get(other.is_up.remote(), timeout=60)
    settings = {"parallel": 16, "budget": 1_000, "seed": 0}
    result = minimize(sphere, BOX, executor=ray, resources={"CPU": 1}, **settings)
    ray_library.kill(other)
    assert_same(result, minimize(sphere, BOX, **settings))


def test_resources_that_no_node_has_are_refused(ray):
    with pytest.raises(ValueError, match="asks for CPU 1, licence 1, and no node has more than CPU 2, licence 0"):
        minimize(sphere, BOX, executor=ray, workers=2, resources={"licence": 1})


def test_room_is_counted_node_by_node():
    nodes = [{"CPU": 7, "GPU": 4}, {"CPU": 64}, {"CPU": 16, "GPU": 1}]
    assert Resources.checked("resources", {"num_cpus": 2, "gpu": 0.5}).room_on(nodes) == 3 + 0 + 2


def test_a_timeout_ends_the_processes_that_the_call_started(ray, tmp_path):
    sleeper = f"import os, time; open({str(tmp_path)!r} + f'/{{os.getpid()}}', 'w'); time.sleep(600)"

    def simulating(x):
        if x[0] == 3:
            subprocess.run(["sh", "-c", '"$@" &', "sh", sys.executable, "-c", sleeper], start_new_session=True)
            subprocess.run(["sh", "-c", '"$@"; :', "sh", sys.executable, "-c", sleeper], env={})
        return sphere(x)

    result = minimize(simulating, BOX, x0=[3, 0, 0], budget=10, executor=ray, timeout=2, on_error="penalize")
    started = [int(path.name) for path in tmp_path.iterdir()]
    assert result.failed == 1 and len(started) == 2
    wait_for(lambda: not any(map(is_running, started)), 20)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("kind", ["ray", "processes"])
def test_an_objective_is_set_up_once_in_each_worker(ray, tmp_path, kind):
    class Model:
        def __call__(self, x):
            if not hasattr(self, "mesh"):
                self.mesh = 1
                with (tmp_path / "set up").open("a") as log:
                    print(os.getpid(), file=log)
            return float(x @ x)

    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        minimize(Model(), BOX, budget=100, parallel=2, workers=2, executor=ray if kind == "ray" else processes)
    builders = (tmp_path / "set up").read_text().split()
    assert len(builders) == len(set(builders)) <= 2


@pytest.mark.parametrize("workers", [1, 2])
def test_on_ray_a_time_limit_cuts_a_batch_and_a_front_has_the_same_bits(ray, here, workers):
    def slow(x):
        time.sleep(0.2 * os.path.exists(here / "pause"))
        return sphere(x)

    settings, place = {"bounds": BOX, "budget": 200, "seed": 1}, {"executor": ray, "workers": workers}
    front = pareto(lambda x: [x @ x, x.sum()], parallel=8, **settings, **place)
    assert front.x.tolist() == pareto(lambda x: [x @ x, x.sum()], parallel=8, **settings).x.tolist()
    settings["algorithms"] = [{"name": "mla", "population": 50}]
    (here / "pause").touch()
    assert 1 <= minimize(slow, time_limit=0.5, checkpoint="run.npz", **settings, **place).nfev <= 4 * workers
    (here / "pause").unlink()
    assert_same(minimize(slow, checkpoint="run.npz", **settings), minimize(sphere, **settings))

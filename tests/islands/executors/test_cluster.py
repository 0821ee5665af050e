"""A cluster on loopback, with nodes of one and three processors. tests/faults/conventions.py has the slower trials."""

import os
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from ray.cluster_utils import Cluster

from islands import Ray, WorkerError, minimize
from islands.executors.ray import actor_placement, joining, private
from islands.executors.ray.factory import cluster_cpus
from islands.executors.ray.library import environment, replaced
from islands.executors.ray.runtime import nodes, ray
from islands.executors.thread_share import THREAD_COUNTS, share
from tests.support import BOX, assert_same, python, sphere, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with ExitStack() as stack:
        stack.enter_context(private.private_settings())
        for name in private._NEEDLESS:
            stack.enter_context(replaced(name, lambda *arguments, **keywords: None))
        cluster = Cluster()
        stack.callback(cluster.shutdown)
        for cpus in (1, 3):
            add_node(cluster, cpus)
        with Ray(cluster.address):
            yield cluster


@pytest.fixture
def address(cluster):
    return cluster.address


def add_node(cluster, cpus):
    with environment({"RAY_worker_niceness": "0"}):  # or its workers starve beside the other tests
        return cluster.add_node(num_cpus=cpus, include_dashboard=False, object_store_memory=10**8)


def seats(folder, session, workers):
    """For each worker: the processors of its node, those that it has reserved, and its threads."""

    def signing(x):
        import ray

        context = ray.get_runtime_context()
        size = next(each["Resources"]["CPU"] for each in ray.nodes() if each["NodeID"] == context.get_node_id())
        seat = size, context.get_assigned_resources().get("CPU", 0), int(os.environ["OMP_NUM_THREADS"])
        (folder / str(os.getpid())).write_text(repr(seat))
        time.sleep(0.1 * (len(os.listdir(folder)) < workers))
        return 0.0

    folder.mkdir()
    settings = {"algorithms": ["mla"], "interval": 20, "callback": lambda so_far: len(os.listdir(folder)) == workers}
    minimize(signing, BOX, executor=session, workers=workers, budget=2_000, **settings)
    return Counter(eval(path.read_text()) for path in folder.iterdir())


def test_nodes_get_workers_by_their_size_and_workers_their_share_of_threads(address, tmp_path, monkeypatch):
    for name in THREAD_COUNTS:
        monkeypatch.delenv(name, raising=False)
    assert seats(tmp_path / "four", Ray(), 4) == {(1, 0, 1): 1, (3, 0, 1): 3}
    for actors, most_cpus, threads in [(1, None, 3), (1, 2, 2), (2, None, 1), (9, None, 1)]:
        shared = actor_placement.SharedPlacement(actors, most_cpus)
        shared.refresh_nodes()
        assert max(map(shared.threads, nodes())) == threads
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert share(8) == 2


def test_cpus_with_an_address_is_both_demand_and_cap(address, tmp_path):
    assert [cluster_cpus(Ray(address, cpus)) for cpus in (None, 2, 50)] == [4, 2, 50]
    assert cluster_cpus(Ray(cpus=50)) == 4
    assert [reserved for _, reserved, _ in seats(tmp_path / "two", Ray(address, 1), 2).elements()] == [0.5, 0.5]
    with pytest.raises(ValueError, match="asks for CPU 2, and cpus allows only 1"):
        minimize(sphere, BOX, executor=Ray(address, 1), workers=2, resources={"CPU": 2})


def test_a_run_inside_an_actor_that_holds_the_last_processor(address):
    settings = {"fun": lambda x: float(x @ x), "bounds": BOX, "budget": 20, "seed": 0}

    class Trial:
        def run(self):
            return minimize(**settings, timeout=60)

    holder = ray.remote(num_cpus=3)(Trial).remote()
    trial = ray.remote(num_cpus=1)(Trial).remote()
    try:
        wait_for(lambda: not ray.available_resources().get("CPU"))
        assert_same(ray.get(trial.run.remote(), timeout=100), minimize(**settings))
    finally:
        ray.kill(holder)
        ray.kill(trial)


def test_ray_address_is_joined_and_the_command_plans_for_its_processors(address):
    code = """
import islands, ray
from experiments.cli import solve
print(solve._parallel({"workers": -1}))
with islands.Ray():
    print(ray.get_runtime_context().gcs_address)
"""
    assert python(code, env=os.environ | {"RAY_ADDRESS": address}).split() == ["4", address]


def test_another_release_on_the_cluster_is_explained(address, monkeypatch):
    def init(*arguments, **keywords):
        from ray._private.utils import check_version_info

        check_version_info({"ray_version": "2.0.0", "python_version": "3.11.0"}, "node")

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(WorkerError, match=r"(?s)other releases.*patch number.*Ray: 2\.0\.0"):
        joining.join(address)


def test_a_node_that_is_draining_gets_no_workers(cluster):
    spot = add_node(cluster, 32)
    busy = ray.remote(num_cpus=5)(type("Busy", (), {"up": lambda self: 1})).remote()  # keeps it up while it drains
    try:
        ray.get(busy.up.remote(), timeout=100)
        ray._raylet.GcsClient(cluster.address).drain_node(spot.node_id, 2, b"spot", int(1000 * (time.time() + 300)))
        time.sleep(2)
        settings = {"fun": lambda x: float(x @ x), "bounds": BOX, "budget": 60, "seed": 1, "algorithms": ["mla"]}
        assert_same(minimize(**settings, workers=2), minimize(**settings))
    finally:
        cluster.remove_node(spot)


@pytest.mark.filterwarnings("ignore:there is room for 0")
def test_nodes_that_are_taken_away_are_not_held_against_the_point(cluster, tmp_path):
    """Three deaths of its worker would make it a failure."""

    def slow_on_spot_nodes(x):
        import ray

        (tmp_path / ray.get_runtime_context().get_node_id()).touch()
        time.sleep(100 * (len(os.listdir(tmp_path)) <= 3))
        return 1.0

    settings = {"budget": 1, "executor": Ray(cluster.address), "resources": {"CPU": 5}, "timeout": 200}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(minimize, slow_on_spot_nodes, BOX, **settings)
        for is_last in (False, False, False, True):
            spot = add_node(cluster, 5)
            wait_for((tmp_path / spot.node_id).exists)
            result = running.result(100) if is_last else None
            cluster.remove_node(spot)
    assert (result.fun, result.failed) == (1, 0)

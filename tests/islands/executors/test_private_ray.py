"""The Ray that a run starts for itself."""

import os
import subprocess
import sys

import psutil
import pytest

from islands import Outcome, Ray, WorkerError, minimize
from islands.executors.ray import private, runtime
from islands.executors.ray.runtime import ray
from islands.support.machine import cpu_quota, usable_cpus
from tests.faults.conventions import LOOPBACK, TRACING, addresses_in
from tests.support import BOX, assert_same, command, free_port, needs, python, results, sphere

PROGRAM = """
import os, time, psutil, islands, ray
before = dict(os.environ)
seen = []
def look(so_far):
    seen.extend(psutil.Process().children(recursive=True))
    return True
islands.minimize(lambda x: x[0], [(0, 1)], algorithms=["mla"], executor="ray", callback=look, tracking="mlflow.db")
assert seen and not ray.is_initialized() and os.environ.get("RAY_AUTH_TOKEN") == before.get("RAY_AUTH_TOKEN")
assert not [each for each in psutil.wait_procs(seen, 30)[1] if each.status() != "zombie"]
"""

# The first thread starts Ray, and has ended before the second one's workers are done.
TWO_THREADS = """
import os, threading, time, islands, ray
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
is_up, is_shared, seen = threading.Event(), threading.Event(), []

def first():
    with islands.Ray():
        is_up.set()
        is_shared.wait(100)

def outlast(so_far):
    seen.append(ray.cluster_resources()["CPU"])
    is_shared.set()
    thread.join(100)

(thread := threading.Thread(target=first)).start()
assert is_up.wait(100)
result = islands.minimize(lambda x: x[0], [(0, 1)], algorithms=["mla"], budget=200, timeout=60, callback=outlast)
print(result.nfev, result.failed, *set(seen), len(seen) > 1, ray.is_initialized())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets the CPU affinity")
def test_threads_share_it_on_one_allowed_cpu_under_uv_with_a_long_temporary_folder(here):
    """Ray looks for `uv run` among the parents, and then refuses a project that is above the current folder."""
    (here / "pyproject.toml").touch()
    (folder := here / ("long" * 15)).mkdir()
    (folder / "run").write_text('"$@"; exit $?')
    done = subprocess.run(
        ["uv", "run", sys.executable, "-c", TWO_THREADS], executable="/bin/sh", cwd=folder, timeout=200,
        env=os.environ | {"TMPDIR": str(folder)}, capture_output=True, text=True,
    )  # fmt: skip
    assert (done.stdout, done.stderr) == ("200 0 1.0 True False\n", "")


@pytest.fixture
def failed_starts(monkeypatch):
    """Ray never starts, and leaves a process behind at each try. These are listed."""
    left = []

    def init(*arguments, **keywords):
        left.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"]))
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr(ray, "init", init)
    monkeypatch.setattr(private, "_PAUSES", (0, 0, 0))
    return left


def test_a_second_start_succeeds_and_its_workers_have_the_callers_priority_and_gpus(monkeypatch):
    def init(*arguments, **keywords):
        monkeypatch.setattr(ray, "init", real)
        raise Exception("The current node timed out during startup.")

    def look(x):
        seen = {"niceness": psutil.Process().nice(), "gpus": os.environ.get("CUDA_VISIBLE_DEVICES", "all")}
        return Outcome(0.0, info=seen)

    real = ray.init
    monkeypatch.setattr(ray, "init", init)
    monkeypatch.setattr(private, "_PAUSES", (0, 0))
    monkeypatch.setenv("RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO", "1")  # as in Ray 2.52
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with Ray(cpus=1) as session:
        for gpus in ("all", "2,3"):
            (row,) = minimize(look, BOX, budget=1, timeout=100, executor=session).evaluations.to_pylist()
            assert (row["niceness"], row["gpus"]) == (psutil.Process().nice(), gpus)
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")


def test_work_that_did_not_ask_for_ray_goes_on_without_it(failed_starts, here):
    settings = {"budget": 50, "seed": 1, "algorithms": ["de"]}
    with pytest.warns(UserWarning, match="Ray did not start in 3 tries.*goes on in this one process"):
        assert_same(minimize(sphere, BOX, workers=2, **settings), minimize(sphere, BOX, **settings))
    (here / "e.yaml").write_text("problems: classic:f1\ndims: 2\nbudget: 50\nsolvers: {de: {algorithms: de}}")
    run = ["run", "e.yaml", "--no-tracking", "--no-report", "--out"]
    with pytest.raises(WorkerError, match="Ray did not start"):
        command(*run, "out", "--executor", "ray")
    with pytest.warns(UserWarning, match="goes on in this one process"):
        assert command(*run, "out") == 0
    assert command(*run, "local", "--executor", "local") == 0 and results("out") == results("local")


def test_without_ray_the_rest_works_and_the_error_says_what_needs_it(here):
    (here / "e.yaml").write_text("problems: classic:f1\ndims: 2\nbudget: 50\nsolvers: {de: {algorithms: de}}")
    code = """
import sys, importlib.metadata as metadata, islands
from experiments.cli.entry import cli
sys.modules["ray"], version = None, metadata.version
metadata.version = lambda name: version("no such package" if name == "ray" else name)
assert cli.main(["run", "e.yaml", "--no-tracking", "--no-report"], standalone_mode=False) == 0
assert islands.minimize(sum, [(0, 1)], budget=9, algorithms=["de"], workers=2).nfev == 9
try:
    islands.minimize(sum, [(0, 1)], timeout=5)
except islands.WorkerError as error:
    print(error)
"""
    assert "Intel Macs. It is needed for clusters" in python(code)


def test_a_start_that_fails_says_what_to_do(failed_starts, monkeypatch):
    before = dict(os.environ)
    with pytest.raises(WorkerError, match=r"Ray did not start in 3 tries: .* timed out .* try again .* logs are in"):
        minimize(sphere, BOX, executor="ray")
    assert dict(os.environ) == before
    assert [each.poll() is not None for each in failed_starts] == [True] * 3

    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:8265")
    with pytest.warns(UserWarning, match="only takes submitted jobs"), pytest.raises(WorkerError, match="not start"):
        minimize(sphere, BOX, executor="ray")


def test_a_release_that_cannot_be_kept_to_loopback_is_not_started(monkeypatch):
    monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    monkeypatch.setattr(ray, "init", None)
    with pytest.raises(WorkerError, match=r"cannot be kept to this machine.*'ray==2\.\d+\.\*'"):
        minimize(sphere, BOX, executor="ray")


def test_auto_does_not_wait_for_a_cluster_that_is_gone(tmp_path, monkeypatch):
    (tmp_path / "ray").mkdir()
    (tmp_path / "ray/ray_current_cluster").write_text(f"127.0.0.1:{free_port()}")
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    with pytest.raises(WorkerError, match="cannot reach a Ray cluster at auto, which `ray start` last left at"):
        minimize(sphere, BOX, executor=Ray("auto"))


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2.5),
        ("0::/", {"cpu.max": "50000 100000"}, 0.5),
        ("3:cpu,cpuacct:/pod", {"cpu,cpuacct/cpu.cfs_quota_us": "300", "cpu,cpuacct/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, float("inf")),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, quota):
    for name, text in ({"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(tmp_path) == quota


def test_it_uses_only_loopback_and_ends_with_the_run(database, here):
    subprocess.run([needs("strace"), *TRACING, "trace", sys.executable, "-c", PROGRAM], check=True, timeout=200)
    assert set() < addresses_in(here / "trace") <= LOOPBACK


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "127.0.0.1", "ray://127.0.0.1:{port}"])
def test_an_address_without_a_cluster_is_refused_at_once(address):
    with pytest.raises(WorkerError, match=r"cannot reach a Ray cluster at .*127\.0\.0\.1"):
        minimize(sphere, BOX, executor=Ray(address.format(port=free_port())))


@pytest.mark.slow
def test_it_does_without_rays_inner_names_for_a_client_and_a_worker(monkeypatch):
    def is_in_worker(x):
        import ray

        from islands.executors.ray import runtime

        vars(ray).pop("WORKER_MODE", None)
        return float(runtime.is_in_worker())

    with Ray(cpus=1) as session:
        assert minimize(is_in_worker, BOX, budget=1, timeout=100, executor=session).fun == 1
        with monkeypatch.context() as patch:
            patch.delattr(ray, "WORKER_MODE")
            patch.setattr(runtime, "internal", lambda name: None)
            assert runtime.own_node() in runtime.nodes() and not runtime.is_in_worker()


LOSING_A_PART = """
import sys, time, psutil, islands
def kill(so_far):
    for each in psutil.Process().children():
        if each.name() == sys.argv[1]:
            each.kill()
settings = {"algorithms": ["mla"], "interval": 30, "timeout": 99, "callback": kill}
try:
    islands.minimize(lambda x: time.sleep(0.05) or x[0], [(0, 1)], **settings)
except islands.WorkerError as error:
    print(error.result.nfev >= 30 and error.result.fun < 1, "no longer answers" in str(error))
"""


@pytest.mark.slow
@pytest.mark.parametrize("part", ["gcs_server", "raylet"])
def test_the_best_point_survives_the_head_or_the_own_node(part):
    environment = os.environ | {"RAY_gcs_rpc_server_reconnect_timeout_s": "24"}
    command = [sys.executable, "-c", LOSING_A_PART, part]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "True True" in done.stdout.splitlines(), done.stderr


def test_slurms_allocation_counts_even_if_it_is_not_enforced(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert usable_cpus() == 1

"""Ray as its users run it: submitted jobs, ray://, an autoscaler, and what the private start connects to.

Needs Linux, root, strace and the `cluster` extra, and takes minutes: python -m tests.faults.conventions [CASE ...]
Everything happens in a new network namespace, which has nothing but loopback.
"""

import json
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

from tests.support import ISLANDS, cli, python, results, started, wait_for

RAY = str(Path(sys.executable).with_name("ray"))
HEAD, JOBS, CLIENT = "127.0.0.1:6379", "http://127.0.0.1:8265", "ray://127.0.0.1:10001"
TRACING = ["--seccomp-bpf", "-f", "-qq", "-e", "trace=connect,bind,listen,sendto", "-o"]
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
FILES = {
    "goal.txt": "1.5",
    "model.py": """
import os, time
from pathlib import Path
bounds, GOAL, SCALE = [(-5, 5)] * 3, float(Path(__file__).with_name("goal.txt").read_text()), 1
def cost(x):
    if signatures := os.environ.get("SIGNATURES"):  # waits until so many processes have taken part
        Path(signatures, str(os.getpid())).touch()
        time.sleep(0.3 * (len(os.listdir(signatures)) < 3))
    return SCALE * float(((x - GOAL) ** 2).sum())
""",
    "study.yaml": "problems: model.py:cost\nruns: 8\nbudget: 600\nsolvers: {mix: {algorithms: [mla, smo]}}\n",
    "program.py": """
import islands, model, ray
model.SCALE = 2
settings = {"fun": model.cost, "bounds": model.bounds, "budget": 100, "seed": 1, "parallel": 2}
with islands.Ray() as session:
    assert "cluster_mark" in ray.cluster_resources()
    for where in ({"workers": 2}, {"timeout": 60}, {"executor": session}):
        assert islands.minimize(**settings, **where).fun == islands.minimize(**settings).fun
""",
}
PRIVATE = """
import os, islands, ray
{disguise}
home = os.environ["HOME"]
with islands.Ray():
    assert islands.minimize(lambda x: float(os.environ["HOME"] == home), [(0, 1)], budget=9, timeout=60).fun == 1
    assert ray._raylet.get_authentication_mode() == ray._raylet.AuthenticationMode.TOKEN
"""
# As a later release might be, in which the processes that call out are started under other names.
UNKNOWN = """
from islands.executors.ray import private
private._NEEDLESS = ("_private.node:Node.renamed",)
"""


@contextmanager
def head(*options, **variables):
    command = [RAY, "start", "--head", "--block", "--port=6379", "--object-store-memory=100000000", *options]
    with started(*command, stdout=subprocess.DEVNULL, env=os.environ | variables, cwd="/"):
        wait_for(Path(os.environ["RAY_TMPDIR"], "ray", "ray_current_cluster").exists, 300)
        yield
    Path(os.environ["RAY_TMPDIR"], "ray", "ray_current_cluster").unlink(missing_ok=True)


def succeeds(*command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def campaign(out, *options):
    return [ISLANDS, "run", "study.yaml", "--no-report", "--no-tracking", "--out", str(Path.home() / out), *options]


def is_as_in_one_process(out):
    cli(*campaign("calm", "--executor", "local")[1:])
    return results(Path.home() / out) == results(Path.home() / "calm")


def addresses_in(trace):
    """Older releases look for a free port by binding it on every address, and never listen there."""
    calls = trace.read_text()
    assert "htons(53)" not in calls, "a name was looked up"
    listening = set(re.findall(r"^(\d+) +listen\((\d+)", calls, re.MULTILINE))
    for probe in re.finditer(r'^(\d+) +bind\((\d+), .*"0\.0\.0\.0".*', calls, re.MULTILINE):
        if probe.groups() not in listening:
            calls = calls.replace(probe[0], "")
    return set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', calls))


def private():
    for disguise in ("", UNKNOWN):
        trace, program = Path.home() / "trace", PRIVATE.format(disguise=disguise)
        said = succeeds("strace", *TRACING, trace, sys.executable, "-c", program, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1")
        assert set() < addresses_in(trace) <= LOOPBACK, addresses_in(trace)
        assert not said, said
    return "The private start is silent and keeps to loopback, also where it does not know the release."


def jobs():
    options = ["--num-cpus=2", '--resources={"cluster_mark": 1}', "--ray-client-server-port=10001"]
    # With gRPC's support for forking, the process that a head starts for a client can die at once.
    with head(*options, "--include-dashboard=true", "--dashboard-host=127.0.0.1", GRPC_ENABLE_FORK_SUPPORT="0"):
        submit = [RAY, "job", "submit", "--address", JOBS, "--working-dir", "."]
        wait_for(lambda: subprocess.run([RAY, "job", "list", "--address", JOBS], capture_output=True).returncode == 0)
        succeeds(*submit, "--entrypoint-num-cpus=2", "--", sys.executable, "program.py")
        succeeds(*submit, "--", *campaign("job"))
        succeeds(sys.executable, "program.py", RAY_ADDRESS=CLIENT)
        succeeds(*campaign("client", "--address", CLIENT))
    assert is_as_in_one_process("job") and is_as_in_one_process("client")
    return "Submitted jobs and ray:// clients use the cluster, and get the results of one process."


def autoscaler():
    worker = {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "min_workers": 0}
    kinds = {"ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0}}
    provider = {"type": "fake_multinode", "use_node_id_as_ip": True, "disable_node_updaters": True}
    commands = ["initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"]
    config = {
        "cluster_name": "trial", "max_workers": 6, "upscaling_speed": 10, "idle_timeout_minutes": 30, "auth": {},
        "provider": provider | {"disable_launch_config_check": True}, "head_node_type": "ray.head.default",
        "available_node_types": kinds | {"worker": worker | {"max_workers": 6}}, "file_mounts": {},
        "cluster_synced_files": [], **{f"{name}_commands": [] for name in commands},
    }  # fmt: skip
    (path := Path.home() / "autoscaler.json").write_text(json.dumps(config))
    count = f"import ray; ray.init({HEAD!r}, log_to_driver=False); print(ray.cluster_resources().get('CPU', 0))"
    solve = [ISLANDS, "solve", "model.py:cost", "--no-tracking", "--budget", "3000", "--workers", "-1"]
    cases = {"workers": [*solve, "--out", str(Path.home() / "solve")], "campaign": campaign("grown")}
    variables = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_enable_autoscaler_v2": "0"}
    for name, command in cases.items():
        with head("--num-cpus=0", "--include-dashboard=false", f"--autoscaling-config={path}", **variables):
            (signatures := Path.home() / f"signatures-{name}").mkdir()
            succeeds(*command, "--address", HEAD, "--cpus", "3", SIGNATURES=str(signatures))
            assert (len(os.listdir(signatures)), float(python(count))) == (3, 3)
    assert json.loads((Path.home() / "solve/result.json").read_text())["parallel"] == 3
    assert is_as_in_one_process("grown")
    return "A cluster without processors grows to the three that are asked for, and no further."


CASES = {case.__name__: case for case in (private, jobs, autoscaler)}


def main(names):
    if not os.environ.get("IS_UNSHARED"):
        command = ["unshare", "--net", sys.executable, "-m", __spec__.name, *names]
        os.execvpe("unshare", command, os.environ | {"IS_UNSHARED": "1"})
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True, timeout=30)
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(
            HOME=home, RAY_TMPDIR=home, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_USAGE_STATS_ENABLED="0", RAY_USAGE_STATS_REPORT_URL="disabled", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
            MLFLOW_DISABLE_TELEMETRY="true",
        )  # fmt: skip
        os.environ.pop("RAY_ADDRESS", None)
        (project := Path(home, "project")).mkdir()
        for name, text in FILES.items():
            (project / name).write_text(text)
        with chdir(project):
            for name in names or CASES:
                # Without this file a head asks which cloud it is in. The private start must not need it.
                bootstrap = Path(home, "ray_bootstrap_config.yaml")
                bootstrap.unlink(missing_ok=True) if name == "private" else bootstrap.write_text("{}")
                print(CASES[name](), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

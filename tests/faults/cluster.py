"""A head and two workers, each in a network namespace of its own. One worker is killed, and one is cut off.

Needs Linux, root and iproute2, and takes a few minutes: python -m tests.faults.cluster
No namespace has a route to the outside, and the workers cannot see the driver's files.
"""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.faults.hosts import ip, new_namespace
from tests.support import ISLANDS, actors, cli, descendants, kill, mlflow_runs, results, started, wait_for

HEAD = "10.77.0.1:6379"
FILES = {
    "shape.py": "import numpy as np\nrastrigin = lambda z: (z * z - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=1)",
    # The pause, which only the nodes make, leaves time to interfere and changes no value.
    "model.py": """
import os, time, shape
bounds, vectorized = [(-5, 5)] * 10, True
def cost(x):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return shape.rastrigin(x - 1)
""",
    "run.yaml": """
problems: [model.py:cost, cec2017:f5]
runs: 40
budget: 20000
solvers: {mix: {algorithms: [mla, smo]}}
""",
    "island.yaml": """
problems: model.py:cost
budget: 500000
solvers: {mix: {algorithms: [mla, mlo, gbuo, smo, lshade, mla]}}
""",
    "lanes.yaml": """
problems: model.py:cost
budget: 100000
solvers: {portfolio: {parallel: 16}}
""",
}


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.count = stack, folder, 0
        self.environment = os.environ | {
            "HOME": str(folder), "RAY_TMPDIR": str(folder), "RAY_AUTH_TOKEN": secrets.token_hex(32), "PAUSE": "0.01",
            "RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "disabled", "OPENBLAS_NUM_THREADS": "1",
            "MLFLOW_DISABLE_TELEMETRY": "true", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
        }  # fmt: skip
        (folder / "ray_bootstrap_config.yaml").write_text("{}")  # or the head would ask which cloud it is in
        self.head = self._namespace()
        ip(self.head, "link add lan type bridge", "addr add 10.77.0.1/24 dev lan", "link set lan up")
        self._start(self.head, [], "--head", "--port=6379", "--include-dashboard=false")
        wait_for(lambda: any(each.name() == "raylet" for each in descendants()))

    def add_worker(self):
        namespace = self._namespace()
        link = f"to{self.count}"
        ip(self.head, f"link add {link} type veth peer name lan netns {namespace}", f"link set {link} master lan up")
        ip(namespace, f"addr add 10.77.0.{self.count}/24 dev lan", "link set lan up")
        own_disk = ["sh", "-c", 'mount -t tmpfs tmpfs "$HOME" && exec "$@"', "sh"]
        process = self._start(namespace, own_disk, f"--address={HEAD}")
        process.cut_off = lambda: ip(self.head, f"link set {link} down")
        return process

    def client(self, *command):
        return ["ip", "netns", "exec", self.head, *command, "--address", HEAD]

    def _namespace(self):
        self.count += 1
        return new_namespace(self.stack, self.count)

    def _start(self, namespace, prefix, *options):
        ray = [Path(sys.executable).with_name("ray"), "start", "--block", "--num-cpus=1", *options]
        ray += [f"--node-ip-address=10.77.0.{self.count}", "--object-store-memory=200000000"]
        quiet = {"stdout": subprocess.DEVNULL, "env": self.environment, "cwd": "/"}
        return self.stack.enter_context(started("ip", "netns", "exec", namespace, *prefix, *ray, **quiet))


def at_work(node):
    wait_for(lambda: any(".work" in " ".join(each.cmdline()) for each in actors(node.pid)))


def disturbed(cluster, name, placement):
    """In the campaign, the second worker joins only after the start."""
    command = [ISLANDS, "run", f"{name}.yaml", "--no-report", "--placement", placement]
    cli(*command[1:], "--out", f"calm-{name}", "--executor", "local", "--no-tracking")
    first = cluster.add_worker()
    second = cluster.add_worker() if placement == "island" else None
    for node in filter(None, [first, second]):
        wait_for(lambda node=node: any("RuntimeEnvAgent" in " ".join(each.cmdline()) for each in descendants(node.pid)))
    start = time.monotonic()
    with started(*cluster.client(*command, "--out", name), env=cluster.environment) as driver:
        at_work(first)
        second = second or cluster.add_worker()
        at_work(second)
        kill([*descendants(first.pid), first])
        at_work(second)
        second.cut_off()
        assert driver.poll() is None
        assert driver.wait(900) == 0
    assert results(name) == results(f"calm-{name}")
    assert {run.info.status for run in mlflow_runs(f"sqlite:///{cluster.folder}/{name}/mlflow.db")} == {"FINISHED"}
    kill([*descendants(second.pid), second])
    print(f"{name}.yaml: the results of one process, after {time.monotonic() - start:.0f} s.", flush=True)


def refused(cluster):
    for token in ({}, {"RAY_AUTH_TOKEN": "0" * 64}):
        environment = {name: value for name, value in cluster.environment.items() if name != "RAY_AUTH_TOKEN"} | token
        command = cluster.client(ISLANDS, "solve", "classic:f1", "--no-tracking")
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
        assert done.returncode == 1, done
        assert "refused this client" in done.stderr, done
    print("A client without the token, and one with another token, are refused.", flush=True)


def main():
    with ExitStack() as stack:
        os.chdir(folder := Path(stack.enter_context(tempfile.TemporaryDirectory())))
        for name, text in FILES.items():
            (folder / name).write_text(text)
        cluster = Cluster(stack, folder)
        refused(cluster)
        disturbed(cluster, "run", "run")
        disturbed(cluster, "island", "island")
        disturbed(cluster, "lanes", "island")


if __name__ == "__main__":
    main()

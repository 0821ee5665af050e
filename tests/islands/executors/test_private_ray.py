"""The Ray that a run starts for itself."""

import re
import subprocess
import sys

import pytest

from islands import Ray, WorkerError, minimize
from tests.support import BOX, free_port, needs, sphere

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


def test_it_uses_only_loopback_and_ends_with_the_run(database, here):
    tracer = [needs("strace"), "--seccomp-bpf", "-f", "-qq", "-e", "trace=connect,bind,sendto", "-o", "trace"]
    subprocess.run([*tracer, sys.executable, "-c", PROGRAM], check=True, timeout=200)
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', (here / "trace").read_text()))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "127.0.0.1", "ray://127.0.0.1:{port}"])
def test_an_address_without_a_cluster_is_refused_at_once(address):
    with pytest.raises(WorkerError, match=r"cannot reach a Ray cluster at .*127\.0\.0\.1"):
        minimize(sphere, BOX, executor=Ray(address.format(port=free_port())))

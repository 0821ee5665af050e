"""A Ray cluster of two nodes on this machine, with a delay between them and no route to anything else.

Each node has a network namespace and a TUN device. A relay carries the packets, since not every kernel has `netem`.
"""

import fcntl
import os
import secrets
import select
import signal
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

HEAD, NODE = "10.78.0.1", "10.78.0.2"
_TUNSETIFF, _TUN_WITHOUT_HEADERS = 0x400454CA, 0x1001
_MTU = 60_000  # few packets, so that the relay takes little of the processors


def in_a_network_namespace() -> None:
    """Starts this program again inside one, with the settings of a cluster's driver."""
    if os.environ.get("IN_OWN_NAMESPACE"):
        _ip("link set lo up")
        return
    settings = {"IN_OWN_NAMESPACE": "1", "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], os.environ | settings)


@contextmanager
def cluster_behind_a_delay(cpus: int, seconds: float) -> Iterator[str]:
    """Yields the address of a head without processors. Each packet to or from the other node takes so long."""
    assert os.environ.get("IN_OWN_NAMESPACE")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head would ask which cloud it is in
        os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1", RAY_USAGE_STATS_REPORT_URL="disabled")
        environment = os.environ | {"HOME": str(home)}

        def start(*command: str, pass_fds: Sequence[int] = ()) -> subprocess.Popen[bytes]:
            process = subprocess.Popen(
                command, env=environment, stdout=subprocess.DEVNULL, start_new_session=True, pass_fds=pass_fds
            )
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            return process

        holder = start("unshare", "--net", "sleep", "infinity")
        while os.readlink(f"/proc/{holder.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        there, ends = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"], [_tun("near"), _tun("far")]
        _ip(f"link set far netns {holder.pid}")
        for device, address, prefix in (("near", HEAD, []), ("far", NODE, there)):
            for command in (
                f"addr add {address}/24 dev {device}",
                f"link set {device} mtu {_MTU} up",
                "link set lo up",
            ):
                _ip(command, *prefix)
        start(sys.executable, __file__, *map(str, ends), str(seconds), pass_fds=ends)
        ray = [str(Path(sys.executable).with_name("ray")), "start", "--block", "--object-store-memory=500000000"]
        start(*ray, "--head", "--port=6379", "--include-dashboard=false", "--num-cpus=0", f"--node-ip-address={HEAD}")
        time.sleep(10)
        start(*there, *ray, f"--address={HEAD}:6379", f"--num-cpus={cpus}", f"--node-ip-address={NODE}")
        yield f"{HEAD}:6379"


def _tun(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH", name.encode(), _TUN_WITHOUT_HEADERS))
    return descriptor


def _ip(command: str, *prefix: str) -> None:
    subprocess.run([*prefix, "ip", *command.split()], check=True, timeout=30)


def _relay(one: int, other: int, seconds: float) -> None:
    under_way: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else None
        for end in select.select([one, other], [], [], wait)[0]:
            under_way.append((time.monotonic() + seconds, other if end == one else one, os.read(end, 2 * _MTU)))
        while under_way and under_way[0][0] <= time.monotonic():
            os.write(*under_way.popleft()[1:])


if __name__ == "__main__":
    _relay(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))

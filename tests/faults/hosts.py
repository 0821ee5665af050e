"""Hosts on one machine, for trials of clusters. They need Linux, root and iproute2.

Each has its own network, mount, process and host name namespaces. They share a bridge, from which no route leads
outside. A host ends with all its processes when its first one is killed.
"""

import os
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT, descendants, started, wait_for

HOME = "/mnt/home"
USER = "researcher"  # another name for root, with a home of its own
FOR_EQUAL_BITS = {name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS_", "NUMBA_", "NPY_"))}


def ip(namespace, *commands):
    for command in commands:
        subprocess.run(["ip", "-n", namespace, *command.split()], check=True, timeout=30)


def new_namespace(stack, name):
    """A network namespace that has only loopback, until `stack` is closed."""
    name = f"islands-{os.getpid()}-{name}"
    subprocess.run(["ip", "netns", "add", name], check=True, timeout=30)
    stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True, timeout=30)
    ip(name, "link set lo up")
    return name


class Network:
    """Hosts of these names, whose files are kept in `folder`."""

    def __init__(self, stack, folder, names):
        self.stack, self.folder = stack, folder
        self.addresses = {name: f"10.78.0.{i}" for i, name in enumerate(names, 1)}
        self.switch = new_namespace(stack, "switch")
        ip(self.switch, "link add lan type bridge", "link set lan up")
        others = [line for line in Path("/etc/passwd").read_text().splitlines() if line.split(":")[2] != "0"]
        (folder / "passwd").write_text(
            "\n".join([f"{USER}:*:0:0::{HOME}:/bin/bash", *others, "root:*:0:0::/:/bin/sh", ""])
        )
        lines = [f"{address} {name}" for name, address in self.addresses.items()]
        (folder / "hosts").write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))

    def boot(self, name, home, shared=()):
        """Start a host with this folder as its home, and the `shared` ones under /mnt by their names."""
        namespace = new_namespace(self.stack, name)
        ip(self.switch, f"link add {name} type veth peer name lan netns {namespace}", f"link set {name} master lan up")
        ip(namespace, f"addr add {self.addresses[name]}/24 dev lan", "link set lan up")
        home.mkdir(exist_ok=True)
        mounts = {HOME: home} | {f"/mnt/{each.name}": each for each in shared}
        script = [
            f"hostname {name}",
            *(f"mount --bind '{self.folder}/{each}' /etc/{each}" for each in ("passwd", "hosts")),
        ]
        script += [f"mount -t tmpfs tmpfs {each}" for each in ("/mnt", "/dev/shm")]
        script += [f"mkdir {place} && mount --bind '{source}' {place}" for place, source in mounts.items()]
        kept = list(enumerate({sys.prefix, str(ROOT)}))  # which may be in /tmp
        script += [f"mkdir /mnt/{i} && mount --bind '{each}' /mnt/{i}" for i, each in kept]
        script += ["mount -t tmpfs -o mode=755 tmpfs /run", "mount -t tmpfs tmpfs /tmp"]
        script += [f"mkdir -p '{each}' && mount --bind /mnt/{i} '{each}'" for i, each in kept]
        script += ["touch /run/up", "while sleep 1; do :; done"]  # a shell also collects orphans
        apart = ["unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
        command = ["ip", "netns", "exec", namespace, *apart, "sh", "-ec", "\n".join(script)]
        return Host(self.stack, self.stack.enter_context(started(*command)))


class Host:
    def __init__(self, stack, process):
        self.stack, self.process = stack, process
        self.pid = wait_for(lambda: descendants(process.pid))[0].pid
        wait_for(Path(f"/proc/{self.pid}/root/run/up").exists, 30)
        self.environment = {"HOME": HOME, "USER": USER, "PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}
        self.environment |= FOR_EQUAL_BITS

    def _inside(self, script):
        spaces = ["--net", "--mount", "--uts", "--pid"]
        return ["nsenter", f"--target={self.pid}", *spaces, "/bin/bash", "-c", f"cd && {script}"]

    def run(self, script, timeout=300, check=True):
        """What a shell command prints."""
        options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL, "env": self.environment}
        done = subprocess.run(self._inside(script), timeout=timeout, **options)
        assert done.returncode == 0 or not check, f"{script}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def start(self, script):
        process = self.stack.enter_context(
            started(*self._inside(script), env=self.environment, stdin=subprocess.DEVNULL)
        )
        self.stack.callback(self.crash)  # first, since a host's end waits until its processes have been collected
        return process

    def processes(self, text):
        """Those with this text in their command line."""
        listed = self.run("for each in /proc/[0-9]*; do tr '\\0' ' ' < $each/cmdline; echo; done; true")
        return [line for line in listed.splitlines() if text in line]

    def crash(self):
        self.process.kill()

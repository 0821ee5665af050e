"""`ray up cluster.yaml` starts a head and two workers over SSH, for a wide search and a campaign that loses one.

Needs Linux, root, iproute2, rsync and OpenSSH's client and server, and takes about ten minutes:
python -m tests.faults.ray_up
The hosts install the project as the file tells them to, from wheels that are fetched beforehand.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import yaml

import islands
from tests.faults.hosts import FOR_EQUAL_BITS, HOME, USER, Network
from tests.support import ROOT, cli, mlflow_runs, results, wait_for

NODES = ["head", "first", "second"]
# The pause, which only the cluster makes, leaves time to interfere and changes no value.
FILES = {
    "model.py": """
import os, socket, time, numpy as np
bounds, vectorized = [(-5, 5)] * 10, True
def cost(x):
    if socket.gethostname() in ("head", "first", "second"):
        os.system("touch ~/worked")
        time.sleep(0.02)
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)
""",
    "study.yaml": """
problems: [model.py:cost, cec2017:f5]
runs: 40
budget: 20000
solvers: {mix: {algorithms: [mla, smo]}}
""",
}
WIDE = "solve model.py:cost --parallel 48 --budget 200000 --seed 1 --no-tracking"


def cluster_file(network):
    """The project's file, filled in. It lacks `ray stop`, which would end processes by their names."""
    text = (ROOT / "cluster.yaml").read_text()
    blanks = dict(zip(["HEAD_HOST", "WORKER_HOST_1", "WORKER_HOST_2"], map(network.addresses.get, NODES), strict=True))
    for blank, value in (blanks | {"YOUR_USER": USER, "YOUR_KEY": "key"}).items():
        text = text.replace(blank, value)
    text = "".join(line for line in text.splitlines(keepends=True) if "ray stop" not in line)
    assert yaml.safe_load(text)["worker_start_ray_commands"]
    return text


def fetch_wheels(folder):
    """The wheels of the releases that are installed here, so that the cluster's results can be compared with ours."""
    from importlib.metadata import distributions

    pins = {f"{each.name}=={each.version}" for each in distributions() if each.name != "island-optimizer"}
    (folder / "pins.txt").write_text("\n".join(pins))
    subprocess.run([sys.executable, "-m", "venv", folder / "fetcher"], check=True, timeout=300)
    fetch = [folder / "fetcher/bin/pip", "wheel", "--quiet", "--quiet", "--wheel-dir", folder / "wheels"]
    subprocess.run(
        [*fetch, "--constraint", folder / "pins.txt", f"{ROOT}[cluster]", "hatchling"], check=True, timeout=1800
    )


def boot_node(network, name, key):
    home = network.folder / name
    host = network.boot(name, home, shared=[network.folder / "wheels"])
    (home / ".ssh").mkdir()
    shutil.copy(key.with_suffix(".pub"), home / ".ssh/authorized_keys")
    (home / ".pip").mkdir()
    (home / ".pip/pip.conf").write_text("[global]\nno-index = yes\nfind-links = /mnt/wheels\n[install]\ncompile = no\n")
    variables = FOR_EQUAL_BITS | {"PATH": f"{Path(sys.base_prefix, 'bin')}:$PATH", "MLFLOW_DISABLE_TELEMETRY": "true"}
    (home / ".bashrc").write_text("".join(f'export {name}="{value}"\n' for name, value in variables.items()))
    host.run("mkdir /run/sshd && ssh-keygen -q -t ed25519 -N '' -f host_key")
    options = f"-o ListenAddress={network.addresses[name]} -o StrictModes=no -o PasswordAuthentication=no"
    host.start(f"exec /usr/sbin/sshd -D -f /dev/null -h {HOME}/host_key {options}")
    return host


def boot_laptop(network):
    """The machine that runs `ray up`, in a copy of the project that has an environment and results beside it."""
    home = network.folder / "laptop"
    laptop = network.boot("laptop", home)
    laptop.environment |= {"RAY_USAGE_STATS_ENABLED": "0"}
    laptop.environment["PATH"] += f":{Path(sys.executable).parent}"
    shutil.copytree(ROOT, home / "project", ignore=shutil.ignore_patterns(".*", "results", "tests", "__pycache__"))
    for name in (".venv", "results"):
        (home / "project" / name).mkdir()
        (home / "project" / name / "unreadable").symlink_to("nowhere")
    (home / "project/cluster.yaml").write_text(cluster_file(network))
    laptop.run("mkdir .ssh study && ssh-keygen -q -t ed25519 -N '' -f .ssh/key")
    for name, text in FILES.items():
        (home / "study" / name).write_text(text)
    return laptop


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fetch_wheels(folder)
        network = Network(stack, folder, ["laptop", *NODES])
        laptop = boot_laptop(network)
        nodes = {name: boot_node(network, name, folder / "laptop/.ssh/key") for name in NODES}
        began = time.monotonic()
        laptop.run("cd project && ray up --yes --disable-usage-stats cluster.yaml", timeout=1800)
        count = "python -c 'import ray; ray.init(); print(sum(each[\"Alive\"] for each in ray.nodes()))'"
        wait_for(lambda: time.sleep(10) or all(nodes[name].processes("raylet/raylet") for name in NODES), 1500)
        wait_for(lambda: nodes["head"].run(f". islands-venv/bin/activate; {count}").split()[-1] == "3")
        print(f"A head and two workers are up after {time.monotonic() - began:.0f} s.", flush=True)

        def on_the_head(arguments):
            return f"cd project && ray exec cluster.yaml 'cd study && islands {arguments} --address auto'"

        def fetched(name):
            laptop.run(f"cd project && ray rsync-down cluster.yaml '~/study/{name}' ../study/")
            return folder / "laptop/study" / name

        def have_worked():
            return [name for name in NODES if (folder / name / "worked").exists()]

        laptop.run("cd project && ray rsync-up cluster.yaml ../study '~/'")
        os.chdir(folder / "laptop/study")
        cli(*WIDE.split(), "--out", "calm-wide")
        laptop.run(on_the_head(f"{WIDE} --out wide"), timeout=900)
        assert islands.load(fetched("wide")).evaluations.equals(islands.load("calm-wide").evaluations)
        assert have_worked() == NODES
        print("A wide search used all three, and made the evaluations of one process.", flush=True)

        for name in NODES:
            (folder / name / "worked").unlink()
        cli("run", "study.yaml", "--out", "calm", "--executor", "local", "--no-tracking", "--no-report")
        campaign = laptop.start(on_the_head("run study.yaml --out out") + " > ../campaign.log 2>&1")
        wait_for(lambda: have_worked() == NODES, 300)
        nodes["first"].crash()
        assert campaign.poll() is None
        assert campaign.wait(900) == 0, (folder / "laptop/campaign.log").read_text()
        assert results(out := fetched("out")) == results("calm") and (out / "report.html").exists()
        assert [run.info.status for run in mlflow_runs(f"sqlite:///{out}/mlflow.db")] == ["FINISHED"] * 81
        print("A campaign lost a worker, and has the results of one process.", flush=True)


if __name__ == "__main__":
    main()

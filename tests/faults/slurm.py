"""examples/slurm.sh runs a campaign under a real Slurm. It uses exactly its allocation, is requeued, and loses a node.

Needs Linux, root, iproute2, two processors, MUNGE and Slurm's daemons and commands, and takes about five minutes:
python -m tests.faults.slurm
"""

import os
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import islands
from tests.faults.hosts import HOME, Network
from tests.support import ROOT, cli, mlflow_runs, results, wait_for

NODES = ["node1", "node2", "node3"]
CONFIGURATION = f"""
ClusterName=trial
SlurmctldHost=login
SlurmUser=root
AuthInfo=cred_expire=10
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
SlurmdTimeout=30
KillWait=20
MpiDefault=none
NodeName=node[1-{len(NODES)}] CPUs={os.cpu_count()}
PartitionName=all Nodes=ALL Default=YES
"""
# On the nodes, each call leaves a file that tells who made it.
FILES = {
    "model.py": """
import os, socket, time, numpy as np
bounds, vectorized = [(-5, 5)] * 10, True
def cost(x):
    if "SLURM_JOB_ID" in os.environ:
        restarts = os.environ.get("SLURM_RESTART_COUNT", 0)
        name = f"{os.environ['SLURM_JOB_ID']}-{restarts}-{socket.gethostname()}-{len(os.sched_getaffinity(0))}"
        os.system(f"echo {len(x)} >> calls/{name}-{os.getpid()}")
        time.sleep(0.02)
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)
""",
    "study.yaml": "problems: model.py:cost\nruns: 60\nbudget: 5000\nsolvers: {mix: {algorithms: [mla, smo]}}",
}
WIDE = "solve model.py:cost --parallel 16 --budget 20000 --seed 1 --no-tracking"


class Slurm:
    """A login host with the controller, and nodes that share its home."""

    def __init__(self, stack, folder):
        network = Network(stack, folder, ["login", *NODES])
        self.home = folder / "home"
        self.hosts = {name: network.boot(name, self.home) for name in network.addresses}
        self.login = self.hosts["login"]
        (self.home / "slurm.conf").write_text(CONFIGURATION)
        (self.home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # which is then never used
        (self.home / "munge.key").write_bytes(os.urandom(128))
        (self.home / "munge.key").chmod(0o600)
        for name, host in self.hosts.items():
            host.environment |= {"SLURM_CONF": f"{HOME}/slurm.conf", "MLFLOW_DISABLE_TELEMETRY": "true"}
            host.environment["PATH"] = f"{Path(sys.executable).parent}:{host.environment['PATH']}"
            files = "--key-file=munge.key --log-file=/run/munge/log --seed-file=/run/munge/seed"
            host.run(f"mkdir /run/munge /run/slurm-state /run/slurm-spool && munged --force {files}")
            host.start(f"exec {'slurmctld' if name == 'login' else 'slurmd'} -D > {name}.log 2>&1")
        wait_for(lambda: self.login.run("sinfo --noheader --format=%T:%D", check=False).split() == ["idle:3"])

    def submit(self, arguments):
        return self.login.run(f"sbatch --parsable --cpus-per-task=1 slurm.sh {arguments}").strip()

    def field(self, job, name):
        return self.login.run(f"squeue --states=all --noheader --jobs={job} --Format={name}").strip()

    def finish(self, job):
        wait_for(lambda: self.field(job, "State") not in ("PENDING", "RUNNING", "COMPLETING"), 900)
        assert self.field(job, "State") == "COMPLETED", (self.home / f"slurm-{job}.out").read_text()

    def workers(self, job, restarts):
        """The node and the number of usable processors of each process that has made calls."""
        return sorted(tuple(each.name.split("-")[2:4]) for each in self.home.glob(f"calls/{job}-{restarts}-*"))

    def allocation(self, job):
        nodes = self.login.run(f"scontrol show hostnames {self.field(job, 'NodeList')}").split()
        return [(node, "1") for node in nodes]


def two_jobs_side_by_side(slurm):
    """On three nodes, two jobs of two nodes each must share one."""
    cli(*WIDE.split(), "--out", "calm-wide")
    jobs = [slurm.submit(f"{WIDE} --out wide{i}") for i in range(2)]
    wait_for(lambda: [slurm.field(job, "State") for job in jobs] == ["RUNNING"] * 2)
    for i, job in enumerate(jobs):
        slurm.finish(job)
        assert islands.load(f"wide{i}").evaluations.equals(islands.load("calm-wide").evaluations)
        assert slurm.workers(job, 0) == slurm.allocation(job), slurm.workers(job, 0)
    wait_for(lambda: not any(slurm.hosts[name].processes("ray") for name in NODES), 60)
    print("Two wide searches shared a node. Each had one worker for each of its processors, and left none.", flush=True)


def requeued_and_cut_down(slurm):
    def stored():
        return {each.name: each.stat().st_mtime_ns for each in Path("out/runs").glob("*.parquet")}

    cli("run", "study.yaml", "--out", "calm", "--executor", "local", "--no-tracking", "--no-report")
    job = slurm.submit("run study.yaml --out out")
    wait_for(lambda: len(stored()) >= 4 and len(slurm.workers(job, 0)) == 2, 400)
    assert slurm.workers(job, 0) == slurm.allocation(job)
    before = stored()
    slurm.login.run(f"scontrol requeue {job}")
    wait_for(lambda: len(slurm.workers(job, 1)) == 2, 600)
    assert slurm.workers(job, 1) == slurm.allocation(job)
    lost = next(node for node, _ in slurm.allocation(job) if node != slurm.field(job, "BatchHost"))
    slurm.hosts[lost].crash()
    slurm.finish(job)
    assert results("out") == results("calm") and before.items() <= stored().items()
    assert [run.info.status for run in mlflow_runs(f"sqlite:///{slurm.home}/out/mlflow.db")] == ["FINISHED"] * 61
    calls = sum(int(line) for each in slurm.home.glob(f"calls/{job}-*") for line in each.read_text().split())
    assert 0 <= calls - 60 * 5_000 <= 3 * 5_000  # each worker that was stopped had one run under way
    print(
        f"A campaign was requeued and lost a node. It repeated {calls - 300_000:,} of 300,000 evaluations.", flush=True
    )


def main():
    with ExitStack() as stack:
        slurm = Slurm(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        os.chdir(slurm.home)
        os.mkdir("calls")
        shutil.copy(ROOT / "examples/slurm.sh", ".")
        for name, text in FILES.items():
            Path(name).write_text(text)
        two_jobs_side_by_side(slurm)
        requeued_and_cut_down(slurm)


if __name__ == "__main__":
    main()

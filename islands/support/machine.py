"""The processors that this process may use, and its environment variables."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path


def usable_cpus() -> int:
    """The number of processors that this process may use, under `taskset`, a batch system or a container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")  # not every Slurm binds a job to its processors
    return max(int(min(allowed, cpu_quota(), int(allocated) if allocated.isdecimal() else math.inf)), 1)


def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest limit of this process's control groups and of those above them, in processors."""
    quota = math.inf
    for folder in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            try:
                text = " ".join((folder / name).read_text() for name in names)
                time, period = map(float, text.split())
            except (OSError, ValueError):  # no such version, or "max"
                continue
            if time > 0 and period > 0:
                quota = min(quota, time / period)
    return quota


def set_variables(settings: Mapping[str, str | None]) -> None:
    """Set environment variables, and unset those whose value is None."""
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control groups for the CPU, and of the groups above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents))

"""What this process may use of its machine."""

import os


def usable_cpus() -> int:
    """Fewer than the machine has, under `taskset` or a batch system."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

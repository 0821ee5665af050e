"""Building a run, advancing it on a pool, and storing it."""

from islands.algorithms import REGISTRY, as_algorithm
from islands.api.assembly import (
    BUDGET_A_VARIABLE,
    as_begun,
    placement_from,
    run_from,
    solver_from,
    warn_of_idle_workers,
)
from islands.executors.capture.sources import user_sources
from islands.executors.placement import Placement
from islands.executors.pool import MOST_LOSSES, InProcess, Loss, Pool, drive
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.factory import cluster_cpus, ray_pool
from islands.model.foreign import adopted
from islands.model.space import open_bounds
from islands.search.search import Search
from islands.search.settings import Run, Solver, describe_problem
from islands.search.snapshot import Snapshot
from islands.search.stops import Stop
from islands.storage.checkpoint import Checkpoint, CheckpointFile, checkpoint_bytes
from islands.storage.run_record import (
    MOST_RUNS_A_FILE,
    SUMMARY,
    RunRecord,
    Status,
    error_of,
    file_bytes,
    parquet_bytes,
    read_records,
    row_of,
    summarise,
)
from islands.support.describing import describe, differences, readable

__all__ = [
    "BUDGET_A_VARIABLE",
    "MOST_LOSSES",
    "MOST_RUNS_A_FILE",
    "REGISTRY",
    "SUMMARY",
    "Bundle",
    "Checkpoint",
    "CheckpointFile",
    "InProcess",
    "Loss",
    "Placement",
    "Pool",
    "Run",
    "RunRecord",
    "Search",
    "Snapshot",
    "Solver",
    "Status",
    "Stop",
    "adopted",
    "as_algorithm",
    "as_begun",
    "checkpoint_bytes",
    "cluster_cpus",
    "describe",
    "describe_problem",
    "differences",
    "drive",
    "error_of",
    "file_bytes",
    "open_bounds",
    "parquet_bytes",
    "placement_from",
    "ray_pool",
    "read_records",
    "readable",
    "row_of",
    "run_from",
    "solver_from",
    "summarise",
    "user_sources",
    "warn_of_idle_workers",
]  # fmt: skip

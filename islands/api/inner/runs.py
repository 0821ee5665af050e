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
from islands.archipelago.findings import Findings
from islands.archipelago.search import Search
from islands.archipelago.settings import Run, Solver, describe_problem
from islands.archipelago.stops import Stop
from islands.executors.mirror.sources import user_sources
from islands.executors.placement import Placement
from islands.executors.pool import InProcess, Loss, Pool, drive
from islands.executors.ray.hiring import cluster_cpus, ray_pool
from islands.executors.ray.shipping import Parcel
from islands.model.foreign import adopted
from islands.model.space import open_bounds
from islands.storage.checkpoint import Checkpoint, CheckpointFile, checkpoint_bytes
from islands.storage.run_record import SUMMARY, RunRecord, Status, error_of, parquet_bytes, record_bytes, summarise
from islands.support.describing import describe, differences, readable

__all__ = [
    "BUDGET_A_VARIABLE", "REGISTRY", "SUMMARY", "Checkpoint", "CheckpointFile", "Findings", "InProcess", "Loss",
    "Parcel", "Placement", "Pool", "Run", "RunRecord", "Search", "Solver", "Status", "Stop", "adopted", "as_algorithm",
    "as_begun", "checkpoint_bytes", "cluster_cpus", "describe", "describe_problem", "differences", "drive",
    "error_of", "open_bounds", "parquet_bytes", "placement_from", "ray_pool", "readable", "record_bytes", "run_from",
    "solver_from", "summarise", "user_sources", "warn_of_idle_workers",
]  # fmt: skip

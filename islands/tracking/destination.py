"""The store and the experiment that runs are logged to, from what the program and its environment told MLflow."""

import importlib
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from islands.tracking.uri import as_mlflow_reads, public_address, resolved


class ExperimentError(ValueError):
    """The store answers, but has no experiment that can take these runs."""


@dataclass(frozen=True)
class Choices:
    """The parent run and the experiment that the user has chosen in MLflow. The first that the store has counts."""

    parent_run: str | None = None
    experiment_name: str | None = None
    experiment_id: str | None = None


@dataclass(frozen=True)
class Destination:
    """An MLflow store, and the place in it where a group of runs belongs."""

    uri: str = field(repr=False)
    name: str = "islands"  # of a campaign's own run, and of the experiment if the user has chosen none
    group: str = ""  # 32 hexadecimal digits that the runs of one campaign share
    parameters: dict[str, Any] | None = None  # of a campaign's own run
    choices: Choices = Choices()
    folder: Path = Path()  # the current one at the start, which an objective may leave


def destination_of(tracking: Any) -> Destination:
    """The destination that the `tracking` keyword names."""
    if tracking is not True and not isinstance(tracking, str | os.PathLike):
        raise ValueError(f"tracking must be True or an MLflow URI, not a {type(tracking).__name__}")
    uri = (_users_store() or resolved("mlflow.db")) if tracking is True else resolved(os.fspath(tracking))
    return Destination(uri, choices=choices_for(uri), folder=Path.cwd())


def choices_for(uri: str) -> Choices:
    """The user's choices that apply to this store. Call it in the user's thread: each has its own active run."""
    mlflow = _imported_mlflow()
    store = _users_store()
    active = mlflow.active_run() if mlflow else None
    parent_run = active.info.run_id if active else _variable("MLFLOW_RUN_ID")
    name = _variable("MLFLOW_EXPERIMENT_NAME")
    is_users_store = store is not None and public_address(store) == public_address(uri)
    # An id means something in one store only. `set_experiment` has no public getter, and overrides the environment.
    if set_id := mlflow and getattr(mlflow.tracking.fluent, "_active_experiment_id", None):
        return Choices(parent_run, None, set_id) if is_users_store else Choices(parent_run, name)
    is_elsewhere = _variable("MLFLOW_TRACKING_URI") and not is_users_store
    return Choices(parent_run, name, None if is_elsewhere else _variable("MLFLOW_EXPERIMENT_ID"))


def _users_store() -> str | None:
    mlflow = _imported_mlflow()
    uri = mlflow.get_tracking_uri() if mlflow else _variable("MLFLOW_TRACKING_URI")
    return as_mlflow_reads(uri) if uri else None


def _imported_mlflow() -> Any:
    """MLflow if it has been imported, or else None, since then the program cannot have told it anything."""
    # `import_module` waits if another run's tracker is half-way through the import.
    return importlib.import_module("mlflow") if "mlflow" in sys.modules else None


def _variable(name: str) -> str | None:
    return os.environ.get(name) or None

"""Where runs are logged to, given what the program and its environment have told MLflow."""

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
    """What the user has chosen in MLflow. Of those that the store has, the first counts."""

    parent_run: str | None = None
    experiment_name: str | None = None
    experiment_id: str | None = None


@dataclass(frozen=True)
class Destination:
    """Where in which MLflow store some runs belong."""

    uri: str = field(repr=False)
    name: str = "islands"  # of a campaign's own run, and of the experiment if the user has chosen none
    group: str = ""  # 32 hexadecimal digits that the runs of one campaign share
    parameters: dict[str, Any] | None = None  # of a campaign's own run
    choices: Choices = Choices()
    folder: Path = Path()  # the current one at the start, which an objective may leave


def destination_of(tracking: Any) -> Destination:
    """Where the `tracking` keyword points."""
    if tracking is not True and not isinstance(tracking, str | os.PathLike):
        raise ValueError(f"tracking must be True or an MLflow URI, not a {type(tracking).__name__}")
    uri = (_users_store() or resolved("mlflow.db")) if tracking is True else resolved(os.fspath(tracking))
    return Destination(uri, choices=choices_for(uri), folder=Path.cwd())


def choices_for(uri: str) -> Choices:
    """Call it in the user's thread, since each has an active run of its own."""
    mlflow, store = _imported_mlflow(), _users_store()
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
    """Only a program that imported it can have told it anything. Another run's tracker may be half-way through that."""
    return importlib.import_module("mlflow") if "mlflow" in sys.modules else None


def _variable(name: str) -> str | None:
    return os.environ.get(name) or None

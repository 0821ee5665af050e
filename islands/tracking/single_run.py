"""Tracking for one call of `minimize`."""

import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from islands import _record
from islands._files import write_atomically
from islands._result import Result
from islands.archipelago.search import Search
from islands.tracking.tracker import Destination, Tracker
from islands.tracking.uri import resolved

EXPERIMENT = "islands"
UNSENT_FOLDER = "islands-unsent"
_SECONDS_BETWEEN_UPDATES = 3


class SingleRunTracker:
    def __init__(self, tracking: Any, search: Search, solver_name: str) -> None:
        self._search, self._solver_name = search, solver_name
        self._tracker = Tracker(_destination(tracking, search.identity))
        self._due = time.monotonic() + 1

    def update(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            self._tracker.progress(
                self._summary(self._search.result("running")), self._search.coordinator.records.curve_so_far()
            )

    def close(self, result: Result) -> None:
        summary = self._summary(result)
        data = _record.to_bytes(summary, result)
        self._tracker.record(summary["key"], data)
        if not self._tracker.close(summary["status"]):
            path = Path(UNSENT_FOLDER, f"{summary['key']}.parquet")
            try:
                path.parent.mkdir(exist_ok=True)
                write_atomically(path, data)
            except OSError as error:  # the result matters more than its log
                warnings.warn(f"the run did not reach MLflow, and could not be kept for later: {error}", stacklevel=2)
            else:
                print(f"Kept {path}; `islands sync {UNSENT_FOLDER} --tracking URI` sends it.", file=sys.stderr)

    def _summary(self, result: Result) -> dict[str, Any]:
        return _record.summarise(self._search, result, self._search.identity, self._solver_name, 0)


def _destination(tracking: Any, group: str) -> Destination:
    if tracking is not True and not isinstance(tracking, str | os.PathLike):
        raise ValueError(f"tracking must be True or an MLflow URI, not a {type(tracking).__name__}")
    mlflow = sys.modules.get("mlflow")  # only a program that imported it can have set a URI or started a run
    users = mlflow.get_tracking_uri() if mlflow else os.environ.get("MLFLOW_TRACKING_URI")
    uri = resolved((users or "mlflow.db") if tracking is True else os.fspath(tracking))
    active = mlflow.active_run() if mlflow else None
    if active and users and "://" in users and resolved(users) == uri:
        return Destination(uri, EXPERIMENT, group, None, active.info.run_id, active.info.experiment_id)
    return Destination(uri, os.environ.get("MLFLOW_EXPERIMENT_NAME", EXPERIMENT), group)

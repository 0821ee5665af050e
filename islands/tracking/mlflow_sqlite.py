"""Adds a whole run to a SQLite store in one transaction, and empties one that is to be written anew.

MLflow's client takes several times as long over the first, and cannot do the second.
"""

import shutil
import sqlite3
import uuid
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from islands.tracking.entries import Point
from islands.tracking.uri import local_path, sqlite_path

_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time end_time source_version "
    "lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "key value run_uuid",
    "params": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}
_SECONDS_TO_WAIT_FOR_A_LOCK = 20


class SqliteRuns:
    """The run tables of one experiment, opened directly."""

    def __init__(self, connection: sqlite3.Connection, experiment_id: str, artifact_location: str) -> None:
        self._connection, self._experiment_id, self._artifact_location = connection, experiment_id, artifact_location
        weakref.finalize(self, connection.close).atexit = False  # the tracker's thread may still be writing then

    @classmethod
    def of(cls, uri: str, experiment_id: str, artifact_location: str) -> Self | None:
        """None unless the store is plain SQLite, with exactly the columns we know."""
        path = sqlite_path(uri)
        if path is None or "?" in uri:
            return None
        connection = sqlite3.connect(path, _SECONDS_TO_WAIT_FOR_A_LOCK, check_same_thread=False)
        runs = cls(connection, experiment_id, artifact_location)
        connection.execute("PRAGMA foreign_keys = ON")
        for table, columns in _COLUMNS.items():
            if [column[1] for column in connection.execute(f"PRAGMA table_info({table})")] != columns.split():
                return None
        return runs

    def add(
        self,
        name: str,
        status: str,
        start: int,
        end: int,
        tags: Mapping[str, str],
        parameters: Mapping[str, str],
        points: Sequence[Point],
        artifacts: Mapping[str, bytes],
    ) -> tuple[str, str] | None:
        """Returns the new run's id and artifact URI, or None if it is a case for the client. Times are in ms."""
        run = uuid.uuid4().hex
        location = f"{self._artifact_location.rstrip('/')}/{run}/artifacts"
        if not (folder := local_path(location)):
            return None
        ordered = sorted(set(points), key=lambda point: (point[2], point[1]))
        latest = {key: (value, step) for key, value, step in ordered}
        about = run, name, "UNKNOWN", "", "", "unknown", status, start, end, "", "active", location
        rows: dict[str, list[tuple[Any, ...]]] = {
            "runs": [(*about, int(self._experiment_id), None)],
            "tags": [(*tag, run) for tag in {**tags, "mlflow.runName": name}.items()],
            "params": [(*parameter, run) for parameter in parameters.items()],
            "metrics": [(key, value, end, run, step, False) for key, value, step in ordered],
            "latest_metrics": [(key, value, end, step, False, run) for key, (value, step) in latest.items()],
        }
        try:
            with self._connection:
                for table, columns in _COLUMNS.items():
                    places = ", ".join("?" for _ in columns.split())
                    self._connection.executemany(f"INSERT INTO {table} VALUES ({places})", rows[table])
                if not self._is_active():  # asked while we hold the lock, so that no deletion comes between
                    self._connection.rollback()
                    return None
                _write_files(folder, artifacts)  # before the commit, so that a run that exists is a complete one
        except OSError:
            shutil.rmtree(folder.parent, ignore_errors=True)
            return None
        return run, location

    def clear(
        self, run: str, start: int, tags: Sequence[str], parameters: Sequence[str], metrics: Sequence[str]
    ) -> None:
        """Takes these keys out of a run, which is then running again."""
        keys = {"tags": tags, "params": parameters, "metrics": metrics, "latest_metrics": metrics}
        with self._connection:
            for table, names in keys.items():
                rows = [(run, name) for name in names]
                self._connection.executemany(f"DELETE FROM {table} WHERE run_uuid = ? AND key = ?", rows)
            self._connection.execute(
                "UPDATE runs SET status = 'RUNNING', start_time = ?, end_time = NULL WHERE run_uuid = ?", [start, run]
            )

    def _is_active(self) -> bool:
        query = "SELECT lifecycle_stage FROM experiments WHERE experiment_id = ?"
        return self._connection.execute(query, [int(self._experiment_id)]).fetchone() == ("active",)


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    folder.mkdir(parents=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)

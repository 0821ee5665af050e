"""Adds whole runs to a SQLite store in one transaction, finds them again, and empties one that is to be written anew.

MLflow's client takes many times as long over the first two, and cannot do the third.
"""

import os
import secrets
import shutil
import sqlite3
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

from islands.tracking.entries import GROUP_TAG
from islands.tracking.payloads import RunPayload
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
_MOST_VALUES = 999  # in one statement, in the oldest SQLite
_CACHE_KB = 64_000


class SqliteRuns:
    """The run tables of one experiment, opened directly."""

    def __init__(self, connection: sqlite3.Connection, experiment_id: str, artifact_location: str) -> None:
        self._connection = connection
        self._experiment_id = experiment_id
        self._artifact_location = artifact_location
        weakref.finalize(self, connection.close).atexit = False  # the tracker's thread may still be writing then

    @classmethod
    def of(cls, uri: str, experiment_id: str, artifact_location: str) -> Self | None:
        """Open the tables, or return None unless the store is plain SQLite with exactly the columns that we know."""
        path = sqlite_path(uri)
        if path is None or "?" in uri:
            return None
        connection = sqlite3.connect(path, timeout=_SECONDS_TO_WAIT_FOR_A_LOCK, check_same_thread=False)
        runs = cls(connection, experiment_id, artifact_location)
        connection.executescript(f"PRAGMA foreign_keys = ON; PRAGMA cache_size = -{_CACHE_KB}")
        for table, columns in _COLUMNS.items():
            if [column[1] for column in connection.execute(f"PRAGMA table_info({table})")] != columns.split():
                return None
        return runs

    def add(
        self, payloads: Sequence[RunPayload], tags: Callable[[RunPayload], dict[str, str]]
    ) -> list[tuple[str, str]] | None:
        """Add new runs, and return the id and the artifact URI of each; or None if they must go through the client."""
        location = self._artifact_location.rstrip("/")
        if not (folder := local_path(location)):
            return None
        ids = _new_ids(len(payloads))
        uris = [f"{location}/{run}/artifacts" for run in ids]
        values: dict[str, list[Any]] = {table: [] for table in _COLUMNS}
        for payload, run, uri in zip(payloads, ids, uris, strict=True):
            name = payload.name
            end = payload.end
            values["runs"] += run, name, "UNKNOWN", "", "", "unknown", payload.status, payload.start, end, "", "active"
            values["runs"] += uri, int(self._experiment_id), None
            for key, text in (tags(payload) | {"mlflow.runName": name}).items():
                values["tags"] += key, text, run
            for key, text in payload.parameters.items():
                values["params"] += key, text, run
            for key, value, step in payload.points:
                values["metrics"] += key, value, end, run, step, 0
            for key, value, step in {point[0]: point for point in payload.points}.values():
                values["latest_metrics"] += key, value, end, step, 0, run
        try:
            with self._connection:
                for table in _COLUMNS:
                    self._insert(table, values[table])
                if not self._is_active():  # asked while we hold the lock, so that no deletion comes between
                    self._connection.rollback()
                    return None
                folder.mkdir(parents=True, exist_ok=True)
                for payload, run in zip(payloads, ids, strict=True):  # before the commit, so that every run is complete
                    _write_files(os.path.join(folder, run), payload.artifacts)
        except (OSError, sqlite3.Error) as error:
            for run in ids:
                shutil.rmtree(folder / run, ignore_errors=True)
            if isinstance(error, sqlite3.Error):
                raise
            return None
        return list(zip(ids, uris, strict=True))

    def find(self, group: str) -> Iterator[Any]:
        """The runs of a group, with those parts of MLflow's `Run` that `LoggedRun` reads."""
        fields = "run_id", "artifact_uri", "status", "end_time", "lifecycle_stage"
        query = (
            f"SELECT run_uuid, {', '.join(fields[1:])} FROM runs JOIN tags USING (run_uuid) "
            "WHERE experiment_id = ? AND key = ? AND value = ?"
        )
        for row in self._connection.execute(query, [int(self._experiment_id), GROUP_TAG, group]).fetchall():
            tags, params, metrics = (self._pairs(table, row[0]) for table in ("tags", "params", "latest_metrics"))
            info = SimpleNamespace(**dict(zip(fields, row, strict=True)))
            yield SimpleNamespace(info=info, data=SimpleNamespace(tags=tags, params=params, metrics=metrics))

    def clear(
        self, run: str, start: int, tags: Sequence[str], parameters: Sequence[str], metrics: Sequence[str]
    ) -> None:
        """Take these keys out of a run, and mark it as running again."""
        keys = {"tags": tags, "params": parameters, "metrics": metrics, "latest_metrics": metrics}
        with self._connection:
            for table, names in keys.items():
                rows = [(run, name) for name in names]
                self._connection.executemany(f"DELETE FROM {table} WHERE run_uuid = ? AND key = ?", rows)
            self._connection.execute(
                "UPDATE runs SET status = 'RUNNING', start_time = ?, end_time = NULL WHERE run_uuid = ?", [start, run]
            )

    def _pairs(self, table: str, run: str) -> dict[str, Any]:
        return dict(self._connection.execute(f"SELECT key, value FROM {table} WHERE run_uuid = ?", [run]))

    def _insert(self, table: str, values: list[Any]) -> None:
        """Insert rows, many in a statement: the thread gives up Python's lock for each, and must then wait for it."""
        width = len(_COLUMNS[table].split())
        row = f"({', '.join('?' * width)})"
        most = _MOST_VALUES // width * width
        for start in range(0, len(values), most):
            some = values[start : start + most]
            self._connection.execute(f"INSERT INTO {table} VALUES {', '.join([row] * (len(some) // width))}", some)

    def _is_active(self) -> bool:
        query = "SELECT lifecycle_stage FROM experiments WHERE experiment_id = ?"
        return self._connection.execute(query, [int(self._experiment_id)]).fetchone() == ("active",)


def _new_ids(count: int) -> list[str]:
    """New run ids. They begin with the time, so that their rows go to the ends of the indexes, which is quicker."""
    return sorted(f"{time.time_ns() // 1_000_000:012x}{secrets.token_hex(10)}" for _ in range(count))


def _write_files(folder: str, files: Mapping[str, bytes]) -> None:
    os.mkdir(folder)
    folder = os.path.join(folder, "artifacts")
    os.mkdir(folder)
    for name, data in files.items():
        with open(os.path.join(folder, name), "wb") as file:
            file.write(data)

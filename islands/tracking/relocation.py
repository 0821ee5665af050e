"""Keeps a SQLite store's artifacts beside it when its folder is moved or copied. MLflow stores absolute paths."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from islands.tracking.uri import local_path

BESIDE_TAG = "islands.artifacts"  # of an experiment whose artifacts follow the database
_FOLDER = "mlartifacts"
_LOCATIONS = {"runs": "artifact_uri", "logged_models": "artifact_location", "experiments": "artifact_location"}
_SECONDS_TO_WAIT_FOR_A_LOCK = 20


def artifacts_beside(database: Path) -> Path:
    return database.resolve().parent / _FOLDER


def follow_move(database: Path) -> None:
    """Changes nothing in a store that has stayed, nor in experiments whose artifacts the user put elsewhere."""
    here = artifacts_beside(database)
    with closing(sqlite3.connect(database, timeout=_SECONDS_TO_WAIT_FOR_A_LOCK)) as connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if not {"experiments", "experiment_tags", "runs"} <= tables:
            return
        moved = _moved_experiments(connection, here)
        for experiment, old in moved:
            if folder := local_path(old):
                _fetch_left_behind(_runs_of(connection, experiment), folder, here)
        with connection:
            for experiment, old in moved:
                for table, column in _LOCATIONS.items():
                    if table in tables:
                        connection.execute(
                            f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                            f"WHERE experiment_id = :id AND substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                            {"new": here.as_uri(), "old": old, "id": experiment},
                        )


def _moved_experiments(connection: sqlite3.Connection, here: Path) -> list[tuple[int, str]]:
    """The first release set no tag. It gave the default experiment the same folder, if it made the database."""
    locations = dict(connection.execute("SELECT experiment_id, artifact_location FROM experiments"))
    rows = connection.execute("SELECT experiment_id FROM experiment_tags WHERE key = ?", [BESIDE_TAG])
    tagged = {experiment for (experiment,) in rows}
    return [
        (experiment, old)
        for experiment, old in locations.items()
        if str(old).startswith("file:") and old.endswith(f"/{_FOLDER}") and old != here.as_uri()
        if experiment in tagged
        or old == locations.get(0)
        or any((here / run).is_dir() for run in _runs_of(connection, experiment))
    ]


def _runs_of(connection: sqlite3.Connection, experiment: int) -> list[str]:
    rows = connection.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
    return [run for (run,) in rows if run.isalnum()]


def _fetch_left_behind(runs: list[str], old: Path, here: Path) -> None:
    """For a database that was moved alone. The old folder is only read, since it may belong to the original."""
    for run in runs:
        if not (here / run).exists():
            with suppress(OSError):
                shutil.copytree(old / run, here / run)

"""Keeps tracked runs from being lost when their store is out of reach, or has been moved.

A single run that did not reach MLflow is kept in a file, which `islands sync` sends later. A SQLite store that was
moved or copied has the paths of its artifacts corrected, since MLflow stores them as absolute paths.

Beside such a record, a JSON file has the `store`, `parent_run`, `experiment_name` and `experiment_id` that it was meant
for.
"""

import json
import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

from islands.support.files import write_atomically
from islands.support.shell import quoted
from islands.tracking.destination import Choices, Destination
from islands.tracking.uri import local_path, public_address

BESIDE_TAG = "islands.artifacts"  # of an experiment whose artifacts follow the database
_UNSENT_FOLDER = "islands-unsent"
_UNSENT_FORMAT = 1
_ARTIFACTS_FOLDER = "mlartifacts"
_LOCATION_COLUMNS = {"runs": "artifact_uri", "logged_models": "artifact_location", "experiments": "artifact_location"}
_SECONDS_TO_WAIT_FOR_A_LOCK = 20


def keep_unsent(destination: Destination, record: bytes) -> None:
    """Save the record of a run that did not reach MLflow, with a note of where it was meant to go."""
    path = _unsent_path(destination)
    note = {"format": _UNSENT_FORMAT, "store": public_address(destination.uri), **asdict(destination.choices)}
    try:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path.with_suffix(".json"), json.dumps(note, indent=1).encode())
        write_atomically(path, record)
    except OSError as error:  # the result matters more than its log
        print(f"The run did not reach MLflow, and could not be kept for later: {error}", file=sys.stderr)
    else:
        print(f"Kept {path}; `islands sync {quoted(path.parent)} --tracking URI` sends it.", file=sys.stderr)


def remove_unsent(destination: Destination) -> None:
    """Remove a run's saved record, once the run or a later state of it has arrived."""
    path = _unsent_path(destination)
    with suppress(OSError):
        path.unlink()
        path.with_suffix(".json").unlink(missing_ok=True)
        path.parent.rmdir()


def choices_of_unsent(record: Path, uri: str) -> Choices:
    """The experiment and the parent run that a saved record was meant for. The first release noted none."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        note = json.loads(record.with_suffix(".json").read_bytes())
        if note["format"] == _UNSENT_FORMAT:
            choices = Choices(*(note[name] and str(note[name]) for name in asdict(Choices())))
            return choices if note["store"] == public_address(uri) else replace(choices, experiment_id=None)
    return Choices()


def _unsent_path(destination: Destination) -> Path:
    return destination.folder / _UNSENT_FOLDER / f"{destination.group}.parquet"


def artifacts_beside(database: Path) -> Path:
    """The folder in which a SQLite store keeps its artifacts."""
    return database.resolve().parent / _ARTIFACTS_FOLDER


def follow_move(database: Path) -> None:
    """Point a moved store at the artifacts beside it. Those that the user put elsewhere are left alone."""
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
                for table, column in _LOCATION_COLUMNS.items():
                    if table in tables:
                        connection.execute(
                            f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                            f"WHERE experiment_id = :id AND substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                            {"new": here.as_uri(), "old": old, "id": experiment},
                        )


def _moved_experiments(connection: sqlite3.Connection, here: Path) -> list[tuple[int, str]]:
    """The id and the old location of each experiment whose artifacts were beside the database before it moved.

    The first release set no tag. It gave the default experiment the same folder, if it made the database.
    """
    locations = dict(connection.execute("SELECT experiment_id, artifact_location FROM experiments"))
    rows = connection.execute("SELECT experiment_id FROM experiment_tags WHERE key = ?", [BESIDE_TAG])
    tagged = {experiment for (experiment,) in rows}
    return [
        (experiment, old)
        for experiment, old in locations.items()
        if str(old).startswith("file:") and old.endswith(f"/{_ARTIFACTS_FOLDER}") and old != here.as_uri()
        if experiment in tagged
        or old == locations.get(0)
        or any((here / run).is_dir() for run in _runs_of(connection, experiment))
    ]


def _runs_of(connection: sqlite3.Connection, experiment: int) -> list[str]:
    rows = connection.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
    return [run for (run,) in rows if run.isalnum()]


def _fetch_left_behind(runs: list[str], old: Path, here: Path) -> None:
    """Copy the artifacts of a database that was moved without them. The old folder may be the original's."""
    for run in runs:
        if not (here / run).exists():
            with suppress(OSError):
                shutil.copytree(old / run, here / run)

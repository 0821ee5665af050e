"""Opens an MLflow store. Other modules take `mlflow` from here, so that it is imported with our settings."""

import logging
import operator
import os
import pkgutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")  # that URL would show any credentials

import mlflow
from filelock import FileLock

from islands.support.files import patiently
from islands.tracking.recovery import artifacts_beside, follow_move
from islands.tracking.store_upgrade import bring_up_to_date
from islands.tracking.uri import local_path, sqlite_path, sqlite_uri

__all__ = ["ALL", "is_busy", "is_refusal", "mlflow", "open_client", "upload"]

ALL = mlflow.entities.ViewType.ALL  # deleted runs and experiments too
_SECONDS_TO_CREATE = 300
_TOO_MANY_REQUESTS = 429
_UNAVAILABLE = 503

# Private names of MLflow, which a later release may lack.
_CREATE_TABLES = "mlflow.store.db.utils:_initialize_tables"
_CLOSE_CONNECTIONS = "_tracking_client.store.engine.dispose"  # of a client

_first_inodes: dict[Path, int] = {}  # of the databases whose connections could not be closed


def open_client(uri: str) -> "mlflow.MlflowClient":
    """A client of the store. A SQLite store is created if it is missing, and corrected if it has been moved."""
    path = sqlite_path(uri)
    if path is None:
        return mlflow.MlflowClient(uri)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(path.name + ".lock"), timeout=_SECONDS_TO_CREATE):
        bring_up_to_date(path)
        is_new = not path.exists()
        if is_new:
            _create_database(path)
        else:
            follow_move(path)
        client = mlflow.MlflowClient(uri)
        _close_old_connections(client, path)
        if is_new:  # the client has just added the default experiment, with its artifacts under the current folder
            with closing(sqlite3.connect(path, timeout=_SECONDS_TO_CREATE)) as connection, connection:
                location = artifacts_beside(path).as_uri()
                connection.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = 0", [location])
        return client


def upload(client: Any, run_id: str, artifact_uri: str, source: Path, place: str | None) -> None:
    """Add a file, or a folder's contents, to a run's artifacts."""
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    if local_path(artifact_uri):  # the client would remember where the run's folder was before a move
        repository = LocalArtifactRepository(artifact_uri)
        log = repository.log_artifacts if source.is_dir() else repository.log_artifact
        log(str(source), place)
    else:
        log = client.log_artifacts if source.is_dir() else client.log_artifact
        log(run_id, str(source), place)


def is_busy(error: Exception) -> bool:
    """Whether a store takes no writes at the moment, though it may answer questions."""
    return isinstance(error, sqlite3.OperationalError) or _http_status(error) in (_TOO_MANY_REQUESTS, _UNAVAILABLE)


def is_refusal(error: Exception) -> bool:
    """Whether the store has understood the request, and said no."""
    return 400 <= _http_status(error) < 500 and not is_busy(error)


def _http_status(error: Exception) -> int:
    return error.get_http_status_code() if isinstance(error, mlflow.MlflowException) else 0


def _close_old_connections(client: Any, path: Path) -> None:
    """Close the connections that MLflow keeps for the life of the process, as their file may have been replaced."""
    try:
        close = operator.attrgetter(_CLOSE_CONNECTIONS)(client)
    except AttributeError:
        inode = path.stat().st_ino
        if _first_inodes.setdefault(path, inode) != inode:
            raise RuntimeError(
                f"the database was replaced while this program ran, and MLflow {mlflow.__version__} would write to "
                "the old file; start the program again"
            ) from None
    else:
        close()


def _create_database(path: Path) -> None:
    """Create a store's tables under another name first: MLflow cannot open a database whose creation was cut short.

    Without MLflow's private function, this is left to the client, which works in place and syncs every step.
    """
    import sqlalchemy

    try:
        create_tables = pkgutil.resolve_name(_CREATE_TABLES)
    except (ImportError, AttributeError):
        return
    partial = path.with_name(path.name + ".partial")
    partial.unlink(missing_ok=True)
    engine = sqlalchemy.create_engine(sqlite_uri(partial))
    sqlalchemy.event.listen(
        engine, "connect", lambda db, _: db.executescript("PRAGMA synchronous=OFF; PRAGMA journal_mode=MEMORY")
    )
    logging.getLogger(create_tables.__module__).setLevel(logging.WARNING)
    create_tables(engine)
    engine.dispose()
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    patiently(os.replace, partial, path)

"""Opening an MLflow store. Other modules take `mlflow` from here, so that it is imported with our settings."""

import logging
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")  # that URL would show any credentials

import mlflow
from filelock import FileLock

from islands.tracking.relocation import artifacts_beside, follow_move
from islands.tracking.uri import local_path, sqlite_path, sqlite_uri

__all__ = ["ALL", "is_busy", "is_refusal", "mlflow", "open_client", "upload"]

ALL = mlflow.entities.ViewType.ALL  # deleted runs and experiments too
_SECONDS_TO_CREATE = 300
_TOO_MANY_REQUESTS, _UNAVAILABLE = 429, 503


def open_client(uri: str) -> "mlflow.MlflowClient":
    path = sqlite_path(uri)
    if path is None:
        return mlflow.MlflowClient(uri)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(path.name + ".lock"), timeout=_SECONDS_TO_CREATE):
        is_new = not path.exists()
        if is_new:
            _create_database(path)
        else:
            follow_move(path)
        client = mlflow.MlflowClient(uri)
        # MLflow keeps its connections for the life of the process. They may be to a file that has been moved since.
        client._tracking_client.store.engine.dispose()  # noqa: SLF001
        if is_new:  # the client has just added the default experiment, with its artifacts under the current folder
            with closing(sqlite3.connect(path, timeout=_SECONDS_TO_CREATE)) as connection, connection:
                location = artifacts_beside(path).as_uri()
                connection.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = 0", [location])
        return client


def upload(client: Any, run_id: str, artifact_uri: str, source: Path, place: str | None) -> None:
    """A file or a folder's contents. The client would remember where a run's local folder was before a move."""
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    target, run = (LocalArtifactRepository(artifact_uri), ()) if local_path(artifact_uri) else (client, (run_id,))
    (target.log_artifacts if source.is_dir() else target.log_artifact)(*run, str(source), place)


def is_busy(error: Exception) -> bool:
    """Whether a store takes no writes at the moment, though it may answer questions."""
    return isinstance(error, sqlite3.OperationalError) or _http_status(error) in (_TOO_MANY_REQUESTS, _UNAVAILABLE)


def is_refusal(error: Exception) -> bool:
    """Whether the store has understood the request, and said no."""
    return 400 <= _http_status(error) < 500 and not is_busy(error)


def _http_status(error: Exception) -> int:
    return error.get_http_status_code() if isinstance(error, mlflow.MlflowException) else 0


def _create_database(path: Path) -> None:
    """Under another name first: MLflow cannot open a database whose creation was cut short."""
    import sqlalchemy
    from mlflow.store.db import utils

    partial = path.with_name(path.name + ".partial")
    partial.unlink(missing_ok=True)
    engine = sqlalchemy.create_engine(sqlite_uri(partial))
    sqlalchemy.event.listen(
        engine, "connect", lambda db, _: db.executescript("PRAGMA synchronous=OFF; PRAGMA journal_mode=MEMORY")
    )
    logging.getLogger(utils.__name__).setLevel(logging.WARNING)
    utils._initialize_tables(engine)  # noqa: SLF001 (the public way is a whole store, which syncs every step)
    engine.dispose()
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    partial.replace(path)

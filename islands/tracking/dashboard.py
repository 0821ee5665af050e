"""Serves MLflow's dashboard for a SQLite store, on loopback."""

import os
import socket
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing, suppress
from pathlib import Path
from typing import NoReturn

from islands.tracking.campaign_page import PAGE_TAG, run_page
from islands.tracking.entries import CAMPAIGN_KEY, KEY_TAG
from islands.tracking.recovery import artifacts_beside, follow_move
from islands.tracking.uri import sqlite_uri

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several more processes, for features that runs do not use
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",  # a catalogue that it would fetch from outside
}


def first_page(database: Path, port: int) -> str:
    """The address of the newest campaign's results, or else of the newest run. MLflow's front page shows neither."""
    newest = """
        SELECT runs.experiment_id, runs.run_uuid, (SELECT value FROM tags WHERE run_uuid = runs.run_uuid AND key = ?)
        FROM runs JOIN experiments USING (experiment_id)
        WHERE runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'
        AND run_uuid NOT IN (
            SELECT child.run_uuid FROM tags AS child JOIN tags AS parent ON child.value = parent.run_uuid
            WHERE child.key = 'mlflow.parentRunId' AND parent.key = ? AND parent.value = ?
        )
        ORDER BY runs.start_time DESC LIMIT 1
    """
    try:
        with closing(sqlite3.connect(database)) as connection:
            found = connection.execute(newest, [PAGE_TAG, KEY_TAG, CAMPAIGN_KEY]).fetchone()
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{database} is no MLflow database ({error})") from None
    page = "#/experiments"
    if found:
        experiment, run, campaign_page = found
        page = campaign_page or run_page(experiment, run)
    return f"http://127.0.0.1:{port}/{page}"


def server_command(database: Path, port: int) -> tuple[list[str], dict[str, str]]:
    """The arguments and the environment of the server."""
    with socket.socket() as probe:
        if not _is_windows():  # there, this would let us bind a port that is in use
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise ValueError(f"cannot listen on port {port} ({error.strerror}); choose another with --port") from None
    artifacts = artifacts_beside(database)
    options = ["--backend-store-uri", sqlite_uri(database), "--artifacts-destination", artifacts.as_uri()]
    options += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    return [sys.executable, "-P", "-m", "mlflow", "server", *options], _QUIET | dict(os.environ)


def serve(database: Path, command: list[str], environment: dict[str, str]) -> NoReturn:
    """Replace this process with the server. On Windows it is a child, since `execve` would hide it from Ctrl-C."""
    try:
        follow_move(database)
    except sqlite3.OperationalError as error:
        warnings.warn(f"{database} cannot be told where its artifacts are now ({error})", stacklevel=2)
    if not _is_windows():
        os.execve(command[0], command, environment)
    server = subprocess.Popen(command, env=environment)
    try:
        while server.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                server.wait(0.5)  # Ctrl-C does not end a longer wait there
    finally:
        _end_with_its_workers(server)
    sys.exit(server.returncode)


def _end_with_its_workers(server: "subprocess.Popen[bytes]") -> None:
    import psutil

    if server.poll() is None:
        with suppress(psutil.Error):
            for worker in psutil.Process(server.pid).children(recursive=True):
                with suppress(psutil.Error):
                    worker.terminate()
        server.terminate()
        server.wait()


def _is_windows() -> bool:
    return os.name == "nt"

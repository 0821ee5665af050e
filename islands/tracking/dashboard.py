"""MLflow's dashboard for a SQLite store, on loopback."""

import os
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from islands.tracking.uri import sqlite_uri

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several more processes, for features that runs do not use
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",  # a catalogue that it would fetch from outside
}


def runs_page(database: Path, port: int) -> str:
    """The address of the newest experiment's runs. The front page is about language models."""
    try:
        with closing(sqlite3.connect(database)) as connection:
            (newest,) = connection.execute("SELECT max(experiment_id) FROM experiments").fetchone()
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{database} is no MLflow database ({error})") from None
    return f"http://127.0.0.1:{port}/#/experiments/{newest}/runs?workflowType=machine_learning"


def server_command(database: Path, port: int) -> tuple[list[str], dict[str, str]]:
    """The arguments and the environment of the server."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise ValueError(f"cannot listen on port {port} ({error.strerror}); choose another with --port") from None
    artifacts = database.resolve().parent / "mlartifacts"
    options = ["--backend-store-uri", sqlite_uri(database), "--artifacts-destination", artifacts.as_uri()]
    options += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    return [sys.executable, "-P", "-m", "mlflow", "server", *options], _QUIET | dict(os.environ)

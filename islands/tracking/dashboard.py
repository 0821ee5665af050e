"""Serves MLflow's dashboard for a SQLite store on loopback, with room for a front page of ours."""

import importlib
import os
import shlex
import socket
import sqlite3
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from islands.tracking.campaign_page import PAGE_TAG, run_page
from islands.tracking.entries import CAMPAIGN_KEY, GROUP_TAG, KEY_TAG, REPORT
from islands.tracking.recovery import artifacts_beside, follow_move
from islands.tracking.uri import local_path, sqlite_uri

Response = tuple[str, int, dict[str, str]]  # a body, a status and headers

FRONT_PAGE = "islands/"
DATABASE_VARIABLE = "ISLANDS_DASHBOARD_DATABASE"  # tells the server's process
_APP = "islands"
_PORTS = range(5000, 5060)  # browsers refuse the next
_SECONDS_TO_WAIT = 30  # while a campaign writes to the database
# uvicorn would import from the current folder, where the user may have an experiments.py.
_UVICORN = shlex.join(["--log-level", "warning", "--app-dir", str(Path(__file__).resolve().parents[2])])
_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several more processes, for features that runs do not use
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",  # a catalogue that it would fetch from outside
}


class StoredRun(NamedTuple):
    """A run in a SQLite store."""

    experiment: str
    id: str
    status: str
    artifacts: str  # their URI
    group: str | None
    campaign_page: str | None  # if it is a campaign's own run, where MLflow shows its results

    @property
    def page(self) -> str:
        return self.campaign_page or run_page(self.experiment, self.id)

    @property
    def is_running_alone(self) -> bool:
        """Whether it is a single run of ours that has not ended."""
        return self.status == "RUNNING" and bool(self.group) and not self.campaign_page

    @property
    def report(self) -> Path | None:
        """The report of a single run, if it has one."""
        folder = local_path(self.artifacts) if self.group and not self.campaign_page else None
        return folder / REPORT if folder and (folder / REPORT).is_file() else None


def newest_run(database: Path) -> StoredRun | None:
    """The newest campaign's own run or single run."""
    is_on_its_own = """run_uuid NOT IN (
        SELECT child.run_uuid FROM tags AS child JOIN tags AS parent ON child.value = parent.run_uuid
        WHERE child.key = 'mlflow.parentRunId' AND parent.key = ? AND parent.value = ?
    )"""
    return _newest(database, is_on_its_own, [KEY_TAG, CAMPAIGN_KEY])


def run_with_key(database: Path, group: str, key: str) -> StoredRun | None:
    has_tag = "run_uuid IN (SELECT run_uuid FROM tags WHERE key = ? AND value = ?)"
    return _newest(database, f"{has_tag} AND {has_tag}", [KEY_TAG, key, GROUP_TAG, group])


def _newest(database: Path, condition: str, values: list[str]) -> StoredRun | None:
    tag = "(SELECT value FROM tags WHERE run_uuid = runs.run_uuid AND key = ?)"
    query = f"""
        SELECT CAST(runs.experiment_id AS TEXT), run_uuid, status, artifact_uri, {tag}, {tag}
        FROM runs JOIN experiments USING (experiment_id)
        WHERE runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active' AND {condition}
        ORDER BY runs.start_time DESC LIMIT 1
    """
    try:
        with closing(sqlite3.connect(database, _SECONDS_TO_WAIT)) as connection:
            found = connection.execute(query, [GROUP_TAG, PAGE_TAG, *values]).fetchone()
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{database} is no MLflow database ({error})") from None
    return found and StoredRun(*found)


def first_page(database: Path, port: int) -> str:
    """The address of our front page; or without that, of the newest results in MLflow, whose own shows none."""
    newest = newest_run(database)
    page = newest.page if newest else "#/experiments"
    return f"http://127.0.0.1:{port}/{FRONT_PAGE if _has_our_pages() else page}"


def app_with(respond: Callable[[str], Response]) -> Any:
    """MLflow's web application, with a function that answers for the paths under our front page."""
    from mlflow.server import app as pages

    pages.add_url_rule(f"/{FRONT_PAGE}", "islands", respond, defaults={"path": ""})
    pages.add_url_rule(f"/{FRONT_PAGE}<path:path>", "islands", respond)
    return importlib.import_module("mlflow.server.fastapi_app").app


def _has_our_pages() -> bool:
    """Whether MLflow can find them. A checkout that was installed before they existed lacks the entry point."""
    return bool(metadata.entry_points(group="mlflow.app", name=_APP))


def free_port() -> int:
    """MLflow's usual port, or the next that is free. On a Mac, AirPlay has the usual one."""
    return next((port for port in _PORTS if _why_not_free(port) is None), _PORTS[0])


def _why_not_free(port: int) -> OSError | None:
    try:
        with socket.socket() as probe:
            if sys.platform == "linux":  # elsewhere, this would let us bind a port that is in use
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", port))
    except OSError as error:
        return error
    return None


def server_command(database: Path, port: int) -> tuple[list[str], dict[str, str]]:
    """The arguments and the environment of the server."""
    if error := _why_not_free(port):
        raise ValueError(f"cannot listen on port {port} ({error.strerror}); choose another with --port")
    artifacts = artifacts_beside(database)
    options = ["--backend-store-uri", sqlite_uri(database), "--artifacts-destination", artifacts.as_uri()]
    options += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--uvicorn-opts", _UVICORN]
    options += ["--app-name", _APP] if _has_our_pages() else []
    environment = _QUIET | dict(os.environ) | {DATABASE_VARIABLE: str(database.resolve())}
    return [sys.executable, "-P", "-m", "mlflow", "server", *options], environment


def serve(database: Path, command: list[str], environment: dict[str, str]) -> NoReturn:
    """Replace this process with the server. On Windows it is a child, since `execve` would hide it from Ctrl-C."""
    try:
        follow_move(database)
    except sqlite3.OperationalError as error:
        warnings.warn(f"{database} cannot be told where its artifacts are now ({error})", stacklevel=2)
    if not _is_windows():
        os.execve(command[0], command, environment)
    from islands.support.processes import kill_family

    server = subprocess.Popen(command, env=environment)
    try:
        while server.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                server.wait(0.5)  # Ctrl-C does not end a longer wait there
    finally:
        kill_family(server)
    sys.exit(server.returncode)


def _is_windows() -> bool:
    return os.name == "nt"

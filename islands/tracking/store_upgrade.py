"""Brings a SQLite store that we made to the tables of the MLflow that is installed, and keeps a copy of the old one.

Stores that the user made are left to MLflow, since other programs may need them as they are.
"""

import functools
import importlib.util
import itertools
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from islands.support.files import PARTIAL_SUFFIX, patiently, remove
from islands.support.warning import warn
from islands.tracking.recovery import artifacts_beside
from islands.tracking.uri import sqlite_uri

_SECONDS_TO_WAIT = 30  # for a lock
_SECONDS_TO_UPGRADE = 3600
_REVISION = re.compile(r"^(down_)?revision\b[^=\n]*=(.*)", re.MULTILINE)


def bring_up_to_date(database: Path) -> None:
    """Upgrade a store of an earlier MLflow. A campaign's that cannot be used is set aside, and so gets rebuilt."""
    known, replaced = _revisions()
    if not (known and database.is_file()):
        return
    is_campaigns = database.name == "mlflow.db" and (database.parent / "experiment.json").is_file()
    try:
        revision, is_ours = _about(database)
    except sqlite3.OperationalError:  # it is busy, or has no tables yet
        return
    except sqlite3.DatabaseError:
        revision = "damaged"
        is_ours = False
    if (revision in known and revision not in replaced) or not (is_ours or is_campaigns):
        return
    names = (database.with_name(f"{database.name}.old{number or ''}") for number in itertools.count())
    old = next(each for each in names if not each.exists())
    partial = database.with_name(database.name + PARTIAL_SUFFIX)
    if revision in known and _upgrade(database, partial):
        _copy(database, old)
        patiently(os.replace, partial, database)
        warn(f"{database} was upgraded for the MLflow that is installed. {old} is a copy from before")
    elif is_campaigns:
        patiently(os.replace, database, old)
        warn(f"the MLflow that is installed cannot use {database}, so it is made anew. The old one is now {old}")
    remove(partial)


@functools.cache
def _revisions() -> tuple[set[str], set[str]]:
    """The revisions in MLflow's migrations, and those that others follow. There are none if the files have moved.

    They are read as text, because importing MLflow takes seconds.
    """
    spec = importlib.util.find_spec("mlflow")
    known: set[str] = set()
    replaced: set[str] = set()
    for path in Path(spec.origin if spec and spec.origin else "").parent.glob("store/db_migrations/versions/*.py"):
        for is_earlier, text in _REVISION.findall(path.read_text("utf-8")):
            (replaced if is_earlier else known).update(re.findall(r"[\"'](\w+)[\"']", text))
    return known, replaced


def _about(database: Path) -> tuple[str, bool]:
    """A store's revision, and whether we made it, in which case even its default experiment is beside it."""
    with closing(sqlite3.connect(database, _SECONDS_TO_WAIT)) as connection:
        revision = connection.execute("SELECT version_num FROM alembic_version").fetchone()
        default = connection.execute("SELECT artifact_location FROM experiments WHERE experiment_id = 0").fetchone()
    is_ours = bool(default) and str(default[0]).endswith(f"/{artifacts_beside(database).name}")
    return revision[0] if revision else "", is_ours


def _copy(database: Path, to: Path) -> None:
    remove(to)
    with closing(sqlite3.connect(database, _SECONDS_TO_WAIT)) as source, closing(sqlite3.connect(to)) as target:
        source.backup(target)


def _upgrade(database: Path, copy: Path) -> bool:
    """Make an upgraded copy with MLflow's own command, and say whether that worked."""
    _copy(database, copy)
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", sqlite_uri(copy)]
    environment = {"MLFLOW_DISABLE_TELEMETRY": "true"} | dict(os.environ)
    return subprocess.run(command, env=environment, capture_output=True, timeout=_SECONDS_TO_UPGRADE).returncode == 0

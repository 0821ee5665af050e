"""The tracker of a results folder, and the commands that only talk to MLflow."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from experiments.campaign.store import Store
from experiments.report.live_ranking import LiveRanking
from islands.storage.run_record import Status
from islands.support.shell import quoted
from islands.tracking.dashboard import FRONT_PAGE, first_page, free_port, serve, server_command
from islands.tracking.destination import Destination, choices_for
from islands.tracking.store_upgrade import bring_up_to_date
from islands.tracking.tracker import Delivery, Tracker, send_single_run
from islands.tracking.uri import as_mlflow_reads, public_address, redacted, resolved, sqlite_path, sqlite_uri

_SECONDS_BETWEEN_OVERVIEWS = 5.0
_WAIT_FACTOR = 100  # the wait for the next overview is at least this many times what the last took to work out


def tracking_uri(option: str | None, folder: Path) -> str:
    """The URI of the MLflow store: from `--tracking`, from the environment, or else in the results folder."""
    if option:
        return resolved(option)
    users = os.environ.get("MLFLOW_TRACKING_URI")
    return as_mlflow_reads(users) if users else sqlite_uri(folder / "mlflow.db")


def where_to_look(uri: str, folder: Path, page: str = "") -> str:
    """The dashboard's address, or for a SQLite store the command that serves it."""
    database = sqlite_path(uri)
    if database is None:
        return f"{public_address(uri)}/{page}" if page and uri.startswith("http") else redacted(uri, uri)
    target = folder if database == (folder / "mlflow.db").resolve() else database
    return f"islands ui {quoted(target)}\n  It then opens at http://127.0.0.1:{free_port()}/{FRONT_PAGE}"


class Tracking:
    """A campaign's link to MLflow: its tracker, its ranking so far, and whether everything arrived."""

    def __init__(self, tracker: Tracker | None, store: Store) -> None:
        self.tracker = tracker
        self._store = store
        self._ranking = LiveRanking(store.manifest())
        self.status = Status.FINISHED  # what the campaign's MLflow run ends with
        self.delivery = Delivery()
        self.is_stopped = False
        self._due = 0.0
        self._timer: threading.Timer | None = None
        self._lock = threading.RLock()
        self._has_attached = False

    @property
    def is_complete(self) -> bool:
        return self.delivery.is_complete

    def count(self, summary: dict[str, Any]) -> None:
        if self.tracker:
            with self._lock:
                self._ranking.add(summary)

    def show_if_due(self) -> None:
        """Show it now, or else when that is next due, since no further run may end for a long time."""
        with self._lock:
            if (wait := self._due - time.monotonic()) <= 0:
                self.show()
            elif self._timer is None:
                self._timer = threading.Timer(wait, self.show)
                self._timer.daemon = True
                self._timer.start()

    def show(self) -> None:
        """Send MLflow the campaign's progress and ranking."""
        if not self.tracker:
            return
        with self._lock:
            if self._timer:
                self._timer.cancel()
                self._timer = None
            began = time.monotonic()
            folder = self._store.folder
            figures = sorted(folder.glob("figures/small-*.png"), reverse=True)
            paths = [*folder.glob("report.html"), *figures] if self._has_attached else []
            files = tuple(each.relative_to(folder).as_posix() for each in paths)
            self.tracker.show(self._ranking.overview(files, self.is_stopped or self.status == Status.INTERRUPTED))
            now = time.monotonic()
            self._due = now + max(_SECONDS_BETWEEN_OVERVIEWS, _WAIT_FACTOR * (now - began))

    def attach(self) -> None:
        """Attach the report and the campaign's other files to its MLflow run."""
        if self.tracker:
            self.tracker.attach(self._store.products())
            self._has_attached = True


@contextmanager
def tracked(uri: str | None, store: Store) -> Iterator[Tracking]:
    """Track a campaign in the block. Its MLflow run ends with the status that was set, or that an error implies."""
    if uri is None:
        yield Tracking(None, store)
        return
    tracker = Tracker(_destination(uri, store.manifest()))
    tracking = Tracking(tracker, store)
    try:
        tracker.begin()
        yield tracking
        tracking.show()
    except BaseException as error:
        tracking.is_stopped = True
        tracking.show()
        tracker.close(Status.FAILED if isinstance(error, Exception) else Status.INTERRUPTED, hurry=True)
        raise
    tracking.delivery = tracker.close(tracking.status)
    if not tracking.is_complete:
        folder = store.folder.relative_to(Path.cwd()) if store.folder.is_relative_to(Path.cwd()) else store.folder
        command = f"islands sync {quoted(folder)}"
        print(f"MLflow lacks some of the results; `{command}` sends them once it can.", file=sys.stderr)


def send_folder(store: Store, uri: str) -> Delivery:
    """Send whatever the tracking store lacks of a results folder, its report included."""
    with tracked(uri, store) as tracking:
        assert tracking.tracker is not None
        statuses = set()
        for record in map(store.record, store.tasks()):
            statuses.add(record and record.summary["status"])
            if record:
                tracking.count(record.summary)
        for path in store.record_paths():
            tracking.tracker.record_file(path)
        tracking.attach()
        if None in statuses:  # a run has no record
            tracking.status = Status.INTERRUPTED
        elif Status.FAILED in statuses:
            tracking.status = Status.FAILED
    return tracking.delivery


def sync(folder: Path, option: str | None) -> int:
    """`islands sync`: send a results folder, or a folder of single runs, and return the exit status."""
    store = Store(folder)
    uri = tracking_uri(option, folder)
    if store.exists:
        with store.locked():
            delivery = send_folder(store, uri)
    else:
        delivery = _send_single_runs(folder, uri)
    if delivery.is_complete:
        but = f" but the {delivery.deleted:,} that you deleted there" if delivery.deleted else ""
        print(f"MLflow has every run of {folder}{but}: {where_to_look(uri, folder, delivery.page)}")
    return 0 if delivery.is_complete else 1


def ui(path: Path, port: int | None) -> None:
    """`islands ui`: serve the dashboard of a database, a results folder, or the only results folder in `path`."""
    database = path / "mlflow.db" if path.is_dir() else path
    if not database.is_file():
        found = sorted(path.glob("*/mlflow.db"))
        if len(found) != 1:
            hint = f"; try one of {', '.join(str(each.parent) for each in found)}" if found else ""
            if Store(path).exists:
                hint = f"; `islands sync {quoted(path)}` makes one"
            raise ValueError(f"there is no MLflow database at {database}{hint}")
        database = found[0]
    bring_up_to_date(database)
    if not database.exists():  # it was of no use
        sync(database.parent, str(database))
    port = port or free_port()
    command, environment = server_command(database, port)
    print(f"The dashboard of {database} will be at this address in a few seconds. Ctrl-C ends it.")
    print(f"  {first_page(database, port)}", flush=True)
    serve(database, command, environment)


def _send_single_runs(folder: Path, uri: str) -> Delivery:
    paths = sorted(folder.glob("*.parquet"))
    missing = 0
    deleted = 0
    if not paths:
        raise ValueError(f"{folder} holds no runs to send")
    for path in paths:
        try:
            delivery = send_single_run(path, uri)
        except (ValueError, OSError) as error:
            warnings.warn(f"{error}; it was set aside", stacklevel=2)
            delivery = Delivery(missing=1)
        if not delivery.is_reachable:
            return delivery
        missing += delivery.missing
        deleted += delivery.deleted
    return Delivery(missing, deleted)


def _destination(uri: str, manifest: dict[str, Any]) -> Destination:
    plan = manifest["plan"]
    about = {
        "solvers": ", ".join(plan["solvers"]),
        "problems": ", ".join(dict.fromkeys(each["name"] for each in plan["problems"])),
        "dims": ", ".join(map(str, sorted({each["dim"] for each in plan["problems"]}))),
        "runs": plan["runs"],
        "seed": manifest["settings"]["the experiment"]["seed"],
    }
    return Destination(uri, manifest["tracked_as"], manifest["id"], about, choices_for(uri))

"""The tracker of a results folder, and the commands that only talk to MLflow."""

import os
import shlex
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from experiments.campaign.store import Store
from experiments.report.standing import Standing
from islands.api.inner.runs import Status
from islands.api.inner.tracking import (
    Delivery,
    Destination,
    Tracker,
    as_mlflow_reads,
    choices_for,
    first_page,
    public_address,
    redacted,
    resolved,
    send_single_run,
    serve,
    server_command,
    sqlite_path,
    sqlite_uri,
)

USUAL_PORT = 5000
_SECONDS_BETWEEN_STANDINGS = 5.0
_SECONDS_A_SECOND = 100  # that a standing took to work out, before the next


def tracking_uri(option: str | None, folder: Path) -> str:
    if option:
        return resolved(option)
    users = os.environ.get("MLFLOW_TRACKING_URI")
    return as_mlflow_reads(users) if users else sqlite_uri(folder / "mlflow.db")


def where_to_look(uri: str, folder: Path, page: str = "") -> str:
    database = sqlite_path(uri)
    if database is None:
        return f"{public_address(uri)}/{page}" if page and uri.startswith("http") else redacted(uri, uri)
    command = f"islands ui {shlex.quote(str(folder if database == (folder / 'mlflow.db').resolve() else database))}"
    return f"{command}\n  It then opens at http://127.0.0.1:{USUAL_PORT}/{page}" if page else command


class Tracking:
    """A campaign's tracker, how the campaign stands, and whether everything arrived."""

    def __init__(self, tracker: Tracker | None, store: Store) -> None:
        self.tracker, self._store, self._standing = tracker, store, Standing(store.manifest())
        self.status, self.delivery = Status.FINISHED, Delivery()  # the first is what its MLflow run ends with
        self._due, self._has_attached = 0.0, False

    @property
    def is_complete(self) -> bool:
        return self.delivery.is_complete

    def count(self, summary: dict[str, Any]) -> None:
        if self.tracker:
            self._standing.add(summary)

    def show_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.show()

    def show(self) -> None:
        if self.tracker:
            began, folder = time.monotonic(), self._store.folder
            figures = sorted(folder.glob("figures/small-*.png"), reverse=True)
            paths = [*folder.glob("report.html"), *figures] if self._has_attached else []
            self.tracker.show(self._standing.overview(tuple(each.relative_to(folder).as_posix() for each in paths)))
            self._due = time.monotonic() + max(
                _SECONDS_BETWEEN_STANDINGS, _SECONDS_A_SECOND * (time.monotonic() - began)
            )

    def attach(self) -> None:
        if self.tracker:
            self.tracker.attach(self._store.products())
            self._has_attached = True


@contextmanager
def tracked(uri: str | None, store: Store) -> Iterator[Tracking]:
    """Ends the experiment's MLflow run with the status that the block set, or that its exception implies."""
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
        tracking.show()
        tracker.close(Status.FAILED if isinstance(error, Exception) else Status.INTERRUPTED, hurry=True)
        raise
    tracking.delivery = tracker.close(tracking.status)
    if not tracking.is_complete:
        folder = store.folder.relative_to(Path.cwd()) if store.folder.is_relative_to(Path.cwd()) else store.folder
        command = f"islands sync {shlex.quote(str(folder))}"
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
        if None in statuses or Status.FAILED in statuses:
            tracking.status = Status.INTERRUPTED if None in statuses else Status.FAILED
    return tracking.delivery


def sync(folder: Path, option: str | None) -> int:
    store, uri = Store(folder), tracking_uri(option, folder)
    if store.exists:
        with store.locked():
            delivery = send_folder(store, uri)
    else:
        delivery = _send_single_runs(folder, uri)
    if delivery.is_complete:
        but = f" but the {delivery.deleted:,} that you deleted there" if delivery.deleted else ""
        print(f"MLflow has every run of {folder}{but}: {where_to_look(uri, folder, delivery.page)}")
    return int(not delivery.is_complete)


def ui(path: Path, port: int) -> None:
    database = path / "mlflow.db" if path.is_dir() else path
    if not database.is_file():
        found = sorted(path.glob("*/mlflow.db"))
        if len(found) != 1:
            hint = f"; try one of {', '.join(str(each.parent) for each in found)}" if found else ""
            if Store(path).exists:
                hint = f"; `islands sync {shlex.quote(str(path))}` makes one"
            raise ValueError(f"there is no MLflow database at {database}{hint}")
        database = found[0]
    command, environment = server_command(database, port)
    print(f"The dashboard of {database} will be at this address in a few seconds. Ctrl-C ends it.")
    print(f"  {first_page(database, port)}", flush=True)
    serve(database, command, environment)


def _send_single_runs(folder: Path, uri: str) -> Delivery:
    paths, missing, deleted = sorted(folder.glob("*.parquet")), 0, 0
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
        missing, deleted = missing + delivery.missing, deleted + delivery.deleted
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

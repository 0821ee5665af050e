"""Tracking for one search outside a campaign."""

import importlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from islands.search.search import Search
from islands.search.snapshot import Snapshot
from islands.search.stops import Stop
from islands.storage.run_record import record_bytes, summarise
from islands.support.farewell import Farewell, unwinding
from islands.support.files import exclusively
from islands.support.interrupts import patient_ctrl_c
from islands.tracking import unsent
from islands.tracking.destination import Destination
from islands.tracking.tracker import Tracker

_SECONDS_TO_FIRST_UPDATE, _SECONDS_BETWEEN_UPDATES = 1, 3  # a short run is sent once, whole
_SECONDS_TO_WAIT_FOR_A_TURN = 300

# MLflow imports these, and they refuse to be imported once the interpreter has begun to exit.
for _name in ("thread", "process"):
    importlib.import_module(f"concurrent.futures.{_name}")


class SingleRunTracker:
    """Shows a search in MLflow as it goes, and sends its record at the end, or when the process ends before that.

    `shared` is the checkpoint of a run that lives on in other processes. Their normal ends leave the run as it is.
    """

    def __init__(self, destination: Destination, search: Search, solver_name: str, shared: Path | None = None) -> None:
        self._destination = replace(destination, group=search.identity)
        self._search, self._solver_name, self._shared = search, solver_name, shared
        self._snapshot: Callable[[Stop], Snapshot] = search.snapshot
        self._tracker = Tracker(self._destination)
        self._due = time.monotonic() + _SECONDS_TO_FIRST_UPDATE
        self._closing = threading.RLock()
        self._record: tuple[str, bytes] | None = None  # with its status
        self._is_over = False
        self._farewell = Farewell(self._say_farewell)

    @contextmanager
    def watching(self) -> Iterator["SingleRunTracker"]:
        """For a search that runs within the block. SIGTERM interrupts the block, and then ends the process."""
        try:
            with patient_ctrl_c(), unwinding():
                self._tracker.begin()
                yield self
        finally:
            self.drop()

    def follow(self, snapshot: Callable[[Stop], Snapshot]) -> None:
        """Says how to find where the run stands, if its search does not know all of that."""
        self._snapshot = snapshot

    def update(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            summary = self._summary(self._snapshot(Stop.RUNNING))
            self._tracker.progress(summary, self._search.scheduler.logbook.curve_so_far())

    def close(self, snapshot: Snapshot) -> None:
        """The first call's snapshot counts. A later one only completes what was interrupted."""
        with self._closing:
            if self._is_over:
                return
            if self._record is None:
                summary = self._summary(snapshot)
                self._record = summary["status"], record_bytes(summary, snapshot)
            (status, data), has_arrived = self._record, False
            try:
                with self._turn():
                    self._tracker.record(self._destination.group, data)
                    has_arrived = self._tracker.close(status).is_complete
                self.drop()
            finally:
                if has_arrived:
                    unsent.forget(self._destination)
                else:
                    unsent.keep(self._destination, data)

    def finish(self, snapshot: Snapshot) -> None:
        """`close`, for a search that was not `watching`."""
        with patient_ctrl_c(), unwinding():
            self.close(snapshot)

    def drop(self) -> None:
        """Send nothing more."""
        self._is_over = True
        self._tracker.drop()
        self._farewell.cancel()

    def _say_farewell(self, is_interrupted: bool) -> None:
        if is_interrupted or not self._shared:
            self.close(self._snapshot(Stop.INTERRUPTED))

    def _turn(self) -> AbstractContextManager[None]:
        """Two processes must not both create the run."""
        if self._shared is None:
            return nullcontext()
        lock = self._shared.with_name(f"{self._shared.name}.tracking.lock")
        return exclusively(lock, self._shared, _SECONDS_TO_WAIT_FOR_A_TURN)

    def _summary(self, snapshot: Snapshot) -> dict[str, Any]:
        return summarise(snapshot, self._search.identity, self._solver_name, 0)

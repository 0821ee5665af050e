"""Tracks one search outside a campaign in MLflow.

After Ctrl-C, SIGTERM or SIGHUP, the run shows as KILLED, and the process ends at most 40 s later. A handler of the
user's is left alone. A run in another thread stays RUNNING after a SIGTERM that has no handler. An unfinished
`Optimizer` without a checkpoint shows as KILLED after a normal exit too.
"""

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
from islands.support.exit_hooks import ExitHook, unwinding
from islands.support.files import exclusively
from islands.support.interrupts import patient_ctrl_c
from islands.tracking.destination import Destination
from islands.tracking.recovery import keep_unsent, remove_unsent
from islands.tracking.tracker import Tracker

_SECONDS_TO_FIRST_UPDATE = 1  # so that a short run is sent once, whole
_SECONDS_BETWEEN_UPDATES = 3
_SECONDS_TO_WAIT_FOR_THE_LOCK = 300

# MLflow imports these, and they refuse to be imported once the interpreter has begun to exit.
for _name in ("thread", "process"):
    importlib.import_module(f"concurrent.futures.{_name}")


class SingleRunTracker:
    """Shows a search in MLflow as it goes, and sends its record at the end, or when the process ends before that.

    `shared` is the checkpoint of a run that lives on in other processes. Their normal ends leave the run as it is.
    """

    def __init__(self, destination: Destination, search: Search, solver_name: str, shared: Path | None = None) -> None:
        self._destination = replace(destination, group=search.identity)
        self._search = search
        self._solver_name = solver_name
        self._shared = shared
        self._snapshot: Callable[[Stop], Snapshot] = search.snapshot
        self._tracker = Tracker(self._destination)
        self._due = time.monotonic() + _SECONDS_TO_FIRST_UPDATE
        self._closing = threading.RLock()
        self._record: tuple[str, bytes] | None = None  # with its status
        self._is_over = False
        self._exit_hook = ExitHook(self._on_exit)

    @contextmanager
    def watching(self) -> Iterator["SingleRunTracker"]:
        """Track a search that runs within the block. SIGTERM interrupts the block, and then ends the process."""
        try:
            with patient_ctrl_c(), unwinding():
                self._tracker.begin()
                yield self
        finally:
            self.drop()

    def follow(self, snapshot: Callable[[Stop], Snapshot]) -> None:
        """Take snapshots with this function from now on, for a run whose search does not know all of its state."""
        self._snapshot = snapshot

    def update(self) -> None:
        """Send the run's progress, unless that was done a moment ago."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            summary = self._summary(self._snapshot(Stop.RUNNING))
            self._tracker.progress(summary, self._search.scheduler.logbook.curve_so_far())

    def close(self, snapshot: Snapshot, report: bytes | None = None) -> None:
        """Send the run's record, or save it for later. A second call only completes an interrupted first one."""
        with self._closing:
            if self._is_over:
                return
            if self._record is None:
                summary = self._summary(snapshot)
                self._record = summary["status"], record_bytes(summary, snapshot)
            status, data = self._record
            has_arrived = False
            try:
                with self._shared_lock():
                    self._tracker.record(self._destination.group, data)
                    if report:
                        self._tracker.report(self._destination.group, report)
                    has_arrived = self._tracker.close(status).is_complete
                self.drop()
            finally:
                if has_arrived:
                    remove_unsent(self._destination)
                else:
                    keep_unsent(self._destination, data)

    def finish(self, snapshot: Snapshot, report: bytes | None) -> None:
        """Close a run that was tracked without `watching`, with the same handling of signals."""
        with patient_ctrl_c(), unwinding():
            self.close(snapshot, report)

    def drop(self) -> None:
        """Send nothing more."""
        self._is_over = True
        self._tracker.drop()
        self._exit_hook.cancel()

    def _on_exit(self, is_interrupted: bool) -> None:
        if is_interrupted or not self._shared:
            self.close(self._snapshot(Stop.INTERRUPTED))

    def _shared_lock(self) -> AbstractContextManager[None]:
        """The lock that keeps two processes from both creating a shared run."""
        if self._shared is None:
            return nullcontext()
        lock = self._shared.with_name(f"{self._shared.name}.tracking.lock")
        return exclusively(lock, self._shared, _SECONDS_TO_WAIT_FOR_THE_LOCK)

    def _summary(self, snapshot: Snapshot) -> dict[str, Any]:
        return summarise(snapshot, self._search.identity, self._solver_name, 0)

"""Feeds MLflow from a thread of its own, so that a slow or dead store never holds up the search."""

import hashlib
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any

from islands.storage.run_record import read_record
from islands.support.warning import warn
from islands.tracking.campaign_page import Overview
from islands.tracking.destination import Choices, Destination, ExperimentError, choices_for
from islands.tracking.entries import is_single_run
from islands.tracking.payloads import PayloadLoader
from islands.tracking.recovery import choices_of_unsent
from islands.tracking.uri import redacted, sqlite_path

if TYPE_CHECKING:
    from islands.tracking.mlflow_log import MlflowLog

Job = Callable[["MlflowLog"], "dict[str, Job] | None"]  # it may leave jobs of its own, which come next

PATIENCE = 20.0  # seconds without progress before a server is given up; a local database gets ten times as long
_LONGEST_PAUSE = 30.0
_TRIES = 2  # of a job that fails while the store answers. The second knows what the first left behind.
_MOST_REFUSALS_SHOWN = 3

# The keys of the jobs that are not runs, as warnings name them.
_BEGIN = "the description"
_ATTACH = "the campaign's files"
_REPORT = "the report"
_CLOSE = "the final status"
_OVERVIEW = "the ranking and the views"


@dataclass(frozen=True)
class Delivery:
    """A tracker's final account of what reached the store."""

    missing: int = 0  # things that the store has not taken
    deleted: int = 0  # runs that were left out, because the user has deleted them there
    is_reachable: bool = True  # it answered to the end, if only to refuse
    page: str = ""  # of a campaign's results, from the server's address on

    @property
    def is_complete(self) -> bool:
        return not self.missing


class Tracker:
    """A queue of things to log, and the thread that keeps trying them. What the store refuses is set aside."""

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._is_sqlite = bool(sqlite_path(destination.uri))
        self._log: MlflowLog | None = None
        self._jobs: OrderedDict[str, Job] = OrderedDict()
        self._refused: dict[str, tuple[Job, str]] = {}  # each with its cause
        self._deleted: set[str] = set()
        self._warned_of: set[str] = set()
        self._page = ""
        self._changed = threading.Condition()
        self._last_progress = time.monotonic()
        self._failures = 0
        self._has_warned = False
        self._is_closed = False
        self._is_turned_away = False  # the store answers, but has no experiment for the runs
        threading.Thread(target=self._work, name="islands-tracker", daemon=True).start()

    @property
    def takes_payloads(self) -> bool:
        """Whether it pays to build payloads in the workers. Beside the time of MLflow's client, it saves nothing."""
        return self._is_sqlite

    @property
    def is_idle(self) -> bool:
        return not self._jobs

    def begin(self) -> None:
        """Open the store now, while the search runs, and not with the first run."""
        self._add(_BEGIN, lambda log: log.begin())

    def progress(self, summary: dict[str, Any], curve: Sequence[tuple[int, float]]) -> None:
        """Show a run that is still going, in the place of any earlier progress of it that is not yet sent."""
        nfev = [point[0] for point in curve]
        best = [point[1] for point in curve]
        self._add(summary["key"], lambda log: log.progress(summary, nfev, best))

    def show(self, overview: Overview) -> None:
        """Show how a campaign stands, ahead of any runs that are waiting."""

        def job(log: "MlflowLog") -> None:
            self._page = log.show(overview)

        with self._changed:
            self._add(_OVERVIEW, job)
            if _OVERVIEW in self._jobs:
                self._jobs.move_to_end(_OVERVIEW, last=False)

    def record(self, key: str, source: Path | bytes) -> None:
        """Log a run that has ended, from its record."""
        source = source.absolute() if isinstance(source, Path) else source
        self._add(key, lambda log: log.record(key, source))

    def report(self, key: str, page: bytes) -> None:
        """Add its report to a single run that has been recorded."""
        self._add(_REPORT, lambda log: log.add_report(key, page))

    def record_file(self, path: Path, load_payloads: PayloadLoader | None = None) -> None:
        """Log the runs of a campaign's file. Give `load_payloads` if their payloads have been built already."""
        path = path.absolute()

        def job(log: "MlflowLog") -> dict[str, Job]:
            others = {each.summary["key"]: each for each in log.add_file(path, load_payloads)}
            return {key: methodcaller("record", key, record) for key, record in others.items()}

        self._add(path.name, job)

    def attach(self, paths: Sequence[Path]) -> None:
        """Add files and folders to the artifacts of a campaign's own run."""
        paths = [path.absolute() for path in paths]
        self._add(_ATTACH, lambda log: log.attach(paths))

    def close(self, status: str, hurry: bool = False) -> Delivery:
        """Send the final status, and wait for the queue for as long as the store makes progress.

        If the wait is interrupted, another call takes it up. In a hurry, only the status and the overview are sent.
        """
        patience = PATIENCE
        if hurry:
            patience /= 2
        elif self._is_sqlite:
            patience *= 10
        with self._changed:
            if not self._is_closed:
                for key, (job, _) in list(self._refused.items()):  # the cause may have gone since
                    self._add(key, job)
                if hurry:
                    self._jobs = OrderedDict((key, job) for key, job in self._jobs.items() if key == _OVERVIEW)
                self._add(_CLOSE, lambda log: log.close(status))
                self._last_progress = time.monotonic()
                self._failures = 0
                self._is_closed = True
            while self._jobs and self._failures < 2 and time.monotonic() - self._last_progress < patience:
                self._changed.wait(0.2)
            missing = len(self._jobs) + len(self._refused)
            is_reachable = not self._jobs or self._is_turned_away
            delivery = Delivery(missing, len(self._deleted), is_reachable, self._page)
            if self._jobs and not hurry:
                self._warn_of_outage("it does not answer")
            self._report_refusals()
            self.drop()
            return delivery

    def drop(self) -> None:
        """End the thread, and send nothing more."""
        with self._changed:
            self._is_closed = True
            self._jobs.clear()
            self._changed.notify_all()

    def _add(self, key: str, job: Job) -> None:
        with self._changed:
            if self._is_closed:
                return
            self._jobs[key] = job
            self._refused.pop(key, None)
            if not self._failures or key == _CLOSE:
                self._changed.notify_all()

    def _work(self) -> None:
        """The thread's loop: try the first job until it is done or refused, and pause while the store is down."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._is_closed)
                if not self._jobs:
                    self._log = None
                    return
                key, job = next(iter(self._jobs.items()))
            try:
                refusal, further = self._try(job)
            except Exception as error:
                self._log = None  # a new one finds out what arrived
                self._pause(error)
                continue
            with self._changed:
                if self._jobs.get(key) is job:
                    del self._jobs[key]
                    if refusal:
                        self._refused[key] = job, refusal
                    for key, job in reversed(further.items()):
                        self._refused.pop(key, None)
                        self._jobs[key] = job
                        self._jobs.move_to_end(key, last=False)
                self._last_progress = time.monotonic()
                self._failures = 0
                self._changed.notify_all()

    def _try(self, job: Job) -> tuple[str | None, dict[str, Job]]:
        """Do a job. Return why it was refused, if it was, and the jobs that it leaves. Raise if the store is down."""
        from islands.tracking.mlflow_client import is_busy
        from islands.tracking.mlflow_log import MlflowLog

        log = self._log or MlflowLog(self._destination)
        self._log = log
        refusal = None
        further = None
        for _ in range(_TRIES):
            try:
                further = job(log)
            except Exception as error:
                if is_busy(error):
                    raise
                log.check()
                refusal = _cause(error)
            else:
                refusal = None
                break
        self._deleted |= log.deleted
        while log.warnings:
            self._warn(log.warnings.pop(0))
        return refusal, further or {}

    def _pause(self, error: Exception) -> None:
        with self._changed:
            self._failures += 1
            self._is_turned_away = isinstance(error, ExperimentError)
            self._warn_of_outage(_cause(error))
            self._changed.notify_all()
            self._changed.wait(0.5 if self._is_closed else min(_LONGEST_PAUSE, 0.5 * 2 ** min(self._failures, 8)))

    def _warn_of_outage(self, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._warn(f"{self._store} is not taking runs ({self._shown(cause)}). The search does not depend on it.")

    def _report_refusals(self) -> None:
        lines = [f"\n  {key}: {self._shown(cause)}" for key, (_, cause) in self._refused.items()]
        if len(lines) > _MOST_REFUSALS_SHOWN:
            lines[_MOST_REFUSALS_SHOWN:] = [f"\n  and {len(lines) - _MOST_REFUSALS_SHOWN:,} more"]
        if lines:
            self._warn(f"{self._store} did not take all of these, so they were set aside:{''.join(lines)}")

    @property
    def _store(self) -> str:
        return f"MLflow at {self._shown(self._destination.uri)}"

    def _shown(self, text: str) -> str:
        return redacted(text, self._destination.uri).splitlines()[0][:300]

    def _warn(self, message: str) -> None:
        if message not in self._warned_of:
            self._warned_of.add(message)
            try:
                warn(message)
            except UserWarning:  # the program makes errors of warnings, which would end the thread or lose a result
                print(f"Warning: {message}", file=sys.stderr)


def send_single_run(path: Path, uri: str) -> Delivery:
    """Send the saved record of a single run to a store."""
    summary = read_record(path).summary
    key = summary["key"]  # a record that was taken out of a campaign has another kind
    group = key if is_single_run(key) else hashlib.sha256(key.encode()).hexdigest()[:32]
    choices = choices_for(uri)
    if choices == Choices():
        choices = choices_of_unsent(path, uri)
    tracker = Tracker(Destination(uri, group=group, choices=choices))
    tracker.record(key, path)
    return tracker.close(summary["status"])


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, ExperimentError) else f"{type(error).__name__}: {error}"

"""One run of a campaign. `experiments` knows no more of a search than how to advance it and store what it gives."""

import math
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from islands.api import external_solver
from islands.api.configuration import as_planned, warn_of_idle_workers
from islands.api.external_solver import ExternalSolver
from islands.executors.placement import Placement
from islands.executors.pool import WorkerError
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.snapshot import Snapshot
from islands.search.stops import Stop
from islands.storage.checkpoint import Checkpoint, snapshot_bytes
from islands.storage.run_record import parquet_bytes, row_of, summarise


class RunName(NamedTuple):
    """What a campaign calls a run."""

    key: str
    solver: str
    number: int


class EndedRun(NamedTuple):
    """What a run that is over leaves to store."""

    summary: dict[str, Any]
    row: dict[str, Any]  # of a file of run records
    evaluations: bytes | None  # its table as a Parquet file, if it was asked to keep one


class PausedRun(NamedTuple):
    """What a run that is under way leaves to store and to show."""

    summary: dict[str, Any]
    checkpoint: bytes
    curve: list[tuple[int, float]]


class _SaveError(Exception):
    """Carries an error in saving a checkpoint past the handler that records a run's own faults."""


class CampaignRun:
    """A run, which is new or goes on from a checkpoint. A fault of its own ends it as failed, and is not raised."""

    def __init__(self, run: Run, name: RunName, checkpoint: bytes | None = None) -> None:
        self._run = run
        self._name = name
        self._checkpoint = checkpoint

    def advance(
        self, placement: Placement, time_limit: float, interval: float, save: Callable[[PausedRun], None] | None = None
    ) -> EndedRun | PausedRun:
        """Search until the run is over or has had `time_limit` seconds in all.

        Every `interval` seconds, it gives `save` a checkpoint. Without `save`, it returns the first one instead.
        """
        if isinstance(self._run.solver, ExternalSolver):  # it cannot pause, so it has no checkpoints
            return self._ended(external_solver.run_to_the_end(self._run, time_limit))
        search = self._search()
        dispatcher = search.dispatcher
        saved_at = dispatcher.seconds

        def save_if_due(epoch_ended: bool) -> None:
            nonlocal saved_at
            if save and dispatcher.seconds - saved_at > interval and dispatcher.stop is Stop.RUNNING:
                saved_at = dispatcher.seconds
                try:
                    save(self._paused(search))
                except (OSError, ValueError) as error:
                    raise _SaveError(error) from None

        warn_of_idle_workers(self._run, placement)
        try:
            placement.advance(search, min(math.inf if save else interval, time_limit - dispatcher.seconds), save_if_due)
            if dispatcher.stop is Stop.TIME and dispatcher.seconds < time_limit:
                return self._paused(search)
        except _SaveError as error:
            raise error.args[0] from None
        except WorkerError as error:
            return self._ended(search.snapshot(Stop.ERROR, str(error)))
        except Exception:  # a fault in a user's algorithm, say, must not end the other runs
            return self._ended(search.snapshot(Stop.ERROR, traceback.format_exc().rstrip()))
        return self._ended(search.snapshot())

    def give_up(self, cause: str) -> EndedRun:
        """End it as failed, as far as its checkpoint had got."""
        return self._ended(self._search().snapshot(Stop.ERROR, cause))

    def _search(self) -> Search:
        if self._checkpoint is None:
            return Search(self._run)
        saved = Checkpoint.from_bytes(self._checkpoint)
        return saved.search_under(as_planned(self._run, saved.plan) if saved.plan else self._run)

    def _ended(self, snapshot: Snapshot) -> EndedRun:
        summary = summarise(snapshot, *self._name)
        evaluations = parquet_bytes(table.to_arrow()) if (table := snapshot.table) else None
        return EndedRun(summary, row_of(summary, snapshot), evaluations)

    def _paused(self, search: Search) -> PausedRun:
        summary = summarise(search.snapshot(Stop.RUNNING), *self._name)
        return PausedRun(summary, snapshot_bytes(search), search.scheduler.logbook.curve_so_far())

"""All that MLflow gets of a run that has ended. It needs no MLflow to work out, so a campaign's workers do that."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from islands.storage.run_record import RunRecord, Status, read_records
from islands.tracking import entries
from islands.tracking.story import story_of

MLFLOW_STATUS: dict[str, str] = {Status.FINISHED: "FINISHED", Status.FAILED: "FAILED", Status.INTERRUPTED: "KILLED"}
_BYTES_A_FILE = 64_000_000


class RunPayload(NamedTuple):
    """Times are in milliseconds. The tags lack those that place the run in its campaign."""

    key: str
    name: str
    status: str
    start: int
    end: int
    nfev: int
    seal: str
    tags: dict[str, str]
    final_tags: dict[str, str]
    story: str
    parameters: dict[str, str]
    points: list[entries.Point]  # each once, by step
    artifacts: dict[str, bytes]


PayloadLoader = Callable[[], list[RunPayload]]


def payload_of(record: RunRecord, key: str | None = None) -> RunPayload:
    summary: dict[str, Any] = record.summary | {"key": key or record.summary["key"]}
    points = set(entries.whole_curves(record) + entries.final_metrics(summary))
    start, end = entries.times(summary)
    return RunPayload(
        summary["key"], entries.run_name(summary), MLFLOW_STATUS[summary["status"]], start, end,
        summary["nfev"], entries.seal(summary), entries.tags(summary), entries.final_tags(summary), story_of(record),
        entries.parameters(summary), sorted(points, key=lambda point: point[::-1]), entries.artifacts(record),
    )  # fmt: skip


def pickled_payloads(file: bytes) -> bytes | None:
    """The payloads of a file's runs, for the way from a worker to a `PayloadBuffer`.

    None if that fails. The tracker then works them out itself, and reports what went wrong.
    """
    try:
        return pickle.dumps(list(map(payload_of, read_records(file))))
    except Exception:
        return None


class PayloadBuffer:
    """Keeps endings on the disk until their turn, so that a tracker which falls behind does not fill the memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._reel: _BufferFile | None = None

    def put(self, packed: bytes) -> PayloadLoader | None:
        """None if the disk has no room."""
        try:
            if self._reel is None or self._reel.size > _BYTES_A_FILE:
                self._reel = _BufferFile(self._folder)
            return partial(self._reel.read, self._reel.append(packed), len(packed))
        except OSError:
            return None


class _BufferFile:
    """A file without a name, which vanishes once nothing in it is waiting."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._lock, self.size = threading.Lock(), 0
        weakref.finalize(self, self._file.close).atexit = False  # the tracker's thread may still be reading then

    def append(self, data: bytes) -> int:
        with self._lock:
            start = self._file.seek(self.size)
            if self._file.write(data) != len(data):
                raise OSError("the disk is full")
            self.size += len(data)
        return start

    def read(self, start: int, size: int) -> list[RunPayload]:
        with self._lock:
            self._file.seek(start)
            data = self._file.read(size)
        return pickle.loads(data)

"""The payload of a run that has ended: all that MLflow gets of it.

Building one needs no MLflow, so a campaign's workers do that.
"""

import json
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from islands.storage.run_record import RunRecord, Status, read_records
from islands.support.describing import readable
from islands.tracking import entries
from islands.tracking.descriptions import describe_run

MLFLOW_STATUS: dict[str, str] = {Status.FINISHED: "FINISHED", Status.FAILED: "FAILED", Status.INTERRUPTED: "KILLED"}
_BYTES_A_FILE = 64_000_000


class RunPayload(NamedTuple):
    """All that MLflow gets of one run, but for the tags that place it in its campaign. Times are in milliseconds."""

    key: str
    name: str
    status: str
    start: int
    end: int
    nfev: int
    checksum: str
    tags: dict[str, str]
    final_tags: dict[str, str]
    description: str
    parameters: dict[str, str]
    points: list[entries.Point]  # each once, by step
    artifacts: dict[str, bytes]


PayloadLoader = Callable[[], list[RunPayload]]


def payload_of(record: RunRecord, key: str | None = None) -> RunPayload:
    summary: dict[str, Any] = record.summary | {"key": key or record.summary["key"]}
    if (chart := record.chart) and chart.params:
        summary["params"] = json.dumps(readable(chart.params[chart.knee()]))
    points = set(entries.whole_curves(record) + entries.final_metrics(summary))
    start, end = entries.times(summary)
    return RunPayload(
        key=summary["key"],
        name=entries.run_name(summary),
        status=MLFLOW_STATUS[summary["status"]],
        start=start,
        end=end,
        nfev=summary["nfev"],
        checksum=entries.checksum(summary),
        tags=entries.tags(summary),
        final_tags=entries.final_tags(summary),
        description=describe_run(record),
        parameters=entries.parameters(summary),
        points=sorted(points, key=lambda point: point[::-1]),
        artifacts=entries.artifacts(record),
    )


def pickled_payloads(file: bytes) -> bytes | None:
    """The payloads of a file's runs, for the way from a worker to a `PayloadBuffer`.

    None if that fails. The tracker then works them out itself, and reports what went wrong.
    """
    try:
        return pickle.dumps(list(map(payload_of, read_records(file))))
    except Exception:
        return None


class PayloadBuffer:
    """Keeps payloads on the disk until their turn, so that a tracker which falls behind does not fill the memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: _BufferFile | None = None

    def put(self, pickled: bytes) -> PayloadLoader | None:
        """Store pickled payloads, and return the function that loads them; or None if the disk has no room."""
        try:
            if self._file is None or self._file.size > _BYTES_A_FILE:
                self._file = _BufferFile(self._folder)
            return partial(self._file.read, self._file.append(pickled), len(pickled))
        except OSError:
            return None


class _BufferFile:
    """A file without a name, which vanishes once nothing in it is waiting."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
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

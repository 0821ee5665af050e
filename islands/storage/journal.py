"""The answers that have come since a checkpoint was saved, each written as it arrives. docs/formats.md describes it."""

import json
import os
import time
import zlib
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from islands.evaluation.answered import Row, answer_from, rows_of
from islands.evaluation.calls import OBJECTIVE, Answer, Call

FORMAT = 1
_KIND = "island-optimizer journal"
_TIMES_A_SYNC = 20  # the wait after one, so that syncing takes a twentieth of the time
_LONGEST_LINE = 2**26

Key = tuple[int, int, int]  # the island, the function, and the checksum of the row


class Journal:
    """It belongs to one saved state of the checkpoint, and is begun again with each save."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._header, self._sync_due = b"", 0.0

    def begin(self, checkpoint: bytes) -> None:
        self.close()
        self.path.unlink(missing_ok=True)
        self._header = _header(checkpoint)

    def write(self, call: Call, start: int, answer: Answer) -> None:
        points = call.rows[start:]
        rows = zip(points, rows_of(answer, points), strict=False)
        text = b"".join(_line([call.asker, call.function, _checksum(point), *row]) for point, row in rows)
        if self._descriptor is None:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
            text = self._header + text
        while text:
            text = text[os.write(self._descriptor, text) :]
        if (now := time.monotonic()) >= self._sync_due:
            os.fsync(self._descriptor)
            self._sync_due = now + _TIMES_A_SYNC * (time.monotonic() - now)

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def read(self, checkpoint: bytes) -> "Replay":
        """Lines that are damaged, as the last may be, are left out. Those points are then evaluated again."""
        rows: dict[Key, deque[Row]] = defaultdict(deque)
        if self.path.is_file():
            with self.path.open("rb") as file:
                lines = iter(lambda: file.readline(_LONGEST_LINE), b"")
                for key, row in _entries(lines) if next(lines, None) == _header(checkpoint) else ():
                    rows[key].append(row)
        return Replay(rows)


class Replay:
    """A journal as read. Each of its answers is given once."""

    def __init__(self, rows: dict[Key, deque[Row]]) -> None:
        self._rows = rows

    def __bool__(self) -> bool:
        return bool(self._rows)

    def answers(self, call: Call) -> Iterator[tuple[int, Answer]]:
        """For each row of the call that it has: the index, and the answer."""
        for i, point in enumerate(call.rows):
            if waiting := self._rows.get((call.asker, call.function, _checksum(point))):
                yield i, answer_from([waiting.popleft()], point[None], call.function)


def _entries(lines: Iterator[bytes]) -> Iterator[tuple[Key, Row]]:
    for line in lines:
        text, _, checksum = line.rstrip().rpartition(b" ")
        if checksum == b"%08x" % zlib.crc32(text):
            try:
                asker, function, point, value, reported, cause = json.loads(text)
                if isinstance(value, float if function == OBJECTIVE else list):
                    yield (int(asker), int(function), int(point)), (value, reported, cause)
            except (ValueError, TypeError, OverflowError, RecursionError):
                continue


def _header(checkpoint: bytes) -> bytes:
    return _line([_KIND, FORMAT, zlib.crc32(checkpoint)])


def _line(entry: list[object]) -> bytes:
    text = json.dumps(entry).encode()
    return b"%s %08x\n" % (text, zlib.crc32(text))


def _checksum(point: np.ndarray) -> int:
    return zlib.crc32(point.tobytes())

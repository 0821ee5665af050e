"""A checkpoint's journal: lines after its snapshot, with what has happened since.

Each line is a JSON list, followed by its CRC-32, which starts from the snapshot's checksum. Its first item is one of:

- `answer`: the island, the function (-1 for the objective), the point as 64-bit floats in Base64, the value, the
  constraints of an `Outcome`, the cause of a failure, and the `Outcome`'s names and `info`.
- `added`: a known point that was given to an `Optimizer`.
- `trials`: an `Optimizer`'s pending trials, and the values told for unfinished batches. The last such line counts.

Version 2 of the checkpoint kept its journal in `NAME.journal`, with only a CRC-32 of each point. That file is read once
and then removed.
"""

import base64
import json
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.pending import RowAnswer, join_rows, split_by_row

Entry = list[Any]  # as JSON
Key = tuple[int, int, int]  # the island, the function, and the checksum of the row

_ANSWER = "answer"


def lines_of(entries: Iterable[Entry], snapshot: bytes) -> bytes:
    """The entries as lines. Each begins with its line break, so one that was cut short does not spoil the next."""
    texts = [json.dumps(each).encode() for each in entries]
    return b"".join(b"\n%s %s" % (text, _line_checksum(text, _salt(snapshot))) for text in texts)


def read_lines(journal: bytes, snapshot: bytes) -> tuple[list[Entry], bool]:
    """The entries of the lines that are whole, and whether all were."""
    before, *lines = journal.split(b"\n")
    entries = _entries(lines, _salt(snapshot))
    return entries, not before and len(entries) == len(lines)


def read_version_1(journal: bytes, snapshot: bytes) -> list[Entry]:
    """The entries of a journal that is a file of its own, if that continues this snapshot."""
    entries = _entries(journal.splitlines(), 0)
    if entries[:1] != [["island-optimizer journal", 1, zlib.crc32(snapshot)]]:
        return []
    return entries[1:]


def answer_entries(call: Call, start: int, answer: Answer) -> list[Entry]:
    """An entry for each row that the answer has, which are those of the call from `start` on.

    It holds the row itself. Without that, the value is useless to a later release whose search chooses other points.
    """
    rows = call.rows[start:]
    answers = zip(rows, split_by_row(answer, rows), strict=False)
    return [[_ANSWER, call.island, call.function, _row_text(row), *each] for row, each in answers]


class Replay:
    """The answers in a journal, by the rows that they are for. Each is given once."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._answers: dict[Key, deque[RowAnswer]] = defaultdict(deque)
        for entry in entries:
            try:
                kind, island, function, row, value, *rest = entry
                if kind == _ANSWER and isinstance(value, float if function == OBJECTIVE else list):
                    self._answers[int(island), int(function), _checksum_in(row)].append(RowAnswer(value, *rest))
            except (ValueError, TypeError, OverflowError):
                continue

    def __bool__(self) -> bool:
        return bool(self._answers)

    @property
    def unused(self) -> int:
        """How many of the objective's values have not been given."""
        return sum(len(waiting) for (_, function, _), waiting in self._answers.items() if function == OBJECTIVE)

    def answers(self, call: Call) -> Iterator[tuple[int, Answer]]:
        """The index and the answer for each row of the call that it has."""
        for i, row in enumerate(call.rows):
            if waiting := self._answers.get((call.island, call.function, _row_checksum(row))):
                yield i, join_rows([waiting.popleft()], row[None], call.function)


def _entries(lines: Iterable[bytes], salt: int) -> list[Entry]:
    entries = []
    for line in lines:
        text, _, checksum = line.rstrip().rpartition(b" ")
        try:
            if checksum == _line_checksum(text, salt) and isinstance(entry := json.loads(text), list):
                entries.append(entry)
        except (ValueError, RecursionError):
            continue
    return entries


def _salt(snapshot: bytes) -> int:
    """The snapshot's own checksum, which ties a line to it."""
    return int(snapshot[-8:], 16)


def _line_checksum(text: bytes, salt: int) -> bytes:
    return b"%08x" % zlib.crc32(text, salt)


def _row_text(row: np.ndarray) -> str:
    return base64.b64encode(row.tobytes()).decode()


def _row_checksum(row: np.ndarray) -> int:
    return zlib.crc32(row.tobytes())


def _checksum_in(stored: str | int) -> int:
    """The checksum of an entry's row. A journal of version 1 has only that."""
    return zlib.crc32(base64.b64decode(stored)) if isinstance(stored, str) else int(stored)

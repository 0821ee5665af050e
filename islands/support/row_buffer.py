"""A buffer that takes many small batches of rows at little more than the cost of copying them."""

import numpy as np

_GROWTH = 8  # of each chunk over the one before, so that a short run allocates little
# Most of the cost is in touching fresh memory. On Linux, NumPy asks for huge pages for arrays of 4 MB or more.
_CHUNK_BYTES = 8 * 2**20


class RowBuffer:
    """Rows of floats, which are appended in batches and taken away in pieces. A piece that was taken never changes."""

    def __init__(self, width: int) -> None:
        self._chunk = np.empty((0, width))
        self._start = 0
        self._end = 0

    def __len__(self) -> int:
        return self._end - self._start

    def append(self, rows: np.ndarray) -> None:
        if self._end + len(rows) > len(self._chunk):
            self._grow(len(rows))
        end = self._end + len(rows)
        self._chunk[self._end : end] = rows
        self._end = end

    def take(self) -> np.ndarray:
        """The rows that were appended since the last call."""
        piece = self._chunk[self._start : self._end]
        self._start = self._end
        return piece

    def _grow(self, more: int) -> None:
        waiting = self.take()
        width = waiting.shape[1]
        usual = min(_GROWTH * len(self._chunk), _CHUNK_BYTES // (width * waiting.itemsize))
        self._chunk = np.empty((max(usual, 2 * len(waiting) + more), width))
        self._chunk[: len(waiting)] = waiting
        self._start = 0
        self._end = len(waiting)

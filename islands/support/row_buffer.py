"""A buffer that takes many small batches of rows at little more than the cost of copying them."""

import numpy as np

# Most of the cost is in touching fresh memory, which is several times as cheap in huge pages. On Linux, NumPy asks for
# those for arrays of 4 MB or more, and gets them where the array covers a whole one.
_HUGE_PAGE = 2**18  # numbers
_LARGEST_CHUNK = 4 * _HUGE_PAGE


class RowBuffer:
    """Rows of inputs and their outputs, which are appended in batches and taken away in pieces.

    A piece that was taken never changes. Set `expected` to the rows that are likely to follow.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self.expected = 0
        self._width = outputs
        self._inputs = np.empty((0, inputs))
        self._outputs = np.empty(0)
        self._start = 0
        self._end = 0
        self._capacity = 0

    def __len__(self) -> int:
        return self._end - self._start

    def append(self, inputs: np.ndarray, outputs: np.ndarray) -> None:
        """Take (n, inputs) numbers, and their outputs as one flat array."""
        if self._end + len(inputs) > self._capacity:
            self._grow(len(inputs))
        start = self._end
        self._end = end = start + len(inputs)
        self._inputs[start:end] = inputs
        self._outputs[start * self._width : end * self._width] = outputs

    def free(self, least: int) -> tuple[np.ndarray, np.ndarray]:
        """Room for the inputs and the outputs of at least so many further rows. `extend` says how many were written."""
        if self._end + least > self._capacity:
            self._grow(least)
        return self._inputs[self._end :], self._outputs[self._end * self._width :]

    def extend(self, count: int) -> None:
        self._end += count

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the outputs that were appended since the last call."""
        piece = slice(self._start, self._end)
        self._start = self._end
        return self._inputs[piece], self._outputs.reshape(-1, self._width)[piece]

    def _grow(self, more: int) -> None:
        inputs, outputs = self.take()
        dim = inputs.shape[1]
        usual = min(self.expected, _LARGEST_CHUNK // (dim + self._width))
        self._capacity = max(usual, 2 * len(inputs) + more)
        chunk = _aligned(self._capacity * (dim + self._width))
        self._inputs = chunk[: self._capacity * dim].reshape(-1, dim)
        self._outputs = chunk[self._capacity * dim :]
        self._start = 0
        self._end = 0
        self.append(inputs, outputs.ravel())


def _aligned(size: int) -> np.ndarray:
    """An empty array. A large one lies within whole huge pages."""
    if size < _HUGE_PAGE:
        return np.empty(size)
    spare = np.empty((-(-size // _HUGE_PAGE) + 1) * _HUGE_PAGE)
    start = -(spare.ctypes.data // spare.itemsize) % _HUGE_PAGE
    return spare[start : start + size]

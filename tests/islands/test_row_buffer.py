"""The buffer in which the rows of the table of evaluations are collected."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from islands.support.row_buffer import RowBuffer


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.lists(st.integers(1, 40_000), max_size=4), max_size=5), st.sampled_from([0, 7, 100_000]))
def test_every_piece_keeps_the_rows_that_were_appended_for_it(pieces, expected):
    rng = np.random.default_rng(0)
    buffer = RowBuffer(3, 2)
    buffer.expected = expected
    wanted = []
    taken = []
    for sizes in pieces:
        batches = [rng.random((size, 5)) for size in sizes]
        for batch in batches:
            buffer.append(batch[:, :3], batch[:, 3:].ravel())
        assert len(buffer) == sum(sizes)
        wanted.append(np.concatenate([np.empty((0, 5)), *batches]))
        taken.append(buffer.take())
    for piece, rows in zip(taken, wanted, strict=True):
        assert np.array_equal(np.hstack(piece), rows)

"""The buffer behind the table of evaluations."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.support.row_buffer import RowBuffer


@given(st.sampled_from([1, 3, 10_000]), st.lists(st.lists(st.integers(0, 70), max_size=4), max_size=5))
def test_each_piece_keeps_the_rows_that_it_was_given(width, sizes):
    rng = np.random.default_rng(0)
    buffer = RowBuffer(width)
    pairs = []
    for piece in sizes:
        batches = [rng.random((size, width)) for size in piece]
        for batch in batches:
            buffer.append(batch)
        assert len(buffer) == sum(piece)
        pairs.append((buffer.take(), np.concatenate([np.empty((0, width)), *batches])))
    assert len(buffer) == 0
    assert all(np.array_equal(taken, wanted) for taken, wanted in pairs)

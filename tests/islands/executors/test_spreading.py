from unittest.mock import Mock

import numpy as np
import pytest

from islands.evaluation.calls import OBJECTIVE, Answer, Call
from islands.evaluation.pending import PendingBatch
from islands.executors.pool import InProcess, Loss
from islands.executors.spreading import Cutting, Spreading
from islands.support import syntax


@pytest.mark.parametrize(
    ("seconds_a_row", "row_by_row", "sizes"),
    [(1e-4, False, [6, 5]), (0.02, False, [3, 3, 3, 2]), (0.05, False, [3, 3, 2, 2, 1]), (1e-4, True, [1] * 11)],
)
def test_parts_shrink_only_while_they_are_worth_a_message(seconds_a_row, row_by_row, sizes):
    edges = Cutting(workers=2, vectorized=False, row_by_row=row_by_row).edges(11, seconds_a_row)
    assert edges[0] == 0 and np.diff(edges).tolist() == sizes


@pytest.mark.parametrize(
    ("n", "seconds_a_row", "most"), [(40, 3600, 1), (40, np.inf, 1), (40, 0.09, 2), (10**5, np.inf, 50)]
)
def test_a_costly_value_does_not_wait_in_its_worker_for_the_next(n, seconds_a_row, most):
    assert np.diff(Cutting(workers=2, vectorized=False, row_by_row=False).edges(n, seconds_a_row)).max() == most


@pytest.mark.parametrize("is_excused", [True, False])
def test_a_lost_part_is_split_until_its_point_is_found(is_excused):
    def worker(part):
        return Loss("died", False, 1) if 2 in part.rows else Answer(10 * part.rows[:, 0])

    pool = Spreading(InProcess(worker), Cutting(workers=2, vectorized=True, row_by_row=False))
    pending = PendingBatch()
    pool.note = pending.enter
    pool.submit(call := Call(0, OBJECTIVE, np.arange(6.0)[:, None], is_excused))
    assert pool.collect()[0] is call and pool.is_idle
    places, answer = pending.so_far(call)
    assert places == ([0, 1, 2, 3, 4, 5] if is_excused else [0, 1, 3, 4, 5])
    np.testing.assert_array_equal(answer.values, np.array([0, 10, np.nan, 30, 40, 50])[places])
    assert (answer.failures[0] if is_excused else pending.fatal[1]).rows.tolist() == [[2]]


def test_source_is_parsed_again_after_another_thread_got_in_the_way(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(syntax.ast, "parse", Mock(side_effect=[SystemError("recursion depth mismatch"), "tree"]))
        assert syntax.parsed("x") == "tree"

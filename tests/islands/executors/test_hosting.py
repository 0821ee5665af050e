"""When a host sends its island's state."""

import pytest

import problems
from islands.executors import hosting
from islands.search.search import Search
from tests.support import BOX, run_of, sphere

CEC = problems.get("cec2014:f1", 10)


def states_sent(fun, bounds, is_like_the_driver=True):
    """For each slice of a run, whether the state came with its answer."""
    run = run_of(fun, bounds, algorithms=["mla"], budget=500, interval=100, seed=1)
    work, host = hosting.HostedIslands(Search(run)), hosting.Host(run)
    if not is_like_the_driver:
        host._drivers_arithmetic = ("another processor",)
    sent = []
    while job := work.ask():
        work.tell(job, answer := host(job))
        sent.append(answer.state is not None)
    return sent


@pytest.fixture(autouse=True)
def on_any_machine(monkeypatch):
    monkeypatch.setattr(hosting, "_MOST_REPLAYED_SECONDS", 1e9)


def test_a_benchmark_function_needs_only_the_last_state():
    assert states_sent(CEC, None) == [False] * 4 + [True]


def test_a_users_function_is_never_called_again_for_a_replay():
    assert states_sent(sphere, BOX) == [True] * 5


def test_a_driver_that_would_compute_other_bits_gets_every_state():
    assert states_sent(CEC, None, is_like_the_driver=False) == [True] * 5


def test_so_does_one_that_would_take_long_to_replay(monkeypatch):
    monkeypatch.setattr(hosting, "_MOST_REPLAYED_SECONDS", 0)
    assert states_sent(CEC, None) == [True] * 5

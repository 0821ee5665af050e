"""A stop is late by one call a worker for time, and by one batch for counts."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from islands import LSHADE, SMO, minimize
from tests.support import BOX, Recorder, assert_same, sphere

PAPERS = ["mla", "mlo", "gbuo", "smo"]


def slow(x):
    time.sleep(0.03)
    return sphere(x)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("search", [{"algorithms": [LSHADE(population=400)]}, {"parallel": 64}])
def test_a_time_limit_cuts_a_batch_short_and_its_values_are_kept(here, workers, search):
    keywords, calls = {"bounds": BOX, "budget": 900, "seed": 1, **search}, Recorder(slow)
    with ThreadPoolExecutor(workers) as threads:
        pool = {"executor": threads, "workers": workers} if workers > 1 else {}
        cut = minimize(calls, time_limit=0.1, checkpoint="run.npz", **keywords, **pool)
    assert cut.stop == "time" and 1 <= cut.nfev == len(calls.values) <= 5 * workers + 4
    assert cut.fun == min(calls.values)
    rest = Recorder()
    assert_same(minimize(rest, checkpoint="run.npz", **keywords), minimize(sphere, **keywords))
    assert cut.nfev + len(rest.values) == 900 + 1


def test_a_time_limit_also_cuts_the_calls_of_a_slow_constraint(here):
    calls = Recorder(lambda x: time.sleep(0.03 * is_slow) or x @ x - 4)
    keywords = {"bounds": BOX, "budget": 40, "seed": 1, "algorithms": [SMO(population=5)]}
    keywords["constraints"], is_slow = {"type": "eq", "fun": calls}, False
    whole, needed = minimize(sphere, **keywords), len(calls.values)
    calls.values, is_slow = [], True
    for _ in range(8):
        before = len(calls.values)
        assert minimize(sphere, time_limit=1e-3, checkpoint="run.npz", **keywords).stop == "time"
        assert len(calls.values) == before + 1
    is_slow = False
    assert_same(minimize(sphere, checkpoint="run.npz", **keywords), whole)
    assert len(calls.values) == needed


@pytest.mark.parametrize(
    ("search", "late"),
    [
        ({"algorithms": ["lshade"]}, 54),
        ({"algorithms": PAPERS}, 250),
        ({"algorithms": PAPERS, "asynchronous": True}, 2 * 250),
        ({}, 200),
        ({"parallel": 8}, 200),
        ({"parallel": 8, "asynchronous": True}, 700),
    ],
)
def test_stagnation_does_not_wait_for_the_end_of_an_epoch(search, late):
    result = minimize(lambda x: 1.0, BOX, budget=1e7, stagnation=1000, seed=1, **search)
    improved_at = result.convergence["nfev"][0].as_py()
    assert result.stop == "stagnation" and 1000 <= result.nfev - improved_at <= 1000 + late


@pytest.mark.parametrize("search", [{"algorithms": PAPERS}, {"algorithms": ["lshade", "cmaes"]}, {"parallel": 8}])
def test_islands_do_not_go_on_for_long_after_another_has_reached_the_target(search):
    result = minimize(sphere, BOX, budget=1e7, target=0.05, seed=1, **search)
    assert result.stop == "target" and result.nfev < 20_000


@pytest.mark.parametrize("search", [{"algorithms": PAPERS}, {}])
def test_a_stop_that_is_never_reached_changes_nothing(search):
    keywords = {"fun": sphere, "bounds": BOX, "budget": 4000, "interval": 1500, "seed": 1, **search}
    assert_same(minimize(target=-1, stagnation=3999, **keywords), minimize(**keywords))


@pytest.mark.parametrize("search", [{}, {"parallel": 8}, {"algorithms": ["lshade", "cmaes"]}, {"algorithms": ["bfgs"]}])
def test_a_tolerance_stops_a_run_that_has_converged(search):
    loose, tight = (minimize(lambda x: 1 + sphere(x), BOX, budget=1e6, tol=t, seed=1, **search) for t in (0.01, 1e-9))
    assert loose.stop == tight.stop == "converged" and loose.success and max(loose.nfev, tight.nfev) < 100_000
    assert loose.fun < 1.02 and tight.fun < 1 + 1e-8
    assert minimize(sphere, BOX, budget=1e6, atol=1e-6, seed=1, **search).stop == "converged"
    assert minimize(sphere, BOX, budget=2000, tol=0, atol=0, seed=1, **search).stop == "budget"


def test_only_our_own_algebra_is_held_to_one_thread():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    seen = {"objective": set(), "callback": set(), "algorithm": set()}

    def look(where):
        seen[where] |= {each["num_threads"] for each in blas.info()}

    class Watchful(SMO):
        def ask(self):
            look("algorithm")
            return super().ask()

    with blas.limit(limits=2):
        keywords = {"budget": 60, "algorithms": [Watchful()], "callback": lambda so_far: look("callback")}
        minimize(lambda x: look("objective") or np.sum(x), BOX, **keywords)
        look("callback")
    assert seen == {"objective": {2}, "callback": {2}, "algorithm": {1}}

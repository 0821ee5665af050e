"""Calls that are made by the user's own executor or map."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from islands import ObjectiveError, Outcome, WorkerError, minimize
from tests.support import BOX, assert_same, sphere, spheres

SPAWN = multiprocessing.get_context("spawn")
CASES = {
    "portfolio": {"fun": sphere, "budget": 200},
    "ring": {"fun": lambda x: Outcome(sphere(x), x[0]), "algorithms": ["smo", "lshade", "cmaes"], "budget": 200},
    "equality": {
        "fun": spheres, "constraints": NonlinearConstraint(lambda x: (x**2).sum(axis=1), 1, 1), "vectorized": True,
        "budget": 60,
    },
    "failures": {"fun": lambda x: sphere(x) / int(x[0] < 2), "on_error": "penalize", "budget": 100},
}  # fmt: skip
IN_PROCESSES = ["processes", "pool", "unordered map"]


@pytest.fixture(scope="module")
def lent():
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, SPAWN) as processes, SPAWN.Pool(2) as pool:
        yield {
            "threads": {"executor": threads},
            "processes": {"executor": processes, "workers": 2},
            "pool": {"executor": pool},
            "unordered map": {"workers": pool.imap_unordered},
            "map": {"workers": map},
        }


@pytest.mark.parametrize(
    "where", ["threads", "map", *(pytest.param(each, marks=pytest.mark.slow) for each in IN_PROCESSES)]
)
@pytest.mark.parametrize("name", CASES)
def test_the_result_is_that_of_this_process(lent, name, where):
    settings = CASES[name] | {"bounds": BOX, "seed": 1, "parallel": 4}
    there, here = minimize(**settings, **lent[where]), minimize(**settings)
    assert_same(there, here)
    assert (there.failed, there.ncev) == (here.failed, here.ncev)


def test_the_calls_of_several_islands_are_out_at_once():
    everyone = threading.Barrier(10, timeout=30)

    def meeting(x):
        everyone.wait()
        return sphere(x)

    with ThreadPoolExecutor(10) as threads:
        result = minimize(meeting, BOX, algorithms=[{"name": "mla", "population": 5}] * 2, budget=20, executor=threads)
    assert result.nfev == 20


def test_a_run_stops_at_the_same_failure_whichever_call_returns_first(lent):
    def fragile(x):
        time.sleep(0.002 * (x[1] + 5))
        return sphere(x) / int(x[0] < 3)

    errors = []
    for where in ({}, lent["threads"], lent["processes"]):
        with pytest.raises(ObjectiveError, match=r"(?s)ZeroDivisionError.*in fragile") as caught:
            minimize(fragile, BOX, algorithms=["smo", "mla"], budget=400, seed=0, **where)
        errors.append((caught.value.x.tolist(), caught.value.result.nfev, caught.value.result.fun))
    assert errors[0] == errors[1] == errors[2]
    assert lent["threads"]["executor"].submit(abs, -1).result(30) == 1


@pytest.mark.parametrize("where", ["processes", "pool"])
def test_what_cannot_be_sent_is_refused_with_the_way_out(lent, where):
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent to the executor's processes.*lock.*use threads"):
        minimize(lambda x: lock.locked(), BOX, **lent[where])


@pytest.mark.slow
def test_a_broken_executor_is_named_and_the_best_point_is_kept():
    with ProcessPoolExecutor(1, SPAWN) as processes, pytest.raises(WorkerError, match="BrokenProcessPool") as caught:
        minimize(lambda x: 7.0 if not x.any() else os._exit(1), BOX, x0=np.zeros(3), executor=processes)
    assert caught.value.result.fun == 7


@pytest.mark.parametrize(
    ("keywords", "raised", "message"),
    [
        ({"executor": map, "timeout": 1}, ValueError, "timeout needs Ray workers"),
        ({"executor": "ray", "workers": map}, ValueError, "leave executor out"),
        ({"executor": ThreadPoolExecutor}, ValueError, "executor"),
        ({"workers": lambda function, items: []}, WorkerError, "returned 0 results"),
    ],
)
def test_what_cannot_work_is_named(keywords, raised, message):
    with pytest.raises(raised, match=message):
        minimize(sphere, BOX, **keywords)

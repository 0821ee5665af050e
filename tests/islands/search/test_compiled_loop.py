"""The compiled loop gives just what Python gives."""

import contextlib
import gc
import itertools
import os
import signal
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import islands
import problems
from islands.evaluation import caller
from islands.evaluation.caller import Caller
from islands.executors.placement import Placement
from islands.search import compiled_loop
from islands.search.milestones import Milestones
from islands.search.runner import Runner
from islands.search.search import Search
from islands.support.contents import content_digest
from tests.support import python, run_of, started, wait_for

BOX = [(-2, 3)] * 4
COMPILED = ["mla", "mlo", "gbuo", "smo", "lshade", "sprint", "lsrtde", "cmaes", "bfgs", "lbfgs"]
VARIANTS = [
    {"name": "mla", "origin": "centroid", "p_best": 0.5},
    {"name": "mlo", "origin": "centroid", "leaders": 2},
    {"name": "gbuo", "origin": "centroid", "population": 9},
    {"name": "smo", "flocks": "ranked", "k": 3, "population": 20, "dive_mean": 0.7},
    {"name": "lshade", "archive_rate": 0, "memory_size": 1},
    {"name": "cmaes", "population": 150},
]
PLAIN, NAN, INFINITE, DRIFTING, RAISING = range(5)


@numba.njit
def valley(x):
    total = 0.0
    for j in range(len(x) - 1):
        total += 100 * (x[j + 1] - x[j] * x[j]) ** 2 + (1 - x[j]) ** 2
    return total


@numba.njit
def odd(x, calls, oddity, every):
    """A function with many ties, which misbehaves at every so many calls."""
    calls[0] += 1
    value = np.floor(1000 * valley(x)) / 1000
    x[0] = 99.0
    if calls[0] % every or oddity == PLAIN:
        return value
    if oddity == RAISING:
        raise RuntimeError("no value here")
    return np.nan if oddity == NAN else -np.inf if oddity == INFINITE else value + 1


@numba.njit
def odd_batch(rows, calls, oddity, every):
    values = np.empty(len(rows))
    for i in range(len(rows)):
        values[i] = odd(rows[i], calls, oddity, every)
    return values


@pytest.fixture(autouse=True)
def on_any_machine(monkeypatch):
    """A busy machine must not make a batch look slow."""
    monkeypatch.setattr(caller, "_QUICK_BATCH", 1e9)


def in_python():
    return mock.patch.object(Caller, "compiled", None)


@contextlib.contextmanager
def counting():
    """Gives a list of the evaluations that each run of the compiled loop has concluded."""
    counts = []
    catch_up = Runner._catch_up

    def counted(runner, loop):
        counts.append(loop.nfev - runner.nfev)
        catch_up(runner, loop)

    with mock.patch.object(Runner, "_catch_up", counted):
        yield counts


def all_about(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = islands.minimize(*arguments, seed=1, **keywords)
        except islands.ObjectiveError as error:
            result = error.result
    names = ("history", "convergence", "migrations", "decisions", "evaluations")
    tables = [hash(str(getattr(result, name).to_pydict())) for name in names]
    facts = (
        result.x.tolist(),
        result.fun,
        result.nfev,
        result.message.splitlines()[0],
        result.population.tolist(),
    )
    return repr(facts), tables, [str(each.message) for each in caught]


def assert_agrees(least_share, *arguments, budget, **keywords):
    with counting() as counts:
        compiled = all_about(*arguments, budget=budget, **keywords)
    with in_python():
        assert all_about(*arguments, budget=budget, **keywords) == compiled
    assert sum(counts) >= least_share * budget


@pytest.mark.parametrize("algorithm", COMPILED + VARIANTS, ids=str)
@pytest.mark.parametrize(("name", "dim"), [("cec2014:f1", 10), ("cec2013:f23", 2), ("cec2022:f4", 20)])
def test_each_algorithm_gives_the_same_bits(algorithm, name, dim):
    share = 0.01 if algorithm in ("bfgs", "lbfgs") else 0.7  # those start often, which they do in Python
    assert_agrees(share, problems.get(name, dim), algorithms=[algorithm], budget=6_000, interval=2_000)


@pytest.mark.parametrize(("name", "dim"), [("cec2014:f8", 10), ("cec2014:f17", 10), ("cec2017:f4", 30)])
def test_so_does_the_default_search(name, dim):
    assert_agrees(0.7, problems.get(name, dim), budget=1_500 * dim)


def test_so_does_a_population_that_shrinks_into_the_table_of_rates():
    class Large(islands.Strategy):
        def propose(self, view, rng):
            return islands.Attempt("cmaes", budget=view.remaining, population=140)

    assert_agrees(0.7, problems.get("cec2014:f9", 10), strategies=[Large()], budget=9_000)


@pytest.mark.parametrize(
    "algorithm",
    [{"name": "smo", "dive": "paper"}, {"name": "cmaes", "diagonal": True}, type("Own", (islands.MLA,), {})(), "pso"],
    ids=["smo", "cmaes", "subclass", "pso"],
)
def test_other_algorithms_and_settings_stay_in_python(algorithm):
    with counting() as counts:
        assert islands.minimize(valley, BOX, algorithms=[algorithm], budget=3_000, seed=1).nfev == 3_000
    assert not counts


@settings(max_examples=80)
@given(
    oddity=st.sampled_from([PLAIN, NAN, INFINITE, DRIFTING, RAISING]),
    every=st.integers(40, 400),
    vectorized=st.booleans(),
    maximize=st.booleans(),
    budget=st.integers(700, 2_500),
    failures=st.sampled_from([{}, {"on_error": "penalize"}, {"retries": 1}]),
    solver=st.sampled_from(
        [
            {},
            {"parallel": 2},
            {"parallel": 8},
            {"algorithms": ["mla", "cmaes", "lsrtde"]},
            {"algorithms": ["smo", "gbuo"], "allocation": "adaptive"},
        ]
    ),
    more=st.sampled_from(
        [
            {},
            {"interval": 400},
            {"target": 2.0},
            {"stagnation": 300},
            {"tol": 0.1},
            {"time_limit": 1e6},
            {"keep_evaluations": True, "x0": [0, 0, 0, 0]},
        ]
    ),
)
def test_a_users_function_is_called_alike_whatever_it_does(oddity, every, vectorized, failures, solver, more, **rest):
    def outcome(fun):
        calls = np.zeros(1, int)
        keywords = {"args": (calls, oddity, every), "vectorized": vectorized, **failures, **solver, **more, **rest}
        return all_about(fun, BOX, **keywords), calls.item()

    compiled = odd_batch if vectorized else odd
    assert outcome(compiled) == outcome(lambda *arguments: compiled(*arguments))


@pytest.mark.parametrize(
    ("fun", "args", "is_compiled"),
    [
        (numba.njit("float64(float64[:])")(lambda x: x[0] ** 2 + x[1]), (), True),
        (numba.njit(lambda x, shift=0.5: (x[0] - shift) ** 2), (), True),
        (numba.njit(lambda x, pair, flag: x[0] * pair[0] + pair[1][1] * flag), ((2, np.ones(2)), True), True),
        (numba.njit(lambda x: int(9 * x[0])), (), False),
        (numba.njit(lambda x: np.float32(x[0])), (), False),
        (numba.njit(lambda x, name: x[0] * len(name)), ("text",), False),
    ],
    ids=["signature", "default", "tuple", "integer", "single", "text"],
)
def test_each_form_of_function_works(fun, args, is_compiled):
    with counting() as counts:
        assert_agrees(0, fun, BOX, args=args, algorithms=["mla"], budget=2_000, interval=1_000)
    assert bool(counts) == is_compiled


def test_a_batch_of_the_wrong_length_is_refused_as_ever():
    @numba.njit
    def short(rows, calls, oddity, every):
        return odd_batch(rows, calls, oddity, every)[: len(rows) - (calls[0] > 500)]

    with counting() as counts, pytest.raises(islands.ObjectiveError, match=r"shape \(49,\)"):
        islands.minimize(short, BOX, args=(np.zeros(1, int), PLAIN, 1), vectorized=True, algorithms=["mla"], seed=1)
    assert counts


@pytest.mark.parametrize("algorithms", [["lshade", "mlo"], None])
def test_milestones_and_a_full_table_come_out_the_same(algorithms, monkeypatch):
    monkeypatch.setattr("islands.evaluation.recording._MOST_ROWS", 3_000)
    monkeypatch.setattr("islands.support.row_buffer._LARGEST_CHUNK", 2_000)
    monkeypatch.setattr(compiled_loop, "_MOST_IMPROVEMENTS", 3)
    run = run_of(valley, BOX, algorithms=algorithms, budget=20_000, seed=1)

    def tables():
        Placement().advance(search := Search(replace(run, milestones=Milestones((7, 333, 1_500, 9_001), 1e-3))))
        snapshot = search.snapshot()
        return repr(snapshot.tables), snapshot.table.to_arrow()

    with counting() as counts:
        compiled = tables()
    with in_python():
        assert tables() == compiled
    assert sum(counts) > 3_000 and 3_000 < len(compiled[1]) < 8_000


@pytest.mark.parametrize("algorithms", [COMPILED, None])
def test_a_checkpoint_of_either_way_goes_on_in_the_other(algorithms, here, monkeypatch):
    monkeypatch.setattr("islands.api.autosave._ALWAYS_NOTED", 0)
    monkeypatch.setattr("islands.api.autosave._COSTLY_SECONDS", 1e9)
    keywords = {"algorithms": algorithms, "budget": 20_000, "interval": 4_000}
    with counting() as counts:
        for way in (contextlib.nullcontext, in_python) * 2:
            stop = itertools.chain([False], itertools.repeat(True))  # the first epoch's calls are noted one by one
            with way():
                islands.minimize(valley, BOX, checkpoint="run.npz", callback=partial(next, stop), seed=1, **keywords)
    assert counts and all_about(valley, BOX, checkpoint="run.npz", **keywords) == all_about(valley, BOX, **keywords)


def test_a_slow_function_stays_in_python(monkeypatch):
    monkeypatch.setattr(caller, "_QUICK_BATCH", 0)
    with counting() as counts:
        islands.minimize(valley, BOX, algorithms=["mla"], budget=2_000)
    assert not counts


def test_so_does_one_that_has_raised():
    with counting() as counts:
        islands.minimize(odd, BOX, args=(np.zeros(1, int), RAISING, 300), retries=1, algorithms=["mla"], budget=9_000)
    assert 0 < sum(counts) < 300


def test_a_function_has_the_same_digest_once_it_is_compiled():
    fun = numba.njit(lambda x: x[0])
    before = content_digest(fun)
    fun(np.ones(1))
    assert content_digest(fun) == before


def test_a_time_limit_ends_the_loop():
    islands.minimize(valley, BOX, algorithms=["mla"], budget=2_000)
    with counting() as counts:
        result = islands.minimize(valley, BOX, algorithms=["mla"], budget=10**12, time_limit=0.3)
    assert result.stop == "time" and sum(counts) > 0.5 * result.nfev


def test_ctrl_c_leaves_the_best_so_far_and_every_call_counted(here):
    program = """
import pathlib, numba, numpy as np, islands
from islands.evaluation.caller import Caller

@numba.njit
def sphere(x, calls):
    calls[0] += 1
    return x[0] ** 2 + x[1] ** 2

def announced(self, loop, *arguments):
    pathlib.Path("looping").touch()
    loop(*arguments)

Caller.call_compiled = announced
calls = np.zeros(1, int)
try:
    islands.minimize(sphere, [(-1, 2)] * 2, args=(calls,), algorithms=["mla"], budget=10**13, keep_evaluations=False)
except KeyboardInterrupt as error:
    pathlib.Path("found").write_text(f"{error.result.stop} {error.result.fun} {error.result.nfev} {calls.item()}")
"""
    with started(sys.executable, "-c", program) as process:
        wait_for(Path("looping").exists)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    stop, fun, nfev, calls = Path("found").read_text().split()
    assert stop == "interrupted" and float(fun) < 1e-3 and 0 < int(nfev) <= int(calls)


def test_the_loop_leaks_no_memory():
    def held():
        islands.minimize(problems.get("cec2014:f17", 10), budget=20_000, seed=1)
        islands.minimize(odd, BOX, args=(np.zeros(1, int), NAN, 300), algorithms=COMPILED, seed=1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held()
    tracemalloc.start()
    try:
        before = held()
        assert held() - before < 20_000
    finally:
        tracemalloc.stop()


def test_a_plain_function_loads_nothing_of_the_loop():
    program = "import sys, islands; islands.minimize(sum, [(-1, 1)] * 2, budget=3000); print(*sys.modules)"
    assert "islands.support.packing" not in python(program).split()


@pytest.mark.parametrize(
    "damage",
    [
        "del numba.core.typing.templates.AttributeTemplate",
        "import islands.support.addresses as a; a.address_of = None",
        "del numpy._core._multiarray_umath._ARRAY_API",
    ],
)
def test_without_an_internal_of_numba_or_numpy_python_gives_the_same(damage):
    call = "islands.minimize(problems.get('cec2014:f23', 10), algorithms=['lshade'], budget=2_000, seed=1).fun"
    start = "import numba, numpy, islands, problems; islands.minimize(sum, [(0, 1)], algorithms=['mla'], budget=99)"
    assert float(python(f"{start}; {damage}; print({call})")) == eval(call)


@pytest.mark.slow
def test_a_short_time_limit_uses_only_loops_that_were_compiled_before(tmp_path):
    program = """
import numba, islands
from islands.search import compiled_loop
fun = numba.njit(lambda x: x[0] ** 2)
for limit in %s:
    islands.minimize(fun, [(-1, 2)], algorithms=["mla"], budget=2_000, time_limit=limit)
    print(len(compiled_loop._CODES))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(program % [100, 1_000], env=environment).split() == ["0", "1"]
    assert python(program % [100], env=environment).split() == ["1"]


@pytest.mark.parametrize("base", [islands.MLA, islands.SMO, islands.LSHADE, islands.LSRTDE, islands.CMAES])
def test_a_subclass_may_have_helpers_of_the_usual_names(base):
    own = type("Own", (base,), dict.fromkeys(["_update", "_generate", "_step"]))
    found = [islands.minimize(sum, BOX, algorithms=[each()], budget=900, seed=1).fun for each in (own, base)]
    assert found[0] == found[1]

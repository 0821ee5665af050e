"""A run goes on from its checkpoint with another budget, other stops or another policy, and loses nothing."""

import itertools
import sys
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from islands import Choice, ObjectiveError, Optimizer, Outcome, minimize
from tests.support import BOX, Recorder, assert_same, by_hand, sphere, started, wait_for

FILE = {"checkpoint": "run.npz", "seed": 1}
ON_A_CIRCLE = {"type": "eq", "fun": lambda x: x[:2] @ x[:2] - 4}
SEARCHES = {
    "portfolio": {},
    "lanes": {"parallel": 8},
    "constrained": {"constraints": ON_A_CIRCLE},
    "papers": {"algorithms": ["mla", "mlo", "gbuo", "smo"]},
    "shrinking": {"algorithms": ["lshade", "cmaes"], "x0": [0, 1, 2]},
}
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
pytestmark = pytest.mark.usefixtures("here")


def rugged(x):
    return float(((x - 1) ** 2).sum() + 3 * (1 - np.cos(5 * (x - 1))).sum())


def failing_at(call, fault, fun=rugged):
    calls = itertools.count(1)

    def cost(x):
        if next(calls) == call:
            raise fault
        return fun(x)

    return cost


@pytest.mark.parametrize(
    "search", [*SEARCHES.values(), {"noisy": True}, {"parallel": 8, "asynchronous": True}, {"integrality": [1, 0, 0]}]
)
def test_a_finished_run_goes_on_again_and_again(search):
    calls, results = Recorder(rugged), []
    for budget in (330, 700, 701, 2500):
        results.append(minimize(calls, BOX, budget=budget, **FILE, **search))
        assert (results[-1].nfev, results[-1].stop) == (budget, "budget")
    assert len(calls.values) == 2500 + 3 - ("noisy" in search)  # a resume checks the best point, if noise allows
    assert results[-1].history["nfev"].to_pylist() == sorted(results[-1].history["nfev"].to_pylist())
    if not search.get("noisy"):
        assert results[0].fun >= results[1].fun >= results[3].fun
    assert minimize(rugged, BOX, **FILE, **search).nfev == 2500


@pytest.mark.parametrize("algorithms", [None, ["lshade"]])
def test_a_run_that_goes_on_from_a_tiny_budget_searches_as_a_large_one_does(algorithms):
    keywords = {"bounds": [(-5, 5)] * 5, "algorithms": algorithms, **FILE}
    assert minimize(rugged, budget=40, **keywords).fun > 1
    assert minimize(rugged, budget=15_000, **keywords).fun < 1e-6


@each_search
def test_a_stopped_run_takes_a_smaller_budget_that_it_has_not_spent(search):
    stopped = minimize(rugged, BOX, budget=9000, callback=lambda so_far: so_far.nfev > 400, **FILE, **search)
    with pytest.raises(ValueError, match="so its budget cannot be 300"):
        minimize(rugged, BOX, budget=300, **FILE, **search)
    assert minimize(rugged, BOX, budget=stopped.nfev + 500, **FILE, **search).nfev == stopped.nfev + 500


@each_search
def test_a_run_goes_on_past_its_stops(search):
    keywords = {"fun": lambda x: 1 + sphere(x), "bounds": BOX, "budget": 3000, **FILE, **search}
    first = minimize(target=4, **keywords)
    assert first.stop == "target" and minimize(target=4.5, **keywords).nfev == first.nfev
    second = minimize(stagnation=5, **keywords)
    assert second.stop == "stagnation" and first.nfev <= second.nfev < 3000
    assert minimize(**keywords).nfev == 3000


@each_search
@pytest.mark.parametrize("fault", [KeyboardInterrupt, SystemExit, OSError])
def test_after_a_fault_no_evaluation_is_lost_or_repeated(search, fault):
    keywords = {"bounds": BOX, "budget": 1000, "seed": 1, **search}
    if fault is OSError and "constraints" in search:
        keywords["constraints"] = lambda x: -1.0  # a failure at an infeasible point would be excused
    calls = Recorder(rugged)
    with pytest.raises(ObjectiveError if fault is OSError else fault) as caught:
        minimize(failing_at(613, fault, calls), checkpoint="run.npz", **keywords)
    assert caught.value.result.nfev == 612 + (fault is OSError) and not caught.value.result.success
    if "constraints" not in search:
        assert caught.value.result.fun == min(calls.values)
    again = Recorder(rugged)
    assert_same(minimize(again, checkpoint="run.npz", on_error="penalize", **keywords), minimize(rugged, **keywords))
    assert len(again.values) == 1000 - 612 + 1


def test_a_failed_point_is_penalised_when_the_policy_changes():
    def fragile(x):
        return rugged(x) / (x[0] < 3.5).item()

    keywords = {"bounds": BOX, "budget": 600, "seed": 2, "algorithms": ["smo"]}
    with pytest.raises(ObjectiveError):
        minimize(fragile, checkpoint="run.npz", **keywords)
    keywords["on_error"] = "penalize"
    assert_same(minimize(fragile, checkpoint="run.npz", **keywords), minimize(fragile, **keywords))


def test_a_function_that_was_wrong_can_be_mended():
    def limits(is_wrong):
        return lambda x: [x[0] - 4] * (1 + (is_wrong and x[1] > 4))

    keywords = {"bounds": BOX, "budget": 500, "algorithms": ["smo"], "seed": 1}
    with pytest.raises(ValueError, match="equally many") as caught:
        minimize(rugged, constraints=limits(True), checkpoint="a.npz", **keywords)
    assert caught.value.result.nfev == 0
    assert minimize(rugged, constraints=limits(False), checkpoint="a.npz", **keywords).nfev == 500
    with pytest.raises(ObjectiveError, match="constraint values"):
        minimize(lambda x: Outcome(rugged(x), limits(True)(x)), checkpoint="b.npz", **keywords)
    assert minimize(lambda x: Outcome(rugged(x), limits(False)(x)), checkpoint="b.npz", **keywords).nfev == 500


KILLED = """
import os, sys, time, islands
from concurrent.futures import ThreadPoolExecutor
from tests.islands.test_going_on import rugged
def cost(x):
    with open("calls", "a") as file:
        print(x.tolist(), file=file)
    time.sleep(0.02)
    return rugged(x)
pool = {"executor": ThreadPoolExecutor(3), "workers": 3} if sys.argv[1] == "3" else {}
islands.minimize(cost, [(-5, 5)] * 3, budget=500, algorithms=["smo", "mla"], checkpoint="run.npz", seed=1, **pool)
"""


@pytest.mark.parametrize("workers", [1, 3])
def test_a_killed_run_loses_only_the_calls_in_flight(workers, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    with started(sys.executable, "-c", KILLED, workers) as process:
        wait_for(lambda: Path("calls").exists() and len(Path("calls").read_text().splitlines()) >= 12)
        process.kill()
        process.wait(30)
    calls, keywords = Recorder(rugged), {"bounds": BOX, "budget": 500, "algorithms": ["smo", "mla"], "seed": 1}
    assert_same(minimize(calls, checkpoint="run.npz", **keywords), minimize(rugged, **keywords))
    assert len(Path("calls").read_text().splitlines()) + len(calls.values) <= 500 + workers + 1


def test_a_damaged_or_foreign_journal_costs_only_evaluations():
    keywords = {"bounds": BOX, "budget": 200, "algorithms": ["smo"], "seed": 1}
    copies = []

    def cost(x):
        copies.append(Path("a.npz").read_bytes())
        return rugged(x)

    whole = minimize(cost, checkpoint="a.npz", **keywords)
    snapshot, killed = copies[0], copies[10]
    Path("a.npz").unlink()
    minimize(cost, checkpoint="a.npz", **keywords)
    foreign = snapshot + copies[-190][len(copies[-200]) :]  # the same answers, after another run's snapshot
    spent = Counter()
    for name, data in {"whole": killed, "torn": killed[:-5], "foreign": foreign}.items():
        Path(f"{name}.npz").write_bytes(data)
        assert_same(minimize(calls := Recorder(rugged), checkpoint=f"{name}.npz", **keywords), whole)
        spent[name] = len(calls.values)
    assert spent == {"whole": 191, "torn": 192, "foreign": 200}


class Model:
    def __init__(self, goal):
        self.goal, self.calls = goal, 0

    def __call__(self, x):
        self.calls += 1
        return sphere(x - self.goal)


def written(text):
    Path("goal.txt").write_text(str(text))
    return Path("goal.txt")


PROBLEMS = {
    "table": lambda v: {"fun": lambda x, t: sphere(x), "args": (pd.DataFrame({"y": [1.0, v]}),)},
    "constraint's args": lambda v: {
        "fun": sphere, "constraints": {"type": "ineq", "fun": lambda x, a: 9 - x[0], "args": (np.array([v]),)}},
    "file": lambda v: {"fun": lambda x, path: sphere(x), "args": (written(v),)},
    "object": lambda v: {"fun": lambda x, model: model(x), "args": (Model(v),)},
    "object's array": lambda v: {"fun": lambda x, model: sphere(x), "args": (Model(np.array([v])),)},
    "callable": lambda v: {"fun": Model(v)},
    "closure": lambda v: {"fun": lambda x: sphere(x - v)},
    "slack constraint": lambda v: {"fun": sphere, "constraints": lambda x: x[0] - 7 * v},
    "outcome": lambda v: {"fun": lambda x: Outcome(sphere(x), [x[0] - 7 * v])},
    "option": lambda v: {"fun": lambda p: p["r"], "bounds": {"r": (0, 1), "t": Choice([pd.Series([v]), None])}},
}  # fmt: skip


@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
def test_a_changed_problem_is_refused_and_the_same_one_goes_on(make):
    keywords = {"bounds": BOX, "algorithms": ["smo"], **FILE}
    minimize(budget=100, **keywords | make(1.0))
    stored = Path("run.npz").read_bytes()
    with pytest.raises(ValueError, match=r"run\.npz belongs to (another problem|other data)"):
        minimize(budget=200, **keywords | make(2.0))
    assert Path("run.npz").read_bytes() == stored
    with warnings.catch_warnings(action="error"):
        assert minimize(budget=200, **keywords | make(1.0)).nfev == 200


def test_what_does_not_change_the_values_does_not_change_the_problem():
    model, keywords = Model(1), {"bounds": BOX, "algorithms": ["smo"], **FILE}
    minimize(model, budget=100, x0=[0, 0, 0], **keywords)
    model.calls = -5
    assert minimize(model, budget=150, **keywords).nfev == 150
    with pytest.warns(UserWarning, match="x0 is ignored"):
        assert minimize(lambda x: model(x) * (1 + 1e-12), budget=200, x0=[1, 1, 1], **keywords).nfev == 200


def test_a_log_among_the_arguments_is_no_data():
    def cost(x, seen, path):
        seen.append(1), path.write_text(str(len(seen)))
        return sphere(x)

    for budget in (60, 60, 90):
        assert minimize(cost, BOX, ([], written(0)), budget=budget, algorithms=["smo"], **FILE).nfev == budget


def test_more_starting_points_than_one_island_has_budget_for():
    x0 = np.random.default_rng(0).uniform(-5, 5, (300, 3))
    assert minimize(calls := Recorder(), BOX, x0=x0, budget=400, parallel=16, seed=1).nfev == len(calls.values) == 400


def test_noise_is_not_taken_for_a_change():
    rng = np.random.default_rng(0)

    def noisy(shift):
        return lambda x: sphere(x) + shift + rng.normal(0, 0.1)

    minimize(noisy(0), BOX, budget=600, noisy=True, **FILE)
    assert minimize(noisy(0), BOX, budget=900, noisy=True, **FILE).fun < 0.3
    with pytest.raises(ValueError, match="another problem"):
        minimize(noisy(5), BOX, budget=1200, noisy=True, **FILE)
    minimize(noisy(0), BOX, budget=50, algorithms=["smo"], checkpoint="b.npz")
    with pytest.warns(UserWarning, match="unchecked, because the objective gives another value at each call"):
        minimize(noisy(0), BOX, budget=90, algorithms=["smo"], checkpoint="b.npz")


def test_the_check_is_made_by_the_workers():
    with ThreadPoolExecutor(2) as threads:
        minimize(sphere, BOX, budget=50, executor=threads, algorithms=["smo"], **FILE)
        with pytest.raises(ValueError, match="another problem"):
            minimize(rugged, BOX, budget=90, executor=threads, algorithms=["smo"], **FILE)


def test_an_optimizer_goes_on_and_those_that_have_it_open_follow():
    first = Optimizer(BOX, budget=40, algorithms=["smo"], **FILE)
    assert by_hand(first, rugged) == 40 and first.done
    second = Optimizer(BOX, budget=70, algorithms=["smo"], **FILE)
    assert by_hand(second, rugged, most=7) == 7
    assert by_hand(first, rugged) == 23 and second.result().nfev == 70


def test_the_checkpoint_stays_where_it_was_if_the_objective_changes_the_folder(here, monkeypatch):
    (here / "case").mkdir()
    minimize(lambda x: monkeypatch.chdir(here / "case") or sphere(x), BOX, budget=60, algorithms=["smo"], **FILE)
    assert not list((here / "case").iterdir())
    assert minimize(sphere, BOX, algorithms=["smo"], checkpoint=here / "run.npz").nfev == 60

"""Searches that are planned for many evaluations at once."""

import heapq

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import problems
from islands import Choice, Integer, ObjectiveError, Optimizer, Outcome, minimize
from tests.support import BOX, PAPER_ALGORITHMS, Recorder, assert_same, by_hand, in_pieces, run_of, sphere


def waves(x):
    return float(np.sin(3 * x).sum() + np.sin(x[0] * x[1]) + np.abs(x).sum() / 50)


KINDS = {
    "plain": {},
    "maximum": {"maximize": True},
    "start": {"x0": [1, 2, 3]},
    "open": {"x0": [1, 2, 3], "bounds": [(None, None)] * 3},
    "inequality": {"constraints": lambda x: 1 - x.sum()},
    "equality": {"constraints": NonlinearConstraint(lambda x: x @ x, 4, 4)},
    "linear": {"constraints": LinearConstraint([[1, 1, 1]], 1, np.inf)},
    "mixed": {"integrality": [True, False, False]},
    "mixed and constrained": {"integrality": [True, False, False], "constraints": lambda x: 1 - x.sum()},
    "choice": {"bounds": [Choice([2, 0, 1]), (-5, 5), (-5, 5)]},
    "discrete": {"bounds": [Integer(-500, 500)] * 3},
    "noisy": {"noisy": True},
    "fixed": {"algorithms": ["cmaes", "lshade"]},
    "papers": {"algorithms": PAPER_ALGORITHMS, "allocation": "adaptive"},
}


def rounds(optimizer, fun, workers):
    """How many trials there are in each round of a laboratory that has so many places."""
    sizes = []
    while trials := optimizer.ask(workers):
        sizes.append(len(trials))
        for trial in trials:
            optimizer.tell(trial, fun(trial.x))
    return sizes


@settings(max_examples=30)
@given(
    st.sampled_from(sorted(KINDS)),
    st.sampled_from([2, 3, 5, 8, 16, 33, 100]),
    st.integers(1, 40) | st.integers(330, 4_000),
    st.booleans(),
)
def test_any_budget_is_spent_exactly_and_the_best_call_is_the_answer(kind, parallel, budget, is_asynchronous):
    fun, keywords = Recorder(waves), {"bounds": BOX, "asynchronous": is_asynchronous} | KINDS[kind]
    result = minimize(fun, budget=budget, parallel=parallel, seed=budget, **keywords)
    assert len(fun.values) == result.nfev and (result.nfev == budget or kind == "noisy") and result.stop == "budget"
    if "constraints" not in keywords and kind != "noisy":
        assert result.fun == (max if kind == "maximum" else min)(fun.values)


@pytest.mark.parametrize(("kind", "budget"), [*((kind, 400) for kind in KINDS), ("plain", 9_000), ("mixed", 4_500)])
def test_the_order_of_the_answers_and_interruptions_change_nothing(kind, budget, here):
    keywords = {"bounds": BOX, "budget": budget, "parallel": 16, "seed": 1} | KINDS[kind]
    straight, optimizer = minimize(waves, **keywords), Optimizer(**keywords)
    by_hand(optimizer, waves, at_once=40)
    assert_same(optimizer.result(), straight)
    assert_same(in_pieces("run.npz", fun=waves, **keywords), straight)


@pytest.mark.parametrize("budget", [640, 8_000])
@pytest.mark.parametrize("kind", ["plain", "start", "inequality", "mixed", "discrete", "papers", "fixed"])
def test_the_rounds_are_full(kind, budget):
    optimizer = Optimizer(**{"bounds": BOX} | KINDS[kind], budget=budget, parallel=32, seed=0)
    assert len(rounds(optimizer, waves, 32)) <= 1.1 * budget / 32 + 1


def test_a_slow_call_holds_up_only_its_own_island_for_a_while():
    optimizer = Optimizer(BOX, budget=16_000, parallel=16, seed=0)
    (slow,) = optimizer.ask()
    assert sum(rounds(optimizer, waves, 16)) > 25 * 16 and optimizer.pending == [slow]


def test_an_asynchronous_run_waits_for_no_call():
    optimizer = Optimizer(BOX, budget=16_000, parallel=16, asynchronous=True, seed=0)
    (slow,) = optimizer.ask()
    assert sum(rounds(optimizer, waves, 16)) > 0.8 * 16_000
    optimizer.tell(slow, waves(slow.x))
    rounds(optimizer, waves, 16)
    assert optimizer.done and optimizer.result().nfev == 16_000


@pytest.mark.parametrize("stop", [{"target": -3.5}, {"stagnation": 500}])
def test_a_stop_comes_at_the_same_point_in_any_order(stop):
    keywords = {"bounds": BOX, "budget": 20_000, "parallel": 16, "seed": 1} | stop
    straight, optimizer = minimize(waves, **keywords), Optimizer(**keywords)
    by_hand(optimizer, waves, at_once=40)
    assert_same(optimizer.result(), straight)
    assert [straight.stop] == list(stop) and straight.nfev < 10_000


def test_a_callback_sees_whole_epochs_and_its_stop_can_be_resumed(here):
    keywords, seen = {"budget": 6_400, "parallel": 16, "seed": 1}, []
    stopped = minimize(waves, BOX, checkpoint="run.npz", callback=lambda r: seen.append(r) or r.nit == 3, **keywords)
    assert [each.nit for each in seen] == [1, 2, 3] and stopped.stop == "callback"
    assert all(each.nfev == each.history["nfev"][-1].as_py() for each in [*seen, stopped])
    assert_same(minimize(waves, BOX, checkpoint="run.npz", **keywords), minimize(waves, BOX, **keywords))


def test_a_failure_carries_the_best_of_all_islands():
    fun = Recorder(lambda x: waves(x) if len(fun.points) < 700 else 1 / 0)
    with pytest.raises(ObjectiveError) as caught:
        minimize(fun, BOX, budget=2_000, parallel=16, seed=0)
    assert (caught.value.result.fun, caught.value.result.nfev) == (min(fun.values), 700)


def test_constraints_that_the_objective_reports_are_met():
    result = minimize(lambda x: Outcome(sphere(x), [x.sum()]), BOX, budget=3_000, parallel=16, seed=0)
    assert result.feasible and result.fun == pytest.approx(3, abs=1e-6)


def test_islands_follow_the_best_point_beyond_an_open_side():
    result = minimize(lambda x: sphere(x - 3_000), x0=[0, 0, 0], budget=6_000, parallel=16, seed=0)
    assert result.fun < 1e-6


@pytest.mark.parametrize("budget", [800, 20_000])
def test_islands_build_on_a_point_that_is_added_meanwhile(budget):
    def two_basins(x):
        return min(sphere(x), 900 * sphere(x + 5) - 9)

    optimizer, known = Optimizer(BOX, budget=budget, parallel=16, seed=0), np.full(3, -3.96)
    by_hand(optimizer, two_basins, most=50)
    optimizer.add(known, two_basins(known))
    by_hand(optimizer, two_basins)
    assert optimizer.result().fun < -8.99


def test_few_rounds_go_much_further_with_broadcasts_than_without():
    problem, keywords = problems.get("classic-shifted:f10", 10), {"budget": 2_560, "parallel": 64}
    shared, apart = ([minimize(problem, seed=k, migrants=m, **keywords) for k in range(5)] for m in (1, 0))
    assert np.median([each.fun for each in shared]) < np.median([each.fun for each in apart]) / 3
    assert any(shared[0].migrations["accepted"].to_pylist()) and not len(apart[0].migrations)


@pytest.mark.parametrize(
    ("keywords", "islands", "width"),
    [
        ({"parallel": 1, "budget": 10**6}, 1, 1),
        ({"parallel": 4, "budget": 300}, 1, 4),
        ({"parallel": 64, "budget": 300}, 1, 64),
        ({"parallel": 64, "budget": 2_560}, 4, 32),
        ({"parallel": 64, "budget": 2_560, "asynchronous": True}, 7, 32),
        ({"parallel": 1_024, "budget": 40_000}, 32, 64),
        ({"parallel": 16, "budget": 10**6}, 16, 2),
    ],
)
def test_the_layout_follows_the_workers_and_the_budget(keywords, islands, width):
    layout = run_of(**keywords).layout
    assert (layout.islands, layout.width) == (islands, width)


@pytest.mark.parametrize("seed", range(3))
def test_workers_stay_busy_on_a_virtual_clock_when_calls_vary_tenfold(seed):
    optimizer = Optimizer([(-5, 5)] * 10, budget=2_560, parallel=32, seed=seed + 2)
    rng, now, work, running = np.random.default_rng(seed + 7), 0, 0, []
    while not optimizer.done:
        for trial in optimizer.ask(32 - len(running)):
            work += (duration := 10 ** rng.random())
            heapq.heappush(running, (now + duration, trial.id, waves(trial.x)))
        now, number, value = heapq.heappop(running)
        optimizer.tell(number, value)
    assert work / (32 * now) > 0.8

"""Runs that lack a bound, or a budget."""

import itertools
import time

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

from islands import Integer, Real, minimize
from tests.support import BOX, Recorder, assert_same, sphere


@pytest.mark.parametrize("bounds", [None, [(None, None)] * 3, [(0, np.inf)] * 3, Bounds([-np.inf] * 3, [9, 9, np.inf])])
@pytest.mark.parametrize("budget", [300, 3_000])
def test_a_start_stands_in_for_missing_bounds(bounds, budget):
    assert minimize(rosen, bounds, x0=[2, 0.5, 3], budget=budget, seed=0).fun < 1e-6


@pytest.mark.parametrize(
    "keywords", [{"budget": 200}, {"budget": 2_000}, {"constraints": lambda x: -x[0] - 5e4, "budget": 900}]
)
def test_the_search_follows_a_slope_far_out_but_never_leaps(keywords):
    recorder = Recorder(lambda x: (x[0] / 1e3 + 40) ** 2 + (x[1] + 1) ** 2)
    result = minimize(recorder, [(None, None), (0, None)], x0=[1, 1], seed=0, **keywords)
    assert result.x == pytest.approx([-4e4, 0], rel=1e-3, abs=1e-3)
    assert np.abs(recorder.points).max() < 1e6 and np.min(recorder.points, axis=0)[1] >= 0


def test_integers_and_logarithms_can_be_open_too():
    bounds = {"count": Integer(1, np.inf), "rate": Real(1e-3, None, log=True)}
    result = minimize(
        lambda p: abs(p["count"] - 777) + (np.log10(p["rate"]) - 7) ** 2, bounds, x0={"count": 3, "rate": 1}, seed=0
    )
    assert result.params == {"count": 777, "rate": pytest.approx(1e7, rel=1e-3)}


def test_names_come_from_the_start_if_there_are_no_bounds():
    assert minimize(lambda p: (p["a"] - 2) ** 2, x0={"a": 0}, budget=99, seed=0).params == {"a": pytest.approx(2, 1e-4)}


def test_a_slope_without_end_stays_finite():
    result = minimize(lambda x: x[0], x0=[0], budget=5_000, seed=0)
    assert -1e100 <= result.fun < -1e20


def test_a_missing_bound_needs_a_start():
    with pytest.raises(ValueError, match=r"variable 1 needs finite numbers as bounds, not \(0, inf\); or give x0"):
        minimize(pytest.fail, [(0, 1), (0, np.inf)])


def test_a_fixed_allocation_says_when_its_region_was_too_small():
    assert minimize(sphere, x0=[2, 2], algorithms=["lshade"], budget=2_000, seed=0).fun < 1e-6
    with pytest.warns(UserWarning, match="edge of the region around x0"):
        minimize(lambda x: sphere(x - 99), x0=[2, 2], algorithms=["lshade"], budget=2_000, seed=0)


@pytest.fixture
def slow(monkeypatch):
    """Makes an objective take a second for each call, on a clock that only calls move."""
    ticks, now = itertools.count(1), [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def slowed(fun):
        def call(x):
            now[0] = float(next(ticks))
            return fun(x)

        return call

    return slowed


@pytest.mark.parametrize(("seconds", "first"), [(200, "kriging"), (2_000, "bfgs")])
def test_a_run_without_a_budget_plans_for_its_time(slow, seconds, first):
    result = minimize(
        slow(lambda x: sphere(x) + sphere(x[:1] + x.sum() - 10)), [(-5, 5)] * 10, time_limit=seconds, seed=0
    )
    assert result.history["algorithm"][0].as_py() == first
    assert result.stop == "time" and seconds <= result.nfev < seconds + 25 and result.fun < 1e-6


def test_a_generous_limit_keeps_the_default_budget_and_repeats():
    first, again = (minimize(sphere, BOX[:1], time_limit=1e5, seed=0) for _ in range(2))
    assert_same(first, again)
    assert (first.nfev, first.stop) == (10_000, "budget")

"""Hundreds and thousands of coupled variables."""

import tracemalloc

import numpy as np
import pytest

from islands import minimize
from tests.support import assert_same, in_pieces


def chain(x):
    """A smooth bowl in which each variable is tied to its neighbours and to the mean."""
    y = x - 1
    return (np.diff(y) ** 2).sum(axis=1) + (y**2).sum(axis=1) / 10 + y.sum(axis=1) ** 2


def ripples(x):
    y = x - 1 + np.roll(x - 1, 1, axis=1) / 2
    return (y**2 + 10 - 10 * np.cos(2 * np.pi * y)).sum(axis=1)


def solve(fun, dim, budget, **keywords):
    return minimize(fun, [(-5, 5)] * dim, vectorized=True, budget=budget, seed=0, keep_evaluations=False, **keywords)


@pytest.mark.parametrize("keywords", [{}, {"parallel": 16}, {"x0": np.zeros(300)}], ids=["alone", "parallel", "x0"])
def test_a_descent_solves_a_smooth_problem(keywords):
    assert solve(chain, 300, 45_000, **keywords).fun < 1e-6


def test_the_evolution_strategy_wins_the_race_on_ripples():
    result = solve(ripples, 150, 30_000)
    alone = {name: solve(ripples, 150, 30_000, algorithms=[name]).fun for name in ("lbfgs", "nes")}
    assert result.fun < 2 * alone["nes"] < alone["lbfgs"]


def test_the_descent_stops_at_bounds_and_finds_each_variables_scale():
    scales, optimum = np.logspace(0, 6, 200), np.linspace(-8, 8, 200)
    result = solve(lambda x: (x - optimum) ** 2 @ scales, 200, 4_000, algorithms=["lbfgs"])
    assert result.x == pytest.approx(optimum.clip(-5, 5), abs=1e-3)


def test_the_evolution_strategy_learns_a_long_direction():
    def cigar(x):
        along = (x - 1).mean(axis=1, keepdims=True)
        return 100 * ((x - 1 - along) ** 2).sum(axis=1) + along[:, 0] ** 2

    diagonal = solve(cigar, 40, 20_000, algorithms=[{"name": "cmaes", "diagonal": True}])
    assert solve(cigar, 40, 20_000, algorithms=["nes"]).fun < 1e-8 < diagonal.fun


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lbfgs", "nes"])
def test_memory_stays_far_below_a_matrix_of_all_variables(name):
    solve(chain, 10, 100, algorithms=[name])
    tracemalloc.start()
    result = solve(chain, 10_000, 31_000, algorithms=[name])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 5 and result.fun < chain(np.zeros((1, 10_000)))[0] / 100


def test_a_race_resumes_unchanged(tmp_path):
    keywords = {"fun": chain, "bounds": [(-5, 5)] * 110, "vectorized": True, "budget": 7_000, "seed": 0}
    assert_same(in_pieces(tmp_path / "run.npz", **keywords), minimize(**keywords))

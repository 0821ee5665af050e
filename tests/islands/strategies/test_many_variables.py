"""Grouping by sets of variables, and line searches along those that stand alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from islands import minimize
from islands.strategies import differential_grouping, recursive_grouping
from tests.support import assert_same


def sifted(fun, dim):
    """The groups, and the evaluations that it took to find them."""
    rng, lower, upper = np.random.default_rng(0), np.full(dim, -5.0), np.full(dim, 5.0)
    base, spent = rng.uniform(lower, upper), 0
    tests = recursive_grouping.RecursiveGrouping(
        np.arange(dim), base, differential_grouping.far_from(base, lower, upper, rng)
    )
    while not tests.is_done:
        points = tests.probes()
        tests.tell(fun(points))
        spent += len(points)
    return partition(tests.labels), spent


def partition(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels.tolist()))


@given(st.integers(2, 60), st.integers(0, 80), st.integers(0, 1_000))
def test_recursive_grouping_finds_the_connected_variables_of_any_graph(dim, edges, seed):
    one, other = np.random.default_rng(seed).integers(dim, size=(2, edges))
    groups, spent = sifted(lambda x: np.sin(x).sum(axis=1) + (x[:, one] * x[:, other]).sum(axis=1), dim)
    assert groups == partition(connected_components(coo_array((np.ones(edges), (one, other)), (dim, dim)))[1])
    assert spent <= 2 * recursive_grouping.cost(dim)


@pytest.mark.parametrize(
    ("fun", "count", "a_variable"),
    [
        (lambda x: np.cos(x).sum(axis=1), 1_500, 2),
        (lambda x: x.sum(axis=1) ** 2, 1, 4),
        (lambda x: np.where(x[:, 0] > 0, np.inf, 1) * x.sum(axis=1), 1, 2),
        (lambda x: np.ones(len(x)), 1, 0),
    ],
)
def test_the_plain_cases_cost_a_few_evaluations_a_variable(fun, count, a_variable):
    groups, spent = sifted(fun, 1_500)
    assert len(groups) == count and spent <= a_variable * 1_500 + 2


def ripples_and_a_valley(x):
    z = x - np.linspace(-3, 3, x.shape[1])
    return (z[:, 4:] ** 2 + 8 - 8 * np.cos(5 * z[:, 4:])).sum(axis=1) + (z[:, :4].cumsum(axis=1) ** 2).sum(axis=1)


def test_variables_that_stand_alone_reach_their_lowest_ripple_also_across_a_pause(here):
    settings = {"bounds": [(-5, 5)] * 120, "vectorized": True, "budget": 60_000, "seed": 1}
    result = minimize(ripples_and_a_valley, **settings)
    assert result.fun < 0.1 < 10 < minimize(ripples_and_a_valley, grouping=False, **settings).fun
    minimize(ripples_and_a_valley, checkpoint="run.npz", callback=lambda so_far: so_far.nit == 3, **settings)
    assert_same(minimize(ripples_and_a_valley, checkpoint="run.npz", **settings), result)

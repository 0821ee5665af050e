"""The fast path through plain batches gives just what the full path gives."""

import itertools
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import islands
from islands.evaluation.evaluator import Evaluator
from islands.search.runner import Runner


class Straying(islands.Algorithm):
    """Asks for lists, some of them outside the box, and for its best point again."""

    def ask(self):
        return [*self.x[:1].tolist(), *self.rng.normal(0, 0.8, (6, 3)).tolist()]

    def tell(self, points, fitness):
        self.x, self.fitness = points[fitness.argsort()], np.sort(fitness)


def fail(value):
    raise RuntimeError("no value here")


ODDITIES = [float, lambda value: np.nan, lambda value: -np.inf, lambda value: value + 1, fail, str]


def all_about(oddity, every, vectorized, **keywords):
    calls = itertools.count(1)

    def one(x):
        value = round(float(x @ x), 3)
        return oddity(value) if next(calls) % every == 0 else value

    fun = (lambda rows: np.array(list(map(one, rows)))) if vectorized else one
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = islands.minimize(fun, [(-2, 2)] * 3, vectorized=vectorized, seed=1, **keywords)
        except islands.ObjectiveError as error:
            result = error.result
    names = ("history", "convergence", "migrations", "decisions", "evaluations")
    tables = [str(getattr(result, name).to_pydict()) for name in names]
    facts = result.x.tolist(), result.fun, result.nfev, result.message, result.population.tolist()
    return repr(facts), tables, next(calls), [str(each.message) for each in caught]


@settings(max_examples=60)
@given(
    oddity=st.sampled_from(ODDITIES),
    every=st.integers(40, 400),
    vectorized=st.booleans(),
    maximize=st.booleans(),
    budget=st.integers(700, 1_500),
    on_error=st.sampled_from(["stop", "penalize"]),
    solver=st.sampled_from([{}, {"parallel": 8}, {"algorithms": ["mla", "cmaes"]}, {"algorithms": [Straying()]}]),
    stop=st.sampled_from([{}, {"interval": 400}, {"target": 0.01}, {"stagnation": 300}, {"tol": 0.1}]),
)
def test_both_ways_agree(solver, stop, **settings):
    short = all_about(**solver, **stop, **settings)
    with mock.patch.object(Evaluator, "suits_fast_path", False):
        assert all_about(**solver, **stop, **settings) == short


@pytest.mark.parametrize("algorithms", [["mla"], None])
def test_nearly_all_plain_batches_take_the_fast_path(algorithms):
    batches = []

    def rippled(x):
        batches.append(len(x))
        return (x * x - np.cos(6 * x)).sum(axis=1)

    with mock.patch.object(Runner, "tell", autospec=True, side_effect=Runner.tell) as full_way:
        islands.minimize(rippled, [(-5, 4)] * 3, vectorized=True, algorithms=algorithms, budget=10_000, seed=1)
    assert 0 < full_way.call_count < len(batches) / 10

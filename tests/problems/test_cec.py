"""The CEC functions against independent implementations, and the elementary functions that they are built on."""

import math
import multiprocessing

import numba
import numpy as np
import pytest

import problems
from problems.cec import _cec2013, _cec2014, _math
from problems.cec._parts import load
from problems.cec._tables import DIMS, FUNCTIONS, Composition
from tests.problems import minion
from tests.support import with_pygmo

EVERY_FUNCTION = [(year, number) for year in FUNCTIONS for number in FUNCTIONS[year]]
# pygmo raises to a real power there, and the organisers' code to a whole one.
WITH_AN_ORACLE = [each for each in EVERY_FUNCTION if each not in [(2013, 5), (2013, 21)]]


@pytest.fixture(scope="module")
def elsewhere():
    """Calls a function in another process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield lambda function, *arguments: pool.apply_async(function, arguments).get(timeout=60)


def oracle(year, number, dim, elsewhere=None):
    """The same function from minionpy or pygmo, on batches."""
    if year >= 2017:
        return lambda x: np.array(elsewhere(minion.values, year, number, x.tolist()))
    pygmo = with_pygmo()
    problem = pygmo.problem(getattr(pygmo, f"cec{year}")(prob_id=number, dim=dim))
    return lambda x: np.array([problem.fitness(row)[0] for row in x])


def minimum(year, number, dim):
    if year == 2013:
        return _cec2013.build(1, dim).shift
    if not isinstance(FUNCTIONS[year][number], Composition):
        return _cec2014.build(year, number, dim).shift
    return load(2014, dim)[f"shift_{number}"][0, :dim] if year == 2014 else load(year, dim)[f"shift_{number}_0"]


@pytest.mark.parametrize(("year", "number"), WITH_AN_ORACLE)
def test_values_match_an_independent_implementation(year, number, elsewhere):
    rng = np.random.default_rng(number)
    dims = DIMS[year]
    if (year, number) == (2020, 7):
        # At D = 5, its first part has no variable, and the organisers' code reads outside its array.
        dims = dims[1:]
    for dim in dims:
        near = minimum(year, number, dim) + rng.normal(size=(3, dim)) * [[1e-3], [0.1], [3]]
        x = np.vstack([rng.uniform(-100, 100, (3, dim)), near])
        theirs = oracle(year, number, dim, elsewhere)
        expected = theirs(x)
        # Far from the optimum, some values depend on the last bits of the point.
        wobble = np.max([abs(theirs(x * (1 + k * 2e-16)) - expected) for k in (-2, 1, 3)], axis=0)
        gap = abs(problems.get(f"cec{year}:f{number}", dim)(x) - expected)
        assert (gap <= 1e-8 * abs(expected) + 1e-9 + 20 * wobble).all(), (dim, gap)


@pytest.mark.parametrize("dim", [30, 100])
def test_cec2013_f8_has_no_false_minimum_where_its_arguments_outgrow_their_fractions(dim):
    x = np.random.default_rng(0).uniform(-100, 100, (2_000, dim))
    ours = problems.get("cec2013:f8", dim)(x)
    theirs = oracle(2013, 8, dim)(x)
    assert np.quantile(ours, [0.01, 0.5, 0.99]) == pytest.approx(np.quantile(theirs, [0.01, 0.5, 0.99]), abs=0.05)


def test_cec2013_f5_raises_to_whole_powers():
    offset = np.array([2, -3, 0.5, 2, -2])
    value = problems.get("cec2013:f5", 5)(minimum(2013, 5, 5) + offset)
    assert value == pytest.approx(-1000 + math.sqrt(2**2 + 3**3 + 0.5**4 + 2**5 + 2**6))
    offset = np.eye(10)[1] * 3  # floor(4 / 9) = 0
    assert problems.get("cec2013:f5", 10)(minimum(2013, 5, 10) + offset) == pytest.approx(-1000 + 3)


def test_cec2013_f21_matches_pygmo_where_all_powers_are_whole():
    for dim in (2, 5):
        x = np.random.default_rng(0).uniform(-100, 100, (8, dim))
        assert problems.get("cec2013:f21", dim)(x) == pytest.approx(oracle(2013, 21, dim)(x), rel=1e-8)


@pytest.mark.parametrize(("year", "number"), EVERY_FUNCTION)
def test_the_optimum_nan_and_batches(year, number):
    problem = problems.get(f"cec{year}:f{number}", 10)
    best = minimum(year, number, 10)
    if (year, number) == (2017, 9):  # Levy's minimum is at z = 1
        best = best + np.linalg.solve(load(2017, 10)["rotation_9"], np.ones(10))
    assert problem(best) == pytest.approx(problem.optimum, abs=1e-8)

    x = np.random.default_rng(0).uniform(-5, 5, (7, 10)) + best
    clean = problem(x)
    assert clean == pytest.approx([problem(row) for row in x], rel=1e-12)
    x[2] = np.nan
    assert np.isnan(problem(x)[2])
    assert np.array_equal(np.delete(problem(x), 2), np.delete(clean, 2))


@pytest.mark.parametrize(
    ("ours", "exact", "x", "absolute"),
    [
        (_math.exp, np.exp, np.r_[np.linspace(-700, 700, 999), -np.inf, np.inf, np.nan], 0),
        (_math.log, np.log, np.r_[np.logspace(-300, 300, 999), np.linspace(0.5, 2, 99), np.inf, np.nan], 0),
        (_math.sin, np.sin, np.r_[np.linspace(-25, 25, 999), np.nan], 1e-14),
        (_math.sin2pi, lambda t: np.sin(np.pi * t) ** 2, np.r_[np.linspace(-3, 3, 999), 1e-100, np.nan], 3e-15),
    ],
)
def test_vectorisable_elementary_functions(ours, exact, x, absolute):
    compiled = numba.njit(lambda value: ours(value))
    np.testing.assert_allclose([compiled(value) for value in x], exact(x), rtol=2e-15, atol=absolute)

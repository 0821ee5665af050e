"""The catalogue's names, and the values and minima of the classic and engineering problems."""

import math

import numpy as np
import pytest
from scipy import optimize

import islands
import problems
from problems import _classic

PI = math.pi


def test_the_suites_have_their_sizes():
    sizes = {suite: len(problems.names(suite)) for suite in problems.suites()}
    expected = {"classic": 23, "classic-shifted": 12, "cec2013": 28, "cec2014": 30, "cec2017": 29, "smo38": 38}
    assert sizes == expected | {"engineering": 10, "cec2020": 10, "cec2022": 12, "bbob": 24}
    assert problems.get("cec2017:f2", 10).optimum == 200  # withdrawn, but it can be named


@pytest.mark.parametrize(
    ("number", "source"), [(6, "cec2017:f1"), (12, "cec2013:f18"), (23, "cec2014:f17"), (38, "cec2017:f30")]
)
def test_smo38_renumbers_cec_functions(number, source):
    x = np.full(30, 7.0)
    assert problems.get(f"smo38:f{number}")(x) == problems.get(source)(x)


@pytest.mark.parametrize("spelling", ["CEC2017:F5", "cec2017:5", " cec-2017 : f05 "])
def test_names_may_be_spelt_loosely(spelling):
    assert problems.get(spelling, 10).name == "cec2017:f5"


@pytest.mark.parametrize(
    ("name", "dim", "message"),
    [
        ("cec2071:f5", 10, "did you mean 'cec2017'"),
        ("cec2017:f31", 10, "unknown problem"),
        ("cec2017:f5", 20, "it has 10, 30, 50, 100"),
        ("cec2017", 10, "is a suite"),
        ("engineering:sprig", None, "engineering:spring"),
    ],
)
def test_bad_names_are_refused(name, dim, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, dim)


def test_a_batch_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(10,\) or \(n, 10\), not \(10, 3\)"):
        problems.get("cec2017:f5", 10)(np.zeros((10, 3)))


@pytest.mark.parametrize(
    ("number", "x", "value"),
    [
        (1, [1, -2], 5),
        (2, [2, -3], 11),
        (3, [1, 2], 10),
        (4, [1, -2], 2),
        (5, [2, 1], 901),
        (6, [1.6, -0.4], 4),
        (8, [4, -1], -4 * math.sin(2) + math.sin(1)),
        (9, [0.5, 1], 21.25),
        (10, [1, 1], 20 - 20 * math.exp(-0.2)),
        (11, [PI, 0], PI**2 / 4000 + 2),
        (12, [1, 11], PI / 2 * (10 + 0.25 + 9) + 100),
        (13, [1.5, 7], 0.1 * (1 + 0.25 + 36) + 1600),
    ],
)
def test_classic_values_worked_by_hand(number, x, value):
    assert problems.get(f"classic:f{number}", 2)(x) == pytest.approx(value)


@pytest.mark.parametrize("name", problems.names("classic")[:13] + problems.names("classic-shifted"))
def test_scalable_minima(name):
    problem = problems.get(name)
    number = int(name.split(":f")[1])
    best = np.full(30, float(_classic.SCALABLE[number].argmin))
    if "shifted" in name:
        best = _classic.moved_minimum(number, 30)
        assert (abs(best) <= 0.8 * problem.bounds[:, 1]).all() and best.std() > 0.3 * problem.bounds[0, 1]
    assert problem.fun(best[None])[0] == pytest.approx(problem.optimum, abs=1e-9)


@pytest.mark.parametrize(
    ("number", "near", "value"),
    [
        (14, [-32, -32], 0.998004),
        (15, [0.19, 0.19, 0.12, 0.14], 3.07486e-4),
        (16, [0.09, -0.71], -1.031628),
        (17, [3.14, 2.27], 0.397887),
        (18, [0.01, -1], 3),
        (19, [0.11, 0.56, 0.85], -3.86278),
        (20, [0.2, 0.15, 0.48, 0.28, 0.31, 0.66], -3.32237),
        (21, [4] * 4, -10.1532),
        (22, [4] * 4, -10.4029),
        (23, [4] * 4, -10.5364),
    ],
)
def test_fixed_dimension_minima(number, near, value):
    problem = problems.get(f"classic:f{number}")
    found = optimize.minimize(
        problem, near, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14, "maxiter": 5000}
    )
    assert problem.optimum == pytest.approx(value, rel=5e-6)
    assert found.fun == pytest.approx(problem.optimum, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "x"),
    {
        "spring": [0.051689061, 0.356717736, 11.288965997],
        "pressure-vessel": [0.778168641, 0.384649163, 40.319618724, 200],
        "three-bar-truss": [0.788675135, 0.408248289],
        "welded-beam": [0.20572964, 3.470488666, 9.03662391, 0.20572964],
        "gas-compressor": [50, 1.178283951, 24.592589468, 0.388353069],
        "car-side-impact": [0.5, 1.11636558, 0.5, 1.3021972, 0.5, 1.5, 0.5, 0.345, 0.345, -19.56153, 0],
        "himmelblau": [78, 33, 29.995256026, 45, 36.775812906],
        "thrust-bearing": [5.955511371, 5.388715912, 5.358697266e-6, 2.256637979],
        "refrigeration": [0.001] * 6 + [1.524, 1.524, 5, 2, 0.001, 0.001, 0.007293401, 0.087555832],
        "clutch-brake": [70, 90, 1, 900, 2],
    }.items(),
)
def test_engineering_designs_at_their_best_points(name, x):
    problem = problems.get(f"engineering:{name}")
    assert problem(x) == pytest.approx(problem.optimum, rel=1e-7)
    assert problem.violation(x) < 2e-3  # the points have nine digits, and some constraints are in the thousands
    assert problem.violation(np.random.default_rng(0).uniform(*problem.bounds.T, (200, problem.dim))).max() != 0


@pytest.mark.parametrize("suite", ["classic", "classic-shifted", "engineering", "zdt", "dtlz", "wfg"])
def test_no_function_writes_to_its_batch(suite):
    """Bundled functions are given the batch itself, and not a copy."""
    for problem in map(problems.get, problems.names(suite)):
        x = np.random.default_rng(1).uniform(*problem.bounds.T, (5, problem.dim))
        x.flags.writeable = False
        for each in [problem, *problem.checked_constraints]:
            assert len(each.fun(x)) == 5


def test_a_function_that_takes_the_place_of_ours_gets_a_copy():
    def spoiling(x):
        values = ours(x)
        x[:] = 0
        return values

    problem = problems.get("cec2017:f5", 10)
    x = np.ones((4, 10))
    expected = islands.minimize(problem, algorithms=["mlo"], budget=500, seed=1)
    ours = problem.fun
    problem.fun = spoiling
    assert np.array_equal(problem(x), ours(x)) and x.all()
    assert np.array_equal(islands.minimize(problem, algorithms=["mlo"], budget=500, seed=1).x, expected.x)

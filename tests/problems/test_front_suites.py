"""ZDT, DTLZ and WFG."""

import numpy as np
import pytest

import problems
from islands.support.indicators import ReferenceFront
from tests.support import with_pygmo

SUITES = ["zdt", "dtlz", "wfg", "dtlz-m2", "wfg-m2", "dtlz-m5", "wfg-m5"]
NAMES = [name for suite in SUITES for name in problems.names(suite)]


def test_they_are_listed_apart_from_the_suites_that_minimize_takes():
    assert {suite: len(problems.names(suite)) for suite in problems.suites(True)} == {"zdt": 6, "dtlz": 7, "wfg": 9}
    assert [problems.get(name).dim for name in ("zdt:f4", "DTLZ:2", "wfg:f1", "dtlz-m10:f1")] == [10, 12, 24, 14]
    with pytest.raises(ValueError, match="did you mean 'dtlz:f2'"):
        problems.get("DTLZ2")
    with pytest.raises(ValueError, match="6 to 1,000, even"):
        problems.get("wfg:f2", 11)


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith("f8")])
def test_values_equal_pygmos_at_random_points(name):
    """pygmo's WFG8 takes its bias from variables that it has changed already, unlike the paper and pymoo."""
    pygmo = with_pygmo()
    ours = problems.get(name)
    number = int(name[-1])
    count = problems.describe(name).objectives
    if name.startswith("zdt"):
        peer = pygmo.problem(pygmo.zdt(number, 11 if number == 5 else ours.dim))
    elif name.startswith("dtlz"):
        peer = pygmo.problem(pygmo.dtlz(number, ours.dim, count))
    else:
        peer = pygmo.problem(pygmo.wfg(number, ours.dim, count, ours.dim - 20))
    assert ours.bounds.T.tolist() == np.array(peer.get_bounds()).tolist()
    x = np.random.default_rng(number).uniform(*ours.bounds.T, (30, ours.dim))
    x = x.round() if name == "zdt:f5" else x
    np.testing.assert_allclose(ours(x), [peer.fitness(each) for each in x], rtol=1e-9, atol=1e-12)
    assert ours(x[0]).shape == (count,)


@pytest.mark.parametrize("name", [*NAMES[:22], "wfg-m2:f2"])
def test_the_true_front_is_where_the_best_distance_variables_lead(name):
    problem = problems.get(name)
    number = int(name[-1])
    rng = np.random.default_rng(0)
    count = problems.describe(name).objectives
    unit = rng.random((4_000, problem.dim))
    if name == "zdt:f5":
        unit = np.hstack([np.tri(31, 30, -1), np.ones((31, 50))])
    elif name.startswith("zdt"):
        unit[:, 1:] = 0.5 if number == 4 else 0.0
    elif name.startswith("dtlz"):
        if number == 4:
            unit[:, : count - 1] **= 0.01
        unit[:, count - 1 :] = 0.5 if number < 6 else 0.0
    else:
        unit = _best_of_wfg(number, unit[:, :4] if number in (5, 6, 9) else unit[:, :2].repeat(2, axis=1), rng)
    lower, upper = problem.bounds.T
    reached = problem(lower + unit * (upper - lower))
    front = problem.checked_true_front
    if name == "wfg:f1":  # its bias makes a distance of 0.07 out of the last bit of a variable
        reached -= reached.min(axis=0).max()
    reference = ReferenceFront(front)
    assert reference.igd_plus(reached) < (0.06 if name == "wfg:f9" else 0.04)  # its places are hard to reach
    assert reference.hypervolume(reached) < 1.05 * reference.hypervolume(front)


def _best_of_wfg(number, places, rng):
    """Points of the unit cube that lie on a WFG problem's front, from random place variables."""
    places = places**3 if number == 6 else np.where(rng.random(places.shape) < 0.3, 0.35, places)
    columns = list(places.T ** (50 if number == 1 else 1))
    if number == 9:
        rest = [0.35]
        while len(rest) < 20:
            rest.insert(0, 0.35 ** (1 / (0.02 + 1.96 * np.mean(rest))))
        return np.column_stack([*columns, np.tile(rest, (len(places), 1))])
    while len(columns) < 24:
        power = np.interp(np.mean(columns, axis=0), [0, 0.5, 1], [0.02, 1, 50]) if number == 8 else np.ones(len(places))
        columns.append(0.35 ** (1 / power))
    return np.column_stack(columns)

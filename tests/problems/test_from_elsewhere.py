"""BBOB, the competitions' budgets, and the problems of ioh and pygmo as they are."""

import pickle

import ioh
import numpy as np
import pytest

import problems
from islands import Optimizer, minimize, pareto
from problems import _bbob
from tests.support import by_hand, run_of, with_pygmo


def test_bbob_is_iohs_and_can_travel(monkeypatch):
    x = np.random.default_rng(0).uniform(-5, 5, (3, 7))
    for name, number, instance in (("bbob:f8", 8, 1), ("bbob-i12:f24", 24, 12)):
        ours = pickle.loads(pickle.dumps(problems.get(name, 7)))
        theirs = ioh.get_problem(number, instance, 7)
        assert ours(x).tolist() == list(map(theirs, x)) and ours(theirs.optimum.x) == pytest.approx(ours.optimum)
    monkeypatch.setattr(_bbob, "is_installed", lambda: False)
    assert "bbob" not in problems.suites()
    with pytest.raises(ValueError, match=r"island-optimizer\[bbob\]"):
        problems.get("bbob:f1", 2)


def test_a_competitions_budget_is_the_default():
    cases = [("cec2020:f1", 5), ("cec2020:f1", 20), ("cec2022:f1", 10), ("cec2022:f1", 20), ("cec2017:f1", 10)]
    assert [run_of(problems.get(*each), None).budget for each in cases] == [5e4, 1e7, 2e5, 1e6, 1e5]


def test_a_problem_of_ioh_sees_every_call():
    real = ioh.get_problem(1, 1, 3)
    bits = ioh.get_problem("OneMax", 1, 12, ioh.ProblemClass.PBO)
    result = minimize(real, budget=300, seed=1)
    assert (real.state.evaluations, result.fun) == (300, pytest.approx(real.optimum.y))
    assert minimize(bits, budget=300, seed=1).x.tolist() == [1] * 12
    assert minimize(real, [(4, 5)] * 3, budget=50, seed=1).x.min() >= 4
    optimizer = Optimizer(real, budget=300, seed=1)
    by_hand(optimizer, real)
    assert optimizer.result().x.tolist() == result.x.tolist()


def test_a_problem_of_pygmo_brings_its_constraints_integers_and_objectives():
    pygmo = with_pygmo()

    class Mixed:
        def fitness(self, x):
            return [(x[0] - 3) ** 2 + (x[1] - 2.4) ** 2, x[0] - 1]

        def get_bounds(self):
            return [-5, -5], [5, 5]

        def get_nic(self):
            return 1

        def get_nix(self):
            return 1

    for given in (Mixed(), pygmo.problem(Mixed())):
        assert minimize(given, budget=1_000, seed=1).x == pytest.approx([1, 2], abs=1e-6)
    result = minimize(pygmo.hock_schittkowski_71(), budget=3_000, seed=1)
    assert result.feasible and result.fun == pytest.approx(17.014, abs=1e-3)
    assert pareto(pygmo.zdt(1, 3), budget=300, size=5, seed=1).fun.shape == (5, 2)
    with pytest.raises(ValueError, match=r"islands\.pareto"):
        minimize(pygmo.zdt(1, 3))

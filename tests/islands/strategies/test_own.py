"""Strategies that users write: how they join, what they get for free, and how their mistakes are reported."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pytest

import islands
from islands import Attempt, Optimizer, Strategy, check_strategy, minimize
from tests.support import BOX, Recorder, assert_same, by_hand, in_pieces, sphere


@dataclass
class Mirror(Strategy):
    """Every so often, it tries the recent points mirrored in the best one, and then a small population."""

    every: int = 150

    def start(self):
        self.due = 0

    def wants_turn(self, view):
        return view.spent >= self.due

    def propose(self, view, rng):
        if view.spent < self.due:
            return None
        self.due = view.spent + self.every
        recent = view.evaluations.points[-4:]
        points = 2 * view.best_point - recent if len(recent) else rng.uniform(view.lower, view.upper, (4, view.dim))
        return [Attempt(points=points), Attempt({"name": "de", "population": 6}, 36, radius=0.2)]


@dataclass
class Once(Strategy):
    attempt: object = None

    def propose(self, view, rng):
        return None if view.spent else self.attempt


class Drift(islands.Algorithm):
    def ask(self):
        return self.sample(self.size)

    def tell(self, points, fitness):
        self.x, self.fitness = points, fitness


SETTINGS = {"fun": sphere, "bounds": BOX, "budget": 900, "seed": 1, "strategies": [Mirror(), "default"]}


def column(result, name):
    return result.evaluations[name].to_pylist()


def test_it_joins_the_default_and_its_points_bear_its_name():
    result = minimize(**SETTINGS)
    pairs = set(zip(column(result, "strategy"), column(result, "algorithm"), strict=True))
    assert {("Mirror", None), ("Mirror", "de"), ("GroupRounds", "cmaes")} <= pairs
    assert column(result, "algorithm").count(None) >= 5 * 4
    assert result.nfev == 900 and result.fun < 1e-12
    assert set(result.history.filter(np.array(result.history["algorithm"]) == "de")["population"].to_pylist()) == {6}


@pytest.mark.parametrize("parallel", [None, 16])
def test_it_gets_checkpoints_and_ask_and_tell_for_free(here, parallel):
    settings = SETTINGS | {"parallel": parallel}
    unbroken = minimize(**settings)
    assert_same(in_pieces("run.npz", **settings), unbroken)
    optimizer = Optimizer(**{name: value for name, value in settings.items() if name != "fun"})
    by_hand(optimizer, sphere)
    assert_same(optimizer.result(), unbroken)


def test_other_settings_of_a_strategy_are_refused_by_a_checkpoint(here):
    minimize(checkpoint="run.npz", **SETTINGS)
    with pytest.raises(ValueError, match="strategies was"):
        minimize(checkpoint="run.npz", **SETTINGS | {"strategies": [Mirror(99), "default"]})


def test_the_default_alone_is_the_default():
    assert_same(minimize(**SETTINGS | {"strategies": "Default"}), minimize(**SETTINGS | {"strategies": None}))


def test_a_default_strategy_can_be_left_out_tuned_or_replaced():
    def used(*strategies):
        result = minimize(**SETTINGS | {"strategies": strategies})
        return {name: len(list(rows)) for name, rows in itertools.groupby(sorted(column(result, "strategy")))}

    class FirstDescent(Once):
        pass

    assert "FirstDescent" in used("default") and "FirstDescent" not in used("default", "no first-descent")
    assert used({"name": "Decompose", "pairs_share": 0.001}, "default").keys() == used("default", "no Decompose").keys()
    assert used("default", FirstDescent(Attempt(points=[[0, 0, 0]])))["FirstDescent"] == 1


@pytest.mark.parametrize("keywords", [{}, {"parallel": 16}, {"parallel": 16, "asynchronous": True}])
def test_a_run_stops_when_no_strategy_has_a_proposal(keywords):
    result = minimize(**SETTINGS | {"strategies": [Once(Attempt(points=[[1, 1, 2]]))]} | keywords)
    assert (result.stop, result.fun, result.success) == ("no proposals", 1, True) and result.nfev < 10


def test_a_strategy_that_never_proposes_gives_no_answer():
    for noisy in (False, True):
        result = minimize(**SETTINGS | {"strategies": [Once()], "noisy": noisy})
        assert (result.stop, result.nfev, result.success, len(result.evaluations)) == ("no proposals", 0, False, 0)


def test_points_past_the_budget_are_not_evaluated():
    calls = Recorder()
    minimize(calls, BOX, budget=5, strategies=[Once(Attempt(points=np.zeros((9, 3))))])
    assert len(calls.values) == 5


def test_it_reads_points_in_the_coordinates_of_the_search_and_values_with_lower_ones_better():
    seen = []

    class Reader(Strategy):
        def propose(self, view, rng):
            seen.append(view.evaluations)
            return None if view.spent else Attempt(points=[[0.0, 1.0]])

    bounds = {"rate": islands.Real(0.1, 10, log=True), "fixed": (2, 2), "size": islands.Choice([5, 7])}
    minimize(lambda p: p["rate"] * p["size"], bounds, maximize=True, constraints=lambda p: 0.5, strategies=[Reader()])
    assert [each.tolist() for each in seen[-1]] == [[[0, 1]], [-7], [0.5], [[0.5]], [False]]
    assert seen[0].points.shape == (0, 2)


def test_an_algorithm_of_ones_own_must_be_declared():
    class Undeclared(Strategy):
        def propose(self, view, rng):
            return Attempt(Drift(population=3))

    class Declared(Undeclared):
        algorithms = (Drift,)

    @dataclass
    class InAField(Strategy):
        algorithm: islands.Algorithm = field(default_factory=Drift)

        def propose(self, view, rng):
            return Attempt(self.algorithm)

    with pytest.raises(ValueError, match=r"does not know Drift.*algorithms = \[Drift\]"):
        minimize(**SETTINGS | {"strategies": [Undeclared()]})
    for strategy in (Declared(), InAField()):
        assert set(column(minimize(**SETTINGS | {"strategies": [strategy]}), "algorithm")) == {"drift"}


def test_it_can_join_the_search_for_a_front():
    strategies = [Once(Attempt(points=[[0.5, 0.5]])), "default"]
    front = islands.pareto(
        lambda x: [x @ x, (x - 1) @ (x - 1)], [(-2, 2)] * 2, budget=400, strategies=strategies, seed=1
    )
    assert column(front, "strategy")[:2] == ["Once", "FillFront"] and len(front) > 20


@pytest.mark.parametrize(
    ("proposal", "message"),
    [
        ("cmaes", "Once must propose an Attempt"),
        (Attempt(), "either `algorithm` or `points`"),
        (Attempt("cmas"), "did you mean 'cmaes'"),
        (Attempt({"name": "de", "populaton": 5}), "did you mean 'population'"),
        (Attempt("de", 0), "budget must be at least 1"),
        (Attempt("de", start=[1, 2]), r"start must be numbers of shape \(3,\)"),
        (Attempt("de", radius=-1), "radius must be at least 0"),
        (Attempt("de", variables=[3]), "indices from 0 to 2"),
        (Attempt("de", variables=[True, False, True]), "indices from 0 to 2"),
        (Attempt("de", extension="forever"), "unknown extension"),
        (Attempt(points=[1, 2, 3]), r"shape \(n, 3\), not of shape \(3,\)"),
        (Attempt(points=[[1, 2, np.nan]]), "must be finite"),
    ],
)
def test_a_faulty_attempt_is_refused_with_its_strategys_name(proposal, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        minimize(**SETTINGS | {"strategies": [Once(proposal)]})
    assert str(caught.value).startswith("Once ")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"strategies": []}, "at least one entry"),
        ({"strategies": ["Polsh"]}, "did you mean 'Polish'"),
        ({"strategies": ["no Polish"]}, 'no "default" to leave it out of'),
        ({"strategies": ["default", "default"]}, "more than once"),
        ({"strategies": [sphere]}, "subclass of islands.Strategy"),
        ({"strategies": [{"name": "Restarts", "wide_share": -1}]}, "Restarts's wide_share must be above 0"),
        ({"strategies": ["PushFront"]}, "is for several objectives"),
        ({"allocation": "fixed"}, "cannot be used with a fixed allocation"),
    ],
)
def test_a_faulty_list_is_refused_before_any_call(keywords, message):
    calls = Recorder()
    with pytest.raises(ValueError, match=message):
        minimize(**SETTINGS | keywords | {"fun": calls})
    assert not calls.values


class Unseeded(Mirror):
    def propose(self, view, rng):
        return super().propose(view, np.random.default_rng())


class Unsaveable(Mirror):
    def start(self):
        super().start()
        self.helper = len


class Forgetful(Mirror):
    def propose(self, view, rng):
        self.every += 50  # a setting is not saved
        return super().propose(view, rng)


class Brittle(Mirror):
    def propose(self, view, rng):
        return super().propose(view, rng) if view.dim > 1 else 1 / 0


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (Unseeded(), "so that a seed repeats"),
        (Unsaveable(), "keep its state as plain data"),
        (Forgetful(), "go on from a saved state unchanged"),
        (Brittle(), r"cope with one variable \(D = 1\), or give a reason in `unsuited`, but it raised ZeroDiv"),
    ],
)
def test_the_contract_names_what_is_wrong(strategy, message):
    with pytest.raises(AssertionError, match=f"{strategy.name} must .*{message}"):
        check_strategy(strategy)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": sphere, "bounds": BOX}, "must be an islands.Problem"),
        ({"budget": 50}, "only be given together with a problem"),
        ({"problem": islands.Problem(sphere, BOX), "constraints": sphere}, "unknown keyword 'constraints'"),
    ],
)
def test_the_contract_refuses_arguments_that_it_would_not_use(arguments, message):
    with pytest.raises(TypeError, match=message):
        check_strategy(Mirror(), **arguments)


@pytest.mark.parametrize("points", [[], np.empty((0, 3))])
def test_an_empty_batch_counts_as_a_pass(points):
    passed = minimize(**SETTINGS | {"strategies": [Once(None), "default"]})
    result = minimize(**SETTINGS | {"strategies": [Once(Attempt(points=points)), "default"]})
    assert result.evaluations.equals(passed.evaluations)


def test_the_contract_needs_a_problem_that_the_strategy_suits():
    with pytest.raises(AssertionError, match="Give one that it suits"):
        check_strategy(Once(), islands.Problem(sphere, BOX), budget=20)

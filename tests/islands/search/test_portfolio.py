"""The loop that runs strategies, on steps that are made up."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from islands import Attempt, Outcome, Strategy, minimize
from islands.search.attempt import Halt
from tests.bench import Bench
from tests.support import sphere


@dataclass
class Scripted(Strategy):
    proposals: tuple = ()

    def start(self):
        self.left = list(self.proposals)
        self.results = []

    def propose(self, view, rng):
        return self.left.pop(0) if self.left else None

    def update(self, attempt, result):
        self.results.append((attempt.label, result.evaluations, result.improved, result.converged))


def scripted(*proposals, **keywords):
    return Bench(strategies=[Scripted(proposals)], budget=10_000, **keywords)


def test_the_first_strategy_with_a_proposal_gets_the_turn_and_a_list_is_made_in_order():
    first = Scripted((None, [Attempt("de", 200, label="b"), Attempt("de", 200, label="c")], Attempt("de", label="d")))
    bench = Bench(strategies=[first, Scripted((Attempt("de", 200, label="a"),))], budget=10_000)
    assert [bench.attempt.label, *(bench.step().label for _ in range(3))] == ["a", "b", "c", "d"]


def test_a_strategy_hears_how_its_attempts_ended():
    bench = scripted(Attempt("de", 400, label="a"), Attempt("de", 400, label="b"))
    bench.step(5.0), bench.step(4.0), bench.step(4.5, halt=Halt.CONVERGED)
    assert bench.portfolio.strategies["Scripted"].results == [("a", 400, True, False), ("b", 200, False, True)]
    assert bench.reasons("end") == ["share spent: a new best", "converged: behind the best"]
    assert bench.attempt is None


@pytest.mark.parametrize(("prune_after", "to_beat"), [(0, [5, 5]), (0.5, [np.inf, 5]), (None, [np.inf, np.inf])])
def test_an_attempt_must_beat_the_best_once_it_may_be_pruned(prune_after, to_beat):
    bench = scripted(Attempt("de", 200), Attempt("de", 400, prune_after=prune_after))
    seen = []
    for _ in range(2):
        bench.step(5.0)
        seen.append(bench.next_step().to_beat)
    assert seen == to_beat


def test_an_attempt_takes_migrants_only_after_its_share():
    bench = scripted(Attempt("de", 800, migrants_after=0.75))
    assert [bench.running.takes_migrants(nfev) for nfev in (0, 599, 600)] == [False, False, True]


@pytest.mark.parametrize(("last", "can_wait", "label"), [(1.0, True, "extension"), (2.0, True, "b"), (1.0, False, "b")])
def test_a_leader_that_still_improves_goes_on_in_the_place_of_an_attempt_that_can_wait(last, can_wait, label):
    bench = scripted(Attempt("cmaes", 400), Attempt("de", 400, can_wait=can_wait, label="b"))
    bench.step(2.0)
    assert bench.step(last).label == label


def test_a_strategy_can_end_its_own_attempt():
    class Impatient(Scripted):
        def should_end(self, attempt, view):
            return view.best_fitness < 1

    bench = Bench(strategies=[Impatient((Attempt("de"),))], budget=10_000)
    assert bench.step(2.0) and not bench.step(0.5)


@pytest.mark.parametrize(
    ("own", "labels"),
    [
        (Attempt(points=[[0, 0, 0]], label="own"), ["long", "own", "long", "long", "next"]),
        (Attempt("de", 200, label="own"), ["long", "own", "long", "long", "next"]),
        (Attempt("lsrtde", 200, label="own"), ["long", "own", "next"]),
    ],
)
def test_an_interrupted_attempt_goes_on_unless_its_algorithm_was_needed(own, labels):
    class Interrupting(Scripted):
        def wants_turn(self, view):
            return True

    later = Scripted(([Attempt("lsrtde", 600, label="long"), Attempt("de", 200, label="next")],))
    bench = Bench(strategies=[Interrupting((None, own)), later], budget=10_000)
    seen = []
    while bench.attempt:
        seen.append(bench.attempt.label)
        bench.step(fun=lambda points: np.ones(1))
    assert seen == labels
    assert [each[:2] for each in bench.portfolio.strategies["Scripted"].results] == [
        ("long", 200 * labels.count("long")),
        ("next", 200),
    ]


def test_the_plan_is_made_anew_when_the_objective_turns_out_to_have_constraints():
    bench = Bench(grouping=False, budget=3_000)
    assert bench.algorithm == "bfgs"
    bench.is_constrained = True
    bench.step(halt=Halt.CONSTRAINED)
    assert bench.algorithm == "sqp" and bench.reasons("end") == ["constrained: the objective reports constraints"]


def test_what_is_left_out_is_said_once_with_its_reason():
    bench = Bench(budget=200)
    for _ in range(2):
        bench.step(fun=lambda points: points.sum(axis=1))
    reasons = bench.reasons("skip")
    assert {"BasinHopping: the budget is below 4,500", "WarmStart: Surrogate takes its place"} <= set(reasons)
    assert len(reasons) == len(set(reasons))


def test_named_algorithms_leave_out_nothing_that_was_asked_for():
    assert Bench(algorithms=["cmaes", "lshade"], allocation="adaptive").reasons("skip") == []


@given(st.integers(1, 9_000), st.randoms(use_true_random=True))
def test_the_default_spends_exactly_the_budget_whatever_happens(budget, random):
    bench = Bench(is_constrained=random.random() < 0.3, budget=budget)
    while bench.attempt:
        if bench.attempt.points is None:
            step = bench.next_step()
            assert bench.view.summary_of(bench.running.algorithm).nfev < step.until <= step.limit
        bench.step(
            random.choice([np.inf, 1.0, random.random()]),
            [random.uniform(-5, 5) for _ in range(3)],
            lambda points: points.sum(axis=1),
            halt=random.choice([None, None, Halt.CONVERGED, Halt.PRUNED]),
            extent=random.random(),
        )
    assert bench.spent == budget


def test_a_strategy_that_becomes_suited_is_no_longer_said_to_be_left_out():
    result = minimize(lambda x: Outcome(sphere(x), [1 - x[0]]), [(-5, 5)] * 101, budget=500, seed=1)
    latest = {}
    for row in result.decisions.to_pylist():
        if row["action"] in ("skip", "include"):
            latest[row["reason"].split(":")[0]] = row["action"]
    assert (latest["Race"], latest["MultiStart"]) == ("skip", "include")

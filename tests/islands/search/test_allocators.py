"""Each allocator by itself, in situations that are made up."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from islands.api.assembly import GENERALISTS
from islands.evaluation.evaluated import Evaluated, Tally, best_of
from islands.search.allocation import grouping
from islands.search.allocation.adaptive import Adaptive
from islands.search.allocation.attempts import Purpose
from islands.search.allocation.planning import Situation
from islands.search.allocation.shares import FirstComeFirstServed, FixedShares
from islands.search.messages import Halt, Report
from tests.support import run_of

LSRTDE, CMAES, LSHADE = range(3)  # the portfolio's islands


class Bench:
    """Stands in for the coordinator and the islands."""

    def __init__(self, allocator, is_constrained=False, **keywords):
        keywords = (
            {"algorithms": GENERALISTS, "allocation": "adaptive"} | keywords
            if isinstance(allocator, Adaptive)
            else keywords
        )
        self.allocator, self.run, self.is_constrained = allocator, run_of(**keywords), is_constrained
        self.reports, self.epoch, self.decisions = [Report()] * len(self.run.budgets), 0, []

    @property
    def free(self):
        return self.run.budget - sum(report.tally.nfev for report in self.reports)

    def plan(self, idle=None):
        idle = range(len(self.reports)) if idle is None else idle
        best, spent = best_of(report.best for report in self.reports), self.run.budget - self.free
        now = Situation(
            self.run, self.epoch, self.reports, idle, self.free, spent, best, self.is_constrained, self.run.first_box
        )
        self.last, self.epoch = self.allocator.plan(now), self.epoch + 1
        self.decisions += self.last.decisions
        return self.last.orders

    def report(self, island, nfev, fitness=1.0, **fields):
        best = best_of([self.reports[island].best, Evaluated(np.ones(3), np.ones(3), fitness, fitness, 0.0)])
        self.reports[island] = Report(tally=Tally(nfev), best=best, attempt_fitness=fitness, **fields)

    def step(self, fitness=1.0, **fields):
        """The one island at work carries out its order, and the next is planned."""
        ((island, order),) = self.last.orders.items()
        self.report(island, order.until, fitness, **fields)
        return self.plan() if self.free else {}


def test_fixed_shares_are_even_over_islands_and_epochs():
    bench = Bench(FixedShares(), algorithms=["mla"] * 2, budget=1_001, interval=100)
    first = bench.plan()
    assert [(order.until, order.limit, order.launch.budget) for order in first.values()] == [
        (51, 501, 501),
        (50, 500, 500),
    ]
    bench.report(0, 51), bench.report(1, 50)
    assert [(order.until, order.launch) for order in bench.plan().values()] == [(101, None), (100, None)]


def test_fixed_shares_skip_the_rounds_that_large_batches_have_passed():
    bench = Bench(FixedShares(), algorithms=["mla"] * 2, budget=1_000, interval=100)
    bench.plan(), bench.report(0, 220), bench.report(1, 500)
    assert {i: order.until for i, order in bench.plan().items()} == {0: 250}


def test_a_large_warm_start_is_paid_for_by_the_other_islands():
    bench = Bench(FixedShares(), algorithms=["mla"] * 3, budget=30)
    bench.report(0, 23)
    assert {i: order.limit for i, order in bench.plan().items()} == {2: 7}


def test_first_come_gives_a_fast_island_a_longer_schedule():
    bench = Bench(FirstComeFirstServed(), algorithms=["mla"] * 2, budget=1_000, interval=100, asynchronous=True)
    assert all(order.launch.budget == 500 for order in bench.plan().values())
    bench.report(0, 150), bench.report(1, 50)
    assert {i: (order.until, order.horizon) for i, order in bench.plan(idle=[0]).items()} == {0: (200, 750)}


@given(st.integers(1, 500), st.integers(1, 7), st.integers(1, 100))
def test_first_come_never_promises_more_than_is_free(budget, islands, interval):
    keywords = {"algorithms": ["mla"] * islands, "budget": budget, "interval": interval, "migrants": 0}
    orders = Bench(FirstComeFirstServed(), **keywords).plan().values()
    assert orders and sum(order.limit for order in orders) <= budget
    assert all(0 < order.until <= order.limit for order in orders)


@pytest.mark.parametrize(
    ("keywords", "island"),
    [({"budget": 30_000}, LSRTDE), ({"budget": 3_000}, CMAES), ({"budget": 3_000, "is_constrained": True}, LSHADE)],
)
def test_the_opening_follows_the_budget_and_the_constraints(keywords, island):
    bench = Bench(Adaptive(), grouping=False, **keywords)
    assert list(bench.plan()) == [island] and bench.allocator.current.purpose is Purpose.WIDE


@pytest.mark.parametrize(("fun", "variables"), [(np.sum, [0]), (np.linalg.norm, None)])
def test_a_probe_decides_whether_variables_are_searched_apart(fun, variables):
    bench = Bench(Adaptive())
    probe = bench.plan()[0].probe
    assert len(probe) == grouping.cost(3)
    (order,) = bench.step(probed=fun(probe, axis=1)).values()
    assert (order.launch.subspace and order.launch.subspace[0].tolist()) == variables


def test_a_wide_attempt_takes_migrants_only_near_its_end():
    bench, is_open = Bench(Adaptive(), grouping=False), []
    bench.plan()
    while LSRTDE in bench.last.orders:
        is_open.append(LSRTDE not in bench.last.closed)
        bench.step()
    assert is_open == sorted(is_open) and 0.2 < np.mean(is_open) < 0.3


def test_a_halted_attempt_gives_way_to_one_that_must_beat_it():
    bench = Bench(Adaptive(), grouping=False)
    bench.plan()
    assert bench.step(5.0, halted=Halt.CONVERGED)[CMAES].rival == 5
    assert bench.decisions[1] == (LSRTDE, "end", 600, "converged: a new best")


def test_an_island_that_keeps_losing_is_retired_but_never_the_local_one():
    bench = Bench(Adaptive(), grouping=False, budget=3_000_000, interval=10_000)
    bench.plan(), bench.step(1.0, halted=Halt.CONVERGED)
    while bench.step(2.0, halted=Halt.OUTRUN):
        pass
    assert sorted(each.island for each in bench.decisions if each.action == "retire") == [LSRTDE, LSHADE]


def test_the_plan_is_made_anew_when_the_objective_turns_out_to_have_constraints():
    bench = Bench(Adaptive(), grouping=False, budget=3_000)
    assert list(bench.plan()) == [CMAES]
    bench.is_constrained = True
    assert list(bench.step(halted=Halt.CONSTRAINED)) == [LSHADE]


@given(st.integers(1, 9_000), st.randoms(use_true_random=True))
def test_adaptive_orders_spend_exactly_the_budget_whatever_the_islands_report(budget, random):
    bench = Bench(Adaptive(), is_constrained=random.random() < 0.3, budget=budget, algorithms=None)
    orders = bench.plan()
    while orders:
        ((island, order),) = orders.items()
        used = bench.reports[island].tally.nfev
        assert used < order.until <= order.limit <= used + bench.free
        fields = {"halted": random.choice([None, None, *list(Halt)[:2]]), "reach": random.random()}
        fields["best_member"] = np.array([random.uniform(-5, 5) for _ in range(3)])
        probed = None if order.probe is None else order.probe.sum(axis=1)
        orders = bench.step(random.choice([np.inf, 1.0, random.random()]), probed=probed, **fields)
    assert bench.free == 0


def test_a_better_point_from_the_user_is_searched_around_next():
    bench = Bench(Adaptive(), grouping=False)
    bench.plan(), bench.report(LSRTDE, 600, halted=Halt.OUTRUN)
    known = Evaluated(np.full(3, 2.0), np.full(3, 2.0), 0.0, 0.0, 0.0)
    now = Situation(
        bench.run, 1, bench.reports, range(3), bench.free, 600, bench.reports[LSRTDE].best, False, bench.run.first_box
    )
    (order,) = bench.allocator.plan(replace(now, best=known)).orders.values()
    assert np.array(order.launch.region).tolist() == [[1, 1, 1], [3, 3, 3]]

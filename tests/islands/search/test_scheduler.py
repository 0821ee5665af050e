"""The scheduler, its shares and its dispatcher by themselves, on reports that are made up."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.evaluation.calls import OBJECTIVE, Failure
from islands.evaluation.evaluated import Counts, Evaluated
from islands.search.dispatcher import Dispatcher
from islands.search.messages import Report, Summary
from islands.search.migration import NO_SOURCE, Migrant
from islands.search.scheduler import Scheduler
from islands.search.stops import Stop
from islands.storage import codec
from islands.support.declared import state_of
from tests.support import run_of


def begun(**keywords):
    scheduler = Scheduler(run_of(**{"algorithms": ["mla"] * 3, "budget": 300, "interval": 30} | keywords))
    scheduler.begin()
    return scheduler


def point(value):
    return Evaluated(np.full(3, value), np.full(3, value), value, value, 0.0)


def report(island, nfev, value=1.0, **fields):
    best = point(value)
    summary = Summary(island, nfev, best, population=5, emigrants=(Migrant(island, best.point, value),))
    return Report(counts=Counts(nfev), best=best, **{"summary": summary, "trace": ((nfev, value, value),)} | fields)


def epoch(scheduler, values=(3.0, 1.0, 2.0), order=(0, 1, 2), **fields):
    """Each island spends what it was ordered to. Says which reports ended an epoch."""
    return [scheduler.receive(i, report(i, scheduler.orders[i].until, values[i], **fields)) for i in order]


def arriving(scheduler):
    return {i: [(each.source, each.fitness) for each in order.migrants] for i, order in scheduler.orders.items()}


def counts(scheduler, *names):
    return {i: tuple(getattr(order, name) for name in names) for i, order in scheduler.orders.items()}


def test_an_epoch_ends_with_its_last_report_and_migrants_follow_the_ring():
    scheduler = begun()
    assert epoch(scheduler) == [False, False, True]
    assert arriving(scheduler) == {0: [(2, 2)], 1: [(0, 3)], 2: [(1, 1)]}
    assert (scheduler.epoch, scheduler.nfev, scheduler.best.value) == (1, 30, 1)


def test_the_fate_of_migrants_is_logged():
    scheduler = begun(topology=[(0, 2), (1, 2)])
    epoch(scheduler)
    epoch(scheduler, order=(0, 1))
    epoch(scheduler, order=[2], arrivals=((1, 1.0, True), (0, 3.0, False)))
    assert scheduler.logbook.migrations == [(1, 30, 1, 2, 1.0, True), (1, 30, 0, 2, 3.0, False)]


def test_the_order_of_reports_changes_nothing():
    one = begun()
    other = begun()
    epoch(one, [3.0, 1.0, 1.0])
    epoch(other, [3.0, 1.0, 1.0], order=(2, 0, 1))
    assert repr(state_of(one)) == repr(state_of(other))


def test_an_unfinished_order_stands_and_goes_to_the_back():
    scheduler = begun()
    order = scheduler.orders[0]
    assert not scheduler.receive(0, report(0, 5, done=False))
    assert list(scheduler.orders) == [1, 2, 0] and scheduler.orders[0] is order


def test_each_reason_to_stop():
    def stop_of(**keywords):
        scheduler = begun(**keywords)
        while scheduler.orders:
            epoch(scheduler)
        return scheduler.stop, scheduler.nfev

    assert stop_of() == (Stop.BUDGET, 300)
    assert stop_of(target=1) == (Stop.TARGET, 30)
    assert stop_of(stagnation=60) == (Stop.STAGNATION, 90)


def test_x0_is_evaluated_once_and_seeds_every_island():
    scheduler = begun(x0=[1, 1, 1])
    assert list(scheduler.orders) == [0] and scheduler.orders[0].attempt.points.tolist() == [[1, 1, 1]]
    seeds = (Migrant(NO_SOURCE, np.ones(3), 1.0),)
    epoch(scheduler, order=[0], summary=None, seeds=seeds)
    assert [order.seeds for order in scheduler.orders.values()] == [seeds] * 3
    epoch(scheduler)
    assert not any(order.seeds for order in scheduler.orders.values())


def test_an_added_point_goes_to_each_island_once():
    scheduler = begun(topology="none")
    scheduler.add([known := point(0.5)], None)
    epoch(scheduler)
    assert [order.added for order in scheduler.orders.values()] == [(known,)] * 3
    epoch(scheduler)
    assert not any(order.added for order in scheduler.orders.values())
    assert (scheduler.best.value, scheduler.nfev) == (0.5, 60)


def test_it_can_be_stored_in_the_middle_of_an_epoch():
    original = begun()
    epoch(original, order=[1])
    copy = Scheduler(original.run, codec.loads(codec.dumps(state_of(original))))
    for each in (original, copy):
        epoch(each, order=[0, 2])
    assert copy.epoch == 1 and repr(state_of(copy)) == repr(state_of(original))


def test_fixed_shares_are_even_over_islands_and_epochs():
    scheduler = begun(algorithms=["mla"] * 2, budget=1_001, interval=100)
    assert counts(scheduler, "until", "limit") == {0: (51, 501), 1: (50, 500)}
    epoch(scheduler, order=(0, 1))
    assert counts(scheduler, "until") == {0: (101,), 1: (100,)}


def test_fixed_shares_skip_the_rounds_that_large_batches_have_passed():
    scheduler = begun(algorithms=["mla"] * 2, budget=1_000, interval=100)
    scheduler.receive(0, report(0, 220))
    scheduler.receive(1, report(1, 500))
    assert counts(scheduler, "until") == {0: (250,)}


def test_a_large_x0_is_paid_for_by_the_other_islands():
    scheduler = begun(budget=30, interval=3, x0=np.zeros((23, 3)))
    epoch(scheduler, order=[0])
    assert counts(scheduler, "limit") == {2: (7,)}


def test_a_fast_asynchronous_island_gets_its_next_order_at_once_and_a_longer_schedule():
    scheduler = begun(algorithms=["mla"] * 2, budget=1_000, interval=100, asynchronous=True)
    scheduler.receive(1, report(1, 50, done=False))
    assert scheduler.receive(0, report(0, 150))
    assert counts(scheduler, "epoch", "horizon") == {0: (1, 750), 1: (0, None)}


@given(st.integers(1, 500), st.integers(1, 7), st.integers(1, 100))
def test_asynchronous_islands_are_never_promised_more_than_is_free(budget, islands, interval):
    orders = begun(algorithms=["mla"] * islands, budget=budget, interval=interval, migrants=0, asynchronous=True).orders
    assert orders and sum(order.limit for order in orders.values()) <= budget
    assert all(0 < order.until <= order.limit for order in orders.values())


def test_a_parallel_island_may_be_one_epoch_ahead_and_its_orders_do_not_depend_on_that():
    def third_order_of_island_0(first_ones):
        scheduler = begun(algorithms=None, budget=4_000, parallel=8, interval=400)
        assert list(scheduler.orders) == [0, 1]
        for i in first_ones:
            epoch(scheduler, order=[i])
        return scheduler.orders.get(0)

    assert third_order_of_island_0([0, 0]) is None
    early, late = third_order_of_island_0([0, 0, 1]), third_order_of_island_0([1, 0, 1, 0])
    assert (early.epoch, early.until, early.table_room) == (late.epoch, late.until, late.table_room) == (2, 600, 99_600)


def test_the_dispatcher_gives_each_island_one_slice_at_a_time():
    dispatcher = Dispatcher(begun(), 0.0)
    assert [each.island for each in iter(dispatcher.next_slice, None)] == [0, 1, 2]
    dispatcher.end_slice(1, report(1, 5, done=False))
    assert [each.island for each in iter(dispatcher.next_slice, None)] == [1]


def test_a_failure_waits_for_the_slices_before_its_own():
    dispatcher = Dispatcher(begun(), 0.0)
    list(iter(dispatcher.next_slice, None))
    early, late = (Failure(OBJECTIVE, cause, np.zeros((1, 3))) for cause in ("early", "late"))
    dispatcher.end_slice(2, report(2, 1, done=False, failure=late))
    dispatcher.end_slice(1, report(1, 1, done=False, failure=early))
    assert dispatcher.stop is Stop.RUNNING
    dispatcher.end_slice(0, report(0, 10))
    assert (dispatcher.stop, dispatcher.next_slice()) == (Stop.ERROR, None) and dispatcher.failure is early


def test_a_watcher_pauses_the_dispatcher_until_it_proceeds():
    dispatcher = Dispatcher(begun(), 0.0)
    dispatcher.proceed(watch=lambda epoch_ended: True)
    dispatcher.end_slice(dispatcher.next_slice().island, report(0, 10))
    assert (dispatcher.stop, dispatcher.next_slice()) == (Stop.CALLBACK, None)
    dispatcher.proceed()
    assert dispatcher.next_slice().island == 1

"""The coordinator and its schedule by themselves, on reports that are made up."""

import numpy as np

from islands.evaluation.calls import OBJECTIVE, Failure
from islands.evaluation.evaluated import Evaluated, Tally
from islands.search.coordinator import Coordinator
from islands.search.messages import FROM_NO_ISLAND, Migrant, Report
from islands.search.schedule import Schedule
from islands.search.stops import Stop
from islands.storage import codec
from islands.support.declared import state_of
from tests.support import run_of


def begun(**keywords):
    coordinator = Coordinator(run_of(**{"algorithms": ["mla"] * 3, "budget": 300, "interval": 30} | keywords))
    coordinator.begin()
    return coordinator


def point(value):
    return Evaluated(np.full(3, value), np.full(3, value), value, value, 0.0)


def report(island, nfev, value, **fields):
    best = point(value)
    fields = {"emigrants": (Migrant(island, best.point, value),), "trace": ((nfev, value, value),)} | fields
    return Report(tally=Tally(nfev), best=best, population=5, **fields)


def epoch(coordinator, values, order=(0, 1, 2), **fields):
    """Each island spends what it was ordered to. Says which reports ended an epoch."""
    return [coordinator.receive(i, report(i, coordinator.orders[i].until, values[i], **fields)) for i in order]


def arriving(coordinator):
    return {i: [(each.source, each.fitness) for each in order.migrants] for i, order in coordinator.orders.items()}


def test_an_epoch_ends_with_its_last_report_and_migrants_follow_the_ring():
    coordinator = begun()
    assert epoch(coordinator, [3.0, 1.0, 2.0]) == [False, False, True]
    assert arriving(coordinator) == {0: [(2, 2)], 1: [(0, 3)], 2: [(1, 1)]}
    assert (coordinator.epoch, coordinator.nfev, coordinator.best.value) == (1, 30, 1)


def test_migrants_arrive_best_first_and_their_fate_is_logged():
    coordinator = begun(topology=[(0, 2), (1, 2)])
    epoch(coordinator, [3.0, 1.0, 2.0])
    epoch(coordinator, [3.0, 1.0, 2.0], accepted=(True, False))
    assert coordinator.logbook.migrations == [(1, 30, 1, 2, 1.0, True), (1, 30, 0, 2, 3.0, False)]


def test_the_order_of_reports_changes_nothing():
    one, other = begun(), begun()
    epoch(one, [3.0, 1.0, 1.0]), epoch(other, [3.0, 1.0, 1.0], order=(2, 0, 1))
    assert repr(state_of(one)) == repr(state_of(other))


def test_an_unfinished_order_stands_and_goes_to_the_back():
    coordinator = begun()
    order = coordinator.orders[0]
    assert not coordinator.receive(0, report(0, 5, 1.0, done=False))
    assert list(coordinator.orders) == [1, 2, 0] and coordinator.orders[0] is order


def test_asynchronous_islands_get_their_next_order_at_once():
    coordinator = begun(asynchronous=True)
    assert epoch(coordinator, [3.0], order=[0]) == [True]
    assert {i: order.epoch for i, order in coordinator.orders.items()} == {0: 1, 1: 0, 2: 0}


def test_each_reason_to_stop():
    def stop_of(**keywords):
        coordinator = begun(**keywords)
        while coordinator.orders:
            epoch(coordinator, [3.0, 1.0, 2.0])
        return coordinator.stop, coordinator.nfev

    assert stop_of() == (Stop.BUDGET, 300)
    assert stop_of(target=1) == (Stop.TARGET, 30)
    assert stop_of(stagnation=60) == (Stop.STAGNATION, 90)


def test_a_warm_start_is_evaluated_once_and_seeds_every_island():
    coordinator = begun(x0=[1, 1, 1])
    assert list(coordinator.orders) == [0] and coordinator.orders[0].probe.tolist() == [[1, 1, 1]]
    epoch(coordinator, [1.0], order=[0], emigrants=(Migrant(FROM_NO_ISLAND, np.ones(3), 1.0),))
    assert arriving(coordinator)[1] == arriving(coordinator)[2] == [(FROM_NO_ISLAND, 1)]


def test_an_added_point_is_offered_to_each_island_once():
    coordinator = begun(topology="none")
    coordinator.add(point(0.5), 0)
    epoch(coordinator, [3.0, 1.0, 2.0])
    assert arriving(coordinator) == {i: [(FROM_NO_ISLAND, 0.5)] for i in range(3)}
    epoch(coordinator, [3.0, 1.0, 2.0])
    assert not any(arriving(coordinator).values()) and (coordinator.best.value, coordinator.nfev) == (0.5, 60)


def test_it_can_be_stored_in_the_middle_of_an_epoch():
    original = begun()
    epoch(original, [3.0, 1.0, 2.0], order=[1])
    copy = Coordinator(original.run, codec.loads(codec.dumps(state_of(original))))
    for each in (original, copy):
        epoch(each, [3.0, 1.0, 2.0], order=[0, 2])
    assert copy.epoch == 1 and repr(state_of(copy)) == repr(state_of(original))


def test_the_schedule_gives_each_island_one_shift_at_a_time():
    schedule = Schedule(begun(), 0.0)
    assert [shift.island for shift in iter(schedule.next_shift, None)] == [0, 1, 2]
    schedule.end_shift(1, report(1, 5, 1.0, done=False))
    assert [shift.island for shift in iter(schedule.next_shift, None)] == [1]


def test_a_failure_waits_for_the_shifts_before_its_own():
    schedule = Schedule(begun(), 0.0)
    list(iter(schedule.next_shift, None))
    early, late = (Failure(OBJECTIVE, cause, np.zeros((1, 3))) for cause in ("early", "late"))
    schedule.end_shift(2, report(2, 1, 1.0, done=False, failure=late))
    schedule.end_shift(1, report(1, 1, 1.0, done=False, failure=early))
    assert schedule.stop is Stop.RUNNING
    schedule.end_shift(0, report(0, 10, 1.0))
    assert (schedule.stop, schedule.next_shift()) == (Stop.ERROR, None) and schedule.failure is early


def test_a_watcher_pauses_the_schedule_until_it_proceeds():
    schedule = Schedule(begun(), 0.0)
    schedule.proceed(watch=lambda epoch_ended: True)
    schedule.end_shift(schedule.next_shift().island, report(0, 10, 1.0))
    assert (schedule.stop, schedule.next_shift()) == (Stop.CALLBACK, None)
    schedule.proceed()
    assert schedule.next_shift().island == 1

"""An `Optimizer` whose checkpoint is shared by objects, threads and processes."""

import errno
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from islands import Optimizer, Outcome, load, minimize
from islands.storage import store
from tests.support import BOX, assert_same, by_hand, python, sphere, started, wait_for

SETTINGS = {"budget": 120, "seed": 1, "parallel": 6}
OPENED = f"""
import os, time, islands
optimizer = islands.Optimizer({BOX}, checkpoint="lab.npz", **{SETTINGS})
def answer(trial):
    optimizer.tell(trial.id, ((trial.x - 1) ** 2).sum())
"""


def opened(**keywords):
    return Optimizer(BOX, checkpoint="lab.npz", **SETTINGS | keywords)


def test_another_process_answers_what_this_one_asked_and_dies_without_closing(here):
    optimizer = opened()
    by_hand(optimizer, sphere, most=31)
    asked = optimizer.ask(3)
    python(OPENED + "for trial in optimizer.pending[::-1]: answer(trial)\noptimizer.ask(2)\nos._exit(0)")
    assert [trial.id for trial in opened().pending] == [asked[-1].id + 1, asked[-1].id + 2]
    by_hand(optimizer, sphere)
    assert_same(opened().result(), minimize(sphere, BOX, **SETTINGS))


@pytest.mark.slow
def test_processes_work_on_one_file_at_once(here):
    job = OPENED + "while not optimizer.done:\n    for trial in optimizer.ask(): answer(trial)\n    time.sleep(0.002)"
    with ExitStack() as stack:
        jobs = [stack.enter_context(started(sys.executable, "-c", job)) for _ in range(3)]
        assert [each.wait(120) for each in jobs] == [0, 0, 0]
    assert_same(opened().result(), minimize(sphere, BOX, **SETTINGS))


def test_a_killed_process_loses_nothing_that_it_had_told(here):
    job = OPENED + "while trials := optimizer.ask():\n    answer(trials[0])\n    print(flush=True)"
    with started(sys.executable, "-c", job, stdout=subprocess.PIPE) as process:
        for _ in range(25):
            assert process.stdout.readline()
    assert opened().result().nfev >= 25
    by_hand(opened(), sphere)
    assert_same(opened().result(), minimize(sphere, BOX, **SETTINGS))


@pytest.mark.parametrize("checkpoint", [None, "lab.npz"])
def test_threads_share_one_optimizer(here, checkpoint):
    optimizer = Optimizer(BOX, checkpoint=checkpoint, **SETTINGS)

    def step():
        for trial in optimizer.ask():
            optimizer.tell(trial, sphere(trial.x))

    with ThreadPoolExecutor(4) as threads:
        wait_for(lambda: [each.result(60) for each in [threads.submit(step) for _ in range(40)]] and optimizer.done)
    assert_same(optimizer.result(), minimize(sphere, BOX, **SETTINGS))


def test_the_drawn_seed_is_kept_and_other_settings_are_refused(here):
    assert opened(seed=None).result().seed == opened(seed=None).result().seed
    with pytest.raises(ValueError, match="migrants was"):
        opened(seed=None, migrants=3)


def test_it_and_minimize_refuse_each_others_files(here):
    opened()
    with pytest.raises(ValueError, match="checkpoint of an Optimizer"):
        minimize(sphere, BOX, checkpoint="lab.npz", **SETTINGS)
    minimize(sphere, BOX, checkpoint="run.npz", **SETTINGS)
    with pytest.raises(ValueError, match="checkpoint of minimize"):
        Optimizer(BOX, checkpoint="run.npz", **SETTINGS)


@pytest.mark.slow
def test_a_call_that_meets_a_full_disk_can_be_made_again(here, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def twice(call):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(os, "fsync", full)
            call()
        return call()

    optimizer = opened()
    while not optimizer.done:
        (trial,) = twice(optimizer.ask)
        twice(lambda trial=trial: optimizer.tell(trial, sphere(trial.x)))
    assert_same(optimizer.result(), minimize(sphere, BOX, **SETTINGS))


def test_a_damaged_file_loses_no_answer(here):
    by_hand(opened(), sphere, most=17)
    os.truncate("lab.npz", 100)
    assert opened().result().nfev == 17


def test_a_callbacks_stop_holds_in_the_next_process(here):
    by_hand(opened(callback=lambda so_far: True), sphere)
    assert opened(callback=lambda so_far: False).result().stop == "callback"
    assert opened().ask()


def value_at(x, is_constrained):
    return None if x[2] > 4 else Outcome(sphere(x), [x[0]]) if is_constrained else sphere(x)


class Laboratory(RuleBasedStateMachine):
    """An optimizer that is reopened at random, beside a twin that never leaves memory and a plain record."""

    @initialize(
        keywords=st.sampled_from([
            {},
            {"algorithms": [{"name": name, "population": 5} for name in ("smo", "lshade", "cmaes")], "interval": 15},
            {"x0": [[0, 0, 0], [2, 2, 2]], "constraints": lambda x: x[1] - 3},
        ]),
        is_constrained=st.booleans(),
    )  # fmt: skip
    def open(self, keywords, is_constrained):
        self.folder, self.is_constrained = tempfile.TemporaryDirectory(), is_constrained
        self.keywords = keywords | {"budget": 48, "seed": 2, "on_error": "penalize"}
        self.twin, self.out, self.told, self.known = Optimizer(BOX, **self.keywords), {}, [], []
        self.reopen()

    def teardown(self):
        if hasattr(self, "folder"):
            with self.folder:
                by_hand(self.twin, lambda x: value_at(x, self.is_constrained))
                by_hand(self.optimizer, lambda x: value_at(x, self.is_constrained), at_once=99)
                assert_same(self.optimizer.result(), self.twin.result())
                if len(self.known) == len(self.told):  # nothing was added
                    alone = minimize(value_at, BOX, (self.is_constrained,), **self.keywords)
                    assert_same(self.optimizer.result(), alone, ignoring=["cause"])

    @rule()
    def reopen(self):
        self.optimizer = Optimizer(BOX, checkpoint=Path(self.folder.name, "lab.npz"), **self.keywords)

    @rule(n=st.integers(0, 15))
    def ask(self, n):
        trials = self.optimizer.ask(n)
        assert trials == self.twin.ask(n) and len(trials) <= n
        assert trials or not n or self.out or self.optimizer.done
        assert not {trial.id for trial in trials} & {*self.out, *self.told}
        self.out |= {trial.id: trial.x for trial in trials}

    @precondition(lambda self: self.out)
    @rule(data=st.data(), is_all=st.booleans())
    def tell(self, data, is_all):
        for number in data.draw(st.permutations(list(self.out)))[: None if is_all else 1]:
            x = self.out.pop(number)
            for each in (self.optimizer, self.twin):
                each.tell(number, value_at(x, self.is_constrained))
            self.told.append(number), self.known.append(x)

    @precondition(lambda self: self.told)
    @rule(data=st.data())
    def tell_twice(self, data):
        with pytest.raises(ValueError, match="told already"):
            self.optimizer.tell(data.draw(st.sampled_from(self.told)), -1.0)

    @rule(x=st.tuples(*[st.integers(-5, 5)] * 3).map(np.array))
    def add(self, x):
        for each in (self.optimizer, self.twin):
            each.add(x, value_at(x, self.is_constrained))
        self.known.append(x)

    @invariant()
    def the_books_agree(self):
        result, limit = self.optimizer.result(), 3 if "constraints" in self.keywords else 5
        assert [trial.id for trial in self.optimizer.pending] == list(self.out)
        assert result.nfev == len(self.told) and self.optimizer.done == (result.nfev == 48)
        usable = [x for x in self.known if x[2] <= 4 and x[1] <= limit and not (self.is_constrained and x[0] > 0)]
        assert result.success == bool(usable)
        assert not usable or result.fun == min(map(sphere, usable))


TestLaboratory = Laboratory.TestCase
TestLaboratory.settings = settings(max_examples=15, stateful_step_count=30)


@pytest.mark.parametrize(
    ("before", "after", "end"),
    [({"budget": 20}, {"budget": 48}, 48), ({"budget": 90}, {"budget": 60}, 60), ({"target": 1e9}, {}, 40)],
)
def test_a_late_job_tells_its_value_and_undoes_no_change(here, before, after, end):
    def opened(changes):
        return Optimizer(BOX, **{"budget": 40, "seed": 1, "algorithms": ["mla"], "checkpoint": "lab.npz"} | changes)

    (job,) = opened(before).ask()
    boss = opened(after)
    with pytest.warns(UserWarning, match="keeps its newer settings"):
        opened(before).tell(job.id, sphere(job.x))
    by_hand(boss, sphere)
    assert (boss.result().nfev, boss.result().stop) == (end, "budget")


def test_a_job_that_starts_late_works_on_the_larger_budget_and_a_new_smaller_one_holds(here):
    def opened(budget):
        return Optimizer(BOX, budget=budget, seed=1, algorithms=["mla"], checkpoint="lab.npz")

    by_hand(opened(20), sphere)
    opened(500)
    with pytest.warns(UserWarning, match="budget was 20 and is now 500"):
        assert by_hand(opened(20), sphere, most=10) == 10
    assert by_hand(opened(100), sphere) == 70
    assert by_hand(opened(500), sphere) == 400


@pytest.mark.parametrize("objectives", [None, 2])
def test_adding_points_writes_bytes_in_proportion_to_their_number(here, monkeypatch, objectives):
    written = []
    real = store.write_atomically
    monkeypatch.setattr(store, "write_atomically", lambda path, data: written.append(len(data)) or real(path, data))
    settings = {"bounds": [(0, 1)] * 70, "budget": 30, "seed": 1, "objectives": objectives}
    settings["algorithms"] = ["nsga2" if objectives else "de"]
    on_disk, in_memory = Optimizer(checkpoint="lab.npz", **settings), Optimizer(**settings)
    for x in np.random.default_rng(0).random((400, 70)):
        for each in (on_disk, in_memory):
            each.add(x, [x[0], -x[0]] if objectives else x[0], constraints=[x[1] - 0.9])
    assert sum(written) < 12 * (here / "lab.npz").stat().st_size
    reopened = Optimizer(checkpoint="lab.npz", **settings)
    assert reopened.result().evaluations.equals(in_memory.result().evaluations)
    assert np.array_equal(load("lab.npz").fun, in_memory.result().fun)
    assert [each.x.tolist() for each in reopened.ask(3)] == [each.x.tolist() for each in in_memory.ask(3)]

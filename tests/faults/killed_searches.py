"""Kills of single searches with `parallel`, and of the processes that share an `Optimizer`. `kills` runs these."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import islands
from tests.support import (
    ROOT,
    actors,
    assert_same,
    by_hand,
    descendants,
    kill,
    mlflow_contents,
    started,
    wait_for,
)

BOUNDS = [(-5, 5)] * 6
SEARCH = {"budget": 12_000, "parallel": 8, "seed": 3, "constraints": lambda x: x.sum() - 3}
PLACES = {"process": {}, "workers": {"workers": 4}, "actors": {"executor": "ray"}}
LABORATORY = {"bounds": BOUNDS, "budget": 2_500, "parallel": 8, "seed": 4}
SIGNALS = [signal.SIGKILL] * 2 + [signal.SIGTERM, signal.SIGINT]
_CHECKED = 1  # the point that a resume evaluates again


def rugged(x):
    return float(((x - 1) ** 2).sum() + 3 * (1 - np.cos(5 * (x - 1))).sum() + x[0] * x[1])


def logged(x, folder):
    """The pause leaves time to interfere, and changes no value."""
    with Path(folder, "calls").open("ab") as file:
        file.write(b".")
    time.sleep(0.02 * Path(folder, "pause").exists())
    return rugged(x)


def calls():
    return Path("calls").stat().st_size


def search(place, name="run"):
    tracking = f"sqlite:///{name}.db" if place == "process" else None
    return islands.minimize(
        logged, BOUNDS, (os.getcwd(),), checkpoint=f"{name}.npz", tracking=tracking, **SEARCH, **PLACES[place]
    )


def disturb_search(rng, place, wanted):
    """Each life of the driver sees some of its actors die first. Returns the number of kills."""
    Path("calls").touch()
    calm, kills = search("process", "calm"), 0
    Path("calls").write_bytes(b""), Path("pause").touch()
    while kills < wanted:
        with _program("search", repr(place)) as driver:
            before = calls()
            wait_for(lambda: calls() > before + _CHECKED or rng.random() < 0.002, 300)  # noqa: B023
            for _ in range(0 if place == "process" else rng.randrange(4)):
                kill([rng.choice(wait_for(lambda: actors(driver.pid), 300))])
                kills += 1
                time.sleep(rng.uniform(0.5, 2))
            time.sleep(rng.uniform(0, 1.5))
            assert driver.poll() is None, "the search ended before it could be killed"
            family = descendants(driver.pid)
            driver.send_signal(rng.choice(SIGNALS))
            assert driver.wait(100) != 0
            kill(family)
            kills += 1
    Path("pause").unlink()
    assert_same(search(place), calm)
    repeated = calls() - SEARCH["budget"]
    if place == "process":
        assert tracked_in("run.db") == tracked_in("calm.db")
    if place != "actors":  # those lose a shift
        assert repeated <= (kills + 1) * (_CHECKED + 2 * PLACES[place].get("workers", 1))
    print(f"A search in {place}: {kills} kills, and {repeated} calls repeated or made to check it.", flush=True)
    return kills


def assist():
    """One of several who work through the trials. It also takes over those of a colleague who has died."""
    optimizer = islands.Optimizer(checkpoint="lab.npz", **LABORATORY)
    while not optimizer.done:
        for trial in optimizer.ask(3) or optimizer.pending[:1]:
            try:
                optimizer.tell(trial, logged(trial.x, "."))
            except ValueError as error:
                assert "told already" in str(error)


def disturb_laboratory(rng, wanted):
    by_hand(calm := islands.Optimizer(**LABORATORY), rugged)
    Path("calls").touch(), Path("pause").touch()
    observer, told = islands.Optimizer(checkpoint="lab.npz", **LABORATORY), 0
    for _ in range(0, wanted, 2):
        with ExitStack() as stack:
            before, team = calls(), [stack.enter_context(_program("assist", "")) for _ in range(2)]
            wait_for(lambda: calls() > before + 4, 300)  # noqa: B023
            for each in team:
                time.sleep(rng.uniform(0, 0.5))
                assert each.poll() is None, "a process ended before it could be killed"
                each.send_signal(rng.choice(SIGNALS))
                assert each.wait(100) != 0
        told_before, told = told, observer.result().nfev
        assert told_before <= told, "a told value was lost"
    by_hand(observer, rugged)
    assert_same(observer.result(), calm.result())
    print(f"An Optimizer: {wanted} kills, in which {told} values were told.", flush=True)
    return wanted


def tracked_in(database):
    runs = mlflow_contents(f"sqlite:///{Path.cwd()}/{database}")
    for run in runs:
        del run[3]["islands.key"]  # it is drawn for each run
    return runs


def heeding_ctrl_c():
    """For a new process. A shell's background job and its children would ignore that signal."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _program(function, arguments):
    code = f"from tests.faults.killed_searches import *; {function}({arguments})"
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "preexec_fn": heeding_ctrl_c}
    return started(sys.executable, "-c", code, env=os.environ | {"PYTHONPATH": paths}, **silent)

"""Kills of `islands solve` on a problem file, of its Ray workers, and of its simulator. `kills` runs these."""

import os
import subprocess
import time
from collections import Counter
from pathlib import Path

import psutil

import islands
from tests.faults.killed_searches import SIGNALS, heeding_ctrl_c, tracked_in
from tests.support import ISLANDS, actors, cli, descendants, is_alive, kill, running, started, wait_for

# The pause leaves time to interfere, and changes no value. A killed simulator's call is made again.
SIMULATOR = """
cat input.txt >> "$LOG/calls"
if [ -e "$LOG/pause" ]; then sleep 0.3; fi
awk '{ print "cost", ($1 - 1) ^ 2 + sin(5 * $2) + $3; print "load", $1 + $2 }' input.txt
"""
DESIGN = """
command: sh simulator.sh
templates: [input.txt]
environment: {LOG: "%s"}
variables: {a: [-3, 3], b: [-3, 3], n: {integer: [0, 50]}}
outputs: {cost: cost, load: load}
minimize: cost
requirements: [load <= 0.5]
budget: 2500
parallel: 4
retries: 9
seed: 1
"""
WORKERS = 3


def calls():
    return Path("calls").read_text().splitlines()


def simulators(driver):
    return running("sh simulator.sh", driver.pid)


def disturb_program(rng, on_ray, wanted):
    Path("simulator.sh").write_text(SIMULATOR), Path("input.txt").write_text("{{a}} {{b}} {{n}}\n")
    Path("design.yaml").write_text(DESIGN % os.getcwd())
    Path("scratch").mkdir()
    cli("solve", "design.yaml", "--out", "calm", timeout=900)
    needed = Counter(calls())
    Path("calls").write_text(""), Path("pause").touch()
    command = ["solve", "design.yaml", "--out", "out", "--workers", WORKERS, *["--executor", "ray"] * on_ray]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "preexec_fn": heeding_ctrl_c}
    options["env"] = os.environ | {"TMPDIR": os.path.abspath("scratch"), "RAY_TMPDIR": "/tmp"}
    kills, lives = 0, 0
    while kills < wanted:
        with started(ISLANDS, *command, **options) as driver:
            wait_for(lambda: simulators(driver), 300)
            seen = []
            for _ in range(rng.randrange(3)):
                time.sleep(rng.uniform(0.3, 1.5))
                seen += (at_work := wait_for(lambda: simulators(driver), 300))
                kill([rng.choice(wait_for(lambda: actors(driver.pid)) if on_ray else at_work)])
                kills += 1
            time.sleep(rng.uniform(0, 3))
            assert driver.poll() is None, "the search ended before it could be killed"
            family, seen = descendants(driver.pid), seen + simulators(driver)
            driver.send_signal(rng.choice(SIGNALS))
            assert driver.wait(100) != 0
            wait_for(lambda: not any(map(is_alive, seen)), 60)  # noqa: B023
            psutil.wait_procs(family, 3)
            kill(family)
            kills, lives = kills + 1, lives + 1
    Path("pause").unlink()
    cli(*command, timeout=900)
    ours, calm = islands.load("out"), islands.load("calm")
    assert ours.evaluations.equals(calm.evaluations) and (ours.fun, ours.failed) == (calm.fun, 0)
    assert tracked_in("out/mlflow.db") == tracked_in("calm/mlflow.db")
    made = Counter(calls())
    repeated = (made - needed).total()
    assert made.keys() == needed.keys(), made.keys() ^ needed.keys()
    assert repeated <= (kills - lives) + lives * (1 + WORKERS), (kills, lives, made - needed)  # one is a check
    left = list(Path("scratch").glob("islands-call-*"))
    assert not left, left
    print(f"A program: {kills} kills, {repeated} calls repeated or made to check it.", flush=True)
    return kills

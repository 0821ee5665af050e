"""Over 300 kills of actors, drivers, simulators and the tracker, at seeded random moments, against undisturbed results.

Takes about 45 minutes: python -m tests.faults.kills [SEED [PART ...]]
"""

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.faults import killed_programs, killed_searches, tracker
from tests.support import ISLANDS, actors, cli, descendants, kill, mlflow_contents, results, started, wait_for

# The pause leaves time to interfere, and changes no value. With it, a long run passes through several checkpoints.
MODEL = """
import os, time, problems
known = problems.get("cec2017:f21", 10)
bounds, vectorized = known.bounds, True
def cost(x):
    time.sleep(len(x) * 1e-4 * os.path.exists("pause"))
    return known(x)
"""
STUDY = """
problems: model.py:cost
runs: 30
solvers:
  short: {algorithms: [mla, mlo, gbuo, smo], budget: 4000}
  portfolio: {budget: 4000}
  long: {algorithms: [lshade, cmaes], budget: 90000}
"""
# These travel and are stored in batches.
SHORT_RUNS = "problems: model.py:cost\nruns: 600\nbudget: 1000\nsolvers: [mla, lshade]"
COMMAND = ["run", "study.yaml", "--no-report", "--out"]


def finished():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/runs").glob("*.parquet")}


def disturb(rng):
    """One life of the driver: an actor's death, then its own. Some lives end during start-up."""
    sign, placement = rng.choice([signal.SIGKILL] * 2 + [signal.SIGTERM, signal.SIGINT]), rng.choice(["run", "island"])
    silent, kills = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}, 1
    with started(ISLANDS, *COMMAND, "out", "--placement", placement, **silent) as driver:
        if rng.random() < 0.8:
            wait_for(lambda: actors(driver.pid))
            time.sleep(rng.uniform(0, 6))
            kill([rng.choice(wait_for(lambda: actors(driver.pid)))])
            kills += 1
        time.sleep(rng.uniform(0, 8))
        assert driver.poll() is None, "the campaign ended before it could be killed"
        family = descendants(driver.pid)
        driver.send_signal(sign)
        assert driver.wait(100) != 0
        kill(family)
    print(f"{sign.name} in placement by {placement}; {len(finished())} files of runs are stored", flush=True)
    return kills


def disturb_campaign(rng, wanted, study=STUDY):
    Path("model.py").write_text(MODEL)
    Path("study.yaml").write_text(study)
    cli(*COMMAND, "calm", "--executor", "local", timeout=900)
    Path("pause").touch()
    kills, kept = 0, {}
    while kills < wanted:
        kills += disturb(rng)
        assert kept.items() <= finished().items(), "a finished run was lost or repeated"
        kept = finished()
    Path("pause").unlink()
    cli(*COMMAND, "out", timeout=900)
    assert kept.items() <= finished().items()
    assert results("out") == results("calm")
    assert mlflow_contents(f"sqlite:///{Path.cwd()}/out/mlflow.db") == mlflow_contents(
        f"sqlite:///{Path.cwd()}/calm/mlflow.db"
    )
    print(f"A campaign: {kills} kills, and {len(finished())} files of runs with their MLflow runs.", flush=True)
    return kills


def disturb_tracker(rng, wanted):
    tracker.main(rng.randrange(2**32), wanted // 2)
    return wanted


PARTS = {
    "campaign": lambda rng: disturb_campaign(rng, 40),
    "batches": lambda rng: disturb_campaign(rng, 12, SHORT_RUNS),
    "process": lambda rng: killed_searches.disturb_search(rng, "process", 24),
    "workers": lambda rng: killed_searches.disturb_search(rng, "workers", 40),
    "actors": lambda rng: killed_searches.disturb_search(rng, "actors", 30),
    "optimizer": lambda rng: killed_searches.disturb_laboratory(rng, 50),
    "program": lambda rng: killed_programs.disturb_program(rng, False, 60),
    "program-on-ray": lambda rng: killed_programs.disturb_program(rng, True, 30),
    "tracker": lambda rng: disturb_tracker(rng, 16),
}


def main(seed="0", *parts):
    kills = 0
    for part in parts or PARTS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            kills += PARTS[part](random.Random(f"{seed} {part}"))
    print(f"After {kills} kills, everything equals the undisturbed results.")


if __name__ == "__main__":
    main(*sys.argv[1:])

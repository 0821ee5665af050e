"""Tracked runs that a signal ends. One process forks every case, so that they share its imports."""

import json
import signal

import pytest

from tests.support import mlflow_client, python

PROGRAM = """
import functools, gc, json, multiprocessing, os, signal, sys, threading, time
import islands
from islands.support import exit_hooks

TERM = functools.partial(signal.raise_signal, signal.SIGTERM)
KEYWORDS = dict(budget=100, algorithms="mla", seed=0, tracking=os.path.abspath("mlflow.db"))

def solve(act):
    calls = iter(range(1000))
    islands.minimize(lambda x: (next(calls) == 70 and act(), x[0])[1], [(0, 1)], **KEYWORDS)

def by_hand(**keywords):
    global optimizer
    optimizer = islands.Optimizer([(0, 1)], **KEYWORDS, **keywords)
    for trial in optimizer.ask(3):
        optimizer.tell(trial, 1.0)

def optimizer_at_ctrl_c():
    by_hand(checkpoint="lab.npz"), signal.raise_signal(signal.SIGINT)
def optimizer_at_sigterm():
    by_hand(checkpoint="lab.npz"), TERM()
def optimizer_that_lives_on():
    by_hand(checkpoint="lab.npz")
def optimizer_that_cannot_go_on():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    by_hand(), TERM()
def sigterm():
    try:
        solve(TERM)
    except BaseException:
        os._exit(1)
def swallowed():
    def act():
        try:
            TERM()
        except BaseException:
            time.sleep(100)
    exit_hooks._SECONDS_TO_UNWIND = 0.1
    solve(act)
def in_a_call_that_does_not_return():
    exit_hooks._SECONDS_TO_NOTICE = 0.1
    solve(lambda: os.system("exec >&- 2>&-; kill $PPID; while kill -0 $PPID; do sleep 0.1; done"))
def own_handler_that_exits():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    solve(TERM)
def own_handler_that_returns():
    signal.signal(signal.SIGTERM, handler := lambda *_: None)
    solve(TERM)
    assert signal.getsignal(signal.SIGTERM) is handler
def ctrl_c_beside_a_thread():
    begun = threading.Event()
    threading.Thread(target=solve, args=[lambda: (begun.set(), time.sleep(100))], daemon=True).start()
    begun.wait(100), signal.raise_signal(signal.SIGINT)
def a_forked_child_is_terminated():
    def act():
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[100])
        child.start(), child.terminate(), child.join(50), time.sleep(0.1)
        assert child.exitcode == -signal.SIGTERM
    exit_hooks._SECONDS_TO_NOTICE = 0
    solve(act)
    assert (signal.getsignal(signal.SIGTERM), signal.set_wakeup_fd(-1)) == (signal.SIG_DFL, -1)

signal.signal(signal.SIGINT, signal.default_int_handler)
gc.disable()
islands.minimize(sum, [(0, 1)], budget=100, algorithms="mla")
statuses = {}
for case in CASES:
    os.mkdir(case), gc.freeze()
    if not (pid := os.fork()):
        os.environ["MLFLOW_EXPERIMENT_NAME"] = case
        os.chdir(case), globals()[case](), sys.exit()
    statuses[case] = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    if len(statuses) == 1:  # the first has had to import MLflow while it exits
        solve(lambda: None)
print(json.dumps(statuses))
"""
CASES = {
    "optimizer_at_ctrl_c": (-signal.SIGINT, ["KILLED"]),
    "optimizer_at_sigterm": (-signal.SIGTERM, ["KILLED"]),
    "optimizer_that_lives_on": (0, []),
    "optimizer_that_cannot_go_on": (7, ["KILLED"]),
    "sigterm": (-signal.SIGTERM, ["KILLED"]),
    "swallowed": (-signal.SIGTERM, ["KILLED"]),
    "in_a_call_that_does_not_return": (-signal.SIGTERM, ["KILLED"]),
    "own_handler_that_exits": (7, ["KILLED"]),
    "own_handler_that_returns": (0, ["FINISHED"]),
    "ctrl_c_beside_a_thread": (-signal.SIGINT, ["KILLED"]),
    "a_forked_child_is_terminated": (0, ["FINISHED"]),
}


@pytest.mark.slow
def test_the_run_shows_as_killed_and_the_process_ends_as_it_would_have(database, here):
    statuses = json.loads(python(f"CASES = {list(CASES)}\n{PROGRAM}"))
    client = mlflow_client(database)
    homes = {each.name: each.experiment_id for each in client.search_experiments()}
    runs = {case: client.search_runs([homes[case]]) if case in homes else [] for case in CASES}
    assert {case: (statuses[case], [run.info.status for run in runs[case]]) for case in CASES} == CASES
    assert runs["optimizer_at_sigterm"][0].data.metrics["nfev"] == 3
    assert runs["sigterm"][0].data.metrics["fun"] < 0.1
    assert not list(here.glob("*/islands-unsent"))

"""Ctrl-C at bad moments. Each case has a process of its own, so that no signal reaches pytest."""

import pytest

from tests.support import python

PROGRAM = """
import functools, logging, signal, threading, time, types
import islands

ctrl_c = functools.partial(signal.raise_signal, signal.SIGINT)
class Finalised:
    def __del__(self):
        ctrl_c()
log = logging.Handler()
log.lock = types.SimpleNamespace(acquire=ctrl_c, release=lambda: None)

def cost(x):
    {moment}
    print("passed")
    time.sleep(60)
    raise SystemExit("the signal was lost")

try:
    islands.minimize(cost, [(0, 1)], budget=100, tracking=True)
except KeyboardInterrupt:
    print("interrupted", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["Finalised()", "log.acquire()"])
def test_an_interrupt_waits_until_a_delicate_moment_has_passed(moment, here):
    assert python(PROGRAM.format(moment=moment)).split() == ["passed", "interrupted", "True"]


def test_the_import_lock_is_never_left_held():
    code = """
import _imp, importlib._bootstrap, signal, sys, time
from islands.support.interrupts import patient_ctrl_c

def after_taking_the_lock(frame, event, function):
    if event == "c_return" and function is _imp.acquire_lock and frame.f_code.co_name == "cb":
        sys.setprofile(None)
        signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

try:
    with patient_ctrl_c():
        sys.setprofile(after_taking_the_lock)
        import colorsys
        time.sleep(20)
except KeyboardInterrupt:
    print("held" if _imp.lock_held() else "free")
"""
    assert python(code).strip() == "free"


@pytest.mark.slow
def test_a_long_wait_for_a_lock_is_interrupted(here):
    moment = "threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), 2]).start(); threading.Event().wait(60)"
    assert python(PROGRAM.format(moment=moment)).split() == ["interrupted", "True"]


@pytest.mark.slow
def test_an_interrupt_does_not_leave_half_a_ray_worker():
    code = """
import signal, time
import islands
from islands.executors.ray.runtime import ray

make_worker = ray._raylet.CoreWorker
def interrupted(*args):
    worker = make_worker(*args)
    signal.raise_signal(signal.SIGINT)
    print("made")
    return worker
ray._raylet.CoreWorker = interrupted

try:
    with islands.Ray(cpus=1):
        time.sleep(60)
except KeyboardInterrupt:
    print("interrupted", ray.is_initialized())
"""
    assert python(code).split() == ["made", "interrupted", "False"]


@pytest.mark.parametrize("search", ["islands.minimize(sum, **given)", "islands.Optimizer(**given)"])
def test_ctrl_c_in_the_finaliser_of_a_checkpoint_is_not_lost(search, here):
    program = f"""
import signal, time, zipfile, islands
def __del__(archive):
    del zipfile.ZipFile.__del__
    signal.raise_signal(signal.SIGINT)
zipfile.ZipFile.__del__, given = __del__, dict(bounds=[(0, 1)], budget=9, algorithms=["smo"], checkpoint="run.npz")
try:
    {search}
    time.sleep(5)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(program) == "interrupted\n"


def test_ctrl_c_while_numba_compiles_is_not_lost():
    program = """
import signal, sys, time, numba, islands
def in_a_callback(frame, event, argument):
    if frame.f_code.co_name == "_raw_object_cache_notify":
        sys.setprofile(None)
        signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)
def cost(x):
    sys.setprofile(in_a_callback)
    numba.njit(lambda: 1)()
    time.sleep(5)
    raise SystemExit("the signal was lost")
try:
    islands.minimize(cost, [(0, 1)], budget=9, algorithms=["smo"])
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(program) == "interrupted\n"

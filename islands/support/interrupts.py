"""Keeps the exception of a signal out of the places where it would be lost or leave a lock held.

A busy second thread, such as the tracker's while it imports MLflow, makes those places likely: the main thread then
tends to wake just after it took a lock.
"""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

_DELICATE_PACKAGES = {"importlib", "logging", "threading", "weakref", "_weakrefset"}
_RAY_CONNECTING = ("ray._private.worker", "connect")  # a half-made worker aborts the process at exit
_CALLED_BACK_BY_LLVM = "_raw_object_cache_"  # while Numba compiles, or loads its cache
_ARCHIVING = "islands.storage.codec"  # a half-written archive raises an error of its own as it closes
_SECONDS_TO_PUT_OFF = 0.02
_MOST_TIMES = 25  # a thread that is there for so long is waiting, and can be interrupted safely


def patient(handler: Handler) -> Handler:
    """The same handler, but a signal at a bad moment is sent again a little later."""
    times = 0

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal times
        if times < _MOST_TIMES and _is_delicate(frame):
            times += 1
            later(_SECONDS_TO_PUT_OFF, lambda: _send_to_main_thread(number))
        else:
            times = 0
            handler(number, frame)

    return handle


@contextmanager
def patient_ctrl_c() -> Iterator[None]:
    """Leaves a program's own handler alone."""
    default, ours = signal.default_int_handler, patient(signal.default_int_handler)
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is default:
        signal.signal(signal.SIGINT, ours)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is ours:
            signal.signal(signal.SIGINT, default)


def later(seconds: float, action: Callable[[], object]) -> None:
    """Unlike `threading.Timer` this takes no lock, so a handler may call it."""

    def wait_and_act() -> None:
        time.sleep(seconds)
        action()

    _thread.start_new_thread(wait_and_act, ())


def _is_delicate(frame: FrameType | None) -> bool:
    if frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _DELICATE_PACKAGES:
        return True
    while frame:
        if frame.f_code.co_name.startswith(("__del__", _CALLED_BACK_BY_LLVM)):  # Python drops what these raise
            return True
        if frame.f_globals.get("__name__") == _ARCHIVING:
            return True
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == _RAY_CONNECTING:
            return True
        frame = frame.f_back
    return False


def _send_to_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # this also ends a blocking call
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        _thread.interrupt_main(signal.Signals(number))

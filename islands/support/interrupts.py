"""Signal handlers that wait for a safe moment, so that their exception is not lost and leaves no lock held.

A busy second thread, such as the tracker's while it imports MLflow, makes unsafe moments likely: the main thread then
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

_UNSAFE_PACKAGES = {"importlib", "logging", "threading", "weakref", "_weakrefset"}
_RAY_CONNECTING = ("ray._private.worker", "connect")  # a half-made worker aborts the process at exit
_CALLED_BACK_BY_LLVM = "_raw_object_cache_"  # while Numba compiles, or loads its cache
_ARCHIVING = "islands.storage.codec"  # a half-written archive raises an error of its own as it closes
_SECONDS_TO_PUT_OFF = 0.02
_MOST_TIMES = 25  # a thread that is there for so long is waiting, and can be interrupted safely


def patient(handler: Handler) -> Handler:
    """Wrap a signal handler, so that a signal at an unsafe moment is sent again a little later."""
    times = 0

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal times
        if times < _MOST_TIMES and _is_unsafe(frame):
            times += 1
            later(_SECONDS_TO_PUT_OFF, lambda: _send_to_main_thread(number))
        else:
            times = 0
            handler(number, frame)

    return handle


@contextmanager
def patient_ctrl_c() -> Iterator[None]:
    """A block in which Ctrl-C waits for a safe moment. A program's own handler is left alone."""
    default = signal.default_int_handler
    ours = patient(signal.default_int_handler)
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is default:
        signal.signal(signal.SIGINT, ours)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is ours:
            signal.signal(signal.SIGINT, default)


def later(seconds: float, action: Callable[[], object]) -> None:
    """Call `action` in a thread after a delay. Unlike `threading.Timer` this takes no lock, so a handler may use it."""

    def wait_and_act() -> None:
        time.sleep(seconds)
        action()

    _thread.start_new_thread(wait_and_act, ())


def _is_unsafe(frame: FrameType | None) -> bool:
    """Whether an exception raised in this frame could be lost or do harm."""
    if frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _UNSAFE_PACKAGES:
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

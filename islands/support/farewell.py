"""Last words of a process: actions that run before a signal's default effect, or at the interpreter's exit.

Only a signal that would end the process at once is caught, and it still ends the process, with the same status.
"""

import atexit
import ctypes
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

from islands.support.interrupts import later, patient

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGINT") if hasattr(signal, name)]
_SECONDS_TO_NOTICE = 1  # Python runs no handler while the main thread is in compiled code, or in `os.system`
_SECONDS_TO_UNWIND = 10  # the exception may be swallowed
_SECONDS_FOR_FAREWELLS = 30


class Farewell:
    """Has `action` called if the process ends before `cancel`. It is told whether a signal or Ctrl-C is the cause.

    Python lets only the main thread catch signals. One made in another thread is called only along with the main
    thread's, or at the interpreter's exit.
    """

    def __init__(self, action: Callable[[bool], None]) -> None:
        self.action = action
        _guard.farewells.append(self)
        _guard.arm()

    def cancel(self) -> None:
        with suppress(ValueError):
            _guard.farewells.remove(self)
        if not _guard.farewells:
            _guard.disarm()


@contextmanager
def unwinding() -> Iterator[None]:
    """A caught signal first interrupts this block as Ctrl-C does, so that what the block has started is tidied up."""
    depth = int(_is_main_thread())
    _guard.blocks += depth
    try:
        yield
    finally:
        _guard.blocks -= depth
        if depth and _guard.received and not _guard.blocks:
            _guard.leave(_guard.received)


class _Guard:
    """The signal handlers of the process, for as long as it has farewells to say."""

    def __init__(self) -> None:
        self.farewells: list[Farewell] = []
        self.blocks = 0  # of `unwinding`, that the main thread is in
        self.received: int | None = None
        self._handler = patient(self._handle)
        self._alarm: socket.socket | None = None
        self._leaving = threading.RLock()
        self._masks: dict[int, set[int | signal.Signals]] = {}  # by thread, while it forks

    def arm(self) -> None:
        if not _is_main_thread():
            return
        for number in _SIGNALS:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, self._handler)
        if self._caught() and not self._alarm:
            reader, self._alarm = socket.socketpair()
            self._alarm.setblocking(False)
            if (programs := signal.set_wakeup_fd(self._alarm.fileno(), warn_on_full_buffer=False)) != -1:
                signal.set_wakeup_fd(programs)  # an event loop has it
            threading.Thread(target=self._listen, args=(reader,), name="islands-farewell", daemon=True).start()

    def disarm(self) -> None:
        """In another thread it cannot be done. The handlers then stay, with nothing to do but end the process."""
        if not _is_main_thread() or self.received:
            return
        for number in self._caught():
            signal.signal(number, signal.SIG_DFL)
        if self._alarm:
            if (current := signal.set_wakeup_fd(-1)) != self._alarm.fileno():
                signal.set_wakeup_fd(current)
            self._alarm.close()
            self._alarm = None

    def leave(self, number: int) -> NoReturn:
        with self._leaving:  # a second thread waits here for the end
            try:
                later(_SECONDS_FOR_FAREWELLS, lambda: _die(number))
                self.say_farewells(is_interrupted=True)
            finally:
                _die(number)

    def say_farewells(self, is_interrupted: bool) -> None:
        for farewell in list(self.farewells):
            try:
                farewell.action(is_interrupted)
            except Exception:
                traceback.print_exc()

    def before_fork(self) -> None:
        """A signal for the child must wait until the child has let go of our handlers."""
        if self._alarm:
            self._masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, self._caught())

    def after_fork(self) -> None:
        if (mask := self._masks.pop(threading.get_ident(), None)) is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def after_fork_in_child(self) -> None:
        self.farewells, self.received, self._leaving = [], None, threading.RLock()
        self.disarm()
        self.after_fork()

    def _caught(self) -> list[int]:
        return [number for number in _SIGNALS if signal.getsignal(number) is self._handler]

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.received:  # `timeout`, for one, sends it twice
            return
        self.received = number
        if not self.blocks:
            self.leave(number)
        later(_SECONDS_TO_UNWIND, lambda: self.leave(number))
        raise KeyboardInterrupt

    def _listen(self, reader: socket.socket) -> None:
        with reader:
            while numbers := reader.recv(1):
                if numbers[0] in self._caught():
                    time.sleep(_SECONDS_TO_NOTICE)
                    if not self.received:
                        self.leave(numbers[0])


def _die(number: int) -> NoReturn:
    if os.name == "posix":
        ctypes.pythonapi.PyOS_setsig(number, None)  # the default action; `signal.signal` works only in the main thread
        signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process outlives its own signals


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _at_exit() -> None:
    has_farewells = bool(_guard.farewells)
    is_ctrl_c = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1")
    _guard.say_farewells(is_ctrl_c)
    if has_farewells and is_ctrl_c:
        # CPython ends with SIGINT only if the last source text that it ran raised this, and imports run source text.
        with suppress(KeyboardInterrupt):
            exec("raise KeyboardInterrupt")


_guard = _Guard()
atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_guard.before_fork, after_in_parent=_guard.after_fork, after_in_child=_guard.after_fork_in_child
    )

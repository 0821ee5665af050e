"""Exit hooks: actions that run before a signal ends the process, or at the interpreter's exit.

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
_SECONDS_FOR_HOOKS = 30  # after which the process ends even if a hook hangs


class ExitHook:
    """An action that is called if the process ends before `cancel`.

    The action is told whether a signal or Ctrl-C is the cause. Python lets only the main thread catch signals, so a
    hook made in another thread is called only along with the main thread's, or at the interpreter's exit.
    """

    def __init__(self, action: Callable[[bool], None]) -> None:
        self.action = action
        _handlers.hooks.append(self)
        _handlers.arm()

    def cancel(self) -> None:
        with suppress(ValueError):
            _handlers.hooks.remove(self)
        if not _handlers.hooks:
            _handlers.disarm()


@contextmanager
def unwinding() -> Iterator[None]:
    """A block that a caught signal first interrupts as Ctrl-C does, so that it can tidy up before the process ends."""
    if not _is_main_thread():
        yield
        return
    _handlers.blocks += 1
    try:
        yield
    finally:
        _handlers.blocks -= 1
        if _handlers.received and not _handlers.blocks:
            _handlers.leave(_handlers.received)


class _SignalHandlers:
    """The signal handlers of the process, which are installed for as long as there are exit hooks."""

    def __init__(self) -> None:
        self.hooks: list[ExitHook] = []
        self.blocks = 0  # of `unwinding`, that the main thread is in
        self.received: int | None = None
        self._handler = patient(self._handle)
        self._wakeup_socket: socket.socket | None = None
        self._leaving = threading.RLock()
        self._masks: dict[int, set[int | signal.Signals]] = {}  # by thread, while it forks

    def arm(self) -> None:
        """Install the handlers for the signals that have none."""
        if not _is_main_thread():
            return
        for number in _SIGNALS:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, self._handler)
        if self._caught() and not self._wakeup_socket:
            reader, self._wakeup_socket = socket.socketpair()
            self._wakeup_socket.setblocking(False)
            previous = signal.set_wakeup_fd(self._wakeup_socket.fileno(), warn_on_full_buffer=False)
            if previous != -1:  # an event loop has it
                signal.set_wakeup_fd(previous)
            threading.Thread(target=self._listen, args=(reader,), name="islands-exit-hooks", daemon=True).start()

    def disarm(self) -> None:
        """Remove the handlers. Only the main thread can; otherwise they stay, and do nothing but end the process."""
        if not _is_main_thread() or self.received:
            return
        for number in self._caught():
            signal.signal(number, signal.SIG_DFL)
        if self._wakeup_socket:
            current = signal.set_wakeup_fd(-1)
            if current != self._wakeup_socket.fileno():
                signal.set_wakeup_fd(current)
            self._wakeup_socket.close()
            self._wakeup_socket = None

    def leave(self, number: int) -> NoReturn:
        """Run the hooks, and end the process by this signal."""
        with self._leaving:  # a second thread waits here for the end
            try:
                later(_SECONDS_FOR_HOOKS, lambda: _die(number))
                self.run_hooks(is_interrupted=True)
            finally:
                _die(number)

    def run_hooks(self, is_interrupted: bool) -> None:
        for hook in list(self.hooks):
            try:
                hook.action(is_interrupted)
            except Exception:
                traceback.print_exc()

    def before_fork(self) -> None:
        """Block our signals, since one for the child must wait until the child has let go of our handlers."""
        if self._wakeup_socket:
            self._masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, self._caught())

    def after_fork(self) -> None:
        if (mask := self._masks.pop(threading.get_ident(), None)) is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def after_fork_in_child(self) -> None:
        self.hooks = []
        self.received = None
        self._leaving = threading.RLock()
        self.disarm()
        self.after_fork()

    def _caught(self) -> list[int]:
        """The signals that have our handler."""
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
        """Watch for signals in a thread, and act on one that the main thread is too busy to handle."""
        with reader:
            while numbers := reader.recv(1):
                if numbers[0] in self._caught():
                    time.sleep(_SECONDS_TO_NOTICE)
                    if not self.received:
                        self.leave(numbers[0])


def _die(number: int) -> NoReturn:
    """End the process as the signal would have."""
    if os.name == "posix":
        ctypes.pythonapi.PyOS_setsig(number, None)  # the default action; `signal.signal` works only in the main thread
        signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process outlives its own signals


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _at_exit() -> None:
    has_hooks = bool(_handlers.hooks)
    is_ctrl_c = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1")
    _handlers.run_hooks(is_ctrl_c)
    if has_hooks and is_ctrl_c:
        # CPython ends with SIGINT only if the last source text that it ran raised this, and imports run source text.
        with suppress(KeyboardInterrupt):
            exec("raise KeyboardInterrupt")


_handlers = _SignalHandlers()
atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_handlers.before_fork, after_in_parent=_handlers.after_fork, after_in_child=_handlers.after_fork_in_child
    )

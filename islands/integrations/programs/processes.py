"""Runs a program so that its processes and its folder do not outlive the call, even if this process is killed."""

import contextlib
import errno
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from islands.integrations.programs.outputs import STDERR, STDOUT
from islands.support.processes import kill_descendants

_MARK = "ISLANDS_CALL"
_TRIES_WHILE_BUSY = 250
_HAS_GROUPS = os.name == "posix"


@contextlib.contextmanager
def folder_of_a_call() -> Iterator[Path]:
    """A new temporary folder, which is removed after the block or if this process is killed at any moment."""
    folder = Path(tempfile.gettempdir(), f"islands-call-{secrets.token_hex(8)}")
    _WATCHDOG.tell(f"+folder {folder}")
    try:
        folder.mkdir(0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _WATCHDOG.tell(f"-folder {folder}")


class Process:
    """One run of a program in a folder, where its output is written to log files."""

    def __init__(self, arguments: Sequence[str], folder: Path, stdin: str | None, variables: Mapping[str, str]) -> None:
        self._mark = secrets.token_hex(16)
        self.was_killed = False
        self.timed_out = False
        with (
            open(folder / stdin if stdin else os.devnull, "rb") as given,
            open(folder / STDOUT, "wb") as printed,
            open(folder / STDERR, "wb") as errors,
        ):
            self._process = _started(
                arguments,
                cwd=folder,
                env={**os.environ, "PWD": str(folder), **variables, _MARK: self._mark},
                stdin=given,
                stdout=printed,
                stderr=errors,
                start_new_session=_HAS_GROUPS,
            )
        _WATCHDOG.tell(f"+group {self._process.pid}")

    def wait(self, timeout: float | None) -> int:
        """Wait for the exit status. Whatever it leaves running is ended, and so is all of it at an interrupt."""
        timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), self._time_out)
        timer.daemon = True
        try:
            if timeout:
                timer.start()
            return self._process.wait()
        except BaseException:
            self.kill()
            self._process.wait()
            raise
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
            self._kill_group()
            _WATCHDOG.tell(f"-group {self._process.pid}")

    def kill(self) -> None:
        self.was_killed = True
        if self._process.returncode is None:
            kill_descendants(self._process.pid, _MARK, self._mark)
            self._kill_group()
            self._process.kill()

    def _time_out(self) -> None:
        self.timed_out = True
        self.kill()

    def _kill_group(self) -> None:
        if _HAS_GROUPS:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)


def _started(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """A new process. A program that has just been copied is busy for a moment if another thread forked meanwhile."""
    for _ in range(_TRIES_WHILE_BUSY):
        try:
            return subprocess.Popen(arguments, **options)
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
        time.sleep(0.02)
    return subprocess.Popen(arguments, **options)


class _Watchdog:
    """The connection to `watchdog.py`, which is started with the first call of this process."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._pipe: IO[bytes] | None = None

    def tell(self, line: str) -> None:
        if not _HAS_GROUPS:
            return
        with self._lock:
            try:
                self._pipe = self._pipe or _started_watchdog()
                self._pipe.write(os.fsencode(line.replace("\n", "?")) + b"\n")
            except OSError:  # a call can do without it, and the next starts another
                self._pipe = None


def _started_watchdog() -> IO[bytes]:
    """The input of a new watchdog, which is no descendant of this process and has none of the marks of those."""
    parent = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))],
        bufsize=0,
        env={name: value for name, value in os.environ.items() if not name.startswith("ISLANDS_")},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    parent.wait()
    assert parent.stdin is not None
    return parent.stdin


_WATCHDOG = _Watchdog()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_WATCHDOG.forget)

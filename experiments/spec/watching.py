"""Notes the files that the user's code opens, through Python's audit events."""

import functools
import os
import site
import sys
import sysconfig
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

MOST_FILES = 10_000  # of each kind. An objective may well make a new file in every call.

_CLOCK_ERROR = 60  # seconds, of a file server
_EVENTS = {"open", "os.rename"}
_WRITING = os.O_WRONLY | os.O_RDWR
_MACHINERY = ("<frozen importlib", "<frozen zipimport", os.path.join(sysconfig.get_path("stdlib"), "linecache.py"))


@dataclass
class Touched:
    """The files that some code opened, by their absolute paths."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


Listener = Callable[[FrameType], Touched | None]  # says where to note what this frame's code does, if anywhere

at_import: dict[str, Touched] = {}  # by the file of the module
_listeners: list[Listener] = []


@contextmanager
def imports() -> Iterator[None]:
    """Adds to `at_import`. A module runs only once, so what it opens is kept for everyone who imports it."""

    def listener(frame: FrameType) -> Touched | None:
        file = frame.f_code.co_filename
        is_a_module = frame.f_code.co_name == "<module>" and not file.startswith("<")
        return at_import.setdefault(os.path.realpath(file), Touched()) if is_a_module else None

    before, start = set(at_import), time.time()
    with _listening(listener):
        yield
    for file in at_import.keys() - before:  # compiled code and other programs write unseen
        at_import[file].written |= {path for path in at_import[file].read if is_changed_since(path, start)}


@contextmanager
def calls(sources: Collection[str]) -> Iterator[Touched]:
    """What is opened on behalf of the functions in these files."""
    touched, endings = Touched(), tuple(os.path.splitdrive(each)[1] for each in sources)
    # On another machine, the files are under a temporary folder.
    with _listening(lambda frame: touched if frame.f_code.co_filename.endswith(endings) else None):
        yield touched


def is_changed_since(path: str, moment: float) -> bool:
    try:
        return moment <= os.stat(path).st_mtime <= time.time() + _CLOCK_ERROR  # an archive may bring any date
    except OSError:
        return False


def may_be_data(path: str) -> bool:
    is_the_systems = path.startswith(_system_folders()) and not path.startswith("/dev/shm/")  # a folder in memory
    return not is_the_systems and not {"__pycache__", "site-packages"} & set(path.split(os.sep))


@functools.cache
def _system_folders() -> tuple[str, ...]:
    ours = [Path(__file__).resolve().parents[2] / name for name in ("islands", "problems", "experiments")]
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), *map(str, ours), "/proc", "/sys", "/dev", "/etc"]
    return tuple(os.path.join(form(each), "") for each in folders for form in (os.path.abspath, os.path.realpath))


@contextmanager
def _listening(listener: Listener) -> Iterator[None]:
    _install_hook()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@functools.cache
def _install_hook() -> None:
    """A hook cannot be removed, so there is one, and it is idle while nobody listens."""
    _system_folders()
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _listeners:
        return
    for listener in tuple(_listeners):
        frame: FrameType | None = sys._getframe().f_back  # noqa: SLF001
        while frame and not frame.f_code.co_filename.startswith(_MACHINERY):
            if touched := listener(frame):
                _note(touched, event, arguments)
                break
            frame = frame.f_back


def _note(touched: Touched, event: str, arguments: tuple[Any, ...]) -> None:
    try:
        path = os.path.abspath(os.fsdecode(arguments[event == "os.rename"]))
    except (TypeError, ValueError, OSError):
        return  # a descriptor; or a mistake, which is for the user's own call to report
    is_written = event == "os.rename" or arguments[2] & _WRITING
    files = touched.written if is_written else touched.read
    if len(files) < MOST_FILES and may_be_data(path):
        files.add(path)

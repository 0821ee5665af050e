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
_IMPORT_MACHINERY = (
    "<frozen importlib",
    "<frozen zipimport",
    os.path.join(sysconfig.get_path("stdlib"), "linecache.py"),
)


@dataclass
class OpenedFiles:
    """The files that some code opened, by their absolute paths."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


Listener = Callable[[FrameType], OpenedFiles | None]  # says where to note what this frame's code does, if anywhere

at_import: dict[str, OpenedFiles] = {}  # by the file of the module
_listeners: list[Listener] = []


@contextmanager
def imports() -> Iterator[None]:
    """Note in `at_import` the files that modules open as they are imported within the block.

    A module runs only once, so what it opens is kept for everyone who imports it.
    """

    def listener(frame: FrameType) -> OpenedFiles | None:
        file = frame.f_code.co_filename
        is_a_module = frame.f_code.co_name == "<module>" and not file.startswith("<")
        return at_import.setdefault(os.path.realpath(file), OpenedFiles()) if is_a_module else None

    before = set(at_import)
    start = time.time()
    with _listening(listener):
        yield
    for file in at_import.keys() - before:  # compiled code and other programs write unseen
        at_import[file].written |= {path for path in at_import[file].read if is_changed_since(path, start)}


@contextmanager
def calls(sources: Collection[str]) -> Iterator[OpenedFiles]:
    """Note the files that are opened within the block on behalf of the functions in these source files."""
    opened = OpenedFiles()
    suffixes = tuple(os.path.splitdrive(each)[1] for each in sources)
    # On another machine, the files are under a temporary folder.
    with _listening(lambda frame: opened if frame.f_code.co_filename.endswith(suffixes) else None):
        yield opened


def is_changed_since(path: str, moment: float) -> bool:
    try:
        return moment <= os.stat(path).st_mtime <= time.time() + _CLOCK_ERROR  # an archive may bring any date
    except OSError:
        return False


def may_be_data(path: str) -> bool:
    """Whether a file may be the user's data, and not part of the system, of Python or of a package."""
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
    """Install the audit hook. A hook cannot be removed, so there is one, and it is idle while nobody listens."""
    _system_folders()
    sys.addaudithook(_audit_hook)


def _audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _listeners:
        return
    for listener in tuple(_listeners):
        frame: FrameType | None = sys._getframe().f_back  # noqa: SLF001
        while frame and not frame.f_code.co_filename.startswith(_IMPORT_MACHINERY):
            if opened := listener(frame):
                _note(opened, event, arguments)
                break
            frame = frame.f_back


def _note(opened: OpenedFiles, event: str, arguments: tuple[Any, ...]) -> None:
    is_rename = event == "os.rename"
    try:
        path = os.path.abspath(os.fsdecode(arguments[1] if is_rename else arguments[0]))
    except (TypeError, ValueError, OSError):
        return  # a descriptor; or a mistake, which is for the user's own call to report
    is_written = is_rename or arguments[2] & _WRITING
    files = opened.written if is_written else opened.read
    if len(files) < MOST_FILES and may_be_data(path):
        files.add(path)

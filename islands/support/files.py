"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from islands.support.warning import warn

PARTIAL_SUFFIX = ".partial"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1, 1)  # seconds

Returned = TypeVar("Returned")


class FormatError(ValueError):
    """A stored file is whole, but cannot be used."""


class ForeignFileError(FormatError):
    """A file shows no sign of being what it should."""


class DamagedFileError(ValueError):
    """A stored file is cut short or corrupt."""


class FileInUseError(PermissionError):
    """A file cannot be replaced, most likely because another program keeps it open."""


def write_atomically(path: Path, data: bytes) -> None:
    partial = _written_aside(path, data)
    try:
        patiently(os.replace, partial, path)
    except OSError as error:
        remove(partial)
        if isinstance(error, PermissionError):
            raise FileInUseError(
                error.errno, f"cannot replace {path}; close it in any program that has it open"
            ) from None
        raise _cannot_write(path, error) from None


def write_or_set_beside(path: Path, data: bytes | Iterable[bytes]) -> Path:
    """Write a file that people open, such as a table, or beside it if it is in use. Returns the path written."""
    beside = path.with_name(f"{path.stem}.new{path.suffix}")
    partial = _written_aside(path, data)
    try:
        patiently(os.replace, partial, path)
    except PermissionError:
        patiently(os.replace, partial, beside)
        warn(f"{path} cannot be replaced, perhaps because a program has it open. The new one is {beside}")
        return beside
    finally:
        remove(partial)
    return path


def remove(path: Path) -> None:
    """Remove a file that is no longer needed, unless it is gone or in use."""
    with suppress(PermissionError):
        patiently(path.unlink, True)


def patiently(action: Callable[..., Returned], *arguments: Any) -> Returned:
    """Do something to a file, and try again for a few seconds if that is refused.

    Windows refuses while another program has the file open, as a virus scanner or a backup does for a moment.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def sync_folder(folder: Path) -> None:
    """Make the renames in a folder survive a power cut, on the systems that need it and allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_version(what: object, found: int, known: int) -> None:
    """Refuse a file whose format is newer than this release knows."""
    if found > known:
        raise FormatError(f"{what} has format {found}, and this release reads up to {known}: upgrade island-optimizer")


@contextmanager
def exclusively(lock_path: Path, what: object, patience: float = 0) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies. Waits `patience` seconds for its holder."""
    from filelock import FileLock, Timeout

    lock = FileLock(lock_path)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise ValueError(f"{what} is in use by another process; wait for it to end, or choose another path") from None
    try:
        yield
    finally:
        lock.release()


def _written_aside(path: Path, data: bytes | Iterable[bytes]) -> Path:
    """A file beside the path that holds the data, and is safely on the disk."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with partial.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            raise _cannot_write(path, error) from None
        raise
    return partial


def _cannot_write(path: Path, error: OSError) -> OSError:
    return OSError(error.errno, f"cannot write {path}: {error.strerror}")

"""Writing files so that a crash or a full disk never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


class FormatError(ValueError):
    """A stored file is whole, but cannot be used."""


class DamagedFileError(ValueError):
    """A stored file is cut short or corrupt."""


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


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

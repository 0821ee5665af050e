"""Writing files so that a crash or a full disk never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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


def check_version(what: object, found: int, known: int) -> None:
    if found > known:
        raise FormatError(f"{what} has format {found}, and this release reads up to {known}: upgrade island-optimizer")


@contextmanager
def exclusively(lock_path: Path, what: object) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(lock_path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(f"{what} is in use by another process; wait for it to end, or choose another path") from None
    try:
        yield
    finally:
        lock.release()

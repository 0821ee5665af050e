"""A cache of compiled kernels that never goes stale, and that treats a damaged file as a missing one.

Numba's own looks only at a kernel's own file, and trusts an index that a crash or two racing processes can leave wrong.
Here each signature and CPU has one file, which starts with a digest of its contents and of all that went into them.
"""

import functools
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import is_jitted

_LIBRARIES = {"builtins", "math", "numba", "numpy"}  # their versions stand for their sources
_DIGEST_SIZE = hashlib.sha256().digest_size

# Noted on import, because a file may change before its kernels are first called.
_imported_sources: dict[str, bytes] = {}


def cached(dispatcher: Any, options_file: str) -> Any:
    """Gives a compiled function its cache. `options_file` is the source file that says how it is compiled."""
    if is_jitted(dispatcher):  # NUMBA_DISABLE_JIT leaves the plain function
        with suppress(OSError):  # without a source file, compile in each process
            for path in (options_file, dispatcher.py_func.__code__.co_filename):
                _imported_sources[path] = _file_digest(path)
            dispatcher._cache = _LazyCache(dispatcher.py_func, options_file)  # noqa: SLF001 (no public way)
    return dispatcher


class _LazyCache:
    """Most kernels are never called in a process, and Numba tries out the folder anew for each cache."""

    def __init__(self, function: FunctionType, options_file: str) -> None:
        self._function, self._options_file = function, options_file

    @functools.cached_property
    def _opened(self) -> Any:
        try:
            return _Cache(self._function, self._options_file)
        except (RuntimeError, OSError):  # no folder can be written, so compile in each process
            return caching.NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)


class _Cache(caching.FunctionCache):
    """Numba still chooses the folder, and makes the key from the signature and the CPU."""

    def __init__(self, function: FunctionType, options_file: str) -> None:
        super().__init__(function)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}".replace("<locals>", "")
        self._cache_file = _Files(self.cache_path, name, lambda: _origin(function, options_file))

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start some time
            super().save_overload(sig, data)


class _Files:
    """The cache files of one kernel, in the place of Numba's index."""

    def __init__(self, folder: str, name: str, origin: Callable[[], bytes]) -> None:
        self._folder, self._name, self._origin = folder, name, origin

    def load(self, key: Any) -> Any:
        try:
            contents = self._path(key).read_bytes()
        except OSError:
            return None
        seal, data = contents[:_DIGEST_SIZE], contents[_DIGEST_SIZE:]
        return pickle.loads(data) if seal == self._seal(key, data) else None

    def save(self, key: Any, compiled: Any) -> None:
        path, data = self._path(key), serialize.dumps(compiled)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}")  # workers often compile one kernel at the same time
        try:
            partial.write_bytes(self._seal(key, data) + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in Path(self._folder).glob(f"{self._name}-*.nbk"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        """The sources are not in the name, so that new code replaces old code."""
        signature, cpu = key[:2]
        variant = hashlib.sha256(repr((signature, cpu, _toolchain())).encode()).hexdigest()[:16]
        return Path(self._folder, f"{self._name}-{variant}.nbk")

    def _seal(self, key: Any, data: bytes) -> bytes:
        return hashlib.sha256(self._origin() + repr((key, _toolchain())).encode() + data).digest()


def _toolchain() -> tuple[Any, ...]:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return *versions, int(numba.config.OPT), numba.config.BOUNDSCHECK


def _origin(function: FunctionType, options_file: str) -> bytes:
    return b"".join([_imported_sources[options_file], *_ingredients(function, set())])


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """The sources of a function and of all that it calls, and the values of the constants that are compiled in."""
    if callable(value):
        value = inspect.unwrap(value)  # a kernel or an intrinsic, to its Python function
        if isinstance(value, FunctionType) and value not in seen and _is_ours(value.__module__):
            seen.add(value)
            yield _source_digest(value.__code__.co_filename) + value.__code__.co_code
            for each in _references(value):
                yield from _ingredients(each, seen)
        elif isinstance(value, type) and _is_ours(value.__module__):
            yield _source_digest(getattr(sys.modules.get(value.__module__), "__file__", None) or "")
    elif isinstance(value, tuple):
        for each in value:
            yield from _ingredients(each, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | Enum | None):
        yield f"{value!r},".encode()


def _references(function: FunctionType) -> Iterator[Any]:
    names = sorted(set(_names(function.__code__)))
    yield function.__defaults__, function.__code__.co_consts
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif _is_ours(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES


def _source_digest(path: str) -> bytes:
    if path not in _imported_sources:
        with suppress(OSError):
            _imported_sources[path] = _file_digest(path)
    return _imported_sources.get(path, b"")


def _file_digest(path: str) -> bytes:
    status = os.stat(path)
    return _digest_of_version(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@functools.cache
def _digest_of_version(path: str, *version: int) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()

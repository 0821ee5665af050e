"""A disk cache of compiled kernels that never goes stale, and that treats a damaged file as a missing one.

Numba's own looks only at a kernel's own file, and trusts an index that a crash or two racing processes can leave wrong.
Here each signature and CPU has one file, which starts with a checksum of its contents and of all that went into them.

Numba has no public way to replace its cache. If the internals used here change, kernels are compiled in each process.
"""

import functools
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_LIBRARIES = {"builtins", "math", "numba", "numpy"}  # their versions stand for their sources
_CHECKSUM_SIZE = hashlib.sha256().digest_size

# The digest of each source file, noted on import, because a file may change before its kernels are first called.
_imported_sources: dict[str, bytes] = {}

_MAY_COMPILE = ContextVar("may compile", default=True)


def cached(dispatcher: Any, options_file: str) -> Any:
    """Give a compiled function its cache. `options_file` is the source file that says how it is compiled."""
    if hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT leaves the plain function
        with suppress(OSError):  # without a source file, compile in each process
            for path in (options_file, dispatcher.py_func.__code__.co_filename):
                _imported_sources[path] = _file_digest(path)
            dispatcher._cache = _Cache(dispatcher.py_func, options_file, dispatcher._cache)  # noqa: SLF001
    return dispatcher


@contextmanager
def only_from_cache() -> Iterator[None]:
    """A block in which a kernel that would have to be compiled raises LookupError."""
    token = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(token)


class _Cache:
    """The cache files of one kernel. Numba calls `load_overload` before it compiles, and `save_overload` after.

    A failure of either costs only time, whether the cause is a full disk, a read-only folder or a change in Numba.
    """

    def __init__(self, function: FunctionType, options_file: str, null_cache: Any) -> None:
        self._function = function
        self._options_file = options_file
        self._null_cache = null_cache

    def __getattr__(self, name: str) -> Any:
        """Leave the rest of Numba's interface to its own cache that does nothing."""
        return getattr(self._null_cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            path = self._path(signature, context.codegen())
            contents = path.read_bytes()
            data = contents[_CHECKSUM_SIZE:]
            if contents[:_CHECKSUM_SIZE] == self._checksum(signature, path, data):
                context.refresh()
                return self._backend.rebuild(context, pickle.loads(data))
        if not _MAY_COMPILE.get():
            raise LookupError(f"{self._function.__qualname__} is not in the cache")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if self._backend.check_cachable(compiled):
                path = self._path(signature, compiled.codegen)
                data = dumps(self._backend.reduce(compiled))
                _replace_file(path, self._checksum(signature, path, data) + data)

    @functools.cached_property
    def _backend(self) -> Any:
        """Numba's helper that chooses the folder and converts compiled code to data and back.

        It is made late, since it tries out the folder, and most kernels are never called in a process.
        """
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The file for a signature and a CPU. The sources are not in its name, so that new code replaces old code."""
        module = Path(self._function.__code__.co_filename).stem
        name = self._function.__qualname__.replace("<locals>", "")
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple(), _toolchain())).encode()).hexdigest()[:16]
        return Path(self._backend.locator.get_cache_path(), f"{module}.{name}-{variant}.nbk")

    def _checksum(self, signature: Any, path: Path, data: bytes) -> bytes:
        return hashlib.sha256(self._origin(signature) + path.name.encode() + data).digest()

    def _origin(self, signature: Any = ()) -> bytes:
        """Digests of all the sources that the compiled code depends on, and the values of its constants.

        The type of an argument may name further `sources`, as that of an object does with its methods.
        """
        used = self._function, *(getattr(each, "sources", None) for each in getattr(signature, "args", signature))
        return b"".join([_imported_sources[self._options_file], *_dependencies(used, set())])


def _replace_file(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}")  # workers often compile one kernel at the same time
    try:
        partial.write_bytes(contents)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _toolchain() -> tuple[Any, ...]:
    """The versions and settings that compiled code depends on."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return *versions, int(numba.config.OPT), numba.config.BOUNDSCHECK


def _dependencies(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """The sources of a function and of all that it calls, and the values of the constants that are compiled in."""
    if callable(value):
        value = inspect.unwrap(value)  # a kernel or an intrinsic, to its Python function
        if isinstance(value, FunctionType) and value not in seen and _is_ours(value.__module__):
            seen.add(value)
            yield _source_digest(value.__code__.co_filename) + value.__code__.co_code
            for each in _references(value):
                yield from _dependencies(each, seen)
        elif isinstance(value, type) and _is_ours(value.__module__):
            yield _source_digest(getattr(sys.modules.get(value.__module__), "__file__", None) or "")
    elif isinstance(value, tuple):
        for each in value:
            yield from _dependencies(each, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | Enum | None):
        yield f"{value!r},".encode()


def _references(function: FunctionType) -> Iterator[Any]:
    """The values that a function refers to: its defaults, constants, enclosed variables and globals."""
    names = sorted(set(_names(function.__code__)))
    yield function.__defaults__, function.__code__.co_consts
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif _is_ours(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    """The names of the globals and attributes that some code uses, nested code included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES


def _source_digest(path: str) -> bytes:
    """The digest of a source file as it was when first seen, or nothing if it cannot be read."""
    if path not in _imported_sources:
        with suppress(OSError):
            _imported_sources[path] = _file_digest(path)
    return _imported_sources.get(path, b"")


def _file_digest(path: str) -> bytes:
    """The digest of a file as it is now. The file is read again only after it has changed."""
    status = os.stat(path)
    return _digest_of_version(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@functools.cache
def _digest_of_version(path: str, *version: int) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()

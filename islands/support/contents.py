"""Digests of the user's data by content, which are the same in every process."""

import dataclasses
import datetime
import functools
import hashlib
import itertools
import logging
import numbers
import os
import random
import types
import weakref
from collections import deque
from collections.abc import Iterator, Mapping, Set
from enum import Enum
from typing import Any

import numpy as np

_DEEPEST = 12  # levels of objects and containers
_MOST_PARTS = 2_000_000  # values that go into one digest
_DEEPEST_DATA_PART = 4  # levels that `data_parts` looks through
_MOST_ITEMS_A_LEVEL = 30  # items of one container that it looks at
_LONGEST_PATH = 1_000  # characters. Longer text is not taken for a file's name.
_PLAIN = (str, bytes, numbers.Number, datetime.date, datetime.time, datetime.timedelta, range, types.NoneType)
_NO_DATA = (
    type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, logging.Logger, weakref.ref,
    np.random.Generator, np.random.RandomState, random.Random,
)  # fmt: skip


def content_digest(value: Any) -> str:
    """A digest of all that `value` holds, including the attributes of objects and the files that it names."""
    return _Walk(goes_inside=True).digest(value)


def data_digest(value: Any) -> str:
    """A digest of only the numbers, text, arrays and tables in `value`. An object may hold a cache, a file a log."""
    return _Walk(goes_inside=False).digest(value)


def data_parts(value: Any, name: str, depth: int = _DEEPEST_DATA_PART) -> Iterator[tuple[str, str]]:
    """The files, arrays and tables that can be reached from `value`: a name for each, and its digest."""
    kind = type(value)
    if isinstance(value, str | os.PathLike):
        if digest := _file_digest(value):
            yield f"the file {os.fspath(value)}", digest.hex()[:16]
    elif isinstance(value, np.ndarray) or hasattr(kind, "iloc") or hasattr(kind, "tocoo"):
        yield name, data_digest(value)
    elif depth and not (isinstance(value, _PLAIN) or _holds_no_data(value)):
        for label, each in itertools.islice(_labelled(value), _MOST_ITEMS_A_LEVEL):
            yield from data_parts(each, name + label, depth - 1)


def _labelled(value: Any) -> Iterator[tuple[str, Any]]:
    """The items or attributes of a value, each with the text that selects it, such as `[0]` or `.data`."""
    if isinstance(value, Mapping):
        yield from ((f"[{key!r}]", each) for key, each in value.items() if isinstance(key, str | int))
    elif isinstance(value, list | tuple):
        yield from ((f"[{i}]", each) for i, each in enumerate(value))
    elif isinstance(value, functools.partial):
        yield from ((f".{name}", getattr(value, name)) for name in ("func", "args", "keywords"))
    else:
        owner = value.__self__ if isinstance(value, types.MethodType) else value
        yield from ((f".{name}", each) for name, each in getattr(owner, "__dict__", {}).items())


class _Walk:
    """One recursive pass that digests a value. It ends even if the value contains itself."""

    def __init__(self, goes_inside: bool) -> None:
        self._goes_inside = goes_inside
        self._parts_left = _MOST_PARTS
        self._ancestors: list[int] = []

    def digest(self, value: Any) -> str:
        found = hashlib.sha256()
        self._parts_left -= 1
        if id(value) not in self._ancestors and len(self._ancestors) < _DEEPEST and self._parts_left > 0:
            self._ancestors.append(id(value))
            for part in self._parts(value):
                if isinstance(part, str):
                    found.update(part.encode(errors="backslashreplace") + b"\0")
                else:
                    found.update(part)
            self._ancestors.pop()
        return found.hexdigest()[:16]

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        """The pieces of text and bytes that stand for a value in its digest."""
        if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
            value = value.item()
        if isinstance(value, Enum):
            yield f"{type(value).__name__}.{value.name}"
        elif isinstance(value, (*_PLAIN, os.PathLike)):
            yield hex(value) if type(value) is int else repr(value)
            if self._goes_inside and isinstance(value, str | os.PathLike):
                yield _file_digest(value)
        elif _holds_no_data(value):
            yield str(getattr(value, "__qualname__", ""))
        elif isinstance(value, np.ndarray | np.generic):
            yield from self._array(value)
        elif isinstance(value, Mapping):
            yield from sorted(self.digest(key) + self.digest(each) for key, each in value.items())
        elif isinstance(value, Set):
            yield from sorted(map(self.digest, value))
        elif isinstance(value, list | tuple | deque):
            yield from map(self.digest, value)
        else:
            yield type(value).__name__
            yield from map(self.digest, self._held_by(value))

    def _array(self, value: Any) -> Iterator[str | bytes]:
        yield f"{value.shape}{value.dtype.str if value.dtype.kind != 'O' else ''}"
        if hasattr(value, "mask"):
            yield from map(self.digest, (np.ma.getmaskarray(value), value.compressed()))
        elif value.dtype.hasobject:
            yield self.digest(value.tolist())
        else:
            yield np.ascontiguousarray(value).tobytes()

    def _held_by(self, value: Any) -> list[Any]:
        """The values inside an object that is not one of Python's own containers."""
        kind = type(value)
        if hasattr(kind, "iloc"):  # pandas
            columns = [value] if value.ndim == 1 else [each for _, each in value.items()]
            return [np.asarray(each) for each in (*value.axes, *columns)]
        if hasattr(kind, "tocoo"):  # SciPy's sparse matrices
            entries = value.tocoo()
            return [entries.shape, entries.row, entries.col, entries.data]
        if hasattr(kind, "__array__") or hasattr(kind, "tolist"):
            try:
                return [value.tolist() if hasattr(kind, "tolist") else np.asarray(value)]
            except Exception:  # a user's class may refuse in any way
                pass
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if dataclasses.is_dataclass(value):
            return [getattr(value, each.name, None) for each in dataclasses.fields(value)]
        if not self._goes_inside:
            return []
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        slots = [name for base in kind.__mro__ for name, each in vars(base).items() if _is_slot(each)]
        return [getattr(value, "__dict__", None), *(getattr(value, name, None) for name in slots)]


def _holds_no_data(value: Any) -> bool:
    """Whether it is code or the like. A function of Numba holds its whole compiler, which changes with each call."""
    return isinstance(value, _NO_DATA) or (callable(value) and type(value).__module__.startswith("numba."))


def _is_slot(member: Any) -> bool:
    return isinstance(member, types.MemberDescriptorType) and not member.__name__.startswith("__")


def _file_digest(path: Any) -> bytes:
    """The digest of the file that `path` names, or nothing if it names no readable file."""
    text = os.fspath(path)
    is_likely = not isinstance(path, str) or (len(text) < _LONGEST_PATH and ("." in text or os.sep in text))
    if is_likely and os.path.isfile(text) and os.access(text, os.R_OK):
        with open(text, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    return b""

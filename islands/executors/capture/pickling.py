"""Pickles a value, and notes what it refers to: names, the user's generators, and paths that may have to move."""

import dis
import functools
import hashlib
import importlib
import io
import math
import os
import pickle
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from islands.executors.capture import generators
from islands.executors.capture.sources import OWN_PACKAGES

PathMapping = Callable[[str], str]  # from an absolute path to the one that stands for it elsewhere
_STORES = {dis.opmap["STORE_GLOBAL"], dis.opmap["STORE_ATTR"]}


class TooLargeError(Exception):
    """A pickle has grown beyond its limit."""


@dataclass
class References:
    """The names that some code or value refers to. They are unqualified, so they may match more than is meant."""

    names: set[str] = field(default_factory=set)  # of modules, variables and attributes, and short texts
    assigned: set[str] = field(default_factory=set)
    functions: list[types.FunctionType] = field(default_factory=list)

    def add_code(self, code: types.CodeType) -> None:
        self.names.update(code.co_names)
        self.assigned.update(each.argval for each in dis.get_instructions(code) if each.opcode in _STORES)
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                self.add_code(constant)
            for text in constant if isinstance(constant, tuple) else (constant,):
                if isinstance(text, str) and text.replace(".", "_").isidentifier():
                    self.names.add(text)


@dataclass
class Packed:
    """A pickle of the value together with its generators."""

    data: bytes
    digest: bytes
    library: str  # that made it
    generators: list[Any]
    references: References


def pack(
    value: Any, libraries: Sequence[str], most_bytes: float = math.inf, map_path: PathMapping | None = None
) -> Packed:
    """Pickle a value with the first of these libraries that can.

    With `map_path`, absolute paths are stored as that maps them, and marked so that `unpack` can map them again.
    """
    library, *others = libraries
    buffer = _LimitedBuffer(most_bytes)
    pickler = _pickler(library, map_path is not None)(buffer, protocol=5)
    pickler.references = References()
    pickler.generators = []
    pickler.map_path = map_path
    try:
        pickler.dump((value, pickler.generators))  # the list is full by the time that its turn comes
    except Exception:
        if not others or buffer.tell() > most_bytes:
            raise
        return pack(value, others, most_bytes, map_path)
    data = buffer.getvalue()
    return Packed(data, hashlib.sha256(data).digest(), library, pickler.generators, pickler.references)


def unpack(data: bytes, map_path: PathMapping = str) -> tuple[Any, list[Any]]:
    """Unpickle a value, and return it with the generators in it."""

    class Unpickler(pickle.Unpickler):
        """An unpickler that maps each marked path to its place on this machine."""

        def persistent_load(self, marked: str) -> Any:
            path = map_path(marked[1:])
            return Path(path) if marked[0] == "P" else path

    return Unpickler(io.BytesIO(data)).load()


class _LimitedBuffer(io.BytesIO):
    """A buffer that raises `TooLargeError` rather than grow beyond a limit."""

    def __init__(self, most_bytes: float) -> None:
        super().__init__()
        self._most_bytes = most_bytes

    def write(self, data: Any) -> int:
        if (size := self.tell() + memoryview(data).nbytes) > self._most_bytes:
            self.seek(size)
            raise TooLargeError
        return super().write(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


@functools.cache
def _pickler(library: str, marks_paths: bool) -> Any:
    """The pickler class for a library. It is built here, since its base class comes from that library."""
    module = importlib.import_module(library)
    base: Any = getattr(module, "CloudPickler", pickle.Pickler)

    class RecordingPickler(base):
        """A pickler that records the names and the generators that pass through it."""

        def reducer_override(self, obj: Any) -> Any:
            _add_references(obj, self.references)
            if isinstance(obj, generators.KINDS):
                for name in generators.GLOBAL:
                    if obj is generators.global_generator(name):
                        return generators.global_generator, (name,)
                self.generators.append(obj)
            elif base is not pickle.Pickler and _is_hidden(obj):
                contents = {name: value for name, value in vars(obj).items() if name != "__builtins__"}
                return _empty_module, (obj.__name__,), contents
            elif marks_paths and isinstance(obj, np.memmap):
                raise TypeError("a mapped file is not read into memory")
            return NotImplemented if base is pickle.Pickler else super().reducer_override(obj)

    class PathMarkingPickler(RecordingPickler):
        """A pickler that also marks absolute paths."""

        def persistent_id(self, obj: Any) -> str | None:
            if (type(obj) is str or isinstance(obj, Path)) and os.path.isabs(obj):
                return ("P" if isinstance(obj, Path) else "s") + self.map_path(str(obj))
            return None

    return PathMarkingPickler if marks_paths else RecordingPickler


def _add_references(obj: Any, references: References) -> None:
    if isinstance(obj, types.CodeType):
        references.add_code(obj)  # a function may import when it is called
    elif isinstance(obj, types.ModuleType):
        references.names.add(obj.__name__)
    elif callable(obj) and obj is not getattr:  # which is in the pickle of every bound method
        for each in obj.__mro__ if isinstance(obj, type) else (obj,):
            references.names.add(str(getattr(each, "__module__", "")))
            references.names.add(str(getattr(each, "__qualname__", "")).partition(".")[0])
        if isinstance(obj, types.FunctionType):
            references.functions.append(obj)


def _is_hidden(obj: Any) -> bool:
    """Whether this is a user's module that one of our packages hides. Pickled by name, it would arrive as ours."""
    is_namesake = isinstance(obj, types.ModuleType) and obj.__name__.partition(".")[0] in OWN_PACKAGES
    return is_namesake and sys.modules.get(obj.__name__) is not obj


def _empty_module(name: str) -> types.ModuleType:
    return types.ModuleType(name)

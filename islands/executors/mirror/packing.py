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

from islands.executors.mirror import generators
from islands.executors.mirror.sources import OWN_PACKAGES

Moving = Callable[[str], str]  # from an absolute path to the place that stands for it
_STORES = {dis.opmap["STORE_GLOBAL"], dis.opmap["STORE_ATTR"]}


class TooLargeError(Exception):
    """Ends the packing of a value that is not worth its size."""


@dataclass
class Mentions:
    """What some code or value refers to. Names are bare, so they may stand for more than is meant."""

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
    mentions: Mentions


def pack(value: Any, libraries: Sequence[str], most_bytes: float = math.inf, moving: Moving | None = None) -> Packed:
    """With the first of these pickling libraries that can. Only with `moving` can `unpack` move paths."""
    library, *others = libraries
    sink = _Sink(most_bytes)
    pickler = _pickler(library, moving is not None)(sink, protocol=5)
    pickler.mentions, pickler.found, pickler.moving = Mentions(), [], moving
    try:
        pickler.dump((value, pickler.found))  # the list is full by the time that its turn comes
    except Exception:
        if not others or sink.tell() > most_bytes:
            raise
        return pack(value, others, most_bytes, moving)
    data = sink.getvalue()
    return Packed(data, hashlib.sha256(data).digest(), library, pickler.found, pickler.mentions)


def unpack(data: bytes, moving: Moving = str) -> tuple[Any, list[Any]]:
    """The value, and the generators in it."""

    class Unpickler(pickle.Unpickler):
        """Gives each path its place on this machine."""

        def persistent_load(self, marked: str) -> Any:
            return (Path if marked[0] == "P" else str)(moving(marked[1:]))

    return Unpickler(io.BytesIO(data)).load()


class _Sink(io.BytesIO):
    """Takes no more than so many bytes."""

    def __init__(self, most_bytes: float) -> None:
        super().__init__()
        self._most_bytes = most_bytes

    def write(self, data: Any) -> int:
        if (size := self.tell() + memoryview(data).nbytes) > self._most_bytes:
            self.seek(size)
            raise TooLargeError
        return super().write(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


@functools.cache
def _pickler(library: str, moves_paths: bool) -> Any:
    module = importlib.import_module(library)
    base: Any = getattr(module, "CloudPickler", pickle.Pickler)

    class Noting(base):
        """Notes what passes through it."""

        def reducer_override(self, obj: Any) -> Any:
            _note(obj, self.mentions)
            if isinstance(obj, generators.KINDS):
                for name in generators.GLOBAL:
                    if obj is generators.global_one(name):
                        return generators.global_one, (name,)
                self.found.append(obj)
            elif base is not pickle.Pickler and _is_hidden(obj):
                contents = {name: value for name, value in vars(obj).items() if name != "__builtins__"}
                return _module, (obj.__name__,), contents
            elif moves_paths and isinstance(obj, np.memmap):
                raise TypeError("a mapped file is not read into memory")
            return NotImplemented if base is pickle.Pickler else super().reducer_override(obj)

    class Marking(Noting):
        """Marks absolute paths, too."""

        def persistent_id(self, obj: Any) -> str | None:
            if (type(obj) is str or isinstance(obj, Path)) and os.path.isabs(obj):
                return ("P" if isinstance(obj, Path) else "s") + self.moving(str(obj))
            return None

    return Marking if moves_paths else Noting


def _note(obj: Any, mentions: Mentions) -> None:
    if isinstance(obj, types.CodeType):
        mentions.add_code(obj)  # a function may import when it is called
    elif isinstance(obj, types.ModuleType):
        mentions.names.add(obj.__name__)
    elif callable(obj) and obj is not getattr:  # which is in the pickle of every bound method
        for each in obj.__mro__ if isinstance(obj, type) else (obj,):
            mentions.names.add(str(getattr(each, "__module__", "")))
            mentions.names.add(str(getattr(each, "__qualname__", "")).partition(".")[0])
        if isinstance(obj, types.FunctionType):
            mentions.functions.append(obj)


def _is_hidden(obj: Any) -> bool:
    """A user's `experiments` or `problems`, whose name is ours again. By name, a worker would get ours."""
    is_namesake = isinstance(obj, types.ModuleType) and obj.__name__.partition(".")[0] in OWN_PACKAGES
    return is_namesake and sys.modules.get(obj.__name__) is not obj


def _module(name: str) -> types.ModuleType:
    return types.ModuleType(name)

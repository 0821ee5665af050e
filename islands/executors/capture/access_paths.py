"""Access paths, which lead from a module to each thing in it that a program can change after the import.

A path is a tuple of steps, each with a kind and a key. The kinds are `entry` (of a module or a class), `field` (of an
object), `attribute`, `item`, `default` (argument) and `wrapped` (function). Functions and classes that the module
defines are not replaced but entered, so that whatever refers to them sees the change.
"""

import argparse
import enum
import functools
import inspect
import types
from collections.abc import Container, Iterator
from typing import Any

AccessPath = tuple[tuple[str, Any], ...]
MISSING = object()

_DESCRIPTORS = {  # the attribute that holds a descriptor's function
    staticmethod: "__func__", classmethod: "__func__", property: "fget", functools.cached_property: "func",
}  # fmt: skip
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)
_MOST_PARTS = 1000


def contents(module: types.ModuleType, name: str) -> Iterator[tuple[AccessPath, Any]]:
    """The path and the value of each thing that the module has under one of its names."""
    return _walk((("entry", name),), vars(module)[name], (module.__name__, name), set())


def parts(path: AccessPath, value: Any, user_modules: Container[str]) -> list[tuple[AccessPath, Any]]:
    """The items or fields of a value that cannot be pickled whole. Another library's object is not taken apart."""
    steps: list[tuple[tuple[str, Any], Any]] = []
    if isinstance(value, dict):
        steps = [(("item", key), item) for key, item in value.items() if isinstance(key, str | int)]
    elif isinstance(value, list):
        steps = [(("item", i), item) for i, item in enumerate(value)]
    elif hasattr(value, "__dict__") and (isinstance(value, _NAMESPACES) or type(value).__module__ in user_modules):
        steps = [(("field", name), item) for name, item in vars(value).items()]
    return [((*path, step), item) for step, item in steps[:_MOST_PARTS]]


def read(start: Any, path: AccessPath) -> Any:
    """The value at the end of the path, or MISSING."""
    try:
        for kind, key in path:
            if kind in ("entry", "field"):
                start = vars(start)[key]
            elif kind == "wrapped":  # a cache or a compiler that was put around it later changes no value
                start = getattr(start, "__wrapped__", start)
            elif kind == "default":
                start = start.__defaults__[key]
            else:
                start = start[key] if kind == "item" else getattr(start, key)
    except (AttributeError, LookupError, TypeError, ValueError):
        return MISSING
    return start


def write(start: Any, path: AccessPath, value: Any) -> None:
    """Set the value at the end of the path."""
    owner = read(start, path[:-1])
    kind, key = path[-1]
    if kind == "default":
        owner.__defaults__ = (*owner.__defaults__[:key], value, *owner.__defaults__[key + 1 :])
    elif kind == "item" and isinstance(owner, list):
        owner[key : key + 1] = [value]
    elif kind == "item":
        owner[key] = value
    elif kind == "field":
        vars(owner)[key] = value
    else:
        setattr(owner, key, value)


def spelt(module: str, path: AccessPath) -> str:
    """The path as a dotted name, for messages."""
    return ".".join([module, *(str(key) for kind, key in path if kind in ("entry", "field"))])


def is_special(name: str) -> bool:
    """Whether this is a dunder name, which belongs to Python or to a library's bookkeeping."""
    return name.startswith("__") and name.endswith("__")


def _walk(path: AccessPath, value: Any, origin: tuple[str, str], seen: set[int]) -> Iterator[tuple[AccessPath, Any]]:
    """The value itself; or the things inside it, if it is the definition whose module and name `origin` gives."""
    if inner := _DESCRIPTORS.get(type(value)):
        if _is_defined_at(getattr(value, inner), origin):
            yield from _walk((*path, ("attribute", inner)), getattr(value, inner), origin, seen)
            return
    elif _is_defined_at(value, origin):
        if id(value) not in seen:
            seen.add(id(value))
            for steps, item, name in _members(value, origin[1]):
                yield from _walk((*path, *steps), item, (origin[0], name), seen)
        return
    yield path, value


def _is_defined_at(value: Any, origin: tuple[str, str]) -> bool:
    is_definition = isinstance(value, type | types.FunctionType) or (
        callable(value) and inspect.getattr_static(value, "__wrapped__", None) is not None
    )
    return is_definition and (getattr(value, "__module__", None), getattr(value, "__qualname__", None)) == origin


def _members(definition: Any, name: str) -> Iterator[tuple[AccessPath, Any, str]]:
    """The members of a class or a function: the steps to each, its value, and its name if it is defined there."""
    if isinstance(definition, type):
        for key, item in list(vars(definition).items()):
            is_method = isinstance(item, (types.FunctionType, *_DESCRIPTORS))
            is_machinery = is_special(key) or isinstance(definition, enum.EnumType) or key == "_abc_impl"
            if is_method or not (is_machinery or isinstance(item, types.MemberDescriptorType)):
                yield (("entry", key),), item, f"{name}.{key}"
    elif isinstance(definition, types.FunctionType):
        yield (("attribute", "__code__"),), definition.__code__, ""
        yield from (((("default", i),), item, "") for i, item in enumerate(definition.__defaults__ or ()))
        for key, item in (definition.__kwdefaults__ or {}).items():
            yield (("attribute", "__kwdefaults__"), ("item", key)), item, ""
        for i in range(len(definition.__closure__ or ())):
            steps = (("attribute", "__closure__"), ("item", i), ("attribute", "cell_contents"))
            if (item := read(definition, steps)) is not MISSING:
                yield steps, item, name
        yield from (((("field", key),), item, "") for key, item in vars(definition).items() if not is_special(key))
    else:
        yield (("wrapped", None),), definition.__wrapped__, name

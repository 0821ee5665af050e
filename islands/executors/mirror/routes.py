"""The ways from a module to each thing in it that a program can change after the import.

A route is a tuple of steps, each with a kind and a key. Functions and classes that the module defines are not replaced
but entered, so that whatever refers to them sees the change.
"""

import argparse
import enum
import functools
import inspect
import types
from collections.abc import Container, Iterator
from typing import Any

Route = tuple[tuple[str, Any], ...]
MISSING = object()

_INNER = {
    staticmethod: "__func__", classmethod: "__func__", property: "fget", functools.cached_property: "func",
}  # fmt: skip
_BAGS = (types.SimpleNamespace, argparse.Namespace)
_MOST_PARTS = 1000


def contents(module: types.ModuleType, name: str) -> Iterator[tuple[Route, Any]]:
    """What the module has under one of its names."""
    return _entered((("entry", name),), vars(module)[name], (module.__name__, name), set())


def parts(route: Route, value: Any, user_modules: Container[str]) -> list[tuple[Route, Any]]:
    """Of a value that cannot travel whole. Another library's object has none that we may touch."""
    steps: list[tuple[tuple[str, Any], Any]] = []
    if isinstance(value, dict):
        steps = [(("item", key), item) for key, item in value.items() if isinstance(key, str | int)]
    elif isinstance(value, list):
        steps = [(("item", i), item) for i, item in enumerate(value)]
    elif hasattr(value, "__dict__") and (isinstance(value, _BAGS) or type(value).__module__ in user_modules):
        steps = [(("field", name), item) for name, item in vars(value).items()]
    return [((*route, step), item) for step, item in steps[:_MOST_PARTS]]


def read(start: Any, route: Route) -> Any:
    """The value at the end of the route, or MISSING."""
    try:
        for kind, key in route:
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


def write(start: Any, route: Route, value: Any) -> None:
    owner, (kind, key) = read(start, route[:-1]), route[-1]
    if kind == "default":
        owner.__defaults__ = (*owner.__defaults__[:key], value, *owner.__defaults__[key + 1 :])
    elif kind == "item" and isinstance(owner, list):
        owner[key : key + 1] = [value]
    elif kind in ("item", "field"):
        (owner if kind == "item" else vars(owner))[key] = value
    else:
        setattr(owner, key, value)


def spelt(module: str, route: Route) -> str:
    """For messages."""
    return ".".join([module, *(str(key) for kind, key in route if kind in ("entry", "field"))])


def is_special(name: str) -> bool:
    """Python's own, or a library's bookkeeping."""
    return name.startswith("__") and name.endswith("__")


def _entered(route: Route, value: Any, home: tuple[str, str], seen: set[int]) -> Iterator[tuple[Route, Any]]:
    if inner := _INNER.get(type(value)):
        if _is_defined_at(getattr(value, inner), home):
            yield from _entered((*route, ("attribute", inner)), getattr(value, inner), home, seen)
            return
    elif _is_defined_at(value, home):
        if id(value) not in seen:
            seen.add(id(value))
            for steps, item, name in _members(value, home[1]):
                yield from _entered((*route, *steps), item, (home[0], name), seen)
        return
    yield route, value


def _is_defined_at(value: Any, home: tuple[str, str]) -> bool:
    is_definition = isinstance(value, type | types.FunctionType) or (
        callable(value) and inspect.getattr_static(value, "__wrapped__", None) is not None
    )
    return is_definition and (getattr(value, "__module__", None), getattr(value, "__qualname__", None)) == home


def _members(definition: Any, name: str) -> Iterator[tuple[Route, Any, str]]:
    """Each with the qualified name that it has if it is defined there too."""
    if isinstance(definition, type):
        for key, item in list(vars(definition).items()):
            is_method = isinstance(item, (types.FunctionType, *_INNER))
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

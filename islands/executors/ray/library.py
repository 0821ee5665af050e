"""Imports Ray with our settings, and gives guarded access to its internal names."""

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from islands.executors.pool import RayUnavailableError
from islands.support.machine import set_variables

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

try:
    import ray
except ImportError as error:
    raise RayUnavailableError(
        f"Ray cannot be imported ({error}); there is no release of it for Intel Macs. It is needed for clusters, for "
        "executor='ray', and for `timeout` and `resources`. Your own executor, such as a ProcessPoolExecutor, does "
        "without it"
    ) from error

__all__ = ["environment", "internal", "patched", "ray", "replaced"]


def internal(name: str) -> Any:
    """Ray's object of a name such as `_private.node:Node.start_monitor`, or None if this release lacks it."""
    module, _, attributes = name.partition(":")
    try:
        found = importlib.import_module(f"ray.{module}")
        for attribute in filter(None, attributes.split(".")):
            found = getattr(found, attribute)
    except (ImportError, AttributeError):
        return None
    return found


def replaced(name: str, value: Any) -> AbstractContextManager[Any]:
    """A block in which an internal name of Ray has another value. It does nothing in a release that lacks the name."""
    if internal(name) is None:
        return nullcontext()
    module, _, attributes = name.partition(":")
    owner, _, attribute = attributes.rpartition(".")
    return patched(internal(f"{module}:{owner}"), attribute, value)


@contextmanager
def patched(owner: Any, attribute: str, value: Any) -> Iterator[None]:
    """A block in which an attribute of a module or a class has another value."""
    is_inherited = attribute not in vars(owner)
    original = vars(owner).get(attribute)
    setattr(owner, attribute, value)
    try:
        yield
    finally:
        if is_inherited:
            delattr(owner, attribute)
        else:
            setattr(owner, attribute, original)


@contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    """A block in which these environment variables are set, or unset where the value is None."""
    before = {name: os.environ.get(name) for name in settings}
    set_variables(settings)
    try:
        yield
    finally:
        set_variables(before)

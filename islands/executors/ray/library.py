"""Ray itself, imported with our settings, and a way to adjust its inner names for a while."""

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any
from unittest import mock

from islands.support.machine import set_variables

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

import ray

__all__ = ["environment", "inner", "ray", "replaced"]


def inner(name: str) -> Any:
    """What Ray keeps under a name such as `_private.node:Node.start_monitor`, or None if this release does not."""
    module, _, attributes = name.partition(":")
    try:
        found = importlib.import_module(f"ray.{module}")
        for attribute in filter(None, attributes.split(".")):
            found = getattr(found, attribute)
    except (ImportError, AttributeError):
        return None
    return found


def replaced(name: str, value: Any) -> AbstractContextManager[Any]:
    """Does nothing in a release that lacks the name."""
    if inner(name) is None:
        return nullcontext()
    module, _, attributes = name.partition(":")
    owner, _, attribute = attributes.rpartition(".")
    return mock.patch.object(inner(f"{module}:{owner}"), attribute, value)


@contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Sets these variables, or unsets those with None. Only they are put back afterwards."""
    before = {name: os.environ.get(name) for name in settings}
    set_variables(settings)
    try:
        yield
    finally:
        set_variables(before)

"""Descriptions of settings as JSON, to tell whether stored work was done with the same ones."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

IS_OPTIONAL = "is_optional"  # in the metadata of a dataclass's field
_DIGEST = re.compile(r"(array .* )?[0-9a-f]{16,}")


def described_fields(value: Any) -> list[dataclasses.Field[Any]]:
    """A dataclass's fields, without the optional ones that are None. Adding one of those changes no description."""
    fields = dataclasses.fields(value)
    return [each for each in fields if IS_OPTIONAL not in each.metadata or getattr(value, each.name) is not None]


def describe(value: Any) -> Any:
    """A JSON value that is the same in every process, and changes when `value` does. It cannot be turned back."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        if value.size <= 8 and np.isreal(value).all():
            return value.tolist()
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()[:16]
        return f"array {value.shape} {digest}"
    if isinstance(value, np.generic):
        return describe(value.item())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: describe(getattr(value, field.name)) for field in described_fields(value)}
    return str(getattr(value, "__qualname__", type(value).__qualname__))


def readable(value: Any) -> Any:
    """A JSON value for people, such as a point's variables. Unlike `describe`, it may change between releases."""
    if isinstance(value, Enum):
        return value.value if isinstance(value, str | int) else value.name
    if isinstance(value, np.ndarray | np.generic):
        return readable(value.tolist())
    if isinstance(value, list | tuple):
        return [readable(item) for item in value]
    if isinstance(value, dict):
        return {str(key): readable(item) for key, item in value.items()}
    kind = type(value)
    says_what_it_is = kind.__repr__ is not object.__repr__ and not hasattr(value, "__qualname__")
    is_plain = value is None or isinstance(value, int | float | str) or dataclasses.is_dataclass(value)
    return str(value) if says_what_it_is and not is_plain else describe(value)


def as_text(entry: Any) -> str:
    """An entry as a column of mixed types has it."""
    text = entry if isinstance(entry, str) else json.dumps(entry, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode()  # a file's name may hold a lone surrogate


def differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> str:
    """The settings that changed, in words; empty if none did."""
    changed = [key for key in {**stored, **current} if stored.get(key) != current.get(key)]
    return "; ".join(_change(key, stored.get(key), current.get(key)) for key in changed)


def _change(key: str, before: Any, now: Any) -> str:
    if any(isinstance(each, str) and _DIGEST.fullmatch(each) for each in (before, now)):  # which tells a reader nothing
        return f"the {key} {'have' if key.endswith('s') else 'has'} changed"
    return f"{key} was {before} and is now {now}"

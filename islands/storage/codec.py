"""Plain data as bytes: JSON and arrays in one zip archive, never a pickle."""

import io
import json
import math
import zipfile
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from islands.support import declared

Rebuild = Callable[[str, Any], Any]  # makes an object from its tag and its stored content

_BIT_GENERATORS = ("SFC64", "PCG64", "PCG64DXSM", "Philox", "MT19937")
_PRIMITIVES = {type(None), bool, int, float, str}
_MOST_PACKED_BYTES = 10_000_000  # we pack nothing, but the file may be one of the user's
_LONGEST_INLINE = 64  # floats. An entry of the archive costs about as much as that many in the JSON.


def dumps(value: Any, header: Any = None) -> bytes:
    """The value as an archive. `header` is JSON that can be read without the rest."""
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    text = json.dumps(_encode(value, arrays))
    buffer = io.BytesIO()
    np.savez(buffer, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def as_json(value: Any) -> Any:
    """A value that holds no arrays but flat ones of floats, as JSON."""
    return _encode(value, None)


def from_json(encoded: Any) -> Any:
    """The inverse of `as_json`."""
    no_arrays: dict[str, Any] = {}
    return json.loads(json.dumps(encoded), object_hook=partial(_decode, no_arrays.pop, declared.rebuild))


def check(data: bytes) -> None:
    """Refuse an archive that is corrupt, or that would unpack to far more than it holds."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(each.file_size for each in archive.infolist())) > len(data) + _MOST_PACKED_BYTES:
            raise ValueError(f"it would unpack to {size:,} bytes")
        for each in archive.infolist():
            file = io.BytesIO(archive.read(each))  # only a read to the end compares the checksum
            if each.filename.endswith(".npy") and np.lib.format.read_magic(file) == (1, 0):
                shape, _, kind = np.lib.format.read_array_header_1_0(file)
                if math.prod(shape) * kind.itemsize > each.file_size:
                    raise ValueError(f"{each.filename} is cut short")


def header(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return json.loads(archive["header"].tobytes()) if "header" in archive else []


def loads(data: bytes, entry: str = "json", rebuild: Rebuild = declared.rebuild) -> Any:
    """The value that was dumped, or another entry of the archive; None if there is no such entry."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if entry not in archive:
            return None
        unread = set(archive)

        def take_array(name: str) -> Any:
            unread.remove(name)  # each array has one place, so a small file cannot fill the memory with copies
            return archive[name]

        return json.loads(archive[entry].tobytes(), object_hook=partial(_decode, take_array, rebuild))


def _decode(take_array: Callable[[str], Any], rebuild: Rebuild, node: dict[str, Any]) -> Any:
    ((tag, content),) = node.items()
    match tag:
        case "tuple":
            return tuple(content)
        case "dict":
            return dict(content)
        case "floats":
            return np.array(content, dtype=float)
        case "array":
            return take_array(content)
        case "scalar":
            return take_array(content)[()]
        case "generator" if content["bit_generator"] in _BIT_GENERATORS:
            bits = getattr(np.random, content["bit_generator"])(0)
            bits.state = content
            return np.random.Generator(bits)
    return rebuild(tag, content)


def _encode(value: Any, arrays: dict[str, Any] | None) -> Any:
    """The value as JSON, with its arrays put aside. Every JSON object has one key, which names its type."""
    if type(value) in _PRIMITIVES:
        return value
    if isinstance(value, list | tuple):
        items = [item if type(item) in _PRIMITIVES else _encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": [_encode(list(pair), arrays) for pair in value.items()]}
    if tag := declared.tag_of(value):
        return {tag: value.value if isinstance(value, Enum) else _encode(declared.state_of(value), arrays)}
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        is_flat = type(value) is np.ndarray and value.dtype == float and value.ndim == 1
        if is_flat and (arrays is None or value.size <= _LONGEST_INLINE):
            return {"floats": value.tolist()}
        if arrays is None:
            assert isinstance(value, np.generic)
            return value.item()
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, arrays)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: the state of an algorithm or a strategy must be numbers, text, arrays, "
        "NumPy generators, or lists and dicts of these. Make a setting a dataclass field, which is not saved"
    )

"""Plain data as bytes: JSON and arrays in one zip archive, never a pickle."""

import io
import json
import math
import zipfile
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from islands.support import declared

Rebuild = Callable[[str, Any], Any]  # makes an object from its tag and its stored content

_BIT_GENERATORS = ("SFC64", "PCG64", "PCG64DXSM", "Philox", "MT19937")
_PRIMITIVES = {type(None), bool, int, float, str}
_MOST_PACKED_BYTES = 10_000_000  # we pack nothing, but the file may be one of the user's
_LONGEST_INLINE = 64  # floats. An entry of the archive costs about as much as that many in the JSON.


def dumps(value: Any, header: Any = None) -> bytes:
    """`header` is JSON that can be read without the rest."""
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    text = json.dumps(_encode(value, arrays))
    buffer = io.BytesIO()
    np.savez(buffer, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def appended(data: bytes, entry: str, value: Any) -> bytes:
    """The archive with a further value, which holds no arrays. This is far quicker than dumping everything again."""
    buffer, text = io.BytesIO(data), json.dumps(_encode(value, {}))
    with zipfile.ZipFile(buffer, "a") as archive, archive.open(f"{entry}.npy", "w") as file:
        np.save(file, np.frombuffer(text.encode(), np.uint8))
    return buffer.getvalue()


def check(data: bytes) -> None:
    """Refuses an archive that is corrupt, or that would unpack to far more than it holds."""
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
    """The value that was dumped, or one that was appended; None if there is no such entry."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        unread = set(archive)

        def taken(name: str) -> Any:
            unread.remove(name)  # each array has one place, so a small file cannot fill the memory with copies
            return archive[name]

        def decode(node: dict[str, Any]) -> Any:
            ((tag, content),) = node.items()
            match tag:
                case "tuple":
                    return tuple(content)
                case "dict":
                    return dict(content)
                case "floats":
                    return np.array(content, dtype=float)
                case "array":
                    return taken(content)
                case "scalar":
                    return taken(content)[()]
                case "generator" if content["bit_generator"] in _BIT_GENERATORS:
                    bits = getattr(np.random, content["bit_generator"])(0)
                    bits.state = content
                    return np.random.Generator(bits)
            return rebuild(tag, content)

        return json.loads(archive[entry].tobytes(), object_hook=decode) if entry in archive else None


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Every JSON object has one key, which names its type."""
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
        if type(value) is np.ndarray and value.dtype == float and value.ndim == 1 and value.size <= _LONGEST_INLINE:
            return {"floats": value.tolist()}
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, arrays)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: an algorithm's state must be numbers, text, arrays, NumPy generators, "
        "or lists and dicts of these. Make a setting a dataclass field, which is not saved"
    )

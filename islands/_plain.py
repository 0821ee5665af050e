"""Plain data as bytes: JSON and arrays in one zip archive, never a pickle."""

import dataclasses
import hashlib
import io
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

_BIT_GENERATORS = ("SFC64", "PCG64", "PCG64DXSM", "Philox", "MT19937")


def dumps(value: Any, records: Iterable[type] = (), header: Any = None) -> bytes:
    """`records` are the dataclasses that `value` may hold. `header` is JSON that can be read without them."""
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    text = json.dumps(_encode(value, arrays, tuple(records)))
    buffer = io.BytesIO()
    np.savez(buffer, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def header(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return json.loads(archive["header"].tobytes()) if "header" in archive else []


def loads(data: bytes, records: Iterable[type] = ()) -> Any:
    by_name = {record.__name__: record for record in records}
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:

        def decode(node: dict[str, Any]) -> Any:
            ((kind, content),) = node.items()
            if kind in ("array", "scalar"):
                return archive[content] if kind == "array" else archive[content][()]
            if kind == "generator" and content["bit_generator"] in _BIT_GENERATORS:
                bits = getattr(np.random, content["bit_generator"])(0)
                bits.state = content
                return np.random.Generator(bits)
            return {"tuple": tuple, "dict": dict}[kind](content) if kind not in by_name else by_name[kind](**content)

        return json.loads(archive["json"].tobytes(), object_hook=decode)


def _encode(value: Any, arrays: dict[str, Any], records: tuple[type, ...]) -> Any:
    """Every JSON object has one key, which names its type."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays, records) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": [_encode(list(pair), arrays, records) for pair in value.items()]}
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, arrays, records)}
    if type(value) in records:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: _encode(fields, arrays, records)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: an algorithm's state must be numbers, text, arrays, NumPy generators, "
        "or lists and dicts of these. Make a setting a dataclass field, which is not saved"
    )


def describe(value: Any) -> Any:
    """A JSON value that is the same in every process, and changes when `value` does. It cannot be turned back."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()[:16]
        return value.tolist() if value.size <= 8 and np.isreal(value).all() else f"array {value.shape} {digest}"
    if isinstance(value, np.generic):
        return describe(value.item())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return str(getattr(value, "__qualname__", type(value).__qualname__))

"""What the properties of every reader share."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hypothesis import given
from hypothesis import strategies as st

_LONGEST_MESSAGE = 3_000


@dataclass(frozen=True)
class Property:
    """A check that must hold for every input of a strategy. It works in the current folder, and names the outcome."""

    inputs: st.SearchStrategy
    check: Callable[[Any], str]

    def as_test(self, around=lambda check, value: check(value)):
        @given(self.inputs)
        def test(value):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                around(self.check, value)

        return test


def holds_for(inputs):
    return lambda check: Property(inputs, check)


def refusal(error, *names):
    """A clear error is short, and says which input it is about."""
    message = str(error)
    assert len(message) < _LONGEST_MESSAGE, f"a message of {len(message):,} characters: {message[:300]}"
    assert not names or any(name in message for name in names), f"no word of {names}: {message}"
    return "refused"


def edits(pieces=()):
    """A few changes for `edited`. Ends are favoured, since that is where binary formats keep their structure."""
    place = st.integers(0, 2**20) | st.integers(-3_000, 300)
    extremes = st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\xfe\xff\xff\xff\x07", b"\0" * 512])
    piece = st.binary(min_size=1, max_size=4) | (st.sampled_from(pieces).map(str.encode) if pieces else extremes)
    kinds = st.sampled_from(["flip", "flip", "overwrite", "overwrite", "insert", "delete", "repeat", "cut"])
    return st.lists(st.tuples(kinds, place, piece), min_size=1, max_size=3)


def edited(data, changes):
    for kind, place, piece in changes:
        at = place % max(len(data), 1)
        before, after = data[:at], data[at:]
        data = before + {
            "flip": bytes(byte ^ 1 << piece[0] % 8 for byte in after[:1]) + after[1:],
            "overwrite": piece + after[len(piece) :],
            "insert": piece + after,
            "delete": after[1 + piece[0] % 16 :],
            "repeat": after[: piece[0]] + after,
            "cut": b"",
        }[kind]  # fmt: skip
    return data


def places_in(tree, above=()):
    """The path of every value in nested lists and dicts."""
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield (*above, key)
        yield from places_in(value, (*above, key))


def replaced(tree, place, value):
    if not place:
        return value
    changed = tree.copy()
    changed[place[0]] = replaced(tree[place[0]], place[1:], value)
    return changed


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from([10**12, -1, 0]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)

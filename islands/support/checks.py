"""Limits on input, and checks whose errors name the setting and the cause."""

import difflib
import functools
import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, TypeVar

Name = TypeVar("Name", bound=str)  # text, or a member of a StrEnum

MAX_DIM = 10_000
MAX_ISLANDS = 1_024
MAX_POPULATION = 1_000_000
MAX_COORDINATES = 200_000_000  # members times variables, over all islands
MAX_BUDGET = 10**13
MAX_LOG_ROWS = 5_000_000  # of the history and the migration log together
MAX_WORKERS = 1_024
MAX_PARALLEL = 1_000_000
MAX_RETRIES = 100
MAX_BOUND = 1e100
MAX_OBJECTIVES = 20
MAX_RESIDUALS = 1_000_000
MAX_FRONT = 2_000  # points
MAX_SEED = 2**63 - 1

# In a message. The options may come from a user's file.
_MOST_OPTIONS = 10_000
_LONGEST_OPTION = 100
_LONGEST_LIST = 1_000


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int. 1e5 passes; 1.5 and True do not."""
    value = _builtin(value)
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, numbers.Real) and float(value).is_integer())
    if isinstance(value, bool) or not is_whole:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < low:
        raise ValueError(f"{name} must be at least {low:,}, not {int(value):,}")
    if value > high:
        raise ValueError(f"{name} must be at most {high:,}, not {int(value):,}")
    return int(value)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float within the limits."""
    value = _builtin(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above 0."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool. 0 and 1 pass."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choose(kind: str, text: Any, options: Iterable[Name]) -> Name:
    """The option that `text` spells, whatever its case, hyphens and spaces."""
    by_spelling = {_spelling(option): option for option in options}
    if isinstance(text, str) and _spelling(text) in by_spelling:
        return by_spelling[_spelling(text)]
    raise ValueError(unknown(kind, text, by_spelling.values()))


def unknown(kind: str, text: Any, options: Iterable[str]) -> str:
    """The message for a name that is not among the options."""
    options = [each[:_LONGEST_OPTION] for each in map(str, itertools.islice(options, _MOST_OPTIONS))]
    close = difflib.get_close_matches(str(text).casefold()[:_LONGEST_OPTION], options, n=2)
    listed = ", ".join(options)
    listed = listed if len(listed) <= _LONGEST_LIST else f"{listed[:_LONGEST_LIST].rpartition(', ')[0]} and more"
    hint = f"did you mean {' or '.join(map(repr, close))}? " if close else ""
    return f"unknown {kind} {text!r:.200}: {hint}Choose from {listed}"


def _builtin(value: Any) -> Any:
    """A Decimal, or an array or tensor without dimensions, as a number of Python's own."""
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return value.item()
    return float(value) if isinstance(value, Decimal) else value


@functools.lru_cache(maxsize=512)  # a campaign looks up the same names for each run
def _spelling(text: str) -> str:
    """The text without case, hyphens, underscores and spaces, for comparing names."""
    return re.sub(r"[-_\s]", "", unicodedata.normalize("NFKC", text)).casefold()

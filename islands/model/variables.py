"""The kinds of variable that `bounds` may hold."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from islands.support.checks import MAX_BOUND
from islands.support.numbers import as_float, spelt

_LARGEST_INTEGER = 2.0**52  # that an integer without a bound can reach
_LARGEST_EXACT = 2**53  # beyond it, a float cannot hold every whole number


@dataclass(frozen=True)
class Real:
    """A real number in [low, high]. With `log`, every decade gets the same share of the search.

    >>> bounds = {"rate": Real(1e-6, 1, log=True), "width": Real(0.5, 4)}
    """

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """A whole number in [low, high], both included. `log` is as for `Real`.

    >>> bounds = {"teeth": Integer(12, 60), "cells": Integer(10, 10_000, log=True)}
    """

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Binary(Integer):
    """0 or 1.

    >>> bounds = {"has_lid": Binary()}
    """

    low: float = 0
    high: float = 1


@dataclass(frozen=True, init=False)
class Choice:
    """One of `options`. They have no order, unless they are numbers in rising or falling order.

    >>> bounds = {"metal": Choice(["brass", "steel"]), "gauge": Choice([0.5, 0.8, 1.2])}
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str):
            raise ValueError(f"Choice takes a list of options, not the text {options!r}")
        if isinstance(options, set | frozenset):
            options = _in_order(options)
        object.__setattr__(self, "options", tuple(options))

    @cached_property
    def numeric(self) -> bool:
        """Whether floats can stand for the options."""
        return self._has_only_numbers and all(as_float(option) == _plain(option) for option in self.options)

    @property
    def is_ordered(self) -> bool:
        options = list(self.options)
        return self._has_only_numbers and options in (sorted(options), sorted(options, reverse=True))

    @property
    def _has_only_numbers(self) -> bool:
        return all(isinstance(option, numbers.Real) and not isinstance(option, bool) for option in self.options)


def _plain(number: Any) -> Any:
    """A NumPy integer as Python's own, since NumPy would round it before comparing it with a float."""
    return int(number) if isinstance(number, numbers.Integral) else number


def _in_order(options: Any) -> list[Any]:
    """A set's options in a fixed order, since its own differs between processes."""
    try:
        return sorted(options)
    except TypeError:
        return sorted(options, key=lambda option: (type(option).__name__, getattr(option, "__name__", repr(option))))


Variable = Real | Integer | Choice


def as_variable(label: str, entry: Any, integral: bool) -> Variable:
    """Check one entry of `bounds`: a variable, a (low, high) pair, or a set of allowed values."""
    if isinstance(entry, set | frozenset):
        entry = Choice(entry)
    if isinstance(entry, Choice):
        if not entry.options:
            raise ValueError(f"{label} is a choice with no options")
        return entry
    if not isinstance(entry, Real | Integer):
        entry = Real(*_as_pair(label, entry))
    low, high = _checked_range(label, entry)
    if not integral and isinstance(entry, Real):
        return Real(low, high, entry.log)
    if any(_LARGEST_EXACT < abs(_plain(end)) < math.inf for end in (entry.low, entry.high) if end is not None):
        raise ValueError(
            f"{label} is an integer with a bound beyond ±2**53, where the search cannot tell neighbours apart. "
            "Search a smaller number, and add an offset or scale it in your function"
        )
    first = low if math.isinf(low) else math.ceil(low)
    last = high if math.isinf(high) else math.floor(high)
    if first > last:
        raise ValueError(f"{label} is an integer, but no whole number lies between {spelt(low)} and {spelt(high)}")
    return Integer(first, last, entry.log)


def with_range(label: str, variable: Variable, entry: Any) -> Any:
    """The variable that a new entry of `bounds` stands for, when it takes the place of `variable`."""
    if isinstance(entry, Real | Integer | Choice | set | frozenset):
        return entry
    low, high = _as_pair(label, entry)
    if not isinstance(variable, Choice):
        kind = Integer if isinstance(variable, Integer) else Real
        return kind(low, high, variable.log)
    if not variable.numeric:
        raise ValueError(f"{label} is a choice, so its new bounds must be a Choice too, not {entry!r}")
    low, high = _checked_range(label, Real(low, high))
    return Choice(option for option in variable.options if low <= option <= high)


def extent(variable: Variable) -> tuple[float, float]:
    """The lowest and the highest number that can stand for a variable. Both are finite."""
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    most = _LARGEST_INTEGER if isinstance(variable, Integer) else MAX_BOUND
    low = min(-most, variable.high) if math.isinf(variable.low) else variable.low
    high = max(most, variable.low) if math.isinf(variable.high) else variable.high
    return low, high


def _as_pair(label: str, entry: Any) -> Sequence[Any]:
    pair = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else []
    if len(pair) != 2:
        raise ValueError(f"{label} needs a (low, high) pair, not {entry!r}; bounds has one entry a variable")
    return pair


def _checked_range(label: str, entry: Real | Integer) -> tuple[float, float]:
    low = -math.inf if entry.low is None else as_float(entry.low)
    high = math.inf if entry.high is None else as_float(entry.high)
    if low is None or high is None or not (low < math.inf and high > -math.inf):
        raise ValueError(f"{label} needs finite numbers as bounds, not ({_shown(entry.low)}, {_shown(entry.high)})")
    if low > high:
        raise ValueError(f"{label} has its lower bound {spelt(low)} above its upper bound {spelt(high)}")
    if any(MAX_BOUND < abs(end) < math.inf for end in (low, high)):
        raise ValueError(f"{label} has a bound beyond the limit of ±{MAX_BOUND:g}")
    if entry.log and low <= 0:
        raise ValueError(f"{label} is log-scaled, so its lower bound must be above 0, not {low:g}")
    return low, high


def _shown(end: Any) -> str:
    return repr(end) if isinstance(end, str) else str(end)

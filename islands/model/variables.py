"""The kinds of variable that `bounds` may hold."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from islands.support.checks import MAX_BOUND

_LARGEST_INTEGER = 2.0**52  # that an integer without a bound can reach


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
        # A set's own order differs between processes.
        object.__setattr__(self, "options", tuple(sorted(options) if isinstance(options, set | frozenset) else options))

    @property
    def numeric(self) -> bool:
        return all(isinstance(option, numbers.Real) and not isinstance(option, bool) for option in self.options)

    @property
    def is_ordered(self) -> bool:
        return self.numeric and list(self.options) in (sorted(self.options), sorted(self.options, reverse=True))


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
    first, last = low if math.isinf(low) else math.ceil(low), high if math.isinf(high) else math.floor(high)
    if first > last:
        raise ValueError(f"{label} is an integer, but no whole number lies between {low:g} and {high:g}")
    return Integer(first, last, entry.log)


def extent(variable: Variable) -> tuple[float, float]:
    """The lowest and the highest number that can stand for it. Both are finite."""
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    most = _LARGEST_INTEGER if isinstance(variable, Integer) else MAX_BOUND
    low, high = variable.low, variable.high
    return min(-most, high) if math.isinf(low) else low, max(most, low) if math.isinf(high) else high


def _as_pair(label: str, entry: Any) -> Sequence[Any]:
    pair = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else []
    if len(pair) != 2:
        raise ValueError(f"{label} needs a (low, high) pair, not {entry!r}; bounds has one entry a variable")
    return pair


def _checked_range(label: str, entry: Real | Integer) -> tuple[float, float]:
    low, high = -math.inf if entry.low is None else entry.low, math.inf if entry.high is None else entry.high
    if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and low < math.inf and high > -math.inf):
        raise ValueError(f"{label} needs finite numbers as bounds, not ({entry.low}, {entry.high})")
    if low > high:
        raise ValueError(f"{label} has its lower bound {low:g} above its upper bound {high:g}")
    if any(MAX_BOUND < abs(end) < math.inf for end in (low, high)):
        raise ValueError(f"{label} has a bound beyond the limit of ±{MAX_BOUND:g}")
    if entry.log and low <= 0:
        raise ValueError(f"{label} is log-scaled, so its lower bound must be above 0, not {low:g}")
    return float(low), float(high)

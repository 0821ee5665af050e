"""The kinds of variable that `bounds` may hold."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from islands.support.checks import MAX_BOUND
from islands.support.describing import IS_OPTIONAL, described_fields
from islands.support.numbers import as_float, spelt

_LARGEST_INTEGER = 2.0**52  # that an integer without a bound can reach
_LARGEST_EXACT = 2**53  # beyond it, a float cannot hold every whole number
_MOST_STEPS = 1e12
_SAME_OPTION = 1e-14  # relative


When = Mapping[str, Any] | None
OPTIONAL = {IS_OPTIONAL: True}  # so that stored runs keep the descriptions of their variables


def spelt_out(variable: Any) -> str:
    """A variable's `repr`, without the keywords that it does not use."""
    settings = {each.name: getattr(variable, each.name) for each in described_fields(variable)}
    return f"{type(variable).__name__}({', '.join(f'{name}={value!r}' for name, value in settings.items())})"


@dataclass(frozen=True, repr=False)
class Real:
    """A real number in [low, high].

    Args:
        low: The lower bound.
        high: The upper bound.
        log: Whether every decade gets the same share of the search.
        step: If given, it takes only the values `low`, `low + step` and so on.
        when: If given, it exists only while other variables have certain values. This maps the name of each to a
            value, or to a list of them. While it does not exist, your function's dict lacks it.

    A `step` needs finite bounds and no log scale. The variable that a `when` names is a choice, an integer or a stepped
    one, and may be conditional itself. An inactive variable is null in tables, and NaN or None in arrays. Points that
    differ only in inactive variables are one point. A `LinearConstraint` cannot involve a conditional variable.

    >>> bounds = {"rate": Real(1e-6, 1, log=True), "share": Real(0, 1, step=0.05)}
    >>> bounds = {"model": Choice(["svc", "tree"]), "C": Real(1e-3, 1e3, log=True, when={"model": "svc"})}
    """

    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    when: When = field(default=None, kw_only=True, hash=False, metadata=OPTIONAL)

    __repr__ = spelt_out


@dataclass(frozen=True, repr=False)
class Integer:
    """A whole number in [low, high], both included. `log`, `step` and `when` are as for `Real`.

    >>> bounds = {"teeth": Integer(12, 60), "cells": Integer(10, 10_000, log=True), "trees": Integer(50, 500, step=50)}
    """

    low: float
    high: float
    log: bool = False
    step: int | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    when: When = field(default=None, kw_only=True, hash=False, metadata=OPTIONAL)

    __repr__ = spelt_out


@dataclass(frozen=True, repr=False)
class Binary(Integer):
    """0 or 1.

    >>> bounds = {"has_lid": Binary(), "has_hinge": Binary(when={"has_lid": 1})}
    """

    low: float = 0
    high: float = 1


@dataclass(frozen=True, init=False, repr=False)
class Choice:
    """One of `options`. They have no order, unless they are numbers in rising or falling order.

    `when` is as for `Real`.

    An algorithm that you name sees only an option's place in the list, so list similar options together.

    >>> bounds = {"metal": Choice(["brass", "steel"]), "gauge": Choice([0.5, 0.8, 1.2])}
    """

    options: tuple[Any, ...]
    when: When = field(default=None, kw_only=True, hash=False, metadata=OPTIONAL)

    __repr__ = spelt_out

    def __init__(self, options: Iterable[Any], *, when: When = None) -> None:
        if isinstance(options, str):
            raise ValueError(f"Choice takes a list of options, not the text {options!r}")
        if isinstance(options, set | frozenset):
            options = in_order(options)
        object.__setattr__(self, "options", tuple(options))
        object.__setattr__(self, "when", when)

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


def in_order(options: Any) -> list[Any]:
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
    is_whole = integral or isinstance(entry, Integer)
    step = None if entry.step is None else _checked_step(label, entry, high - low, is_whole)
    if not is_whole:
        return Real(low, high, entry.log, step=step, when=entry.when)
    if any(_LARGEST_EXACT < abs(_plain(end)) < math.inf for end in (entry.low, entry.high) if end is not None):
        raise ValueError(
            f"{label} is an integer with a bound beyond ±2**53, where the search cannot tell neighbours apart. "
            "Search a smaller number, and add an offset or scale it in your function"
        )
    first = low if math.isinf(low) else math.ceil(low)
    last = high if math.isinf(high) else math.floor(high)
    if first > last:
        raise ValueError(f"{label} is an integer, but no whole number lies between {spelt(low)} and {spelt(high)}")
    return Integer(first, last, entry.log, step=None if step in (None, 1) else int(step or 1), when=entry.when)


def with_range(label: str, variable: Variable, entry: Any) -> Any:
    """The variable that a new entry of `bounds` stands for, when it takes the place of `variable`."""
    if isinstance(entry, Real | Integer | Choice | set | frozenset):
        return entry
    low, high = _as_pair(label, entry)
    if not isinstance(variable, Choice):
        return replace(variable, low=low, high=high)
    if not variable.numeric:
        raise ValueError(f"{label} is a choice, so its new bounds must be a Choice too, not {entry!r}")
    low, high = _checked_range(label, Real(low, high))
    return Choice((option for option in variable.options if low <= option <= high), when=variable.when)


def extent(variable: Variable) -> tuple[float, float]:
    """The lowest and the highest number that can stand for a variable. Both are finite."""
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    most = _LARGEST_INTEGER if isinstance(variable, Integer) else MAX_BOUND
    low = min(-most, variable.high) if math.isinf(variable.low) else variable.low
    high = max(most, variable.low) if math.isinf(variable.high) else variable.high
    return low, high


def place_among(choice: Choice, value: Any) -> int | None:
    """The index of the option that equals the value, or None. One of its own type is preferred, as True equals 1.

    A real number also stands for an option that differs from it only by rounding.
    """

    def equals(option: Any) -> bool:
        if isinstance(option, np.ndarray) or isinstance(value, np.ndarray | list):
            return np.array_equal(np.asarray(option, dtype=object), np.asarray(value, dtype=object))
        return option is value or bool(np.all(option == value))

    places = [i for i, option in enumerate(choice.options) if equals(option)]
    if not places and choice.numeric and isinstance(value, float):
        places = [i for i, option in enumerate(choice.options) if math.isclose(option, value, rel_tol=_SAME_OPTION)]
    return min(places, key=lambda i: type(choice.options[i]) is not type(value), default=None)


def _checked_step(label: str, entry: Real | Integer, width: float, is_whole: bool) -> float:
    step = as_float(entry.step)
    if step is None or not 0 < step < math.inf or (is_whole and not step.is_integer()):
        wanted = "whole number" if is_whole else "number"
        raise ValueError(f"{label} needs a positive {wanted} as its step, not {entry.step!r}")
    if is_whole and step == 1:
        return step
    if entry.log:
        raise ValueError(f"{label} cannot have both a step and a log scale; list its values in a Choice instead")
    if not width / step <= _MOST_STEPS:
        raise ValueError(f"{label} has a step, so it needs finite bounds that are at most {_MOST_STEPS:g} steps apart")
    return step


def _as_pair(label: str, entry: Any) -> Sequence[Any]:
    pair = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else []
    if len(pair) != 2:
        hint = _other_kind(entry) if pair else "bounds has one entry a variable"
        raise ValueError(f"{label} needs a (low, high) pair, not {entry!r:.200}; {hint}")
    if any(isinstance(end, str) and not _reads_as_number(end) for end in pair):
        raise ValueError(f"{label} needs finite numbers as bounds, not {entry!r:.200}; {_other_kind(entry)}")
    return pair


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _other_kind(entry: Any) -> str:
    """What to write instead of a list of values."""
    if isinstance(entry, range) and entry.step > 0:
        step = f", step={entry.step}" if entry.step > 1 else ""
        return f"for whole numbers, write islands.Integer({entry[0]}, {entry[-1]}{step})"
    return f"for one of these values, write islands.Choice({list(entry)!r:.200})"


def doubt_about(bounds: Any, names: Sequence[str], variables: Sequence[Any]) -> str | None:
    """A warning if a real range by name is written as other tools write a list of options, such as [100, 500]."""
    for name, variable in zip(names, variables, strict=False) if isinstance(bounds, Mapping) else ():
        entry = bounds[name]
        is_listed = isinstance(entry, list | range) and all(isinstance(end, int) and end >= 0 for end in entry)
        if is_listed and isinstance(variable, Real):
            low, high = entry
            return (
                f"variable {name!r} is {entry!r}, which means any real number from {low} to {high}. You may mean "
                f"islands.Integer({low:d}, {high:d}) or islands.Choice({[low, high]}); if not, write ({low}, {high})"
            )
    return None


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

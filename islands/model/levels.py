"""The values of a variable that the search knows by their number: a choice of numbers, or a range with a step."""

import math
from decimal import Decimal
from typing import Protocol

import numpy as np

from islands.model.variables import Choice, Variable

_ON_THE_GRID = 1e-6  # of a step. A value so near a level is that level.
_MOST_DECIMALS = 14  # with more, a step is no round number


class Levels(Protocol):
    """A numbered list of values."""

    count: int
    distinct: int  # how many different values there are
    ends: tuple[float, float]  # the lowest and the highest

    def values(self, levels: np.ndarray) -> np.ndarray:
        """The values with these numbers."""

    def levels(self, values: np.ndarray) -> np.ndarray:
        """The numbers of these values. One that is not listed has a fraction, or NaN if it has no place among them."""


class Listed:
    """The options of a choice of numbers."""

    def __init__(self, choice: Choice) -> None:
        self._options = np.array(choice.options, dtype=float)
        self._is_ordered = choice.is_ordered
        self.count = len(self._options)
        self.distinct = len(set(self._options.tolist()))
        self.ends = self._options.min(), self._options.max()

    def values(self, levels: np.ndarray) -> np.ndarray:
        return self._options[levels.astype(int)]

    def levels(self, values: np.ndarray) -> np.ndarray:
        matches = values[:, None] == self._options
        between = np.full(len(values), np.nan)
        if self._is_ordered:
            order = self._options.argsort()
            between = np.interp(values, self._options[order], order, left=np.nan, right=np.nan)
        return np.where(matches.any(axis=1), matches.argmax(axis=1), between)


class Grid:
    """Evenly spaced values. They are rounded to the digits of the start and the step, so 3 steps of 0.1 give 0.3."""

    def __init__(self, low: float, high: float, step: float) -> None:
        self._low = low
        self._high = high
        self._step = step
        self._decimals = max(-int(Decimal(repr(each)).as_tuple().exponent) for each in (low, step, 1))
        self.count = self.distinct = math.floor((high - low) / step + _ON_THE_GRID) + 1
        self.ends = low, self.values(np.array([self.count - 1.0])).item()

    def values(self, levels: np.ndarray) -> np.ndarray:
        values = self._low + levels * self._step
        if self._decimals <= _MOST_DECIMALS:
            values = np.round(values, self._decimals) + 0.0  # the sum turns -0 into 0
        return np.clip(values, self._low, self._high)

    def levels(self, values: np.ndarray) -> np.ndarray:
        levels = (values - self._low) / self._step
        nearest = np.rint(levels)
        return np.where(
            (np.abs(levels - nearest) <= _ON_THE_GRID) | (self._low + nearest * self._step == values), nearest, levels
        )


def levels_of(variable: Variable) -> Levels | None:
    """The variable's levels, or None if its value stands for itself or is no number."""
    if isinstance(variable, Choice):
        return Listed(variable) if variable.numeric else None
    return Grid(variable.low, variable.high, variable.step) if variable.step else None

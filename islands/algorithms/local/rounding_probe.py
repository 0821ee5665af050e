"""A test of how coarsely a simulator rounds its outputs, also where later arithmetic has hidden their digits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from islands.support.declared import stores
from islands.support.precision import SINGLE_ROUNDING, rounding_in

Array = np.ndarray

_LONGEST = 2e-3  # in widths of the box. An output that so long a move leaves unchanged is constant, and not rounded.
_RATIO = 4  # of one move's length to the next
_ARITHMETIC = 1e-13  # a change that is no larger may be the error of a sum, as along an equality


@stores("rounding is_suspect length", tag="rounding probe")
@dataclass
class RoundingProbe:
    """Ever shorter moves from one point, until an output that the longest changed no longer changes.

    Attributes:
        rounding: The coarsest rounding found so far, or 0.
        is_suspect: The outputs that are still being tested.
        length: That of the next move.
    """

    rounding: float
    is_suspect: Array
    length: float = _LONGEST

    @classmethod
    def after(cls, moves: Array, outputs: Array, here: Array) -> Self:
        """The test that follows some short moves, for the outputs that those left as they were `here`."""
        has_changed = (outputs != here) & np.isfinite(here)
        is_lost = moves.any(axis=1) & ~has_changed.any(axis=1)
        roundings = [rounding_in(each) for each in outputs.T[has_changed.any(axis=0)]]
        if 2 * is_lost.sum() > len(moves):
            roundings.append(SINGLE_ROUNDING)
        return cls(max(roundings, default=0.0), ~has_changed.any(axis=0) & np.isfinite(here))

    @property
    def is_done(self) -> bool:
        return not self.is_suspect.any()

    def tell(self, outputs: Array, here: Array) -> None:
        """Take the outputs after a move of `length`."""
        has_changed = np.isfinite(outputs) & (np.abs(outputs - here) > _ARITHMETIC * np.fmax(np.abs(here), 1))
        if self.length == _LONGEST:
            self.is_suspect = self.is_suspect & has_changed
        if has_changed[self.is_suspect].all() and self.length > SINGLE_ROUNDING:
            self.length /= _RATIO
        else:
            self.rounding = max(self.rounding, self.length)
            self.is_suspect = np.zeros_like(self.is_suspect)

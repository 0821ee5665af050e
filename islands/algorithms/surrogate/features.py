"""The inputs of a model over the whole box, for points with real, ordered and unordered variables."""

import math

import numpy as np

from islands.support.lattice import Lattice

Array = np.ndarray

_LEAST_RATIO = 2  # of a variable's bounds. Over a narrower range, its logarithm is nearly a straight line.
_LARGEST_RATIO = 200  # a range that reaches closer to zero is shifted, so that its end is no pole


class Features:
    """The map from points to a model's inputs.

    An ordered variable is one input from -0.5 to 0.5. An unordered one has an input for each option, so that any two
    options are as far apart as the ends of an ordered variable.

    Attributes:
        ordered: The indices of the ordered variables, whose inputs come first.
        variables: The variable that each input belongs to.
        has_logarithms: Whether some variables are positive, so that a model can also be made of their logarithms.
    """

    def __init__(self, lower: Array, upper: Array, lattice: Lattice | None) -> None:
        self.dim = len(lower)
        self._choices = lattice.columns[lattice.unordered] if lattice else np.empty(0, int)
        self.ordered = np.delete(np.arange(self.dim), self._choices)
        counts = np.rint(upper - lower)[self._choices].astype(int)
        self.variables = np.append(self.ordered, self._choices.repeat(counts))
        self._options = np.concatenate([np.empty(0), *map(np.arange, counts)])
        self._mean_indicators = 1 / counts.repeat(counts)
        self._lower = lower[self.ordered]
        self._upper = upper[self.ordered]
        self._is_positive = (self._lower >= 0) & (self._upper >= _LEAST_RATIO * self._lower)
        self._offsets = np.maximum(self._lower, self._upper / _LARGEST_RATIO) / (self._upper - self._lower)
        self.has_logarithms = bool(self._is_positive.any())

    def __call__(self, points: Array, takes_logarithms: bool = False) -> Array:
        units = (points[:, self.ordered] - self._lower) / (self._upper - self._lower)
        if takes_logarithms:
            offsets = np.where(self._is_positive, self._offsets, 1.0)
            logs = np.log(np.maximum(1 + units / offsets, 1 / _LARGEST_RATIO)) / np.log1p(1 / offsets)
            units = np.where(self._is_positive, logs, units)
        if not len(self._choices):
            return units - 0.5
        indicators = np.rint(points[:, self.variables[len(self.ordered) :]]) == self._options
        return np.hstack([units - 0.5, (indicators - self._mean_indicators) / math.sqrt(2)])

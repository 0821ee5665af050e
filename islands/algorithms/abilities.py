"""Optional abilities of an algorithm. The search tests for these, so that it need not know any algorithm by name."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class Specialist:
    """An algorithm that suits only some problems, and so runs in the default search only when a strategy picks it."""

    most_variables: ClassVar[int]


class HasMean:
    """An algorithm that samples around a mean, which under noise is a better guess than its best member."""

    mean: np.ndarray


class SharesPoints(ABC):
    """An algorithm that can build on the points that other islands have evaluated."""

    def share_population(self, size: int) -> None:  # noqa: B027
        """Begin with a population of this size, which the other islands help to fill."""

    @abstractmethod
    def absorb(self, points: np.ndarray, fitness: np.ndarray) -> None:
        """Take points from other islands, between a `tell` and the next `ask`."""


class ReadsResiduals(ABC):
    """An algorithm for an objective that is a sum of squares."""

    @abstractmethod
    def observe_residuals(self, residuals: np.ndarray) -> None:
        """Take a row of residuals for each point of a batch, before `tell`. A point without any has NaN."""


class AdaptsToNoise(ABC):
    """An algorithm that wants to know how noisy the objective is."""

    @abstractmethod
    def note_noise(self, deviation: float) -> None:
        """Take a measurement of the noise's standard deviation."""


class ModelsNoise(ABC):
    """An algorithm whose model sees through the noise, and so knows better than its members where the optimum is."""

    @abstractmethod
    def likeliest_optima(self) -> np.ndarray:
        """A few points, (n, D), of which the first is the likeliest to be the best."""

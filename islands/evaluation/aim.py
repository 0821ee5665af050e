"""Makes one value of several objectives, so that any algorithm can search for one part of the front."""

from dataclasses import dataclass

import numpy as np

from islands.support.declared import stores

_AUGMENTATION = 0.01  # of the sum, which tells points apart that are equal in their worst objective


@stores("origin weights is_smooth precision", tag="aim")
@dataclass(frozen=True)
class Aim:
    """A weighted sum has slopes everywhere. The weighted worst objective (Tchebycheff) also reaches a concave front."""

    origin: np.ndarray
    weights: np.ndarray  # they include the objectives' scales
    is_smooth: bool = True
    precision: float = 0.0  # an attempt whose members differ by less has converged

    def __call__(self, values: np.ndarray) -> np.ndarray:
        terms = (values - self.origin) * self.weights
        return terms.sum(axis=1) if self.is_smooth else terms.max(axis=1) + _AUGMENTATION * terms.sum(axis=1)


ANYWHERE = Aim(np.zeros(1), np.ones(1))  # for an algorithm that reads the objectives itself

"""Makes one value of several objectives, so that any algorithm can search for one part of the front."""

from dataclasses import dataclass

import numpy as np

from islands.support.declared import stores
from islands.support.kernels import greater, kernel

Array = np.ndarray

_AUGMENTATION = 0.01  # of the sum, which tells points apart that are equal in their worst objective


@stores("origin weights is_smooth precision", tag="aim")
@dataclass(frozen=True)
class Scalarization:
    """A weighted sum of the objectives, or their weighted worst (Tchebycheff).

    The sum has slopes everywhere, and only the worst reaches the concave parts of a front.
    """

    origin: np.ndarray
    weights: np.ndarray  # they include the objectives' scales
    is_smooth: bool = True
    precision: float = 0.0  # an attempt whose members differ by less has converged

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.of_table(np.ascontiguousarray(values), values.shape[1])

    def of_table(self, table: np.ndarray, count: int) -> np.ndarray:
        """The scores of a table that has the objectives in its first columns. A line that lacks any gets NaN."""
        scores = np.empty(len(table))
        _score(scores, table, count, self.origin, self.weights, self.is_smooth)
        return scores


PLAIN_SUM = Scalarization(np.zeros(1), np.ones(1))  # for an algorithm that reads the objectives itself


@kernel
def _score(scores: Array, table: Array, count: int, origin: Array, weights: Array, is_smooth: bool) -> None:
    for i in range(len(table)):
        total = 0.0
        worst = -np.inf
        is_finite = True
        for k in range(count):
            term = (table[i, k] - origin[k % len(origin)]) * weights[k % len(weights)]
            total = total + term
            worst = greater(worst, term)
            is_finite = is_finite and abs(table[i, k]) < np.inf
        score = total if is_smooth else worst + _AUGMENTATION * total
        scores[i] = score if is_finite else np.nan

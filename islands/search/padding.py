"""Further points for a batch that would leave workers idle."""

import numpy as np

from islands.algorithms.base import Algorithm

_DECADES = (-4, -0.7)  # of a move's length, in widths of the box. Nothing says which is right, so all are tried.


def padded(asked: np.ndarray, algorithm: Algorithm, count: int) -> np.ndarray:
    """The batch, filled up with changes to some variables of the algorithm's best member."""
    rng = algorithm.rng
    missing = count - len(asked)
    dim = asked.shape[1]
    if not len(algorithm.fitness):
        return np.concatenate([asked, algorithm.sample(missing)])
    draws = rng.random((missing, dim))
    draws[np.arange(missing), rng.integers(dim, size=missing)] = -1  # one variable always changes
    lengths = 10 ** rng.uniform(*_DECADES, (missing, 1)) * (algorithm.upper - algorithm.lower)
    moves = (draws < rng.random((missing, 1))) * lengths * rng.standard_normal((missing, dim))
    return np.concatenate([asked, algorithm.x[algorithm.fitness.argmin()] + moves])

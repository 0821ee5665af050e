"""The first points of a search by models, which no model has chosen."""

import numpy as np

from islands.algorithms.surrogate.global_step import Domain

Array = np.ndarray

_OFF_CENTRE = 0.02  # of the region. The exact centre is often where a function has a pole.
_SPREAD = 0.6  # of the region, for real variables. Global steps go to its edges soon enough.
_SPARE = 100  # random points, to take the place of any that are known or not allowed


def first_points(
    domain: Domain, region: tuple[Array, Array], count: int, known: Array, rng: np.random.Generator
) -> Array:
    """A Latin hypercube in a region of the box. With no `known` points, its first is the one nearest to all."""
    lower, upper = region
    dim = len(lower)
    strata = rng.permuted(np.tile(np.arange(count), (dim, 1)), axis=1).T
    units = (strata + rng.random((count, dim))) / count
    real = domain.real
    if len(known) <= dim:  # later ones are for a problem on which those have found no value
        units[:, real] = 0.5 + (units[:, real] - 0.5) * _SPREAD
    if not len(known):
        units[0, real] = 0.5 + rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, len(real))
    points = known
    spare = rng.uniform(domain.lower, domain.upper, (_SPARE + count, dim))
    for point in domain.legalized(np.vstack([lower + units * (upper - lower), spare])):
        if len(points) < len(known) + count and domain.is_new(point, points):
            points = np.vstack([points, point])
    return points[len(known) :]

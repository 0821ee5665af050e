"""The Jacobian of a fit's residuals at one point, by weighted linear regression on the evaluations around it.

A near evaluation is spoilt by the objective's noise or rounding, and a far one by curvature. So the error at distance d
is taken to have the deviation s·hypot(h², d²), and s and h follow from the restricted likelihood. Where the curvature
has cancelled, the powers are cubes.
"""

from dataclasses import dataclass

import numpy as np

Array = np.ndarray

_CROSSOVERS = np.logspace(-8, 0, 17)  # the values of h that are tried
_RADII = (1e-4, 1e-2, 1.0)  # that are tried, since far enough out, the errors may outgrow any power
# The log-likelihood that a larger h must gain. One set of finite differences says nothing of noise.
_EVIDENCE = 1.0
_SPARE_ROWS = 2  # beyond the unknowns, or nothing would show the errors


@dataclass(frozen=True)
class Slopes:
    """A linear model of the residuals.

    Attributes:
        residuals: Their values at the centre.
        jacobian: Their derivatives, with a column for each variable.
        directions: An orthonormal basis, in columns, along which the Jacobian's errors are independent.
        errors: For each of those, about the norm by which the Jacobian is wrong along it.
        noise: The norm of the error that the objective's noise or rounding gives to its residuals.
    """

    residuals: Array
    jacobian: Array
    directions: Array
    errors: Array
    noise: float


def slopes_from(offsets: Array, residuals: Array, order: int) -> Slopes | None:
    """The model from evaluations at these offsets, in units over which the model is far from linear.

    `order` is the power of the distance by which their errors grow. The model is None if too few are near enough.
    """
    distances = np.linalg.norm(offsets, axis=1)
    nearest = distances.argsort(kind="stable")
    counts = np.unique(np.searchsorted(distances[nearest], _RADII, "right"))
    unknowns = offsets.shape[1] + 1
    counts = counts[counts >= min(2 * unknowns, max(counts[-1], unknowns + _SPARE_ROWS))]
    if not len(counts):
        return None
    rounding = _rounding_error(residuals)
    models = []
    for rows in (nearest[:count] for count in counts):
        growth = distances[rows] ** order
        fits = [_fit(offsets[rows], residuals[rows], growth, each**order, rounding) for each in _CROSSOVERS]
        least = min(cost for cost, _ in fits)
        models.append(next((model for cost, model in fits if cost <= least + _EVIDENCE), fits[0][1]))
    return min(models, key=lambda each: each.errors.max())


def _rounding_error(residuals: Array) -> float:
    """The least error of a row. Rounded values look exact at short distances, since they do not change at all."""
    steps = np.diff(np.sort(residuals, axis=0), axis=0)
    steps = np.where(steps > 0, steps, np.inf).min(axis=0)
    return float(np.linalg.norm(steps[np.isfinite(steps)]) / np.sqrt(12))


def _fit(offsets: Array, residuals: Array, growth: Array, floor: float, rounding: float) -> tuple[float, Slopes]:
    """The negative logarithm of the restricted likelihood, and the model. `growth` is d², and `floor` is h²."""
    weights = 1 / np.hypot(floor, growth)
    shares = weights**2 / (weights**2).sum()
    changes = residuals - residuals[0]
    mean_offset = shares.dot(offsets)
    mean_change = shares.dot(changes)
    design = (offsets - mean_offset) * weights[:, None]
    targets = (changes - mean_change) * weights[:, None]
    left, spans, right = np.linalg.svd(design, full_matrices=False)
    spans = np.maximum(spans, 1e-14 * spans[0] + 1e-150)
    loads = left.T.dot(targets)
    freedom = len(offsets) - offsets.shape[1] - 1
    misfit = np.square(targets - left.dot(loads)).sum()
    variance = max(misfit / freedom, (rounding / floor) ** 2, 1e-300)
    cost = (freedom * np.log(variance) + misfit / variance + np.log((weights**2).sum())) / 2
    cost += np.log(spans).sum() - np.log(weights).sum()
    jacobian = (loads.T / spans).dot(right)
    at_centre = residuals[0] + mean_change - jacobian.dot(mean_offset)
    return float(cost), Slopes(at_centre, jacobian, right.T, np.sqrt(variance) / spans, np.sqrt(variance) * floor)

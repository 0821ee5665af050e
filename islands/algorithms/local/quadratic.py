"""The lowest point of a convex quadratic under linear inequalities (Lawson and Hanson's least-distance method)."""

from typing import NamedTuple

import numpy as np

Array = np.ndarray

_LEAST_ROOM = 1e-11  # of the dual's residual, whose square root is about one over the solution's length
_SLACK = 1e-7  # relative to the solution's length. A solution that is further off is rounding's, and is refused.


class Solution(NamedTuple):
    """A step, and each inequality's Lagrange multiplier."""

    step: Array
    multipliers: Array


def lowest(gradient: Array, factor: Array, normals: Array, limits: Array) -> Solution | None:
    """The minimum of the quadratic with `normals @ step <= limits`, or None if none is found.

    The inverse Hessian is `factor @ factor.T`.
    """
    from scipy.optimize import nnls  # importing takes half a second, which most runs need not spend

    free = -gradient.dot(factor)
    rows = normals.dot(factor)
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    needs = (rows.dot(free) - limits) / lengths
    rows = rows / lengths[:, None]
    scale = needs.max()
    if scale <= 0:
        return Solution(factor.dot(free), np.zeros(len(limits)))
    system = np.vstack([-rows.T, np.maximum(needs / scale, -1e30)])
    goal = np.append(np.zeros(len(free)), 1.0)
    if not np.isfinite(system).all():
        return None
    try:
        weights = nnls(system, goal)[0]
    except RuntimeError:
        return None
    room = 1 - system[-1].dot(weights)
    if room < _LEAST_ROOM:
        return None
    weights *= scale / room
    shift = -weights.dot(rows)
    if (rows.dot(shift) + needs).max() > _SLACK * np.linalg.norm(shift):
        return None
    step = factor.dot(free + shift)
    active = weights > 0
    # The step is a small difference of large vectors, so the active limits are met again from where it ends.
    errors = (limits - normals.dot(step))[active] / lengths[active]
    return Solution(step + factor.dot(np.linalg.lstsq(rows[active], errors)[0]), weights / lengths)


def least_violation(normals: Array, limits: Array, gives: Array) -> Solution | None:
    """The shortest step under soft limits. Breaking a limit by d costs as much as a step of d over its `gives`."""
    dim = normals.shape[1]
    soft = np.flatnonzero(gives)
    size = dim + len(soft)
    found = lowest(np.zeros(size), np.eye(size), np.hstack([normals, -np.diag(gives)[:, soft]]), limits)
    if found is None:
        return None
    return Solution(found.step[:dim], found.multipliers)

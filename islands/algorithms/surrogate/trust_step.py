"""The trust-region subproblem: the lowest point of a quadratic within a ball, the unit box and any constraints."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Array = np.ndarray

_MOST_ITERATIONS = 20  # of Newton's method
_SLACK = 1.02  # the radius is itself a guess, so meeting it roughly will do
_MOST_PASSES = 4  # each fixes the variables that left the box
_LEAST_ROOM = 1e-2  # of the radius, left for the free variables
_MOST_SLSQP_ITERATIONS = 30


class Quadratic(NamedTuple):
    """A quadratic function that is 0 at the origin."""

    gradient: Array
    hessian: Array

    def __call__(self, z: Array) -> float:
        return float(z.dot(self.gradient + self.hessian.dot(z) / 2))


def within_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    """The step to the quadratic's lowest point within the radius, by Newton's method on a shift of the curvatures."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient.dot(axes)
    shift = max(0.0, -curvatures[0]) + 1e-12 * max(np.abs(curvatures).max(), np.abs(slopes).max() / radius) + 1e-300
    for _ in range(_MOST_ITERATIONS):
        step = slopes / (curvatures + shift)
        length = math.sqrt(step.dot(step))
        if length <= _SLACK * radius:
            break
        shift += (length / radius - 1) * length**2 / step.dot(step / (curvatures + shift))
    return -axes.dot(step)


def within_box(gradient: Array, hessian: Array, radius: float, centre: Array, frame: Array) -> Array:
    """The quadratic's lowest point within both the radius and the unit box.

    The quadratic is in z, which stands for the point `centre + frame z`.
    """
    fixed = np.zeros(len(centre), bool)
    targets = np.zeros(len(centre))
    point = centre + frame.dot(within_ball(gradient, hessian, radius))
    for _ in range(_MOST_PASSES):
        outside = ((point < 0) | (point > 1)) & ~fixed
        fixed |= outside
        if not outside.any() or fixed.all():
            break
        targets[outside] = np.clip(point, 0, 1)[outside] - centre[outside]
        count = fixed.sum()
        basis, triangle = np.linalg.qr(frame[fixed].T, mode="complete")
        base = basis[:, :count].dot(np.linalg.solve(triangle[:count].T, targets[fixed]))
        free = basis[:, count:]
        room = math.sqrt(max(radius**2 - base.dot(base), (_LEAST_ROOM * radius) ** 2))
        step = within_ball((gradient + hessian.dot(base)).dot(free), free.T.dot(hessian).dot(free), room)
        point = centre + frame.dot(base + free.dot(step))
    return np.clip(point, 0, 1)


def within_quadratics(
    objective: Quadratic,
    constraints: Sequence[Quadratic],
    limits: Array,
    radius: float,
    centre: Array,
    frame: Array,
    start: Array,
) -> Array:
    """The z of a lowest point near `start` that also keeps each of the constraints at or below its limit."""
    from scipy.optimize import minimize

    # The variables are in units of the radius, and each function is scaled to its change over that.
    gradients = radius * np.array([each.gradient for each in (objective, *constraints)])
    hessians = radius**2 * np.array([each.hessian for each in (objective, *constraints)])
    sizes = np.linalg.norm(gradients, axis=1) + np.abs(hessians).max(axis=(1, 2)) + 1e-300
    gradients /= sizes[:, None]
    hessians /= sizes[:, None, None]
    axes = radius * frame

    def slacks(u: Array) -> Array:
        point = centre + axes.dot(u)
        values = (gradients[1:] + hessians[1:].dot(u) / 2).dot(u)
        return np.concatenate([limits / sizes[1:] - values, point, 1 - point, [1 - u.dot(u)]])

    def slack_gradients(u: Array) -> Array:
        return np.vstack([-gradients[1:] - hessians[1:].dot(u), axes, -axes, -2 * u])

    found = minimize(
        lambda u: u.dot(gradients[0] + hessians[0].dot(u) / 2),
        start / radius,
        jac=lambda u: gradients[0] + hessians[0].dot(u),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": slack_gradients},
        options={"maxiter": _MOST_SLSQP_ITERATIONS, "ftol": 1e-12},
    )
    length = np.linalg.norm(found.x)
    return radius * found.x / max(length, 1) if np.isfinite(length) else start

"""The trust-region subproblem: the lowest point of a quadratic within a ball and the unit box."""

import math

import numpy as np

Array = np.ndarray

_MOST_ITERATIONS = 20  # of Newton's method
_SLACK = 1.02  # the radius is itself a guess, so meeting it roughly will do
_MOST_PASSES = 4  # each fixes the variables that left the box
_LEAST_ROOM = 1e-2  # of the radius, left for the free variables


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

"""Moves points onto the surface that equality constraints define.

Random points almost never satisfy an equality, so each is corrected by least-norm quasi-Newton steps before the
objective sees it. Only the constraints are needed. The functions here are generators, which pass on whatever calls
`residuals` yields. They meet overflows and NaN as a matter of course, so run them with NumPy's warnings off.
"""

from collections.abc import Callable

import numpy as np

from islands.evaluation.calls import Calling
from islands.support.precision import coarse_difference, in_single_precision

_ROUNDS = 4  # each starts from a fresh Jacobian
_STEPS = 6  # Broyden steps in a round
_DIFFERENCE = 1e-7  # of the box: near the root of the precision, where a forward difference is at its best
_LEAST_REACH = 0.02  # of a full step. Three failed steps in a row get below it, and call for a fresh Jacobian.
_DAMPING = 1e-12  # keeps dependent equalities solvable

Residuals = Callable[[np.ndarray], Calling[tuple[np.ndarray, list[np.ndarray]]]]  # with the raw values behind them


def repair(
    points: np.ndarray,
    residuals: Residuals,
    lower: np.ndarray,
    upper: np.ndarray,
    movable: np.ndarray,
    tolerance: float,
) -> Calling[np.ndarray]:
    """The points, moved in their `movable` coordinates until every residual is within `tolerance`, where possible."""
    errors, raw = yield from residuals(points)
    is_coarse = any(map(in_single_precision, raw))
    surface = _Surface(points.copy(), errors, residuals, lower, upper, movable)
    for round_number in range(_ROUNDS):
        active = surface.unsolved(np.arange(len(points)), tolerance)
        if not len(active):
            break
        # Close points share a Jacobian, so the first round tries one for the whole batch.
        probed = active if round_number else active[:1]
        jacobians = yield from surface.jacobians(probed, is_coarse)
        if not is_coarse and surface.misses_a_slope(probed, jacobians, tolerance):
            is_coarse = True
            jacobians = yield from surface.jacobians(probed, is_coarse)
        yield from surface.descend(active, np.broadcast_to(jacobians, (len(active), *jacobians.shape[1:])), tolerance)
    return surface.points


class _Surface:
    """A batch on its way to the surface, with the residuals of each point."""

    def __init__(
        self,
        points: np.ndarray,
        errors: np.ndarray,
        residuals: Residuals,
        lower: np.ndarray,
        upper: np.ndarray,
        movable: np.ndarray,
    ) -> None:
        self.points = points
        self._movable = movable
        self._lower = lower[movable]
        self._upper = upper[movable]
        self._width = self._upper - self._lower
        self._residuals = residuals
        self._errors = errors

    def unsolved(self, indices: np.ndarray, tolerance: float) -> np.ndarray:
        worst = np.abs(self._errors[indices]).max(axis=1)
        return indices[(worst > tolerance) & (worst < np.inf)]

    def misses_a_slope(self, indices: np.ndarray, jacobians: np.ndarray, tolerance: float) -> bool:
        """Whether rounding has swallowed every difference of a residual that is still too large."""
        return bool((~jacobians.any(axis=2) & (np.abs(self._errors[indices]) > tolerance)).any())

    def jacobians(self, indices: np.ndarray, is_coarse: bool) -> Calling[np.ndarray]:
        """(n, m, d) forward differences, in units of the box and never outside it."""
        columns = []
        for i, upper, width in zip(self._movable, self._upper, self._width, strict=True):
            probes = self.points[indices]
            length = coarse_difference(np.abs(probes[:, i]) / width) if is_coarse else _DIFFERENCE
            steps = np.where(probes[:, i] + length * width > upper, -length, length)
            probes[:, i] += steps * width
            errors = yield from self._errors_at(probes)
            columns.append((errors - self._errors[indices]) / steps[:, None])
        return np.nan_to_num(np.stack(columns, axis=2), nan=0.0, posinf=0.0, neginf=0.0)

    def descend(self, indices: np.ndarray, jacobians: np.ndarray, tolerance: float) -> Calling[None]:
        reach = np.ones(len(indices))
        for _ in range(_STEPS):
            start = self.points[indices][:, self._movable]
            errors = self._errors[indices]
            scale = np.linalg.norm(jacobians, axis=2) + 1e-300  # so that no constraint's units dominate
            step = self._step(start, jacobians / scale[:, :, None], errors / scale) * reach[:, None]
            end = np.clip(start + step * self._width, self._lower, self._upper)
            trials = self.points[indices]
            trials[:, self._movable] = end
            new_errors = yield from self._errors_at(trials)

            better = np.linalg.norm(new_errors / scale, axis=1) < np.linalg.norm(errors / scale, axis=1)
            self.points[indices[better]] = trials[better]
            self._errors[indices[better]] = new_errors[better]
            taken = (end - start) / self._width
            surprise = new_errors - errors - np.einsum("nmd,nd->nm", jacobians, taken)
            update = surprise[:, :, None] * (taken / (taken**2).sum(axis=1, keepdims=True))[:, None, :]
            jacobians = np.where(better[:, None, None] & np.isfinite(update), jacobians + update, jacobians)
            reach = np.where(better, np.minimum(2 * reach, 1), reach / 4)

            keep = np.isin(indices, self.unsolved(indices, tolerance)) & (reach > _LEAST_REACH)
            indices = indices[keep]
            jacobians = jacobians[keep]
            reach = reach[keep]
            if not len(indices):
                return

    def _step(self, start: np.ndarray, jacobians: np.ndarray, errors: np.ndarray) -> np.ndarray:
        step = _least_norm(jacobians, errors)
        blocked = ((start <= self._lower) & (step < 0)) | ((start >= self._upper) & (step > 0))
        return _least_norm(jacobians * ~blocked[:, None, :], errors) if blocked.any() else step

    def _errors_at(self, points: np.ndarray) -> Calling[np.ndarray]:
        errors, _ = yield from self._residuals(points)
        # A batch whose every call failed does not know how many values it should have.
        return errors if errors.shape[1] == self._errors.shape[1] else np.full_like(self._errors[: len(points)], np.nan)


def _least_norm(jacobians: np.ndarray, errors: np.ndarray) -> np.ndarray:
    gram = jacobians @ jacobians.transpose(0, 2, 1) + _DAMPING * np.eye(jacobians.shape[1])
    multipliers = np.linalg.solve(gram, errors[:, :, None])
    return np.nan_to_num(-(jacobians * multipliers).sum(axis=1), nan=0.0, posinf=0.0, neginf=0.0)

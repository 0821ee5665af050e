"""Sequential quadratic programming on finite differences, after Han (1977) and Powell (1978).

Departures: a step that breaks a curved constraint is solved again with that error taken in, and a little more, so that
most steps end at a feasible point. A step is also held within a move limit, which follows the steps that succeed. The
evaluator may move or skip a point, so slopes are fitted to the points as they were evaluated.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.local import quadratic
from islands.algorithms.local.phase import Phase
from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores
from islands.support.precision import SINGLE_ROUNDING, coarse_difference, in_single_precision

Array = np.ndarray

# Lengths are in widths of the box.
_SAMPLES_A_VARIABLE = 1  # random points. Few, since it does not need a feasible start.
_NUDGE = 1e-13  # of the start. A run that remembers its points would not give the constraints of a known one again.
_DIFFERENCE, _LEAST_SIZE = 2e-8, 0.05  # of a variable's size, which counts as at least so much
_CENTRAL_STRETCH = 50  # central differences bear a longer step, and then lose less to rounding
_FIRST_STEP, _FIRST_LIMIT, _LIMIT_GROWTH = 1.0, 0.5, 3  # the move limit follows the last step, times the last
_INSIDE = 2e-13  # the distance that it keeps from a boundary, so that rounding leaves a point feasible
_OVERCORRECTION = 0.1  # of a constraint's error
_MOST_CORRECTIONS, _MOST_TRIES = 2, 9  # along one line
_LARGEST_CORRECTION = 0.7  # of the step. One that needs more is better shortened.
_SUFFICIENT = 0.01  # of the gain that the model expects
_PENALTY_MARGIN = 1.5  # times the multipliers, so that removing a violation always counts as a gain
_DAMPING = 0.2  # Powell's: the least share of its curvature that the model keeps along a step
_ELASTICITY = 0.03  # of a broken constraint, against the length of the step, where not all can be met
_SOFTENING = 0.5  # the most that a flat step takes from the curvature everywhere. BFGS alone is slow to lower it.
_LEAST_GAIN, _LEAST_RESTORED = 1e-12, 0.01  # relative: of the value, and of a violation that cannot be removed at once
_MOST_FAILURES = 2  # iterations in a row without a gain
_UNSEEN = 1e-4  # a direction in which the differences were this much shorter than asked for has no slope


@stores(
    "phase readings position here slopes blind hessian multipliers penalties limit is_central moves rises step "
    "last_step stride errors tries expected held failures steps is_elastic is_restoring weights is_coarse"
)
@dataclass(eq=False)
class SQP(ModelBased):
    """A descent along constraints. It reaches full precision on a smooth problem in tens of evaluations a variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 100
    reads_constraints = True

    def default_population(self, dim: int, budget: int) -> int:
        return _SAMPLES_A_VARIABLE * dim

    def start(self) -> None:
        super().start()
        self.phase = Phase.START
        self.readings: Array | None = None
        self.steps, self.is_coarse = 0, False

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.phase is Phase.START:
            return self.first_points() + _NUDGE * (self.upper - self.lower) * self.rng.uniform(-1, 1, len(self.lower))
        if self.phase is Phase.LINE:
            return self.from_unit(np.clip(self.position + self.stride * self.step, 0, 1)[None])
        return self.from_unit(np.clip(self.position + self._differences(), 0, 1))

    def observe(self, readings: Array) -> None:
        self.readings = readings

    def tell(self, points: Array, fitness: Array) -> None:
        readings, self.readings = fitness[:, None] if self.readings is None else self.readings, None
        best = fitness.argmin()
        if self.phase is Phase.START or fitness[best] < self.fitness[0]:
            self.x, self.fitness = points[best : best + 1].copy(), fitness[best : best + 1].copy()
        with np.errstate(all="ignore"):
            try:
                if self.phase is Phase.START:
                    self._begin_at(self.to_unit(points[best]), readings[best])
                elif readings.shape[1] != len(self.here):
                    self.exhausted = True
                elif self.phase is Phase.GRADIENT:
                    self._learn(self.to_unit(points) - self.position, readings)
                else:
                    self._follow_line(self.to_unit(points[0]), readings[0])
            except np.linalg.LinAlgError:
                self.exhausted = True

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """A migrant brings no constraint values, so the descent starts again by evaluating it."""
        super().admit(slot, point, fitness)
        self.start_lower, self.start_upper, self.size = point.copy(), point.copy(), 1
        self.start()

    def spread(self) -> float:
        """Its points may be infeasible until the last steps, so their fitness says nothing of what is to come."""
        return math.inf

    def _begin_at(self, position: Array, reading: Array) -> None:
        self.position, self.here = position, reading
        self.exhausted = reading[0] == math.inf and not (reading[1:] > 0).any()
        self.multipliers, self.penalties = np.zeros(len(reading) - 1), np.zeros(len(reading) - 1)
        self.hessian: Array | None = None
        self.last_step: Array | None = None
        self.blind = np.empty((0, len(position)))  # directions in which the evaluator lets no point move
        self.slopes, self.is_elastic, self.is_restoring = np.empty((0, len(position))), False, False
        self.limit, self.failures, self.is_central = _FIRST_LIMIT, 0, False
        self._want_slopes()

    def _want_slopes(self) -> None:
        self.phase = Phase.GRADIENT
        self.moves, self.rises = np.empty((0, len(self.lower))), np.empty((0, len(self.here)))

    def _lengths(self) -> Array:
        sizes = np.abs(self.from_unit(self.position)) / (self.upper - self.lower)
        if self.is_coarse:
            return coarse_difference(sizes)
        return np.minimum(
            _DIFFERENCE * np.maximum(sizes, _LEAST_SIZE) * (_CENTRAL_STRETCH if self.is_central else 1), 0.1
        )

    def _differences(self) -> Array:
        """Toward the middle of the box; and then the other way, if that was not enough."""
        moves = np.diag(np.where(self.position < 0.5, 1, -1) * self._lengths())
        if not len(self.moves):
            return moves
        has_room = np.minimum(self.position, 1 - self.position) >= self._lengths()
        return -moves[has_room] if has_room.any() else moves[:1] / 2

    def _learn(self, moves: Array, readings: Array) -> None:
        """Fit the slopes of the objective and of every constraint, and set out on a step."""
        is_first, lengths = not len(self.moves), self._lengths()
        rises = np.where(np.isfinite(self.here), readings - self.here, 0)
        if not (self.is_coarse or self.steps) and _is_rounded(moves, rises, readings):
            self.is_coarse = True
            self._want_slopes()
            return
        self.moves, self.rises = np.vstack([self.moves, moves / lengths]), np.vstack([self.rises, rises])
        usable = np.isfinite(self.rises.sum(axis=1))
        left, sizes, right = np.linalg.svd(self.moves * usable[:, None], full_matrices=False)
        seen = sizes > _UNSEEN
        if is_first and (self.is_central or (~seen).sum() > len(self.blind)):  # an equality hides one for good
            return
        fitted = (right[seen].T / sizes[seen]).dot(left[:, seen].T.dot(np.where(usable[:, None], self.rises, 0)))
        slopes, self.blind = fitted.T / lengths, right[~seen] / lengths
        if self.last_step is not None and self.hessian is not None and not self.is_restoring:
            change = np.append(1, self.multipliers).dot(slopes - self.slopes)
            self.hessian = updated(self.hessian, self.last_step, change, self.steps == 1)
        self.slopes = slopes
        self._set_out()

    def _set_out(self) -> None:
        if self.hessian is None:
            self.hessian = np.eye(len(self.lower)) * ((np.linalg.norm(self.slopes[0]) or 1.0) / _FIRST_STEP)
        self.errors = np.zeros(len(self.multipliers))
        if (found := self._solved()) is None:
            self._fail()
            return
        self.step, self.multipliers = found
        self.is_restoring, wanted = self.is_elastic or self.here[0] == math.inf, _PENALTY_MARGIN * self.multipliers
        if not self.is_restoring:
            self.penalties = np.maximum(wanted, (self.penalties + wanted) / 2)
        self.expected = self._merit(self.here) - self._merit(self.here + self.slopes.dot(self.step))
        self.phase, self.stride, self.tries = Phase.LINE, 1.0, 0
        self.held: tuple[Array, Array] | None = None
        is_idle = not self.expected > _LEAST_GAIN * abs(self.here[0]) and (self.here[1:] <= 0).all()
        if is_idle:
            self.exhausted = True

    def _solved(self) -> quadratic.Solution | None:
        """The model's step. Where the constraints' tangents contradict each other, it only lessens their violation."""
        assert self.hessian is not None
        sizes = np.linalg.norm(self.slopes[1:], axis=1)
        self.weights = np.where(sizes > 0, 1 / sizes, 0)
        margins = self.here[1:] + self.errors + self._inside() * sizes
        near = np.flatnonzero((margins + self.limit * np.abs(self.slopes[1:]).sum(axis=1) > 0) & (sizes > 0))
        blind, axes = self.blind / np.linalg.norm(self.blind, axis=1, keepdims=True), np.eye(len(self.lower))
        normals = np.vstack([self.slopes[1:][near], axes, -axes, blind, -blind])
        room = np.minimum(np.concatenate([1 - self.position, self.position]), self.limit)
        room = np.append(room, np.full(2 * len(blind), _INSIDE))
        try:
            factor = np.linalg.inv(np.linalg.cholesky(self.hessian)).T
        except np.linalg.LinAlgError:
            return None
        limits = np.append(-margins[near], room)
        found = quadratic.lowest(self.slopes[0], factor, normals, limits)
        self.is_elastic = found is None
        if found is None:
            gives = np.where(limits < 0, np.linalg.norm(normals, axis=1), 0)
            found = quadratic.least_violation(normals, limits, gives * _ELASTICITY)
        if found is None:
            return None
        multipliers = np.zeros(len(margins))
        multipliers[near] = found.multipliers[: len(near)]
        return quadratic.Solution(found.step, multipliers)

    def _inside(self) -> float:
        return SINGLE_ROUNDING * np.abs(self.x[0] / (self.upper - self.lower)).max() if self.is_coarse else _INSIDE

    def _merit(self, reading: Array) -> float:
        broken = np.where(self.weights > 0, np.maximum(reading[1:], 0), 0)
        merit = float(
            np.linalg.norm(broken * self.weights) if self.is_restoring else reading[0] + self.penalties.dot(broken)
        )
        merit = merit if reading[0] < math.inf or self.here[0] == math.inf else math.inf
        return merit if abs(merit) < math.inf else math.inf

    def _follow_line(self, position: Array, reading: Array) -> None:
        self.tries += 1
        before, merit = self._merit(self.here), self._merit(reading)
        is_rounding = self.expected <= _LEAST_GAIN * abs(before) and merit < math.inf
        will_do = merit < before - _SUFFICIENT * self.stride * self.expected or is_rounding
        if will_do and (self.held is None or merit < self._merit(self.held[1]) or (reading[1:] <= 0).all()):
            self.held = position, reading
        may_correct = self.stride == 1 and not self.is_restoring and self.tries <= _MOST_CORRECTIONS
        if may_correct and self._corrects(position, reading):
            return
        if self.held is not None:
            self._move(*self.held)
        elif self.tries < _MOST_TRIES:
            expected = self.stride * self.expected
            bend = merit - before + expected
            self.stride *= min(max(expected / (2 * bend), 0.1), 0.5) if bend > 0 else 0.5
        else:
            self._fail()

    def _corrects(self, position: Array, reading: Array) -> bool:
        """Whether the step broke a constraint by so little that a corrected one is worth an evaluation."""
        if not (reading[1:] > 0).any() or (self.held is not None and self.tries > 1):
            return False
        errors = np.nan_to_num(
            (reading - self.here - self.slopes.dot(position - self.position))[1:], posinf=0, neginf=0
        )
        self.errors = errors + _OVERCORRECTION * np.abs(errors - self.errors)
        found = self._solved()
        most = _LARGEST_CORRECTION * np.linalg.norm(self.step)
        if found is None or self.is_elastic or not 0 < np.linalg.norm(found.step - self.step) < most:
            return False
        self.step = found.step
        return True

    def _move(self, position: Array, reading: Array) -> None:
        gain, self.last_step = self._merit(self.here) - self._merit(reading), position - self.position
        length = float(np.abs(self.last_step).max())
        least = _LEAST_RESTORED * self._merit(self.here) if self.is_restoring else _LEAST_GAIN * abs(reading[0])
        self.limit = min(_LIMIT_GROWTH * length if self.stride < 1 else max(self.limit, _LIMIT_GROWTH * length), 1)
        self.hessian = self.hessian if self.here[0] < math.inf else None  # it was set up without a slope
        self.position, self.here, self.steps = position, reading, self.steps + 1
        self.failures = 0 if gain > least else self.failures + 1
        self.exhausted = self.failures > _MOST_FAILURES or length == 0
        self._want_slopes()

    def _fail(self) -> None:
        """The model was wrong, so take the slopes again with more care, and forget the curvature."""
        self.failures += 1
        self.exhausted = self.failures >= _MOST_FAILURES
        self.hessian, self.last_step, self.is_central = None, None, True
        self._want_slopes()


def _is_rounded(moves: Array, rises: Array, readings: Array) -> bool:
    """Whether the functions work in single precision: their values look it, or half of the moves changed nothing."""
    is_lost = moves.any(axis=1) & ~rises.any(axis=1)
    return 2 * is_lost.sum() > len(moves) or in_single_precision(readings)


def updated(hessian: Array, step: Array, change: Array, is_first: bool) -> Array:
    """Powell's damped BFGS update. The first step also sets the scale."""
    curvature = step.dot(change)
    if is_first and curvature > 0:
        hessian = hessian * (curvature / step.dot(hessian).dot(step))
    else:
        hessian = hessian * min(max(curvature / step.dot(hessian).dot(step), _SOFTENING), 1)
    pull = hessian.dot(step)
    modelled = step.dot(pull)
    if curvature < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - curvature)
        change, curvature = share * change + (1 - share) * pull, _DAMPING * modelled
    return hessian + np.outer(change, change / curvature) - np.outer(pull, pull / modelled)

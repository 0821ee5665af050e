"""Least squares by Gauss-Newton steps in a trust region, which is the Levenberg-Marquardt method (Moré, 1978).

Departures: the finite differences shrink with the steps, so they see past noise and rounding while the steps are long.
A Jacobian gets Broyden's update, and is used for as long as that gains faster than a new one would. A step that falls
short is corrected for the curvature that it has shown, which follows a curved valley as geodesic acceleration does
(Transtrum and Sethna, 2012). A step goes at first only part of the way to a bound, where a model often degenerates.
Steps are measured in widths of the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import ReadsResiduals
from islands.algorithms.local.phase import Phase
from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores

Array = np.ndarray

_SAMPLES_A_VARIABLE = 1.5  # the best of these is the start
_NUDGE = 1e-12  # of a given start, which may have been evaluated already, and would then bring no residuals

_LONGEST_DIFFERENCE = 1e-3
_SHORTEST_DIFFERENCE = 1e-9  # of the variable's size
_SIZES_A_WIDTH = 10  # bounds that are wider than so many times a variable's size say nothing of its scale
_LEAST_SIZE = 1e-5
_DIFFERENCE_SHARE = 0.1  # of what the last iteration did to the residuals
_SHORTENING = 1e-2  # of the differences, when they have led nowhere
_MOST_FAILURES = 2  # such Jacobians in a row
_SCALE_MEMORY = 0.7  # of a column's largest norm, from one Jacobian to the next

_FIRST_RADIUS = 0.3
_RADIUS_MULTIPLES = np.array([1, 0.3, 3, 0.1, 0.03, 0.55, 1.7, 0.01])  # that are tried at once by idle workers
_GROWTH = 2.5
_SHRINKAGE = 0.3
# Of the predicted gain: a step with more lets the region grow, and one with less is corrected or shrinks it.
_GOOD = 0.6
_FAIR = 0.3
_POOR = 0.1
_MOST_CORRECTIONS = 3
_MOST_TRIES = 6  # of a first step
_MOST_STEPS = 6  # with one Jacobian
_KEPT_PACE = 0.5  # of the iteration's gain for each batch, below which a new Jacobian is due
_LEAST_GAIN = 1e-8  # relative
_TOWARD_A_BOUND = 0.5  # of the way, which becomes more with each step in a row that wants to pass it


@stores(
    "phase residuals jacobian differences longest norms radius presses steps trial first_value first_residuals "
    "tries moves corrections failures gain"
)
@dataclass(eq=False)
class GaussNewton(ModelBased, ReadsResiduals):
    """A Gauss-Newton descent, for an objective that returns residuals. It needs tens of evaluations a variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    name = "gauss-newton"
    most_variables = 500
    needs_exact_points = True

    def default_population(self, dim: int, budget: int) -> int:
        return math.ceil(_SAMPLES_A_VARIABLE * dim)

    def start(self) -> None:
        super().start()
        self.phase = Phase.START
        self.gain = math.inf

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.phase is Phase.START:
            points = self.first_points()
            return points + _NUDGE * ((self.lower + self.upper) / 2 - points)
        if self.phase is Phase.GRADIENT:
            return self.x + np.diag(self.differences * self._widths)
        return self.x + self.steps * self._widths

    def observe_residuals(self, residuals: Array) -> None:
        self._observed = residuals

    def tell(self, points: Array, fitness: Array) -> None:
        residuals = vars(self).pop("_observed")
        is_usable = np.isfinite(residuals).all(axis=1) & (fitness < np.inf) & (residuals.shape[1] > 0)
        best = int(np.where(is_usable, fitness, np.inf).argmin())
        with np.errstate(all="ignore"):
            if self.phase is Phase.START:
                self._move_to(points[best], fitness[best], residuals[best])
                self.exhausted = not is_usable[best]
                self._begin()
            elif self.phase is Phase.GRADIENT:
                self._take_jacobian(points[is_usable], residuals[is_usable], is_usable)
            else:
                self._take_step(points[best], fitness[best] if is_usable[best] else math.inf, residuals[best], best)

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """Start again from a migrant, which brings no residuals along."""
        super().admit(slot, point, fitness)
        self.start_lower = self.start_upper = point
        self.size = 1
        self.start()

    def spread(self) -> float:
        """The gain of the last iteration."""
        return self.gain

    @property
    def _widths(self) -> Array:
        return self.upper - self.lower

    @property
    def _sizes(self) -> Array:
        return np.clip(_SIZES_A_WIDTH * np.abs(self.x[0]) / self._widths, _LEAST_SIZE, 1)

    @property
    def _scales(self) -> Array:
        """The trust region's metric. It is halfway between the box's and Marquardt's, which lets idle variables fly."""
        return np.sqrt(np.maximum(self.norms / self.norms.max(), 1e-12))

    def _move_to(self, point: Array, fitness: float, residuals: Array) -> None:
        self.x = point[None].copy()
        self.fitness = np.array([fitness])
        self.residuals = residuals.copy()

    def _begin(self) -> None:
        self.norms = np.zeros(len(self.lower))
        self.presses = np.zeros(len(self.lower))  # steps in a row that each variable's bound has held back
        self.radius = 0.0
        self.failures = 0
        self.longest = _LONGEST_DIFFERENCE * self._sizes
        self.differences = self.longest
        self._ask_for_a_jacobian(self.longest)

    def _ask_for_a_jacobian(self, lengths: Array) -> None:
        """Each difference keeps its direction, unless that leaves the box."""
        self.phase = Phase.GRADIENT
        differences = np.copysign(lengths, self.differences)
        ends = self.to_unit(self.x[0]) + differences
        self.differences = np.where((ends > 0) & (ends < 1), differences, np.copysign(lengths, 0.5 - ends))

    def _take_jacobian(self, points: Array, residuals: Array, is_usable: Array) -> None:
        moves = (points - self.x) / self._widths
        self.jacobian = _slopes(moves, residuals - self.residuals, np.abs(self.differences))
        self.differences = self.differences * np.where(is_usable, 1, -1)  # the other side may not fail
        self.norms = np.maximum(_SCALE_MEMORY * self.norms, np.linalg.norm(self.jacobian, axis=0))
        self.first_value = _squared(self.residuals)
        self.first_residuals = self.residuals
        self.tries = 0
        self.moves = 0
        if self.jacobian.any() and np.isfinite(self.norms).all():
            self.radius = self.radius or _FIRST_RADIUS * float(np.linalg.norm(self._scales))
            self._ask_for_a_step()
        else:
            self._end_iteration()

    def _ask_for_a_step(self) -> None:
        self.phase = Phase.LINE
        self.corrections = 0
        self.trial: tuple[Array, float, Array, float, float] | None = None
        first = self._step_for(self.residuals, self.radius)
        length = min(self.radius, self._length_of(first))
        others = [self._step_for(self.residuals, length * each) for each in _RADIUS_MULTIPLES[1 : self._width]]
        self.steps = np.array([first, *others])
        if not self._predicted_gain(self.residuals, first) > _LEAST_GAIN * _squared(self.residuals):
            self.exhausted = not (self.moves or self.tries)
            self._end_iteration()

    def _take_step(self, point: Array, fitness: float, residuals: Array, place: int) -> None:
        """Keep the best trial of a step and its corrections, and go on from that once no correction is worth trying."""
        if self.trial is None:
            step = self.steps[place]
            self.trial = point, fitness, residuals, self._predicted_gain(self.residuals, step), self._length_of(step)
        elif fitness < self.trial[1]:
            self.trial = point, fitness, residuals, *self.trial[3:]
        else:
            self.corrections = _MOST_CORRECTIONS
        point, fitness, residuals, predicted, length = self.trial
        step = (point - self.x[0]) / self._widths
        gain = _squared(self.residuals) - _squared(residuals) if fitness < math.inf else -math.inf
        if -math.inf < gain < _FAIR * predicted and self._ask_for_a_correction(step, residuals, predicted, length):
            return
        self.tries += 1
        is_accepted = fitness < self.fitness[0] and step.any()
        if is_accepted and gain > _GOOD * predicted:
            self.radius = max(self.radius, _GROWTH * length)
        elif not self.moves and not (is_accepted and gain > _POOR * predicted):
            self.radius = _SHRINKAGE * length
        if is_accepted:
            self._accept(point, fitness, residuals, step)
        elif self.moves or self.tries >= _MOST_TRIES:
            self._end_iteration()
        else:
            self._ask_for_a_step()

    def _ask_for_a_correction(self, step: Array, residuals: Array, predicted: float, length: float) -> bool:
        """Aim again, as if the model's error at the trial held all around it. Returns whether that promises enough."""
        if self.corrections >= _MOST_CORRECTIONS:
            return False
        shifted = residuals - self.jacobian.dot(step)
        corrected = self._step_for(shifted, self.radius)
        hoped = _squared(shifted + self.jacobian.dot(corrected))
        wanted = min(_squared(self.residuals) - _FAIR * predicted, _squared(residuals) - _POOR * predicted)
        if not (hoped < wanted and self._length_of(corrected - step) < length):
            return False
        self.corrections += 1
        self.steps = corrected[None]
        return True

    def _accept(self, point: Array, fitness: float, residuals: Array, step: Array) -> None:
        weighted = self._scales**2 * step
        error = residuals - self.residuals - self.jacobian.dot(step)
        self.jacobian = self.jacobian + np.outer(error, weighted / weighted.dot(step))
        down, up = self._room()
        self.presses = np.where((step <= 0.999 * down) | (step >= 0.999 * up), self.presses + 1, 0)
        gain = np.log(_squared(self.residuals) / _squared(residuals))
        self._move_to(point, fitness, residuals)
        self.moves += 1
        batches = math.ceil(len(step) / self._width) + self.tries
        is_slow = self.moves > 1 and not gain > _KEPT_PACE * np.log(self.first_value / _squared(residuals)) / batches
        if is_slow or self.moves >= _MOST_STEPS or not np.isfinite(self.jacobian).all():
            self._end_iteration()
        else:
            self._ask_for_a_step()

    def _end_iteration(self) -> None:
        if not self.moves:
            self.failures += 1
            self.exhausted |= self.failures >= _MOST_FAILURES
            self.radius = 0.0
            self._ask_for_a_jacobian(_SHORTENING * np.abs(self.differences))
            return
        self.failures = 0
        self.gain = float(abs(self.first_value - _squared(self.residuals)))
        self.exhausted = not (self.gain > _LEAST_GAIN * self.first_value and self.residuals.any())
        effect = np.linalg.norm(self.residuals - self.first_residuals)
        wanted = _DIFFERENCE_SHARE * effect / np.linalg.norm(self.jacobian, axis=0)
        longest = np.maximum(self.longest, _LONGEST_DIFFERENCE * self._sizes)
        self._ask_for_a_jacobian(np.fmax(np.fmin(wanted, longest), _SHORTEST_DIFFERENCE * self._sizes))

    def _room(self) -> tuple[Array, Array]:
        """How far down and up each variable may step."""
        share = 1 - (1 - _TOWARD_A_BOUND) ** np.maximum(self.presses, 1) ** 2
        return share * (self.lower - self.x[0]) / self._widths, share * (self.upper - self.x[0]) / self._widths

    def _step_for(self, residuals: Array, radius: float) -> Array:
        scales = self._scales
        down, up = self._room()
        return bounded_step(self.jacobian / scales, residuals, radius, down * scales, up * scales) / scales

    def _length_of(self, step: Array) -> float:
        return float(np.linalg.norm(self._scales * step))

    def _predicted_gain(self, residuals: Array, step: Array) -> float:
        change = self.jacobian.dot(step)
        return -float(change.dot(2 * residuals + change))


def bounded_step(jacobian: Array, residuals: Array, radius: float, low: Array, high: Array) -> Array:
    """About the step of least linearised residuals within a radius and a box. Variables stop at the sides they meet."""
    reduced = np.asarray(np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r"))
    step = np.zeros(len(low))
    is_free = np.ones(len(low), bool)
    while is_free.any() and np.isfinite(reduced).all():
        rest = reduced[:, -1] + reduced[:, :-1].dot(np.where(is_free, 0, step))
        step[is_free] = _damped_step(reduced[:, :-1][:, is_free], rest, radius)
        is_outside = (step < low) | (step > high)
        if not is_outside.any():
            break
        inside = np.clip(step, low, high)
        shares = np.where(is_outside, inside / step, np.inf)
        is_stopped = shares <= 2 * shares.min() if is_outside.sum() > 10 else shares == shares.min()
        step[is_stopped] = inside[is_stopped]
        is_free &= ~is_stopped
    return np.clip(np.nan_to_num(step), low, high)


def _damped_step(jacobian: Array, residuals: Array, radius: float) -> Array:
    """The Levenberg-Marquardt step, whose damping Newton's method raises until it fits the radius (Moré, Section 5)."""
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    slopes = values * residuals.dot(left)
    damping = (1e-14 * values[0]) ** 2 + 1e-300
    for _ in range(30):
        step = slopes / (values**2 + damping)
        length = np.linalg.norm(step)
        if not length > 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step**2 / (values**2 + damping)).sum()
    return -step.dot(right)


def _slopes(moves: Array, changes: Array, lengths: Array) -> Array:
    """The Jacobian from some moves of about these lengths. A constraint may have bent them off their axes."""
    if not len(moves):
        return np.zeros((changes.shape[1], len(lengths)))
    return (np.linalg.pinv(moves / lengths, 1e-6).dot(changes) / lengths[:, None]).T


def _squared(residuals: Array) -> np.float64:
    return residuals.dot(residuals)

"""Sequential quadratic programming on finite differences, after Han (1977) and Powell (1978).

Departures: a step that breaks a curved constraint is solved again with that error taken in, and a little more, so that
most steps end at a feasible point. If that fails, the search goes back along an arc (Mayne and Polak, 1982). A step is
also held within a move limit, which follows the steps that succeed. The evaluator may move or skip a point, so slopes
are fitted to the points as they were evaluated. Rounded outputs get longer differences, and constraints with kinks
get cutting planes.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from islands.algorithms.local import cuts, quadratic
from islands.algorithms.local.phase import Phase
from islands.algorithms.local.rounding_probe import RoundingProbe
from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores
from islands.support.precision import SINGLE_ROUNDING, coarse_difference

Array = np.ndarray

# Lengths are in widths of the box.
_SAMPLES_A_VARIABLE = 1  # random points. Few, since it does not need a feasible start.
_NUDGE = 1e-13  # of the start. A run that remembers its points would not give the constraints of a known one again.
_DIFFERENCE = 2e-8  # of a variable's size
_LEAST_SIZE = 0.05  # that a variable counts as having
_CENTRAL_STRETCH = 50  # central differences bear a longer step, and then lose less to rounding
_FIRST_STEP = 1.0  # the length of the first unconstrained step, which sets the first Hessian
_FIRST_LIMIT = 0.5  # the first move limit
_LIMIT_GROWTH = 3  # the move limit follows this multiple of the last step
_INSIDE = 2e-13  # the distance that it keeps from a boundary, so that rounding leaves a point feasible
_OVERCORRECTION = 0.1  # of a constraint's error
_MOST_CORRECTIONS = 2  # of a step, for the curvature of constraints
_MOST_TRIES = 9  # along one line
_LARGEST_CORRECTION = 0.7  # of the step. One that needs more is better shortened.
_SUFFICIENT = 0.01  # of the gain that the model expects
_PENALTY_MARGIN = 1.5  # times the multipliers, so that removing a violation always counts as a gain
_DAMPING = 0.2  # Powell's: the least share of its curvature that the model keeps along a step
_LEFT_TO_THE_HESSIAN = 0.5  # of the curvature of a constraint that cutting planes describe too
_ELASTICITY = 0.03  # of a broken constraint, against the length of the step, where not all can be met
_SOFTENING = 0.5  # the most that a flat step takes from the curvature everywhere. BFGS alone is slow to lower it.
_LEAST_GAIN = 1e-12  # of the value. A step that gains less has failed.
_LEAST_RESTORED = 0.01  # the same, of a violation that cannot be removed at once
_MOST_FAILURES = 2  # iterations in a row without a gain
_UNSEEN = 1e-4  # a direction in which the differences were this much shorter than asked for has no slope


@stores(
    "phase readings position here slopes blind hessian multipliers penalties limit is_central moves rises step "
    "last_step stride errors tries expected held failures steps is_elastic is_restoring weights is_coarse correction "
    "rounding probe planes"
)
@dataclass(eq=False)
class SQP(ModelBased):
    """Sequential quadratic programming on finite differences: a descent that follows constraints.

    It reaches full precision on a smooth problem in tens of evaluations a variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 300  # the time for an iteration grows with their cube
    reads_constraints = True

    def default_population(self, dim: int, budget: int) -> int:
        return _SAMPLES_A_VARIABLE * dim

    def start(self) -> None:
        super().start()
        self.phase = Phase.START
        self.readings: Array | None = None
        self.steps = 0
        self.is_coarse = False
        self.rounding = 0.0  # of the outputs

    def resume(self, state: dict[str, Any]) -> Self:
        dim = len(state["lower"])
        unknown_to_version_2 = {"rounding": SINGLE_ROUNDING, "correction": np.zeros(dim), "planes": cuts.none(dim)}
        return super().resume(unknown_to_version_2 | state)

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.phase is Phase.START:
            points = self.first_points()
            return points + _NUDGE * (self.upper - self.lower) * self.rng.uniform(-1, 1, len(self.lower))
        if self.phase is Phase.LINE:
            arc = self.stride * self.step + self.stride**2 * self.correction
            return self.from_unit(np.clip(self.position + arc, 0, 1)[None])
        if self.phase is Phase.PROBE:
            return self.from_unit(self.position + self.probe.length * self._inward() * self.uniform(1, len(self.lower)))
        return self.from_unit(np.clip(self.position + self._differences(), 0, 1))

    def observe(self, readings: Array) -> None:
        self.readings = readings

    def tell(self, points: Array, fitness: Array) -> None:
        readings = fitness[:, None] if self.readings is None else self.readings
        self.readings = None
        best = self._keep_best(points, fitness, is_first=self.phase is Phase.START)
        with np.errstate(all="ignore"):
            try:
                if self.phase is Phase.START:
                    self._begin_at(self.to_unit(points[best]), readings[best])
                elif readings.shape[1] != len(self.here):
                    self.exhausted = True
                elif self.phase is Phase.GRADIENT:
                    self._learn(self.to_unit(points) - self.position, readings)
                elif self.phase is Phase.PROBE:
                    self.probe.tell(readings[0], self.here)
                    self._follow_probe()
                else:
                    self._follow_line(self.to_unit(points[0]), readings[0])
            except np.linalg.LinAlgError:
                self.exhausted = True

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """Start again by evaluating the migrant, which brings no constraint values."""
        super().admit(slot, point, fitness)
        self.start_lower = point.copy()
        self.start_upper = point.copy()
        self.size = 1
        self.start()

    def spread(self) -> float:
        """Infinity: points may be infeasible until the last steps, so their fitness says nothing of what is to come."""
        return math.inf

    def _begin_at(self, position: Array, reading: Array) -> None:
        self.position = position
        self.here = reading  # the objective's value and the constraints' margins at the position
        self.exhausted = reading[0] == math.inf and not (reading[1:] > 0).any()
        self.multipliers = np.zeros(len(reading) - 1)
        self.penalties = np.zeros(len(reading) - 1)
        self.hessian: Array | None = None
        self.last_step: Array | None = None
        self.blind = np.empty((0, len(position)))  # directions in which the evaluator lets no point move
        self.slopes = np.empty((0, len(position)))
        self.planes = cuts.none(len(position))
        self.is_elastic = False
        self.is_restoring = False
        self.limit = _FIRST_LIMIT
        self.failures = 0
        self.is_central = False
        self._ask_for_slopes()

    def _ask_for_slopes(self) -> None:
        self.phase = Phase.GRADIENT
        self.moves = np.empty((0, len(self.lower)))
        self.rises = np.empty((0, len(self.here)))

    def _lengths(self) -> Array:
        """The length of the finite difference along each variable."""
        sizes = np.abs(self.from_unit(self.position)) / (self.upper - self.lower)
        if self.is_coarse:
            return coarse_difference(sizes, self.rounding)
        lengths = _DIFFERENCE * np.maximum(sizes, _LEAST_SIZE)
        if self.is_central:
            lengths *= _CENTRAL_STRETCH
        return np.minimum(lengths, 0.1)

    def _inward(self) -> Array:
        return np.where(self.position < 0.5, 1, -1)

    def _differences(self) -> Array:
        """The moves of the finite differences: toward the middle of the box, and then the other way if need be."""
        moves = np.diag(self._inward() * self._lengths())
        if not len(self.moves):
            return moves
        has_room = np.minimum(self.position, 1 - self.position) >= self._lengths()
        return -moves[has_room] if has_room.any() else moves[:1] / 2

    def _learn(self, moves: Array, readings: Array) -> None:
        """Take a batch of finite differences."""
        is_first = not len(self.moves)
        lengths = self._lengths()
        rises = np.where(np.isfinite(self.here), readings - self.here, 0)
        self.moves = np.vstack([self.moves, moves / lengths])
        self.rises = np.vstack([self.rises, rises])
        if is_first and not (self.is_coarse or self.is_central or self.steps):
            self.probe = RoundingProbe.after(moves, readings, self.here)
            self._follow_probe()
        else:
            self._fit_slopes(is_first)

    def _follow_probe(self) -> None:
        """Go on probing for rounded outputs, or else with differences that suit what has been found."""
        if not self.probe.is_done:
            self.phase = Phase.PROBE
            return
        self.phase = Phase.GRADIENT
        self.rounding = self.probe.rounding
        self.is_coarse = self.rounding > 0
        if self.is_coarse:
            self._ask_for_slopes()
        else:
            self._fit_slopes(is_first=True)

    def _fit_slopes(self, is_first: bool) -> None:
        """Fit the slopes of the objective and of every constraint, and begin a line search."""
        lengths = self._lengths()
        usable = np.isfinite(self.rises.sum(axis=1))
        left, sizes, right = np.linalg.svd(self.moves * usable[:, None], full_matrices=False)  # other rows become 0
        seen = sizes > _UNSEEN
        if is_first and (self.is_central or (~seen).sum() > len(self.blind)):  # an equality hides one for good
            return
        fitted = (right[seen].T / sizes[seen]).dot(left[:, seen].T.dot(np.where(usable[:, None], self.rises, 0)))
        slopes = fitted.T / lengths
        self.blind = right[~seen] / lengths
        self.planes = cuts.still_useful(self.planes, self.position, self.here[1:], slopes[1:])
        if self.last_step is not None and self.hessian is not None and not self.is_restoring:
            weights = self.multipliers.copy()
            weights[cuts.owners(self.planes)] *= _LEFT_TO_THE_HESSIAN
            change = np.append(1, weights).dot(slopes - self.slopes)
            self.hessian = updated(self.hessian, self.last_step, change, self.steps == 1)
        self.slopes = slopes
        self._begin_line_search()

    def _begin_line_search(self) -> None:
        if self.hessian is None:
            self.hessian = np.eye(len(self.lower)) * ((np.linalg.norm(self.slopes[0]) or 1.0) / _FIRST_STEP)
        self.errors = np.zeros(len(self.multipliers))
        if len(self.planes):
            self._solve_subproblem(1.0)
            if self.is_elastic:  # they rule out the whole box, so some constraint is not convex
                self.planes = cuts.none(len(self.lower))
        found = self._solve_subproblem(self.limit)
        if found is None:
            self._retry_slopes()
            return
        self.step, self.multipliers = found
        self.is_restoring = self.is_elastic or self.here[0] == math.inf
        wanted = _PENALTY_MARGIN * self.multipliers
        if not self.is_restoring:
            self.penalties = np.maximum(wanted, (self.penalties + wanted) / 2)
        self.expected = self._merit(self.here) - self._merit(self._predicted(self.step))
        self.phase = Phase.LINE
        self.stride = 1.0
        self.correction = np.zeros(len(self.step))  # of the step, for the curvature of constraints
        self.tries = 0
        self.held: tuple[Array, Array] | None = None  # the best acceptable position on this line, and its reading
        is_idle = not self.expected > _LEAST_GAIN * abs(self.here[0]) and (self.here[1:] <= 0).all()
        if is_idle:
            self.exhausted = True

    def _predicted(self, step: Array) -> Array:
        """The reading after a step, by the highest plane of each output."""
        reading = self.here + self.slopes.dot(step)
        np.maximum.at(reading[1:], cuts.owners(self.planes), cuts.margins_at(self.planes, self.position + step))
        return reading

    def _solve_subproblem(self, limit: float) -> quadratic.Solution | None:
        """The quadratic model's step. If the linearised constraints conflict, it only lessens their violation."""
        assert self.hessian is not None
        count = len(self.errors)
        owners = np.append(np.arange(count), cuts.owners(self.planes))
        slopes = np.vstack([self.slopes[1:], cuts.normals(self.planes)])
        sizes = np.linalg.norm(slopes, axis=1)
        self.weights = np.where(sizes > 0, 1 / sizes, 0)[:count]
        margins = np.append(self.here[1:], cuts.margins_at(self.planes, self.position))
        margins += self.errors[owners] + self._safety_margin() * sizes
        near = np.flatnonzero((margins + limit * np.abs(slopes).sum(axis=1) > 0) & (sizes > 0))
        blind = self.blind / np.linalg.norm(self.blind, axis=1, keepdims=True)
        axes = np.eye(len(self.lower))
        normals = np.vstack([slopes[near], axes, -axes, blind, -blind])
        room = np.minimum(np.concatenate([1 - self.position, self.position]), limit)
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
        multipliers = np.zeros(count)
        np.add.at(multipliers, owners[near], found.multipliers[: len(near)])
        return quadratic.Solution(found.step, multipliers)

    def _safety_margin(self) -> float:
        """The distance to keep from a constraint's boundary."""
        if self.is_coarse:
            return self.rounding * np.abs(self.x[0] / (self.upper - self.lower)).max()
        return _INSIDE

    def _merit(self, reading: Array) -> float:
        """The merit function: the value plus penalties, or the violation alone while restoring feasibility."""
        broken = np.where(self.weights > 0, np.maximum(reading[1:], 0), 0)
        if self.is_restoring:
            merit = float(np.linalg.norm(broken * self.weights))
        else:
            merit = float(reading[0] + self.penalties.dot(broken))
        is_comparable = reading[0] < math.inf or self.here[0] == math.inf
        return merit if is_comparable and abs(merit) < math.inf else math.inf

    def _follow_line(self, position: Array, reading: Array) -> None:
        """Take one point of the line search: accept it, correct the step, shorten the step, or give up."""
        self.tries += 1
        before = self._merit(self.here)
        merit = self._merit(reading)
        is_rounding = self.expected <= _LEAST_GAIN * abs(before) and merit < math.inf
        is_acceptable = merit < before - _SUFFICIENT * self.stride * self.expected or is_rounding
        if is_acceptable and (self.held is None or merit < self._merit(self.held[1]) or (reading[1:] <= 0).all()):
            self.held = position, reading
        may_correct = self.stride == 1 and not self.is_restoring and self.tries <= _MOST_CORRECTIONS
        if may_correct and self._correct_step(position, reading):
            return
        if self.held is not None:
            self._move(*self.held)
        elif self.tries < _MOST_TRIES:
            expected = self.stride * self.expected
            bend = merit - before + expected
            if bend > 0:
                self.stride *= min(max(expected / (2 * bend), 0.1), 0.5)
            else:
                self.stride *= 0.5
        else:
            self._retry_slopes()

    def _correct_step(self, position: Array, reading: Array) -> bool:
        """Correct a step that broke a constraint by little (a second-order correction). Returns whether it did."""
        if not (reading[1:] > 0).any() or (self.held is not None and self.tries > 1):
            return False
        unforeseen = reading - self._predicted(position - self.position)
        errors = np.nan_to_num(unforeseen[1:], posinf=0, neginf=0)
        self.errors = errors + _OVERCORRECTION * np.abs(errors - self.errors)
        found = self._solve_subproblem(self.limit)
        most = _LARGEST_CORRECTION * np.linalg.norm(self.step)
        if found is None or self.is_elastic or not 0 < np.linalg.norm(found.step - self.step) < most:
            return False
        self.correction = found.step - self.step
        return True

    def _move(self, position: Array, reading: Array) -> None:
        """Accept a step, adapt the move limit, and go on to the next slopes."""
        gain = self._merit(self.here) - self._merit(reading)
        self.last_step = position - self.position
        length = float(np.abs(self.last_step).max())
        least = _LEAST_RESTORED * self._merit(self.here) if self.is_restoring else _LEAST_GAIN * abs(reading[0])
        limit = _LIMIT_GROWTH * length if self.stride < 1 else max(self.limit, _LIMIT_GROWTH * length)
        self.limit = min(limit, 1)
        if not self.here[0] < math.inf:  # the Hessian was set up without a slope
            self.hessian = None
        binding = np.flatnonzero((self.multipliers > 0) | (reading[1:] > 0))
        self.planes = np.vstack([self.planes, cuts.tangents(binding, self.position, self.here[1:], self.slopes[1:])])
        self.position = position
        self.here = reading
        self.steps += 1
        self.failures = 0 if gain > least else self.failures + 1
        self.exhausted = self.failures > _MOST_FAILURES or length == 0
        self._ask_for_slopes()

    def _retry_slopes(self) -> None:
        """Take the slopes again with more care, and forget the curvature, since the model was wrong."""
        self.failures += 1
        self.exhausted = self.failures >= _MOST_FAILURES
        self.hessian = None
        self.last_step = None
        self.is_central = True
        self._ask_for_slopes()


def updated(hessian: Array, step: Array, change: Array, is_first: bool) -> Array:
    """The Hessian after Powell's damped BFGS update. The first step also sets its scale."""
    curvature = step.dot(change)
    if is_first and curvature > 0:
        hessian = hessian * (curvature / step.dot(hessian).dot(step))
    else:
        hessian = hessian * min(max(curvature / step.dot(hessian).dot(step), _SOFTENING), 1)
    pull = hessian.dot(step)
    modelled = step.dot(pull)
    if curvature < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - curvature)
        change = share * change + (1 - share) * pull
        curvature = _DAMPING * modelled
    return hessian + np.outer(change, change / curvature) - np.outer(pull, pull / modelled)

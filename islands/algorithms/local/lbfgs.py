"""Limited-memory BFGS (Liu and Nocedal, 1989) on finite differences. Its memory is linear in the number of variables.

Variables that a step takes past a bound stop there, and are held while the slope presses them against it (Bertsekas,
1982). Departures: a gradient costs as much as hundreds of steps, so the line search is nearly exact. Some gradients
are central, and their second differences give each variable its scale. Positions are in widths of the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.compilable import Compilable
from islands.algorithms.local.phase import PHASE, Phase
from islands.algorithms.model_based import ModelBased, within_reach
from islands.support.array_operations import appended, argmin, extremes, joined, largest_size, taken
from islands.support.checks import MAX_DIM
from islands.support.compilable import MATRIX, VECTOR, compiles, python_only
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser, shared
from islands.support.precision import rounding_in
from islands.support.python_calls import argsort, dot

Array = np.ndarray

_MOST_PAIRS = 100  # of a step and the change of the gradient over it
_LARGEST_ARRAY = 2**19  # numbers in a batch of points, or in the pairs
_CENTRAL_EVERY = 25  # iterations
_LONGEST_DIFFERENCE = 1e-4
_CENTRAL_SHARE = 1e-2  # of the last step's root mean square, as the length of a difference
_FORWARD_SHARE = 1e-4
_SHORTEST_DIFFERENCE = 1e-10
_ROUNDING = 4e-16  # relative
_ROUNDINGS = 100  # a second difference below so many of them says nothing of the curvature
_WIDEST_SCALES = 1e4  # a curvature counts as at least the median over this
_SCALE_POWERS = (1, 0.5, 0)
_STRIDE_MULTIPLES = np.array([1, 0.4, 2.5, 0.1, 6, 0.02, 0.7, 1.5, 0.2, 3e-3])  # that are tried at once
_GROWTH = 4.0  # of a stride, from one try to the next
_MOST_TRIES = 12  # batches along one line
_NEAR_ENOUGH = 0.15  # relative distance from the best stride
_LEAST_GAIN = 1e-12  # relative. A step that gains less has failed.
_MOST_FAILURES = 2  # in a row
_WINDOW = 5  # iterations, whose gain is the scale of the progress still to expect


@compiles(
    phase=PHASE, position=VECTOR, value=float, reach=float, rounding=float, is_central=bool, rises=VECTOR, done=int,
    slope=VECTOR, curvature=VECTOR, scales=MATRIX, moves=MATRIX, changes=MATRIX, last_move=VECTOR, heading=VECTOR,
    strides=VECTOR, tried_strides=VECTOR, tried_values=VECTOR, iterations=int, failures=int, history=VECTOR,
    exhausted=bool,
)  # fmt: skip
@stores(
    "phase position value reach rounding is_central rises done slope curvature scales moves changes last_move "
    "heading strides tried_strides tried_values iterations failures history"
)
@dataclass(eq=False)
class LBFGS(ModelBased, Compilable):
    """A quasi-Newton descent for hundreds or thousands of variables.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = MAX_DIM

    def default_population(self, dim: int, budget: int) -> int:
        return 20

    def start(self) -> None:
        super().start()
        self.phase = Phase.START
        self.iterations = 0
        self.done = 0
        self.history = np.empty(0)  # the value after each of the last steps

    def ask(self) -> Array:
        self.restart_if_exhausted()
        return self.first_points() if self.phase is Phase.START else self._next_generation()

    def tell(self, points: Array, fitness: Array) -> None:
        with np.errstate(all="ignore"):
            if self.phase is Phase.START:
                self._keep_best(points, fitness, True)
                self._begin_at(self.x[0], self.fitness.item(0))
                return
            if self.phase is Phase.GRADIENT and not self.iterations and not self.done:
                self.rounding = rounding_in(fitness) or _ROUNDING
            self._take_generation(points, fitness)

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._begin_at(point, fitness)

    def spread(self) -> float:
        """The mean gain of the last iterations."""
        history = self.history
        return float(history[0] - history[-1]) / _WINDOW if len(history) > _WINDOW else math.inf

    def _asks_as_usual(self) -> bool:
        return not (self.exhausted or (self.phase is Phase.GRADIENT and self.is_central))

    def _tells_as_usual(self) -> bool:
        return self.phase is not Phase.START and self._width == 1 and self._asks_as_usual()

    def _next_generation(self) -> Array:
        dim = len(self.lower)
        if self.phase is Phase.LINE:
            points = np.empty((len(self.strides), dim))
            _step_along(points, self.position, self.heading, self.strides)
        else:  # a batch may be only a part of a gradient
            points = np.empty((min(in_widths(_LARGEST_ARRAY / dim, self._width), len(self.rises) - self.done), dim))
            _step_aside(points, self.position, self._offsets(), self.done)
        _from_unit(points, self.lower, self.upper)
        return points

    def _take_generation(self, points: Array, fitness: Array) -> None:
        self._keep_best(points, fitness, False)
        if self.phase is Phase.GRADIENT:
            self._take_differences(fitness)
        else:
            self._follow_line(fitness)

    def _begin_at(self, point: Array, value: float) -> None:
        self.position = self.to_unit(point)
        self.value = value
        self.history = np.array([value])
        self.reach = 1.0  # the root mean square of the last step
        self.rounding = _ROUNDING
        self.slope = np.zeros(len(point))
        self.curvature = np.zeros(len(point))  # along each variable, as far as it has been measured
        self.scales = np.ones((len(_SCALE_POWERS), len(point)))  # of the variables, to each of those powers
        self.iterations = 0
        self.failures = 0
        self.exhausted = value == math.inf
        self._forget()
        self._ask_for_a_gradient(True)

    def _forget(self) -> None:
        self.moves = np.empty((0, len(self.lower)))
        self.changes = np.empty((0, len(self.lower)))
        self.last_move = np.empty(0)  # none

    def _ask_for_a_gradient(self, is_central: bool) -> None:
        self.phase = Phase.GRADIENT
        self.is_central = is_central
        self.rises = np.empty((2 if is_central else 1) * len(self.lower))
        self.done = 0

    def _offsets(self) -> Array:
        """The first and the second difference of each variable, in two rows."""
        length = lesser(self.reach * (_CENTRAL_SHARE if self.is_central else _FORWARD_SHARE), _LONGEST_DIFFERENCE)
        length = greater(greater(length, _SHORTEST_DIFFERENCE), math.pow(self.rounding, 2 / 3))
        offsets = np.empty((2, len(self.position)))
        _point_inward(offsets, self.position, length)
        return offsets

    def _take_differences(self, fitness: Array) -> None:
        _measure_rises(self.rises[self.done :], fitness, self.value)
        self.done += len(fitness)
        if self.done < len(self.rises):
            return
        slope = np.empty(len(self.position))
        if self.is_central:
            self._measure_centrally(slope)
        else:
            _forward_slope(slope, self.rises, self._offsets()[0], self.curvature)
        if len(self.last_move):
            self._remember(self.last_move, slope - self.slope)
        self.slope = slope
        self.heading = self._newton_step()
        length = largest_size(self.heading)
        if not 0 < length < math.inf:
            self._end_iteration(0.0, self.value)
            return
        self.phase = Phase.LINE
        self.tried_strides = np.zeros(1)
        self.tried_values = appended(np.empty(0), self.value)
        self._ask_for_strides(1.0 if len(self.moves) else lesser(1.0, 1 / length))

    @python_only
    def _measure_centrally(self, slope: Array) -> None:
        """Fill in the slope of the parabola through each variable's three values, and keep its curvature."""
        first, second = offsets = self._offsets()
        near, far = self.rises.reshape(2, -1) / offsets
        measured = 2 * (near - far) / (first - second)
        slope[:] = np.nan_to_num(near - measured * first / 2, posinf=0, neginf=0)
        is_sound = np.abs(measured) * first**2 > _ROUNDINGS * self.rounding * abs(self.value)
        self.curvature = np.where(is_sound, measured, self.curvature)
        scales = _scales_for(self.curvature, slope)
        self.scales = np.array([scales**power for power in _SCALE_POWERS])

    def _remember(self, move: Array, change: Array) -> None:
        if dot(move, change) > 1e-10 * math.sqrt(dot(move, move)) * math.sqrt(dot(change, change)):
            first_kept = max(len(self.moves) + 1 - min(_MOST_PAIRS, _LARGEST_ARRAY // (2 * len(move))), 0)
            self.moves = joined(self.moves[first_kept:], move.reshape(1, -1))
            self.changes = joined(self.changes[first_kept:], change.reshape(1, -1))

    def _newton_step(self) -> Array:
        """The quasi-Newton step of the variables that no bound holds."""
        scales = self.scales[_likeliest(self.scales, 1 / self.scales, self.moves, self.changes)]
        step = np.empty(len(scales))
        is_free = np.empty(len(scales))
        products = np.empty((2, len(self.moves)))
        least = extremes(self.scales[0])[0]
        _two_loops(step, is_free, products, self.position, self.slope, self.moves, self.changes, scales, least)
        return step

    def _ask_for_strides(self, stride: float) -> None:
        """Workers that would otherwise stand idle each try another multiple of it."""
        self.strides = stride * _STRIDE_MULTIPLES[: self._width]

    def _follow_line(self, fitness: Array) -> None:
        """Bracket the lowest point of the line, and close in on it by parabolas."""
        strides = joined(self.tried_strides, self.strides)
        order = argsort(strides)
        self.tried_strides = strides = taken(strides, order)
        self.tried_values = values = taken(joined(self.tried_values, fitness), order)
        i = argmin(values)
        if i == 0:
            wanted = strides[1] / _GROWTH
        elif i == len(strides) - 1:
            wanted = strides[i] * (2 if i == 1 else _GROWTH)
        else:
            wanted = _vertex(strides[i - 1 : i + 2], values[i - 1 : i + 2])
        is_exact = abs(wanted - strides[i]) < _NEAR_ENOUGH * strides[i] or (strides == wanted).any()
        if is_exact or len(strides) > _MOST_TRIES * len(self.strides):
            self._end_iteration(float(strides[i]), float(values[i]))
        else:
            self._ask_for_strides(wanted)

    def _end_iteration(self, stride: float, value: float) -> None:
        has_failed = not self.value - value > _LEAST_GAIN * abs(value)
        self.failures = self.failures + 1 if has_failed else 0
        self.exhausted = self.failures >= _MOST_FAILURES
        self.iterations += 1
        self.history = appended(self.history[-_WINDOW:], value)
        self.value = value
        self.reach *= _CENTRAL_SHARE
        if stride:
            ends = np.empty((1, len(self.position)))
            _step_along(ends, self.position, self.heading, appended(np.empty(0), stride))
            self.last_move = move = ends[0] - self.position
            self.position = ends[0]
            self.reach = math.sqrt(dot(move, move) / len(move))
        if has_failed:
            self._forget()
        self._ask_for_a_gradient(has_failed or self.iterations % _CENTRAL_EVERY == 0)


def _scales_for(curvature: Array, slope: Array) -> Array:
    """The diagonal of the first inverse Hessian. No variable's step is then longer than the box."""
    sizes = np.maximum(np.abs(curvature), np.abs(slope))
    usual = np.median(sizes) or sizes.max() or 1.0
    return 1 / np.maximum(sizes, usual / _WIDEST_SCALES)


@shared
def _vertex(places: Array, values: Array) -> float:
    """The lowest point of the parabola through three, of which the middle one is lowest. It keeps off the ends."""
    left = places[0]
    middle = places[1]
    right = places[2]
    fall = (values[0] - values[1]) * (right - middle)
    rise = (values[2] - values[1]) * (middle - left)
    share = fall / (fall + rise) if 0 < fall + rise < math.inf else 0.0
    return (middle + left + share * (right - left)) / 2


@kernel
def _step_along(positions: Array, start: Array, heading: Array, strides: Array) -> None:
    for i in range(len(strides)):
        for j in range(len(start)):
            positions[i, j] = clip(start[j] + strides[i] * heading[j], 0.0, 1.0)


@kernel
def _step_aside(positions: Array, start: Array, offsets: Array, done: int) -> None:
    """Write the positions of the differences that follow the first `done`."""
    dim = len(start)
    for i in range(len(positions)):
        for j in range(dim):
            positions[i, j] = start[j]
        positions[i, (done + i) % dim] += offsets[(done + i) // dim, (done + i) % dim]


@kernel
def _from_unit(points: Array, lower: Array, upper: Array) -> None:
    for i in range(len(points)):
        for j in range(len(lower)):
            points[i, j] = lower[j] + points[i, j] * (upper[j] - lower[j])


@kernel
def _point_inward(offsets: Array, position: Array, length: float) -> None:
    """Each variable's first difference points inward, and its second is opposite if there is room."""
    for j in range(len(position)):
        first = length if position[j] < 0.5 else -length
        offsets[0, j] = first
        offsets[1, j] = -first if lesser(position[j], 1 - position[j]) >= length else 2 * first


@kernel
def _measure_rises(rises: Array, fitness: Array, value: float) -> None:
    for i in range(len(fitness)):
        rises[i] = fitness[i] - value if within_reach(fitness[i], value) else np.nan


@kernel
def _forward_slope(slope: Array, rises: Array, offsets: Array, curvature: Array) -> None:
    for j in range(len(slope)):
        measured = rises[j] / offsets[j] - curvature[j] * offsets[j] / 2
        slope[j] = measured if abs(measured) < np.inf else 0.0


@kernel
def _likeliest(scales: Array, inverses: Array, moves: Array, changes: Array) -> int:
    """The row of scales that best explains the pairs, since coupling can make the measured ones mislead."""
    likeliest = 0
    least_misfit = np.inf
    for row in range(len(scales)):
        misfit = 0.0
        for k in range(len(moves)):
            of_move = 0.0
            of_change = 0.0
            for j in range(moves.shape[1]):
                of_move += moves[k, j] * moves[k, j] * inverses[row, j]
                of_change += changes[k, j] * changes[k, j] * scales[row, j]
            misfit += math.log(of_move * of_change)
        if misfit < least_misfit:
            likeliest = row
            least_misfit = misfit
    return likeliest


@kernel
def _two_loops(
    step: Array, is_free: Array, work: Array, position: Array, slope: Array, moves: Array, changes: Array,
    scales: Array, first_scale: float,
) -> None:  # fmt: skip
    """Write the step of the two-loop recursion. A pair that shows no positive curvature is left out."""
    dim = len(step)
    for j in range(dim):
        is_free[j] = position[j] > 0 if slope[j] > 0 else position[j] < 1
        step[j] = -slope[j] * is_free[j]
    products = work[0]
    shares = work[1]
    newest = -1
    for k in range(len(moves) - 1, -1, -1):
        product = 0.0
        along = 0.0
        for j in range(dim):
            product += moves[k, j] * changes[k, j] * is_free[j]
            along += moves[k, j] * step[j]
        products[k] = product
        if product > 0:
            newest = greater(newest, k)
            shares[k] = share = along / product
            for j in range(dim):
                step[j] -= share * changes[k, j] * is_free[j]
    if newest < 0:
        for j in range(dim):
            step[j] *= first_scale
        return
    bend = 0.0
    for j in range(dim):
        bend += changes[newest, j] * changes[newest, j] * scales[j] * is_free[j]
    for j in range(dim):
        step[j] *= scales[j] * products[newest] / bend
    for k in range(len(moves)):
        if products[k] > 0:
            along = 0.0
            for j in range(dim):
                along += changes[k, j] * step[j]
            share = shares[k] - along / products[k]
            for j in range(dim):
                step[j] += share * moves[k, j] * is_free[j]

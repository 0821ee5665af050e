"""Limited-memory BFGS (Liu and Nocedal, 1989) on finite differences. Its memory is linear in the number of variables.

Variables that a step takes past a bound stop there, and are held while the slope presses them against it (Bertsekas,
1982). Departures: a gradient costs as much as hundreds of steps, so the line search is nearly exact. Some gradients
are central, and their second differences give each variable its scale. Positions are in widths of the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.local.phase import Phase
from islands.algorithms.model_based import ModelBased, within_reach
from islands.support.checks import MAX_DIM
from islands.support.declared import stores
from islands.support.precision import rounding_in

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


@stores(
    "phase position value reach rounding is_central rises done slope curvature scales moves changes last_move "
    "heading strides tried iterations failures history"
)
@dataclass(eq=False)
class LBFGS(ModelBased):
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
        self.history: list[float] = []  # the value after each of the last steps

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.phase is Phase.START:
            return self.first_points()
        if self.phase is Phase.LINE:
            return self.from_unit(self._along(self.strides))
        variables, offsets = self._next_differences()
        positions = np.tile(self.position, (len(variables), 1))
        positions[np.arange(len(variables)), variables] += offsets
        return self.from_unit(positions)

    def tell(self, points: Array, fitness: Array) -> None:
        self._keep_best(points, fitness, is_first=self.phase is Phase.START)
        with np.errstate(all="ignore"):
            if self.phase is Phase.START:
                self._begin_at(self.x[0], self.fitness.item(0))
            elif self.phase is Phase.GRADIENT:
                self._take_differences(fitness)
            else:
                self._follow_line(fitness)

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._begin_at(point, fitness)

    def spread(self) -> float:
        """The mean gain of the last iterations."""
        return (self.history[0] - self.history[-1]) / _WINDOW if len(self.history) > _WINDOW else math.inf

    def _begin_at(self, point: Array, value: float) -> None:
        self.position = self.to_unit(point)
        self.value = value
        self.history = [value]
        self.reach = 1.0  # the root mean square of the last step
        self.rounding = _ROUNDING
        self.slope = np.zeros(len(point))
        self.curvature = np.zeros(len(point))  # along each variable, as far as it has been measured
        self.iterations = 0
        self.failures = 0
        self.exhausted = value == math.inf
        self._forget()
        self._ask_for_a_gradient(True)

    def _forget(self) -> None:
        self.moves = np.empty((0, len(self.lower)))
        self.changes = np.empty((0, len(self.lower)))
        self.last_move: Array | None = None

    def _ask_for_a_gradient(self, is_central: bool) -> None:
        self.phase = Phase.GRADIENT
        self.is_central = is_central
        self.rises = np.empty((2 if is_central else 1) * len(self.lower))
        self.done = 0

    def _offsets(self) -> tuple[Array, Array]:
        """Each variable's first difference, which points inward, and its second, which is opposite if there is room."""
        length = min(self.reach * (_CENTRAL_SHARE if self.is_central else _FORWARD_SHARE), _LONGEST_DIFFERENCE)
        length = max(length, _SHORTEST_DIFFERENCE, self.rounding ** (2 / 3))
        first = np.where(self.position < 0.5, length, -length)
        has_room = np.minimum(self.position, 1 - self.position) >= length
        return first, np.where(has_room, -first, 2 * first)

    def _next_differences(self) -> tuple[Array, Array]:
        """The variables and offsets of the next batch, which may be only a part of a gradient."""
        dim = len(self.lower)
        places = np.arange(self.done, min(self.done + in_widths(_LARGEST_ARRAY / dim, self._width), len(self.rises)))
        return places % dim, np.concatenate(self._offsets())[places]

    def _take_differences(self, fitness: Array) -> None:
        if not self.iterations and not self.done:
            self.rounding = rounding_in(fitness) or _ROUNDING
        rises = np.where(within_reach(fitness, self.value), fitness - self.value, np.nan)
        self.rises[self.done : self.done + len(rises)] = rises
        self.done += len(rises)
        if self.done < len(self.rises):
            return
        slope = self._central_slope() if self.is_central else self._forward_slope()
        if self.last_move is not None:
            self._remember(self.last_move, slope - self.slope)
        self.slope = slope
        self.heading = self._newton_step()
        length = np.abs(self.heading).max()
        if not 0 < length < math.inf:
            self._end_iteration(0.0, self.value)
            return
        self.phase = Phase.LINE
        self.tried = {0.0: self.value}
        self._ask_for_strides(1.0 if len(self.moves) else min(1.0, 1 / length))

    def _central_slope(self) -> Array:
        """The slope of the parabola through each variable's three values, whose curvature is kept."""
        first, second = self._offsets()
        near, far = self.rises.reshape(2, -1) / [first, second]
        measured = 2 * (near - far) / (first - second)
        slope = np.nan_to_num(near - measured * first / 2, posinf=0, neginf=0)
        is_sound = np.abs(measured) * first**2 > _ROUNDINGS * self.rounding * abs(self.value)
        self.curvature = np.where(is_sound, measured, self.curvature)
        self.scales = _scales_for(self.curvature, slope)
        return slope

    def _forward_slope(self) -> Array:
        first, _ = self._offsets()
        return np.nan_to_num(self.rises / first - self.curvature * first / 2, posinf=0, neginf=0)

    def _remember(self, move: Array, change: Array) -> None:
        if move.dot(change) > 1e-10 * np.linalg.norm(move) * np.linalg.norm(change):
            kept = min(_MOST_PAIRS, _LARGEST_ARRAY // (2 * len(move)))
            self.moves = np.vstack([self.moves, move])[-kept:]
            self.changes = np.vstack([self.changes, change])[-kept:]

    def _newton_step(self) -> Array:
        """The two-loop recursion, on the variables that no bound holds."""
        is_free = np.where(self.slope > 0, self.position > 0, self.position < 1)
        moves = self.moves * is_free
        changes = self.changes * is_free
        products = np.einsum("ij,ij->i", moves, changes)
        pairs = [each for each in zip(moves, changes, products, strict=True) if each[2] > 0]
        step = -self.slope * is_free
        shares = []
        for move, change, product in reversed(pairs):
            shares.append(move.dot(step) / product)
            step -= shares[-1] * change
        if pairs:
            _, change, product = pairs[-1]
            scales = self._likeliest_scales()
            step *= scales * product / change.dot(scales * change)
        else:
            step *= self.scales.min()
        for (move, change, product), share in zip(pairs, reversed(shares), strict=True):
            step += (share - change.dot(step) / product) * move
        return step

    def _likeliest_scales(self) -> Array:
        """The power of the variables' scales that best explains the pairs, since coupling can make those mislead."""

        def misfit(scales: Array) -> float:
            return float(np.log((self.moves**2).dot(1 / scales) * (self.changes**2).dot(scales)).sum())

        return min((self.scales**power for power in _SCALE_POWERS), key=misfit)

    def _along(self, strides: Array) -> Array:
        return np.clip(self.position + np.outer(strides, self.heading), 0, 1)

    def _ask_for_strides(self, stride: float) -> None:
        """Workers that would otherwise stand idle each try another multiple of it."""
        self.strides = stride * _STRIDE_MULTIPLES[: self._width]

    def _follow_line(self, fitness: Array) -> None:
        """Bracket the lowest point of the line, and close in on it by parabolas."""
        self.tried.update(zip(self.strides.tolist(), fitness.tolist(), strict=True))
        strides = sorted(self.tried)
        values = [self.tried[each] for each in strides]
        i = int(np.argmin(values))
        if i == 0:
            wanted = strides[1] / _GROWTH
        elif i == len(strides) - 1:
            wanted = strides[i] * (2 if i == 1 else _GROWTH)
        else:
            wanted = _vertex(strides[i - 1 : i + 2], values[i - 1 : i + 2])
        is_exact = abs(wanted - strides[i]) < _NEAR_ENOUGH * strides[i] or wanted in self.tried
        if is_exact or len(strides) > _MOST_TRIES * len(self.strides):
            self._end_iteration(strides[i], values[i])
        else:
            self._ask_for_strides(wanted)

    def _end_iteration(self, stride: float, value: float) -> None:
        has_failed = not self.value - value > _LEAST_GAIN * abs(value)
        self.failures = self.failures + 1 if has_failed else 0
        self.exhausted = self.failures >= _MOST_FAILURES
        self.iterations += 1
        self.history = [*self.history[-_WINDOW:], value]
        self.value = value
        self.reach *= _CENTRAL_SHARE
        if stride:
            position = self._along(np.array([stride]))[0]
            self.last_move = position - self.position
            self.position = position
            self.reach = math.sqrt(np.mean(self.last_move**2))
        if has_failed:
            self._forget()
        self._ask_for_a_gradient(has_failed or self.iterations % _CENTRAL_EVERY == 0)


def _scales_for(curvature: Array, slope: Array) -> Array:
    """The diagonal of the first inverse Hessian. No variable's step is then longer than the box."""
    sizes = np.maximum(np.abs(curvature), np.abs(slope))
    usual = np.median(sizes) or sizes.max() or 1.0
    return 1 / np.maximum(sizes, usual / _WIDEST_SCALES)


def _vertex(places: list[float], values: list[float]) -> float:
    """The lowest point of the parabola through three, of which the middle one is lowest. It keeps off the ends."""
    left, middle, right = places
    fall = (values[0] - values[1]) * (right - middle)
    rise = (values[2] - values[1]) * (middle - left)
    share = fall / (fall + rise) if 0 < fall + rise < math.inf else 0.0
    return (middle + left + share * (right - left)) / 2

"""A quasi-Newton descent (BFGS) on finite differences.

Departures: it keeps a factor of the inverse Hessian, and takes its differences along the factor's columns. The function
is about equally curved along all of those, so the differences stay accurate in a very narrow valley. Every third
gradient is central, and its second differences put each column's length right. It moves in a space without bounds,
which is folded onto the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.compilable import Compilable
from islands.algorithms.local.folding import fold, unfolded
from islands.algorithms.local.phase import PHASE, Phase
from islands.algorithms.model_based import ModelBased, within_reach
from islands.support.array_operations import appended, column_sizes, copied, extremes, joined, largest_size, outer
from islands.support.compilable import MATRIX, OPTIONAL_VECTOR, VECTOR, compiles, python_only
from islands.support.declared import stores
from islands.support.kernels import clip, lesser, shared
from islands.support.precision import SINGLE_ROUNDING, coarse_difference, rounding_in
from islands.support.python_calls import dot, power

Array = np.ndarray

_SAMPLES_A_VARIABLE = 5  # the best of these is the start. More make the starts alike.
_CENTRAL_EVERY = 3  # iterations. Always is dearer, and never is less exact.
_DIFFERENCE_SHARE = 1e-3  # of the last step's length
_SHORTEST_DIFFERENCE = 1e-13  # in widths of the box, like the next three
_LONGEST_DIFFERENCE = 1e-4
_LONGEST_STEP = 0.5
_OFF_THE_BOUND = 1e-6  # exactly on a bound, the fold hides the slope
_SHORTENING = 1e-2  # of the differences, after the first step has failed
_MOST_FAILURES = 2  # in a row, once a step has succeeded. Before that, the differences may still be far too long.
_RESCALING = (1e-3, 3.0)  # of a column at once. A flat direction says little about how far it stays flat.
_MOST_TRIES = 10  # along one line
_MOST_GROWTH = 4.0  # of a step, from one try to the next
_LEAST_CUT = 0.5  # a step that failed is cut to at most this share,
_MOST_CUT = 0.1  # and to at least this
_NEAR_ENOUGH = (0.6, 1.6)  # a step within these multiples of the best one is not worth another evaluation
_STEP_MULTIPLES = np.array([1, 0.4, 2, 0.1, 4, 0.02, 0.7, 1.4, 0.2, 3e-3])  # multiples of a step, tried at once
_FEWEST_MULTIPLES = 4  # the narrowest batch in which those multiples are tried
_ROUNDING = 4e-16  # relative
# With rounded values, a difference must be longer.
_COARSE_SHARE = 0.05  # of the last step's length
_COARSE_ROUNDINGS = 100  # a difference changes the value by at least so many times its rounding
_COARSE_SHORTEST = 0.03  # of the usual difference, in single precision. The longest is the inverse multiple.
_LEAST_GAIN = 1e-13  # relative. A step that gains less has failed.
_SPARE_ITERATIONS = 3  # beyond one a variable, which learning the Hessian may take


@compiles(
    phase=PHASE, position=VECTOR, value=float, factor=MATRIX, slope=VECTOR, step=OPTIONAL_VECTOR, lengths=VECTOR,
    longest=float, is_central=bool, iterations=int, failures=int, stride=float, tries=int, best_stride=float,
    best_value=float, is_coarse=bool, rounding=float, history=VECTOR, exhausted=bool,
)  # fmt: skip
@stores(
    "phase position value factor slope step lengths longest is_central iterations failures stride tries "
    "best_stride best_value is_coarse rounding",
    trail="history",
)
@dataclass(eq=False)
class BFGS(ModelBased, Compilable):
    """BFGS on finite differences. It reaches full precision on a smooth function in tens of evaluations a variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 200
    rounding = SINGLE_ROUNDING  # of the values, if `is_coarse`. Version 2 did not store it.

    def default_population(self, dim: int, budget: int) -> int:
        return _SAMPLES_A_VARIABLE * dim

    def start(self) -> None:
        super().start()
        self.phase = Phase.START
        self.tries = 0
        self.is_coarse = False
        self.rounding = SINGLE_ROUNDING

    def ask(self) -> Array:
        self.restart_if_exhausted()
        return self.first_points() if self.phase is Phase.START else self._next_generation()

    def tell(self, points: Array, fitness: Array) -> None:
        with np.errstate(all="ignore"):
            if self.phase is Phase.START:
                self._keep_best(points, fitness, True)
                self._begin_at(self.x[0], self.fitness.item(0))
            elif self._is_at_first_gradient() and self._finds_rounding(fitness):
                self._keep_best(points, fitness, False)
            else:
                self._take_generation(points, fitness)

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._begin_at(point, fitness)

    def spread(self) -> float:
        """The gain over the last iterations."""
        window = len(self.lower) + _SPARE_ITERATIONS
        return float(self.history[-window - 1] - self.history[-1]) if len(self.history) > window else math.inf

    def _asks_as_usual(self) -> bool:
        return not (self.exhausted or self._is_at_first_gradient())

    def _tells_as_usual(self) -> bool:
        return self.phase is not Phase.START and not (self._is_at_first_gradient() or self.is_coarse or self._width > 1)

    def _is_at_first_gradient(self) -> bool:
        return self.phase is Phase.GRADIENT and not len(self.history)

    def _next_generation(self) -> Array:
        if self.phase is Phase.LINE:
            moves = outer(self._strides(), -dot(self.factor, self.slope))
        else:
            moves = self._differences()
        points = self.position + moves
        fold(points, self.lower, self.upper)
        return points

    def _take_generation(self, points: Array, fitness: Array) -> None:
        best = self._keep_best(points, fitness, False)
        if self.phase is Phase.GRADIENT:
            self._learn(fitness)
        elif len(fitness) > 1:
            self._take_best_stride(best, float(fitness[best]))
        else:
            self._follow_line(float(fitness[0]))

    def _strides(self) -> Array:
        """The step lengths to try next. Workers that would otherwise stand idle each try another one."""
        count = self._width if self._width >= _FEWEST_MULTIPLES else 1
        return self.stride * _STEP_MULTIPLES[:count]

    @python_only
    def _take_best_stride(self, best: int, value: float) -> None:
        """Go on from a batch of step lengths, of which this one was the best."""
        strides = self._strides()
        self.tries += len(strides)
        if value < self.value:
            self.best_stride = strides.item(best)
            self.best_value = value
            self._move()
        elif self.tries < _MOST_TRIES:
            self.stride = float(strides.min() * _MOST_CUT)
        else:
            self._retry_gradient()

    def _begin_at(self, point: Array, value: float) -> None:
        position = unfolded(self.to_unit(point))
        self.position = np.where((position > 0) & (position < 1), position, np.abs(position - _OFF_THE_BOUND))
        self.value = value
        self.factor = np.eye(len(point))
        self.slope = np.zeros(len(point))
        self.step: Array | None = None  # the last one, in columns of the factor, like the slope
        self.history = np.empty(0)  # the value after each of the last steps
        self.longest = _LONGEST_DIFFERENCE
        self.iterations = 0
        self.failures = 0
        self.phase = Phase.GRADIENT
        self.is_central = True
        self.exhausted = value == math.inf

    def _differences(self) -> Array:
        """The moves of the finite differences, one a row: a short one along each column of the factor."""
        sizes = column_sizes(self.factor)
        if self.is_coarse:
            self._choose_coarse_lengths(sizes)
        elif len(self.history) < 2:
            self.lengths = max(self.longest, _SHORTEST_DIFFERENCE) / sizes
        else:
            share = _DIFFERENCE_SHARE * math.sqrt(self.history[-2] - self.history[-1])
            self.lengths = np.maximum(np.minimum(self.longest, share * sizes), _SHORTEST_DIFFERENCE) / sizes
        moves = copied((self.factor * self.lengths).T)
        if self.is_central:
            moves = joined(moves, -moves)
        if not len(self.history):  # the start may have been moved off a bound
            moves = joined(moves, np.zeros((1, len(sizes))))
        return moves

    @python_only
    def _choose_coarse_lengths(self, sizes: Array) -> None:
        self.lengths = self._coarse_moves(sizes) / sizes

    def _coarse_moves(self, sizes: Array) -> Array:
        """The lengths of differences of rounded values, where neither value nor point may be lost in rounding."""
        usual = coarse_difference((np.abs(self.x[0]) / (self.upper - self.lower)).max(), self.rounding)
        if len(self.history) < 2:
            return np.full(len(sizes), usual)
        gain = self.history[-2] - self.history[-1]
        rounding = self.rounding * abs(self.value)
        wanted = math.sqrt(max(_COARSE_SHARE**2 * gain, _COARSE_ROUNDINGS * rounding)) * sizes
        is_point_rounded = self.rounding == SINGLE_ROUNDING
        shortest = _COARSE_SHORTEST * usual if is_point_rounded else _SHORTEST_DIFFERENCE
        return np.clip(wanted, shortest, usual / _COARSE_SHORTEST)

    def _finds_rounding(self, fitness: Array) -> bool:
        """Take the start's value from the first differences. If they look rounded, they must be taken again."""
        self.value = fitness.item(-1)
        if self.is_coarse or not (rounding := rounding_in(fitness)):
            return False
        self.is_coarse = True
        self.rounding = rounding
        return True

    def _learn(self, fitness: Array) -> None:
        """Take the differences, update the factor, and set out along the Newton direction."""
        dim = len(self.lower)
        h = self.lengths
        value = self.value
        if not within_reach(extremes(fitness)[1], value):
            self._retry_gradient()
            return
        ahead = fitness[:dim] - value
        if self.is_central:
            behind = fitness[dim : 2 * dim] - value
            slope = (ahead - behind) / (2 * h)
            rounding = self.rounding if self.is_coarse else _ROUNDING
            scales = self._scales_for(np.maximum(np.abs(ahead + behind), rounding * abs(value)) / (h * h), slope)
            factor = self.factor * scales
        else:
            slope = ahead / h - h / 2  # the curvature along each column is about 1
            scales = np.ones(dim)
            factor = copied(self.factor)
        new_slope = slope * scales
        step = self.step
        if step is not None:
            update(factor, new_slope, step / scales, (slope - self.slope) * scales)
        direction = largest_size(dot(factor, new_slope))
        if not (0 < direction < math.inf and extremes(column_sizes(factor))[0] != 0):
            self.exhausted = True
            return
        self.factor = factor
        self.slope = new_slope
        self.phase = Phase.LINE
        self.stride = lesser(1.0, _LONGEST_STEP / direction)
        self.tries = 0
        self.best_stride = 0.0
        self.best_value = value

    def _scales_for(self, curvature: Array, slope: Array) -> Array:
        """The factor for each column that makes its curvature 1, as far as that is safe."""
        if self.step is not None:
            return np.minimum(np.maximum(power(curvature, -0.5), _RESCALING[0]), _RESCALING[1])
        least = (largest_size(slope) or largest_size(curvature)) * _ROUNDING
        # No column gets longer than a step may be.
        steepness = np.abs(slope) * column_sizes(self.factor) / _LONGEST_STEP
        return power(np.maximum(np.maximum(curvature, steepness), least), -0.5)

    def _follow_line(self, value: float) -> None:
        """Go to the lowest point of the parabola through the start, its slope and this value, while that pays."""
        stride = self.stride
        expected = self.stride * dot(self.slope, self.slope)
        bend = value - self.value + expected
        wanted = expected / (2 * bend) if bend > 0 else math.inf  # as a multiple of the stride
        self.tries += 1
        if value < self.best_value:
            goes_on = self.tries == 1 or stride > self.best_stride > 0
            self.best_stride = stride
            self.best_value = value
            longest = np.float64(_LONGEST_STEP) / stride / largest_size(dot(self.factor, self.slope))
            wanted = lesser(lesser(wanted, _MOST_GROWTH), longest)
            goes_on = goes_on and not _NEAR_ENOUGH[0] < wanted < _NEAR_ENOUGH[1]
        else:
            goes_on = not self.best_stride
            wanted = clip(wanted, _MOST_CUT, _LEAST_CUT)
        if goes_on and self.tries < _MOST_TRIES:
            self.stride = float(stride * wanted)
        elif self.best_stride:
            self._move()
        else:
            self._retry_gradient()

    def _move(self) -> None:
        """Accept the best step of the line search, and go on to the next gradient."""
        if self.value - self.best_value > _LEAST_GAIN * abs(self.value):
            self.failures = 0
        else:
            self.failures += 1
        step = -self.best_stride * self.slope
        self.step = step
        self.position = self.position + dot(self.factor, step)
        earlier = self.history if len(self.history) else appended(self.history, self.value)
        self.history = appended(earlier[-len(step) - _SPARE_ITERATIONS :], self.best_value)
        self.value = self.best_value
        self.iterations += 1
        self.phase = Phase.GRADIENT
        self.is_central = self.iterations % _CENTRAL_EVERY == 0 or self._width > len(step)
        self.exhausted = self.failures > _MOST_FAILURES

    def _retry_gradient(self) -> None:
        """Take the gradient again with more care, since the last one was wrong."""
        self.phase = Phase.GRADIENT
        self.is_central = True
        self.step = None
        if len(self.history):
            self.failures += 1
            self.exhausted = self.failures >= _MOST_FAILURES
        else:
            self.factor = np.eye(len(self.lower))
            self.longest = self.longest * _SHORTENING
            self.exhausted = self.longest < _SHORTEST_DIFFERENCE


@shared
def update(factor: Array, slope: Array, step: Array, change: Array) -> None:
    """Apply the BFGS update to the factor, in place.

    The other arguments are measured in the factor's columns, and the slope is updated to follow them. Where the step
    shows no positive curvature, the factor is doubled along it instead.
    """
    length = dot(step, step)
    curvature = dot(step, change)
    is_convex = curvature > 1e-10 * math.sqrt(length * dot(change, change))
    across = step / math.sqrt(length * curvature) - change / curvature if is_convex else step / length
    factor += outer(dot(factor, step), across)
    slope += dot(step, slope) * across

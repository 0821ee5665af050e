"""A quasi-Newton descent (BFGS) on finite differences.

Departures: it keeps a factor of the inverse Hessian, and takes its differences along the factor's columns. The function
is about equally curved along all of those, so the differences stay accurate in a very narrow valley. Every third
gradient is central, and its second differences put each column's length right. It moves in a space without bounds,
which is folded onto the box.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.local.folding import fold, unfolded
from islands.algorithms.local.phase import Phase
from islands.algorithms.model_based import ModelBased, within_reach
from islands.support.declared import stores
from islands.support.precision import SINGLE_ROUNDING, coarse_difference, in_single_precision

Array = np.ndarray

_SAMPLES_A_VARIABLE = 5  # the best of these is the start. More make the starts alike.
_CENTRAL_EVERY = 3  # iterations. Always is dearer, and never is less exact.
_DIFFERENCE_SHARE = 1e-3  # of the last step's length
_SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-13, 1e-4  # in widths of the box, like the next two
_LONGEST_STEP = 0.5
_OFF_THE_BOUND = 1e-6  # exactly on a bound, the fold hides the slope
_SHORTENING = 1e-2  # of the differences, after the first step has failed
_MOST_FAILURES = 2  # in a row, once a step has succeeded. Before that, the differences may still be far too long.
_RESCALING = (1e-3, 3.0)  # of a column at once. A flat direction says little about how far it stays flat.
_MOST_TRIES, _MOST_GROWTH = 10, 4  # along one line
_LEAST_CUT, _MOST_CUT = 0.5, 0.1  # of a step that failed
_NEAR_ENOUGH = (0.6, 1.6)  # a step within these multiples of the best one is not worth another evaluation
_LADDER = np.array([1, 0.4, 2, 0.1, 4, 0.02, 0.7, 1.4, 0.2, 3e-3])  # multiples of a step, tried at once
_FEWEST_RUNGS = 4
_ROUNDING = 4e-16
# In single precision, a difference is longer, and changes the value by at least so many times its rounding.
_COARSE_SHARE, _COARSE_ROUNDINGS, _COARSE_SHORTEST = 0.05, 100, 0.03
_LEAST_GAIN = 1e-13  # relative. A step that gains less has failed.
_SPARE_ITERATIONS = 3  # beyond one a variable, which learning the Hessian may take


@stores(
    "phase position value factor slope step lengths longest is_central iterations failures trail stride tries "
    "best_stride best_value is_coarse"
)
@dataclass(eq=False)
class BFGS(ModelBased):
    """A descent that reaches full precision on a smooth function in tens of evaluations a variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 200

    def default_population(self, dim: int, budget: int) -> int:
        return _SAMPLES_A_VARIABLE * dim

    def start(self) -> None:
        super().start()
        self.phase, self.tries, self.is_coarse = Phase.START, 0, False

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.phase is Phase.START:
            return self.first_points()
        if self.phase is Phase.LINE:
            return self._placed(self.position - np.outer(self._strides(), self.factor.dot(self.slope)))
        moves = self._differences()
        rows = [moves, -moves] if self.is_central else [moves]
        if not self.trail:  # the start may have been moved off a bound
            rows.append(np.zeros((1, len(moves))))
        return self._placed(self.position + np.concatenate(rows))

    def tell(self, points: Array, fitness: Array) -> None:
        best = fitness.argmin()
        if self.phase is Phase.START or fitness[best] < self.fitness[0]:
            self.x, self.fitness = points[best : best + 1].copy(), fitness[best : best + 1].copy()
        with np.errstate(all="ignore"):
            if self.phase is Phase.START:
                self._begin_at(self.x[0], self.fitness.item(0))
            elif self.phase is Phase.GRADIENT:
                self._learn(fitness)
            elif len(fitness) > 1:
                self._take_best_stride(self._strides().item(best), fitness.item(best))
            else:
                self._follow_line(fitness.item(0))

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._begin_at(point, fitness)

    def spread(self) -> float:
        """The gain over the last iterations."""
        window = len(self.lower) + _SPARE_ITERATIONS
        return self.trail[-window - 1] - self.trail[-1] if len(self.trail) > window else math.inf

    def _strides(self) -> Array:
        """Workers that would stand idle try other lengths of the step."""
        return self.stride * _LADDER[: self._width if self._width >= _FEWEST_RUNGS else 1]

    def _take_best_stride(self, stride: float, value: float) -> None:
        self.tries += len(self._strides())
        if value < self.value:
            self.best_stride, self.best_value = stride, value
            self._move()
        elif self.tries < _MOST_TRIES:
            self.stride = float(self._strides().min() * _MOST_CUT)
        else:
            self._fail()

    def _placed(self, position: Array) -> Array:
        fold(position, self.lower, self.upper)
        return position

    def _begin_at(self, point: Array, value: float) -> None:
        position = unfolded(self.to_unit(point))
        self.position = np.where((position > 0) & (position < 1), position, np.abs(position - _OFF_THE_BOUND))
        self.value, self.factor, self.slope = value, np.eye(len(point)), np.zeros(len(point))
        self.step: Array | None = None  # the last one, in columns of the factor, like the slope
        self.trail: list[float] = []  # the value after each of the last steps
        self.longest, self.iterations, self.failures = _LONGEST_DIFFERENCE, 0, 0
        self.phase, self.is_central, self.exhausted = Phase.GRADIENT, True, value == math.inf

    def _differences(self) -> Array:
        """A short move along each column, one a row."""
        sizes, wanted = np.abs(self.factor).max(axis=0), self.longest
        if self.is_coarse:
            self.lengths = self._coarse_moves(sizes) / sizes
            return (self.factor * self.lengths).T
        if len(self.trail) > 1:
            wanted = np.minimum(wanted, _DIFFERENCE_SHARE * math.sqrt(self.trail[-2] - self.trail[-1]) * sizes)
        self.lengths = np.maximum(wanted, _SHORTEST_DIFFERENCE) / sizes
        return (self.factor * self.lengths).T

    def _coarse_moves(self, sizes: Array) -> Array:
        """Long enough that neither the value nor the point is lost in rounding."""
        usual = coarse_difference((np.abs(self.x[0]) / (self.upper - self.lower)).max())
        if len(self.trail) < 2:
            return np.full(len(sizes), usual)
        gain, rounding = self.trail[-2] - self.trail[-1], SINGLE_ROUNDING * abs(self.value)
        wanted = math.sqrt(max(_COARSE_SHARE**2 * gain, _COARSE_ROUNDINGS * rounding)) * sizes
        return np.clip(wanted, _COARSE_SHORTEST * usual, usual / _COARSE_SHORTEST)

    def _learn(self, fitness: Array) -> None:
        """Take the differences, update the factor, and set out along the Newton direction."""
        dim, h = len(self.lower), self.lengths
        if not self.trail:
            self.value = fitness.item(-1)
            if not self.is_coarse and in_single_precision(fitness[:, None]):
                self.is_coarse = True
                return
        if not within_reach(fitness, self.value).all():
            self._fail()
            return
        rise, scales, rounding = fitness - self.value, np.ones(dim), SINGLE_ROUNDING if self.is_coarse else _ROUNDING
        if self.is_central:
            slope = (rise[:dim] - rise[dim : 2 * dim]) / (2 * h)
            curvature = np.maximum(np.abs(rise[:dim] + rise[dim : 2 * dim]), rounding * abs(self.value)) / h**2
            if self.step is None:  # no column gets longer than a step may be
                least = (np.abs(slope).max() or curvature.max()) * _ROUNDING
                curvature = np.maximum(curvature, np.abs(slope) * np.abs(self.factor).max(axis=0) / _LONGEST_STEP)
                scales = np.maximum(curvature, least) ** -0.5
            else:
                scales = np.clip(curvature**-0.5, *_RESCALING)
        else:
            slope = rise[:dim] / h - h / 2  # the curvature along each column is about 1
        factor, new_slope = self.factor * scales, slope * scales
        if self.step is not None:
            update(factor, new_slope, self.step / scales, (slope - self.slope) * scales)
        direction = np.abs(factor.dot(new_slope)).max()
        if not (0 < direction < math.inf and np.abs(factor).max(axis=0).all()):
            self.exhausted = True
            return
        self.factor, self.slope, self.phase = factor, new_slope, Phase.LINE
        self.stride, self.tries = min(1.0, _LONGEST_STEP / direction), 0
        self.best_stride, self.best_value = 0.0, self.value

    def _follow_line(self, value: float) -> None:
        """Go to the lowest point of the parabola through the start, its slope and this value, while that pays."""
        stride, expected = self.stride, self.stride * self.slope.dot(self.slope)
        bend = value - self.value + expected
        wanted = expected / (2 * bend) if bend > 0 else math.inf  # as a multiple of the stride
        self.tries += 1
        if value < self.best_value:
            goes_on = self.tries == 1 or stride > self.best_stride > 0
            self.best_stride, self.best_value = stride, value
            wanted = min(wanted, _MOST_GROWTH, _LONGEST_STEP / stride / np.abs(self.factor.dot(self.slope)).max())
            goes_on = goes_on and not _NEAR_ENOUGH[0] < wanted < _NEAR_ENOUGH[1]
        else:
            goes_on, wanted = not self.best_stride, min(max(wanted, _MOST_CUT), _LEAST_CUT)
        if goes_on and self.tries < _MOST_TRIES:
            self.stride = float(stride * wanted)
        elif self.best_stride:
            self._move()
        else:
            self._fail()

    def _move(self) -> None:
        self.failures = 0 if self.value - self.best_value > _LEAST_GAIN * abs(self.value) else self.failures + 1
        self.step = -self.best_stride * self.slope
        self.position = self.position + self.factor.dot(self.step)
        self.trail = [*(self.trail or [self.value])[-len(self.lower) - _SPARE_ITERATIONS :], self.best_value]
        self.value, self.iterations = self.best_value, self.iterations + 1
        self.phase, self.is_central = (
            Phase.GRADIENT,
            self.iterations % _CENTRAL_EVERY == 0 or self._width > len(self.step),
        )
        self.exhausted = self.failures > _MOST_FAILURES

    def _fail(self) -> None:
        """The gradient was wrong, so take it again with more care."""
        self.phase, self.is_central, self.step = Phase.GRADIENT, True, None
        if self.trail:
            self.failures += 1
            self.exhausted = self.failures >= _MOST_FAILURES
        else:
            self.factor, self.longest = np.eye(len(self.lower)), self.longest * _SHORTENING
            self.exhausted = self.longest < _SHORTEST_DIFFERENCE


def update(factor: Array, slope: Array, step: Array, change: Array) -> None:
    """The BFGS update of the factor, in place. The others are measured in its columns, and the slope follows them.

    Where the step shows no positive curvature, the factor is doubled along it instead.
    """
    length, curvature = step.dot(step), step.dot(change)
    is_convex = curvature > 1e-10 * math.sqrt(length * change.dot(change))
    across = step / math.sqrt(length * curvature) - change / curvature if is_convex else step / length
    factor += np.outer(factor.dot(step), across)
    slope += step.dot(slope) * across

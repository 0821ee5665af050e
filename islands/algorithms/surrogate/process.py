"""A Gaussian process around a centre, which learns what kind of function it models.

Its covariance is a sum of parts: a polynomial, smooth bumps of two widths, and noise. Each fit takes one fixed-point
step toward the most likely weights of the parts, and picks the most likely power of the values (a Box-Cox transform).
On a smooth function it becomes an exact quadratic model, and on a rugged one a regression on the trend.
"""

import math
from contextlib import suppress

import numpy as np

from islands.algorithms.surrogate.outliers import gross_errors

Array = np.ndarray

# The parts of the covariance, by their places among the weights.
_LINEAR = 0
_ROUND = 1  # curved equally everywhere
_SEPARATE = 2  # curved along the variables
_QUADRATIC = 3  # any quadratic
_CUBIC = 4
_QUARTIC = 5
_BUMPS = 6  # two parts: narrow bumps and wide ones
# Two parts: noise, and noise that grows with distance, which stands for all that the rest cannot follow far out.
_NOISE = 8
FIRST_WEIGHTS = (1.0, 1.0, 0.3, 0.1, 1e-2, 1e-3, 0.1, 0.1, 1e-3, 1e-4)
_BUMP_WIDTHS = (1.0, 3.0)  # in units of the distance to the centre's neighbours
_WEIGHT_RANGE = (1e-14, 1e4)
_MOST_CHANGE = 10.0  # the factor on a weight in one step, so that one odd value cannot upset the model
_DAMPING = 0.5  # the power of that factor which is applied
_LEAST_EVIDENCE = 1e-4  # a part that explains fewer values than this keeps its weight, and so can come back
_JITTERS = (1e-13, 1e-9, 1e-5)  # the first that makes the covariance positive definite is used
_SMALLEST_HALF = 16  # below it, NumPy's own inverse is quicker
_POWERS = np.array([1e-3, 0.25, 0.5, 0.75, 1, 1.5, 2])  # the first stands for the logarithm
_PLAIN_BONUS = 2  # log-likelihood that a power must gain over the values as they are
_OFFSET = 0.2  # of a typical rise, added before taking a power, so that the best value is no cusp


class Process:
    """A Gaussian process fitted to evaluated points. Positions are relative to the centre.

    Args:
        offsets: The evaluated points, (n, D).
        rises: Their values less the best, in units of a typical one near the centre.
        metric: Maps an offset to a position in which the function is about equally curved in all directions.
        weights: The weights of the covariance's parts. After the fit, `next_weights` has better ones.
        takes_powers: Whether to transform the values. If not, they may be negative.
    """

    def __init__(self, offsets: Array, rises: Array, metric: Array, weights: Array, takes_powers: bool = True) -> None:
        self._metric = metric
        self._axes = np.sqrt((metric * metric).sum(axis=0))
        self._weights = weights
        self._known = self._features(offsets)
        parts = _parts(self._known, self._known)
        squares = self._known[1]
        noises = np.stack([np.ones_like(squares), squares * squares])
        signal = self._summed(parts)
        self._whitener = _inverse_factor(signal + np.diag(weights[_NOISE:].dot(noises)))
        self._values = self._transformed(rises) if takes_powers else rises
        white = self._whitener.dot(self._values)
        self._variance = white.dot(white) / len(white)
        self._loads = white.dot(self._whitener)

        self.noise = math.sqrt(self._variance * weights[_NOISE])  # a deviation, in the units of the means
        self.smoothed = signal.dot(self._loads)  # the mean at each evaluated point

        precision = self._whitener.T.dot(self._whitener)
        loads = self._loads
        shown = np.append(parts.dot(loads).dot(loads), noises.dot(loads * loads)) / self._variance
        expected = np.append(parts.reshape(_NOISE, -1).dot(precision.ravel()), noises.dot(precision.diagonal()))
        ratios = (np.abs(shown * weights) + _LEAST_EVIDENCE) / (np.abs(expected * weights) + _LEAST_EVIDENCE)
        changes = np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE) ** _DAMPING
        self.next_weights = np.clip(weights * changes, *_WEIGHT_RANGE)

    def derivatives(self, inverse_metric: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of the mean at the centre, by position."""
        z, squares, separate = self._known
        loads = self._loads
        weights = self._weights
        axes = self._axes[:, None] * inverse_metric
        pulls = weights[_LINEAR] * loads
        bends = 2 * weights[_QUADRATIC] * loads
        roundness = 2 * weights[_ROUND] * loads.dot(squares)
        for weight, width in zip(weights[_BUMPS:_NOISE], _BUMP_WIDTHS, strict=True):
            distance = np.sqrt(3 * squares) / width
            decayed = weight * loads * np.exp(-distance) / width**2
            pulls = pulls + (1 + distance) * decayed
            bends = bends + 3 * decayed / width**2
            roundness -= (1 + distance).dot(decayed)
        hessian = (z.T * bends).dot(z) + 2 * weights[_SEPARATE] * (axes.T * loads.dot(separate)).dot(axes)
        return pulls.dot(z), hessian + roundness * np.eye(len(hessian))

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        """The mean and the covariance at these points, without noise."""
        features = self._features(offsets)
        between = self._summed(_parts(features, self._known))
        explained = between.dot(self._whitener.T)
        covariance = self._summed(_parts(features, features)) - explained.dot(explained.T)
        return between.dot(self._loads), self._variance * covariance

    def outliers(self, may_be_low: bool) -> Array:
        """A mask of the evaluated points whose values are likely to be gross errors."""
        return gross_errors(self._whitener, self._values, may_be_low)

    def _features(self, offsets: Array) -> tuple[Array, Array, Array]:
        """Each point's position, its squared length, and its squared offset along each variable."""
        z = offsets.dot(self._metric.T)
        return z, (z * z).sum(axis=1), (offsets * self._axes) ** 2

    def _summed(self, parts: Array) -> Array:
        """The covariance without noise: a constant, plus the weighted sum of the parts."""
        return 1 + self._weights[:_NOISE].dot(parts.reshape(_NOISE, -1)).reshape(parts.shape[1:])

    def _transformed(self, rises: Array) -> Array:
        """The values under the most likely Box-Cox transform."""
        logs = np.log((rises + _OFFSET) / (1 + _OFFSET))
        transformed = np.expm1(_POWERS[:, None] * logs) / _POWERS[:, None]
        whites = transformed.dot(self._whitener.T)
        costs = len(logs) / 2 * np.log((whites * whites).sum(axis=1)) - (_POWERS - 1) * logs.sum()  # -log likelihood
        costs[_POWERS == 1] -= _PLAIN_BONUS
        return transformed[np.argmin(costs)]


def _parts(one: tuple[Array, Array, Array], other: tuple[Array, Array, Array]) -> Array:
    """The covariance of each part but the noises, between two sets of points."""
    products = one[0].dot(other[0].T)
    parts = np.empty((_NOISE, *products.shape))
    parts[_LINEAR] = products
    parts[_ROUND] = np.outer(one[1], other[1])
    parts[_SEPARATE] = one[2].dot(other[2].T)
    np.multiply(products, products, out=parts[_QUADRATIC])
    np.multiply(products, parts[_QUADRATIC], out=parts[_CUBIC])
    np.multiply(products, parts[_CUBIC], out=parts[_QUARTIC])
    distances = math.sqrt(3) * np.sqrt(np.maximum(one[1][:, None] + other[1] - 2 * products, 0))
    for i, width in enumerate(_BUMP_WIDTHS, _BUMPS):
        scaled = distances / width
        parts[i] = (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)  # Matérn's, of order 5/2
    return parts


def _inverse_factor(covariance: Array) -> Array:
    """The inverse of the Cholesky factor. The diagonal spans many decades, so it is scaled out meanwhile."""
    scales = covariance.diagonal() ** -0.5
    correlation = covariance * scales * scales[:, None]
    for jitter in _JITTERS:
        with suppress(np.linalg.LinAlgError):
            return _lower_inverse(np.linalg.cholesky(correlation + jitter * np.eye(len(scales)))) * scales
    raise np.linalg.LinAlgError("the covariance is not positive definite")


def _lower_inverse(lower: Array) -> Array:
    """The inverse of a lower triangular matrix.

    Inverting by halves is several times as fast as NumPy's general inverse. SciPy's would load a second BLAS.
    """
    half = len(lower) // 2
    if half < _SMALLEST_HALF:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -inverse[half:, half:].dot(lower[half:, :half]).dot(inverse[:half, :half])
    return inverse

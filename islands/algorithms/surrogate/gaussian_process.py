"""A Gaussian process of one output over the whole box, with its hyperparameters at their most probable values.

Its covariance is a weighted sum of a Matérn 5/2 kernel, a quadratic polynomial and noise. Each variable has a length
scale that all parts share, so one that does nothing drops out. The polynomial makes the model exact for the linear and
quadratic outputs that many designs have. The overall variance is profiled out of the likelihood.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from islands.algorithms.surrogate.features import Features
from islands.algorithms.surrogate.outliers import gross_errors
from islands.algorithms.surrogate.warping import Warping, off_the_ends

Array = np.ndarray

# The hyperparameters are the logarithms of these weights, then the warping's bend, and then the logarithm of each
# variable's inverse length scale.
_MATERN = 0
_LINEAR = 1
_SQUARES = 2
_PRODUCTS = 3
_NOISE = 4
_BEND = 5
_SCALES = 6

# The normal prior of each, by its mean and its deviation, and its range.
_WEIGHT_MEANS = (0.0, -1.0, -2.0, -2.0)
_WEIGHT_DEVIATION = 4.0
_WEIGHT_RANGE = (-30.0, 6.0)
_EXACT_NOISE = (-10.0, 6.0)
_MEASURED_NOISE = (-3.0, 2.5)
_BEND_DEVIATION = 4.0
_BEND_RANGE = (-8.0, 40.0)
_USUAL_LENGTH = 0.4  # times the square root of the number of variables
_SCALE_DEVIATION = 1.2
_SCALE_RANGE = (-7.0, 4.0)

_JITTER = 1e-13  # of the diagonal
_PENDING_JITTER = 1e-10  # for a pending point, which may lie right beside an evaluated one
_MOST_ITERATIONS = 25
_TOLERANCE = 1e-3
_CONTENDING = 6  # the cost by which a form may be behind, and still be fitted each time
_IMPOSSIBLE = 1e10  # the cost of hyperparameters whose covariance has no Cholesky factor


class Form(IntEnum):
    """Which of a model's inputs and outputs are transformed."""

    PLAIN = 0
    WARPED = 1  # the output
    POWER_LAW = 2  # the output, and those inputs that are positive. A product of powers then becomes linear.


@dataclass(frozen=True)
class Observations:
    """What a model is fitted to.

    Attributes:
        limit: The value at which a constraint is just met, or None for an objective.
    """

    features: Features
    points: Array
    values: Array
    limit: float | None
    is_noisy: bool


class Posterior:
    """The negative logarithm of the posterior density of one form's hyperparameters."""

    def __init__(self, observations: Observations, form: Form) -> None:
        self._form = form
        self._values = observations.values
        self._inputs = observations.features(observations.points, form is Form.POWER_LAW)
        self._variables = observations.features.variables
        self._line = Warping.spanning(observations.values, observations.limit)
        self._shares = self._line.shares(observations.values)
        self._inner_shares = off_the_ends(self._shares)
        dim = observations.features.dim
        noise, noise_deviation = _MEASURED_NOISE if observations.is_noisy else _EXACT_NOISE
        self._means = np.array([*_WEIGHT_MEANS, noise, 0.0, *[-math.log(_USUAL_LENGTH * math.sqrt(dim))] * dim])
        self._deviations = np.array(
            [*[_WEIGHT_DEVIATION] * _NOISE, noise_deviation, _BEND_DEVIATION, *[_SCALE_DEVIATION] * dim]
        )
        self._ranges = np.array(
            [*[_WEIGHT_RANGE] * _BEND, (0, 0) if form is Form.PLAIN else _BEND_RANGE, *[_SCALE_RANGE] * dim]
        )

    def first_guess(self) -> Array:
        """The prior's means, with the bend that takes the median value to the middle."""
        guess = self._means.copy()
        median = min(max(float(np.median(self._shares)), 1e-17), 1 - 1e-3)
        guess[_BEND] = 2 * math.log((1 - median) / median)
        return guess

    def mode(self, start: Array) -> tuple[Array, float]:
        """The most probable hyperparameters near `start`, and their cost."""

        def in_deviations(steps: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(steps * self._deviations)
            return cost, gradient * self._deviations

        ranges = self._ranges / self._deviations[:, None]
        found = minimize(
            in_deviations,
            np.clip(start / self._deviations, *ranges.T),
            jac=True,
            method="L-BFGS-B",
            bounds=ranges,
            options={"maxfun": _MOST_ITERATIONS, "ftol": _TOLERANCE / len(self._values)},
        )
        return found.x * self._deviations, float(found.fun)

    def cost(self, hyperparameters: Array) -> tuple[float, Array]:
        """The cost and its gradient (Rasmussen and Williams, 2006, Eq. 5.9)."""
        count = len(self._values)
        weights = np.exp(hyperparameters[:_BEND])
        z = self._inputs * np.exp(hyperparameters[_SCALES:])[self._variables]
        squares = z * z
        products = z.dot(z.T)
        lengths = products.diagonal()
        matern, slope = _matern(lengths[:, None] + lengths - 2 * products)
        parts = np.array([matern, products, squares.dot(squares.T), products**2])
        flat_parts = parts.reshape(_NOISE, -1)
        covariance = 1 + weights[:_NOISE].dot(flat_parts)
        covariance[:: count + 1] *= 1 + _JITTER
        covariance[:: count + 1] += weights[_NOISE]
        factor, fault = lapack.dpotrf(covariance.reshape(count, count), lower=True)
        if fault:
            return _IMPOSSIBLE, np.zeros(len(hyperparameters))
        whitener = lapack.dtrtri(factor, lower=True)[0]

        warping = self._line if self._form is Form.PLAIN else self._line.bent(hyperparameters[_BEND])
        warped = warping(self._values)
        white = whitener.dot(warped - warped.mean())
        variance = white.dot(white) / count + 1e-300
        loads = white.dot(whitener)
        log_jacobian, jacobian_rate = warping.log_jacobian(self._inner_shares)
        rates = warping.rates(self._shares)
        surprises = (hyperparameters - self._means) / self._deviations
        cost = count / 2 * math.log(variance) + np.log(factor.diagonal()).sum() - log_jacobian

        pulls = (whitener.T.dot(whitener) - np.outer(loads, loads / variance)) / 2  # by each entry of the covariance
        by_distance = pulls * slope * (-5 / 6 * weights[_MATERN])
        by_product = pulls * (weights[_LINEAR] + 2 * weights[_PRODUCTS] * products) - 2 * by_distance
        by_input = 2 * (z * by_product.dot(z)).sum(axis=0) + 4 * by_distance.sum(axis=0).dot(squares)
        by_input += 4 * weights[_SQUARES] * (squares * pulls.dot(squares)).sum(axis=0)
        gradient = surprises / self._deviations
        gradient[:_NOISE] += weights[:_NOISE] * flat_parts.dot(pulls.ravel())
        gradient[_NOISE] += weights[_NOISE] * pulls.trace()
        gradient[_BEND] += loads.dot(rates - rates.mean()) / variance - jacobian_rate
        gradient[_SCALES:] += np.bincount(self._variables, by_input)
        return cost + surprises.dot(surprises) / 2, gradient


class GaussianProcess:
    """A fitted model. Its predictions are warped values, of the function without its noise.

    Attributes:
        limit: For a constraint, the warped value to keep below. A noisy one needs room to show that it holds.
        relevance: For each variable, the inverse of its length scale.
    """

    def __init__(self, observations: Observations, form: Form, hyperparameters: Array) -> None:
        self._features = observations.features
        self._takes_logarithms = form is Form.POWER_LAW
        self._weights = np.exp(hyperparameters[:_BEND])
        self.relevance = np.exp(hyperparameters[_SCALES:])
        self._scales = self.relevance[self._features.variables]
        line = Warping.spanning(observations.values, observations.limit)
        self.warping = line if form is Form.PLAIN else line.bent(hyperparameters[_BEND])
        warped = self.warping(observations.values)
        self._mean = warped.mean()
        self._residuals = warped - self._mean
        self._known = self._scaled(observations.points)
        self._whitener = self._inverse_factor()
        white = self._whitener.dot(self._residuals)
        self._variance = white.dot(white) / len(white)
        self._loads = white.dot(self._whitener)
        noise = math.sqrt(self._variance * self._weights[_NOISE]) if observations.is_noisy else 0.0
        self.limit = self.warping(np.array(observations.limit or 0.0)).item() - noise

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the deviation at each point."""
        z = self._scaled(points)
        between = self._covariance(z, self._known)
        explained = between.dot(self._whitener.T)
        prior = self._own_variance(z)
        variances = np.maximum(prior - (explained * explained).sum(axis=1), _JITTER * prior)
        return self._mean + between.dot(self._loads), np.sqrt(self._variance * variances) + 1e-150

    def mean(self, points: Array) -> Array:
        """The mean alone, which takes less time."""
        return self._mean + self._covariance(self._scaled(points), self._known).dot(self._loads)

    def outliers(self, may_be_low: bool) -> Array:
        """A mask of the observations that are likely to be gross errors. Ask before `expect`."""
        return gross_errors(self._whitener, self._residuals, may_be_low)

    def expect(self, points: Array) -> None:
        """Count the points as evaluated, with the values that it predicts. Only its deviations change."""
        for z in self._scaled(points)[:, None]:
            explained = self._whitener.dot(self._covariance(z, self._known)[0])
            prior = self._own_variance(z).item()
            rest = math.sqrt(max(prior - explained.dot(explained), 0) + self._weights[_NOISE] + _PENDING_JITTER * prior)
            self._whitener = np.pad(self._whitener, (0, 1))
            self._whitener[-1] = np.append(-explained.dot(self._whitener[:-1, :-1]), 1) / rest
            self._known = np.vstack([self._known, z])
            self._loads = np.append(self._loads, 0)

    def _scaled(self, points: Array) -> Array:
        return self._features(points, self._takes_logarithms) * self._scales

    def _covariance(self, one: Array, other: Array) -> Array:
        weights = self._weights
        squares = one * one
        other_squares = other * other
        products = one.dot(other.T)
        matern = _matern(squares.sum(axis=1)[:, None] + other_squares.sum(axis=1) - 2 * products)[0]
        polynomial = products * (weights[_LINEAR] + weights[_PRODUCTS] * products)
        return 1 + weights[_MATERN] * matern + polynomial + squares.dot(weights[_SQUARES] * other_squares.T)

    def _own_variance(self, z: Array) -> Array:
        weights = self._weights
        squares = z * z
        lengths = squares.sum(axis=1)
        polynomial = lengths * (weights[_LINEAR] + weights[_PRODUCTS] * lengths)
        return 1 + weights[_MATERN] + polynomial + weights[_SQUARES] * (squares * squares).sum(axis=1)

    def _inverse_factor(self) -> Array:
        covariance = self._covariance(self._known, self._known)
        jitter = _JITTER
        while jitter < 1:  # points that came after the fit may need more than it did
            extra = np.diag(jitter * covariance.diagonal() + self._weights[_NOISE])
            factor, fault = lapack.dpotrf(covariance + extra, lower=True)
            if not fault:
                return lapack.dtrtri(factor, lower=True)[0]
            jitter *= 100
        raise np.linalg.LinAlgError("the covariance is not positive definite")


def _matern(squared_distances: Array) -> tuple[Array, Array]:
    """Matérn's covariance of order 5/2, and its derivative by the squared distance in units of -5/6."""
    scaled = 5 * np.maximum(squared_distances, 0)
    distances = np.sqrt(scaled)
    decay = np.exp(-distances)
    slope = (1 + distances) * decay
    return slope + scaled / 3 * decay, slope


def fitted(observations: Observations, earlier: Array | None, is_thorough: bool) -> Array:
    """A row for each form, with its cost and then its most probable hyperparameters.

    Args:
        observations: What to fit.
        earlier: The same from fewer observations, to start from.
        is_thorough: Whether to try every form, and to start the leading one afresh too.
    """
    forms = list(Form) if observations.features.has_logarithms else [Form.PLAIN, Form.WARPED]
    rows = []
    for form in forms:
        posterior = Posterior(observations, form)
        if earlier is None or len(earlier) != len(forms):
            starts = [posterior.first_guess()]
        elif is_thorough:
            is_leading = form == earlier[:, 0].argmin()
            starts = [earlier[form, 1:], posterior.first_guess()] if is_leading else [posterior.first_guess()]
        elif earlier[form, 0] < earlier[:, 0].min() + _CONTENDING:
            starts = [earlier[form, 1:]]
        else:
            rows.append(np.append(np.inf, earlier[form, 1:]))
            continue
        hyperparameters, cost = min(map(posterior.mode, starts), key=lambda each: each[1])
        rows.append(np.append(cost, hyperparameters))
    return np.array(rows)


def most_probable(observations: Observations, fit: Array) -> GaussianProcess:
    """The model of the leading form in what `fitted` has given."""
    form = Form(int(fit[:, 0].argmin()))
    return GaussianProcess(observations, form, fit[form, 1:])

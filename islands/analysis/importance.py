"""How much each variable matters: its total Sobol index over the bounds, on a Gaussian process of the evaluations.

A search crowds its evaluations around the best point, so the model is fitted to a subset that is spread out evenly.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.surrogate.features import Features
from islands.algorithms.surrogate.gaussian_process import GaussianProcess, Observations, fitted, most_probable
from islands.analysis import text
from islands.analysis.data import Data, TooLittleDataError
from islands.support.checks import unknown

Array = np.ndarray

_MOST_COORDINATES = 100
_MOST_CANDIDATES = 20_000
_MOST_POINTS = 300
_FEWEST_POINTS = 10  # and two for each coordinate
_LEAST_DISTANCE = 0.02  # in widths of the box. A nearer point would test the model on what it has been told.
_FOLDS = 4
_ENOUGH_TESTS = 70  # points, after which no further fold is left out
_MOST_POINTS_FOR_REFITS = 100  # with few, the hyperparameters need more iterations, and those are cheap
_HEAVY_TAIL = 0.01  # the median value, as a share of the range
_GOOD_SCORE = 0.7
_LEAST_SCORE = 0.4
_MOST_DOUBT = 0.7  # the model's own variance, beside that of its predictions over the box
_SAMPLES = 2_048


@dataclass(frozen=True)
class Importance:
    """How much each variable matters to one output, over the whole of the bounds.

    Attributes:
        output: The name of that column.
        shares: For each variable, the share of the output's variance that it has a part in, largest first. Variables
            that act together each count their joint share, so the sum may exceed 1.
        score: The share of the variance that the model predicted at points which it had not seen (R²).
        points: How many evaluations the model was made from.
        is_logarithmic: Whether the model is of logarithms, because a few extreme values would drown the others.
    """

    output: str
    shares: dict[str, float]
    score: float
    points: int
    is_logarithmic: bool

    def __str__(self) -> str:
        return self.block().as_text()

    def _repr_html_(self) -> str:
        return self.block().as_html()

    def block(self) -> text.Block:
        what = "the value" if self.output == "value" else self.output
        what += " on a logarithmic scale" * self.is_logarithmic
        lead = f"Each variable's share in the variance of {what}, over the whole of the bounds:"
        note = (
            f"These come from a model of {self.points:,} evaluations, "
            f"which predicts {min(self.score, 0.99):.0%} of the variance at points that it has not seen."
        )
        note += " That is a rough model, so trust only large differences." * (self.score < _GOOD_SCORE)
        rows = [[name, f"{share:.0%}"] for name, share in self.shares.items()]
        return text.Block(lead, ["variable", "share"], rows, [note], bars=list(self.shares.values()))


def importance_of(data: Data, output: str) -> Importance:
    space = data.space
    values = _values_of(data, output)
    if len(space.lower) > _MOST_COORDINATES:
        raise TooLittleDataError(f"importance is limited to {_MOST_COORDINATES} variables and items")
    features = Features(space.lower, space.upper, space.lattice)
    chosen = _spread_out(data, features, np.flatnonzero(np.isfinite(values)))
    needed = _FEWEST_POINTS + 2 * len(space.lower)
    if len(chosen) < min(needed, max(space.size, _FOLDS)):
        raise TooLittleDataError(
            f"ranking the variables takes {needed} evaluations that lie well apart, and there are {len(chosen)}"
        )
    points = data.points(chosen)
    values = values[chosen]
    if not np.ptp(values):
        raise TooLittleDataError(f"{output} is the same at all points that lie well apart")
    values = (values - values.min()) / np.ptp(values)
    model = _Model(features, points, values, data.schema.is_noisy)
    if is_logarithmic := bool(model.score < _GOOD_SCORE and np.median(values) < _HEAVY_TAIL):
        shift = np.quantile(values[values > 0], 0.25)
        model = _Model(features, points, np.log(values + shift), data.schema.is_noisy)
    if model.score < _LEAST_SCORE:
        raise TooLittleDataError(
            f"a model of {len(chosen):,} evaluations predicts only {max(model.score, 0):.0%} of the variance of "
            f"{output}, which is too little to rank the variables"
        )
    shares = sorted(zip(data.names, _total_indices(data, model), strict=True), key=lambda each: -each[1])
    return Importance(output, dict(shares), model.score, len(chosen), is_logarithmic)


def _values_of(data: Data, output: str) -> Array:
    import pyarrow.types as types

    schema = data.schema
    kinds = {name: data.table[name].type for name in schema.info}
    numeric = [name for name, kind in kinds.items() if types.is_floating(kind) or types.is_integer(kind)]
    outputs = [*schema.objectives, *(each.name for each in schema.constraints), *numeric]
    if output not in outputs:
        raise ValueError(unknown("output", output, outputs))
    return data.numbers(output)


def _spread_out(data: Data, features: Features, usable: Array) -> Array:
    """Some of the usable rows, each as far as can be from those before it."""
    usable = usable[:: len(usable) // _MOST_CANDIDATES + 1]
    inputs = features(data.points(usable))
    lengths = (inputs * inputs).sum(axis=1)
    squares = np.full(len(usable), np.inf)
    chosen: list[int] = []
    while len(chosen) < _MOST_POINTS and squares.max(initial=0) >= _LEAST_DISTANCE**2:
        chosen.append(furthest := int(squares.argmax()))
        squares = np.minimum(squares, lengths + lengths[furthest] - 2 * inputs.dot(inputs[furthest]))
    return usable[chosen]


class _Model:
    """A Gaussian process, with its `score` from cross-validation."""

    def __init__(self, features: Features, points: Array, values: Array, is_noisy: bool) -> None:
        def observations(which: Array | slice) -> Observations:
            return Observations(features, points[which], values[which], None, is_noisy)

        self._range = values.min(), values.max()
        errors = np.empty(0)
        tested = np.empty(0)
        for fold in range(_FOLDS):
            is_left_out = np.arange(len(points)) % _FOLDS == fold
            fit = fitted(observations(~is_left_out), None, is_thorough=False)
            for _ in range(3 if len(points) <= _MOST_POINTS_FOR_REFITS else 0):
                fit = fitted(observations(~is_left_out), fit, is_thorough=False)
            predicted = self._predicted(most_probable(observations(~is_left_out), fit), points[is_left_out])
            errors = np.append(errors, predicted - values[is_left_out])
            tested = np.append(tested, values[is_left_out])
            if len(tested) >= _ENOUGH_TESTS:
                break
        self.score = float(1 - np.mean(errors**2) / tested.var()) if tested.var() else 0.0
        self._process = most_probable(observations(slice(None)), fitted(observations(slice(None)), fit, False))

    def __call__(self, points: Array) -> Array:
        return self._predicted(self._process, points)

    def covers(self, points: Array) -> bool:
        """Whether it knows enough of these points. Cross-validation tests it only where the search has been."""
        means, deviations = self._process.predict(points)
        middle, low, high = (self._process.warping.inverse(means + k * deviations) for k in (0, -1, 1))
        doubt = np.mean((np.clip(high, *self._range) - np.clip(low, *self._range)) ** 2) / 4
        return bool(doubt < _MOST_DOUBT * np.clip(middle, *self._range).var())

    def _predicted(self, process: GaussianProcess, points: Array) -> Array:
        return np.clip(process.warping.inverse(process.mean(points)), *self._range)


def _total_indices(data: Data, model: _Model) -> list[float]:
    """Each variable's total index, by the estimator of Jansen (1999)."""
    space = data.space
    first, second = np.random.default_rng(0).uniform(space.lower, space.upper, (2, _SAMPLES, len(space.lower)))

    def valid(points: Array) -> Array:
        return space.points_of(space.rows(points))

    if not model.covers(valid(first)):
        raise TooLittleDataError("the evaluations cover too little of the bounds to rank the variables")
    base = model(valid(first))
    owners = np.array(space.owners)[space.free_rows]
    indices = []
    for variable in range(len(data.names)):
        changed = model(valid(np.where(owners == variable, second, first))) if variable in owners else base
        indices.append(min(float(np.mean((changed - base) ** 2) / (2 * base.var())), 1.0))
    return indices

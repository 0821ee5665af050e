"""The standard errors and correlations of a least-squares fit, from the covariance s²(JᵀJ)⁻¹ of its linearisation."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from islands.analysis import text
from islands.analysis.data import Data, TooLittleDataError
from islands.analysis.limits import constraint_states, variables_at_bounds
from islands.analysis.slopes import Slopes, slopes_from
from islands.model.outcome import Outcome, real_residuals
from islands.search.table import RESIDUALS

Array = np.ndarray

_LEAST_SCALE = 1e-3  # of a variable's range, for a value near 0
_STEPS = (3e-2, 1e-3, 1e-5, 1e-8)  # of new evaluations, in a variable's scale
_CLEAR = 5  # times its error, from which a slope counts as measured
# A slope is flat if it is below sigma, or below this share of the steepest.
_FLAT = 1e-6
_FLAT_IF_EXACT = 1e-2  # for a fit that leaves only the objective's own noise
_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS_SHOWN = 10
_SAME_RATE = 0.02  # relative
_LEAST_PART = 0.2  # of a direction, for a variable to be named
_SHORTEST_STEP = 1e-6  # in a variable's scale. A fit that lacks less has converged.
_SAME_FIT = 0.1  # standard errors, within which two points are one answer
_NEAR = 1e-2  # in the variables' scales
_MOST_OTHER_ROWS = 5
_ASK_FOR_MORE = "Give it the objective, as in uncertainty(fun), which makes eight evaluations for each variable"


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How well the data determine the real variables of a fit.

    Attributes:
        values: Each variable's best value, by name.
        errors: Its standard error, which is infinite if the residuals do not pin it down at all.
        covariance: A matrix in the same order, with NaN for such a variable.
        correlations: The same, scaled to 1 on the diagonal.
        undetermined: The variables that the data do not determine, in groups that can make up for each other.
        sigma: The standard deviation of a residual, as estimated or given.
        degrees_of_freedom: The residuals less the combinations of variables that they determine.
        notes: Sentences on what is not determined, and on any reason to doubt the errors.
    """

    values: dict[str, float]
    errors: dict[str, float]
    covariance: Array = field(repr=False)
    correlations: Array = field(repr=False)
    undetermined: list[tuple[str, ...]]
    sigma: float
    degrees_of_freedom: int
    notes: list[str]

    def __str__(self) -> str:
        return self.block().as_text()

    def _repr_html_(self) -> str:
        return self.block().as_html()

    def block(self) -> text.Block:
        rows = [[name, text.number(value), _shown_error(self.errors[name])] for name, value in self.values.items()]
        lead = f"The residuals scatter by {self.sigma:.3g}, with {self.degrees_of_freedom:,} degrees of freedom."
        return text.Block(lead, ["variable", "value", "standard error"], rows, [*self.notes, *self._strong_pairs()])

    def _strong_pairs(self) -> list[str]:
        names = list(self.values)
        strengths = np.triu(np.nan_to_num(np.abs(self.correlations)), 1)
        pairs = sorted(np.argwhere(strengths >= _STRONG_CORRELATION).tolist(), key=lambda each: -strengths[*each])
        shown = [f"{names[i]} with {names[j]} ({self.correlations[i, j]:+.3f})" for i, j in pairs]
        return [f"Strong correlations: {text.listed(shown, _MOST_CORRELATIONS_SHOWN)}."] if shown else []


def _shown_error(error: float) -> str:
    return f"± {error:.3g}" if math.isfinite(error) else "not determined"


def is_a_fit(data: Data) -> bool:
    return data.schema.has_residuals and len(data.space.real_rows) > 0


def uncertainty_of(data: Data, sigma: float | None, evaluate: Callable[[int, float], Any] | None) -> Uncertainty:
    """The uncertainty at the answer. `evaluate` calls the objective there, with one variable at another value."""
    if not (evaluate or data.schema.has_residuals):
        raise ValueError("standard errors need a fit: let the objective return islands.Outcome(residuals=...)")
    if not data.answer or data.answer[0] is None or not np.isfinite(data.values[data.answer[0], 0]):
        raise TooLittleDataError("the run has no best point with a value")
    fit = _Fit(data, data.answer[0])
    if evaluate:
        slopes = slopes_from(*fit.new_sample(evaluate), order=3)
        if found := slopes and fit.uncertainty(slopes, sigma):
            return found
        raise TooLittleDataError("the residuals are too noisy, or fail too often, to give their slopes")
    if found := fit.stored_uncertainty(sigma):
        return found
    # Along a flat valley, rounding picks the best point, and the search may have measured slopes only elsewhere.
    for row in fit.equally_good_rows():
        found = _Fit(data, row).stored_uncertainty(sigma)
        if found and fit.agrees_with(found):
            return replace(found, values=fit.values)
    raise TooLittleDataError(f"the evaluations near the best point do not give the residuals' slopes. {_ASK_FOR_MORE}")


class _Fit:
    """The real variables at the answer, each in units of its own size. The others keep their values."""

    def __init__(self, data: Data, answer: int) -> None:
        space = data.space
        self._data = data
        self._answer = answer
        self._row = data.row(answer)
        self._columns = space.real_rows[space.active(self._row[None])[0, space.real_rows]]
        if not len(self._columns):
            raise TooLittleDataError("standard errors need a real variable without a step, and the answer has none")
        self._variables = [data.schema.variables[space.owners[i]] for i in self._columns]
        self._names = [each.name for each in self._variables]
        self._values = self._row[self._columns]
        ranges = np.diff(space.bounds[self._columns])[:, 0]
        is_log = np.array([each.log for each in self._variables])
        self._scales = np.where(is_log, self._values, np.clip(np.abs(self._values), _LEAST_SCALE * ranges, ranges))
        widths = [math.log(each.high / each.low) if each.log else each.high - each.low for each in self._variables]
        self._widths = np.fmin(np.where(is_log, widths, widths / self._scales), 1e6)

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self._names, self._values.tolist(), strict=True))

    def stored_uncertainty(self, sigma: float | None) -> Uncertainty | None:
        _, offsets, residuals = self._stored_sample()
        slopes = slopes_from(offsets, residuals, order=2)
        return self.uncertainty(slopes, sigma) if slopes else None

    def equally_good_rows(self) -> list[int]:
        """Rows elsewhere that fit as well as the answer, and have enough neighbours to give slopes. Best first."""
        rows, offsets, residuals = self._stored_sample()
        squares = self._data.values[rows, 0]
        most = self._data.values[self._answer, 0] * (1 + _SAME_FIT**2 / max(residuals.shape[1], 1))
        is_open = (squares <= most) & (np.linalg.norm(offsets, axis=1) > _NEAR)
        chosen: list[int] = []
        while is_open.any() and len(chosen) < _MOST_OTHER_ROWS:
            best = np.where(is_open, squares, np.inf).argmin()
            is_near = np.linalg.norm(offsets - offsets[best], axis=1) <= _NEAR
            is_open &= ~is_near
            if is_near.sum() > len(self._columns):
                chosen.append(rows.item(best))
        return chosen

    def agrees_with(self, other: Uncertainty) -> bool:
        """Whether another point differs only in what is not determined, and so is not a mirror image of the fit."""
        if other.values.keys() != self.values.keys():
            return False
        gaps = np.abs(np.array(list(other.values.values())) - self._values)
        errors = np.array(list(other.errors.values()))
        return bool((gaps <= np.maximum(_SAME_FIT * errors, _SHORTEST_STEP * self._scales)).all())

    def _stored_sample(self) -> tuple[Array, Array, Array]:
        """The rows that have kept their residuals, their offsets, and those residuals."""
        cells = self._data.own(RESIDUALS).combine_chunks()
        kept = np.flatnonzero(cells.is_valid().to_numpy(zero_copy_only=False))
        rows = self._data.rows(kept)
        residuals = cells.flatten().to_numpy().reshape(len(rows), -1 if len(rows) else 0)
        is_alike = (np.delete(rows, self._columns, axis=1) == np.delete(self._row, self._columns)).all(axis=1)
        return kept[is_alike], (rows[is_alike][:, self._columns] - self._values) / self._scales, residuals[is_alike]

    def new_sample(self, evaluate: Callable[[int, float], Any]) -> tuple[Array, Array]:
        """Offsets and residuals from new evaluations. Each pair makes one row, in which the curvature cancels."""

        def residuals_at(i: int, step: float) -> Array | None:
            found = _residuals_in(evaluate(self._data.space.owners[self._columns[i]], self._values.item(i) + step))
            if residuals and found is not None and len(found) != len(residuals[0]):
                raise ValueError(f"the objective returned {len(found)} residuals, after {len(residuals[0])} before")
            return found

        residuals: list[Array] = []
        offsets = [np.zeros(len(self._values))]
        if (centre := residuals_at(0, 0.0)) is None:
            raise ValueError("the objective gives no residuals at the best point")
        residuals.append(centre)
        for (i, variable), size in itertools.product(enumerate(self._variables), _STEPS):
            step = size * min(self._scales.item(i), variable.high - variable.low)
            below = self._values[i] - variable.low
            above = variable.high - self._values[i]
            is_central = min(below, above) > step
            step = step if above >= below else -step
            first = residuals_at(i, step)
            second = residuals_at(i, -step if is_central else 2 * step)
            if first is not None and second is not None:
                change = (first - second) / 2 if is_central else 2 * (first - centre) - (second - centre) / 2
                offsets.append(np.where(np.arange(len(self._values)) == i, step / self._scales[i], 0))
                residuals.append(centre + change)
        return np.array(offsets), np.array(residuals)

    def uncertainty(self, slopes: Slopes, given_sigma: float | None) -> Uncertainty | None:
        """The result, or None if some slope is neither measured nor known to be flat."""
        jacobian = slopes.jacobian
        count, dim = jacobian.shape
        # Along each of these directions the Jacobian's error is 1, so its singular values say what is measured.
        directions = slopes.directions / slopes.errors
        padded = np.vstack([jacobian.dot(directions), np.zeros((max(dim - count, 0), dim))])
        left, clarity, right = np.linalg.svd(padded, full_matrices=False)
        directions = directions.dot(right.T)
        is_measured = clarity > _CLEAR
        freedom = count - int(is_measured.sum())
        squares = self._data.values.item(self._answer, 0)
        if self._data.schema.is_noisy or not self._data.schema.has_residuals:
            squares = float(slopes.residuals.dot(slopes.residuals))
        sigma = given_sigma or math.sqrt(squares / max(freedom, 1))

        flat = np.linalg.qr(directions[:, ~is_measured])[0]
        flat_error = np.linalg.norm(slopes.errors[:, None] * slopes.directions.T.dot(flat), 2) if flat.size else 0.0
        measured = jacobian.dot(np.linalg.qr(directions[:, is_measured])[0])
        steepest = np.linalg.norm(measured, 2) if measured.size else 0.0
        is_exact = math.sqrt(squares) < _CLEAR * slopes.noise  # then no slope could be small beside sigma
        if _CLEAR * flat_error > max(sigma, (_FLAT_IF_EXACT if is_exact else _FLAT) * steepest, 1e-100):
            return None
        if freedom < 1 and given_sigma is None:
            raise TooLittleDataError(f"{count} residuals leave none to estimate their scatter from, so give `sigma`")
        root = directions[:, is_measured] / clarity[is_measured]
        root -= flat.dot(flat.T.dot(root))
        spreads = np.linalg.norm(root, axis=1)  # the standard errors for a sigma of 1
        # What slope is left along a flat direction is error too, and may be more than the estimate of that.
        tilts = flat_error * clarity[~is_measured].max(initial=1) * spreads
        is_free = np.linalg.norm(flat, axis=1) > np.clip(_CLEAR * tilts, 1e-9, _LEAST_PART)
        groups = _groups(flat, is_free) + self._wider_than_the_bounds(sigma * root, is_free)
        notes = [self._about(group, flat if is_free[group[0]] else None) for group in groups]
        notes += self._doubts(root.dot(slopes.residuals.dot(left[:count, is_measured])), sigma * spreads, is_free)

        root = np.where(is_free[:, None], np.nan, root * self._scales[:, None])
        covariance = root.dot(root.T) + np.where(is_free[:, None] | is_free, np.nan, 0)
        deviations = np.sqrt(covariance.diagonal())
        return Uncertainty(
            values=self.values,
            errors=dict(zip(self._names, np.where(is_free, np.inf, sigma * deviations).tolist(), strict=True)),
            covariance=sigma**2 * covariance,
            correlations=np.clip(covariance / np.outer(deviations, deviations), -1, 1),
            undetermined=[tuple(self._names[i] for i in group) for group in groups],
            sigma=sigma,
            degrees_of_freedom=freedom,
            notes=notes,
        )

    def _wider_than_the_bounds(self, root: Array, is_free: Array) -> list[list[int]]:
        """The groups of variables whose standard error along some direction spans the whole box."""
        if not root.size:
            return []
        left, lengths, _ = np.linalg.svd(root / self._widths[:, None], full_matrices=False)
        loose = left[:, lengths > 1]
        return _groups(loose, (np.linalg.norm(loose, axis=1) > _LEAST_PART) & ~is_free)

    def _about(self, group: list[int], flat: Array | None) -> str:
        names = [self._names[i] for i in group]
        lead = f"The data do not determine {text.listed(names)}"
        if flat is None:
            return f"{lead} any better than the bounds do."
        if len(names) == 1:
            return f"{lead}: the residuals do not change with it."
        left, lengths, _ = np.linalg.svd(flat[group], full_matrices=False)
        if len(names) == 2 and lengths[1:].sum() < _SAME_RATE * lengths[0]:
            moves = left[:, 0] * self._scales[group]
            rate = moves[0] / moves[1]
            relative_rate = rate * self._values[group[1]] / self._values[group[0]]
            misses = np.abs([relative_rate - 1, relative_rate + 1, rate - 1, rate + 1])
            if np.fmin.reduce(misses) < _SAME_RATE:
                return f"{lead} apart, but only {names[0]} {'/*-+'[np.nanargmin(misses)]} {names[1]}."
        return f"{lead} apart: a change in one can be made up for by the other{'s' * (len(names) > 2)}."

    def _doubts(self, step: Array, errors: Array, is_free: Array) -> list[str]:
        """Reasons why the errors may not hold. `step` is the one that Gauss and Newton would still take."""
        determined = list(itertools.compress(self._names, ~is_free))
        at_bounds = [name for name in variables_at_bounds(self._data, self._row) if name in determined]
        holding = [each.name for each in constraint_states(self._data, self._answer) if not each.has_room]
        if at_bounds or holding:
            what = [*(f"the bound of {name}" for name in at_bounds), *holding]
            return [f"The fit is held by {text.listed(what)}, which these errors take no account of."]
        if (np.abs(step) > np.maximum(errors / 2, _SHORTEST_STEP)).any():
            return ["The fit has not converged, so give it a larger budget before you rely on these errors."]
        return []


def _groups(basis: Array, is_involved: Array) -> list[list[int]]:
    """The involved variables, in sets that move together along the directions in the columns of `basis`."""
    from scipy.sparse.csgraph import connected_components

    involved = np.flatnonzero(is_involved)
    parts = basis[involved] / np.linalg.norm(basis[involved], axis=1, keepdims=True)
    count, labels = connected_components(np.abs(parts.dot(parts.T)) > _SAME_RATE) if len(involved) else (0, involved)
    return [involved[labels == label].tolist() for label in range(count)]


def _residuals_in(returned: Any) -> Array | None:
    """The residuals that the objective gave, or None if it has failed in a way that a search would excuse."""
    given = returned.residuals if isinstance(returned, Outcome) else returned
    if given is None or np.ndim(given) == 0:
        value = returned.value if isinstance(returned, Outcome) else returned
        if value is None or not np.isfinite(value):
            return None
    residuals = None if given is None or np.ndim(given) == 0 else real_residuals(given)
    if residuals is None:
        raise ValueError(f"the objective must return residuals, alone or in an Outcome, not {returned!r:.200}")
    return residuals.ravel() if np.isfinite(residuals).all() else None

"""The models of all outputs of a problem: each objective, each constraint that may bind, and where calls fail."""

from dataclasses import dataclass, field
from functools import cached_property

import moocore
import numpy as np

from islands.algorithms.surrogate.acquisition import Acquisition, predicted_values, reference_point
from islands.algorithms.surrogate.features import Features
from islands.algorithms.surrogate.gaussian_process import GaussianProcess, Observations, fitted, most_probable
from islands.algorithms.surrogate.global_step import Domain, best_point
from islands.support.dominance import spread_out

Array = np.ndarray

_MOST_MODELLED = 150  # points. A fit costs the cube of their number.
_MOST_COMPARED = 800  # points, among which those are chosen
_KEPT_PARTS = 3  # one part in so many of the modelled points are the best, and the others cover the box
_LEAST_GAP = 0.005  # of the box. A point so near a better one is left to the trust region.
_LARGEST_VALUE = 1e100  # a larger one counts as a failure, and leaves room to square differences
_REFIT_GROWTH = 1.1  # of the number of points, after which hyperparameters are fitted again
_THOROUGH_GROWTH = 1.4
_OPTIMISM = 0.5
# How far the hypervolume counts past the front's ends, in its ranges. The far one is at the worst values if it can be.
_NEAR_REFERENCE = 0.12
_FAR_REFERENCE = (0.5, 5.0)
_MOST_CONSTRAINTS = 16  # models, each of which takes its own time
_MERGED = -1  # in the place of a constraint's number
FAILURE = -2
_FAILURE_WEIGHT = 4.0  # beside -1 for a success, so that the modelled edge lies nearer to the successes
_PENALTY_GAP = 100  # times the spread of the other values
_LEADERS = 5
_CAUTION = 1.0  # deviations by which a noisy constraint must be expected to hold


@dataclass(frozen=True)
class Data:
    """Evaluated points. Lower values are better, constraints hold at 0 or less, and what is missing is NaN."""

    points: Array
    values: Array
    constraints: Array
    is_noisy: bool
    is_outside: Array = field(repr=False)  # the box, so that the point can be learnt from but is no answer

    @classmethod
    def of(
        cls,
        points: Array,
        values: Array,
        constraints: Array,
        is_foreign: Array,
        refused: list[Array],
        domain: Domain,
        is_noisy: bool,
    ) -> "Data":
        """The data of a table. The `refused` points count as failed, as do those with a constraint that has no value.

        A point that `is_foreign` comes from elsewhere, and is not known to be one that the search could have proposed.
        """
        blank = [(len(refused), 0), (0, 0)]
        points = np.vstack([*refused, points])
        values = np.pad(values.reshape(len(values), -1 if len(values) else 1), blank, constant_values=np.nan)
        values = np.transpose([_without_penalties(each) for each in values.T])
        constraints = np.pad(np.where(constraints < _LARGEST_VALUE, constraints, np.nan), blank, constant_values=np.nan)
        is_foreign = np.pad(is_foreign, blank[0])
        values[np.isnan(constraints).any(axis=1) & ~is_foreign] = np.nan
        if not np.isfinite(values).all(axis=1).any():  # the constraints alone can then lead the way
            values = np.where((constraints > 0).any(axis=1, keepdims=True), np.zeros_like(values), np.nan)
        return cls(points, values, constraints, is_noisy, is_foreign | domain.is_outside(points))

    @cached_property
    def has_value(self) -> Array:
        return (np.abs(self.values) < _LARGEST_VALUE).all(axis=1)

    @cached_property
    def is_feasible(self) -> Array:
        return self.has_value & (self.constraints <= 0).all(axis=1) & ~self.is_outside

    @cached_property
    def limits(self) -> dict[int, Array]:
        """The constraints that some point breaks, or that come as near their limit as their values are apart.

        Of too many, those that are furthest from binding at the best points are merged into their maximum.
        """
        usable = [each[np.abs(each) < _LARGEST_VALUE] for each in self.constraints.T]
        near = [k for k, each in enumerate(usable) if len(each) and each.max() + np.ptp(each) > 0]
        if len(near) <= _MOST_CONSTRAINTS:
            return {k: self.constraints[:, k] for k in near}
        scaled = self.constraints[:, near] / [np.abs(usable[k]).max() for k in near]
        latest = np.append(self.ranking[:_LEADERS], np.arange(len(scaled))[-_LEADERS:])
        order = np.argsort(-np.fmax.reduce(scaled[latest], axis=0))
        limits = {near[i]: self.constraints[:, near[i]] for i in order[: _MOST_CONSTRAINTS - 1].tolist()}
        return limits | {_MERGED: scaled[:, order[_MOST_CONSTRAINTS - 1 :]].max(axis=1)}

    @cached_property
    def ranking(self) -> Array:
        """The indices of the points, best first."""
        excess = np.nan_to_num(np.maximum(self.constraints, 0), nan=_LARGEST_VALUE)
        typical = [np.median(each[each > 0]) if each.any() else 1.0 for each in excess.T]
        violations = (excess / typical).sum(axis=1)
        ranks = self.values[:, 0].copy()
        if self.values.shape[1] > 1 and self.is_feasible.any():
            ranks[self.is_feasible] = moocore.pareto_rank(self.values[self.is_feasible])
        return np.lexsort((ranks, violations, ~self.has_value, self.is_outside))


def _without_penalties(values: Array) -> Array:
    """The values, with NaN for one huge number that stands for a failure. It shows by being given again and again."""
    highest = np.fmax.reduce(values, initial=-np.inf, where=np.isfinite(values))
    others = values[values < highest]
    is_penalty = len(others) > 1 and highest - others.max() > _PENALTY_GAP * np.ptp(others)
    return np.where(values == highest, np.nan, values) if is_penalty and (values == highest).sum() > 1 else values


class Models:
    """The models of some data, which are fitted when they are first used.

    Args:
        data: What to model.
        domain: The box.
        fits: For each output by name, the numbers of points at its last fit and at its last thorough one, and that
            fit's hyperparameters. It is kept up to date.
    """

    def __init__(self, data: Data, domain: Domain, fits: dict[str, tuple[int, int, Array]]) -> None:
        self.data = data
        self.domain = domain
        self._fits = fits
        self.features = Features(domain.lower, domain.upper, domain.lattice)
        self._pending_count = 0
        self._expected_values: list[Array] = []  # of the pending points that are likely to be feasible

    @cached_property
    def objectives(self) -> list[GaussianProcess]:
        return [self._objective(f"objective {k}", each) for k, each in enumerate(self.data.values.T)]

    @cached_property
    def constraints(self) -> dict[int, GaussianProcess]:
        return {k: self._model(f"constraint {k}", each, 0.0) for k, each in self.data.limits.items()}

    def global_step(
        self, explores: bool, pending: Array, avoided: list[Array], rng: np.random.Generator
    ) -> Array | None:
        """The new point of the whole box that is most worth evaluating, or None if none can be found.

        Args:
            explores: Whether to take the models' doubt in full, and to count the hypervolume far past the front's ends.
                Otherwise it keeps near what is known to be good, since the most doubtful points are the box's corners.
            pending: The points that are being evaluated. They begin with those of the last call.
            avoided: Further points that must not be proposed.
            rng: The source of the candidates.
        """
        data = self.data
        leaders, reached = self.reached
        self._expect(pending[self._pending_count :])
        self._pending_count = len(pending)
        reached = np.vstack([reached, *self._expected_values])
        reference = data.values[data.has_value].max(axis=0)
        if data.values.shape[1] > 1 and len(reached):
            least, most = _FAR_REFERENCE if explores else (_NEAR_REFERENCE, _NEAR_REFERENCE)
            reference = np.clip(reference, reference_point(reached, least), reference_point(reached, most))
        acquisition = Acquisition(
            self.objectives,
            self._limiting,
            reached,
            reference,
            1.0 if explores or data.values.shape[1] == 1 else _OPTIMISM,
        )
        best = np.clip(data.points[self._rows[:_LEADERS]], self.domain.lower, self.domain.upper)
        known = pending if data.is_noisy else np.vstack([data.points, pending, *avoided])
        return best_point(acquisition, self.domain, np.vstack([leaders, best]), known, rng)

    @cached_property
    def failure(self) -> GaussianProcess | None:
        """A model of where calls fail, as a further constraint; or None if broken constraints explain that."""
        data = self.data
        is_explained = (data.constraints > 0).any(axis=1)  # an objective need not be defined where those are broken
        if (data.has_value | is_explained).all():
            return None
        return self._model(
            "failure", np.where(data.has_value, -1.0, np.where(is_explained, np.nan, _FAILURE_WEIGHT)), 0.0
        )

    @property
    def _limiting(self) -> list[GaussianProcess]:
        return [*self.constraints.values(), *filter(None, [self.failure])]

    def _expect(self, points: Array) -> None:
        """Count pending points as evaluated, with their predicted values (Ginsbourger's kriging believer)."""
        if not len(points):
            return
        is_feasible = np.all(
            [each.predict(points)[0] <= each.limit for each in self._limiting] or [[True] * len(points)], axis=0
        )
        self._expected_values.append(predicted_values(self.objectives, points)[is_feasible])
        for model in (*self.objectives, *self._limiting):
            model.expect(points)

    @cached_property
    def reached(self) -> tuple[Array, Array]:
        """The feasible points that no other dominates, and their objectives. Under noise, those are the models'."""
        data = self.data
        if not data.is_noisy:
            points = data.points[data.is_feasible]
            values = data.values[data.is_feasible]
        else:
            points = data.points[self._rows[(data.has_value & ~data.is_outside)[self._rows]]]
            for model in self.constraints.values():
                mean, deviation = model.predict(points)
                points = points[mean + _CAUTION * deviation <= model.limit]
            values = predicted_values(self.objectives, points) if len(points) else data.values[:0]
        if not len(points):
            return points, values
        best = np.array([values.argmin()])
        if values.shape[1] > 1:
            best = np.flatnonzero(moocore.is_nondominated(values))
        if len(best) > 1 and data.is_noisy:  # so that the first few are spread over the front
            best = best[spread_out(values[best], len(best))]
        return points[best], values[best]

    @cached_property
    def _rows(self) -> Array:
        """The points that are modelled, best first. Of too many, those nearest to a better one are left out."""
        data = self.data
        rows = data.ranking
        if len(rows) > _MOST_COMPARED:
            half = _MOST_COMPARED // 2
            rows = np.append(rows[:half], rows[np.linspace(half, len(rows) - 1, half).astype(int)])
        inputs = self.features(data.points[rows])
        squares = (inputs * inputs).sum(axis=1)
        distances = squares[:, None] + squares - 2 * inputs.dot(inputs.T)
        gaps = np.where(np.tri(len(rows), k=-1, dtype=bool), distances, np.inf).min(axis=1)
        if not (data.is_noisy or self.domain.lattice) and data.values.shape[1] == 1 and data.is_feasible.any():
            rows = rows[gaps > _LEAST_GAP**2]
            gaps = gaps[gaps > _LEAST_GAP**2]
        gaps[: _MOST_MODELLED // _KEPT_PARTS] = np.inf
        return rows[np.sort(np.argsort(-gaps, kind="stable")[:_MOST_MODELLED])]

    def _objective(self, name: str, values: Array) -> GaussianProcess:
        """The model of an objective, without its outliers. Only under noise can those be too good."""
        data = self.data
        model = self._model(name, values, None)
        outliers = self._usable_rows(values)[model.outliers(may_be_low=data.is_noisy)]
        if len(outliers):
            values = values.copy()
            values[outliers] = np.nan
            model = self._model(f"{name}, without outliers", values, None)
        # Its doubt at the points without a value would otherwise draw the search back there.
        model.expect(data.points[np.append(self._rows[~data.has_value[self._rows]], outliers)])
        return model

    def _usable_rows(self, values: Array) -> Array:
        is_usable = np.abs(values) < _LARGEST_VALUE
        rows = self._rows[is_usable[self._rows]]
        return rows if len(rows) else np.flatnonzero(is_usable)[:_MOST_MODELLED]

    def _model(self, name: str, values: Array, limit: float | None) -> GaussianProcess:
        data = self.data
        rows = self._usable_rows(values)
        observations = Observations(self.features, data.points[rows], values[rows], limit, data.is_noisy)
        count = len(values)
        fitted_at, thorough_at, fit = self._fits.get(name, (0, 0, None))
        if fit is None or count >= _REFIT_GROWTH * fitted_at:
            is_thorough = count >= _THOROUGH_GROWTH * thorough_at
            fit = fitted(observations, fit, is_thorough)
            self._fits[name] = count, count if is_thorough else thorough_at, fit
        return most_probable(observations, fit)

"""The search for the point of the whole box that is most worth evaluating."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from islands.algorithms.surrogate.acquisition import Acquisition
from islands.support.lattice import Lattice

Array = np.ndarray

_RANDOM = 150  # candidates anywhere in the box
_NEAR = 250  # candidates around the best evaluated points
_GENERATIONS = 2  # of further candidates around the best ones
_PARENTS = 8
_CHILDREN = 100
_FIRST_DECADES = (-2.0, -0.4)  # of the box: the range of a move's length
_LATER_DECADES = (-2.5, -0.8)
_CAUTION = 1.0  # deviations by which a climb keeps inside each constraint
_MOST_ITERATIONS = 20  # of a climb
_COST_UNIT = 10  # of the logarithm of the improvement, which keeps the first steps of a climb short
_TOLERANCE = 1e-5
_DIFFERENCE = 1e-5  # of the box: the step of a finite difference
_ROUNDING = 1e-14
_SAME_POINT = 1e-7  # of the box


@dataclass(frozen=True)
class Domain:
    """The points that may be proposed.

    Attributes:
        legalized: Moves points of the box to those that would be evaluated in their place, and drops any others.
    """

    lower: Array
    upper: Array
    lattice: Lattice | None
    legalized: Callable[[Array], Array]

    @property
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    def real(self) -> Array:
        """The indices of the real variables."""
        return np.delete(np.arange(len(self.lower)), self.lattice.columns if self.lattice else [])

    def is_outside(self, points: Array) -> Array:
        """Which points lie outside the box by more than rounding."""
        leeway = _ROUNDING * (np.abs(self.lower) + np.abs(self.upper))
        return ((points < self.lower - leeway) | (points > self.upper + leeway)).any(axis=1)

    def is_new(self, point: Array, known: Array) -> bool:
        """Whether the point differs from all the known ones."""
        tolerances = _ROUNDING * (1 + np.abs(point))
        tolerances[self.real] = _SAME_POINT * self.widths[self.real]
        return bool((np.abs(known - point) > tolerances).any(axis=1).all())

    def varied(self, parents: Array, count: int, decades: tuple[float, float], rng: np.random.Generator) -> Array:
        """Copies of random parents, in each of which some variables have moved."""
        points = parents[rng.integers(len(parents), size=count)]
        dim = points.shape[1]
        is_moved = rng.random((count, dim)) < rng.random((count, 1)) ** 2
        is_moved[np.arange(count), rng.integers(dim, size=count)] = True
        lengths = 10 ** rng.uniform(*decades, (count, 1))
        moved = points + is_moved * lengths * rng.standard_normal((count, dim)) * self.widths
        moved = np.clip(moved, self.lower, self.upper)
        if lattice := self.lattice:
            before = lattice.levels(points)
            levels = lattice.levels(moved)
            rows, variables = np.nonzero(is_moved[:, lattice.columns] & ((levels == before) | lattice.unordered))
            lattice.step(levels, rows, variables, rng.random(len(rows)))
            moved[:, lattice.columns] = lattice.coordinates(levels)
        return self.legalized(moved)


def best_point(
    acquisition: Acquisition, domain: Domain, leaders: Array, known: Array, rng: np.random.Generator
) -> Array | None:
    """The new point with the highest acquisition that can be found; or None, if all candidates are known.

    Args:
        acquisition: What to maximise.
        domain: Where to search.
        leaders: The best evaluated points.
        known: The points that must not be proposed.
        rng: The source of the candidates.
    """
    anywhere = domain.legalized(rng.uniform(domain.lower, domain.upper, (_RANDOM, len(domain.lower))))
    candidates = np.vstack([anywhere, domain.varied(leaders, _NEAR, _FIRST_DECADES, rng)])
    if not len(candidates):
        return None
    scores = acquisition(candidates)

    def add(points: Array) -> None:
        nonlocal candidates, scores
        if len(points):
            candidates = np.vstack([candidates, points])
            scores = np.append(scores, acquisition(points))

    for _ in range(_GENERATIONS):
        add(domain.varied(candidates[np.argsort(-scores)[:_PARENTS]], _CHILDREN, _LATER_DECADES, rng))
    if len(domain.real):
        add(_climbed(acquisition, domain, candidates[scores.argmax()]))
    return next((each for each in candidates[np.argsort(-scores)] if domain.is_new(each, known)), None)


def _climbed(acquisition: Acquisition, domain: Domain, start: Array) -> Array:
    """Where climbs from the start end: one along the real variables, and one in which integers move too."""
    ends = [_climb(acquisition, domain, start, domain.real)]
    if (lattice := domain.lattice) and not lattice.unordered.all():
        ordered = np.union1d(domain.real, lattice.columns[~lattice.unordered])
        relaxed = _climb(acquisition, domain, ends[0], ordered)
        ends.append(_climb(acquisition, domain, lattice.snapped(relaxed[None])[0], domain.real))
    return domain.legalized(np.array(ends))


def _climb(acquisition: Acquisition, domain: Domain, start: Array, variables: Array) -> Array:
    """The nearest peak of the expected improvement within the modelled constraints, by SLSQP.

    Candidates alone do not find a corner of several constraints, or a thin region between them.
    """
    lower = domain.lower[variables]
    widths = domain.widths[variables]
    steps = _DIFFERENCE * np.eye(len(variables) + 1, len(variables), -1)

    @functools.lru_cache(1)
    def measured(units: tuple[float, ...]) -> tuple[Array, Array]:
        """The cost and the slack of each constraint, and their gradients."""
        points = np.tile(start, (len(steps), 1))
        points[:, variables] = lower + (units + steps) * widths
        margins, deviations = acquisition.margins(points)
        values = -np.column_stack([acquisition.log_improvement(points) / _COST_UNIT, margins + _CAUTION * deviations])
        return values[0], np.ascontiguousarray((values[1:] - values[0]).T / _DIFFERENCE)

    slacks = {"type": "ineq", "fun": lambda x: measured(tuple(x))[0][1:], "jac": lambda x: measured(tuple(x))[1][1:]}
    with warnings.catch_warnings(action="ignore"):  # that it has clipped a step to the bounds
        found = minimize(
            lambda x: measured(tuple(x))[0][0],
            (start[variables] - lower) / widths,
            jac=lambda x: measured(tuple(x))[1][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(variables),
            constraints=slacks if acquisition.is_constrained else (),
            options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE},
        )
    end = start.copy()
    if np.isfinite(found.x).all():
        end[variables] = np.clip(lower + found.x * widths, lower, domain.upper[variables])
    return end

"""Checks the attempts that strategies propose, and works out how their populations begin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from islands.algorithms.base import Algorithm, in_widths
from islands.search.attempt import Attempt, Extension
from islands.search.population import Launch
from islands.search.settings import Run
from islands.search.step import Step
from islands.search.view import View
from islands.support import checks
from islands.support.declared import stores
from islands.support.describing import describe
from islands.support.numbers import as_floats


@stores(
    "attempt strategy algorithm settings began to_beat last_fitness steps is_resumed is_extension",
    tag="scheduled attempt",
)
@dataclass(eq=False)
class ScheduledAttempt:
    """An attempt that has been accepted, and its progress once it runs."""

    attempt: Attempt
    strategy: str  # its key in the run's strategies
    algorithm: int = 0  # its place in the run's algorithms
    settings: dict[str, Any] | None = None  # that differ from that algorithm's own
    began: int = 0  # the algorithm's evaluations before it
    to_beat: float = np.inf  # the best fitness before it
    last_fitness: float = np.inf  # its own, a step ago
    steps: int = 0
    is_resumed: bool = False  # it goes on with its algorithm's last population
    is_extension: bool = False  # the portfolio has let an attempt of its strategy go on

    def takes_migrants(self, nfev: int) -> bool:
        """Whether it takes migrants once its algorithm has made so many evaluations."""
        share = self.attempt.migrants_after
        return share is not None and nfev - self.began >= share * (self.attempt.budget or 0)

    def next_step(self, run: Run, number: int, nfev: int, room: int, remaining: int) -> Step:
        """The step of this number, once its algorithm has made `nfev` evaluations.

        The epoch has `room` for so many more, and the island's budget has `remaining`.
        """
        attempt = self.attempt
        end = nfev + room
        to_beat = np.inf if attempt.prune_after is None else self.to_beat
        if attempt.budget is not None:
            prunable_from = self.began + int((attempt.prune_after or 0) * attempt.budget)
            end = min(end, prunable_from if nfev < prunable_from else self.began + attempt.budget)
            if nfev < prunable_from:
                to_beat = np.inf
        # The spread of a population of fixed size says little, and another island's best would end it at once.
        if run.parallel_island is not None and run.algorithms[self.algorithm].batches_per_iteration:
            to_beat = np.inf
        return Step(
            number,
            end,
            nfev + remaining,
            to_beat if attempt.may_converge else None,
            shares_points=attempt.shared_population is not None,
        )


def accepted(proposal: Any, strategy: str, run: Run, view: View) -> list[ScheduledAttempt]:
    """The attempts of a strategy's proposal, as plain data. A faulty one raises an error that names the strategy."""
    if proposal is None:
        return []
    attempts = proposal if isinstance(proposal, Sequence) else [proposal]
    if not all(isinstance(each, Attempt) for each in attempts):
        raise TypeError(f"{strategy} must propose an Attempt, a list of them or None, not {proposal!r:.200}")
    try:
        return [_accepted(each, strategy, run, view) for each in attempts if not _is_empty(each)]
    except ValueError as error:
        raise ValueError(f"{strategy} proposed a faulty attempt: {error}") from None


def launch_of(attempt: Attempt, algorithm: Algorithm, view: View) -> Launch:
    """How the population of an attempt begins, once its start is known."""
    variables = np.arange(view.dim) if attempt.variables is None else attempt.variables
    budget = attempt.planned_budget or attempt.budget or view.remaining
    region = None
    if attempt.radius is not None:
        lower, upper = view.box.near(attempt.start, attempt.radius)
        region = lower[variables], upper[variables]
    size = attempt.population or in_widths(
        algorithm.population_for_one_start(len(variables), budget), view.layout.width
    )
    subspace = (variables, attempt.start) if len(variables) < view.dim else None
    return Launch(budget, size, region, subspace, attempt.shared_population)


def _is_empty(attempt: Attempt) -> bool:
    """Whether it is a batch without points, as a strategy's filter may leave it. That counts as a pass."""
    points = None if attempt.points is None else as_floats(attempt.points)
    return attempt.algorithm is None and points is not None and points.shape[:1] == (0,)


def _accepted(given: Attempt, strategy: str, run: Run, view: View) -> ScheduledAttempt:
    attempt = Attempt(**vars(given))
    attempt.label = str(attempt.label or strategy)
    if (attempt.algorithm is None) == (attempt.points is None):
        raise ValueError("it needs either `algorithm` or `points`")
    if attempt.polish_radius is not None:
        attempt.polish_radius = checks.real("polish_radius", attempt.polish_radius, 0)
    if attempt.points is not None:
        attempt.points = _array("points", attempt.points, view.dim, 2)
        return ScheduledAttempt(attempt, strategy)
    _check_limits(attempt)
    _check_start(attempt, view)
    place, settings = _algorithm_of(attempt.algorithm, run)
    if not isinstance(attempt.algorithm, int):
        attempt.algorithm = run.algorithms[place].name
    return ScheduledAttempt(attempt, strategy, place, settings)


def _check_limits(attempt: Attempt) -> None:
    if attempt.budget is not None:
        attempt.budget = checks.whole("budget", attempt.budget, 1, checks.MAX_SEED)
    if attempt.population is not None:
        attempt.population = checks.whole("population", attempt.population, 1, checks.MAX_POPULATION)
    if attempt.prune_after is not None:
        attempt.prune_after = checks.real("prune_after", attempt.prune_after, 0)
    if attempt.migrants_after is not None:
        attempt.migrants_after = checks.real("migrants_after", attempt.migrants_after, 0)
    if attempt.extension is not None:
        attempt.extension = checks.choose("extension", attempt.extension, Extension).value


def _check_start(attempt: Attempt, view: View) -> None:
    if attempt.start is not None:
        attempt.start = np.clip(_array("start", attempt.start, view.dim, 1), view.box.lower, view.box.upper)
    if np.ndim(attempt.radius):
        attempt.radius = _array("radius", attempt.radius, view.dim, 1)
        checks.real("radius", attempt.radius.min(), 0)
    elif attempt.radius is not None:
        attempt.radius = checks.real("radius", attempt.radius, 0)
    if attempt.variables is not None:
        variables = np.unique(attempt.variables)
        if not (len(variables) and variables.dtype.kind in "iu" and 0 <= variables[0] <= variables[-1] < view.dim):
            raise ValueError(f"variables must be indices from 0 to {view.dim - 1}, not {attempt.variables!r:.200}")
        attempt.variables = variables.astype(np.intp)


def _array(name: str, given: Any, dim: int, ndim: int) -> np.ndarray:
    array = as_floats(given)
    if array is None or array.ndim != ndim or array.shape[-1] != dim:
        wanted = f"({dim},)" if ndim == 1 else f"(n, {dim})"
        found = f"{given!r:.200}" if array is None else f"of shape {array.shape}"
        raise ValueError(f"{name} must be numbers of shape {wanted}, not {found}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {given!r:.200}")
    return np.array(array, order="C")


def _algorithm_of(given: Any, run: Run) -> tuple[int, dict[str, Any] | None]:
    """An algorithm's place in the run's, and any settings that differ from those that it has there."""
    algorithms = run.algorithms
    if isinstance(given, int | np.integer):
        return checks.whole("algorithm", given, 0, len(algorithms) - 1), None
    if isinstance(given, type) and issubclass(given, Algorithm):
        given = given()
    if isinstance(given, Algorithm):
        return _place_of_configured(given, algorithms)
    settings = dict(given) if isinstance(given, Mapping) else {"name": given}
    names = [each.name for each in algorithms]
    place = names.index(checks.choose("algorithm", settings.pop("name", None), names))
    known = [each.name for each in fields(algorithms[place])]
    for name in settings.keys() - set(known):
        raise ValueError(checks.unknown(f"{names[place]} setting", name, known))
    return _place_of_configured(replace(algorithms[place], **settings), algorithms)


def _place_of_configured(given: Algorithm, algorithms: Sequence[Algorithm]) -> tuple[int, dict[str, Any] | None]:
    places = [i for i, each in enumerate(algorithms) if type(each) is type(given)]
    if not places:
        kind = type(given).__name__
        raise ValueError(f"the run does not know {kind}, so give the strategy the attribute `algorithms = [{kind}]`")

    def changes(place: int) -> dict[str, Any]:
        own = {each.name: getattr(given, each.name) for each in fields(given)}
        return {
            name: value for name, value in own.items() if describe(value) != describe(getattr(algorithms[place], name))
        }

    place = min(places, key=lambda each: len(changes(each)))
    return place, changes(place) or None

"""What a strategy is shown: settings, counts and values, but never a problem's name or optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from islands.algorithms.base import Algorithm
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.linear_constraints import LinearConstraints
from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.model.box import Box
from islands.search.attempt import Attempt, Halt
from islands.search.broadcast import Broadcast
from islands.search.layout import Layout
from islands.search.messages import NO_SUMMARY, Decision, Summary
from islands.search.progress import Progress
from islands.search.settings import Run, Stream
from islands.support.lattice import Lattice

SAME_VALUE = 1e-11  # values this close, relatively, are one optimum
# A polish covers the population that it follows, but not the whole box.
_EXTENTS_TO_POLISH = 3
_WIDEST_POLISH = 0.5


@dataclass(eq=False)
class Traits:
    """What is known of a run before any attempt, which tells a strategy whether it is suited.

    Attributes:
        budget: The evaluations that this island is to make in all.
        is_constrained: Whether there are constraints. Those that the objective reports count once a point breaks one.
        residuals: How many residuals the objective returns, which is 0 until it has returned any.
    """

    _run: Run
    budget: int
    is_constrained: bool
    residuals: int = field(default=0, kw_only=True)

    @property
    def dim(self) -> int:
        """The number of variables that are searched. A variable with equal bounds is not."""
        return len(self._run.space.lower)

    @property
    def real_variables(self) -> np.ndarray:
        """The indices of the variables that are neither integers nor choices."""
        return self._run.space.continuous

    @property
    def is_noisy(self) -> bool:
        return self._run.solver.noisy

    @property
    def has_several_objectives(self) -> bool:
        return self._run.problem.checked_objectives is not None

    @property
    def parallel(self) -> int:
        """How many evaluations the run is planned to make at once."""
        return self._run.solver.parallel or 1

    # The bundled strategies read these too. They may change between releases.

    @property
    def algorithms(self) -> tuple[Algorithm, ...]:
        return self._run.solver.algorithms

    def algorithm(self, place: int) -> Algorithm:
        return self._run.algorithms[place]

    @property
    def lattice(self) -> Lattice | None:
        return self._run.space.lattice

    @property
    def layout(self) -> Layout:
        return self._run.layout

    @property
    def parallel_island(self) -> int | None:
        """Which island this is, if several run all the strategies side by side."""
        return self._run.parallel_island

    @property
    def has_x0(self) -> bool:
        return self._run.x0 is not None

    @property
    def migrates(self) -> bool:
        return self._run.solver.migrates

    @property
    def whole_budget(self) -> int:
        """The evaluations that all islands are to make."""
        return self._run.budget if self._run.is_parallel else self.budget

    @property
    def is_paced(self) -> bool:
        """Whether the budget follows from a time limit, and so may turn out to be anything."""
        return self._run.seconds is not None

    @property
    def has_nonlinear_equalities(self) -> bool:
        return any(each.fun and each.has_equalities for each in self._run.problem.checked_constraints)

    @property
    def has_guarding_functions(self) -> bool:
        """Whether a constraint function keeps some points from the objective."""
        return any(each.fun and each.keep_feasible.any() for each in self._run.problem.checked_constraints)

    @property
    def is_portfolio(self) -> bool:
        return self._run.solver.is_portfolio

    @property
    def allows_grouping(self) -> bool:
        return self._run.solver.grouping


class Evaluations(NamedTuple):
    """An island's rows of the table of evaluations: the known points, and then its own, oldest first.

    Attributes:
        points: The (n, D) points, in the search's coordinates.
        values: The n values, or (n, m) with several objectives. Lower is better, and a failed call has NaN.
        violations: The most by which each point breaks a constraint, which is 0 for a feasible one.
        constraints: How far each point is past each limit of the constraints, (n, k). They hold at 0 or less.
        is_known: Which of them the user gave, and the island did not evaluate.
    """

    points: np.ndarray
    values: np.ndarray
    violations: np.ndarray
    constraints: np.ndarray
    is_known: np.ndarray


@dataclass(eq=False)
class View(Traits):
    """An island's search between two steps, as its strategies see it. It has all that `Traits` has.

    Attributes:
        spent: The evaluations that this island has made.
        remaining: Those that it may still make.
        ended: The result of the attempt that has just ended, whichever strategy proposed it; or None.
    """

    spent: int
    remaining: int
    box: Box
    best: Evaluated  # of the island's own points, those that the user added, and the other islands' best
    own_best_fitness: float
    progress: Progress
    summaries: Mapping[int, Summary]  # of each algorithm that has worked, as of its latest step
    step: int
    island: int
    _read_evaluations: Callable[[], Evaluations]
    _read_pending: Callable[[], np.ndarray]
    broadcast: Broadcast  # from the other islands, since the last step
    front: Solutions | None  # some points from all over it, if there are several objectives
    subproblem: int  # how many scalarized attempts all islands have begun
    box_has_grown: bool  # since the last step, because the best point came near an open side
    last_step: Summary
    ended: "AttemptResult | None" = None
    is_reopened: bool = False  # the budget has grown so much that the search should open again
    wants_warm_start: bool = False  # around x0, an added point, or a best point that the box has grown around
    decisions: list[Decision] = field(default_factory=list)
    elites: list[tuple[np.ndarray, float]] = field(default_factory=list)  # new ones, for the other islands

    @property
    def lower(self) -> np.ndarray:
        """The lowest coordinates of the box. A log-scaled variable has its logarithm, and a choice its index."""
        return self.box.lower.copy()

    @property
    def upper(self) -> np.ndarray:
        """The highest coordinates of the box."""
        return self.box.upper.copy()

    @property
    def best_point(self) -> np.ndarray:
        """The best point of all islands. Before there is one, it is `x0` or the centre of the box."""
        if self.best.point is not None:
            return self.best.point.copy()
        if self._run.x0 is not None:
            return self._run.x0[0].copy()
        return (self.box.lower + self.box.upper) / 2

    @property
    def best_fitness(self) -> float:
        """The fitness of the best point, which is infinite before there is one."""
        return self.best.fitness

    @property
    def evaluations(self) -> Evaluations:
        """The points that this island has evaluated or been given, as far as the table keeps them."""
        return self._read_evaluations()

    def note(self, action: str, reason: str, algorithm: int = 0, evaluations: int = 0) -> None:
        """Add a row to `result.decisions`."""
        self.decisions.append(Decision(algorithm, str(action), evaluations, str(reason)))

    # The bundled strategies read these too. They may change between releases.

    @cached_property
    def pending(self) -> np.ndarray:
        """The points that other islands are evaluating, as far as this one may know of them."""
        return self._read_pending()

    def legalized(self, points: np.ndarray) -> np.ndarray:
        """The points as they would be evaluated, without those that a linear constraint would hold back."""
        points = self._linear.projected(self._run.space.canonical(points), self.box)
        return points[self._linear.are_allowed(points)]

    @cached_property
    def _linear(self) -> LinearConstraints:
        return LinearConstraints(self._run.problem, self._run.solver.rules)

    @property
    def has_found_the_best(self) -> bool:
        return self.best.point is not None and self.own_best_fitness <= self.best.fitness

    @property
    def user_knows_better(self) -> bool:
        """Whether the best point is one that the user added."""
        return self.best.fitness < min(self.broadcast.best.fitness, self.own_best_fitness)

    @property
    def planned_population(self) -> int | None:
        """The size that the run's `iterations` imply for this island."""
        return self._run.sizes[self.island]

    def summary_of(self, algorithm: int) -> Summary:
        return self.summaries.get(algorithm, NO_SUMMARY)

    def start_rng(self) -> np.random.Generator:
        """The random numbers for choosing where an attempt starts."""
        return self._run.step_stream(self.step, Stream.START)

    def best_under(self, scalarization: Scalarization) -> tuple[np.ndarray, float]:
        """The best known point of a front under a scalarization, and its fitness if it is feasible."""
        if self.front is None:
            return self.best_point, np.inf
        scores = scalarization(self.front.values)
        fitness = float(scores.min()) if self.front.is_feasible else np.inf
        return self.front.points[scores.argmin()].copy(), fitness


@dataclass(eq=False)
class AttemptResult:
    """How an attempt ended. Fitness is lower for better points, and any feasible point beats an infeasible one.

    Attributes:
        attempt: The attempt, as it was proposed.
        view: The search as it stands now.
        evaluations: How many it spent.
        fitness: The best fitness that it found.
        best_before: The best fitness of the whole search when it began.
        point: The best member of its last population, or the best of its `points`.
        fitnesses: The fitness of each of its `points`, or None if it ran an algorithm.
    """

    attempt: Attempt
    view: View
    evaluations: int
    fitness: float
    best_before: float
    point: np.ndarray | None = None
    fitnesses: np.ndarray | None = None
    algorithm: int = 0  # its place in the run's algorithms
    halt: Halt | None = None
    extent: float = 0.0  # of its last population, in widths of the box

    @property
    def improved(self) -> bool:
        """Whether it beat the best point by more than rounding, which is one part in 1e11."""
        return self.fitness < self.best_before - self._margin(SAME_VALUE)

    @property
    def converged(self) -> bool:
        """Whether it ended because its algorithm had converged."""
        return self.halt is Halt.CONVERGED

    @property
    def radius_to_polish(self) -> float | None:
        """The radius that covers its last population, or None if that had converged."""
        if self.converged or not self.extent > 0:
            return None
        return min(_EXTENTS_TO_POLISH * self.extent, _WIDEST_POLISH)

    def is_behind(self, tolerance: float = SAME_VALUE) -> bool:
        return self.fitness > self.best_before + self._margin(tolerance)

    def _margin(self, tolerance: float) -> float:
        return tolerance * abs(self.fitness) if self.fitness < np.inf else 0.0

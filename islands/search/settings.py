"""Everything that decides a run's result. `islands.api.options` says what each setting means, and checks it."""

import hashlib
import itertools
from dataclasses import dataclass, field, fields, replace
from enum import Enum, IntEnum, StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from islands.algorithms.abilities import Specialist
from islands.algorithms.base import Algorithm
from islands.evaluation.reported import Reported
from islands.evaluation.rules import ConstraintHandling, OnError, Rules
from islands.model.box import Box
from islands.model.problem import Problem
from islands.model.space import Space
from islands.search.layout import Layout
from islands.search.migration import Replacement, Selection
from islands.search.milestones import Milestones
from islands.search.topology import Shape, Topology
from islands.support.describing import describe

_OF_A_PARALLEL_ISLAND = 2**31  # in the key of a random stream, where no count gets as far
_DEFAULT_EPOCHS = 50  # enough for migration to matter, and few enough for its cost not to


class Allocation(StrEnum):
    """How the algorithms share the budget."""

    FIXED = "fixed"  # each has an island and an equal part
    ADAPTIVE = "adaptive"  # strategies hand it out in attempts

    @property
    def usual_topology(self) -> Shape:
        return Shape.RING if self is Allocation.FIXED else Shape.FULLY_CONNECTED


class Purpose(IntEnum):
    """The random streams of an algorithm on an island. The numbers are part of each stream's key."""

    SEARCH = 0
    NOISE = 1
    ARRIVAL = 2
    DEPARTURE = 3


class Stream(IntEnum):
    """The random streams of a step. Islands with fixed shares use their own number instead."""

    PROPOSAL = 0
    START = 1


@dataclass(frozen=True)
class Solver:
    """How to search, whatever the problem."""

    algorithms: tuple[Algorithm, ...]
    strategies: tuple[Any, ...] | None  # each a `Strategy`, or "default". None stands for the default alone.
    allocation: Allocation
    grouping: bool
    topology: Topology
    interval: int | None
    migrants: int
    selection: Selection
    replacement: Replacement
    asynchronous: bool
    target: float | None
    stagnation: int | None
    constraint_handling: ConstraintHandling
    equality_tolerance: float
    on_error: OnError
    retries: int
    parallel: int | None
    noisy: bool
    tol: float | None
    atol: float | None
    keep_evaluations: bool | None

    @cached_property
    def is_adaptive(self) -> bool:
        return self.allocation is Allocation.ADAPTIVE

    @cached_property
    def is_portfolio(self) -> bool:
        """Whether it may bend the algorithms to the problem. Generalists without specialists run as published."""
        return self.is_adaptive and any(isinstance(each, Specialist) for each in self.algorithms)

    @property
    def migrates(self) -> bool:
        return self.migrants > 0 and self.topology is not Shape.NONE

    @property
    def has_tolerance(self) -> bool:
        return bool(self.tol or self.atol)

    def tolerance_at(self, value: float) -> float:
        return (self.atol or 0) + (self.tol or 0) * abs(value)

    @property
    def rules(self) -> Rules:
        return Rules(self.constraint_handling, self.equality_tolerance, self.on_error, self.noisy, self.is_portfolio)

    def description(self) -> dict[str, Any]:
        """The settings as JSON. Those left at None are omitted, so that a new optional setting changes no record."""
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        settings |= {name: value.value for name, value in settings.items() if isinstance(value, Enum)}
        settings["noisy"] = self.noisy or None
        settings["algorithms"] = [_named(each) for each in self.algorithms]
        settings["strategies"] = self.strategies and [_named(each) for each in self.strategies]
        settings["topology"] = self.topology.description()
        return describe(_without_none(settings))


@dataclass(frozen=True)
class Run:
    """One solver on one problem, with a budget and a seed."""

    problem: Problem
    solver: Solver
    budgets: tuple[int, ...]  # by algorithm, as long as the allocation is fixed
    sizes: tuple[int | None, ...]  # populations that the budget implies
    seed: int
    strategies: dict[str, Any]  # each `Strategy` under its name, or a name and a number, in the order of asking
    spare_algorithms: tuple[Algorithm, ...] = ()  # that attempts may name, besides the solver's
    x0: np.ndarray | None = None
    seconds: float | None = None  # the time to pace itself to, if the user gave no budget
    may_compile_loops: bool = True  # or else it uses only those that are in the cache
    front_size: int = 0  # the most points that a front is given with, which has no bearing on the search
    keeps_evaluations: bool = True  # for the result
    milestones: Milestones | None = None  # for the record of a campaign
    layout: Layout = field(default_factory=Layout)
    parallel_island: int | None = None  # if this is the run as one island of a parallel search sees it

    @cached_property
    def budget(self) -> int:
        return sum(self.budgets)

    @cached_property
    def space(self) -> Space:
        return self.problem.checked_space

    @cached_property
    def algorithms(self) -> tuple[Algorithm, ...]:
        return (*self.solver.algorithms, *self.spare_algorithms)

    @cached_property
    def first_box(self) -> Box:
        return Box.first(self.space, self.x0)

    @property
    def islands(self) -> int:
        return self.layout.islands if self.solver.is_adaptive else len(self.budgets)

    @cached_property
    def is_parallel(self) -> bool:
        """Whether several islands each run all the strategies."""
        return self.layout.islands > 1

    @cached_property
    def interval(self) -> int:
        return self.solver.interval or -(-self.budget // _DEFAULT_EPOCHS)

    def share_of(self, island: int) -> int:
        """The part of the budget that is meant for an island."""
        return max(self.budget // self.islands if self.solver.is_adaptive else self.budgets[island], 1)

    def plans_for(self, reported: Reported | None, has_violation: bool) -> bool:
        """Whether the search must plan for constraints that the objective reports.

        The default search of one objective waits until a point breaks one, so that idle limits cost nothing.
        """
        may_wait = self.solver.is_portfolio and not self.problem.checked_objectives
        return bool(reported and reported.count) and (has_violation or not may_wait)

    def usable_residuals(self, reported: Reported | None) -> int:
        """How many residuals the search has to make use of."""
        return reported.residuals if reported and self.solver.is_portfolio else 0

    def cut_to(self, budget: int) -> "Run":
        """The same run on another budget, shared in the same proportions."""
        if budget == self.budget:
            return self
        ends = [0, *(end * budget // self.budget for end in itertools.accumulate(self.budgets))]
        return replace(self, budgets=tuple(end - start for start, end in itertools.pairwise(ends)))

    def algorithm_stream(self, algorithm: int, purpose: Purpose, *count: int) -> np.random.Generator:
        return self.stream(algorithm, purpose, *count)

    def step_stream(self, step: int, stream: int = Stream.PROPOSAL) -> np.random.Generator:
        return self.stream(step, stream, 0, 0)  # its length tells it from an algorithm's key

    def topology_stream(self, epoch: int) -> np.random.Generator:
        return self.stream(epoch)

    def stream(self, *key: int) -> np.random.Generator:
        """The random numbers that belong to `key`, wherever and whenever they are drawn."""
        if self.parallel_island is not None:
            key = (*key, _OF_A_PARALLEL_ISLAND, self.parallel_island)
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def description(self) -> dict[str, Any]:
        """What must stay the same for a run to be resumed."""
        objectives = self.problem.checked_objectives
        several = {"objectives": {"maximize": describe(objectives.maximize)}} if objectives else {}
        return (
            several
            | {**describe_problem(self.problem), "budget": self.budget, "seed": self.seed}
            | _without_none({"x0": describe(self.x0), **self.solver.description()})
        )


def describe_problem(problem: Problem) -> dict[str, Any]:
    def digest(value: Any) -> str:
        return hashlib.sha256(repr(describe(value)).encode()).hexdigest()[:16]

    space = problem.checked_space
    constraints = problem.checked_constraints
    return {
        "problem": problem.name,
        "dim": problem.dim,
        "maximize": problem.maximize,
        "bounds": digest([space.names, [(type(each).__name__, each) for each in space.variables]]),
        "args": digest(problem.args),
        "constraints": digest([(each.lower, each.upper, each.fun, each.matrix) for each in constraints]),
    }


def _named(configured: Any) -> Any:
    if isinstance(configured, str):
        return configured
    return _without_none({"name": configured.name, **vars(configured)})


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}

"""Everything that decides a run's result. `islands.api.options` says what each setting means, and checks it."""

import hashlib
import itertools
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.sprint import Sprint
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.model_based import ModelBased
from islands.evaluation.rules import ConstraintHandling, OnError, Rules
from islands.model.box import Box
from islands.model.problem import Problem
from islands.model.space import Space
from islands.search.allocation.policy import Allocation
from islands.search.layout import Layout
from islands.search.migration import Replacement, Selection
from islands.search.topology import Shape, Topology
from islands.support.describing import describe

Specialist = ModelBased | Blend | Sprint | Steady

_OF_A_LANE = 2**31  # in the key of a random stream, where no count gets as far
_DEFAULT_EPOCHS = 50  # enough for migration to matter, and few enough for its cost not to


@dataclass(frozen=True)
class Solver:
    """How to search, whatever the problem."""

    algorithms: tuple[Algorithm, ...]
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

    @cached_property
    def is_portfolio(self) -> bool:
        """Whether it may bend the algorithms to the problem. Generalists without specialists run as published."""
        return self.allocation is Allocation.ADAPTIVE and any(isinstance(each, Specialist) for each in self.algorithms)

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
        settings = {each.name: getattr(self, each.name) for each in fields(self)} | {"noisy": self.noisy or None}
        settings |= {name: value.value for name, value in settings.items() if isinstance(value, Enum)}
        settings["algorithms"] = [_without_none({"name": each.name, **vars(each)}) for each in self.algorithms]
        settings["topology"] = self.topology.description()
        return describe(_without_none(settings))


@dataclass(frozen=True)
class Run:
    """One solver on one problem, with a budget and a seed."""

    problem: Problem
    solver: Solver
    budgets: tuple[int, ...]  # by island, as long as the allocation is fixed
    sizes: tuple[int | None, ...]  # populations that the budget implies
    seed: int
    x0: np.ndarray | None = None
    seconds: float | None = None  # the time to pace itself to, if the user gave no budget
    front_size: int = 0  # the most points that a front is given with, which has no bearing on the search
    layout: Layout = field(default_factory=Layout)
    lane: int | None = None  # if this is the run as one of several lanes sees it

    @cached_property
    def budget(self) -> int:
        return sum(self.budgets)

    @property
    def space(self) -> Space:
        return self.problem.checked_space

    @cached_property
    def first_box(self) -> Box:
        return Box.first(self.space, self.x0)

    def cut_to(self, budget: int) -> "Run":
        """The same run on another budget, shared in the same proportions."""
        if budget == self.budget:
            return self
        ends = [0, *(end * budget // self.budget for end in itertools.accumulate(self.budgets))]
        return replace(self, budgets=tuple(end - start for start, end in itertools.pairwise(ends)))

    @property
    def at_once(self) -> int:
        """How many islands work at the same time."""
        return max(self.layout.lanes, self.solver.allocation.at_once(len(self.budgets)))

    def in_lane(self, lane: int) -> "Run":
        return replace(self, solver=replace(self.solver, asynchronous=False, stagnation=None), lane=lane)

    @property
    def interval(self) -> int:
        if self.lane is not None:
            return self.layout.leg
        return self.solver.interval or -(-self.budget // _DEFAULT_EPOCHS)

    def stream(self, *key: int) -> np.random.Generator:
        """The random numbers that belong to `key`, wherever and whenever they are drawn."""
        key = key if self.lane is None else (*key, _OF_A_LANE, self.lane)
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

    space, constraints = problem.checked_space, problem.checked_constraints
    return {
        "problem": problem.name,
        "dim": problem.dim,
        "maximize": problem.maximize,
        "bounds": digest([space.names, [(type(each).__name__, each) for each in space.variables]]),
        "args": digest(problem.args),
        "constraints": digest([(each.lower, each.upper, each.fun, each.matrix) for each in constraints]),
    }


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}

"""Everything that decides a run's result, checked before any work starts."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from islands import _checks
from islands._checks import choose, flag, positive, real, whole
from islands._plain import describe
from islands._problem import Problem
from islands.algorithms import as_algorithm
from islands.algorithms.base import Algorithm
from islands.archipelago import migration
from islands.archipelago.topology import Topology, as_topology, edges

PORTFOLIO = ("lsrtde", "cmaes", "lshade")
DEFAULT_EPOCHS = 50


@dataclass(frozen=True)
class Solver:
    """How to search, whatever the problem. `minimize` describes the fields."""

    algorithms: tuple[Algorithm, ...]
    allocation: str
    grouping: bool
    topology: Topology
    interval: int | None
    migrants: int
    selection: str
    replacement: str
    asynchronous: bool
    target: float | None
    stagnation: int | None
    constraint_handling: str
    equality_tolerance: float
    on_error: str
    retries: int

    @classmethod
    def checked(
        cls,
        algorithms: Any = None,
        allocation: str | None = None,
        grouping: bool = True,
        topology: Any = None,
        interval: int | None = None,
        migrants: int = 1,
        selection: str = "best",
        replacement: str = "worst",
        asynchronous: bool = False,
        target: float | None = None,
        stagnation: int | None = None,
        constraint_handling: str = "repair",
        equality_tolerance: float = 1e-4,
        on_error: str = "stop",
        retries: int = 0,
    ) -> "Solver":
        islands = _as_islands(PORTFOLIO if algorithms is None else algorithms)
        allocation = allocation or ("adaptive" if algorithms is None else "fixed")
        allocation = choose("allocation", allocation, ["fixed", "adaptive"])
        if asynchronous and allocation == "adaptive":
            raise ValueError("asynchronous migration needs `algorithms` and the fixed allocation")
        default_topology = "ring" if allocation == "fixed" else "fully-connected"
        return cls(
            islands,
            allocation,
            flag("grouping", grouping),
            as_topology(default_topology if topology is None else topology, len(islands)),
            None if interval is None else whole("interval", interval, 1, _checks.MAX_BUDGET),
            whole("migrants", migrants, 0, _checks.MAX_POPULATION),
            choose("selection", selection, migration.SELECTIONS),
            choose("replacement", replacement, migration.REPLACEMENTS),
            flag("asynchronous", asynchronous),
            None if target is None else real("target", target),
            None if stagnation is None else whole("stagnation", stagnation, 1, _checks.MAX_BUDGET),
            choose("constraint_handling", constraint_handling, ["repair", "feasibility", "death"]),
            positive("equality_tolerance", equality_tolerance),
            choose("on_error", "penalize" if on_error == "penalise" else on_error, ["stop", "penalize"]),
            whole("retries", retries, 0, 100),
        )

    def description(self) -> dict[str, Any]:
        """The settings as JSON. Those left at None are omitted, so that a new optional setting changes no record."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        settings["algorithms"] = [_without_none({"name": each.name, **vars(each)}) for each in self.algorithms]
        return describe(_without_none(settings))

    def iteration_budgets(self, iterations: int, dim: int) -> tuple[int, ...]:
        """What each island spends on its first population and that many iterations."""
        budgets = []
        for each in self.algorithms:
            if each.batches_per_iteration is None:
                raise ValueError(f"{each.name}'s iterations have no fixed cost, so give it a budget in evaluations")
            budgets.append(each._size(dim, _checks.MAX_BUDGET) * (1 + each.batches_per_iteration * iterations))
        return tuple(budgets)


SOLVER_SETTINGS = tuple(field.name for field in fields(Solver))


@dataclass(frozen=True)
class Run:
    problem: Problem
    solver: Solver
    budgets: tuple[int, ...]  # by island, as long as the allocation is fixed
    sizes: tuple[int | None, ...]  # populations that the budget implies
    seed: int
    x0: np.ndarray | None = None

    @classmethod
    def checked(
        cls, problem: Problem, solver: Solver, seed: int, budget: Any = None, iterations: Any = None, x0: Any = None
    ) -> "Run":
        n, dim = len(solver.algorithms), len(problem._space.lower)
        sizes: tuple[int | None, ...] = (None,) * n
        if iterations is not None:
            if budget is not None:
                raise ValueError("give either budget or iterations, not both")
            budgets = solver.iteration_budgets(whole("iterations", iterations, 1, _checks.MAX_BUDGET), dim)
            sizes = tuple(each._size(dim, _checks.MAX_BUDGET) for each in solver.algorithms)
            whole("the budget that these iterations need", sum(budgets), 1, _checks.MAX_BUDGET)
        else:
            total = 10_000 * problem.dim if budget is None else whole("budget", budget, 1, _checks.MAX_BUDGET)
            total = 1 if problem._space.is_single_point and not problem.noise else total
            budgets = tuple(total // n + (i < total % n) for i in range(n))
        points = None if x0 is None else problem._space.points(x0, "x0")
        if points is not None and len(points) > sum(budgets):
            raise ValueError(f"x0 has {len(points):,} points, more than the budget of {sum(budgets):,}")
        run = cls(problem, solver, budgets, sizes, whole("seed", seed, 0, _checks.MAX_SEED), points)
        run._check_size()
        return run

    @cached_property
    def budget(self) -> int:
        return sum(self.budgets)

    @property
    def interval(self) -> int:
        return self.solver.interval or -(-self.budget // DEFAULT_EPOCHS)

    def stream(self, *key: int) -> np.random.Generator:
        """The random numbers that belong to `key`, wherever and whenever they are drawn."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def description(self) -> dict[str, Any]:
        """What must stay the same for a run to be resumed."""
        return {**describe_problem(self.problem), "budget": self.budget, "seed": self.seed} | _without_none(
            {"x0": describe(self.x0), **self.solver.description()}
        )

    def _check_size(self) -> None:
        solver, n, dim = self.solver, len(self.budgets), self.problem.dim
        members = sum(each._size(dim, budget) for each, budget in zip(solver.algorithms, self.budgets, strict=True))
        if members * dim > _checks.MAX_COORDINATES:
            raise ValueError(
                f"{members:,} members of {dim:,} variables are past the limit of {_checks.MAX_COORDINATES:,} numbers"
            )
        routes = len(edges(solver.topology, n, self.stream())) if n > 1 else 0
        rows = self.budget // self.interval * (n + routes * min(solver.migrants, members))
        if rows > _checks.MAX_LOG_ROWS:
            raise ValueError(
                f"the history and the migration log would have {rows:,} rows, past the limit of "
                f"{_checks.MAX_LOG_ROWS:,}: use a longer interval, a sparser topology or fewer migrants"
            )
        if routes and solver.migrants and solver.interval and solver.interval >= self.budget:
            message = (
                f"no migration can happen: the interval {solver.interval:,} is not below the budget {self.budget:,}"
            )
            warnings.warn(message, stacklevel=4)


def describe_problem(problem: Problem) -> dict[str, Any]:
    def digest(value: Any) -> str:
        return hashlib.sha256(repr(describe(value)).encode()).hexdigest()[:16]

    space = problem._space
    return {
        "problem": problem.name,
        "dim": problem.dim,
        "maximize": problem.maximize,
        "bounds": digest([space.names, [(type(each).__name__, each) for each in space.variables]]),
        "args": digest(problem.args),
        "constraints": digest([(each.lower, each.upper, each.fun, each.matrix) for each in problem._constraints]),
    }


def differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> str:
    """The settings that changed, in words; empty if none did."""
    changed = [key for key in {**stored, **current} if stored.get(key) != current.get(key)]
    return "; ".join(f"{key} was {stored.get(key)} and is now {current.get(key)}" for key in changed)


def _as_islands(algorithms: Any) -> tuple[Algorithm, ...]:
    entries = algorithms if isinstance(algorithms, Sequence) and not isinstance(algorithms, str) else [algorithms]
    whole("the number of algorithms", len(entries), 1, _checks.MAX_ISLANDS)
    return tuple(map(as_algorithm, entries))


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}

"""Builds a problem, a solver, a run and a placement from keywords, and refuses what does not fit together."""

import copy
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.algorithms import FOR_FRONTS, REGISTRY, as_algorithm
from islands.algorithms.base import Algorithm, population_size
from islands.algorithms.fronts.base import FrontSearch
from islands.algorithms.model_based import ModelBased
from islands.api.options import (
    NOT_FOR_FRONTS,
    Backend,
    FrontOptions,
    ParetoOptions,
    PlacementOptions,
    ProblemOptions,
    RunOptions,
    SolverOptions,
    WatchingOptions,
    checked,
    options_of,
)
from islands.api.resuming import starting_points
from islands.executors.borrowed import can_be_borrowed
from islands.executors.placement import Placement
from islands.executors.pool import ONE_A_CPU
from islands.executors.ray.session import Ray
from islands.model.arguments import open_bounds
from islands.model.constraints import as_constraints
from islands.model.objectives import Objectives
from islands.model.problem import Problem
from islands.model.variables import doubt_about
from islands.search.layout import Layout, affords_islands
from islands.search.portfolio import first_traits
from islands.search.settings import Allocation, Run, Solver
from islands.search.topology import as_topology
from islands.storage.checkpoint import Checkpoint, Plan
from islands.strategies import as_entries, strategies_for
from islands.strategies.choosing import BundledStrategy, generalists, has_many_real_variables
from islands.strategies.surrogate import Surrogate
from islands.support import checks
from islands.support.checks import unknown, whole
from islands.support.warning import warn

Keywords = Mapping[str, Any]

GENERALISTS = ("lsrtde", "cmaes", "lshade")
# Fixed shares have no use for the specialists.
PORTFOLIO = (
    *GENERALISTS, "bfgs", "kriging", "sprint", "sqp", "steady", "sweep", "blend", "comb", "anneal", "gauss-newton",
    "lbfgs", "nes",
)  # fmt: skip
FOR_A_FRONT = ("weave", "bfgs", "sqp", "comb", "cmaes", "kriging", "anneal")
BUDGET_A_VARIABLE = 10_000  # the CEC competitions' rule
_SECONDS_TO_AFFORD_COMPILING = 120  # of a time limit. The loops of the default search take up to 30.
_MANY_WORKERS = 6  # from which the batches of a search without `parallel` leave many idle
_SEED_BITS = 48  # a drawn seed stays exact in JSON and in spreadsheets


def refuse_unknown(keywords: Keywords, group: type, taker: str) -> None:
    for name in keywords:
        if name in options_of(FrontOptions) and name not in options_of(group):
            raise TypeError(f"{taker} has no `{name}`; for several objectives, use islands.pareto")
        if name not in options_of(group):
            raise TypeError(unknown("keyword", name, options_of(group)))


def problem_from(fun: Any, bounds: Any, args: Any, keywords: Keywords) -> Problem:
    given = checked(ProblemOptions, keywords)
    if not isinstance(fun, Problem):
        if bounds is None and keywords.get("x0") is not None:
            bounds = open_bounds(keywords["x0"])
        problem = Problem(fun, bounds, args=args, **given)
        if doubt := doubt_about(bounds, problem.checked_space.names, problem.checked_space.variables):
            warn(doubt)
        return problem
    constraints = given["constraints"]
    integrality = given["integrality"]
    maximize = given["maximize"]
    has_args = not (isinstance(args, tuple) and not args)
    if bounds is None and integrality is None and not has_args and not constraints and not maximize:
        return fun
    # Changing a problem makes another, whose optimum is unknown.
    space = fun.checked_space
    own = fun.checked_constraints
    if bounds is None:
        bounds = dict(zip(space.names, space.variables, strict=True)) if space.names else space.variables
    elif integrality is None:
        bounds = space.narrowed(bounds)
    added = as_constraints(constraints, fun.dim, first=len(own))
    changed = Problem(
        fun.fun, bounds, args=args if has_args else fun.args, constraints=[*own, *added], integrality=integrality,
        vectorized=fun.vectorized, maximize=maximize or fun.maximize, name=fun.name, noise=fun.noise,
    )  # fmt: skip
    if fun.checked_objectives:
        changed.set_objectives(fun.checked_objectives, None)
    if changed.dim != fun.dim:
        raise ValueError(f"bounds has {changed.dim} variables, and {fun.name} has {fun.dim}")
    if fun.vectorized and not given["vectorized"] and any(each.fun for each in changed.checked_constraints[len(own) :]):
        raise ValueError(f"{fun.name} is vectorised, so constraints added to it must be too: pass vectorized=True")
    return changed


def front_problem(fun: Any, bounds: Any, args: Any, keywords: Keywords) -> Problem:
    """A problem with several objectives. What the keywords leave out comes from a `Problem`'s own objectives."""
    problem = copy.copy(problem_from(fun, bounds, args, {**keywords, "maximize": False}))
    own = problem.checked_objectives or Objectives(maximize=problem.maximize)
    given = keywords.get("objectives")
    adds_nothing = given is None or (isinstance(given, int) and given == own.count)
    named = (own.names or own.count) if adds_nothing else given
    objectives = Objectives.checked(named, keywords.get("maximize", own.maximize))
    if own.count not in (None, objectives.count):
        raise ValueError(f"{problem.name} has {own.count} objectives, not {objectives.count}")
    problem.set_objectives(objectives, problem.checked_true_front if (objectives.signs == own.signs).all() else None)
    return problem


def front_solver(keywords: Keywords) -> Solver:
    options = options_of(ParetoOptions)
    for name in NOT_FOR_FRONTS:
        if keywords.get(name, options[name].default) != options[name].default:
            raise TypeError(f"`{name}` cannot be used with several objectives")
    is_default = keywords.get("algorithms") is None
    if keywords.get("asynchronous") and not is_default:
        raise ValueError("`asynchronous` cannot be used with several objectives and named algorithms")
    return solver_from({**keywords, "algorithms": FOR_A_FRONT, "allocation": "adaptive"} if is_default else keywords)


def solver_from(keywords: Keywords) -> Solver:
    given = checked(SolverOptions, keywords)
    is_portfolio = given["algorithms"] is None
    if given["strategies"] is not None:
        given["strategies"] = as_entries(given["strategies"])
    allocation = given["allocation"] or (
        Allocation.ADAPTIVE if is_portfolio or given["strategies"] else Allocation.FIXED
    )
    if given["strategies"] and allocation is Allocation.FIXED:
        raise ValueError("strategies hand out the budget themselves, so they cannot be used with a fixed allocation")
    entries = (PORTFOLIO if allocation is Allocation.ADAPTIVE else GENERALISTS) if is_portfolio else given["algorithms"]
    entries = entries if isinstance(entries, Sequence) and not isinstance(entries, str) else [entries]
    count = whole("the number of algorithms", len(entries), 1, checks.MAX_ISLANDS)
    topology = allocation.usual_topology if given["topology"] is None else as_topology(given["topology"], count)
    given.update(algorithms=tuple(map(as_algorithm, entries)), allocation=allocation, topology=topology)
    return Solver(**given)


def as_begun(solver: Solver, stored: Mapping[str, Any]) -> Solver:
    """The solver that stored work goes on with. If the portfolio had fewer algorithms then, it keeps to those."""
    names = [each.name for each in solver.algorithms]
    stored_names = [each["name"] for each in stored["algorithms"]]
    count = max(len(stored_names), len(GENERALISTS))
    if tuple(names) not in (PORTFOLIO, FOR_A_FRONT) or stored_names != names[:count]:
        return solver
    return replace(solver, algorithms=solver.algorithms[:count])


def solver_name(solver: Solver, keywords: Keywords) -> str:
    names = dict.fromkeys(each.name for each in solver.algorithms)
    return "portfolio" if keywords.get("algorithms") is None else "+".join(names)


def run_from(
    problem: Problem, solver: Solver, keywords: Keywords, saved: Checkpoint | None = None, *, in_campaign: bool = False
) -> Run:
    """A run of the solver. A `saved` one lends its start and its islands, and its seed and budget if none are given."""
    given = checked(RunOptions, keywords)
    for one, other in (("seed", "rng"), ("budget", "iterations")):
        if given[one] is not None and given[other] is not None:
            raise ValueError(f"give either {one} or {other}, not both")
    seed = given["rng"] if given["seed"] is None else given["seed"]
    if seed is None:
        seed = saved.settings["seed"] if saved else secrets.randbits(_SEED_BITS)
    solver = as_begun(solver, saved.settings) if saved else solver
    space = problem.checked_space
    n = len(solver.algorithms)
    sizes: tuple[int | None, ...] = (None,) * n
    if given["iterations"]:
        budgets, sizes = _for_iterations(solver, given["iterations"], len(space.lower))
    else:
        is_settled = space.is_single_point and not (problem.noise or solver.noisy)
        usual = saved.settings["budget"] if saved else problem.usual_budget or BUDGET_A_VARIABLE * problem.dim
        total = 1 if is_settled else given["budget"] or usual
        share, rest = divmod(total, n)
        budgets = (share + 1,) * rest + (share,) * (n - rest)
    points = None if given["x0"] is None else space.points(given["x0"], "x0")
    points = starting_points(points, saved, len(space.lower)) if saved else points
    if points is not None and space.is_single_point:
        points = points[:1]
    if points is not None and len(points) > sum(budgets):
        raise ValueError(f"x0 has {len(points):,} points, more than the budget of {sum(budgets):,}")
    if space.is_open and points is None:
        column = int(np.isinf(space.bounds).any(axis=1).argmax())
        label = space.label_of(column)
        low, high = space.bounds[column]
        raise ValueError(f"{label} needs finite numbers as bounds, not ({low:g}, {high:g}); or give x0 to start from")
    # With a checkpoint, the time limit is only that of one call.
    is_paced = solver.is_portfolio and given["budget"] is None and keywords.get("checkpoint") is None
    time_limit = checked(WatchingOptions, keywords)["time_limit"]
    strategies = strategies_for(solver.strategies, solver.is_adaptive, problem.checked_objectives is not None)
    run = Run(
        problem,
        solver,
        budgets,
        sizes,
        seed,
        strategies=strategies,
        spare_algorithms=_spare_algorithms(solver, problem),
        x0=points,
        seconds=time_limit if is_paced else None,
        may_compile_loops=in_campaign or not time_limit or time_limit >= _SECONDS_TO_AFFORD_COMPILING,
        front_size=checked(FrontOptions, keywords)["size"],
        keeps_evaluations=not in_campaign if solver.keep_evaluations is None else solver.keep_evaluations,
    )
    run = replace(run, layout=_layout_of(run))
    if saved and saved.plan and len(saved.plan.budgets) == n:
        run = as_planned(run, saved.plan)
    _check_size(run)
    return run


def _spare_algorithms(solver: Solver, problem: Problem) -> tuple[Algorithm, ...]:
    """The algorithms that the user's own strategies may name, besides the solver's."""
    own = [each for each in solver.strategies or () if not isinstance(each, str | BundledStrategy)]
    if not own:
        return ()
    named = [
        each for strategy in own for each in (*strategy.algorithms, *filter(_is_algorithm, vars(strategy).values()))
    ]
    bundled = [*REGISTRY.values(), *FOR_FRONTS.values()]
    spare: dict[type, Algorithm] = {}
    for algorithm in map(as_algorithm, [*named, *bundled]):
        if problem.checked_objectives or not isinstance(algorithm, FrontSearch):
            spare.setdefault(type(algorithm), algorithm)
    return tuple(each for kind, each in spare.items() if kind not in map(type, solver.algorithms))


def _is_algorithm(value: Any) -> bool:
    return isinstance(value, Algorithm) or (isinstance(value, type) and issubclass(value, Algorithm))


def as_planned(run: Run, plan: Plan) -> Run:
    """The run with a stored one's islands, and with its spare algorithms in the places that they had."""
    places = {name: i for i, name in enumerate(plan.spare_algorithms)}
    spare = sorted(run.spare_algorithms, key=lambda each: places.get(each.name, len(places)))
    run = replace(run, spare_algorithms=tuple(spare))
    if run.budget == sum(plan.budgets):
        return replace(run, budgets=plan.budgets, sizes=plan.sizes, layout=plan.layout)
    layout = replace(plan.layout, shares_table=plan.layout.shares_table and run.layout.shares_table)
    return replace(run, layout=layout.for_budget(len(run.space.lower), run.budget, run.solver.interval))


def _layout_of(run: Run) -> Layout:
    solver = run.solver
    if solver.parallel is None:
        return Layout()
    if solver.allocation is Allocation.FIXED:
        return Layout.for_fixed_shares(len(run.budgets), solver.parallel)
    parallel = min(solver.parallel, run.budget) if solver.is_portfolio else solver.parallel
    is_modelled = not run.seconds and _is_modelled(run)
    if is_modelled and solver.asynchronous and min(parallel, run.budget) > 1:
        return Layout.point_by_point(min(parallel, run.budget, checks.MAX_ISLANDS))
    # Islands hear of each other's points late, which would not do for estimates, or where no point may be repeated.
    if is_modelled or solver.noisy or run.seconds or run.problem.checked_objectives or not len(run.space.continuous):
        return Layout.single(parallel)
    # On many variables, a gradient or a generation fills all workers, and one search needs the whole budget.
    if has_many_real_variables(first_traits(run)) and not affords_islands(len(run.space.lower), run.budget):
        return Layout.single(parallel)
    return Layout.of(len(run.space.lower), run.budget, parallel, solver.interval, solver.asynchronous)


def placement_from(keywords: Keywords) -> Placement:
    given = checked(PlacementOptions, keywords)
    executor = given["executor"]
    workers = given["workers"]
    timeout = given["timeout"]
    if can_be_borrowed(workers):  # SciPy's spelling
        if executor is not Backend.LOCAL:
            raise ValueError("workers is a map or an executor already, so leave executor out")
        executor = workers
        workers = 1
    if isinstance(executor, Backend):
        return Placement(Ray() if executor is Backend.RAY else None, workers, timeout, resources=given["resources"])
    if isinstance(executor, Ray):
        return Placement(executor, workers, timeout, resources=given["resources"])
    if timeout is not None:
        raise ValueError("timeout needs Ray workers, because a call in your own executor or map cannot be stopped")
    if given["resources"] is not None:
        raise ValueError("resources are for Ray workers, so leave them out with your own executor or map")
    return Placement(workers=workers, users_pool=executor)


def warn_of_idle_workers(run: Run, placement: Placement) -> None:
    if run.solver.parallel is not None or run.solver.allocation is Allocation.FIXED:
        return
    is_spread = placement.workers != 1 or placement.users_pool is not None
    if is_spread and _is_modelled(run):
        cause = "on so small a budget the search chooses one point at a time"
    elif placement.stated_workers >= _MANY_WORKERS or (
        placement.workers == ONE_A_CPU and placement.ray and placement.ray.address
    ):
        cause = "the search makes one attempt at a time, often in batches of 4 to 20 points, so workers will stand idle"
    else:
        return
    warn(f"{cause}; set `parallel` to the number of workers")


def _is_modelled(run: Run) -> bool:
    """Whether models choose the run's points."""
    return any(isinstance(each, Surrogate) and not each.unsuited(first_traits(run)) for each in run.strategies.values())


def _for_iterations(solver: Solver, iterations: int, dim: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """What each island spends on its first population and that many iterations, and the size of that population."""
    budgets = []
    sizes = tuple(population_size(each, dim, checks.MAX_BUDGET) for each in solver.algorithms)
    for each, size in zip(solver.algorithms, sizes, strict=True):
        if each.batches_per_iteration is None:
            raise ValueError(f"{each.name}'s iterations have no fixed cost, so give it a budget in evaluations")
        budgets.append(size * (1 + each.batches_per_iteration * iterations))
    whole("the budget that these iterations need", sum(budgets), 1, checks.MAX_BUDGET)
    return tuple(budgets), sizes


def _check_parallel_size(run: Run, usual_members: int) -> None:
    """Refuse the islands and the populations that `parallel` asks for, if they are past their limits."""
    layout = run.layout
    parallel = f"parallel={run.solver.parallel or 1:,}"
    if layout.islands > checks.MAX_ISLANDS:
        raise ValueError(f"{parallel} needs {layout.islands:,} islands, past the limit of {checks.MAX_ISLANDS:,}")
    members = min(run.islands * layout.width, run.budget)
    if members > usual_members and members * run.problem.dim > checks.MAX_COORDINATES:
        raise ValueError(
            f"{parallel} needs {members:,} members of {run.problem.dim:,} variables, which is past the limit of "
            f"{checks.MAX_COORDINATES:,} numbers"
        )


def _check_size(run: Run) -> None:
    solver = run.solver
    n = len(run.budgets)
    dim = run.problem.dim
    for each in solver.algorithms:
        if isinstance(each, FrontSearch) and not run.problem.checked_objectives:
            raise ValueError(f"{each.name} needs several objectives, so use it with islands.pareto or `objectives`")
    is_fixed = solver.allocation is Allocation.FIXED
    working = [
        (solver.algorithms[i], run.budgets[i]) for i in (range(n) if is_fixed else generalists(first_traits(run)))
    ]
    for each, _ in working:
        if isinstance(each, ModelBased) and dim > each.most_variables:
            raise ValueError(f"{each.name} takes at most {each.most_variables} variables, not {dim:,}")
    members = sum(population_size(each, dim, share) for each, share in working)
    _check_parallel_size(run, members)
    if members * dim > checks.MAX_COORDINATES:
        raise ValueError(
            f"{members:,} members of {dim:,} variables are past the limit of {checks.MAX_COORDINATES:,} numbers"
        )
    routes = solver.topology.edges(n, run.topology_stream(0)) if n > 1 else ()
    arrivals = sorted(Counter(destination for _, destination in routes).values(), reverse=True)
    rows = run.budget // run.interval * (run.islands + sum(arrivals[: run.islands]) * min(solver.migrants, members))
    if rows > checks.MAX_LOG_ROWS:
        raise ValueError(
            f"the history and the migration log would have {rows:,} rows, past the limit of "
            f"{checks.MAX_LOG_ROWS:,}: use a longer interval, a sparser topology or fewer migrants"
        )
    if routes and solver.migrants and solver.interval and solver.interval >= run.budget:
        warn(f"no migration can happen: the interval {solver.interval:,} is not below the budget {run.budget:,}")

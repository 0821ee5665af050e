"""Every option, declared once with its type, default, check and help.

`minimize`, `Optimizer`, experiment files and the command all draw on these groups. Checks that involve several options
are in `configuration`.

An option with a `metavar` is offered by `islands solve`. One in `SolverOptions` needs a field of that name in `Solver`,
and experiment files then take it too. Let a new option's default be None, which leaves the identity of stored runs as
it is.
"""

import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any, TypedDict, TypeVar, get_type_hints

import numpy as np

from islands.evaluation.rules import ConstraintHandling, OnError
from islands.executors.borrowed import can_be_borrowed
from islands.executors.pool import ONE_A_CPU
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray
from islands.search.migration import Replacement, Selection
from islands.search.settings import Allocation
from islands.support import checks
from islands.support.checks import choose, flag, positive, real, whole

Check = Callable[[str, Any], Any]  # takes the option's name and a value; returns the value as it is used
Function = TypeVar("Function", bound=Callable[..., Any])


class Backend(StrEnum):
    """The places that `executor` can name."""

    LOCAL = "local"
    RAY = "ray"


@dataclass(frozen=True)
class Option:
    """One keyword. A default of None means that the option is off or works itself out, and None is never checked."""

    default: Any
    help: str
    check: Check = lambda name, value: value
    metavar: str = ""  # how the command shows its value. Without one, the command has its own way to offer it, or none.

    def checked(self, name: str, value: Any) -> Any:
        return None if value is None and self.default is None else self.check(name, value)


def _count(low: int, high: int) -> Check:
    return lambda name, value: whole(name, value, low, high)


def _policy(kind: type[StrEnum], **other_spellings: StrEnum) -> Check:
    return lambda name, value: choose(name, other_spellings.get(str(value), value), kind)


def _seed(name: str, value: Any) -> int:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(6))
    if isinstance(value, np.random.SeedSequence | np.random.BitGenerator):
        return _seed(name, np.random.default_rng(value))
    if isinstance(value, list | tuple | np.ndarray) and np.size(value) and np.ndim(value) == 1:
        return _seed(name, np.random.default_rng([whole(name, each, 0, checks.MAX_SEED) for each in value]))
    return whole(name, value, 0, checks.MAX_SEED)


def _not_negative(name: str, value: Any) -> float:
    return real(name, value, 0)


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function, not {value!r}")
    return value


def _path(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be the path of a file, not {value!r}")
    return value


def _executor(name: str, value: Any) -> Any:
    return value if isinstance(value, Ray) or can_be_borrowed(value) else choose(name, value, Backend)


def _workers(name: str, value: Any) -> Any:
    if can_be_borrowed(value):
        return value
    return ONE_A_CPU if value == ONE_A_CPU else whole(name, value, 1, checks.MAX_WORKERS)


_EVALUATIONS = _count(1, checks.MAX_BUDGET)

# fmt: off


class ProblemOptions(TypedDict, total=False):
    """The problem. A `Problem` brings these itself."""

    constraints: Annotated[Any, Option(
        (), "Functions with g(x) <= 0, and SciPy's `NonlinearConstraint`, `LinearConstraint` and `Bounds`.")]
    integrality: Annotated[Any, Option(None, "True for each variable that is a whole number.")]
    vectorized: Annotated[bool, Option(
        False, "The functions take a batch of shape (n, D). SciPy's batch is the transpose.", flag)]
    maximize: Annotated[Any, Option(
        False, "Seek the highest value. Targets, results and logs keep its sign. With several objectives, it may be a "
        "flag for each, or the names of some.", flag)]


class RunOptions(TypedDict, total=False):
    """The run."""

    budget: Annotated[float | None, Option(
        None, "The evaluations to spend over all islands. The default is 10,000 for each variable, or that of a "
        "bundled problem's competition.", _EVALUATIONS, "N")]
    iterations: Annotated[int | None, Option(
        None, "The papers' alternative to a budget: this many iterations of each island.", _EVALUATIONS, "N")]
    seed: Annotated[Any, Option(
        None, "The same seed gives the same result wherever it runs. Without one, it is drawn and reported.",
        _seed, "N")]
    rng: Annotated[Any, Option(None, "SciPy's name for `seed`.", _seed)]
    x0: Annotated[Any, Option(None, "One point or many to start from. With it, bounds may be open or left out.")]


class KnownOptions(TypedDict, total=False):
    """What has been measured already."""

    known: Annotated[Any, Option(
        None, "Earlier evaluations, which cost no budget: a result, a table, a DataFrame, or the path of a CSV file, "
        "a checkpoint or a results folder.", metavar="FILE")]


class SolverOptions(TypedDict, total=False):
    """The search. A run that goes on from a checkpoint may change its stops, `on_error` and `retries`."""

    algorithms: Annotated[Any, Option(
        None, "The algorithm of each island, by name or configured. The default is the portfolio.")]
    strategies: Annotated[Any, Option(
        None, 'The ways of searching, in the order in which they are asked for attempts. "default" stands for those of '
        'the portfolio, and "no NAME" leaves one of them out.')]
    allocation: Annotated[str | None, Option(
        None, "Islands get fixed shares of the budget, or adaptive ones with restarts, as in the portfolio.",
        _policy(Allocation), "|".join(Allocation))]
    grouping: Annotated[bool, Option(
        True, "Let the adaptive allocation search variables apart where their effects only add up.", flag, "yes|no")]
    topology: Annotated[Any, Option(
        None, "The routes of migrants: ring, fully-connected, star, torus, random, none, or (source, destination) "
        "pairs.", metavar="NAME")]
    interval: Annotated[int | None, Option(
        None, "The evaluations between migrations, over all islands. The default is a fiftieth of the budget.",
        _EVALUATIONS, "N")]
    migrants: Annotated[int, Option(
        1, "How many members are copied out of an island each time.", _count(0, checks.MAX_POPULATION), "N")]
    selection: Annotated[str, Option(
        "best", "Which members those are: the best, the winners of a tournament, or random ones.",
        _policy(Selection), "|".join(Selection))]
    replacement: Annotated[str, Option(
        "worst", "Whom a migrant replaces if it is better: the worst member, or a random one.",
        _policy(Replacement), "|".join(Replacement))]
    asynchronous: Annotated[bool, Option(
        False, "Islands never wait for each other. Such a run does not repeat.", flag, "yes|no")]
    target: Annotated[float | None, Option(None, "Stop at this value.", real, "VALUE")]
    stagnation: Annotated[int | None, Option(
        None, "Stop after this many evaluations without improvement.", _EVALUATIONS, "N")]
    tol: Annotated[float | None, Option(
        None, "Stop once the search has converged: its values differ by at most atol + tol * abs(value).",
        _not_negative, "VALUE")]
    atol: Annotated[float | None, Option(None, "The absolute part of that tolerance.", _not_negative, "VALUE")]
    constraint_handling: Annotated[str, Option(
        "repair", "With repair, points are moved onto equalities, and feasible ones rank first. With feasibility, they "
        "are only ranked. With death, all infeasible points are equally bad.",
        _policy(ConstraintHandling), "|".join(ConstraintHandling))]
    equality_tolerance: Annotated[float, Option(1e-4, "How far an equality may be off.", positive, "VALUE")]
    on_error: Annotated[str, Option(
        "stop", "When a call fails, stop with an error; or penalize, which ranks the point last and goes on.",
        _policy(OnError, penalise=OnError.PENALIZE), "|".join(OnError))]
    retries: Annotated[int, Option(0, "The further tries that a failed call gets.", _count(0, checks.MAX_RETRIES), "N")]
    parallel: Annotated[int | None, Option(
        None, "How many evaluations you can make at once. The search is planned for that many, and so gives another "
        "result.",
        _count(1, checks.MAX_PARALLEL), "N")]
    noisy: Annotated[bool, Option(
        False, "One point can give different values. The result's value is then a mean, with its error as `fun_error`.",
        flag, "yes|no")]
    keep_evaluations: Annotated[bool | None, Option(
        None, "Keep the table of evaluations. A single run does by default, and a campaign does not.", flag, "yes|no")]


class WatchingOptions(TypedDict, total=False):
    """What watches the run, and what is kept of it."""

    time_limit: Annotated[float | None, Option(
        None, "Stop after this many seconds. Without a budget, the portfolio plans for them.", positive, "SECONDS")]
    callback: Annotated[Callable[..., Any] | None, Option(
        None, "Called after each epoch with the `Result` so far, or as SciPy's `callback(x, convergence)`. It stops "
        "the run by returning True or raising StopIteration.", _function)]
    checkpoint: Annotated[str | os.PathLike[str] | None, Option(
        None, "A file to save to as the run goes, and to resume from if it exists.", _path, "FILE")]
    tracking: Annotated[bool | str | os.PathLike[str] | None, Option(
        None, "An MLflow URI; or True for MLflow's current one, which is ./mlflow.db unless set.")]
    disp: Annotated[bool, Option(False, "Show progress: a bar on a terminal or in a notebook, and lines in a log.")]


class PlacementOptions(TypedDict, total=False):
    """Where it runs. None of these changes a result."""

    executor: Annotated[Any, Option(
        "local", 'Either "local"; or "ray", which gives each island an actor; or a `Ray`, for a cluster or for several '
        "runs; or your own `concurrent.futures` executor or map, which then makes the calls.", _executor)]
    workers: Annotated[Any, Option(
        1, "Spread the calls over this many Ray workers, or with -1 over one for each CPU.", _workers, "N")]
    timeout: Annotated[float | None, Option(
        None, "The seconds after which a call has failed. Calls then run in Ray workers.", positive, "SECONDS")]
    resources: Annotated[Any, Option(
        None, 'What each Ray worker has to itself, such as {"CPU": 4, "GPU": 1}. Memory is in bytes, and any other '
        "name is a resource that the nodes were started with.", Resources.checked, "NAME=N,...")]


class FrontOptions(TypedDict, total=False):
    """Several objectives."""

    objectives: Annotated[Any, Option(None, "Their names, or their number. An `Optimizer` needs one or the other.")]
    size: Annotated[int, Option(100, "The most points that the front is given with.", _count(1, checks.MAX_FRONT))]


class ScipyOptions(TypedDict, total=False):
    """SciPy's differential evolution has these too."""

    maxiter: Annotated[int | None, Option(
        None, "Sets the budget to (maxiter + 1) * popsize * D.", _count(0, checks.MAX_BUDGET))]
    popsize: Annotated[int | None, Option(
        None, "See `maxiter`. Alone, they are 1,000 and 15.", _count(0, checks.MAX_BUDGET))]
    init: Annotated[Any, Option(None, "An array of points to start from. The name of a sampler is ignored.")]
    strategy: Annotated[Any, Option(None, "Ignored, with a warning.")]
    mutation: Annotated[Any, Option(None, "The same.")]
    recombination: Annotated[Any, Option(None, "The same.")]
    polish: Annotated[Any, Option(None, "The same.")]
    updating: Annotated[Any, Option(None, "The same.")]


# fmt: on


class _SearchOptions(ProblemOptions, RunOptions, KnownOptions, SolverOptions, WatchingOptions, total=False):
    """The keywords that all front doors share."""


class OptimizerOptions(_SearchOptions, FrontOptions, ScipyOptions, total=False):
    """The keywords of `Optimizer`."""


class MinimizeOptions(_SearchOptions, PlacementOptions, ScipyOptions, total=False):
    """The keywords of `minimize`."""


class ParetoOptions(_SearchOptions, PlacementOptions, FrontOptions, total=False):
    """The keywords of `pareto`, and those that it refuses by name."""


NOT_FOR_FRONTS = (
    "iterations", "allocation", "grouping", "topology", "selection", "replacement", "target", "stagnation", "tol",
    "atol",
)  # fmt: skip
_GROUPS = (
    ProblemOptions,
    FrontOptions,
    RunOptions,
    KnownOptions,
    SolverOptions,
    WatchingOptions,
    PlacementOptions,
    ScipyOptions,
)


@functools.cache
def options_of(group: type) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(group, include_extras=True).items()}


def checked(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of the group, as it is used. Keys of other groups are passed over."""
    return {name: option.checked(name, given.get(name, option.default)) for name, option in options_of(group).items()}


def takes(group: type, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Spell out a function's `**keywords` in its signature and its docstring, for `help` and `inspect`."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        types = get_type_hints(group)
        *positional, _ = signature.parameters.values()
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=types[name])
            for name, option in options_of(group).items()
            if name not in without
        ]
        function.__signature__ = signature.replace(parameters=positional + keywords)  # type: ignore[attr-defined]
        sections = [_help(each, without) for each in _GROUPS if options_of(each).keys() <= types.keys()]
        function.__doc__ = "\n\n".join([inspect.cleandoc(function.__doc__ or ""), *sections])
        return function

    return spell_out


def _help(group: type, without: Collection[str]) -> str:
    entries = [f"{name}: {option.help}" for name, option in options_of(group).items() if name not in without]
    wrapper = textwrap.TextWrapper(110, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join([group.__doc__ or "", *map(wrapper.fill, entries)])

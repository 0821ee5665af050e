"""What a user who comes from SciPy's differential evolution may write.

A call that `is_scipys` differs from others in these ways. `args` that are None or an array are no argument, or one for
each entry, if the function takes so many. A callback that can take two arguments gets `x` and `convergence`, and
`intermediate_result.convergence` is a number and not our table. A run that the callback stops is no success. A negative
`tol` or `atol` means never to stop early, and is not refused. A vectorised objective is first tried at the centre of
the box, outside the budget, and the constraints are taken to be the same way round.

As a method of `scipy.optimize.minimize`, it needs no bounds, and a run that the callback stops has the status 99.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from islands.api.options import ScipyOptions, checked, options_of
from islands.api.result import Result
from islands.model.problem import Problem
from islands.search.stops import Stop
from islands.support.checks import MAX_BUDGET, choose
from islands.support.numbers import as_float, as_floats
from islands.support.warning import warn

Function = TypeVar("Function", bound=Callable[..., Any])

_AFTER_ARGS = (
    "strategy", "maxiter", "popsize", "tol", "mutation", "recombination", "rng", "callback", "disp", "polish", "init",
    "atol", "updating", "workers", "constraints", "x0",
)  # fmt: skip
_TUNERS = ("strategy", "mutation", "recombination", "polish", "updating")
_SAMPLERS = ("latinhypercube", "sobol", "halton", "random")
_USUAL_MAXITER = 1000
_USUAL_POPSIZE = 15
_FEWEST_MEMBERS = 5
_DERIVATIVES = ("jac", "hess", "hessp")
_STOPPED_BY_CALLBACK = 99  # the status that scipy.optimize.minimize gives


def is_scipys(keywords: Mapping[str, Any]) -> bool:
    """Whether a call is spelt SciPy's way. Where SciPy's contract differs from ours, such a call gets SciPy's."""
    return any(keywords.get(name) is not None for name in options_of(ScipyOptions))


def called_as_in_scipy(minimize: Function) -> Function:
    """Add `func=`, the order of SciPy's further arguments, and the call that `scipy.optimize.minimize` makes."""

    @functools.wraps(minimize)
    def call(*given: Any, **keywords: Any) -> Any:
        first = given[:3]
        further = given[3:]
        if len(further) > len(_AFTER_ARGS):
            raise TypeError(f"minimize takes at most {3 + len(_AFTER_ARGS)} arguments without a keyword")
        if "func" in keywords and not first and "fun" not in keywords:
            keywords["fun"] = keywords.pop("func")
        if len(first) == 2 and "hessp" in keywords:
            return _as_a_method(minimize, *first, **keywords)
        return minimize(*first, **dict(zip(_AFTER_ARGS, further, strict=False)), **keywords)

    return call  # type: ignore[return-value]


def spread_args(fun: Any, args: Any, keywords: Mapping[str, Any]) -> Any:
    """`args` as SciPy reads them, where None is no argument and an array is several, if that is what is meant."""
    if not (args is None or (np.iterable(args) and not isinstance(args, tuple | list | str | bytes | Mapping))):
        return args
    count = 0 if args is None else len(args) if isinstance(args, Sized) else None
    if count is None or not _takes(fun, 1 + count) or (_takes(fun, 2) and not is_scipys(keywords)):
        return args
    return () if args is None else tuple(args)


def with_usable_tolerances(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords without a negative tolerance, by which a user of SciPy asks it never to stop early."""
    is_negative = {name: (as_float(keywords.get(name)) or 0) < 0 for name in ("tol", "atol") if is_scipys(keywords)}
    return {name: value for name, value in keywords.items() if not is_negative.get(name)}


def translated(problem: Problem, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with ours in the place of SciPy's."""
    given = checked(ScipyOptions, keywords)
    space = problem.checked_space
    ours = {name: value for name, value in keywords.items() if name not in given}
    ignored = [name for name in _TUNERS if given[name] is not None]
    members = None
    if isinstance(given["init"], str):
        ignored.append(f"init={choose('init', given['init'], _SAMPLERS)!r}")
    elif given["init"] is not None:
        ours["x0"] = _starting_points(problem, given["init"], keywords.get("x0"))
        members = len(ours["x0"])
    if sizes := [name for name in ("maxiter", "popsize") if given[name] is not None]:
        if ours.get("budget") is not None or ours.get("iterations") is not None:
            if "maxiter" in sizes:
                raise ValueError("give either maxiter or a budget, not both")
            ignored.append("popsize")
        else:
            popsize = _USUAL_POPSIZE if given["popsize"] is None else given["popsize"]
            members = members or max(popsize * len(space.lower), _FEWEST_MEMBERS)
            generations = 1 + (_USUAL_MAXITER if given["maxiter"] is None else given["maxiter"])
            ours["budget"] = min(generations * members, MAX_BUDGET)
    if ignored:
        warn(f"ignoring {', '.join(ignored)}, with which SciPy's differential evolution is tuned")
    return ours


def with_batches_either_way(problem: Problem, keywords: Mapping[str, Any]) -> Problem:
    """The problem, turned round if its function takes a point a column, as SciPy's may. An extra call shows that.

    With workers, SciPy ignores `vectorized`, so the function may then take no batch at all.
    """
    space = problem.checked_space
    if not (is_scipys(keywords) and problem.vectorized) or space.names or space.is_open:
        return problem
    has_workers = keywords.get("workers", 1) != 1
    count = 2 if has_workers else 1
    count += count == space.dim  # a square batch would not tell
    rows = space.arrays(space.rows(np.tile((space.lower + space.upper) / 2, (count, 1))))
    if not _gives_a_value_each(problem, rows.T.copy(), count):
        if _gives_a_value_each(problem, rows, count):
            return problem
        if has_workers:
            point_by_point = copy.copy(problem)
            point_by_point.vectorized = False
            return point_by_point
    constraints = [replace(each, fun=each.fun and _ByColumns(each.fun)) for each in problem.checked_constraints]
    return Problem(
        _ByColumns(problem.fun), space.variables, args=problem.args, constraints=constraints, vectorized=True,
        maximize=problem.maximize, name=problem.name, optimum=problem.optimum, noise=problem.noise,
    )  # fmt: skip


def as_callback(callback: Callable[..., Any], budget: int, is_spelt_so: bool) -> Callable[[Result], bool]:
    """Any of the callback's forms as one, which says whether to stop. `is_spelt_so` is what `is_scipys` says."""
    parameters = _parameters(callback)
    required = [
        each for each in parameters.values() if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]

    takes_two = len(required) == 2 or "convergence" in parameters or (is_spelt_so and _takes(callback, 2))

    def wants_to_stop(so_far: Result) -> bool:
        try:
            if list(parameters) == ["intermediate_result"]:
                if is_spelt_so:
                    vars(so_far)["convergence"] = so_far.nfev / budget
                return bool(callback(intermediate_result=so_far))
            if takes_two:
                return bool(callback(so_far.x, so_far.nfev / budget))
            return bool(callback(so_far))
        except StopIteration:
            return True

    return wants_to_stop


def judged(result: Any, is_spelt_so: bool) -> Any:
    """The result, which to SciPy is no success if the callback has stopped the run."""
    if is_spelt_so and result.stop == Stop.CALLBACK:
        result.success = False
    return result


class _ByColumns:
    """A function of SciPy's batches, as one of ours."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self._fun = fun

    def __call__(self, rows: np.ndarray, *args: Any) -> Any:
        returned = self._fun(np.ascontiguousarray(rows.T), *args)
        if (values := as_floats(returned)) is None or np.asarray(returned).dtype == bool:
            return returned
        return np.atleast_1d(values).T if values.shape[-1:] == (len(rows),) else np.atleast_1d(values)


def _gives_a_value_each(problem: Problem, batch: np.ndarray, points: int) -> bool:
    try:
        returned = problem.fun(batch, *problem.args)
        return np.size(getattr(returned, "value", returned)) == points
    except Exception:  # as a function may that gets its batch the wrong way round
        return False


def _starting_points(problem: Problem, init: Any, x0: Any) -> np.ndarray:
    """The points of `init`. As in SciPy, they are clipped to the bounds, and `x0` takes the place of the first."""
    space = problem.checked_space
    rows, is_single = space.parse(init, "init")
    if is_single or not len(rows):
        raise ValueError(f"init must have shape (n, {space.dim}), not {np.shape(init)}")
    rows = np.clip(rows, *space.bounds.T)
    if x0 is not None:
        first = space.parse(x0, "x0")[0]
        rows = np.vstack([first, rows[len(first) :]])
    return space.arrays(rows)


def _as_a_method(minimize: Callable[..., Result], fun: Any, x0: Any, /, **keywords: Any) -> Any:
    """Serve as a `method` of `scipy.optimize.minimize`, which passes its `options` as keywords."""
    from scipy.optimize import Bounds, OptimizeResult

    if [name for name in _DERIVATIVES if keywords.pop(name, None)]:
        warn("the search takes no derivatives, so jac, hess and hessp are ignored")
    if "maxfev" in keywords:
        keywords["budget"] = keywords.pop("maxfev")
    if (bounds := keywords.pop("bounds", None)) is not None:
        if isinstance(bounds, Bounds):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
        if len(bounds) == len(x0):
            x0 = np.clip(x0, *Problem(fun, bounds).bounds.T)
    if (callback := keywords.get("callback")) and list(_parameters(callback)) != ["intermediate_result"]:
        keywords["callback"] = lambda so_far: callback(so_far.x) is True
    result = OptimizeResult(minimize(fun, bounds, x0=x0, **keywords))
    if result.stop == Stop.CALLBACK:
        result.update(success=False, status=_STOPPED_BY_CALLBACK)
    return result


def _takes(function: Any, count: int) -> bool:
    """Whether a function is known to accept so many arguments by position."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # a built-in, such as list.append
        return {}

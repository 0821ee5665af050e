"""`minimize`, the search for an objective that is a Python function."""

from collections.abc import Callable
from typing import Any, Unpack

from islands.api import configuration, scipy_spellings
from islands.api.options import MinimizeOptions, takes
from islands.api.result import Result
from islands.api.running import run_search
from islands.model.foreign import adopted
from islands.model.problem import Problem


@scipy_spellings.called_as_in_scipy
@takes(MinimizeOptions)
def minimize(
    fun: Callable[..., Any] | Problem, bounds: Any = None, args: Any = (), **keywords: Unpack[MinimizeOptions]
) -> Result:
    """Search `bounds` for the point where `fun(x, *args)` is lowest, and return the best point evaluated.

    `fun` returns a number, or an `Outcome` of a number and constraints. `bounds` has a (low, high) pair, `Real`,
    `Integer`, `Binary` or `Choice` for each variable, or is SciPy's `Bounds`. If it is a dict of variables by name, the
    functions receive a dict. With `x0`, a bound may be None or infinite. A call that fails raises `ObjectiveError`,
    unless `on_error` says otherwise. Whatever ends the search early, Ctrl-C included, has the best so far as `.result`.

    >>> minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5)] * 2, budget=2_000, seed=1).fun < 1e-9
    True
    """
    configuration.refuse_unknown(keywords, MinimizeOptions, "minimize")
    fun = adopted(fun, bounds is not None)
    args = args if isinstance(fun, Problem) else scipy_spellings.spread_args(fun, args, keywords)
    problem = configuration.problem_from(fun, bounds, args, keywords)
    solver = configuration.solver_from(scipy_spellings.with_usable_tolerances(keywords))
    if problem.checked_objectives:
        raise ValueError(f"{problem.name} has several objectives, so use islands.pareto")
    given = scipy_spellings.translated(problem, keywords)
    problem = problem if isinstance(fun, Problem) else scipy_spellings.with_batches_either_way(problem, keywords)
    is_scipys = scipy_spellings.is_scipys(keywords)
    return scipy_spellings.judged(run_search(problem, solver, given, is_scipys), is_scipys)

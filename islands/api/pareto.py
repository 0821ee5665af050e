"""`pareto`, the search for a function with several objectives."""

from collections.abc import Callable
from typing import Any, Unpack

from islands.api import configuration
from islands.api.front import Front
from islands.api.options import NOT_FOR_FRONTS, ParetoOptions, takes
from islands.api.running import run_search
from islands.model.foreign import adopted
from islands.model.problem import Problem


@takes(ParetoOptions, without=NOT_FOR_FRONTS)
def pareto(
    fun: Callable[..., Any] | Problem, bounds: Any = None, args: Any = (), **keywords: Unpack[ParetoOptions]
) -> Front:
    """Search `bounds` for the best trade-offs between the values that `fun(x, *args)` returns.

    `fun` returns a number for each objective, a dict of them by name, or an `Outcome` of either and constraints. The
    objectives may have any scales. Bounds, constraints, failures, workers and checkpoints are as for `minimize`.

    A vectorised function returns shape (n, m) or a dict of columns, and a point with NaN for any objective has no
    value. The bounds must be finite. `asynchronous` serves only budgets that are small enough for models, and is
    refused with named algorithms. Of those, `nsga2` and `weave` read all the objectives, and any other makes short
    attempts at one part of the front at a time. Under noise, the last quarter of the budget, and at most 2,000
    evaluations, measures points from all over the front at least three times each. The front then has only those.

    >>> front = pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], [(-5, 5)] * 3, budget=2_000, size=30, seed=1)
    >>> front.x.shape, front.fun.shape, front.fun.min(axis=0).round(2).tolist()
    ((30, 3), (30, 2), [0.0, 0.0])
    """
    configuration.refuse_unknown(keywords, ParetoOptions, "pareto")
    fun = adopted(fun, bounds is not None)
    solver = configuration.front_solver(keywords)
    return run_search(configuration.front_problem(fun, bounds, args, keywords), solver, keywords)

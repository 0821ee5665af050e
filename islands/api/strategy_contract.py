"""The contract that every strategy must keep, as a check that authors of new ones can run."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from islands.api import configuration
from islands.api.options import RunOptions, SolverOptions, options_of
from islands.api.result import result_of
from islands.executors.placement import Placement
from islands.model.problem import Problem
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.search.strategy import Strategy
from islands.storage.checkpoint import Checkpoint, snapshot_bytes
from islands.strategies import DEFAULT_NAME, as_strategy
from islands.support.checks import unknown
from islands.support.describing import describe

_BOUNDS = [(-5.0, 5.0), (0.0, 10.0), (-1.0, 3.0)]
_BUDGET = 1_000
_MOST_RESUMES = 12  # in each run, since each takes some milliseconds

Case = tuple[str, Problem, dict[str, Any]]  # what it is, in words; the problem; and the keywords of its run


def check_strategy(strategy: Any, problem: Problem | None = None, **keywords: Any) -> None:
    """Raise AssertionError, saying what is wrong, unless the strategy can join the default search.

    It is run ahead of the default strategies on problems of one or three variables, with constraints, integers, noise
    and missing values. It may call any of them unsuited. If it is only for another kind of problem, give such a
    `problem`, which takes their place, and any keywords of the search, such as `budget`.

    >>> class Centre(Strategy):
    ...     def propose(self, view, rng):
    ...         return Attempt(points=[(view.lower + view.upper) / 2]) if view.spent == 0 else None
    >>> check_strategy(Centre())
    """
    configured = as_strategy(strategy)
    _check_arguments(problem, keywords)
    before = describe(vars(copy.deepcopy(configured)))
    cases = list(_cases()) if problem is None else [("the given problem", problem, keywords)]
    has_worked = [_check_on(configured, case) for case in cases]
    duty = "propose an attempt on at least one problem, but it passed or was unsuited on all"
    _require(any(has_worked), configured, f"{duty}. Give one that it suits, as problem=islands.Problem(fun, bounds)")
    _require(describe(vars(configured)) == before, configured, "leave its settings as they are")


def _check_arguments(problem: Any, keywords: dict[str, Any]) -> None:
    if problem is not None and not isinstance(problem, Problem):
        raise TypeError(f"problem must be an islands.Problem, such as Problem(fun, bounds), not {problem!r:.200}")
    if problem is None and keywords:
        raise TypeError(f"{' and '.join(keywords)} can only be given together with a problem")
    known = [name for name in options_of(RunOptions) | options_of(SolverOptions) if name != "strategies"]
    for name in keywords:
        if name not in known:
            raise TypeError(unknown("keyword", name, known))


def _require(condition: Any, strategy: Strategy, duty: str) -> None:
    if not condition:
        raise AssertionError(f"{strategy.name} must {duty}")


def _bowl(x: np.ndarray) -> np.ndarray:
    return ((x - 1) ** 2).sum(axis=1)


def _rippled(x: np.ndarray) -> np.ndarray:
    return _bowl(x) - 3 * np.cos(5 * (x - 1)).prod(axis=1)


def _cases() -> Iterator[Case]:
    def problem(fun: Callable[[np.ndarray], np.ndarray], **settings: Any) -> Problem:
        return Problem(fun, settings.pop("bounds", _BOUNDS), vectorized=True, **settings)

    yield "a rippled bowl", problem(_rippled), {}
    yield "a budget of 7", problem(_bowl), {"budget": 7}
    yield "one variable", problem(_rippled, bounds=_BOUNDS[:1]), {"budget": 150}
    yield "a maximum from x0", problem(lambda x: -_rippled(x), maximize=True), {"x0": [2, 2, 2]}
    yield "a constraint", problem(_rippled, constraints=lambda x: 4 - x.sum(axis=1)), {}
    yield "an integer variable", problem(_rippled, integrality=[True, False, False]), {}
    yield "noise", problem(_bowl, noise=lambda rng, n: rng.normal(0, 0.1, n)), {"noisy": True}
    yield "a parallel search", problem(_rippled), {"parallel": 16}
    yield "a flat function", problem(lambda x: np.zeros(len(x))), {}
    yield "holes", problem(lambda x: np.where(x[:, 0] < 0, np.nan, np.where(x[:, 1] > 5, np.inf, _bowl(x)))), {}
    yield "no finite value", problem(lambda x: np.full(len(x), np.nan)), {}


def _check_on(strategy: Strategy, case: Case) -> bool:
    """Check the strategy on one problem, and say whether it made any evaluation there."""
    what, problem, given = case
    keywords = (
        {"budget": _BUDGET, "seed": 0} | given | {"strategies": [strategy, DEFAULT_NAME], "keep_evaluations": True}
    )
    solver_of = configuration.front_solver if problem.checked_objectives else configuration.solver_from
    run = configuration.run_from(problem, solver_of(keywords), keywords)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="islands")
            first = _evaluations(run, strategy, resumes=0)
            has_worked = strategy.name in first["strategy"]
            if has_worked:
                again = _evaluations(run, strategy, resumes=0)
                duty = "draw only from `rng`, and keep its state only in its own attributes, so that a seed repeats"
                _require(repr(first) == repr(again), strategy, f"{duty} (on {what})")
                resumed = _evaluations(run, strategy, _MOST_RESUMES)
                _require(repr(first) == repr(resumed), strategy, f"go on from a saved state unchanged (on {what})")
    except AssertionError:
        raise
    except Exception as error:
        duty = f"cope with {what} (D = {run.space.dim}), or give a reason in `unsuited`"
        raise AssertionError(f"{strategy.name} must {duty}, but it raised {error!r}") from error
    return has_worked


def _evaluations(run: Run, strategy: Strategy, resumes: int) -> dict[str, list[Any]]:
    """The table of a run that is stored and taken up again after each of its first so many epochs."""
    search = Search(run)
    for _ in range(resumes):
        Placement().advance(search, watch=lambda epoch_ended: epoch_ended)
        try:
            search = Checkpoint.from_bytes(snapshot_bytes(search)).search_under(run)
        except TypeError as error:
            raise AssertionError(f"{strategy.name} must keep its state as plain data: {error}") from None
    Placement().advance(search)
    snapshot = search.snapshot()
    _require(snapshot.stop is not Stop.STARVED, strategy, "let the search go on, and not propose known points for ever")
    return result_of(snapshot).evaluations.to_pydict()

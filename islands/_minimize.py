"""The front door."""

import inspect
import math
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from islands._checks import positive, unknown
from islands._files import exclusively
from islands._interrupts import patient_ctrl_c
from islands._problem import Problem
from islands._result import ObjectiveError, Result, WorkerError, failed_argument
from islands.archipelago.checkpoint import Checkpoint, CheckpointFile
from islands.archipelago.search import Search
from islands.archipelago.settings import Run, Solver
from islands.executors.placement import Placement
from islands.executors.session import Ray

_SCIPY_ONLY = {
    "maxiter": "give `budget`, in evaluations; SciPy's is (maxiter + 1) * popsize * D",
    "popsize": "populations follow from the budget; or configure an algorithm, as in islands.LSHADE(population=50)",
    "tol": "the run spends its budget unless `target`, `stagnation` or `time_limit` stops it",
    "init": "give the points as `x0`",
    **dict.fromkeys(["atol", "strategy", "mutation", "recombination", "polish", "updating"], "leave it out"),
}


def minimize(
    fun: Callable[..., Any] | Problem,
    bounds: Any = None,
    args: Any = (),
    *,
    budget: float | None = None,
    iterations: int | None = None,
    seed: Any = None,
    x0: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    vectorized: bool = False,
    maximize: bool = False,
    algorithms: Sequence[Any] | str | None = None,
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
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    constraint_handling: str = "repair",
    equality_tolerance: float = 1e-4,
    on_error: str = "stop",
    retries: int = 0,
    executor: str | Ray = "local",
    workers: int = 1,
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    tracking: bool | str | os.PathLike[str] | None = None,
    disp: bool = False,
    rng: Any = None,
    **unsupported: Any,
) -> Result:
    """Search `bounds` for the point where `fun(x, *args)` is lowest, and return the best point evaluated.

    The problem (a `Problem` as `fun` brings these itself):
        bounds: a (low, high) pair, `Real`, `Integer`, `Binary` or `Choice` for each variable; or SciPy's `Bounds`; or
            a dict of these by name, in which case functions receive a dict.
        constraints: functions with g(x) <= 0, and SciPy's `NonlinearConstraint`, `LinearConstraint` and `Bounds`.
        integrality: True for each variable that is a whole number.
        vectorized: functions take a batch of shape (n, D). SciPy's batch is the transpose.
        maximize: seek the highest value. Targets, results and logs keep its sign.

    The run:
        budget: evaluated points over all islands; 10,000 D by default. `iterations` is the papers' alternative.
        seed (or rng): the same seed gives the same result wherever it runs. If None, one is drawn and reported.
        x0: one point or many to evaluate first and start from.
        target, stagnation, time_limit: stop at this value, after this many evaluations without improvement, or after
            this many seconds.
        callback: called after each epoch with the `Result` so far, or as SciPy's `callback(x, convergence)`. It stops
            the run by returning True or raising StopIteration.

    The archipelago:
        algorithms: a name or a configured `Algorithm` for each island; by default, the portfolio.
        allocation: "fixed" shares of the budget, or "adaptive" ones with restarts (the portfolio's default).
        grouping: let the adaptive allocation search variables apart where their effects only add up.
        topology: "ring", "fully-connected", "star", "torus", "random", "none", or (source, destination) pairs.
        interval: evaluations between migrations, over all islands; a fiftieth of the budget by default.
        migrants, selection, replacement: how many leave an island; which ("best", "tournament", "random"); and whom
            they replace if they are better ("worst", "random").
        asynchronous: islands do not wait for each other. Such a run does not repeat.

    Constraints and failures:
        constraint_handling: "repair" moves points onto equalities, then ranks feasible points first; "feasibility"
            only ranks; "death" makes all infeasible points equally bad.
        on_error: when a call fails after `retries` more tries, "stop" raises `ObjectiveError`, and "penalize" ranks
            the point last and goes on.
        timeout: seconds after which a call has failed. Calls then run in Ray workers.

    Where it runs, and what it keeps:
        executor: "local", or "ray" for an actor an island, or a `Ray` for a cluster or for several runs.
        workers: spread each batch over this many Ray workers; -1 for one a CPU.
        checkpoint: a file to save to as the run goes, and to resume from if it exists.
        tracking: an MLflow URI; or True for MLflow's current one, which is ./mlflow.db unless set.
        disp: show progress on a terminal.
    """
    _refuse(unsupported)
    problem = _as_problem(fun, bounds, args, constraints, integrality, vectorized, maximize)
    solver = Solver.checked(
        algorithms, allocation, grouping, topology, interval, migrants, selection, replacement, asynchronous, target,
        stagnation, constraint_handling, equality_tolerance, on_error, retries,
    )  # fmt: skip
    placement = Placement.checked(executor, workers, timeout)
    seconds = math.inf if time_limit is None else positive("time_limit", time_limit)
    watchers = [] if callback is None else [_as_watcher(callback)]

    with ExitStack() as stack:
        file = None if checkpoint is None else _locked(Path(checkpoint), stack)
        saved = file.load() if file else None
        run = Run.checked(problem, solver, _seed(seed, rng, saved), budget, iterations, x0)
        if saved:
            saved.check_matches(run, checkpoint)
        search = Search(run, saved)
        if disp:
            watchers.append(_progress(search, stack))
        name = "portfolio" if algorithms is None else "+".join(dict.fromkeys(each.name for each in solver.algorithms))
        result = _tracked(search, tracking, name, watchers, lambda: _search(search, placement, seconds, file, watchers))
    if search.failure:
        x = failed_argument(search.failure, problem._space)
        raise ObjectiveError(result.message, x, result) from search.failure.exception
    return result


Watcher = Callable[[Search, bool], Any]  # told whether an epoch has ended; a true answer stops the run


def _search(
    search: Search, placement: Placement, seconds: float, file: CheckpointFile | None, watchers: list[Watcher]
) -> Result:
    if not search.coordinator.orders:  # the checkpoint of a finished run
        return search.result(search.coordinator.stop)
    with placement.islands(search.run, search.first_states) as islands:

        def watch(epoch_ended: bool) -> bool:
            if file and file.is_due:
                file.save(lambda: search.checkpoint(islands))
            return any([watcher(search, epoch_ended) for watcher in watchers])  # noqa: C419 (each must be called)

        stop = search.advance(islands, seconds, watch)
        if file and not search.failure:
            file.save(lambda: search.checkpoint(islands))
    return search.result(stop)


def _tracked(search: Search, tracking: Any, name: str, watchers: list[Watcher], work: Callable[[], Result]) -> Result:
    with ExitStack() as stack:
        if tracking:
            from islands.tracking.single_run import SingleRunTracker

            stack.enter_context(patient_ctrl_c())
            tracker = SingleRunTracker(tracking, search, name)
            watchers.append(lambda *_: tracker.update())
            stack.callback(lambda: tracker.close(result))
        try:
            result = work()
        except BaseException as error:
            is_fault = isinstance(error, Exception)
            result = (
                search.result("error", f"{type(error).__name__}: {error}") if is_fault else search.result("interrupted")
            )
            if isinstance(error, WorkerError):
                error.result = result
            raise
    return result


def _refuse(unsupported: dict[str, Any]) -> None:
    for name in unsupported:
        if name in _SCIPY_ONLY:
            raise TypeError(f"minimize has no `{name}`, unlike SciPy's differential evolution: {_SCIPY_ONLY[name]}")
        raise TypeError(unknown("keyword", name, list(inspect.signature(minimize).parameters)[:-1]))


def _as_problem(
    fun: Any, bounds: Any, args: Any, constraints: Any, integrality: Any, vectorized: bool, maximize: bool
) -> Problem:
    if not isinstance(fun, Problem):
        return Problem(
            fun,
            bounds,
            args=args,
            constraints=constraints,
            integrality=integrality,
            vectorized=vectorized,
            maximize=maximize,
        )
    has_args = not (isinstance(args, tuple) and not args)
    if bounds is None and integrality is None and not has_args and not constraints and not maximize:
        return fun
    # Changing a problem makes another, whose optimum is unknown.
    space, own = fun._space, fun._constraints
    if bounds is None:
        bounds = dict(zip(space.names, space.variables, strict=True)) if space.names else space.variables
    added = constraints if isinstance(constraints, list | tuple) else [constraints]
    changed = Problem(
        fun.fun, bounds, args=args if has_args else fun.args, constraints=[*own, *added], integrality=integrality,
        vectorized=fun.vectorized, maximize=maximize or fun.maximize, name=fun.name, noise=fun.noise,
    )  # fmt: skip
    if changed.dim != fun.dim:
        raise ValueError(f"bounds has {changed.dim} variables, and {fun.name} has {fun.dim}")
    if added and fun.vectorized and not vectorized and any(each.fun for each in changed._constraints[len(own) :]):
        raise ValueError(f"{fun.name} is vectorised, so constraints added to it must be too: pass vectorized=True")
    return changed


def _seed(seed: Any, rng: Any, saved: Checkpoint | None) -> Any:
    if seed is not None and rng is not None:
        raise ValueError("give either seed or rng, not both")
    seed = rng if seed is None else seed
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(6))
    if seed is None:
        return saved.settings["seed"] if saved else secrets.randbits(48)
    return seed


def _locked(path: Path, stack: ExitStack) -> CheckpointFile:
    if path.is_dir():
        raise ValueError(f"checkpoint must name a file, and {path} is a folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    stack.enter_context(exclusively(path.with_name(path.name + ".lock"), f"the checkpoint {path}"))
    return CheckpointFile(path)


def _as_watcher(callback: Callable[..., Any]) -> Watcher:
    if not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r}")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # a built-in, such as list.append
        parameters = {}  # type: ignore[assignment]
    required = [
        each for each in parameters.values() if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]

    def watcher(search: Search, epoch_ended: bool) -> bool:
        if not epoch_ended:
            return False
        so_far = search.result("running")
        try:
            if list(parameters) == ["intermediate_result"]:
                return bool(callback(intermediate_result=so_far))
            if len(required) == 2 or "convergence" in parameters:
                return bool(callback(so_far.x, so_far.nfev / search.run.budget))
            return bool(callback(so_far))
        except StopIteration:
            return True

    return watcher


def _progress(search: Search, stack: ExitStack) -> Watcher:
    from islands.tracking.progress import progress_bar

    coordinator = search.coordinator
    show = stack.enter_context(progress_bar(search.run.problem.name, search.run.budget, coordinator.nfev))
    return lambda *_: show(coordinator.nfev, f"best {coordinator.best.value:.8g}")

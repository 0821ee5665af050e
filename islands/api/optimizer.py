"""The front door, for an objective that is evaluated outside the program."""

import copy
import math
import time
import weakref
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, Unpack

import numpy as np

from islands.api import assembly, scipy_spellings
from islands.api.desk import Desk
from islands.api.keeper import Keeper
from islands.api.options import OptimizerOptions, PlacementOptions, WatchingOptions, checked, options_of, takes
from islands.api.result import result_of, warn_of_caveats
from islands.api.watchers import Watchers
from islands.evaluation import returns
from islands.evaluation.rules import OnError
from islands.model.foreign import adopted
from islands.model.outcome import Outcome
from islands.model.problem import Problem
from islands.search.stops import Stop
from islands.storage.ledger import Reading
from islands.support.checks import MAX_BUDGET, MAX_SEED, whole
from islands.tracking.destination import destination_of


@dataclass(frozen=True)
class Trial:
    """A point to evaluate: `x` as an array, and `params` as a dict if the variables are named. Both are copies."""

    id: int
    x: np.ndarray = field(compare=False)
    params: dict[str, Any] | None = field(compare=False)
    checksum: int = field(repr=False)  # of the point, which tells this trial from another run's with the same id


class Optimizer:
    """The search of `minimize`, for evaluations that you make yourself: in a laboratory, as jobs, or in a program.

    `ask` hands out trials, and `tell` takes their values in any order. The result is the one that `minimize` gives.
    With `checkpoint`, every change is on disk before its method returns. Any process can then open the file with the
    same arguments and go on, and several may have it open at once.

    >>> optimizer = Optimizer([(-5, 5)] * 2, budget=400, seed=1)
    >>> while trials := optimizer.ask(8):
    ...     for trial in trials:
    ...         optimizer.tell(trial, trial.x @ trial.x)
    >>> optimizer.done, optimizer.result().fun < 1e-6
    (True, True)
    """

    @takes(OptimizerOptions)
    def __init__(self, bounds: Any, **keywords: Unpack[OptimizerOptions]) -> None:
        """`bounds` and the keywords are those of `minimize`, except the ones that say where the objective runs.

        A `Problem` may stand for `bounds`. A failure that you tell ranks last, unless you pass `on_error="stop"`.
        """
        if misplaced := sorted(keywords.keys() & {"args", *options_of(PlacementOptions)}):
            raise TypeError(f"Optimizer has no `{misplaced[0]}`, because it is you who evaluates the objective")
        assembly.refuse_unknown(keywords, OptimizerOptions, "Optimizer")
        bounds = adopted(bounds)
        fun, bounds = (_without_noise(bounds), None) if isinstance(bounds, Problem) else (ask_and_tell, bounds)
        if keywords.get("objectives") is None and not (isinstance(fun, Problem) and fun.checked_objectives):
            problem, solver = assembly.problem_from(fun, bounds, (), keywords), assembly.solver_from(keywords)
        else:
            problem, solver = assembly.front_problem(fun, bounds, (), keywords), assembly.front_solver(keywords)
        watching, given = checked(WatchingOptions, keywords), scipy_spellings.translated(problem, keywords)
        self._stops_at_failures = "on_error" in keywords and solver.on_error is OnError.STOP
        self._has_callback = watching["callback"] is not None
        self._deadline = time.monotonic() + (watching["time_limit"] or math.inf)
        destination = destination_of(watching["tracking"]) if watching["tracking"] else None
        path = None if watching["checkpoint"] is None else Path(watching["checkpoint"])
        self._keeper = Keeper(path, lambda saved: assembly.run_from(problem, solver, given, saved))
        with self._keeper.reading() as desk:
            self._watchers = Watchers(self._keeper.run, watching, desk.search.scheduler.nfev)
        weakref.finalize(self, self._watchers.close)
        self._tracker = None
        if destination:
            from islands.tracking.single_run import SingleRunTracker

            name = assembly.solver_name(solver, keywords)
            self._tracker = SingleRunTracker(destination, desk.search, name, path and path.absolute())
            self._tracker.follow(desk.snapshot)
            if path:  # the run lives on in its file
                weakref.finalize(self, self._tracker.drop).atexit = False

    def ask(self, n: int = 1) -> list[Trial]:
        """Up to n new trials. There are none if the run is over, or if it must first be told of pending ones."""
        n = whole("n", n, 0, MAX_BUDGET)
        with self._keeper.changing() as desk:
            trials = [] if self._pause(desk) else [_trial(desk, each) for each in desk.hand_out(n)]
        self._wind_up_if_over(desk)
        return trials

    def tell(self, trial: Trial | int, value: Any, constraints: Any = None) -> None:
        """Give a trial's value, or None if its evaluation failed. `trial` may be its id.

        `constraints` are numbers that are at most 0 where the point is feasible; an `Outcome` as the value does the
        same. A call that is refused changes nothing.
        """
        number = trial.id if isinstance(trial, Trial) else whole("a trial's id", trial, -MAX_SEED, MAX_SEED)
        reading = _reading(self._keeper.run.problem, value, constraints, f"trial {number}")
        with self._keeper.changing() as desk:
            if isinstance(trial, Trial) and trial.checksum != _checksum(desk.row_of(number)):
                raise ValueError(f"trial {number} comes from another run: here, that id has another point")
            epoch = desk.search.scheduler.epoch
            desk.take(number, reading, self._stops_at_failures)
            epoch_ended = desk.search.scheduler.epoch > epoch
        if self._watchers.look(desk.search, epoch_ended):  # after the save, so that a callback's fault loses nothing
            with self._keeper.changing() as desk:
                desk.ledger.is_called_off = True
        self._wind_up_if_over(desk)

    def add(self, x: Any, value: Any, constraints: Any = None) -> None:
        """Give a point whose value you know already. It costs no budget, and the search builds on it."""
        row, point = self._keeper.run.space.row_and_point(x, "x")
        reading = _reading(self._keeper.run.problem, value, constraints, "the added point")
        with self._keeper.changing() as desk:
            desk.add(row, point, reading)

    @property
    def pending(self) -> list[Trial]:
        """The trials that have been handed out and not yet told, oldest first."""
        with self._keeper.reading() as desk:
            return [_trial(desk, each) for each in desk.ledger.pending]

    @property
    def done(self) -> bool:
        """Whether the run is over, with no trial pending."""
        with self._keeper.reading() as desk:
            return self._stop(desk) is not Stop.RUNNING

    def result(self) -> Any:
        """The `Result` so far, with all that has been told or added; or with `objectives`, the `Front`."""
        with self._keeper.reading() as desk:
            snapshot = desk.snapshot(self._stop(desk))
            result = result_of(snapshot, desk.search)
        self._wind_up_if_over(desk)
        warn_of_caveats(snapshot)
        return result

    def __reduce__(self) -> NoReturn:
        raise TypeError("an Optimizer cannot be pickled or copied; give it a `checkpoint`, and open that file again")

    def _pause(self, desk: Desk) -> Stop | None:
        """Why no more trials are handed out, though the search has some. Opened without its callback, a run goes on."""
        if desk.ledger.is_called_off and self._has_callback:
            return Stop.CALLBACK
        return Stop.TIME if time.monotonic() >= self._deadline else None

    def _stop(self, desk: Desk) -> Stop:
        stop = desk.search.schedule.stop
        if stop is Stop.RUNNING and not desk.ledger.pending:
            return self._pause(desk) or stop
        return stop

    def _wind_up_if_over(self, desk: Desk) -> None:
        """The run goes to MLflow only now, unless the process ends first."""
        if self._tracker:
            self._tracker.follow(desk.snapshot)
        if (stop := self._stop(desk)) is Stop.RUNNING:
            return
        self._watchers.close()
        tracker, self._tracker = self._tracker, None
        if tracker:
            tracker.finish(desk.snapshot(stop))


def ask_and_tell(x: Any) -> None:
    """Stands in for the objective, and lends the problem its name."""
    raise TypeError("an Optimizer has no objective to call")


def _without_noise(problem: Problem) -> Problem:
    """Whoever calls a noisy problem gets its noise, so the search must not add more."""
    problem = copy.copy(problem)
    problem.noise = None
    return problem


def _trial(desk: Desk, number: int) -> Trial:
    space, row = desk.search.run.space, desk.row_of(number)
    return Trial(number, space.array(row), space.argument(row) if space.names else None, _checksum(row))


def _checksum(row: np.ndarray) -> int:
    return zlib.crc32(row.tobytes())


def _reading(problem: Problem, value: Any, constraints: Any, what: str) -> Reading:
    if constraints is not None and isinstance(value, Outcome):
        raise ValueError(f"{what} was given constraints twice: in the Outcome, and beside it")
    if value is None and constraints is None:
        return None
    try:
        return returns.reader_for(problem)(value if constraints is None else Outcome(value, constraints))
    except returns.UnusableValueError as error:
        raise ValueError(f"{what} was given {error}") from None

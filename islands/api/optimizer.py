"""`Optimizer`, the search for an objective that is evaluated outside the program."""

import copy
import math
import time
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, Unpack

from islands.api import configuration, scipy_spellings
from islands.api.analysed import report_for_mlflow
from islands.api.callbacks import Callbacks
from islands.api.options import OptimizerOptions, PlacementOptions, WatchingOptions, checked, options_of, takes
from islands.api.result import result_of, warn_of_caveats
from islands.api.session import Session, Told
from islands.api.tables import is_table
from islands.api.trial import Trial, check_unedited, checksum_of, trial_at
from islands.evaluation import returns
from islands.evaluation.rules import OnError
from islands.model.foreign import adopted
from islands.model.outcome import Outcome
from islands.model.problem import Problem
from islands.model.space import Space
from islands.search.stops import Stop
from islands.support import labels
from islands.support.checks import MAX_BUDGET, MAX_SEED, whole
from islands.tracking.destination import destination_of

_NO_VALUE: Any = object()  # None stands for a failure


class Optimizer:
    """The search of `minimize`, for evaluations that you make yourself: in a laboratory, as jobs, or in a program.

    `ask` hands out trials, and `tell` takes their values in any order. The result is the one that `minimize` gives.
    With `checkpoint`, every change is on disk before its method returns. Any process can then open the file with the
    same arguments and go on, and several may have it open at once, which on a network disk needs working locks. A
    larger budget extends the run for all, and a process that comes late with an earlier one gets a warning. `minimize`
    does not open such a file.

    The search needs all the values of a batch before it makes the next, so say with `parallel` how many evaluations you
    can make at once. With `retries`, a failed trial is handed out again under a new id. With `on_error="stop"`, telling
    None raises `ObjectiveError`. Constraint functions are called in your process. `time_limit` counts in each process
    from when the `Optimizer` is made, and pending trials can still be told after it.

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
        configuration.refuse_unknown(keywords, OptimizerOptions, "Optimizer")
        bounds = adopted(bounds)
        fun = _without_noise(bounds) if isinstance(bounds, Problem) else ask_and_tell
        bounds = None if isinstance(bounds, Problem) else bounds
        if keywords.get("objectives") is None and not (isinstance(fun, Problem) and fun.checked_objectives):
            problem = configuration.problem_from(fun, bounds, (), keywords)
            solver = configuration.solver_from(keywords)
        else:
            problem = configuration.front_problem(fun, bounds, (), keywords)
            solver = configuration.front_solver(keywords)
        watching = checked(WatchingOptions, keywords)
        given = scipy_spellings.translated(problem, keywords)
        self._stops_at_failures = "on_error" in keywords and solver.on_error is OnError.STOP
        self._has_callback = watching["callback"] is not None
        self._deadline = time.monotonic() + (watching["time_limit"] or math.inf)
        destination = destination_of(watching["tracking"]) if watching["tracking"] else None
        path = None if watching["checkpoint"] is None else Path(watching["checkpoint"])
        make_run = partial(configuration.run_from, problem, solver, given)
        self._session = session = Session(path, make_run, keywords.get("known"))
        self._callbacks = Callbacks(session.run, watching, session.search.scheduler.nfev, is_scipys=False)
        weakref.finalize(self, self._callbacks.close)
        self._tracker = None
        if destination:
            from islands.tracking.single_run import SingleRunTracker

            name = configuration.solver_name(solver, keywords)
            self._tracker = SingleRunTracker(destination, session.search, name, path and path.absolute())
            self._tracker.follow(session.snapshot)
            if path:  # the run lives on in its file
                weakref.finalize(self, self._tracker.drop).atexit = False

    def ask(self, n: int = 1) -> list[Trial]:
        """Up to n new trials. There are none if the run is over, or if it must first be told of pending ones."""
        n = whole("n", n, 0, MAX_BUDGET)
        with self._session.changing():
            trials = [] if self._pause() else [self._trial(each) for each in self._session.hand_out(n)]
        self._wind_up_if_over()
        return trials

    def tell(self, trial: Trial | int, value: Any, constraints: Any = None, *, x: Any = None) -> None:
        """Give a trial's value, or None if its evaluation failed. `trial` may be its id.

        `constraints` are numbers that are at most 0 where the point is feasible; an `Outcome` as the value does the
        same. `x` is the point that you really used, if that was another than the trial's. A dict need only have the
        variables that differ. Editing the trial does not say that, and is refused. A refused call changes nothing.
        """
        session = self._session
        told = _read(session.run.problem, value, constraints, f"trial {_number_of(trial)}")

        def take(number: int) -> None:
            space = session.run.space
            row = session.row_of(number)
            changes = _changes_in(x, space)
            if isinstance(trial, Trial) and (x is None or changes is not None):
                check_unedited(trial, space, row, changes or {})
            whole_x = x if changes is None else {**space.argument(row), **changes}
            used = None if x is None else space.row_and_point(whole_x, "x")
            session.take(number, told, self._stops_at_failures, used)

        self._close(trial, take)

    def withdraw(self, trial: Trial | int) -> None:
        """Give back a trial that you will not evaluate. It costs no budget, and does not count as a failure."""
        self._close(trial, self._session.withdraw)

    def add(self, x: Any, value: Any = _NO_VALUE, constraints: Any = None) -> None:
        """Give a point whose value you know already, or a table of them as `known` takes it.

        They cost no budget, and the search builds on them.
        """
        session = self._session
        if value is _NO_VALUE:
            if constraints is not None or not is_table(x):
                raise TypeError("add takes a point and its value, or a table, a CSV file or a result alone")
            with session.changing():
                session.add_table(x)
            return
        row, point = session.run.space.row_and_point(x, "x")
        told = _read(session.run.problem, value, constraints, "the added point")
        with session.changing():
            session.add(row, point, told)

    @property
    def pending(self) -> list[Trial]:
        """The trials that have been handed out and not yet told, oldest first."""
        with self._session.reading():
            return [self._trial(each) for each in self._session.trials.pending]

    @property
    def done(self) -> bool:
        """Whether the run is over, with no trial pending."""
        with self._session.reading():
            return self._stop() is not Stop.RUNNING

    def result(self) -> Any:
        """The `Result` so far, with all that has been told or added; or with `objectives`, the `Front`."""
        with self._session.reading():
            stop = self._stop()
            snapshot = self._session.snapshot(stop, self._session.trials.awaited() if stop is Stop.RUNNING else "")
            result = result_of(snapshot, self._session.search)
        self._wind_up_if_over()
        warn_of_caveats(snapshot)
        return result

    def __reduce__(self) -> NoReturn:
        raise TypeError("an Optimizer cannot be pickled or copied; give it a `checkpoint`, and open that file again")

    def _close(self, trial: Trial | int, change: Callable[[int], None]) -> None:
        """Make the change that ends a pending trial, and let the search go on."""
        session = self._session
        number = _number_of(trial)
        with session.changing():
            if isinstance(trial, Trial) and trial.checksum != checksum_of(session.row_of(number)):
                raise ValueError(f"trial {number} comes from another run: here, that id has another point")
            search = session.search
            epoch = search.scheduler.epoch
            change(number)
            epoch_ended = search.scheduler.epoch > epoch
        if self._callbacks.call(search, epoch_ended):  # after the save, so that a callback's fault loses nothing
            with session.changing():
                session.call_off()
        self._wind_up_if_over()

    def _trial(self, number: int) -> Trial:
        return trial_at(number, self._session.run.space, self._session.row_of(number))

    def _pause(self) -> Stop | None:
        """Why no more trials are handed out, though the search has some. Opened without its callback, a run goes on."""
        if self._session.trials.is_called_off and self._has_callback:
            return Stop.CALLBACK
        return Stop.TIME if time.monotonic() >= self._deadline else None

    def _stop(self) -> Stop:
        stop = self._session.search.dispatcher.stop
        if stop is Stop.RUNNING and not self._session.trials.pending:
            return self._pause() or stop
        return stop

    def _wind_up_if_over(self) -> None:
        """Send a run that is over to MLflow. Otherwise, that happens only when the process ends."""
        if (stop := self._stop()) is Stop.RUNNING:
            return
        self._callbacks.close()
        tracker = self._tracker
        self._tracker = None
        if tracker:
            snapshot = self._session.snapshot(stop)
            tracker.finish(snapshot, report_for_mlflow(result_of(snapshot)))


def ask_and_tell(x: Any) -> None:
    """A stand-in for the objective, which lends the problem its name."""
    raise TypeError("an Optimizer has no objective to call")


def _without_noise(problem: Problem) -> Problem:
    """The problem without its noise. Whoever calls it gets that, so the search must not add more."""
    problem = copy.copy(problem)
    problem.noise = None
    return problem


def _changes_in(x: Any, space: Space) -> Mapping[str, Any] | None:
    """The values by name in the `x` of `tell`, if it names variables."""
    if x is None or not space.names or labels.is_table(x) or isinstance(x, list):
        return None
    named = labels.labelled(x)
    return named if named is not None and (named is x or named.keys() & set(space.names)) else None


def _number_of(trial: Trial | int) -> int:
    return trial.id if isinstance(trial, Trial) else whole("a trial's id", trial, -MAX_SEED, MAX_SEED)


def _read(problem: Problem, value: Any, constraints: Any, what: str) -> Told:
    if constraints is not None and isinstance(value, Outcome):
        raise ValueError(f"{what} was given constraints twice: in the Outcome, and beside it")
    if value is None and constraints is None:
        return None
    try:
        return returns.reader_for(problem)(value if constraints is None else Outcome(value, constraints))
    except returns.UnusableValueError as error:
        raise ValueError(f"{what} was given {error}") from None

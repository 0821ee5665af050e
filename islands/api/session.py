"""An ask-and-tell session: it turns a search's calls into trials, and told values into answers."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from islands.api import fingerprint, resuming
from islands.api.known import known_points, new_search
from islands.api.result import ObjectiveError, failed_argument, result_of
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call, Failure, Reading
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.front_evaluator import evaluator_for
from islands.evaluation.pending import RowAnswer, join_rows
from islands.evaluation.reported import Reported, combined
from islands.search.search import Search
from islands.search.settings import Run
from islands.search.snapshot import Snapshot, explain
from islands.search.stops import Stop
from islands.storage.checkpoint import Checkpoint, added_entry, trials_entry
from islands.storage.journal import Entry
from islands.storage.store import CheckpointStore
from islands.storage.trials import BatchTrials, Trials
from islands.support.algebra import own_algebra
from islands.support.interrupts import patient_ctrl_c

Told = float | Reading | None  # one evaluation; None if it failed
Place = tuple[np.ndarray, np.ndarray]  # a row, and its point

TOLD_AS_FAILED = "was told as failed"
_SECONDS_TO_WAIT = 60  # others hold the file for milliseconds, but there may be hundreds of them in line


class Session:
    """An `Optimizer`'s search and its trials, kept the same as its checkpoint among threads and processes.

    Use it only within `reading` or `changing`. The file is locked meanwhile, and is read again first if someone else
    has changed it. Constraint functions are called here, and the objective never is.
    """

    def __init__(self, path: Path | None, make_run: Callable[[Checkpoint | None], Run], known: Any = None) -> None:
        self._store = None if path is None else CheckpointStore(path)
        self._mutex = threading.RLock()
        with self._locked():
            saved = self._load()
            run = make_run(saved)
            self._digests = fingerprint.digests_of(run.problem) if self._store else {}
            if saved:
                self._take_up(saved, run, is_first=True)
            else:
                self._open(new_search(run, known), Trials())
            if not saved or saved.settings != self.run.description():
                self._has_search_changed = True
                self._save()  # fixes the seed and the budget, and shows at once whether the file can be written

    @property
    def run(self) -> Run:
        return self.search.run

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self._locked():
            if self._store and self._store.has_changed:
                if saved := self._load():
                    self._take_up(saved, self.run, is_first=False)
                else:
                    self._has_search_changed = True  # the file is gone
            yield

    @contextmanager
    def changing(self) -> Iterator[None]:
        """A block whose change is on disk when it ends. If anything fails, the session goes back to what is on disk."""
        with self.reading():
            try:
                yield
                self._save()
            except BaseException:
                if self._store:
                    self._store.forget()
                raise

    def row_of(self, trial: int) -> np.ndarray:
        island, row = self.trials.place_of(trial)
        return self._calls[island].rows[row]

    def hand_out(self, most: int) -> list[int]:
        if not self.search.scheduler.has_begun:
            self._gather_calls()
        while checks := [call for call in self._calls.values() if call.function != OBJECTIVE]:
            for call in checks:
                self._answer(call, self._constraint_values(call))
        for island, call in self._calls.items():
            self.trials.batches.setdefault(island, BatchTrials(len(call.rows)))
        handed = self.trials.hand_out(most)
        self._have_trials_changed |= bool(handed)
        return handed

    def take(self, trial: int, told: Told, stops_at_failures: bool, used: Place | None = None) -> None:
        """Take a trial's value, which may have been measured at another point than the trial's."""
        trials = self.trials
        island, row = trials.place_of(trial)
        call = self._calls[island]
        answer, reported = self._checked(told, f"trial {trial}")
        self._have_trials_changed = True
        if told is None and trials.has_tries_left(trial, self.run.solver.retries):
            trials.try_again(trial)
            return
        if told is None and stops_at_failures and not call.excuses(row):
            self._raise(Failure(OBJECTIVE, TOLD_AS_FAILED, call.rows[row : row + 1]))
        if used and not np.array_equal(used[0], call.rows[row]):
            batch = self._opened_exactly(*used, reported).batch
            assert batch is not None
            self._calls[island] = self.search.island(island).open_evaluator.move(row, batch)
            self._has_search_changed = True
        trials.reported = reported
        del trials.pending[trial]
        self.search.island(island).pending.answers[row] = answer
        self._answer_if_complete(island)

    def withdraw(self, trial: int) -> None:
        island, row = self.trials.withdraw(trial)
        self._calls[island] = self.search.island(island).open_evaluator.withdraw(row)
        self._has_search_changed = True
        self._answer_if_complete(island)

    def add(self, row: np.ndarray, point: np.ndarray, told: Told) -> None:
        """Rank a known point as an island would have, and give it to the scheduler."""
        answer, reported = self._checked(told, "the added point")
        evaluator = self._opened_exactly(row, point, reported)
        with own_algebra():
            evaluator.conclude(join_rows([answer], evaluator.call.rows, OBJECTIVE))
            self.search.scheduler.add([evaluator.best], reported)
        self.trials.reported = reported
        self._have_trials_changed = True
        if self._store:
            self._additions.append(added_entry(evaluator.best, reported))

    def add_table(self, table: Any) -> None:
        points = known_points(table, self.run, "the added table")
        with own_algebra():
            self.search.scheduler.add(points, self.trials.reported)
        self._has_search_changed = True

    def _opened_exactly(self, row: np.ndarray, point: np.ndarray, reported: Reported | None) -> Evaluator:
        """A new evaluator that has taken this point through the constraints, and waits for its value."""
        evaluator = evaluator_for(self.run.problem, self.run.solver.rules, 0, None)
        evaluator.expect(reported)
        with own_algebra():
            call = evaluator.open_exactly(row, point)
            while call.function != OBJECTIVE:
                call = evaluator.take_constraint(self._constraint_values(call))
        return evaluator

    def _answer_if_complete(self, island: int) -> None:
        call = self._calls[island]
        if len(self.search.island(island).pending.answers) == len(call.rows):
            del self.trials.batches[island]
            self._answer(call, Answer(np.empty(0)))

    def call_off(self) -> None:
        """Note that the callback has asked for a stop."""
        self.trials.is_called_off = True
        self._have_trials_changed = True

    def snapshot(self, stop: Stop | None = None, cause: str = "") -> Snapshot:
        return self.search.snapshot(stop, cause, is_up_to_date=True)

    def _checked(self, told: Told, what: str) -> tuple[RowAnswer, Reported | None]:
        """The answer, and what the objective reports once it is taken. One with other constraints is refused."""
        expected = self.trials.reported
        if told is None:
            return RowAnswer(math.nan, None, TOLD_AS_FAILED), expected
        value, numbers, details = told if isinstance(told, Reading) else Reading(told, None)
        shown = Reported.shown_by(value, numbers, details)
        if shown and expected and (mismatch := shown.mismatch(expected, "constraint values")):
            raise ValueError(f"{what} has {mismatch[0]}, but earlier points had {mismatch[1]}")
        if shown and expected and shown.names != expected.names:
            numbers = shown.in_the_order_of(expected, numbers)
            details = (details or {}) | {"names": list(expected.names)}
        answer = RowAnswer(float(value), None if numbers is None else numbers.tolist(), None, details)
        return answer, combined(expected, shown)

    def _answer(self, call: Call, answer: Answer) -> None:
        with own_algebra():
            self.search.tell(self._calls.pop(call.island), answer)
        self._gather_calls()

    def _gather_calls(self) -> None:
        self._has_search_changed = True
        with own_algebra():
            while call := self.search.ask():
                self._calls[call.island] = self.search.island(call.island).open_call

    def _constraint_values(self, call: Call) -> Answer:
        """A constraint's answer. A fatal failure never reaches the search, so the call can be tried again."""
        answer = self._caller.answer(call)
        if answer.fatal:
            self._raise(answer.fatal)
        return answer

    def _raise(self, failure: Failure) -> NoReturn:
        space = self.run.space
        result = result_of(self.snapshot(Stop.ERROR, explain(failure, space)))
        raise ObjectiveError(result.message, failed_argument(failure, space), result) from failure.exception

    # The checkpoint.

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._store:
            with self._mutex:
                yield
            return
        with patient_ctrl_c(), self._mutex, self._store.locked(_SECONDS_TO_WAIT):  # locks and archives have finalisers
            yield

    def _load(self) -> Checkpoint | None:
        saved = self._store.load() if self._store else None
        if self._store and saved and not saved.trials:
            self._store.forget()
            raise ValueError(f"{self._store.name} is a checkpoint of minimize; resume it there, or choose another path")
        return saved

    def _take_up(self, saved: Checkpoint, run: Run, is_first: bool) -> None:
        """Go on from the file. After the first time, its budget and stops hold, which another process may set."""
        assert self._store is not None and saved.trials is not None
        name = self._store.name
        try:
            search = resuming.stored_search(run, saved, name)
        except ValueError:
            self._store.forget()
            raise
        if is_first:
            fingerprint.refuse_other_data(saved.digests, self._digests, name)
            fingerprint.refuse_other_constraints(search, saved.settings["problem"], name)
            search = resuming.going_on_with_others(search, run, saved.trials, name)
        self._digests = saved.digests
        self._open(search, saved.trials)

    def _open(self, search: Search, trials: Trials) -> None:
        self.search = search
        self.trials = trials
        self._caller = Caller(search.run.problem, search.run.solver.retries)
        self._calls: dict[int, Call] = {}  # each island's open one
        self._additions: list[Entry] = []  # that are not saved yet
        if search.scheduler.has_begun:
            self._gather_calls()
        # A snapshot is taken only once all calls are gathered, so gathering them again has changed nothing.
        self._has_search_changed = False
        self._have_trials_changed = False

    def _save(self) -> None:
        """Write to the journal if only the trials or the known points have changed, and otherwise a snapshot."""
        if not self._store or not (self._has_search_changed or self._have_trials_changed):
            return
        told = {island: self.search.island(island).pending.answers for island in self.trials.batches}
        additions = self._additions
        self._additions = []
        if self._has_search_changed or not self._store.commit(
            [*additions, trials_entry(self.trials, told)], may_grow=bool(additions)
        ):
            self._store.save(self.search, self._digests, self.trials)
        self._has_search_changed = False
        self._have_trials_changed = False

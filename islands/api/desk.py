"""A search whose evaluations are made by hand: it turns calls into trials, and told values into answers."""

from typing import NoReturn

import numpy as np

from islands.api.result import ObjectiveError, failed_argument, result_of
from islands.api.sameness import Digests
from islands.evaluation.caller import Caller, answer_of
from islands.evaluation.calls import OBJECTIVE, Answer, Call, Failure
from islands.evaluation.front_evaluator import evaluator_for
from islands.search.search import Search
from islands.search.snapshot import Snapshot, explain
from islands.search.stops import Stop
from islands.storage.checkpoint import checkpoint_bytes, with_ledger
from islands.storage.ledger import TOLD_AS_FAILED, Ledger, Reading, Sheet
from islands.support.algebra import own_algebra


class Desk:
    """An `Optimizer` as it is in memory. Constraint functions are called here, and the objective never is."""

    def __init__(self, search: Search, ledger: Ledger, digests: Digests) -> None:
        self.search, self.ledger, self._digests = search, ledger, digests
        self._caller = Caller(search.run.problem, search.run.solver.retries)
        self._calls: dict[int, Call] = {}  # each island's open one
        self._encoded: bytes | None = None  # the search, for as long as it has not changed
        if search.scheduler.has_begun:
            self._gather_calls()

    def row_of(self, trial: int) -> np.ndarray:
        island, row = self.ledger.place_of(trial)
        return self._calls[island].rows[row]

    def hand_out(self, most: int) -> list[int]:
        if not self.search.scheduler.has_begun:
            self._gather_calls()
        while checks := [call for call in self._calls.values() if call.function != OBJECTIVE]:
            for call in checks:
                self._settle(call, self._constraint_values(call))
        for island, call in self._calls.items():
            self.ledger.sheets.setdefault(island, Sheet(len(call.rows)))
        return self.ledger.hand_out(most)

    def take(self, trial: int, reading: Reading, stops_at_failures: bool) -> None:
        ledger, (island, row) = self.ledger, self.ledger.place_of(trial)
        call, width = self._calls[island], ledger.width_with(reading, f"trial {trial}")
        if reading is None and ledger.has_tries_left(trial, self.search.run.solver.retries):
            ledger.try_again(trial)
            return
        if reading is None and stops_at_failures and not call.excuses(row):
            self._raise(Failure(OBJECTIVE, TOLD_AS_FAILED, call.rows[row : row + 1]))
        ledger.outcome_width = width
        if ledger.enter(trial, reading):
            self._settle(call, ledger.sheets.pop(island).answer(call)[1])

    def add(self, row: np.ndarray, point: np.ndarray, reading: Reading) -> None:
        """Rank a known point as an island would have, and give it to the coordinator."""
        run, width = self.search.run, self.ledger.width_with(reading, "the added point")
        evaluator = evaluator_for(run.problem, run.solver.rules, 0, None)
        evaluator.expect(width)
        with own_algebra():
            call = evaluator.open_exactly(row, point)
            while call.function != OBJECTIVE:
                call = evaluator.screen(self._constraint_values(call))
            evaluator.conclude(answer_of([reading], OBJECTIVE, ()))
        self.search.scheduler.add(evaluator.best, width)
        self.ledger.outcome_width, self._encoded = width, None

    def snapshot(self, stop: Stop | None = None, cause: str = "") -> Snapshot:
        sheets = self.ledger.sheets.items()
        return self.search.snapshot(stop, cause, {i: sheet.answer(self._calls[i]) for i, sheet in sheets if sheet.told})

    def encode(self) -> bytes:
        self._encoded = self._encoded or checkpoint_bytes(self.search, self._digests)
        return with_ledger(self._encoded, self.ledger)

    def _settle(self, call: Call, answer: Answer) -> None:
        with own_algebra():
            self.search.tell(self._calls.pop(call.asker), answer)
        self._gather_calls()

    def _gather_calls(self) -> None:
        self._encoded = None
        with own_algebra():
            while call := self.search.ask():
                self._calls[call.asker] = call

    def _constraint_values(self, call: Call) -> Answer:
        """A fatal failure never reaches the search, so the call stays open and can be tried again."""
        answer = self._caller.answer(call)
        if answer.fatal:
            self._raise(answer.fatal)
        return answer

    def _raise(self, failure: Failure) -> NoReturn:
        space = self.search.run.space
        result = result_of(self.snapshot(Stop.ERROR, explain(failure, space)))
        raise ObjectiveError(result.message, failed_argument(failure, space), result) from failure.exception

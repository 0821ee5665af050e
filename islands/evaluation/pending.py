"""The answers that an open batch has had so far. With them, a batch can be left half done and taken up again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from islands.evaluation.calls import OBJECTIVE, Answer, Call, Details, Failure, Reading, answer_of
from islands.support.declared import stores


class RowAnswer(NamedTuple):
    """The answer for one row, as plain data that a file can hold."""

    value: float | list[float]  # of the objective, or of a constraint
    reported: list[float] | None
    cause: str | None  # of a failure
    details: Details | None = None


def split_by_row(answer: Answer, rows: np.ndarray) -> list[RowAnswer]:
    """The answer for each of these rows that has one. A fatal failure is no answer."""
    count = len(answer.values) - (len(answer.fatal.rows) if answer.fatal else 0)
    causes = answer.causes_by_row(rows)
    parts = zip(answer.values[:count].tolist(), answer.reported_by_row(), answer.details_by_row(), strict=False)
    return [
        RowAnswer(value, None if reported is None else reported.tolist(), causes.get(i), details)
        for i, (value, reported, details) in enumerate(parts)
    ]


def join_rows(answers: Sequence[RowAnswer], rows: np.ndarray, function: int) -> Answer:
    """The inverse of `split_by_row`."""
    results: list[object] = []
    failures = []
    for i, (value, reported, cause, details) in enumerate(answers):
        if cause is not None:
            failures.append(Failure(function, cause, rows[i : i + 1]))
            results.append(None)
        elif function == OBJECTIVE and not isinstance(value, list):
            results.append(Reading(value, None if reported is None else np.array(reported), details))
        else:
            results.append(value)
    return answer_of(results, function, failures)


@stores(rows="answers", earlier="constraints", tag="answered")
@dataclass
class PendingBatch:
    """The one holder of a batch's partial answers, whether they come from workers, a journal or the user's `tell`."""

    answers: dict[int, RowAnswer] = field(default_factory=dict)  # by place in the open call
    # The values and the causes of failure of each constraint's call that the batch has been through.
    constraints: list[tuple[np.ndarray, list[str]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.answers = {place: RowAnswer(*each) for place, each in self.answers.items()}  # a file has plain tuples
        self._asked: list[int] | None = None  # the places that were handed out, unless that was all of them
        self.fatal: tuple[Sequence[int], Failure] | None = None  # the first such failure, and its places

    def unanswered(self, call: Call) -> Call:
        """The part of the open call to hand out."""
        self.fatal = None
        if not self.answers:
            return call
        self._asked = [place for place in range(len(call.rows)) if place not in self.answers]
        return call.only(self._asked)

    def asked_places(self, call: Call) -> Sequence[int]:
        """Where the rows that were handed out stand in the open call."""
        return range(len(call.rows)) if self._asked is None else self._asked

    def enter(self, call: Call, start: int, answer: Answer) -> None:
        """Take the answer to the rows that were handed out, from `start` on."""
        places = self.asked_places(call)[start : start + len(answer.values)]
        self.answers.update(zip(places, split_by_row(answer, call.rows[list(places)]), strict=False))
        if answer.fatal:
            failed = places[len(places) - len(answer.fatal.rows) :]
            if self.fatal is None or failed[0] < self.fatal[0][0]:
                self.fatal = failed, answer.fatal

    def so_far(self, call: Call, before: float = np.inf) -> tuple[list[int], Answer]:
        """The places that have an answer, in order, and that answer."""
        places = sorted(place for place in self.answers if place < before)
        return places, join_rows([self.answers[place] for place in places], call.rows[places], call.function)

    def remove(self, place: int) -> None:
        """Follow the removal of a row without an answer from the open call."""
        self.answers = {other - 1 if other > place else other: each for other, each in self.answers.items()}
        self._asked = None

    def close_call(self) -> None:
        self.answers = {}
        self._asked = None
        self.fatal = None

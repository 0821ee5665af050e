"""The short account of a result that printing it gives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.analysis import findings, text
from islands.analysis.data import Data, TooLittleDataError
from islands.analysis.limits import variables_at_bounds
from islands.analysis.uncertainty import is_a_fit, uncertainty_of
from islands.search.chart import Chart
from islands.search.stops import Stop

_MOST_VARIABLES = 20


@dataclass(frozen=True)
class Answer:
    """What a result or a front says of itself, for the summary, the plots and the report.

    Attributes:
        point: The variables of the best point, or of the front's knee, by name.
        fun: The value there, or the values of the objectives.
        row: The index of that point in `data`.
        curve: The evaluations, and the best value or the hypervolume after each number of them.
    """

    title: str
    point: dict[str, Any]
    fun: Any
    error: float | None
    feasible: bool
    message: str
    stop: str
    nfev: int
    nonfinite: int
    seed: int
    seconds: float | None
    curve: tuple[np.ndarray, np.ndarray]
    data: Data | None
    row: int | None
    chart: Chart | None = None

    @classmethod
    def of(cls, result: Any, **others: Any) -> "Answer":
        """Takes the fields that are not among the `others` from a result or a front."""
        shared = ("feasible", "message", "stop", "nfev", "nonfinite", "seed", "seconds")
        return cls(**{name: getattr(result, name) for name in shared}, **others)


def summary_of(answer: Answer, most_variables: int = _MOST_VARIABLES) -> list[text.Block]:
    data = answer.data
    at_bounds = variables_at_bounds(data, data.row(answer.row)) if data and answer.row is not None else {}
    rows = [
        [text.one_line(name), text.shown(value), f"at its {at_bounds[name]} bound" if name in at_bounds else ""]
        for name, value in list(answer.point.items())[:most_variables]
    ]
    if len(answer.point) > most_variables:
        rows.append([f"and {len(answer.point) - most_variables:,} more", "", ""])
    if answer.chart is None:
        return [text.Block(_headline(answer), ["variable", "value", ""], rows, _findings(answer))]
    return [_objectives(answer, answer.chart), text.Block("", ["variable", "at the knee", ""], rows, _findings(answer))]


def _headline(answer: Answer) -> str:
    spent = f"after {text.counted(answer.nfev, 'evaluation')}. {answer.message.partition(chr(10))[0]}"
    if answer.chart is not None:
        count = text.counted(len(answer.chart.fun), "point")
        return f"The front has {count}, {spent}" if answer.feasible else f"There is no feasible point {spent}"
    if not math.isfinite(answer.fun):
        return f"There is no value {spent}"
    value = text.number(answer.fun)
    if answer.error is not None and math.isfinite(answer.error):
        value += f" ± {answer.error:.2g} (standard error)"
    return f"The best value is {value}, {spent}" if answer.feasible else f"The value {value} is not feasible, {spent}"


def _objectives(answer: Answer, chart: Chart) -> text.Block:
    rows = []
    for i, name in enumerate(chart.objectives if len(chart.fun) else ()):
        ends = sorted([chart.fun[:, i].min(), chart.fun[:, i].max()], reverse=chart.maximize[i])
        rows.append([name, *map(text.number, [*ends, answer.fun[i]])])
    return text.Block(_headline(answer), ["objective", "best", "worst", "at the knee"], rows)


def _findings(answer: Answer) -> list[str]:
    data = answer.data
    failures = findings.about_failures(data, answer.nfev, answer.nonfinite)
    if data is None or answer.row is None:
        return failures
    found = findings.about_constraints(data, answer.row)
    if answer.chart is not None:
        at_the_knee = [f"At the knee, {each[0].lower()}{each[1:]}" for each in found]
        return at_the_knee + failures + findings.about_growth(*answer.curve)
    found += findings.about_bounds(data, answer.row) + failures
    # Under noise, a single value shows neither agreement nor progress.
    if data.is_feasible[answer.row] and not (data.schema.is_noisy or answer.stop == Stop.EXHAUSTED):
        found += findings.about_agreement(data, answer.row) + findings.about_progress(data, *answer.curve)
    return found + _about_the_fit(data)


def _about_the_fit(data: Data) -> list[str]:
    if not is_a_fit(data):
        return []
    try:
        uncertainty = uncertainty_of(data, None, None)
    except TooLittleDataError:
        return []
    return uncertainty.notes[: len(uncertainty.undetermined)]

"""The report of one run, as a page that needs no other file."""

import base64
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import jinja2

from islands.analysis import findings, text
from islands.analysis.data import Data, TooLittleDataError
from islands.analysis.importance import Importance, importance_of
from islands.analysis.limits import constraint_states
from islands.analysis.optima import SEPARATION, other_optima
from islands.analysis.plots import Plot, figure_of, plots_of
from islands.analysis.summary import Answer, summary_of
from islands.analysis.uncertainty import is_a_fit, uncertainty_of
from islands.search.chart import Chart

_MOST_VARIABLES = 100
_MOST_OPTIMA = 4  # beside the answer
_MOST_ROWS = 100
_MOST_COLUMNS = 12
_MOST_RANKINGS = 3  # objectives whose importance is worked out


class Section(NamedTuple):
    """A part of the page: some blocks of text, or a picture in Base64."""

    title: str
    blocks: list[text.Block]
    picture: str = ""


def page_of(answer: Answer) -> str:
    data = answer.data
    rankings = [_importance(data, name) for name in data.schema.objectives[:_MOST_RANKINGS]] if data else []
    first = next((each for each in rankings if isinstance(each, Importance)), None)
    plots = plots_of(answer, list(first.shares) if first else ())
    sections = [_pictured(plots.pop("front"))] if "front" in plots else []
    if data and answer.row is not None:
        sections += _about_the_point(answer, data, answer.row)
    if answer.chart is not None:
        sections.append(Section("Points of the front", [_front(answer.chart)]))
    blocks = [each.block() if isinstance(each, Importance) else each for each in rankings]
    sections.append(Section("Which variables matter", blocks))
    sections += map(_pictured, plots.values())
    sections.append(Section("Failures", _failures(data) if data else []))
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True).render(
        answer=answer,
        summary=summary_of(answer, _MOST_VARIABLES),
        sections=[each for each in sections if each.blocks or each.picture],
    )


def _pictured(plot: Plot) -> Section:
    return Section(plot.title, [], base64.b64encode(figure_of([plot], has_titles=False).png()).decode())


def _importance(data: Data, output: str) -> Importance | text.Block:
    try:
        return importance_of(data, output)
    except TooLittleDataError as error:
        return text.Block(text.sentence(str(error)))


def _about_the_point(answer: Answer, data: Data, row: int) -> list[Section]:
    place = " at the knee" * (answer.chart is not None)
    states = constraint_states(data, row)
    rows = [[each.name, text.number(each.value), each.limits, each.state] for each in states]
    sections = [Section(f"Constraints{place}", _table(["constraint", "value", "must be", "state"], rows))]
    extras = [(name, data.table[name][row].as_py()) for name in data.schema.info]
    rows = [[name, text.shown(value)] for name, value in extras if value is not None]
    sections.append(Section(f"Other outputs{place}", _table(["output", "value"], rows)))
    if is_a_fit(data):
        sections.append(Section("Standard errors", [_or_the_reason(lambda: uncertainty_of(data, None, None).block())]))
    if answer.chart is None and answer.feasible:
        sections.append(Section("Other optima", [_optima(answer, data)]))
    return sections


def _or_the_reason(make: Callable[[], text.Block]) -> text.Block:
    try:
        return make()
    except TooLittleDataError as error:
        return text.Block(text.sentence(str(error)))


def _table(header: list[str], rows: list[list[str]]) -> list[text.Block]:
    notes = [f"These are the first {_MOST_ROWS} of {len(rows):,}."] * (len(rows) > _MOST_ROWS)
    return [text.Block("", header, rows[:_MOST_ROWS], notes)] if rows else []


def _optima(answer: Answer, data: Data) -> text.Block:
    others = other_optima(data, _MOST_OPTIMA, SEPARATION)
    if not others:
        return text.Block("The search settled in no other basin. That does not show that there is none.")
    points = [answer.point, *(each.params or dict(zip(data.names, each.x.tolist(), strict=True)) for each in others)]
    rows = [[data.schema.objectives[0], *map(text.number, [answer.fun, *(each.fun for each in others)])]]
    rows += [[name, *(text.shown(each.get(name, "")) for each in points)] for name in data.names[:_MOST_ROWS]]
    lead = "The best point of each basin in which the search settled. It may have left one before reaching the bottom."
    lead += " Their values are single noisy ones, and so too good." * data.schema.is_noisy
    return text.Block(lead, ["", "the best", *(f"optimum {i + 2}" for i in range(len(others)))], rows)


def _front(chart: Chart) -> text.Block:
    columns = chart.columns()
    count = len(chart.objectives)
    columns = [*columns[-count:], *columns[:-count][:_MOST_COLUMNS]]
    places = range(0, len(chart.fun), (len(chart.fun) - 1) // _MOST_ROWS + 1 or 1)
    rows = [[str(i), *("" if cells[i] is None else text.shown(cells[i]) for _, cells in columns)] for i in places]
    lead = f"These are {len(rows):,} of the {len(chart.fun):,}." * (len(rows) < len(chart.fun))
    return text.Block(lead, ["place", *(name for name, _ in columns)], rows)


def _failures(data: Data) -> list[text.Block]:
    rows = [[f"{count:,}", text.one_line(cause, 500)] for cause, count in findings.failures_in(data)]
    return _table(["calls", "an example of the cause"], rows)

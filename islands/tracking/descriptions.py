"""The Markdown descriptions that MLflow shows: helpers to write them, and the description of a finished run.

A run's description tells what each island contributed, and which migrations led to the best point.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from islands.search.chart import Chart
from islands.storage.run_record import RunRecord

DESCRIPTION_TAG = "mlflow.note.content"
LONGEST_DESCRIPTION = 4_500  # some servers take only 5,000 characters

# Our text stands between these marks, and the user may write outside them. As link definitions, they are not shown.
_BEGIN = "[islands]: #begin\n\n"
_END = "\n\n[islands]: #end"
_LONGEST_NAME = 60
_MOST_ISLANDS = 16
_MOST_MIGRATIONS = 8

Row = dict[str, Any]


class DecisiveMigration(NamedTuple):
    """A migrant that was better than all that its destination had found, and the value reached there afterwards."""

    nfev: int
    source: int
    destination: int
    value: float
    reached: float


def merged(existing: str | None, ours: str) -> str:
    """The description with our part of it replaced. One without our marks is the user's, and stays as it is."""
    before, begin, rest = (existing or _BEGIN + _END).replace("\r\n", "\n").partition(_BEGIN)
    _, end, after = rest.partition(_END)
    if begin and end:
        return f"{before}{_BEGIN}{ours}{_END}{after}"
    return existing or ""


def escaped(text: object, longest: int = _LONGEST_NAME) -> str:
    """The text on one line, shortened and escaped so that nothing in it counts as Markdown or HTML."""
    text = " ".join(str(text).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    return re.sub(r"[!-&(-+/:<>@\[-`{-~]|^[-=\d]|(?<=www)\.", lambda match: f"&#{ord(match[0])};", text)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Each cell ends in a wide space, because the page leaves no room between columns."""
    head, *body = (f"|{'|'.join(f'{cell}&emsp;' for cell in row)}|" for row in [header, *rows])
    return "\n".join([head, "|" + "---|" * len(header), *body])


def joined(paragraphs: Iterable[str]) -> str:
    """A description made of as many whole paragraphs as there is room for."""
    text = ""
    for paragraph in filter(None, paragraphs):
        if len(text) + len(paragraph) <= LONGEST_DESCRIPTION:
            text = f"{text}\n\n{paragraph}" if text else paragraph
    return text


def describe_run(record: RunRecord) -> str:
    """The description of a run that has ended. It is empty for a run without islands."""
    history = record.rows("history")
    if not history:
        return ""
    if record.chart:
        return joined([_about_the_front(record.chart), _evaluations_table(history, record.summary["nfev"])])
    sign = -1 if record.summary["maximize"] else 1
    migrations = record.rows("migrations")
    improvements = _improvements(history, sign)
    paragraphs = [_contributions_table(history, migrations, improvements, record.summary["nfev"])]
    # No island found the answer if it was given at the start, or is a later estimate.
    if improvements and improvements[-1]["best"] == record.summary["fun"]:
        names = _island_names(history)
        last = improvements[-1]
        headline = f"Island {names[last['island']]} reached {last['best']:.8g} by {last['nfev']:,} evaluations."
        paragraphs.insert(0, headline)
        if len(names) > 1:
            paragraphs.append(_migrations_table(decisive_migrations(history, migrations, sign), names))
    return joined([_about_the_answer(record.summary), *paragraphs])


def _about_the_answer(summary: Row) -> str:
    if not (summary["feasible"] and math.isfinite(summary["fun"])):
        return f"**There is no solution.** {escaped(summary['message'], 300)}"
    return f"**The best value is {summary['fun']:.8g}**, after {summary['nfev']:,} evaluations."


def _about_the_front(chart: Chart) -> str:
    if not chart.outlines:
        return "**There is no feasible point.**"
    knee = zip(chart.objectives, chart.fun[chart.knee()], strict=True)
    values = ", ".join(f"{escaped(name)} {value:.6g}" for name, value in knee)
    files = "The artifacts `front.csv` and `front.png` have them all, and any `best.` metrics are the knee's."
    return f"**The front has {len(chart.fun):,} points.** Its knee has {values}. {files}"


def decisive_migrations(history: list[Row], migrations: list[Row], sign: int) -> list[DecisiveMigration]:
    """The chain of migrations that led to the best point, earliest first. It is traced backwards from that point."""
    last = _improvements(history, sign)[-1]
    island = last["island"]
    epoch = last["epoch"]
    value = last["best"]
    rows_by_island: dict[int, list[Row]] = {}
    for row in filter(_has_a_value, history):
        rows_by_island.setdefault(row["island"], []).append(row)
    chain = []
    for each in sorted(migrations, key=lambda row: (-row["epoch"], sign * row["value"])):
        if each["destination"] != island or each["epoch"] > epoch or not each["accepted"]:
            continue
        earlier = [sign * row["best"] for row in rows_by_island.get(island, ()) if row["epoch"] < each["epoch"]]
        if sign * value <= sign * each["value"] < min(earlier, default=math.inf):
            chain.append(DecisiveMigration(each["nfev"], each["source"], island, each["value"], value))
            island = each["source"]
            epoch = each["epoch"] - 1
            value = each["value"]
    return chain[::-1]


def _has_a_value(row: Row) -> bool:
    return row["violation"] == 0 and math.isfinite(row["best"])


def _improvements(history: list[Row], sign: int) -> list[Row]:
    """The row of the island that did best, for each epoch that improved on the run's best value."""
    found: list[Row] = []
    for row in sorted(filter(_has_a_value, history), key=lambda row: (row["epoch"], sign * row["best"])):
        if not found or sign * row["best"] < sign * found[-1]["best"]:
            found.append(row)
    return found


def _island_names(history: list[Row]) -> dict[int, str]:
    """A label for each island: its number, and the algorithms that it ran."""
    algorithms: dict[int, dict[str, None]] = {}
    for row in history:
        algorithms.setdefault(row["island"], {})[row["algorithm"]] = None
    return {i: f"{i}\N{NO-BREAK SPACE}({escaped(', '.join(algorithms[i]), 30)})" for i in sorted(algorithms)}


def _evaluations_table(history: list[Row], nfev: int) -> str:
    last = {row["island"]: row for row in history}
    rows = [[name, f"{last[i]['island_nfev'] / max(nfev, 1):.0%}"] for i, name in _island_names(history).items()]
    return markdown_table(["island", "evaluations"], rows[:_MOST_ISLANDS])


def _contributions_table(history: list[Row], migrations: list[Row], improvements: list[Row], nfev: int) -> str:
    last = {row["island"]: row for row in history}
    names = _island_names(history)
    records_set = Counter(row["island"] for row in improvements)
    sent = Counter(each["source"] for each in migrations)
    accepted = Counter(each["source"] for each in migrations if each["accepted"])
    shown = sorted(sorted(names, key=lambda i: -records_set[i])[:_MOST_ISLANDS])
    header = ["island", "evaluations", "its best value", "records set", "emigrants accepted"]
    rows = [
        [
            names[i],
            f"{last[i]['island_nfev'] / max(nfev, 1):.0%}",
            f"{last[i]['best']:.8g}" if _has_a_value(last[i]) else "none feasible",
            records_set[i],
            f"{accepted[i]:,} of {sent[i]:,}",
        ]
        for i in shown
    ]
    text = markdown_table(header, rows)
    if len(shown) < len(names):
        text += f"\n\nThese are {len(shown)} of {len(names):,} islands."
    return text


def _migrations_table(chain: list[DecisiveMigration], names: dict[int, str]) -> str:
    if not chain:
        return "No migrant improved on that island's own best. `decisions.parquet`, if any, says where attempts began."
    which = f"The last {_MOST_MIGRATIONS} of the {len(chain)}" if len(chain) > _MOST_MIGRATIONS else "The"
    rows = [
        [f"{nfev:,}", names.get(source, source), names.get(destination, destination), f"{value:.8g}", f"{reached:.8g}"]
        for nfev, source, destination, value, reached in chain[-_MOST_MIGRATIONS:]
    ]
    header = ["evaluations", "from", "to", "value on arrival", "improved there to"]
    return f"{which} migrations that led to the best point:\n\n{markdown_table(header, rows)}"

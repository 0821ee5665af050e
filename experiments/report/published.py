"""A bundled study's results beside the figures that its paper printed."""

import csv
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import studies
from experiments.report.results import Results
from experiments.report.statistics import NEGLIGIBLE
from experiments.report.table import Table

FACTOR = 3
_OURS = "="  # in a file's header, marks a column that one of the study's solvers reproduces


class Source(NamedTuple):
    """A file of figures from a paper."""

    file: str
    title: str
    note: str = ""
    statistic: str = "mean"


SOURCES = {
    "mla": [Source("mla-1-3", "MLA paper, Tables 1-3")],
    "mlo": [
        Source("mlo-1", "MLO paper, Table 1"),
        Source(
            "mlo-2-3",
            "MLO paper, Tables 2-3",
            "These tables have lost one of their nine columns in the copy that we read, so the eight stand unnamed. "
            "The last is taken for MLO's, except on F9-F13, where that is too uncertain.",
        ),
    ],
    "gbuo": [Source("gbuo-3-5", "GBUO paper, Tables 3-5")],
    "mla-sensitivity": [Source("mla-5", "MLA paper, Table 5"), Source("mla-6", "MLA paper, Table 6")],
    "smo": [
        Source(
            "smo-b3-b6",
            "SMO paper, Tables B.3-B.6",
            "Their row labels are displaced in the copy that we read, so rows were matched by their order. D = 50 is "
            "from Table B.2, k = 10.",
        )
    ],
    "smo-tuning": [
        Source(
            "smo-b1", "SMO paper, Table B.1", "Its figures match Table B.2's minima, so ours are best runs too.", "best"
        ),
        Source("smo-b2", "SMO paper, Table B.2"),
    ],
    "smo-engineering": [Source("smo-7-16", "SMO paper, Tables 7-16", statistic="best")],
}

_RULE = (
    f"Reproduced: the errors are within a factor of {FACTOR}, or both below {NEGLIGIBLE:g}, or the values differ by "
    "less than the last printed digit. Impossible: the published value lies below the true minimum."
)


def verdict(printed: str, ours: float, optimum: float) -> str:
    """How our value compares with a published one: impossible, reproduced, better or worse."""
    published = float(printed)
    if set(printed) & set(".eE"):
        last_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    else:  # a bare whole number, such as 0 or 3, stands among figures with four decimals or more
        last_digit = 1e-4 if published else 0.0
    if published < optimum - max(last_digit, 1e-9 * abs(optimum)):
        return "impossible"
    their_error = max(published - optimum, 0)
    our_error = ours - optimum
    if (
        abs(ours - published) < last_digit
        or max(their_error, our_error) < NEGLIGIBLE
        or their_error / FACTOR <= our_error <= their_error * FACTOR
    ):
        return "reproduced"
    return "better" if our_error < their_error else "worse"


def read(file: str) -> list[dict[str, str]]:
    """The rows of a bundled file of published figures."""
    with (Path(studies.__file__).with_name("published") / f"{file}.csv").open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def tables(results: Results, study: str | None) -> list[Table]:
    """A table for each of the study's sources that has a problem in common with the results."""
    return [table for source in SOURCES.get(study or "", []) if (table := _table(results, source)).rows]


def _table(results: Results, source: Source) -> Table:
    rows = {(row.name, row.dim): row for row in results.rows}
    lines = []
    figures = read(source.file)
    other_solvers = [column for column in list(figures[0])[2:] if not column.startswith(_OURS)]
    for figure in figures:
        row = rows.get((figure["problem"], int(figure["dim"])))
        if row is None or row.optimum is None:
            continue
        for solver, cell in row.cells.items():
            if (printed := figure.get(_OURS + solver)) is not None:
                values = np.nan_to_num(cell.values, nan=np.inf)
                ours = float(values.mean() if source.statistic == "mean" else values.min())
                outcome = verdict(printed, ours, row.optimum) if printed else "unreadable"
                lines.append(
                    [
                        row.name,
                        solver,
                        outcome,
                        row.dim,
                        len(values),
                        row.optimum,
                        ours,
                        printed,
                        *map(figure.get, other_solvers),
                    ]
                )
    counts = ", ".join(f"{count} {name}" for name, count in Counter(line[2] for line in lines).most_common())
    header = ["problem", "solver", "verdict", "D", "runs", "optimum", f"our {source.statistic}", "published"]
    header += [f"{other} (published)" for other in other_solvers]
    caption = f"Values at the end of the paper's protocol: {counts}. {_RULE} {source.note}".strip()
    return Table(f"published-{source.file}", source.title, caption, header, lines, 3, digits=7)

"""The tables that compare solvers."""

import math
from collections.abc import Callable

import numpy as np

from experiments.report import statistics
from experiments.report.measures import ERROR
from experiments.report.results import Cell, Results, Row
from experiments.report.table import Table

_OUTCOMES = {1: "win", 0: "tie", -1: "loss"}
_MOST_FAILURES = 200


def best_ranked(results: Results) -> str:
    if not results.complete_rows:
        return next(iter(results.solvers), "")
    return results.solvers[statistics.mean_ranks(results.means(results.complete_rows)).argmin()]


def rankings(results: Results, reference: str) -> list[Table]:
    scopes = results.scopes()
    if not scopes or reference not in results.solvers:
        return []
    measure, is_error = results.measure, results.measure is ERROR
    caption = (
        f"Rank: Friedman's mean rank by mean {measure.name}. Holm p: that rank against {reference}'s. W/T/L: problems "
        f"on which the solver beats, ties with or loses to {reference} by the rank-sum test at {statistics.ALPHA}. R+, "
        f"R- and signed-rank p: Wilcoxon's test over the problems' means, where R+ favours the solver. OE: the "
        "percentage of problems on which no solver has a better mean."
    ) + " MAE: the mean over problems of the best run's error." * is_error
    header = ["solver", "rank", "Holm p", "W/T/L", "R+", "R-", "signed-rank p", "OE %", *["MAE"] * is_error]
    outcomes = {(id(row), name): _outcome(row, name, reference) for row in scopes["all"] for name in results.solvers}
    lines = {scope: _ranking(results, rows, reference, outcomes) for scope, rows in scopes.items()}
    p_values = {scope: statistics.friedman(results.means(rows)) for scope, rows in scopes.items()}
    test = "" if math.isnan(p_values["all"]) else f" Friedman's test gives p = {p_values['all']:.3g}."
    title = f"All {len(scopes['all'])} problems" + f", by {measure.name}" * (not is_error)
    tables = [Table(f"{measure.prefix}ranking", title, caption + test, header, lines.pop("all"))]
    if lines:
        rows = [[scope, *line, len(scopes[scope]), p_values[scope]] for scope in lines for line in lines[scope]]
        header = ["scope", *header, "problems", "Friedman p"]
        name = f"{measure.prefix}ranking-by-group"
        tables.append(Table(name, "By dimension and group", "As above.", header, rows, 2, folded=True))
    return tables


def _outcome(row: Row, solver: str, reference: str) -> int:
    return 0 if solver == reference else statistics.rank_sum(row.cells[solver].scores, row.cells[reference].scores)


def _ranking(
    results: Results, rows: list[Row], reference: str, outcomes: dict[tuple[int, str], int]
) -> list[list[object]]:
    means, base = results.means(rows), results.solvers.index(reference)
    ranks, standings = statistics.mean_ranks(means), statistics.standings(means)
    adjusted, lines = statistics.against_reference(means, base), []
    for i in ranks.argsort(kind="stable"):
        name = results.solvers[i]
        found = [outcomes[id(row), name] for row in rows]
        tests = [
            "/".join(str(found.count(each)) for each in _OUTCOMES),
            *statistics.signed_rank(means[:, i], means[:, base]),
        ]
        best_errors = [row.cells[name].scores.min() for row in rows if row.optimum is not None]
        lines.append([
            name, ranks[i], adjusted[i], *([None] * 4 if i == base else tests),
            statistics.overall_effectiveness(*standings[i]),
            *[statistics.mean_absolute_error(best_errors) if best_errors else None] * (results.measure is ERROR),
        ])  # fmt: skip
    return lines


def by_problem(results: Results, reference: str) -> list[Table]:
    if not results.rows:
        return []
    note = f"Errors within {statistics.NEGLIGIBLE:g} of 0 count as 0, and a run without a feasible point as infinite."
    if any(row.optimum is None for row in results.rows):
        note += " Where the optimum is unknown, values stand in for errors."
    measure, is_error = results.measure, results.measure is ERROR
    note, title, stem = measure.note or note, f"Mean {measure.name}", f"{measure.prefix}mean"
    caption = f"At equal evaluations: the smallest budget that any solver had. The best is bold. {note}"
    tables = [_overview(results, stem + "-error" * is_error, title, caption, lambda cell: cell.scores, True)]
    if any(cell.budget != row.evaluations for row in results.rows for cell in row.cells.values()):
        caption, name = "The budgets differ, so this is no fair comparison.", f"{stem}-final" + "-error" * is_error
        title += " at the end of each solver's own budget"
        tables.append(_overview(results, name, title, caption, lambda cell: cell.final_scores, False))
    header = ["problem", "group", "solver", "D", "runs", "evaluations", "mean", "std", "median", "best", "worst"]
    lines = [
        [
            row.name,
            row.group,
            name,
            row.dim,
            len(cell.scores),
            row.evaluations,
            *_moments(row, cell.scores),
            _OUTCOMES[_outcome(row, name, reference)] if reference in row.cells and name != reference else None,
        ]
        for row in results.rows
        for name, cell in row.cells.items()
    ]
    header.append(f"against {reference}")
    name, title = ("errors", "All statistics") if is_error else (f"{measure.prefix}all", f"All of {measure.name}")
    return [*tables, Table(name, title, f"At equal evaluations. {note}", header, lines, 3, folded=True)]


def _sign(row: Row) -> float:
    return row.sign if row.optimum is None else 1.0


def _moments(row: Row, scores: np.ndarray) -> list[float]:
    deviation = scores.std(ddof=1) if len(scores) > 1 and np.isfinite(scores).all() else math.nan
    mean, *others = (_sign(row) * each for each in (scores.mean(), np.median(scores), scores.min(), scores.max()))
    return [mean, deviation, *others]


def _overview(
    results: Results, name: str, title: str, caption: str, scores: Callable[[Cell], np.ndarray], is_equal: bool
) -> Table:
    lead = ["problem", "D", "evaluations"][: 2 + is_equal]
    table = Table(name, title, caption, [*lead, *results.solvers], [])
    for i, row in enumerate(results.rows):
        means = np.array([scores(row.cells[each]).mean() if each in row.cells else np.nan for each in results.solvers])
        table.rows.append([*[row.name, row.dim, row.evaluations][: len(lead)], *(_sign(row) * means)])
        if len(means) > 1:
            is_best = np.isclose(means, np.nanmin(means), rtol=1e-9, atol=0) & np.isfinite(means)
            table.bold |= {(i, len(lead) + int(j)) for j in np.flatnonzero(is_best)}
    return table


def failures(results: Results) -> list[Table]:
    rows = [[each[key] for key in ("solver", "problem", "dim", "run", "message")] for each in results.failed]
    caption = f"These runs are in no statistic. The first {_MOST_FAILURES} at most; runs.parquet has all."
    header = ["solver", "problem", "D", "run", "cause"]
    return [Table("failures", "Causes", caption, header, rows[:_MOST_FAILURES], 5)] if rows else []

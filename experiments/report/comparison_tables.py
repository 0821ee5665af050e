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
    """The solver with the best mean rank, or the first one if none can be ranked."""
    if not results.complete_rows:
        return next(iter(results.solvers), "")
    return results.solvers[statistics.mean_ranks(results.means(results.complete_rows)).argmin()]


def rankings(results: Results, reference: str) -> list[Table]:
    """The ranking over all problems, and the rankings by dimension and group."""
    scopes = results.scopes()
    if not scopes or reference not in results.solvers:
        return []
    measure = results.measure
    is_error = results.measure is ERROR
    caption = (
        f"Rank: Friedman's mean rank by mean {measure.name}. Holm p: that rank against {reference}'s. W/T/L: problems "
        f"on which the solver beats, ties with or loses to {reference} by the rank-sum test at {statistics.ALPHA}. R+, "
        f"R- and signed-rank p: Wilcoxon's test over the problems' means, where R+ favours the solver. OE: the "
        "percentage of problems on which no solver has a better mean."
    )
    header = ["solver", "rank", "Holm p", "W/T/L", "R+", "R-", "signed-rank p", "OE %"]
    if is_error:
        caption += " MAE: the mean over problems of the best run's error."
        header.append("MAE")
    outcomes = {(id(row), name): _outcome(row, name, reference) for row in scopes["all"] for name in results.solvers}
    lines = {scope: _ranking(results, rows, reference, outcomes) for scope, rows in scopes.items()}
    p_values = {scope: statistics.friedman(results.means(rows)) for scope, rows in scopes.items()}
    test = "" if math.isnan(p_values["all"]) else f" Friedman's test gives p = {p_values['all']:.3g}."
    title = f"All {len(scopes['all'])} problems"
    if not is_error:
        title += f", by {measure.name}"
    tables = [Table(f"{measure.prefix}ranking", title, caption + test, header, lines.pop("all"))]
    if lines:
        rows = [[scope, *line, len(scopes[scope]), p_values[scope]] for scope in lines for line in lines[scope]]
        header = ["scope", *header, "problems", "Friedman p"]
        name = f"{measure.prefix}ranking-by-group"
        tables.append(Table(name, "By dimension and group", "As above.", header, rows, 2, folded=True))
    return tables


def _outcome(row: Row, solver: str, reference: str) -> int:
    """1 if the solver beats the reference on this problem, -1 if it loses, and 0 for a tie."""
    return 0 if solver == reference else statistics.rank_sum(row.cells[solver].scores, row.cells[reference].scores)


def _ranking(
    results: Results, rows: list[Row], reference: str, outcomes: dict[tuple[int, str], int]
) -> list[list[object]]:
    """A line of the ranking over these problems for each solver, best first."""
    means = results.means(rows)
    base = results.solvers.index(reference)
    ranks = statistics.mean_ranks(means)
    standings = statistics.standings(means)
    adjusted = statistics.against_reference(means, base)
    lines = []
    for i in ranks.argsort(kind="stable"):
        name = results.solvers[i]
        found = [outcomes[id(row), name] for row in rows]
        tests = [
            "/".join(str(found.count(each)) for each in _OUTCOMES),
            *statistics.signed_rank(means[:, i], means[:, base]),
        ]
        line = [name, ranks[i], adjusted[i]]
        line += [None] * len(tests) if i == base else tests
        line.append(statistics.overall_effectiveness(*standings[i]))
        if results.measure is ERROR:
            best_errors = [row.cells[name].scores.min() for row in rows if row.optimum is not None]
            line.append(statistics.mean_absolute_error(best_errors) if best_errors else None)
        lines.append(line)
    return lines


def mean_table(results: Results) -> Table:
    """The table of each solver's mean on each problem, at equal evaluations."""
    measure = results.measure
    name = f"{measure.prefix}mean{'-error' if measure is ERROR else ''}"
    caption = f"At equal evaluations: the smallest budget that any solver had. The best is bold. {_note(results)}"
    return _overview(results, name, f"Mean {measure.name}", caption, lambda cell: cell.scores, is_equal=True)


def _note(results: Results) -> str:
    note = f"Errors within {statistics.NEGLIGIBLE:g} of 0 count as 0, and a run without a feasible point as infinite."
    if any(row.optimum is None for row in results.rows):
        note += " Where the optimum is unknown, values stand in for errors."
    return results.measure.note or note


def by_problem(results: Results, reference: str) -> list[Table]:
    """The tables of each solver's mean on each problem, and the table of all statistics."""
    if not results.rows:
        return []
    measure = results.measure
    is_error = results.measure is ERROR
    tables = [mean_table(results)]
    if any(cell.budget != row.evaluations for row in results.rows for cell in row.cells.values()):
        caption = "The budgets differ, so this is no fair comparison."
        name = f"{measure.prefix}mean-final{'-error' if is_error else ''}"
        title = f"Mean {measure.name} at the end of each solver's own budget"
        tables.append(_overview(results, name, title, caption, lambda cell: cell.final_scores, is_equal=False))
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
    name = "errors" if is_error else f"{measure.prefix}all"
    title = "All statistics" if is_error else f"All of {measure.name}"
    return [*tables, Table(name, title, f"At equal evaluations. {_note(results)}", header, lines, 3, folded=True)]


def _sign(row: Row) -> float:
    """The factor that turns a score into what is shown: an error as it is, and a value with its own sign."""
    return row.sign if row.optimum is None else 1.0


def _moments(row: Row, scores: np.ndarray) -> list[float]:
    """The mean, standard deviation, median, best and worst of the scores."""
    deviation = scores.std(ddof=1) if len(scores) > 1 and np.isfinite(scores).all() else math.nan
    mean, *others = (_sign(row) * each for each in (scores.mean(), np.median(scores), scores.min(), scores.max()))
    return [mean, deviation, *others]


def _overview(
    results: Results, name: str, title: str, caption: str, scores: Callable[[Cell], np.ndarray], is_equal: bool
) -> Table:
    """A table of each solver's mean on each problem. `is_equal` says that they are at equal evaluations."""
    lead = ["problem", "D", "evaluations"] if is_equal else ["problem", "D"]
    table = Table(name, title, caption, [*lead, *results.solvers], [])
    for i, row in enumerate(results.rows):
        means = np.array([scores(row.cells[each]).mean() if each in row.cells else np.nan for each in results.solvers])
        table.rows.append([*[row.name, row.dim, row.evaluations][: len(lead)], *(_sign(row) * means)])
        if len(means) > 1:
            is_best = np.isclose(means, np.nanmin(means), rtol=1e-9, atol=0) & np.isfinite(means)
            table.bold |= {(i, len(lead) + int(j)) for j in np.flatnonzero(is_best)}
    return table


def failures(results: Results) -> list[Table]:
    """The table of the runs that failed, if any did."""
    rows = [[each[key] for key in ("solver", "problem", "dim", "run", "message")] for each in results.failed]
    caption = f"These runs are in no statistic. The first {_MOST_FAILURES} at most; runs.parquet has all."
    header = ["solver", "problem", "D", "run", "cause"]
    return [Table("failures", "Causes", caption, header, rows[:_MOST_FAILURES], 5)] if rows else []

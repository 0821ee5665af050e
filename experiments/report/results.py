"""A results folder reduced to what a report shows, one problem at a time so that memory stays small.

A solver with a larger budget than the others' counts with its curve's value at theirs. For a front, that is its last
snapshot within their budget, which may be a tenth of its own budget old.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from experiments.campaign.store import Store
from experiments.report.combined import CombinedStore
from experiments.report.measures import ERROR, HYPERVOLUME, IGD_PLUS, Measure
from experiments.report.notices import beaten_notice, outside_notice
from experiments.report.statistics import NEGLIGIBLE, cec_rule
from experiments.spec.experiment import Task
from islands.search.chart import Chart
from islands.storage.run_record import RunRecord
from islands.support.indicators import ReferenceFront, best_among

TARGETS = np.logspace(2, np.log10(NEGLIGIBLE), 51)  # COCO's, five a decade
SHARES = np.linspace(0, 1, 101)[1:]  # of the evaluations, where curves are sampled
LOG_SHARES = np.logspace(-3, 0, 61)
_RUNS_AT_ONCE = 1_000  # so that the copies on the way to an array of curves stay small


@dataclass
class Cell:
    """One solver's finished runs on one problem. A score is an error or a value to minimise; infeasible is inf."""

    runs: list[int]  # their numbers
    scores: np.ndarray  # at the problem's common number of evaluations
    final_scores: np.ndarray
    values: np.ndarray  # at the end, as the objective gave them; NaN where none was feasible
    budget: int
    quartiles: np.ndarray  # (3, SHARES) of the gap to the optimum, over the solver's own budget
    reached: np.ndarray  # the share of TARGETS reached at each of LOG_SHARES of the common evaluations
    typical: Task  # the run with the median score
    routes: Counter[tuple[int, int, bool]]  # migrants by source, destination and whether they were accepted
    spent: int  # evaluations, over all runs
    outside: int  # of those, the ones that were asked for beyond the bounds


@dataclass
class Row:
    """One problem at one dimension, with a cell for each solver."""

    name: str
    dim: int
    group: str
    optimum: float | None = None
    sign: float = 1.0  # turns a score back into a value, where the optimum is unknown
    evaluations: int = 0  # the smallest budget of any solver, at which they are compared
    cells: dict[str, Cell] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.name}, D = {self.dim}"


@dataclass
class Results:
    """A results folder, arranged for comparison."""

    store: Store | CombinedStore
    solvers: list[str]  # those with finished runs
    rows: list[Row]
    planned: int
    finished: int
    failed: list[dict[str, Any]]
    measure: Measure

    @property
    def runs_text(self) -> str:
        """The number of runs of each solver on each problem, in words. Combined folders may differ in it."""
        counts = sorted(set(map(self.store.runs_of, self.store.manifest()["plan"]["solvers"])))
        return " or ".join(map(str, counts))

    @property
    def complete_rows(self) -> list[Row]:
        """The problems that every solver has run on: only these can be ranked."""
        return [row for row in self.rows if len(row.cells) == len(self.solvers)]

    def beaten_optima(self) -> list[str]:
        """A notice for each problem whose stated optimum is not the best value."""
        known = [(row, row.optimum) for row in self.rows if row.optimum is not None]
        least = [(row, optimum, min(cell.final_scores.min() for cell in row.cells.values())) for row, optimum in known]
        return [beaten_notice(f"{row.label},", optimum, error) for row, optimum, error in least if error < 0]

    def points_outside(self) -> list[str]:
        """A notice for each solver that left the bounds."""
        outside = Counter[str]()
        spent = Counter[str]()
        for name, cell in (each for row in self.rows for each in row.cells.items()):
            outside[name] += cell.outside
            spent[name] += cell.spent
        return [outside_notice(name, count, spent[name]) for name, count in outside.items() if count]

    def scopes(self) -> dict[str, list[Row]]:
        """The sets of problems to rank over: all; then each dimension and each group, where there are several."""
        rows = self.complete_rows
        by_dim = defaultdict(list)
        by_group = defaultdict(list)
        has_usual_dims = self.measure is not ERROR and len({row.name for row in rows}) == len(rows)
        for row in rows:
            by_group[row.group].append(row)
            if row.group not in ("fixed-dimension", "engineering", "own") and not has_usual_dims:
                by_dim[f"D = {row.dim}"].append(row)
        splits = [scope for split in (by_dim, by_group) if len(split) > 1 for scope in split.items()]
        return dict([("all", rows), *splits]) if rows else {}

    def means(self, rows: list[Row]) -> np.ndarray:
        """The mean scores as (problems, solvers), to ten digits so that rounding decides no rank."""
        return np.array([[float(f"{row.cells[name].scores.mean():.9e}") for name in self.solvers] for row in rows])


@dataclass
class _Run:
    """What the report needs of one stored run."""

    task: Task
    value: float
    budget: int
    nfev: np.ndarray
    best: np.ndarray
    routes: Counter[tuple[int, int, bool]]
    spent: int
    outside: int
    before: float = np.nan  # the value before the first feasible point

    def at(self, evaluations: Any) -> np.ndarray:
        """The best value after each number of evaluations."""
        return np.append(self.before, self.best)[np.searchsorted(self.nfev, evaluations, side="right")]


def read_results(store: Store | CombinedStore) -> list[Results]:
    """The results by each measure: the error; or with several objectives, the hypervolume and IGD+."""
    plan = store.manifest()["plan"]
    rows: dict[Measure, list[Row]] = defaultdict(list)
    failed = []
    finished = 0
    each_run = [(solver, n) for solver in plan["solvers"] for n in range(store.runs_of(solver))]
    for problem in plan["problems"]:
        row = Row(problem["name"], problem["dim"], problem["group"])
        runs = []
        charts = []
        for task in (Task(solver, row.name, row.dim, n) for solver, n in each_run):
            record = store.record(task)
            if record and record.summary["status"] == "finished":
                row.optimum = record.summary["optimum"]
                row.sign = -1.0 if record.summary["maximize"] else 1.0
                runs.append(_run_of(task, record))
                if record.chart:
                    charts.append(record.chart)
                finished += 1
            elif record:
                failed.append(record.summary)
        if charts:
            for measure, measured in _by_indicator(runs, charts).items():
                scale: dict[str, Any] = {"sign": -1.0} if measure.is_maximised else {"optimum": 0.0}
                rows[measure].append(_with_cells(replace(row, **scale), measured, measure))
        elif runs:
            rows[ERROR].append(_with_cells(row, runs, ERROR))
    solvers = [name for name in plan["solvers"] if any(name in row.cells for each in rows.values() for row in each)]
    planned = len(each_run) * len(plan["problems"])
    return [Results(store, solvers, rows[each], planned, finished, failed, each) for each in rows or [ERROR]]


def _by_indicator(runs: list[_Run], charts: list[Chart]) -> dict[Measure, list[_Run]]:
    """The runs of one problem with several objectives, with each indicator in the place of the best value."""
    first = charts[0]
    found = [chart.minimised(chart.fun) for chart in charts if chart.outlines]
    best = best_among(found or [np.zeros((1, 2))]) if first.true_front is None else first.minimised(first.true_front)
    reference = ReferenceFront(best)

    def measured(run: _Run, chart: Chart, indicator: Callable[[np.ndarray], float], before: float) -> _Run:
        curve = np.array([indicator(chart.minimised(values)) for _, values in chart.outlines])
        nfev = np.array([each for each, _ in chart.outlines])
        return replace(run, value=np.append(before, curve)[-1], nfev=nfev, best=curve, before=before)

    indicators = {HYPERVOLUME: (reference.hypervolume, 0.0), IGD_PLUS: (reference.igd_plus, np.nan)}
    pairs = list(zip(runs, charts, strict=True))
    return {measure: [measured(*pair, *how) for pair in pairs] for measure, how in indicators.items()}


def _run_of(task: Task, record: RunRecord) -> _Run:
    summary = record.summary
    curve = record.columns("convergence")
    log = record.columns("migrations")
    routes = Counter(zip(*(log[name].tolist() for name in ("source", "destination", "accepted")), strict=True))
    value = summary["fun"] if summary["success"] else np.nan
    nfev = np.array(curve["nfev"])
    best = np.array(curve["best"])
    return _Run(task, value, summary["budget"], nfev, best, routes, summary["nfev"], summary["outside"] or 0)


def _with_cells(row: Row, all_runs: list[_Run], measure: Measure) -> Row:
    """A copy of the row, with a cell for each solver that has runs."""

    def minimised(values: Any) -> np.ndarray:
        return np.nan_to_num(row.sign * np.asarray(values), nan=np.inf, posinf=np.inf)

    def score(values: Any) -> np.ndarray:
        return minimised(values) if row.optimum is None else cec_rule(minimised(values) - floor, row.optimum)

    def gaps(runs: list[_Run], shares: np.ndarray, evaluations: int | None = None) -> np.ndarray:
        found = np.empty((len(runs), len(shares)))
        for start in range(0, len(runs), _RUNS_AT_ONCE):
            part = slice(start, start + _RUNS_AT_ONCE)
            found[part] = minimised([run.at(shares * (evaluations or run.budget)) for run in runs[part]]) - floor
        return found

    row = replace(row, cells={})
    by_solver = defaultdict(list)
    for run in all_runs:
        by_solver[run.task.solver].append(run)
    best_found = minimised([run.value for run in all_runs]).min()
    has_gaps = best_found < np.inf and not measure.is_maximised
    if row.optimum is not None:
        floor = row.sign * row.optimum
    elif has_gaps:
        floor = best_found
    else:
        floor = 0.0
    row.evaluations = min(runs[0].budget for runs in by_solver.values())
    for solver, runs in by_solver.items():
        values = np.array([run.value for run in runs])
        quartiles = np.quantile(gaps(runs, SHARES), [0.25, 0.5, 0.75], axis=0, method="nearest", overwrite_input=True)
        early_gaps = gaps(runs, LOG_SHARES, row.evaluations)
        row.cells[solver] = Cell(
            runs=[run.task.run for run in runs],
            scores=score([run.at(row.evaluations) for run in runs]),
            final_scores=score(values),
            values=values,
            budget=runs[0].budget,
            quartiles=quartiles,
            reached=1 - np.searchsorted(TARGETS[::-1], early_gaps).mean(axis=0) / len(TARGETS),
            typical=runs[np.argsort(minimised(values), kind="stable")[len(runs) // 2]].task,
            routes=sum((run.routes for run in runs), Counter()),
            spent=sum(run.spent for run in runs),
            outside=sum(run.outside for run in runs),
        )
    return row

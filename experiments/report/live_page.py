"""The dashboard's page of a campaign as it stands: its state, its ranking, and one problem's curves and runs."""

import base64
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.campaign.store import Store
from experiments.report import comparison_tables, drawing, statistics
from experiments.report.comparison_figures import convergence_caption, draw_convergence
from experiments.report.live_ranking import cause_of
from experiments.report.results import Row, read_results
from experiments.spec.experiment import Task

_MOST_RUNS_LINKED = 100  # of each solver
_MOST_FAILURES = 3
_MOST_IN_LEGEND = 20


class _Standing(NamedTuple):
    """A solver's line in the ranking. One without a finished run has no rank."""

    solver: str
    rank: float | None
    best_on: int
    runs: int
    failed: int


class LivePage:
    """A results folder as it was when this was made. Failed runs are counted, and enter no mean and no curve."""

    def __init__(self, store: Store, is_running: bool) -> None:
        self._store = store
        self._is_running = is_running
        self._manifest = store.manifest()
        self._results = read_results(store)[0]
        self._rows = {(row.name, row.dim): row for row in self._results.rows}
        self._problems = [(each["name"], each["dim"]) for each in self._manifest["plan"]["problems"]]

    def html(self, number: int | None, all_runs: str) -> str | None:
        """The page with this problem of the plan, or with the first that has a result. None if there is no such one."""
        if number is None:
            number = next((i for i, each in enumerate(self._problems) if each in self._rows), 0)
        if not 0 <= number < len(self._problems):
            return None
        results = self._results
        name, dim = self._problems[number]
        row = self._rows.get((name, dim))
        template = jinja2.Template(Path(__file__).with_name("live_page.html").read_text("utf-8"), autoescape=True)
        failures = {each["solver"]: each for each in results.failed}
        return template.render(
            manifest=self._manifest,
            results=results,
            state=self._state(),
            failures=[(each, cause_of(each)[:300]) for each in list(failures.values())[:_MOST_FAILURES]],
            ranking=self._ranking(),
            label=f"{name}, D = {dim}",
            number=number,
            problems=self._problems,
            picture=row and self._picture(row),
            caption=convergence_caption(results),
            runs=self._runs(name, dim, row),
            means=comparison_tables.mean_table(results) if results.rows else None,
            numbers={each: i for i, each in enumerate(self._problems)},
            has_report=(self._store.folder / "report.html").is_file(),
            all_runs=all_runs,
        )

    def _state(self) -> str:
        results = self._results
        progress = f"{results.finished:,} of {results.planned:,} runs done"
        progress += f", {len(results.failed):,} failed" * bool(results.failed)
        if results.finished + len(results.failed) == results.planned:
            return f"Finished: {progress}."
        return f"Running: {progress}." if self._is_running else f"Stopped: {progress}. The same command goes on."

    def _ranking(self) -> list[_Standing]:
        results = self._results
        ranks: dict[str, float] = {}
        wins: dict[str, int] = {}
        if rows := results.complete_rows:
            means = results.means(rows)
            is_best = (means == means.min(axis=1, keepdims=True)) & np.isfinite(means)
            ranks = dict(zip(results.solvers, statistics.mean_ranks(means).tolist(), strict=True))
            wins = dict(zip(results.solvers, is_best.sum(axis=0).tolist(), strict=True))
        failed = Counter(each["solver"] for each in results.failed)
        lines = []
        for name in self._manifest["plan"]["solvers"]:
            runs = sum(len(row.cells[name].runs) for row in results.rows if name in row.cells)
            lines.append(_Standing(name, ranks.get(name), wins.get(name, 0), runs, failed[name]))
        return sorted(lines, key=lambda each: each.rank or np.inf)

    def _picture(self, row: Row) -> str:
        solvers = self._manifest["plan"]["solvers"]  # so that each keeps its colour as others arrive
        with drawing.style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((6.4, 3.7), layout="constrained")
            axes = figure.add_subplot(xlabel="evaluations", ylabel=self._curve_name(row))
            draw_convergence(axes, row, self._results.measure, solvers)
            shown = list(row.cells)[:_MOST_IN_LEGEND]
            handles = [Line2D([], [], **drawing.line(solvers.index(each), 2.5)) for each in shown]
            figure.legend(handles, [drawing.short(each, 24) for each in shown], loc="outside right upper")
            return base64.b64encode(drawing.Picture("", "", "", figure).encoded("png", dpi=150)).decode()

    def _curve_name(self, row: Row) -> str:
        measure = self._results.measure
        return measure.name if measure.is_maximised or row.optimum is not None else "distance from the best value found"

    def _runs(self, name: str, dim: int, row: Row | None) -> dict[str, list[dict[str, Any]]]:
        """Each solver's runs on one problem, with the key and the final error or value of each."""
        shown: dict[str, dict[int, str]] = {solver: {} for solver in self._manifest["plan"]["solvers"]}
        for solver, cell in row.cells.items() if row else ():
            assert row is not None
            ends = cell.values if row.optimum is None else row.sign * (cell.values - row.optimum)
            texts = ["infeasible" if np.isnan(each) else f"{each:.4g}" for each in ends]
            shown[solver] = dict(zip(cell.runs, texts, strict=True))
        for each in self._results.failed:
            if (each["problem"], each["dim"]) == (name, dim):
                shown[each["solver"]][each["run"]] = "failed"
        return {
            solver: [
                {"key": Task(solver, name, dim, number).key, "number": number, "text": text}
                for number, text in sorted(texts.items())[:_MOST_RUNS_LINKED]
            ]
            for solver, texts in shown.items()
        }

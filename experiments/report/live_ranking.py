"""The ranking of a campaign so far, kept up to date run by run, for the dashboard."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.report.notices import NEGLIGIBLE, is_beaten
from islands.storage.run_record import Status
from islands.tracking.campaign_page import Overview, ProblemView, RankingRow


@dataclass
class _Totals:
    """The counts and the total time of one solver's runs."""

    runs: int = 0
    failed: int = 0
    seconds: float = 0.0


class LiveRanking:
    """Ranks the solvers from a score for each run that has ended. Under equal budgets, it agrees with the report."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self._manifest = manifest
        plan = manifest["plan"]
        self._views = {(each["name"], each["dim"]): ProblemView(each["name"], each["dim"]) for each in plan["problems"]}
        self._totals = {name: _Totals() for name in plan["solvers"]}
        self._scores: dict[tuple[str, int], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._budgets: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._measure = "mean error"
        self._last_failure = ""

    def add(self, summary: dict[str, Any]) -> None:
        key = (summary["problem"], summary["dim"])
        totals = self._totals[summary["solver"]]
        self._views[key] = _view_of(summary)
        if summary["status"] != Status.FINISHED:
            totals.failed += 1
            self._last_failure = f"{summary['solver']} on {summary['problem']}: {cause_of(summary)}"
            return
        totals.runs += 1
        totals.seconds += summary["seconds"]
        if "hypervolume" in summary:
            self._measure = "mean hypervolume"
        if (score := _score(summary)) is not None:
            self._scores[key][summary["solver"]].append(score)
            self._budgets[key].add(summary["budget"])

    def overview(self, files: tuple[str, ...] = (), is_stopped: bool = False) -> Overview:
        """The campaign's progress and ranking, for the dashboard. `files` are the report's, once attached."""
        plan = self._manifest["plan"]
        solvers = [name for name, each in self._totals.items() if each.runs]
        complete = [each for each in self._scores.values() if len(each) == len(solvers)]
        ranking = []
        if complete:
            ranks, are_best = zip(*(_ranks([each[name] for name in solvers]) for each in complete), strict=True)
            for name, rank, best_on in zip(solvers, np.mean(ranks, axis=0), np.sum(are_best, axis=0), strict=True):
                own = self._totals[name]
                ranking.append(
                    RankingRow(name, float(rank), int(best_on), own.runs, own.failed, own.seconds / own.runs)
                )
        measure = self._measure
        if any(len(each) > 1 for each in self._budgets.values()):
            measure += " at the end of unequal budgets (the report takes equal ones)"
        return Overview(
            description=self._manifest["description"],
            solvers=plan["solvers"],
            runs=plan["runs"],
            done=sum(each.runs for each in self._totals.values()),
            failed=sum(each.failed for each in self._totals.values()),
            measure=measure,
            ranked_problems=len(complete),
            ranking=sorted(ranking, key=lambda each: each.mean_rank),
            problems=list(self._views.values()),
            last_failure=self._last_failure,
            files=files,
            is_stopped=is_stopped,
            only_failed={name: each.failed for name, each in self._totals.items() if each.failed and not each.runs},
        )


def cause_of(summary: dict[str, Any]) -> str:
    """Why a run failed, in one line."""
    lines = summary["message"].splitlines() or [""]
    return lines[-1] if lines[0].startswith("Traceback") else lines[0]


def _view_of(summary: dict[str, Any]) -> ProblemView:
    """The metrics by which the dashboard should show the problem of this run."""
    view = ProblemView(summary["problem"], summary["dim"])
    if "hypervolume" in summary:
        if summary["hypervolume"] is None:  # each run's curve has a scale of its own, so none is shown
            return view._replace(curve="", final="front.points", is_maximised=True)
        return view._replace(curve="hypervolume", final="front.hypervolume", is_maximised=True)
    if summary["optimum"] is None:
        return view._replace(curve="best", final="fun", is_maximised=summary["maximize"])
    return view


def _score(summary: dict[str, Any]) -> float | None:
    """The number by which a run is ranked, where lower is better. None if its front cannot be measured yet."""
    if "hypervolume" in summary:
        return None if summary["hypervolume"] is None else -summary["hypervolume"]
    if not summary["success"]:
        return math.inf
    if (error := summary["error"]) is None:
        return -summary["fun"] if summary["maximize"] else summary["fun"]
    return 0.0 if error < NEGLIGIBLE and not is_beaten(error, summary["optimum"]) else error


def _ranks(scores: list[list[float]]) -> tuple[np.ndarray, np.ndarray]:
    """Each solver's rank on one problem, and whether it is best, by the means to ten digits.

    Ties share their ranks. SciPy's statistics would take a second to import.
    """
    means = np.array([float(f"{np.mean(each):.9e}") for each in scores])
    ordered = np.sort(means)
    return (ordered.searchsorted(means) + ordered.searchsorted(means, "right") + 1) / 2, means == ordered[0]

"""The ranking of a campaign so far, kept up to date run by run, for the dashboard."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.report.notices import NEGLIGIBLE, is_beaten
from islands.api.inner.runs import Status
from islands.api.inner.tracking import Case, Overview, Place


@dataclass
class _Totals:
    """Of one solver's runs."""

    runs: int = 0
    failed: int = 0
    seconds: float = 0.0


class Standing:
    """It keeps a score for each run. Under equal budgets, its ranks are the report's."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self._manifest, plan = manifest, manifest["plan"]
        self._cases = {(each["name"], each["dim"]): Case(each["name"], each["dim"]) for each in plan["problems"]}
        self._totals = {name: _Totals() for name in plan["solvers"]}
        self._scores: dict[tuple[str, int], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._budgets: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._measure, self._last_failure = "mean error", ""

    def add(self, summary: dict[str, Any]) -> None:
        key, totals = (summary["problem"], summary["dim"]), self._totals[summary["solver"]]
        self._cases[key] = _case_of(summary)
        if summary["status"] != Status.FINISHED:
            totals.failed += 1
            lines = summary["message"].splitlines() or [""]
            cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
            self._last_failure = f"{summary['solver']} on {summary['problem']}: {cause}"
            return
        totals.runs, totals.seconds = totals.runs + 1, totals.seconds + summary["seconds"]
        self._measure = "mean hypervolume" if "hypervolume" in summary else self._measure
        if (score := _score(summary)) is not None:
            self._scores[key][summary["solver"]].append(score)
            self._budgets[key].add(summary["budget"])

    def overview(self, files: tuple[str, ...] = ()) -> Overview:
        plan, solvers = self._manifest["plan"], [name for name, each in self._totals.items() if each.runs]
        complete = [each for each in self._scores.values() if len(each) == len(solvers)]
        places = []
        if complete:
            ranks, are_best = zip(*(_ranks([each[name] for name in solvers]) for each in complete), strict=True)
            for name, rank, best_on in zip(solvers, np.mean(ranks, axis=0), np.sum(are_best, axis=0), strict=True):
                own = self._totals[name]
                places.append(Place(name, float(rank), int(best_on), own.runs, own.failed, own.seconds / own.runs))
        is_unfair = any(len(each) > 1 for each in self._budgets.values())
        return Overview(
            description=self._manifest["description"],
            solvers=plan["solvers"],
            runs=plan["runs"],
            done=sum(each.runs for each in self._totals.values()),
            failed=sum(each.failed for each in self._totals.values()),
            measure=self._measure + " at the end of unequal budgets (the report takes equal ones)" * is_unfair,
            ranked_problems=len(complete),
            places=sorted(places, key=lambda each: each.mean_rank),
            cases=list(self._cases.values()),
            last_failure=self._last_failure,
            files=files,
        )


def _case_of(summary: dict[str, Any]) -> Case:
    case = Case(summary["problem"], summary["dim"])
    if "hypervolume" in summary:
        final = "front.points" if summary["hypervolume"] is None else "front.hypervolume"
        return case._replace(curve="hypervolume", final=final, is_maximised=True)
    if summary["optimum"] is None:
        return case._replace(curve="best", final="fun", is_maximised=summary["maximize"])
    return case


def _score(summary: dict[str, Any]) -> float | None:
    if "hypervolume" in summary:
        return summary["hypervolume"] and -summary["hypervolume"]
    if not summary["success"]:
        return math.inf
    if (error := summary["error"]) is None:
        return -summary["fun"] if summary["maximize"] else summary["fun"]
    return 0.0 if error < NEGLIGIBLE and not is_beaten(error, summary["optimum"]) else error


def _ranks(scores: list[list[float]]) -> tuple[np.ndarray, np.ndarray]:
    """By the means, to ten digits. Ties share their ranks. SciPy's statistics would take a second to import."""
    means = np.array([float(f"{np.mean(each):.9e}") for each in scores])
    ordered = np.sort(means)
    return (ordered.searchsorted(means) + ordered.searchsorted(means, "right") + 1) / 2, means == ordered[0]

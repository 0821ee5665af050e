"""The finished runs of a folder as curves, and the names under which they are written."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.campaign.store import Store
from experiments.spec.experiment import Task
from islands.storage.run_record import RunRecord, Status


class Curve(NamedTuple):
    """The convergence curve of one run. `best` is the error where the optimum is known, and else the value."""

    nfev: np.ndarray
    best: np.ndarray
    is_error: bool
    is_maximised: bool
    spent: int
    budget: int
    x: list[float]

    def at(self, evaluations: np.ndarray) -> np.ndarray:
        """The best value after each number of evaluations. It is infinite before the first feasible point."""
        worst = -np.inf if self.is_maximised else np.inf
        return np.append(worst, self.best)[np.searchsorted(self.nfev, evaluations, side="right")]


class Series(NamedTuple):
    """One solver's runs on one problem."""

    solver: str
    problem: str
    dim: int
    curves: list[Curve]


def read_series(store: Store, prefers_milestones: bool = False) -> Iterator[Series]:
    """The finished runs of each solver on each problem, with a warning about any others."""
    plan = store.manifest()["plan"]
    missing = 0
    for solver in plan["solvers"]:
        for problem in plan["problems"]:
            records = (store.record(Task(solver, problem["name"], problem["dim"], n)) for n in range(plan["runs"]))
            curves = [
                _curve(each, prefers_milestones)
                for each in records
                if each and each.summary["status"] == Status.FINISHED
            ]
            missing += plan["runs"] - len(curves)
            if curves:
                yield Series(solver, problem["name"], problem["dim"], curves)
    if missing == len(store.tasks()):
        raise ValueError(f"{store.folder} has no finished run to export")
    if missing:
        warnings.warn(f"{missing:,} runs are unfinished or have failed, and are left out", stacklevel=1)


def _curve(record: RunRecord, prefers_milestones: bool) -> Curve:
    if record.chart:
        raise ValueError(
            "these formats hold one objective; the fronts are in the records, as docs/reference/formats.md says"
        )
    summary = record.summary
    table: Mapping[str, Any] = record.columns("convergence")
    if prefers_milestones and (rows := record.milestones):
        table = {name: [row[name] for row in rows] for name in table}
    best = np.array(table["best"])
    optimum = summary["optimum"]
    if optimum is not None:
        best = optimum - best if summary["maximize"] else best - optimum
    return Curve(
        nfev=np.array(table["nfev"]),
        best=best,
        is_error=optimum is not None,
        is_maximised=summary["maximize"] and optimum is None,
        spent=summary["nfev"],
        budget=summary["budget"],
        x=summary["x"],
    )


def file_names(names: list[str]) -> dict[str, str]:
    """A file name for each name: safe and distinct on any file system, and with no underscore, which parts fields."""
    found: dict[str, str] = {}
    taken: set[str] = set()
    for name in dict.fromkeys(names):
        safe = stem = re.sub(r"[^A-Za-z0-9+=]+", "-", name).strip("-+=")[:60] or "unnamed"
        number = 1
        while safe.casefold() in taken:
            number += 1
            safe = f"{stem}-{number}"
        found[name] = safe
        taken.add(safe.casefold())
    return found

"""The result files that the CEC competitions ask for, and their tables of final errors.

CEC 2013 has rows at 1%, 10%, 20%, ..., 100% of the budget. CEC 2020 has them at D^(k/5 - 3) times the budget, for k
from 0 to 15, and CEC 2022 adds the evaluations at which the error reached 1e-8. All other suites have 1%, 2%, 3%, 5%,
10%, 20%, ..., 100%. An error below 1e-8 is written as 0, or for CEC 2022 as 1e-8. At m evaluations, each of n islands
counts with its first m / n. Runs of earlier releases have only their curves.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from experiments.campaign.store import Store
from experiments.export.curves import Curve, Series, file_names, read_series
from experiments.spec.competition import NEGLIGIBLE, recorded_counts, suite_and_number
from islands.support.spreadsheet import csv_text

_HEADER = ["function", "best", "worst", "median", "mean", "std", "runs"]


def files(store: Store) -> Iterator[tuple[str, str]]:
    """The path and the text of each file to write."""
    plan = store.manifest()["plan"]
    solvers = file_names(plan["solvers"])
    others = file_names([each["name"] for each in plan["problems"]])
    tables = defaultdict(list)
    has_gaps = False
    for series in read_series(store, prefers_milestones=True):
        suite, function = suite_and_number(series.problem) or ("other", others[series.problem])
        solver = solvers[series.solver]
        values = np.array([_recorded(suite, series, each) for each in series.curves]).T
        if np.isinf(values).any():
            has_gaps = True
        lines = [" ".join(f"{each:.8e}" for each in row) for row in values]
        if suite == "cec2022":
            lines.append(" ".join(str(_evaluations_to_solve(each)) for each in series.curves))
        yield f"{suite}/{solver}_{function}_{series.dim}.txt", "\n".join([*lines, ""])
        tables[f"{suite}/{solver}_D{series.dim}.csv"].append([function, *_statistics(values[-1], series.curves[0])])
    if has_gaps:
        warnings.warn("some values are inf: they fall before a run's first batch or first feasible point", stacklevel=1)
    yield from ((name, csv_text([_HEADER, *rows])) for name, rows in tables.items())


def _recorded(suite: str, series: Series, curve: Curve) -> np.ndarray:
    """A run's values at the numbers of evaluations that the suite's competition records."""
    values = curve.at(recorded_counts(suite, series.dim, curve.budget))
    least = NEGLIGIBLE if suite == "cec2022" else 0.0
    return np.where(np.abs(values) < NEGLIGIBLE, least, values) if curve.is_error else values


def _evaluations_to_solve(curve: Curve) -> int:
    """The evaluations after which the error was negligible, or else the budget."""
    return int(np.append(curve.nfev[curve.best <= NEGLIGIBLE], curve.budget)[0])


def _statistics(values: np.ndarray, like: Curve) -> list[float]:
    """The columns of `_HEADER` after the first, for the final values of runs like this one."""
    ends = np.sort(values)[[-1, 0] if like.is_maximised else [0, -1]]
    deviation = values.std(ddof=1) if len(values) > 1 and np.isfinite(values).all() else np.nan
    return [*map(float, [*ends, np.median(values), values.mean(), deviation]), len(values)]

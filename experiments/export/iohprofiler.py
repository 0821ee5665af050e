"""IOHprofiler's files: for each solver and function, a JSON index, and a file of curves for each dimension."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.campaign.store import Store
from experiments.export.curves import Curve, file_names, read_series
from experiments.spec.competition import suite_and_number

_VERSION = "0.3.18"  # of IOHexperimenter, whose layout this is


def files(store: Store) -> Iterator[tuple[str, str]]:
    """The path and the text of each file to write."""
    manifest = store.manifest()
    solvers = file_names(manifest["plan"]["solvers"])
    functions = list(dict.fromkeys(_function_and_instance(each["name"])[0] for each in manifest["plan"]["problems"]))
    numbers = _numbers(functions)
    titles = file_names(functions)
    runs: dict[tuple[str, str], dict[int, list[tuple[int, Curve]]]] = defaultdict(lambda: defaultdict(list))
    for series in read_series(store):
        function, instance = _function_and_instance(series.problem)
        if found := [(instance, each) for each in series.curves if len(each.nfev)]:
            runs[series.solver, function][series.dim] += found
        if lost := len(series.curves) - len(found):
            about = f"{lost:,} runs of {series.solver} on {series.problem}"
            warnings.warn(f"{about} found no feasible value, and are left out", stacklevel=1)
    for (solver, function), by_dim in runs.items():
        stem = f"f{numbers[function]}_{titles[function]}"
        scenarios = []
        for dim, each in by_dim.items():
            path = f"data_{stem}/IOHprofiler_f{numbers[function]}_DIM{dim}.dat"
            yield f"{solvers[solver]}/{path}", "".join(_lines(curve) for _, curve in each)
            scenarios.append({"dimension": dim, "path": path, "runs": [_entry(*run) for run in each]})
        index = {
            "version": _VERSION,
            "suite": (suite_and_number(function) or ["unknown_suite"])[0],
            "function_id": numbers[function],
            "function_name": function,
            "maximization": each[0][1].is_maximised,
            "algorithm": {"name": solver, "info": manifest["name"]},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": scenarios,
        }
        yield f"{solvers[solver]}/IOHprofiler_{stem}.json", json.dumps(index, indent=1) + "\n"


def _function_and_instance(problem: str) -> tuple[str, int]:
    match = re.fullmatch(r"bbob-i(\d+)(:f\d+)", problem)
    return (f"bbob{match[2]}", int(match[1])) if match else (problem, 1)


def _numbers(functions: list[str]) -> dict[str, int]:
    """A number for each function, by which IOHprofiler tells them apart.

    They keep their own, unless some would have none or the same.
    """
    own = {name: parts[1] for name in functions if (parts := suite_and_number(name))}
    return own if len(set(own.values())) == len(functions) else {name: i for i, name in enumerate(functions, start=1)}


def _lines(curve: Curve) -> str:
    """One run's part of a data file.

    The reader knows a new run by its first evaluation. Before a first batch has ended, the value is infinite.
    """
    moments = np.union1d([1], curve.nfev)
    points = zip(moments.tolist(), curve.at(moments).tolist(), strict=True)
    return "evaluations raw_y\n" + "".join(f"{nfev} {value!r}\n" for nfev, value in points)


def _entry(instance: int, curve: Curve) -> dict[str, Any]:
    """One run's entry in the JSON index."""
    best = {"evals": int(curve.nfev[curve.best == curve.best[-1]][0]), "y": curve.best.item(-1), "x": curve.x}
    return {"instance": instance, "evals": curve.spent, "best": best}

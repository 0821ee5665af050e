"""Tells a folder's own records and checkpoints from those that were made under other settings.

A record repeats the settings and digests of its solver and problem in the Parquet metadata `island-optimizer.origin`,
as eight hex digits of a CRC-32 followed by JSON. One without that is checked against the folder by its columns alone.
"""

import itertools
from typing import Any

from experiments.campaign.manifest import VOUCHABLE, free_to_change, without
from experiments.campaign.user_files import Digests
from experiments.spec.experiment import WHOLE, Task
from experiments.spec.solvers import BUDGET_KEYS
from islands.api.options import SolverOptions, options_of
from islands.storage.run_record import RunRecord
from islands.support.describing import differences

_MOST_FILES_NAMED = 50


def origin_of(task: Task, manifest: dict[str, Any], files: dict[str, dict[str, Digests] | None]) -> dict[str, Any]:
    """What a run's record keeps of its folder's manifest."""
    return {
        "folder": manifest["id"],
        "settings": {heading: without(manifest["settings"][heading], "code") for heading in task.headings},
        "code": {heading: sorted(each["code"].values()) for heading, each in files.items() if each},
        "data": {
            heading: dict(itertools.islice((each["loaded"] | each["data"]).items(), _MOST_FILES_NAMED))
            for heading, each in files.items()
            if each
        },
    }


def foreign_in_record(task: Task, record: RunRecord, manifest: dict[str, Any], budget: int | None) -> str:
    """How the record differs from what this folder would make, in words; empty if it does not.

    `budget` is given where the manifest has only `iterations`.
    """
    found = record.settings | {key: record.summary[key] for key in (*Task._fields, "seed", "budget")}
    expected = _expected(task, manifest, budget) | task._asdict()
    if "interval" not in expected:  # a record has the one that follows from the budget
        found.pop("interval", None)
    if changes := _differences(found, expected):
        return changes
    each_part = (_foreign_in_origin(record.origin, heading, manifest) for heading in task.headings if record.origin)
    return "; ".join(filter(None, each_part))


def foreign_in_checkpoint(task: Task, settings: dict[str, Any], manifest: dict[str, Any], budget: int | None) -> str:
    """How a checkpoint's settings differ from this folder's, in words; empty if they do not."""
    problem = manifest["settings"][task.headings[1]]
    expected = _expected(task, manifest, budget) | {"problem": task.problem, "dim": task.dim}
    expected |= {key: problem[key] for key in ("bounds", "constraints", "maximize") if key in problem}
    keys = [key for key in settings if key in expected or key in options_of(SolverOptions)]
    return _differences({key: settings[key] for key in keys}, {key: expected[key] for key in keys if key in expected})


def _expected(task: Task, manifest: dict[str, Any], budget: int | None) -> dict[str, Any]:
    """The solver's settings, the seed and, if it is known, the budget that this folder gives the task."""
    solver_heading, problem_heading = task.headings
    solver = manifest["settings"].get(solver_heading, {})
    has_competition_budget = "budgets" in manifest["settings"].get(problem_heading, {})
    budget = budget or solver.get("budget")
    if not budget and not has_competition_budget:
        budget = solver.get("budget_per_dim", 0) * task.dim
    expected = without(solver, *BUDGET_KEYS, "time_limit", "code")
    expected["seed"] = task.seed(manifest["settings"][WHOLE]["seed"])
    if budget:
        expected["budget"] = budget
    return expected


def _differences(found: dict[str, Any], expected: dict[str, Any], *ignored: str) -> str:
    ignored += free_to_change(found)
    if "budget" not in expected or found.get("budget") == 1:  # a problem with only one point gets one evaluation
        ignored += ("budget",)
    return differences(without(found, *ignored), without(expected, *ignored))


def _foreign_in_origin(origin: dict[str, Any], heading: str, manifest: dict[str, Any]) -> str:
    """How the settings and files that a record was made with differ from the manifest's, under one heading."""
    is_vouched = any(each["what"] == heading for each in manifest.get("vouched", ()))
    found = origin["settings"].get(heading, {})
    expected = manifest["settings"].get(heading, {})
    if changes := _differences(found, expected, *(VOUCHABLE if is_vouched else ["code"])):
        return changes
    files = manifest.get("files", {}).get(heading)
    if is_vouched or not files or origin["folder"] == manifest["id"]:  # the folder checked its own runs' files
        return ""
    if origin["code"].get(heading) != sorted(files["code"].values()):
        return f"the code of {' or '.join(files['code'])} was another"
    known = files["loaded"] | files["data"]
    names = [name for name, digest in origin["data"].get(heading, {}).items() if known.get(name, digest) != digest]
    return f"the file {names[0]} was another" if names else ""

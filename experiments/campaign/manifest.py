"""The manifest, experiment.json: the settings that a folder's results belong to, and which of them may change.

Besides `format`, it has these keys, of which the last four may be absent.

- `id`, `tracked_as`, `name`, `description`, `study`: which experiment it is, here and in MLflow.
- `settings`: what decides the results, under `the experiment`, `solver NAME` and `problem NAME`.
- `plan`: the solvers, problems and runs that the latest command asked for.
- `files`: under the same headings, digests of the user's `code`, of the files `loaded` by its import, and of its other
  `data`, by their paths from the experiment file.
- `outputs`: the files that the user's code writes, which may change.
- `variables`: under each problem of the user's that has at most 200, their ranges in words, so that a change can be
  named.
- `vouched`: for each use of `--vouch`, its `time`, `what` it was for, and the `changes`.

After a corrected `optimum` is vouched for, runs that are in MLflow already keep the old errors.
"""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from experiments.campaign.user_files import UserFiles
from experiments.spec.experiment import WHOLE, Experiment
from experiments.spec.schema import MAX_RUNS
from islands.search.schema import changed_variables
from islands.support.describing import differences
from islands.support.files import check_version

FORMAT = 1
# Whether a change to these leaves results comparable is something that only the user can know.
VOUCHABLE = ("code", "bounds", "args", "constraints", "x0", "optimum")
_MOST_CHANGES_SHOWN = 5


class OtherSettingsError(ValueError):
    """The settings have changed, so resuming would put results of two kinds under one name."""


class _Problem(BaseModel):
    """A problem of the plan."""

    name: str
    dim: int
    group: str


class _Plan(BaseModel):
    """The runs that the latest command asked for."""

    solvers: list[str]
    problems: list[_Problem]
    runs: Annotated[int, Field(ge=1, le=MAX_RUNS)]


class _Files(BaseModel):
    """Digests of the user's files."""

    code: dict[str, str]
    loaded: dict[str, str]
    data: dict[str, str]


class _Vouched(BaseModel):
    """Changes that the user declared harmless with `--vouch`."""

    time: str
    what: str
    changes: str


class _Manifest(BaseModel):
    """The schema of experiment.json."""

    id: str
    tracked_as: str
    name: str
    description: str
    study: str | None
    settings: dict[str, dict[str, Any]]
    plan: _Plan
    files: dict[str, _Files] = {}
    outputs: list[str] = []
    vouched: list[_Vouched] = []
    variables: dict[str, dict[str, str]] = {}


def read_manifest(path: Path) -> dict[str, Any] | None:
    """The checked manifest, or None if the file is missing or damaged."""
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format"])
        if version <= FORMAT:
            _Manifest.model_validate(manifest, strict=True)
            int(manifest["settings"][WHOLE]["seed"])
    except (FileNotFoundError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return None
    check_version(path, version, FORMAT)
    return manifest


def extended(
    stored: dict[str, Any], experiment: Experiment, files: UserFiles, holds_work: Callable[[str], bool], vouches: bool
) -> dict[str, Any]:
    """The manifest with this experiment in it. Refuses a change to anything that there are results of."""
    settings = experiment.settings()
    vouched = list(stored.get("vouched", ()))
    earlier = stored.get("variables", {})
    variables = experiment.variables()
    for heading, current in settings.items():
        changes, is_vouchable = _changes(heading, stored["settings"].get(heading, current), current, files)
        has_both = heading in earlier and heading in variables
        if has_both and (named := changed_variables(earlier[heading], variables[heading])):
            changes = changes.replace("the bounds have changed", named)
        if changes and holds_work(heading):
            if not (is_vouchable and vouches):
                advice = "Restore that, use another --out, or give what changed a new name"
                if is_vouchable:
                    advice += ". If the change alters no result, go on with --vouch"
                raise OtherSettingsError(f"For {heading}, {changes}. {advice}")
            vouched.append({"time": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "what": heading, "changes": changes})
        files.adopt(heading, bool(changes))
    plan = {
        "solvers": list(experiment.solvers),
        "problems": [
            {"name": each.name, "dim": each.dim, "group": each.group} for each in experiment.problems.values()
        ],
        "runs": experiment.runs,
    }
    about: dict[str, Any] = {"name": experiment.name, "description": experiment.description, "study": experiment.study}
    settings = stored["settings"] | settings
    about |= {"variables": earlier | variables} if variables else {}
    return stored | about | {"format": FORMAT, "settings": settings, "plan": plan, "vouched": vouched} | files.stored()


def without(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}


def free_to_change(stored: dict[str, Any]) -> tuple[str, ...]:
    """The keys of the stored settings that may change without affecting any stored result.

    Work that a failed call would have stopped has met none, so it is the same under any policy for failures.
    """
    return ("on_error", "retries") if stored.get("on_error") == "stop" else ()


def _changes(heading: str, stored: dict[str, Any], current: dict[str, Any], files: UserFiles) -> tuple[str, bool]:
    """The changes under one heading, in words, and whether the user may vouch for all of them."""
    free = free_to_change(stored)
    stored = without(stored, *free)
    current = without(current, *free)
    found = files.changes(heading)
    if ("code" in stored) != ("code" in current):  # a subclass may have the name and the settings of one of ours
        found = [f"your own code {'no longer' if 'code' in stored else 'now'} has a part in it"]
    elif not files.knows(heading) and stored.get("code") != current.get("code"):
        found = [f"the code of {' or '.join(files.code_names(heading))} has changed"]
    if len(found) > _MOST_CHANGES_SHOWN:
        found[_MOST_CHANGES_SHOWN:] = [f"so have {len(found) - _MOST_CHANGES_SHOWN:,} more files"]
    others = differences(without(stored, "code"), without(current, "code"))
    is_vouchable = not differences(without(stored, *VOUCHABLE), without(current, *VOUCHABLE))
    return "; ".join(filter(None, [*found, others])), is_vouchable

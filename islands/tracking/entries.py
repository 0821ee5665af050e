"""What a run looks like in MLflow: its name, tags, parameters, metrics and artifacts."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from islands.search.logbook import CURVE_SPACING
from islands.storage.front_record import INDICATORS
from islands.storage.run_record import RunRecord, Status, parquet_bytes

KEY_TAG = "islands.key"
GROUP_TAG = "islands.group"
PARAMETERS_TAG = "islands.parameters"  # the names of ours, since the user may add others
CHECKSUM_TAG = "islands.seal"  # written last: it says that the run is complete, and which result it shows
REPLACED_TAG = "islands.replaced"
CAMPAIGN_KEY = "experiment"  # the key of a campaign's own run
_OF_ONE_OBJECTIVE = ("best.json", "convergence.parquet", "migrations.parquet", "history.parquet", "decisions.parquet")
_OF_A_FRONT = ("front.csv", "front.png", "convergence.parquet", "history.parquet", "decisions.parquet")
REPORT = "report.html"  # of a single run. It is made from the table of evaluations, which the record lacks.
ARTIFACTS = (*dict.fromkeys(_OF_ONE_OBJECTIVE + _OF_A_FRONT), REPORT)
_COUNTS = ("nfev", "seconds", "violation", "nonfinite", "failed")
_LONGEST_VALUE = 6_000
_MOST_VARIABLES = 50  # shown as metrics; best.json has all

Summary = dict[str, Any]
Point = tuple[str, float, int]  # key, value, step


def run_name(summary: Summary) -> str:
    return f"{summary['solver']} · {summary['problem']} · D{summary['dim']} · run {summary['run']}"[-250:]


def times(summary: Summary) -> tuple[int, int]:
    """A run's start, and its end so far, in milliseconds."""
    return int(1000 * summary["started"]), int(1000 * (summary["started"] + summary["seconds"]))


def tags(summary: Summary) -> dict[str, str]:
    labels = {name: str(summary[name])[:_LONGEST_VALUE] for name in ("solver", "problem", "dim", "run")}
    ours = {KEY_TAG: summary["key"], PARAMETERS_TAG: json.dumps(list(parameters(summary)))[:_LONGEST_VALUE]}
    return labels | {"suite": labels["problem"].partition(":")[0]} | ours


def final_tags(summary: Summary) -> dict[str, str]:
    """The tags of a run that has ended. Versions are tags since they may change on resuming, and parameters cannot."""
    labels = {f"version.{name}": version for name, version in json.loads(summary["versions"]).items()}
    labels |= {key: str(value) for key, value in _variables(summary) if not _is_number(value)}
    labels |= {"stop": summary["stop"], "message": summary["message"], "feasible": str(summary["feasible"]).lower()}
    return {name: value[:_LONGEST_VALUE] for name, value in labels.items()}


def checksum(summary: Summary) -> str:
    """A checksum of a run's result. It does not depend on the time that the run took."""
    result = repr([summary[name] for name in ("message", "fun", "violation", "x", "failed")])
    return checksum_prefix(summary["stop"], summary["nfev"]) + hashlib.sha256(result.encode()).hexdigest()[:12]


def checksum_prefix(stop: str, nfev: int) -> str:
    return f"{stop} {nfev} "


def is_result_tag(name: str) -> bool:
    return name in ("stop", "message", "feasible", CHECKSUM_TAG) or name.startswith(("best.", "version."))


def is_our_tag(name: str) -> bool:
    return is_result_tag(name) or name.startswith("islands.")


def is_our_metric(name: str) -> bool:
    ours = ("best", "error", "fun", "fun_error", "outside", "hypervolume", "igd_plus", *_COUNTS)
    return name in ours or name.startswith(("best.", "front."))


def parameters(summary: Summary) -> dict[str, str]:
    """A run's settings as MLflow parameters. An algorithm's setting is a list if its islands differ in it."""
    settings = json.loads(summary["settings"])
    algorithms = settings.pop("algorithms")
    values = {name: summary[name] for name in ("solver", "problem", "dim", "seed", "budget")} | settings
    values |= {"algorithms": ", ".join(each["name"] for each in algorithms), "islands": len(algorithms)}
    by_setting: dict[str, list[Any]] = {}
    for each in algorithms:
        for setting, value in each.items():
            if setting != "name":
                by_setting.setdefault(safe_key(f"{each['name']}.{setting}"), []).append(value)
    values |= {key: found[0] if found.count(found[0]) == len(found) else found for key, found in by_setting.items()}
    return {key: str(value)[:_LONGEST_VALUE] for key, value in values.items()}


def curve(summary: Summary, nfev: Sequence[int], best: Sequence[float]) -> list[Point]:
    """The curve at steps that depend only on the budget, so that runs overlay and a resumed run adds no others.

    The last stretch of an unfinished curve may still be thinned, so it waits.
    """
    steps = _common_steps(summary["budget"])
    if summary["status"] == Status.FINISHED:
        steps = _up_to_the_end(steps, summary)
    else:
        settled = nfev[-1] / CURVE_SPACING if len(nfev) else 0
        steps = steps[steps < settled]
    places = np.searchsorted(nfev, steps, side="right") - 1
    points = []
    for step, place in zip(steps.tolist(), places.tolist(), strict=True):
        if place >= 0:
            points.append(("best", best[place], step))
            if summary["optimum"] is not None:
                points.append(("error", (best[place] - summary["optimum"]) * (-1 if summary["maximize"] else 1), step))
    return points


def _common_steps(budget: int) -> np.ndarray:
    return np.unique(np.concatenate([budget * np.arange(1, 21) // 20, budget // np.array([1000, 300, 100, 50, 30])]))


def _up_to_the_end(steps: np.ndarray, summary: Summary) -> np.ndarray:
    """The steps of a finished run. A campaign's goes on to its budget, or a mean over runs would rise where it ends."""
    if is_single_run(summary["key"]):
        return np.append(steps[steps < summary["nfev"]], summary["nfev"])
    return steps


def is_single_run(key: str) -> bool:
    """Whether a run with this key is no part of a campaign."""
    return bool(re.fullmatch("[0-9a-f]{32}", key))


def whole_curves(record: RunRecord) -> list[Point]:
    """The curves of a run that has ended. A front has none before that, since its end may set their scale."""
    if record.chart:
        columns = {name: values.tolist() for name, values in record.chart.convergence().items()}
        steps = columns.pop("nfev")
        if not is_single_run(record.summary["key"]):
            common = _common_steps(record.summary["budget"])
            places = np.searchsorted(steps, common, side="right") - 1
            columns = {name: np.take(values, places[places >= 0]).tolist() for name, values in columns.items()}
            steps = common[places >= 0].tolist()
        return [(name, *point) for name, values in columns.items() for point in zip(values, steps, strict=True)]
    table = record.columns("convergence")
    return curve(record.summary, table["nfev"].tolist(), table["best"].tolist())


def final_metrics(summary: Summary) -> list[Point]:
    """The final values of a run, at step 0 so that the dashboard draws them as bars.

    Only finite numbers are kept, since SQLite has no others. An infeasible run has no `fun`, so it never sorts first.
    """
    values = {name: summary[name] for name in _COUNTS}
    if summary["feasible"]:
        values["fun"] = summary["fun"]
    values |= {name: summary[name] for name in ("fun_error", "outside") if summary[name] is not None}
    values |= {f"front.{name}": summary[name] for name in INDICATORS.names if summary.get(name) is not None}
    values |= {key: value for key, value in _variables(summary) if _is_number(value)}
    return [(key, float(value), 0) for key, value in values.items() if math.isfinite(value)]


def artifact_names(record: RunRecord) -> list[str]:
    names = _OF_A_FRONT if record.chart else _OF_ONE_OBJECTIVE
    return [name for name in names if name != "decisions.parquet" or len(record.columns("decisions")["epoch"])]


def artifacts(record: RunRecord) -> dict[str, bytes]:
    if chart := record.chart:
        files = {"front.csv": chart.csv().encode(), "front.png": chart.figure().png()}
        files["convergence.parquet"] = parquet_bytes(pa.table(chart.convergence()))
    else:
        files = {"best.json": _best_solution(record.summary).encode()}
    tables = [name for name in artifact_names(record) if name not in files]
    return files | {name: parquet_bytes(record.table(name.removesuffix(".parquet"))) for name in tables}


def _best_solution(summary: Summary) -> str:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    solution = {"x": list(map(number, summary["x"])), "params": json.loads(summary["params"] or "null")}
    solution |= {"fun": number(summary["fun"]), "violation": number(summary["violation"])}
    return json.dumps(solution | {"feasible": summary["feasible"], "seed": summary["seed"]}, indent=1)


def safe_key(name: str) -> str:
    """The name as a key for MLflow, which refuses most punctuation and anything that looks like a path."""
    return re.sub(r"[^\w\-. ]|\.(?=\.)", "_", name)[:200]


def _variables(summary: Summary) -> list[tuple[str, Any]]:
    """The best point's variables, each under a key of its own. A changed name that collides gets a number."""
    values = dict(itertools.islice(json.loads(summary["params"] or "{}").items(), _MOST_VARIABLES))
    taken = {name for name in values if safe_key(name) == name}
    variables = []
    for name, value in values.items():
        key = safe_key(name)
        if key != name:
            stem = key
            number = 2
            while key in taken:
                key = f"{stem}-{number}"
                number += 1
            taken.add(key)
        variables.append((f"best.{key}", value))
    return variables


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)

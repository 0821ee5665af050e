"""Views of a campaign's runs, which MLflow's page loads from the experiment's tags: filter, columns and charts."""

import json
import re
from typing import Any, NamedTuple

from islands.tracking.logged_runs import group_filter

_VIEW_TAG = "mlflow.sharedViewState."
_RUNS_LOADED, _ROOM_FOR_NAMES = 100, 2_000
_MOST_LISTED = 8  # in MLflow's menu of views, which has room for 40. The others open from their links.


class ProblemView(NamedTuple):
    """A problem, and the curve and the final metric by which its runs are compared."""

    problem: str
    dim: int
    curve: str = "error"
    final: str = "error"
    is_maximised: bool = False

    @property
    def label(self) -> str:
        return f"{self.problem}, D = {self.dim}"


def view_key(group: str, number: int) -> str:
    return f"islands-{group[:8]}-{number}"


def view_tags(group: str, cases: list[ProblemView], solvers: list[str], runs: int, created: int) -> dict[str, str]:
    """`runs` are those of each solver on each problem."""
    tags, closed = {}, {f"tag.solver.{name}": False for name in solvers}
    closed = closed if len(json.dumps(closed)) < _ROOM_FOR_NAMES else {}
    for number, case in enumerate(cases):
        order = _order(case, len(solvers) * runs)
        state = json.dumps(_state(group, case) | order | {"groupsExpanded": closed}, separators=(",", ":"))
        named = json.dumps({"name": case.label[-100:], "createdAt": created, "state": state})
        tags[_VIEW_TAG + view_key(group, number)] = named if number < _MOST_LISTED else state
    return tags


def _order(case: ProblemView, runs: int) -> dict[str, Any]:
    """Best first, if the page loads all runs at once. Otherwise the earliest, which cover all solvers evenly."""
    if runs > _RUNS_LOADED:
        return {"orderByKey": "attributes.start_time", "orderByAsc": True}
    return {"orderByKey": f"metrics.`{case.final}`", "orderByAsc": not case.is_maximised}


def _state(group: str, case: ProblemView) -> dict[str, Any]:
    name = re.sub(r"[^A-Za-z0-9:. -]", "_", case.problem)  # which stands for any sign, so no text reaches the filter
    shared = {"metricSectionId": "islands", "isGenerated": False, "deleted": False, "runsCountToCompare": 100}
    line = {
        "uuid": "curves", "type": "LINE", "metricKey": case.curve, "selectedMetricKeys": [case.curve],
        "displayName": f"{case.curve} against evaluations", "xAxisKey": "step", "lineSmoothness": 0,
        "scaleType": "log" if case.curve in ("error", "igd_plus") else "linear", "range": {}, "displayPoints": False,
    }  # fmt: skip
    bars = {"uuid": "ends", "type": "BAR", "metricKey": case.final, "displayName": f"{case.final} at the end"}
    section = {"uuid": "islands", "name": case.label, "display": True, "isReordered": True, "columns": 1}
    metrics = dict.fromkeys([case.final, "nfev", "seconds"])
    return {
        "searchFilter": f"tags.problem LIKE '{name}' and tags.dim = '{case.dim}' and {group_filter(group)}",
        "selectedColumns": [*(f"metrics.`{each}`" for each in metrics), "tags.`stop`"],
        "columnWidths": {f"metrics.`{case.final}`": 280},  # or an exponent is cut off
        "groupBy": {"aggregateFunction": "average", "groupByKeys": [{"mode": "tag", "groupByData": "solver"}]},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": [shared | line, shared | bars],
        "compareRunSections": [section],
        "isAccordionReordered": True,
    }

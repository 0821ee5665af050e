"""What MLflow's dashboard shows of a whole campaign: its progress, its ranking, and a view of each problem.

A view is a stored filter with columns and charts, which the dashboard loads from a tag of the experiment.

The description links to up to 60 views, which also open on a server as old as 3.14. It ranks the solvers by their mean
final error over the problems on which every solver has finished a run. What the user writes around it stays.
"""

import hashlib
import json
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from islands.tracking.descriptions import DESCRIPTION_TAG, LONGEST_DESCRIPTION, escaped, joined, markdown_table, merged
from islands.tracking.destination import Choices, Destination
from islands.tracking.logged_runs import group_filter

PAGE_TAG = "islands.page"  # of a campaign's own run: where the dashboard opens
_VIEW_TAG = "mlflow.sharedViewState."
_NOT_FOR_LANGUAGE_MODELS = "workflowType=machine_learning"
_KIND_TAG = "mlflow.experimentKind"
_NOT_A_LANGUAGE_MODEL = "custom_model_development"
_MOST_SOLVERS = 15
_MOST_SOLVERS_IN_HEADLINE = 8
_MOST_VIEWS = 60
_MOST_VIEWS_IN_MENU = 8  # MLflow's menu has room for 40. The others open from their links.
_LONGEST_TAG = 5_000  # characters
_RUNS_LOADED_AT_ONCE = 100  # by MLflow's page
_ROOM_FOR_SOLVER_NAMES = 2_000  # characters of a view


class RankingRow(NamedTuple):
    """A solver in the ranking."""

    solver: str
    mean_rank: float
    best_on: int  # problems, ties included
    runs: int
    failed: int
    seconds: float  # for a run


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


@dataclass(frozen=True)
class Overview:
    """A campaign's progress and ranking at one moment."""

    description: str
    solvers: list[str]
    runs: int  # of each solver on each problem
    done: int
    failed: int
    measure: str  # what the ranking goes by, in words
    ranked_problems: int
    ranking: list[RankingRow]
    problems: list[ProblemView]
    last_failure: str = ""
    files: tuple[str, ...] = ()  # the report and its main figures, by their paths among the artifacts
    is_stopped: bool = False  # before its end
    only_failed: dict[str, int] = field(default_factory=dict)  # the failed runs of each solver that has no other

    @property
    def planned(self) -> int:
        return len(self.solvers) * len(self.problems) * self.runs

    @property
    def progress(self) -> str:
        text = f"{self.done:,} of {self.planned:,} runs done"
        if self.failed:
            text += f", {self.failed:,} failed"
        return f"Stopped with {text}" if self.is_stopped and self.done + self.failed < self.planned else text

    @property
    def views(self) -> list[ProblemView]:
        return self.problems[:_MOST_VIEWS]

    def markdown(self, experiment: str, run: str, group: str) -> str:
        """The campaign's description in MLflow. Its links are relative, so they hold on any server."""
        curves = curves_page(experiment, group, self.problems[0])
        links = [f"[The curves]({curves})", f"[The campaign]({run_page(experiment, run)})"]
        if "report.html" in self.files:
            links.insert(0, f"[The report]({run_page(experiment, run, '/artifacts/report.html')})")
        figures = [name for name in self.files if name.endswith(".png")]
        paragraphs = [
            f"**{self._headline()}** {' · '.join(links)}",
            f"The last failure: {escaped(self.last_failure, 300)}" if self.last_failure else "",
            self._ranking_table(),
            *(f"![A figure of the report](get-artifact?path={each}&run_uuid={run})" for each in figures),
            escaped(self.description, 500),
            self._links_to_curves(experiment, group),
        ]
        return joined(paragraphs)

    def _headline(self) -> str:
        """The first line, which is all that the experiment's page shows until it is unfolded."""
        leaders = self.ranking[:_MOST_SOLVERS_IN_HEADLINE]
        if not leaders:
            has_no_scale = any(not each.curve for each in self.problems)
            return f"{self.progress}." + " The report ranks the fronts against one reference." * has_no_scale
        ranks = ", ".join(f"{escaped(each.solver, 24)} {each.mean_rank:.1f}" for each in leaders)
        if len(leaders) < len(self.ranking):
            ranks += ", …"
        if self.done + self.failed == self.planned:
            return f"Mean ranks: {ranks}. {self.progress}."
        return f"{self.progress}. Mean ranks {'by then' if self.is_stopped else 'so far'}: {ranks}."

    def _ranking_table(self) -> str:
        rows = [
            [escaped(solver), f"{rank:.2f}", best_on, f"{runs:,}", f"{failed:,}", f"{seconds:.3g}"]
            for solver, rank, best_on, runs, failed, seconds in self.ranking[:_MOST_SOLVERS]
        ]
        if not rows:
            return ""
        shown = len(rows)
        unranked = list(self.only_failed.items())[:_MOST_SOLVERS]
        rows += [[escaped(solver), "none", 0, 0, f"{failed:,}", ""] for solver, failed in unranked]
        header = ["solver", "mean rank", "best on", "runs", "failed", "seconds a run"]
        noun = "problem" if self.ranked_problems == 1 else "problems"
        caption = f"Ranked by {self.measure}, on {self.ranked_problems:,} {noun}."
        if shown < len(self.ranking):
            caption += f" These are the first {shown} of {len(self.ranking):,}."
        return f"{markdown_table(header, rows)}\n\n{caption}"

    def _links_to_curves(self, experiment: str, group: str) -> str:
        text = "Curves by solver:"
        for view in self.views:
            address = curves_page(experiment, group, view).removesuffix(f"&{_NOT_FOR_LANGUAGE_MODELS}")
            link = f" [{escaped(view.label)}]({address});"
            if len(text) + len(link) > LONGEST_DESCRIPTION // 2:
                return f"{text} for others, change the filter of one of these."
            text += link
        return text.removesuffix(";") + "."


class CampaignPage:
    """Writes a campaign's overview and views to MLflow. An experiment that the user chose keeps its description."""

    def __init__(self, client: Any, experiment: str, destination: Destination) -> None:
        self._client = client
        self._experiment = experiment
        self._group = destination.group
        self._is_our_experiment = destination.choices == Choices()
        self._may_tag_experiment = True

    def write(self, overview: Overview, run_id: str) -> str:
        """Write the overview to the campaign's run and experiment, and return the page on which the results open."""
        from islands.tracking.mlflow_client import mlflow  # MLflow takes seconds to import

        run = self._client.get_run(run_id)
        text = overview.markdown(self._experiment, run_id, self._group)
        if self._may_tag_experiment:
            self._tag_experiment(_view_tags(overview, self._group, run.info.start_time), text)
        if self._may_tag_experiment and self._is_our_experiment:
            page = curves_page(self._experiment, self._group, overview.problems[0])
        else:
            page = run_page(self._experiment, run_id)
        existing = run.data.tags.get(DESCRIPTION_TAG)
        if existing == overview.description:  # the first release wrote that without our marks
            existing = None
        tags = {DESCRIPTION_TAG: merged(existing, text), "progress": overview.progress, PAGE_TAG: page}
        self._client.log_batch(run_id, tags=[mlflow.entities.RunTag(*each) for each in tags.items()], synchronous=True)
        return page

    def _tag_experiment(self, tags: dict[str, str], description: str) -> None:
        from islands.tracking.mlflow_client import is_refusal, mlflow

        try:
            existing = self._client.get_experiment(self._experiment).tags
            if self._is_our_experiment:
                tags[DESCRIPTION_TAG] = merged(existing.get(DESCRIPTION_TAG), description)
                tags[_KIND_TAG] = existing.get(_KIND_TAG, _NOT_A_LANGUAGE_MODEL)
            numbered = re.compile(rf"{re.escape(_VIEW_TAG)}islands-{self._group[:8]}-\d\d?")  # by an earlier release
            for key in filter(numbered.fullmatch, existing):
                self._client.delete_experiment_tag(self._experiment, key)
            for key, value in tags.items():
                if existing.get(key) != value:
                    self._client.set_experiment_tag(self._experiment, key, value)
        except mlflow.MlflowException as error:
            if not is_refusal(error):
                raise
            self._may_tag_experiment = False  # a team's server may let a member add runs, and no more


def curves_page(experiment: str, group: str, view: ProblemView) -> str:
    """The relative address of the view of one of a campaign's problems."""
    query = f"viewStateShareKey={_view_key(group, view)}&compareRunsMode=CHART"
    return f"#/experiments/{experiment}/runs?{query}&{_NOT_FOR_LANGUAGE_MODELS}"


def run_page(experiment: str, run: str, part: str = "") -> str:
    """The relative address of a run's page."""
    return f"#/experiments/{experiment}/runs/{run}{part}?{_NOT_FOR_LANGUAGE_MODELS}"


def _view_key(group: str, view: ProblemView) -> str:
    """A key that stays the same whichever other problems a command runs."""
    return f"islands-{group[:8]}-{hashlib.sha256(view.label.encode(errors='replace')).hexdigest()[:8]}"


def _view_tags(overview: Overview, group: str, created: int) -> dict[str, str]:
    """The experiment's tags that hold the views. Only a view with a name is listed in MLflow's menu."""
    collapsed = {f"tag.solver.{name}": False for name in overview.solvers}
    if len(json.dumps(collapsed)) >= _ROOM_FOR_SOLVER_NAMES:
        collapsed = {}
    tags = {}
    for number, view in enumerate(overview.views):
        order = _run_order(view, len(overview.solvers) * overview.runs)
        state = _view_state(group, view) | order | {"groupsExpanded": collapsed}
        plain = json.dumps(state, separators=(",", ":"))
        # The menu reads the view under `state`, and servers before MLflow 3.15 read it at the top level.
        named = json.dumps(
            state | {"name": view.label[-100:], "createdAt": created, "state": plain}, separators=(",", ":")
        )
        is_in_menu = number < _MOST_VIEWS_IN_MENU and len(named) <= _LONGEST_TAG
        tags[_VIEW_TAG + _view_key(group, view)] = named if is_in_menu else plain
    return tags


def _run_order(view: ProblemView, runs: int) -> dict[str, Any]:
    """The order of a view's runs: best first if all are loaded, or else the earliest, which cover all solvers."""
    if runs > _RUNS_LOADED_AT_ONCE:
        return {"orderByKey": "attributes.start_time", "orderByAsc": True}
    return {"orderByKey": f"metrics.`{view.final}`", "orderByAsc": not view.is_maximised}


def _is_problem(name: str) -> str:
    """The filter for a problem's runs. A sign that would end or escape the quotes becomes a wildcard."""
    if name.isprintable() and not set(name) & set("'\"`\\"):
        return f"tags.problem = '{name}'"
    return f"tags.problem LIKE '{re.sub(r'[^A-Za-z0-9:. -]', '_', name)}'"


def _view_state(group: str, view: ProblemView) -> dict[str, Any]:
    """A view's filter, columns and charts, in the form that MLflow's page reads."""
    conditions = [_is_problem(view.problem), f"tags.dim = '{view.dim}'", "attributes.status != 'FAILED'"]
    shared = {"metricSectionId": "islands", "isGenerated": False, "deleted": False, "runsCountToCompare": 100}
    line = {
        "uuid": "curves",
        "type": "LINE",
        "metricKey": view.curve,
        "selectedMetricKeys": [view.curve],
        "displayName": f"{view.curve} against evaluations",
        "xAxisKey": "step",
        "lineSmoothness": 0,
        "scaleType": "log" if view.curve in ("error", "igd_plus") else "linear",
        "range": {},
        "displayPoints": False,
    }
    bars = {"uuid": "ends", "type": "BAR", "metricKey": view.final, "displayName": f"{view.final} at the end"}
    section = {"uuid": "islands", "name": view.label, "display": True, "isReordered": True, "columns": 1}
    metrics = dict.fromkeys([view.final, "nfev", "seconds"])
    return {
        "searchFilter": " and ".join([*conditions, group_filter(group)]),
        "selectedColumns": [*(f"metrics.`{each}`" for each in metrics), "tags.`stop`"],
        "columnWidths": {f"metrics.`{view.final}`": 280},  # or an exponent is cut off
        "groupBy": {"aggregateFunction": "average", "groupByKeys": [{"mode": "tag", "groupByData": "solver"}]},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": [shared | line, shared | bars] if view.curve else [shared | bars],
        "compareRunSections": [section],
        "isAccordionReordered": True,
        # These are the defaults, without which the page of a server before MLflow 3.15 crashes.
        "runsExpanded": {},
        "runsPinned": [],
        "runsHidden": [],
        "runsVisibilityMap": {},
        "useGroupedValuesInCharts": True,
        "autoRefreshEnabled": True,
    }

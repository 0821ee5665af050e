"""What the pages of a campaign's experiment and of its own run say: its progress, its ranking, and where to look."""

from dataclasses import dataclass
from typing import NamedTuple

from islands.tracking import notes
from islands.tracking.views import ProblemView, view_key

PAGE_TAG = "islands.page"  # of a campaign's own run: where the dashboard opens
_MOST_SOLVERS, _MOST_IN_HEADLINE, _MOST_VIEWS = 15, 8, 60
_NOT_FOR_LANGUAGE_MODELS = "workflowType=machine_learning"


class RankingRow(NamedTuple):
    """A solver in the ranking."""

    solver: str
    mean_rank: float
    best_on: int  # problems, ties included
    runs: int
    failed: int
    seconds: float  # for a run


@dataclass(frozen=True)
class Overview:
    """A campaign at one moment."""

    description: str
    solvers: list[str]
    runs: int  # of each on each problem
    done: int
    failed: int
    measure: str  # what the ranking goes by, in words
    ranked_problems: int
    ranking: list[RankingRow]
    problems: list[ProblemView]
    last_failure: str = ""
    files: tuple[str, ...] = ()  # the report and its main figures, by their paths among the artifacts

    @property
    def planned(self) -> int:
        return len(self.solvers) * len(self.problems) * self.runs

    @property
    def progress(self) -> str:
        return f"{self.done:,} of {self.planned:,} runs done" + f", {self.failed:,} failed" * bool(self.failed)

    @property
    def viewed_cases(self) -> list[ProblemView]:
        return self.problems[:_MOST_VIEWS]

    def note(self, experiment: str, run: str, group: str) -> str:
        """Markdown, whose links hold on any server."""
        links = [f"[The report]({run_page(experiment, run, '/artifacts/report.html')})"] * ("report.html" in self.files)
        links += [f"[The curves]({curves_page(experiment, group)})", f"[The campaign]({run_page(experiment, run)})"]
        figures = [name for name in self.files if name.endswith(".png")]
        return notes.joined([
            f"**{self._headline()}** {' · '.join(links)}",
            self.last_failure and f"The last failure: {notes.as_text(self.last_failure, 300)}",
            self._ranking(),
            *(f"![A figure of the report](get-artifact?path={each}&run_uuid={run})" for each in figures),
            notes.as_text(self.description, 500),
            self._links_to_curves(experiment, group),
        ])  # fmt: skip

    def _headline(self) -> str:
        """It is all that the experiment's page shows until it is unfolded."""
        ranks = [f"{notes.as_text(each.solver, 24)} {each.mean_rank:.1f}" for each in self.ranking[:_MOST_IN_HEADLINE]]
        ranking = ", ".join(ranks)
        if len(ranks) < len(self.ranking):
            ranking += ", …"
        if self.done == self.planned:
            return f"Mean ranks: {ranking}. {self.progress}." if ranks else f"{self.progress}."
        return f"{self.progress}." + f" Mean ranks so far: {ranking}." * bool(ranks)

    def _ranking(self) -> str:
        rows = [
            [notes.as_text(solver), f"{rank:.2f}", best_on, f"{runs:,}", f"{failed:,}", f"{seconds:.3g}"]
            for solver, rank, best_on, runs, failed, seconds in self.ranking[:_MOST_SOLVERS]
        ]
        header = ["solver", "mean rank", "best on", "runs", "failed", "seconds a run"]
        count = f"{self.ranked_problems:,} problem" + "s" * (self.ranked_problems != 1)
        caption = f"Ranked by {self.measure}, on {count}."
        caption += f" These are the first {len(rows)} of {len(self.ranking):,}." * (len(rows) < len(self.ranking))
        return f"{notes.table(header, rows)}\n\n{caption}" if rows else ""

    def _links_to_curves(self, experiment: str, group: str) -> str:
        text = "Curves by solver:"
        for number, case in enumerate(self.viewed_cases):
            address = curves_page(experiment, group, number).removesuffix(f"&{_NOT_FOR_LANGUAGE_MODELS}")
            link = f" [{notes.as_text(case.label)}]({address});"
            if len(text) + len(link) > notes.LONGEST_NOTE // 2:
                return f"{text} for others, change the filter of one of these."
            text += link
        return text.removesuffix(";") + "."


def curves_page(experiment: str, group: str, number: int = 0) -> str:
    view = f"viewStateShareKey={view_key(group, number)}&compareRunsMode=CHART"
    return f"#/experiments/{experiment}/runs?{view}&{_NOT_FOR_LANGUAGE_MODELS}"


def run_page(experiment: str, run: str, part: str = "") -> str:
    return f"#/experiments/{experiment}/runs/{run}{part}?{_NOT_FOR_LANGUAGE_MODELS}"

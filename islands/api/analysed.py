"""What a result and a front can tell of their run. The analyses load on first use, which keeps a start quick."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from islands.search.schema import Schema
from islands.search.table import RESIDUALS
from islands.support.algebra import own_algebra
from islands.support.checks import choose
from islands.support.files import write_or_set_beside
from islands.support.warning import warn

if TYPE_CHECKING:
    import pyarrow

    from islands.analysis.data import Data
    from islands.analysis.importance import Importance
    from islands.analysis.summary import Answer
    from islands.analysis.text import Block


class Analysed:
    """The methods that `Result` and `Front` share. None of them makes an evaluation."""

    if TYPE_CHECKING:

        @cached_property
        def evaluations(self) -> "pyarrow.Table | None": ...

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the answer and all that the evaluations show of it as one HTML page, and return its path."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"path must name a file, such as 'run.html', not {path!r}")
        path = Path(path).expanduser()
        if path.is_dir():
            raise ValueError(f"{path} is a folder, so name a file in it, such as {path / 'report.html'}")
        path.parent.mkdir(parents=True, exist_ok=True)
        return write_or_set_beside(path, self._page)

    def __str__(self) -> str:
        return "\n".join(filter(None, (each.as_text() for each in self._summary())))

    def _repr_html_(self) -> str:
        return "".join(each.as_html() for each in self._summary())

    @cached_property
    def _page(self) -> bytes:
        from islands.analysis.report import page_of

        with own_algebra():
            return page_of(self._answer()).encode(errors="backslashreplace")

    def _summary(self) -> list["Block"]:
        from islands.analysis.summary import summary_of

        with own_algebra():
            return summary_of(self._answer())

    def _answer(self) -> "Answer":
        raise NotImplementedError

    def _data(self) -> "Data | None":
        from islands.analysis.data import data_of

        with own_algebra():
            return data_of(self.evaluations)

    def _required_data(self, method: str) -> "Data":
        from islands.analysis.data import TooLittleDataError

        if data := self._data():
            return data
        raise TooLittleDataError(
            f"{method} needs the table of evaluations, and this run has none. A run keeps one unless it has "
            "keep_evaluations=False, which is the default in a campaign"
        )

    def _importance(self, data: "Data", output: str) -> "Importance":
        from islands.analysis.importance import importance_of

        with own_algebra():
            return importance_of(data, output)

    def _plot(self, kind: str, kinds: list[str]) -> Any:
        from islands.analysis.plots import figure_of, plots_of

        kind = choose("kind", kind, ["all", *kinds, "convergence", "variables", "strategies"])
        with own_algebra():
            plots = plots_of(self._answer())
            if kind != "all" and kind not in plots:
                self._required_data(f"the plot of {kind}")
                raise ValueError("orders and subsets have no axis to plot, and this problem has no other variables")
            return figure_of(list(plots.values()) if kind == "all" else [plots[kind]])


def report_for_mlflow(result: Analysed) -> bytes | None:
    """The report of a run that has a table. No fault in making it may cost the user the result."""
    try:
        return None if result.evaluations is None else result._page  # noqa: SLF001
    except Exception as error:
        warn(f"MLflow gets no report of this run, because making it raised {type(error).__name__}: {error}")
        return None


def findings_of(result: Analysed) -> list[str]:
    """The sentences of a result's summary that follow its best point."""
    return [note for block in result._summary() for note in block.notes]  # noqa: SLF001


def without_residuals(table: "pyarrow.Table") -> "pyarrow.Table":
    schema = Schema.from_metadata(table.schema.metadata)
    return table.drop_columns(schema.renamed.get(RESIDUALS, RESIDUALS)) if schema and schema.has_residuals else table

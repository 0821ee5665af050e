"""A table, and its forms: cells for a page, CSV and LaTeX. Text stays text in each."""

import math
from dataclasses import dataclass, field
from typing import Any

from experiments.report.latex import as_latex
from islands.support.spreadsheet import csv_text


@dataclass
class Table:
    """A table with its title and caption, for the page, CSV and LaTeX."""

    name: str  # of its files
    title: str
    caption: str
    header: list[str]
    rows: list[list[Any]]
    text_columns: int = 1  # the leading columns, which are aligned left
    bold: set[tuple[int, int]] = field(default_factory=set)
    digits: int = 4
    folded: bool = False  # on the page, until it is clicked

    def shown(self, value: Any) -> str:
        """A cell's value as text."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return ""
        return f"{value:.{self.digits}g}" if isinstance(value, float) else str(value)

    def csv(self) -> str:
        return csv_text([self.header, *self.rows])

    def latex(self) -> str:
        """The table as LaTeX, which needs the booktabs and longtable packages."""

        def line(i: int, row: list[Any]) -> str:
            cells = [as_latex(self.shown(cell)) for cell in row]
            cells = [rf"\textbf{{{cell}}}" if (i, j) in self.bold else cell for j, cell in enumerate(cells)]
            return " & ".join(cells) + r" \\"

        columns = "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)
        head = [
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{as_latex(self.title)}. {as_latex(self.caption)}}} \\",
        ]
        head += [r"\toprule", line(-1, self.header), r"\midrule", r"\endhead"]
        return "\n".join([*head, *map(line, range(len(self.rows)), self.rows), r"\bottomrule", r"\end{longtable}", ""])

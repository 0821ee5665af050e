"""What all figures share: their style, colours and pages of small panels."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.report.statistics import NEGLIGIBLE

WIDTH = 11.0  # inches
_COLUMNS = 4  # at most
_PANELS_PER_PAGE = 16
_COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#222222",
    "#8c564b",
    "#999933",
    "#7f3fbf",
)

Item = TypeVar("Item")


@dataclass
class Picture:
    """A figure with its title and caption, for the page and for a file."""

    name: str  # of its files
    title: str
    caption: str
    figure: Figure
    folded: bool = False  # on the page, until it is clicked

    def encoded(self, suffix: str, dpi: int | None = None) -> bytes:
        """The contents of an image file with this suffix."""
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format=suffix, dpi=dpi)
        return buffer.getvalue()


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context({
        "text.parse_math": False,  # a $ in a name is a $
        "font.size": 9, "axes.titlesize": 9, "xtick.labelsize": 8, "ytick.labelsize": 8, "legend.frameon": False,
        "axes.spines.top": False, "axes.spines.right": False, "axes.titley": 1.0, "savefig.dpi": 110,
    })  # fmt: skip


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int, width: float = 1.3) -> dict[str, Any]:
    """The keywords of `Axes.plot` for a series. Once the colours run out, the dashes change."""
    return {"color": colour(index), "linestyle": ("-", "--", ":", "-.")[index // len(_COLOURS) % 4], "linewidth": width}


def short(text: str, length: int = 34) -> str:
    """The text, with its middle cut out if it is too long."""
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"


def decades(gaps: np.ndarray, floor: float = NEGLIGIBLE) -> np.ndarray:
    """log10 of gaps, by default floored by the CEC rule; NaN where infinite. Log axes would draw far slower."""
    return np.log10(np.where(np.isfinite(gaps), np.maximum(gaps, floor), np.nan))


def label_decades(axis: Any) -> None:
    """Label an axis of `decades` with the values that they stand for."""
    low, high = sorted(axis.get_view_interval())
    is_wide = high - low >= 2
    axis.set_major_locator(MaxNLocator(4, integer=is_wide))
    digits = 2 + max(0, -math.floor(math.log10(high - low + 1e-12)))

    def label(power: float, _: Any) -> str:
        rounded = float(f"{10 ** min(power, 308):.{min(digits, 6)}g}")
        return f"1e{power:.0f}" if is_wide else f"{rounded:g}".replace("e+0", "e")

    axis.set_major_formatter(FuncFormatter(label))


def label_counts(axis: Any) -> None:
    """Label an axis of counts in the form 500, 20k and 1.5M."""

    def label(count: float, _: Any) -> str:
        if count >= 1e6:
            return f"{count / 1e6:g}M"
        if count >= 1e3:
            return f"{count / 1e3:g}k"
        return f"{count:g}"

    axis.set_major_locator(MaxNLocator(3))
    axis.set_major_formatter(FuncFormatter(label))


def pages(
    name: str,
    caption: str,
    labels: tuple[str, str],
    items: Sequence[Item],
    solvers: Sequence[str],
    draw: Callable[[Axes, Item], str],
) -> Iterator[Picture]:
    """Figures with a panel for each item, under a legend of the solvers. `draw` returns the panel's title."""
    columns = 3 if len(items) in (5, 6, 9) else min(_COLUMNS, max(2, len(items)))
    for start in range(0, len(items), _PANELS_PER_PAGE):
        page = items[start : start + _PANELS_PER_PAGE]
        figure, panels = sheet(len(page), columns, solvers, labels)
        titles = [draw(axes, item) for axes, item in zip(panels, page, strict=True)]
        for axes, title in zip(panels, titles, strict=True):
            axes.set_title(short(title))
        title = titles[0] if len(titles) == 1 else f"{titles[0]} to {titles[-1]}"
        yield Picture(f"{name}-{start // _PANELS_PER_PAGE + 1}", title, caption, figure, folded=start > 0)


def sheet(
    count: int, columns: int, legend: Sequence[str], labels: tuple[str, str], panel_height: float | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of `count` empty panels under a legend.

    It is laid out in inches, because automatic layout would double the time to draw.
    """
    rows = math.ceil(count / columns)
    names = [short(name, 44) for name in legend]
    per_line = max(1, min(len(names), 150 // (max(map(len, names), default=0) + 9)))
    top = 0.4 + 0.2 * math.ceil(len(names) / per_line)
    if not panel_height:
        panel_height = 2.1 if columns > 2 else 3.2
    height = top + rows * panel_height + 0.1
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.9 / WIDTH, "right": 1 - 0.25 / WIDTH, "top": 1 - top / height, "bottom": 0.55 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.075 * columns, hspace=0.4, **margins)
    if names:
        handles = [Line2D([], [], **line(i, 2.5)) for i in range(len(names))]
        figure.legend(handles, names, loc="upper center", ncols=per_line)
    figure.supxlabel(labels[0], y=0.06 / height, fontsize=9)
    figure.supylabel(labels[1], x=0.08 / WIDTH, fontsize=9)
    return figure, [figure.add_subplot(grid[i // columns, i % columns]) for i in range(count)]

"""Plots of a Pareto front: a scatter for two or three objectives, and parallel coordinates for more.

The tracker's thread draws too, so nothing here touches Matplotlib's global settings.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.support.dominance import extent

_COLOUR = "#0072b2"
_FAINT = "#c8ccd2"  # for a front in the background


def front_figure(title: str, values: np.ndarray, labels: Sequence[str], behind: np.ndarray | None = None) -> Any:
    """A Matplotlib figure of a front, with the true front `behind` it if that is given."""
    from islands.support.figure import Figure

    count = len(labels)
    figure = Figure(max(7, 0.95 * count), 6 if count == 3 else 4.5)
    axes = figure.add_subplot(projection="3d" if count == 3 else None)
    if behind is not None:
        title += " (the true front is grey)"
    axes.set_title(title, parse_math=False)
    draw_front(axes, values, labels, behind)
    return figure


def labels_of(names: Sequence[str], maximize: Sequence[bool]) -> list[str]:
    """The objectives' names as axis labels, which mark those that are maximised."""
    return [f"{name} (max)" if is_maximised else name for name, is_maximised in zip(names, maximize, strict=True)]


def draw_front(
    axes: Any, values: np.ndarray, labels: Sequence[str], behind: np.ndarray | None, colour: str = _COLOUR
) -> None:
    """Draw a front on the axes, which must be 3D for three objectives. `behind` is another front, to draw faintly."""
    if len(labels) > 3:
        _draw_parallel(axes, values, labels, behind, colour)
        return
    if behind is not None:
        axes.plot(*behind.T, ".", color=_FAINT, markersize=2)
    axes.plot(*values.T, "o", color=colour, markersize=3)
    for letter, label in zip("xyz", labels, strict=False):
        getattr(axes, f"set_{letter}label")(textwrap.fill(label, 50), parse_math=False)
    if len(labels) == 3:
        axes.view_init(25, 45)
        axes.set_box_aspect(None, zoom=0.9)  # or a label is cut off
        axes.locator_params(nbins=4)


def _draw_parallel(
    axes: Any, values: np.ndarray, labels: Sequence[str], behind: np.ndarray | None, colour: str
) -> None:
    """Draw parallel coordinates. Each objective has an axis of its own, whose ends are written beside it."""
    shown = values if behind is None else np.vstack([values, behind])
    places = range(len(labels))
    if len(shown):
        lowest, ranges = extent(shown)
        if behind is not None:
            axes.plot((behind[:: 1 + len(behind) // 200] - lowest).T / ranges[:, None], color=_FAINT, linewidth=0.5)
        axes.plot((values - lowest).T / ranges[:, None], color=colour, linewidth=0.7, alpha=0.5)
        for place, low, high in zip(places, lowest, lowest + ranges, strict=True):
            axes.text(place, -0.02, f"{low:.3g}", ha="center", va="top", fontsize="small")
            axes.text(place, 1.02, f"{high:.3g}", ha="center", va="bottom", fontsize="small")
    axes.vlines(places, 0, 1, color="black", linewidth=0.8)
    axes.set_xticks(places, [textwrap.fill(label, 11) for label in labels], parse_math=False)
    axes.set(yticks=[], ylim=(-0.12, 1.12))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

"""The figures that compare solvers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from experiments.report import drawing, statistics
from experiments.report.drawing import Picture, colour, decades, line
from experiments.report.measures import Measure
from experiments.report.results import LOG_SHARES, SHARES, Results, Row

_FLOOR_NOTE = (
    f"Errors are floored at {statistics.NEGLIGIBLE:g}. Where the optimum is unknown, the best value found stands in."
)


def _heights(measure: Measure, scores: np.ndarray) -> np.ndarray:
    """Scores as they are drawn: a maximised measure as it is, and any other as its logarithm."""
    return -scores if measure.is_maximised else decades(scores)


def _label_heights(measure: Measure, axes: Axes) -> None:
    if measure.is_maximised:
        axes.locator_params("y", nbins=4)
        axes.ticklabel_format(axis="y", useOffset=False)
    else:
        drawing.label_decades(axes.yaxis)


def convergence(results: Results) -> Iterator[Picture]:
    """Each solver's median curve and quartiles, with a panel for each problem."""
    measure = results.measure

    def draw(axes: Axes, row: Row) -> str:
        draw_convergence(axes, row, measure, results.solvers)
        return row.label

    name = f"{measure.prefix}convergence"
    labels = ("evaluations", measure.name)
    return drawing.pages(name, convergence_caption(results), labels, results.rows, results.solvers, draw)


def convergence_caption(results: Results) -> str:
    return f"The median run, and the band between the quartiles. {results.measure.note or _FLOOR_NOTE}"


def draw_convergence(axes: Axes, row: Row, measure: Measure, solvers: list[str]) -> None:
    """Draw one problem's curves. A solver's place in the list gives its colour."""
    for name, cell in row.cells.items():
        i = solvers.index(name)
        (low, median, high) = _heights(measure, cell.quartiles)
        axes.fill_between(SHARES * cell.budget, low, high, color=colour(i), alpha=0.15, linewidth=0)
        axes.plot(SHARES * cell.budget, median, **line(i))
    axes.set_xlim(0, max(cell.budget for cell in row.cells.values()))
    drawing.label_counts(axes.xaxis)
    _label_heights(measure, axes)


def boxes(results: Results) -> Iterator[Picture]:
    """Box plots of the solvers' scores, with a panel for each problem."""
    measure = results.measure

    def draw(axes: Axes, row: Row) -> str:
        # Collections, because Axes.boxplot makes seven artists a box and takes ten times as long.
        has_gaps = row.optimum is None and not measure.is_maximised
        floor = min(cell.final_scores.min() for cell in row.cells.values()) if has_gaps else 0.0
        strokes: list[Any] = []
        shapes = []
        colours = []
        for name, cell in row.cells.items():
            i = results.solvers.index(name)
            values = _heights(measure, cell.scores[np.isfinite(cell.scores)] - floor)
            if len(values):
                best, low, median, high, worst = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
                shapes.append([(i - 0.3, low), (i + 0.3, low), (i + 0.3, high), (i - 0.3, high)])
                strokes += [[(i, best), (i, low)], [(i, high), (i, worst)], [(i - 0.3, median), (i + 0.3, median)]]
                colours.append(colour(i))
        axes.add_collection(PolyCollection(shapes, facecolors=[(each, 0.35) for each in colours], edgecolors=colours))
        axes.add_collection(LineCollection(strokes, colors=np.repeat(colours, 3).tolist(), linewidths=1.5))
        axes.autoscale_view()
        axes.set(xlim=(-0.6, len(results.solvers) - 0.4), xticks=[])
        _label_heights(measure, axes)
        return row.label

    caption = "Quartiles, with whiskers to the best and worst feasible run, at equal evaluations. "
    caption += measure.note or _FLOOR_NOTE
    labels = ("solvers, in the legend's order", measure.name)
    return drawing.pages(f"{measure.prefix}boxes", caption, labels, results.rows, results.solvers, draw)


def targets_reached(results: Results) -> Iterator[Picture]:
    """The share of targets that each solver has reached over time, with a panel for each group of problems."""

    def draw(axes: Axes, scope: tuple[str, list[Row]]) -> str:
        name, rows = scope
        for i, solver in enumerate(results.solvers):
            reached = np.mean([row.cells[solver].reached for row in rows], axis=0)
            axes.plot(np.log10(LOG_SHARES), 100 * reached, **line(i))
        axes.set_xticks([-3, -2, -1, 0], ["0.1%", "1%", "10%", "100%"])
        axes.set_ylim(0, max(5, axes.get_ylim()[1]))
        return f"{name} ({len(rows)})"

    caption = (
        "The empirical distribution (ECDF) of the time to reach 51 errors from 100 to 1e-8, over problems and runs."
    )
    labels = ("share of the evaluations", "% of targets reached")
    return drawing.pages("targets", caption, labels, list(results.scopes().items()), results.solvers, draw)


def critical_difference(results: Results) -> Iterator[Picture]:
    """The critical-difference diagram of the solvers' mean ranks, if there are enough solvers and problems."""
    rows = results.complete_rows
    count = len(results.solvers)
    if count < 2 or len(rows) < 2:
        return
    ranks = statistics.mean_ranks(results.means(rows))
    order = ranks.argsort(kind="stable")
    gap = statistics.critical_difference(len(rows), count)
    ranks = ranks[order]
    reach = np.searchsorted(ranks, ranks + gap, side="right") - 1
    cliques = [(i, last) for i, last in enumerate(reach) if last > i and (i == 0 or last > reach[i - 1])]

    half = (count + 1) // 2
    names_from = 1 + 0.5 * len(cliques)
    height = 1.1 + 0.24 * (names_from + half)
    figure = Figure(figsize=(drawing.WIDTH, height))
    axes = figure.add_axes((0.26, 0.02, 0.48, 1 - 0.75 / height))
    axes.set(xlim=(1, count), ylim=(names_from + half, 0), yticks=[])
    axes.spines[:].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.xaxis.tick_top()
    axes.set_xticks(range(1, count + 1, 1 + count // 20))
    axes.set_title(f"mean rank (critical difference {gap:.2f})", pad=24)
    margin = 0.03 * (count - 1)
    for place, (i, rank) in enumerate(zip(order, ranks, strict=True)):
        is_left = place < half
        if is_left:
            y = names_from + place
            edge = 1 - margin
        else:
            y = names_from + (count - 1 - place)
            edge = count + margin
        axes.plot([rank, rank, edge], [0, y, y], color=colour(i), clip_on=False)
        axes.text(
            edge,
            y,
            f" {drawing.short(results.solvers[i])} ({rank:.2f}) ",
            ha="right" if is_left else "left",
            va="center",
        )
    for level, (first, last) in enumerate(cliques):
        axes.plot(ranks[[first, last]], [0.5 + 0.5 * level] * 2, color="black", linewidth=3, clip_on=False)
    caption = f"A bar joins solvers whose ranks do not differ by Nemenyi's test at {statistics.ALPHA}. Left is better."
    yield Picture(f"{results.measure.prefix}critical-difference", "Critical-difference diagram", caption, figure)

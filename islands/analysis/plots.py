"""The plots of one run. The tracker's thread draws too, so nothing here touches Matplotlib's global settings."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from islands.analysis import text
from islands.analysis.data import Data
from islands.analysis.summary import Answer
from islands.support.figure import Figure
from islands.support.front_plot import draw_front, labels_of

Array = np.ndarray

_WIDTH = 9  # inches
_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "#b4b9c2"
_COLUMNS = 4
_MOST_PANELS = 12
_MOST_DOTS = 2_000
_MOST_BARS = 12
_MOST_OPTIONS = 12  # that an axis names
_MOST_DECADES = 12  # on an axis of single evaluations
_LONGEST_LABEL = 32
_LOGARITHMIC_RATIO = 100
_SHOWN_QUANTILE = 0.9  # of the values, so that a few bad ones do not flatten the rest


class Plot(NamedTuple):
    """A part of a figure."""

    title: str
    height: float  # inches
    draw: Callable[[Any], None]  # on a figure or a subfigure


def plots_of(answer: Answer, order: Sequence[str] = ()) -> dict[str, Plot]:
    """The plots that a run has the data for, by kind. `order` has the variables to show first."""
    plots = {}
    chart = answer.chart
    if chart is not None:
        plots["front"] = Plot("The front", 5.5 if len(chart.objectives) == 3 else 4, lambda on: _front(on, answer))
    plots["convergence"] = Plot("Convergence", 3, lambda on: _convergence(on, answer))
    if not (data := answer.data):
        return plots
    names = [name for name in order or data.names if data.schema.variables[data.names.index(name)].items is None]
    objectives = range(min(len(data.schema.objectives), 3))
    shown = names[: _MOST_PANELS if chart is None else _COLUMNS * max(3 // len(objectives), 1) + _COLUMNS]
    if shown:
        rows = math.ceil(len(shown) / _COLUMNS) * len(objectives)
        title = f"{'The value' if chart is None else 'The objectives'} against each variable"
        title += f" ({len(shown)} of {len(names):,})" * (len(shown) < len(names))
        plots["variables"] = Plot(title, 0.6 + 2.1 * rows, lambda on: _variables(on, data, shown, objectives))
    groups = _contributions(data, chart is not None)
    height = 1.1 + 0.3 * sum(len(each) + 1 for each in groups.values())
    title = f"What each {' and '.join(groups)} contributed"
    plots["strategies"] = Plot(title, height, lambda on: _bars(on, groups, chart is not None))
    return plots


def figure_of(plots: Sequence[Plot], has_titles: bool = True) -> Figure:
    figure = Figure(_WIDTH, sum(each.height for each in plots))
    heights = [each.height for each in plots]
    parts = figure.subfigures(len(plots), height_ratios=heights) if len(plots) > 1 else [figure]
    for plot, part in zip(plots, parts, strict=True):  # type: ignore[arg-type]
        plot.draw(part)
        if has_titles:
            part.suptitle(plot.title, parse_math=False, fontweight="bold", fontsize="medium")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize="small")
    return figure


def _label(name: object) -> dict[str, Any]:
    """The keywords for an axis label that holds the user's text."""
    return {"label": text.one_line(str(name), _LONGEST_LABEL), "parse_math": False}


def _front(on: Any, answer: Answer) -> None:
    chart = answer.chart
    assert chart is not None
    axes = on.add_subplot(projection="3d" if len(chart.objectives) == 3 else None)
    draw_front(axes, chart.fun, labels_of(chart.objectives, chart.maximize), chart.true_front)
    if len(chart.fun) and len(chart.objectives) <= 3:
        axes.plot(*np.reshape(answer.fun, (-1, 1)), "*", color=_ORANGE, markersize=12, label="the knee")
        axes.legend(frameon=False)


def _convergence(on: Any, answer: Answer) -> None:
    nfev, best = answer.curve
    axes = on.add_subplot(xlabel="evaluations", ylabel="best value" if answer.chart is None else "hypervolume")
    axes.plot(nfev, best, color=_BLUE, drawstyle="steps-post", marker="." if len(nfev) < 30 else "")
    axes.set_xlim(0, 1.01 * max(answer.nfev, 1))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if answer.nfev >= 100_000 else "{x:,.0f}")
    if not len(nfev):
        axes.text(0.5, 0.5, "no feasible value", transform=axes.transAxes, ha="center")
        axes.set_yticks([])
    elif answer.chart is None:
        _scale_values(axes, best, best[nfev >= min(0.02 * nfev[-1], 100)], math.inf)


def _scale_values(axes: Any, values: Array, kept: Array, most_decades: float) -> None:
    """Make the value axis logarithmic if the values span decades, and else narrow it to the `kept` ones."""
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and positive.max() > _LOGARITHMIC_RATIO * positive.min():
        least = max(positive.min(), positive.max() * 10.0**-most_decades)
        if least > values.min():  # a straight part at the foot holds the smaller values
            decades = math.log10(positive.max() / least)
            axes.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(least)), linscale=1 + decades / 6)
            axes.yaxis.get_major_locator().set_params(numticks=6)
            axes.set_ylim(-0.3 * 10.0 ** math.floor(math.log10(least)), 2 * positive.max())
        else:
            axes.set_yscale("log")
    elif len(kept) and (margin := 0.05 * np.ptp(kept)) > 1e-9 * np.ptp(values):
        axes.set_ylim(kept.min() - margin, kept.max() + margin)


def _variables(on: Any, data: Data, names: Sequence[str], objectives: range) -> None:
    rows = math.ceil(len(names) / _COLUMNS)
    columns = math.ceil(len(names) / rows)
    grid = on.subplots(rows * len(objectives), columns, squeeze=False, sharey="row")
    dots = data.sample(_MOST_DOTS)
    dots = dots[np.isfinite(data.values[dots]).all(axis=1)]
    marked = np.array([i for i in data.answer if i is not None], int)
    is_front = len(data.schema.objectives) > 1
    size = 4 if len(dots) > 500 else 7
    series = [
        (dots[~data.is_feasible[dots]], ".", _GREY, size, "infeasible"),
        (dots[data.is_feasible[dots]], ".", _BLUE, size, "feasible" if data.schema.constraints else "evaluated"),
        (marked, ".", _ORANGE, size + 2, "on the front") if is_front else (marked, "*", _ORANGE, 13, "the best"),
    ]
    with_rows = [(indices, data.rows(indices), *style) for indices, *style in series]
    for objective, panels in zip(objectives, np.split(grid, len(objectives)), strict=True):
        values = data.values[:, objective]
        for axes, name in zip(panels.flat, names, strict=False):
            _panel(axes, data, name, values, with_rows)
        for axes in panels.flat[len(names) :]:
            axes.set_visible(False)
        signed = data.signs[objective] * values[dots]
        kept = np.append(values[marked], values[dots][signed <= _worst_shown(signed)])
        for axes in panels[:, 0]:
            axes.yaxis.set_label_text(**_label(data.schema.objectives[objective]))
            _scale_values(axes, values[np.append(dots, marked)], kept[np.isfinite(kept)], _MOST_DECADES)
    _legend_below(on, grid[0, 0])


def _worst_shown(costs: Array) -> float:
    """A high quantile of the distinct values. Most of a converged run's are all but the same."""
    if not len(costs):
        return math.inf
    clearly_worse = costs[costs > costs.min() + 1e-3 * abs(costs.min())]
    return float(np.quantile(clearly_worse, _SHOWN_QUANTILE, method="higher")) if len(clearly_worse) else math.inf


def _panel(axes: Any, data: Data, name: str, values: Array, series: Sequence[tuple[Any, ...]]) -> None:
    index = data.names.index(name)
    column = data.schema.variables[index]
    place = data.space.columns[index].start
    for indices, numbers, marker, colour, size, label in series:
        is_active = data.space.active(numbers)[:, place]
        places = numbers[is_active, place]
        if column.options is not None and marker == ".":
            places = places + np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
        if len(places):
            shown = values[indices[is_active]]
            axes.plot(places, shown, marker, color=colour, markersize=size, markeredgewidth=0, label=label)
    axes.xaxis.set_label_text(**_label(name))
    low, high = data.space.bounds[place]
    if column.log:
        axes.set_xscale("log")
        if high < 1_000 * low:  # too few powers of ten lie between them
            ticks = [low, math.sqrt(low * high), high]
            axes.set_xticks(ticks, [f"{each:.3g}" for each in ticks])
            axes.set_xticks([], minor=True)
    elif column.options is not None and len(column.options) <= _MOST_OPTIONS:
        labels = [text.one_line(text.shown(each), 12) for each in column.options]
        axes.set_xticks(range(len(labels)), labels, parse_math=False, rotation=0 if len("".join(labels)) < 18 else 60)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=column.is_integer or not column.is_number))
        axes.xaxis.set_major_formatter("{x:.6g}")
    axes.update_datalim([(low, 1), (high, 1)], updatey=False)


def _contributions(data: Data, is_front: bool) -> dict[str, dict[str, tuple[float, float]]]:
    """For each strategy, and each island of several: its shares of the evaluations and of the successes."""
    if is_front:
        successes = [i for i in data.answer if i is not None]
    else:
        records = np.minimum.accumulate(data.costs)
        successes = np.flatnonzero(records + data.tolerance < np.append(np.inf, records[:-1])).tolist()
    pairs = zip(data.own("strategy").to_pylist(), data.own("algorithm").to_pylist(), strict=True)
    owners = {"strategy": [f"{strategy} ({algorithm})" if algorithm else strategy for strategy, algorithm in pairs]}
    islands = data.own("island").to_pylist()
    if len(set(islands) - {None}) > 1:
        owners["island"] = ["given" if each is None else f"island {each}" for each in islands]
    return {kind: _shares(names, [names[i] for i in successes]) for kind, names in owners.items()}


def _shares(spent: Sequence[str], won: Sequence[str]) -> dict[str, tuple[float, float]]:
    wins = Counter(won)
    shares = {name: (count / len(spent), wins[name] / max(len(won), 1)) for name, count in Counter(spent).items()}
    order = sorted(shares, key=lambda name: -sum(shares[name]))
    if len(order) <= _MOST_BARS:
        return {name: shares[name] for name in order}
    rest = order[_MOST_BARS - 1 :]
    total = sum(shares[name][0] for name in rest), sum(shares[name][1] for name in rest)
    return {name: shares[name] for name in order[: _MOST_BARS - 1]} | {f"{len(rest):,} others": total}


def _bars(on: Any, groups: dict[str, dict[str, tuple[float, float]]], is_front: bool) -> None:
    heights = [len(each) + 0.5 for each in groups.values()]
    grid = on.subplots(len(groups), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for axes, shares in zip(grid, groups.values(), strict=True):
        places = np.arange(len(shares))
        spent, won = zip(*shares.values(), strict=True)
        axes.barh(places - 0.2, spent, 0.4, color=_GREY, label="share of the evaluations")
        label = "share of the front's points" if is_front else "share of the new best values"
        axes.barh(places + 0.2, won, 0.4, color=_BLUE, label=label)
        axes.set_yticks(places, [text.one_line(each, 40) for each in shares], parse_math=False)
        axes.set_ylim(len(shares) - 0.4, -0.6)
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    _legend_below(on, grid[0])


def _legend_below(on: Any, axes: Any) -> None:
    on.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize="small")

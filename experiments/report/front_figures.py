"""The figures that show the Pareto fronts which the solvers found."""

from collections.abc import Iterator

from experiments.report import drawing
from experiments.report.drawing import Picture
from experiments.report.results import Results
from islands.support.front_plot import draw_front, labels_of

_COLUMNS = 3
_PANELS_PER_PAGE = 12
_MOST_PAGES = 20


def median_fronts(results: Results) -> Iterator[Picture]:
    """The front of the median run, with a panel for each problem and solver."""
    pairs = [(row, solver) for row in results.rows for solver in row.cells]
    shown = pairs[: _PANELS_PER_PAGE * _MOST_PAGES]
    caption = "The front of each solver's median run by hypervolume, with the true front in grey where it is known."
    if len(shown) < len(pairs):
        caption += f" Only the first {len(shown)} of {len(pairs)} are drawn."
    for number, start in enumerate(range(0, len(shown), _PANELS_PER_PAGE), start=1):
        page = shown[start : start + _PANELS_PER_PAGE]
        figure, panels = drawing.sheet(len(page), _COLUMNS, [], ("", ""), panel_height=3.1)
        for axes, (row, solver) in zip(panels, page, strict=True):
            record = results.store.record(row.cells[solver].typical)
            assert record is not None and record.chart is not None
            chart = record.chart
            axes.set_title(f"{drawing.short(solver, 20)} on {drawing.short(row.label, 28)}")
            if len(chart.objectives) == 3:
                axes.set_axis_off()
                place = axes.get_position().expanded(1.15, 1.15)
                axes = figure.add_axes(place.translated(0, -0.05 * place.height).bounds, projection="3d", fc="none")
            labels = [drawing.short(each, 22) for each in labels_of(chart.objectives, chart.maximize)]
            colour = drawing.colour(results.solvers.index(solver))
            draw_front(axes, chart.fun if chart.outlines else chart.fun[:0], labels, chart.true_front, colour)
        title = " to ".join(dict.fromkeys([page[0][0].label, page[-1][0].label]))
        yield Picture(f"fronts-{number}", title, caption, figure, folded=number > 1)

"""The figures that show how a search went, each from a solver's median run."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

import problems
from experiments.report import drawing
from experiments.report.drawing import Picture, colour, line
from experiments.report.results import SHARES, Results, Row

Columns = dict[str, np.ndarray]

_MOST_NAMED_ISLANDS = 10
_MOST_PLANES = 24


def _table(results: Results, row: Row, solver: str, name: str) -> Columns:
    """The columns of one of the tables of the solver's median run."""
    record = results.store.record(row.cells[solver].typical)
    assert record is not None
    table = record.table(name)
    return {column: np.array(table[column].to_pylist()) for column in table.column_names}


def _by_epoch(history: Columns, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Evaluations, and the column's mean over all members of the islands that worked in each epoch."""
    known = np.isfinite(history[column])
    nfev, epoch = np.unique(history["nfev"][known], return_inverse=True)
    members = history["population"][known].astype(float)
    return nfev, np.bincount(epoch, history[column][known] * members) / np.bincount(epoch, members)


def exploration_share(diversity: np.ndarray) -> np.ndarray:
    """The share of exploration in percent, by the SMO paper's Eq. 21. Exploitation (Eq. 22) is the rest.

    The diversity has the absolute value that Eq. 20 lacks.
    """
    return 100 * diversity / (diversity.max(initial=0) or 1)


def leading_island(history: Columns, sign: float, at: np.ndarray) -> np.ndarray:
    """The island that had found the best point by each number of evaluations."""
    leaders: list[int] = []
    record = (np.inf, np.inf)
    for island, violation, best in zip(history["island"], history["violation"], sign * history["best"], strict=True):
        if not leaders or (violation, best) < record:
            leader = island
            record = min(record, (violation, best))
        leaders.append(leader)
    ends = np.searchsorted(history["nfev"], np.maximum(at, history["nfev"][0]), side="right") - 1
    return np.array(leaders)[ends]


def exploration(results: Results) -> Iterator[Picture]:
    """Exploration against evaluations, with a panel for each problem."""

    def draw(axes: Axes, row: Row) -> str:
        for solver in row.cells:
            nfev, diversity = _by_epoch(_table(results, row, solver, "history"), "diversity")
            share = exploration_share(diversity)
            axes.plot(nfev, share, **line(results.solvers.index(solver)))
            if len(results.solvers) == 1:
                axes.plot(nfev, 100 - share, color="grey", linestyle="--", linewidth=1)
        axes.set(xlim=(0, None), ylim=(-3, 103), yticks=[0, 50, 100])
        drawing.label_counts(axes.xaxis)
        return row.label

    caption = (
        "Exploration in the median run: the members' mean distance from their island's median, as a percentage of its "
        "largest value at the end of any epoch (SMO Eqs. 19-21). Exploitation is the rest, up to 100"
        + (", and is dashed." if len(results.solvers) == 1 else ".")
    )
    return drawing.pages("exploration", caption, ("evaluations", "exploration, %"), results.rows, results.solvers, draw)


def leaders(results: Results) -> Iterator[Picture]:
    """A figure for each solver with several islands: which island led, and which migrants were accepted."""
    settings = results.store.manifest()["settings"]
    shown = 0
    for number, solver in enumerate(results.solvers, start=1):
        names = [each["name"] for each in settings[f"solver {solver}"]["algorithms"]]
        if len(names) > 1:
            caption = (
                "Left: the island that held the best point, in each problem's median run. Middle: the share of "
                "migrants accepted in that run; white where none moved. Right: the percentage accepted by route, "
                "over all runs."
            )
            yield Picture(
                f"islands-{number}", solver, caption, _leaders_figure(results, solver, names), folded=shown > 0
            )
            shown += 1


def _leaders_figure(results: Results, solver: str, names: list[str]) -> Figure:
    rows = [row for row in results.rows if solver in row.cells]
    led = []
    accepted = []
    for row in rows:
        budget = row.cells[solver].budget
        log = _table(results, row, solver, "migrations")
        history = _table(results, row, solver, "history")
        names = _with_further_islands(names, history)
        led.append(leading_island(history, row.sign, SHARES * budget) if len(history["nfev"]) else 0 * SHARES)
        bins = np.minimum(25 * log["nfev"] // budget, 24).astype(int)
        with np.errstate(invalid="ignore"):
            accepted.append(np.bincount(bins, log["accepted"].astype(float), 25) / np.bincount(bins, minlength=25))

    body = max(2.0, min(0.16 * len(rows), 30))
    height = body + 1.35
    figure = Figure(figsize=(drawing.WIDTH, height))
    left, middle = (figure.add_axes((x, 0.5 / height, 0.27, body / height)) for x in (0.17, 0.46))
    # Only the islands that have led get a colour, since there may be more islands than colours.
    leaders = np.unique(led).astype(int).tolist()
    palette = ListedColormap([colour(rank) for rank in range(len(leaders))])
    options = {"aspect": "auto", "interpolation": "nearest", "extent": (0, 100, len(rows) - 0.5, -0.5)}
    left.imshow(np.searchsorted(leaders, led), cmap=palette, vmin=-0.5, vmax=len(leaders) - 0.5, **options)  # type: ignore[arg-type]
    image = middle.imshow(100 * np.array(accepted), cmap="viridis", vmin=0, vmax=100, **options)  # type: ignore[arg-type]
    step = 1 + len(rows) // 190
    left.set_yticks(range(0, len(rows), step), [drawing.short(row.label, 28) for row in rows[::step]])
    left.set(title="leading island", xlabel="% of the budget")
    middle.set(title="% of migrants accepted", xlabel="% of the budget", yticks=[])
    top = 1 - 0.85 / height
    figure.colorbar(image, figure.add_axes((0.74, top - 2 / height, 0.01, 2 / height)))
    labels = [f"{i}: {drawing.short(names[i], 16)}" for i in leaders[:_MOST_NAMED_ISLANDS]]
    figure.legend([Patch(color=colour(rank)) for rank in range(len(labels))], labels, loc="upper center", ncols=7)
    routes = sum((row.cells[solver].routes for row in rows), Counter())
    _draw_routes(figure.add_axes((0.825, top - 1.8 / height, 0.165, 1.8 / height)), routes, len(names))
    return figure


def _with_further_islands(names: list[str], history: Columns) -> list[str]:
    """The islands' names, with those that a strategy or a parallel search has added to the solver's algorithms."""
    found = dict(zip(history["island"].tolist(), history["algorithm"].tolist(), strict=True))
    count = max(len(names), max(found, default=0) + 1)
    return [known or found.get(i, "") for i, known in itertools.zip_longest(range(count), names)]


def _draw_routes(axes: Axes, routes: Counter[tuple[int, int, bool]], islands: int) -> None:
    """Draw the share of migrants that were accepted, by source and destination."""
    islands = max([islands, *(max(source, destination) + 1 for source, destination, _ in routes)])
    shares = np.full((islands, islands), np.nan)
    for source, destination, _ in routes:
        taken = routes[source, destination, True]
        shares[source, destination] = 100 * taken / (taken + routes[source, destination, False])
    axes.imshow(shares, cmap="viridis", vmin=0, vmax=100, interpolation="nearest")
    axes.set(title="% accepted by route", xlabel="destination", ylabel="source")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    if islands <= 8:
        axes.set(xticks=range(islands), yticks=range(islands))
        for i, j in np.argwhere(np.isfinite(shares)):
            ink = "white" if shares[i, j] < 60 else "black"
            axes.text(j, i, f"{shares[i, j]:.0f}", ha="center", va="center", color=ink, fontsize=7)


def two_dimensions(results: Results) -> Iterator[Picture]:
    """The search history, trajectory and fitness of each solver on each problem with two variables."""
    pairs = [(row, solver) for row in results.rows if row.dim == 2 for solver in row.cells]
    caption = (
        "Members at the end of each epoch of the median run, with the best point as a star; the first variable of the "
        "first member; and the members' mean value beside the best so far (the SMO paper's Section 5.2.1)."
    )
    if len(pairs) > _MOST_PLANES:
        caption += f" Only the first {_MOST_PLANES} of {len(pairs)} are drawn."
    for number, (row, solver) in enumerate(itertools.islice(pairs, _MOST_PLANES), start=1):
        samples, history = (_table(results, row, solver, name) for name in ("samples", "history"))
        record = results.store.record(row.cells[solver].typical)
        if record is None or not len(samples["epoch"]):
            continue
        figure, (plane, path, values) = drawing.sheet(3, 3, [], ("", ""))
        figure.set_figheight(3.2)
        if row.group != "own":
            _draw_contours(plane, row)
        plane.plot(samples["x0"], samples["x1"], ".", color="black", markersize=2.5)
        plane.plot(*record.summary["x"], "*", color="red", markersize=11)
        plane.set(title="search history", xlabel="x[0]", ylabel="x[1]")
        first = (samples["member"] == 0) & (samples["island"] == samples["island"][0])
        path.plot(samples["epoch"][first], samples["x0"][first], **line(0))
        path.set(title="trajectory of x[0]", xlabel="epoch")
        curve = _table(results, row, solver, "convergence")
        values.plot(*_by_epoch(history, "mean"), label="mean", **line(1))
        values.plot(curve["nfev"], curve["best"], label="best", drawstyle="steps-post", **line(0))
        values.set(title="fitness", xlabel="evaluations")
        values.legend()
        drawing.label_counts(values.xaxis)
        yield Picture(f"plane-{number}", f"{solver} on {row.name}", caption, figure, folded=number > 1)


def _draw_contours(axes: Axes, row: Row) -> None:
    problem = problems.get(row.name, 2)
    x, y = np.meshgrid(*(np.linspace(low, high, 100) for low, high in problem.bounds))
    ranks = problem(np.column_stack([x.ravel(), y.ravel()])).argsort().argsort()  # even bands on any scale
    axes.contourf(x, y, ranks.reshape(x.shape), 12, cmap="Blues_r", alpha=0.55)

"""The convergence plot of one run."""

from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure

from experiments.report import drawing
from experiments.report.notices import is_beaten
from experiments.report.statistics import NEGLIGIBLE
from islands import Problem, Result

_MOST_ISLANDS = 10


def plot_convergence(problem: Problem, result: Result, path: Path | BinaryIO) -> Figure:
    """Plot the best value so far and each island's best against evaluations, and save it to `path`."""

    def shown(values: object) -> np.ndarray:
        if problem.optimum is None:
            return np.array(values)
        return (np.array(values) - problem.optimum) * (-1 if problem.maximize else 1)

    curve = result.convergence
    history = result.history.to_pylist()
    best = shown(curve["best"])
    if problem.optimum is None:
        is_logarithmic = len(best) > 0 and best.min() >= 0 and best.max() > 100 * best.min()
    else:
        is_logarithmic = not is_beaten(best, problem.optimum).any()
    # The CEC rule suits errors. A user's own values may all lie below it.
    floor = NEGLIGIBLE if problem.optimum is not None or not is_logarithmic else best[best > 0].min()
    scale = partial(drawing.decades, floor=floor) if is_logarithmic else np.asarray
    with drawing.style():
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        axes = figure.add_subplot(title=f"{problem.name}, D = {problem.dim}", xlabel="evaluations")
        axes.plot(curve["nfev"], scale(best), color="black", drawstyle="steps-post", label="best so far", linewidth=2)
        for island, name in sorted({(row["island"], row["algorithm"]) for row in history})[:_MOST_ISLANDS]:
            own = [row for row in history if row["island"] == island and row["violation"] == 0]
            values = scale(shown([row["best"] for row in own]))
            axes.plot(
                [row["nfev"] for row in own],
                values,
                ".",
                color=drawing.colour(island),
                label=f"island {island}: {name}",
            )
        remark = f" (floored at {floor:.2g})" if is_logarithmic and (best < floor).any() else ""
        axes.set_ylabel(("value" if problem.optimum is None else "error") + remark)
        drawing.label_counts(axes.xaxis)
        if is_logarithmic:
            drawing.label_decades(axes.yaxis)
        axes.legend()
        figure.savefig(path)
    return figure

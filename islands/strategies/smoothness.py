"""A test, at the cost of one evaluation, of whether finite differences would find the slopes of all outputs."""

import numpy as np

from islands.search.view import Evaluations, View

_STEP = 1e-9  # of the box. It is so short that even a steep slope changes an output by less than noise does.
_STEEPEST = 500  # times an output's range, for each width of the box. A steeper slope is noise.


def beside_the_best(view: View) -> np.ndarray:
    """The point to evaluate: the best one, with its real variables moved a little toward the middle of the box."""
    box = view.box
    real = view.real_variables
    point = np.array(view.best_point)
    is_low = point < box.lower + box.widths / 2
    point[real] += (np.where(is_low, _STEP, -_STEP) * box.widths)[real]
    return point


def is_smooth(table: Evaluations, widths: np.ndarray) -> bool:
    """Whether the last point's outputs differ from its nearest neighbour's by no more than a slope explains."""
    outputs = np.column_stack([table.values, table.constraints])
    neighbour = np.abs((table.points[:-1] - table.points[-1]) / widths).max(axis=1).argmin()
    changes = np.abs(outputs[-1] - outputs[neighbour])
    finite = np.where(np.isfinite(outputs), outputs, np.nan)
    ranges = np.fmax.reduce(finite) - np.fmin.reduce(finite)
    return not (changes > _STEEPEST * _STEP * ranges).any()

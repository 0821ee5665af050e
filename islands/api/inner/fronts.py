"""Several objectives: their solvers, their records, their indicators and their pictures."""

from islands.algorithms import FOR_FRONTS
from islands.api.assembly import front_solver
from islands.api.front import chart_in
from islands.api.options import NOT_FOR_FRONTS
from islands.search.chart import Chart
from islands.storage.run_record import FRONT_SUMMARY
from islands.support.front_plot import draw_front, labels_of, png_of
from islands.support.indicators import ReferenceFront, best_among

__all__ = [
    "FOR_FRONTS", "FRONT_SUMMARY", "NOT_FOR_FRONTS", "Chart", "ReferenceFront", "best_among", "chart_in", "draw_front",
    "front_solver", "labels_of", "png_of",
]  # fmt: skip

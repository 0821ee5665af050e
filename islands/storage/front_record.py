"""The further columns in the record of a run with several objectives.

Beside those in docs/reference/formats.md, `objectives` is JSON with their `names`, their `maximize` flags, and the
`sizes` in points of `front` and of the next two. `outlines` has `nfev`, and the values `fun` of up to 100 points of the
front at that time, of which the last is the front itself. `true_front` has its values, or an empty list. The record's
`x` is any one point of the front.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from islands.search.chart import Chart
from islands.support.describing import readable

_REALS = pa.list_(pa.float64())
INDICATORS = pa.schema({"hypervolume": pa.float64(), "igd_plus": pa.float64(), "points": pa.int64()})
FRONT_COLUMNS = pa.schema([
    *INDICATORS,
    ("objectives", pa.string()),
    ("front", pa.list_(pa.struct({"fun": _REALS, "x": _REALS, "params": pa.string()}))),
    ("outlines", pa.list_(pa.struct({"nfev": pa.int64(), "fun": pa.list_(_REALS)}))),
    ("true_front", pa.list_(_REALS)),
])  # fmt: skip
_OUTLINES = 20  # evenly over the run, and closer in its first part
_EARLY_SPACING = 1.5


def front_columns(chart: Chart) -> dict[str, Any]:
    params = [json.dumps(readable(each)) for each in chart.params] if chart.params else [None] * len(chart.fun)
    points = zip(chart.fun.tolist(), chart.rows.tolist(), params, strict=True)
    columns = {
        "front": [{"fun": fun, "x": x, "params": each} for fun, x, each in points],
        "outlines": [{"nfev": nfev, "fun": values.tolist()} for nfev, values in _spaced(chart.outlines)],
        "true_front": [] if chart.true_front is None else chart.true_front.tolist(),
    }
    about = {"names": chart.objectives, "maximize": chart.maximize, "sizes": _sizes(columns)}
    return columns | {"objectives": json.dumps(about)}


def chart_from(row: dict[str, Any], summary: dict[str, Any]) -> Chart:
    """The chart in a record. It raises ValueError, TypeError or LookupError if the columns do not fit together."""
    about = json.loads(row["objectives"])
    points = row["front"]
    if about["sizes"] != _sizes(row):  # a page's checksum leaves out its count of values
        raise ValueError("its front is cut short")
    names = tuple(map(str, about["names"]))
    maximize = tuple(map(bool, about["maximize"]))

    def matrix(rows: list[list[float]], width: int = len(maximize)) -> np.ndarray:
        return np.array(rows, float).reshape(len(rows), width)

    return Chart(
        title=summary["problem"],
        objectives=names,
        maximize=maximize,
        rows=matrix([each["x"] for each in points], len(summary["x"])),
        fun=matrix([each["fun"] for each in points], len(names)),
        params=[json.loads(each["params"]) for each in points] if points and points[0]["params"] else None,
        outlines=[(each["nfev"], matrix(each["fun"])) for each in row["outlines"]],
        true_front=matrix(row["true_front"]) if row["true_front"] else None,
    )


def _sizes(columns: dict[str, Any]) -> list[int]:
    outlines = sum(len(each["fun"]) for each in columns["outlines"])
    return [len(columns["front"]), outlines, len(columns["true_front"])]


def _spaced(outlines: list[tuple[int, np.ndarray]]) -> list[tuple[int, np.ndarray]]:
    kept: list[tuple[int, np.ndarray]] = []
    for nfev, values in outlines[:-1]:
        if not kept or nfev >= min(_EARLY_SPACING * kept[-1][0], kept[-1][0] + outlines[-1][0] / _OUTLINES):
            kept.append((nfev, values))
    return kept + outlines[-1:]

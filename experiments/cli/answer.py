"""What `islands solve` shows and writes of its answer."""

import io
import json
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from experiments.cli.output import print_table
from experiments.report.notices import beaten_notice, is_beaten
from islands import Front, Problem, Result
from islands.api.analysed import findings_of, without_residuals
from islands.api.front import chart_in
from islands.support.describing import readable
from islands.support.files import remove, write_or_set_beside
from islands.support.spreadsheet import csv_text

_MOST_VARIABLES_SHOWN = 50
_CELLS_AT_ONCE = 100_000
_FIELDS = ("params", "success", "message", "stop", "feasible", "violation", "nfev", "seed")
_FURTHER_FIELDS = ("nit", "ncev", "nonfinite", "failed", "seconds", "constraint_values")  # which older answers lack
_TABLE_FILES = ("evaluations.csv", "evaluations.parquet")
_POINT_FILES = ("convergence.png", "migrations.parquet")  # written only for one objective
_FRONT_FILES = ("front.csv", "front.png")  # written only for several

Rows = list[tuple[str, object]]


def present_answer(problem: Problem, result: Result | Front, parallel: int | None, out: Path) -> None:
    """Print the answer as a table, and write its files to `out`."""
    is_front = isinstance(result, Front)
    lead = _about_the_front(result) if isinstance(result, Front) else _about_the_value(problem, result)
    rows = lead + _about_the_run(problem, result, parallel) + _shown_point(result)
    print_table("", [problem.name, f"D = {problem.dim}"], rows, text_columns=2)
    if findings := findings_of(result):
        print(*findings, "", sep="\n")
    out.mkdir(parents=True, exist_ok=True)
    _remove_stale_files(out, is_front)
    answer = write_or_set_beside(out / "result.json", _as_json(problem, result, parallel))
    tables = ["convergence", "history", "decisions"]
    if not is_front:
        tables.append("migrations")
    for name in tables:
        write_or_set_beside(out / f"{name}.parquet", _as_parquet(getattr(result, name)))
    _write_evaluations(result, out)
    if isinstance(result, Front):
        table = write_or_set_beside(out / "front.csv", chart_in(result).csv().encode())
        picture = write_or_set_beside(out / "front.png", result.plot().png())
        print(f"Wrote {answer}, {table} and {picture}")
    else:
        from experiments.report.single import plot_convergence

        plot_convergence(problem, result, buffer := io.BytesIO())
        print(f"Wrote {answer} and {write_or_set_beside(out / 'convergence.png', buffer.getvalue())}")
    print(f"Report: {result.report(out / 'report.html')}")


def check_writable(folder: Path) -> None:
    nearest = next(each for each in (folder.resolve(), *folder.resolve().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"cannot write to {folder}; choose another folder with --out")


def _about_the_value(problem: Problem, result: Result) -> Rows:
    rows: Rows = [("best value", repr(result.fun))]
    if result.fun_error is not None:
        is_known = not math.isnan(result.fun_error)
        rows.append(("standard error", f"{result.fun_error:.2g}" if is_known else "not known"))
    if problem.optimum is not None and result.feasible:
        error = (result.fun - problem.optimum) * (-1 if problem.maximize else 1)
        rows.append(("error", f"{error:.4g}"))
        if is_beaten(error, problem.optimum):
            warnings.warn(beaten_notice(problem.name, problem.optimum, error), stacklevel=1)
    return rows


def _about_the_front(front: Front) -> Rows:
    rows: Rows = [("points on the front", len(front))]
    if len(front):
        ranges = zip(front.objectives, front.fun.min(axis=0), front.fun.max(axis=0), front.knee().fun, strict=True)
        rows += [(name, f"{low:.6g} to {high:.6g}, and {knee:.6g} at the knee") for name, low, high, knee in ranges]
    found = chart_in(front).indicators()
    named = {"hypervolume": found["hypervolume"], "IGD+": found["igd_plus"]}
    return rows + [(name, f"{value:.4g}") for name, value in named.items() if value is not None]


def _about_the_run(problem: Problem, result: Result | Front, parallel: int | None) -> Rows:
    rows: Rows = []
    if problem.checked_constraints or result.constraint_values is not None:
        rows.append(("feasible", "yes" if result.feasible else f"no, off by {result.violation:.4g}"))
    rows += [("evaluations", f"{result.nfev:,}"), ("stopped by", result.stop), ("seed", result.seed)]
    if parallel:
        rows.append(("parallel", parallel))
    if result.nonfinite:
        failed = f" ({result.failed:,} calls failed)" if result.failed else ""
        rows.append(("without a value", f"{result.nonfinite:,}{failed}"))
    return rows


def _shown_point(result: Result | Front) -> Rows:
    """The rows for the variables of the best point, or of a front's knee."""
    if isinstance(result, Front) and not len(result):
        return []
    point = result.knee() if isinstance(result, Front) else result
    remark = " at the knee" if isinstance(result, Front) else ""
    variables = readable(point.params) or {f"x[{i}]": value for i, value in enumerate(point.x.tolist())}
    return [(name + remark, value) for name, value in variables.items()][:_MOST_VARIABLES_SHOWN]


def _remove_stale_files(out: Path, is_front: bool) -> None:
    """Remove the files of an earlier answer of the other kind, which this one would not replace."""
    try:
        earlier = json.loads((out / "result.json").read_bytes())
        was_front = "objectives" in earlier
        is_ours = {"format", *_FIELDS} <= set(earlier)
    except (OSError, ValueError, TypeError):
        return
    if is_ours and was_front != is_front:
        for name in _FRONT_FILES if was_front else _POINT_FILES:
            remove(out / name)


def _write_evaluations(result: Result | Front, out: Path) -> None:
    """Write the table for spreadsheets, and once more with its types for `islands.load`."""
    table = result.evaluations
    text_path, typed_path = (out / name for name in _TABLE_FILES)
    if table is None:
        remove(text_path)
        remove(typed_path)
        return
    write_or_set_beside(typed_path, _as_parquet(table))
    # A cell with thousands of numbers is of no use in a spreadsheet.
    write_or_set_beside(text_path, _as_csv(without_residuals(table)))


def _as_csv(table: pa.Table) -> Iterator[bytes]:
    yield csv_text([table.column_names]).encode()
    for batch in table.to_batches(max(_CELLS_AT_ONCE // table.num_columns, 1)):
        yield csv_text(zip(*(column.to_pylist() for column in batch.columns), strict=True)).encode()


def _as_parquet(table: pa.Table) -> bytes:
    pq.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def _as_json(problem: Problem, result: Result | Front, parallel: int | None) -> bytes:
    answer: dict[str, Any] = {"format": 1, "problem": problem.name, "x": result.x, "fun": result.fun}
    answer |= {name: getattr(result, name) for name in (*_FIELDS, *_FURTHER_FIELDS)}
    if isinstance(result, Front):
        answer |= {"objectives": result.objectives, "maximize": result.maximize}
        answer |= {"knee": result.knee().place if len(result) else None}
    elif result.fun_error is not None:
        answer["fun_error"] = result.fun_error
    if parallel:
        answer["parallel"] = parallel
    # JSON has no NaN or infinity.
    plain = json.loads(json.dumps(readable(answer)), parse_constant=lambda _: None)
    return f"{json.dumps(plain, indent=1)}\n".encode()

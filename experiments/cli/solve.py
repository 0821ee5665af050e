"""`islands solve`: one problem, its answer and its convergence."""

import contextlib
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

import islands
import problems
from experiments.cli.output import print_table
from experiments.cli.tracking import tracking_uri
from experiments.report.optimum import beaten_notice, is_beaten
from experiments.spec import user_code
from experiments.spec.bounds import parse_bounds
from islands.api.inner.runs import CheckpointFile, placement_from, readable, solver_from

_MOST_VARIABLES_SHOWN = 50


def load(name: str, dim: int | None, bounds: tuple[str, ...], given: dict[str, Any]) -> tuple[islands.Problem, Any]:
    """The problem, and its warm start."""
    given = {key: value for key, value in given.items() if value}
    if bounds:
        given["bounds"] = parse_bounds(bounds, dim)
    if not user_code.is_reference(name):
        if given:
            raise ValueError(f"{name} is a bundled problem, so it takes no {' or '.join(given)}")
        return problems.get(name, dim), None
    problem, x0, _ = user_code.own_problem(name, Path.cwd(), given)
    if dim not in (None, problem.dim):
        raise ValueError(f"--dim is {dim}, but the bounds have {problem.dim} variables")
    return problem, x0


def solve(
    problem: islands.Problem, out: Path, tracking: str | bool | None, settings: dict[str, Any], home: Path
) -> int:
    """Paths start from `home`, the folder that was current before any of the user's code could change that."""
    with contextlib.chdir(home):
        uri = None if tracking is False else tracking_uri(tracking if isinstance(tracking, str) else None, out)
        _check_writable(out)
    if "checkpoint" in settings:
        settings = settings | {"checkpoint": home / os.path.expanduser(settings["checkpoint"])}
    settings = settings | {"parallel": _parallel(settings)}
    try:
        result = islands.minimize(problem, tracking=uri, disp=True, **settings)
    except (Exception, KeyboardInterrupt) as error:
        so_far = getattr(error, "result", None)
        if not isinstance(so_far, islands.Result) or so_far.nfev == 0:
            raise
        _hand_over(problem, result := so_far, settings["parallel"], out, home)
        if not isinstance(error, islands.ObjectiveError | islands.WorkerError):
            raise
    else:
        _hand_over(problem, result, settings["parallel"], out, home)
    if not result.success:
        print(f"Error: {result.message}", file=sys.stderr)
    return int(not result.success)


def _hand_over(problem: islands.Problem, result: islands.Result, parallel: int | None, out: Path, home: Path) -> None:
    os.chdir(home)
    _show(problem, result, parallel)
    _save(problem, result, parallel, out)
    print(f"Wrote {out / 'result.json'} and {out / 'convergence.png'}")


def _parallel(settings: dict[str, Any]) -> int | None:
    """A new adaptive search is planned for its workers. One that goes on keeps its plan, however many there are now."""
    if "parallel" in settings:
        return settings["parallel"]
    if "checkpoint" in settings and (saved := CheckpointFile(Path(settings["checkpoint"])).load()):
        return saved.settings.get("parallel")
    workers = placement_from(settings).counted_workers()
    return workers if workers > 1 and solver_from(settings).allocation == "adaptive" else None


def _check_writable(folder: Path) -> None:
    nearest = next(each for each in (folder.resolve(), *folder.resolve().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"cannot write to {folder}; choose another folder with --out")


def _show(problem: islands.Problem, result: islands.Result, parallel: int | None) -> None:
    rows: list[tuple[str, object]] = [("best value", repr(result.fun))]
    if result.fun_error is not None:
        rows.append(("standard error", f"{result.fun_error:.2g}"))
    if problem.optimum is not None and result.feasible:
        error = (result.fun - problem.optimum) * (-1 if problem.maximize else 1)
        rows.append(("error", f"{error:.4g}"))
        if is_beaten(error, problem.optimum):
            warnings.warn(beaten_notice(problem.name, problem.optimum, error), stacklevel=1)
    if problem.checked_constraints:
        rows.append(("feasible", "yes" if result.feasible else f"no, off by {result.violation:.4g}"))
    rows += [("evaluations", f"{result.nfev:,}"), ("stopped by", result.stop), ("seed", result.seed)]
    if parallel:
        rows.append(("parallel", parallel))
    if result.nonfinite:
        rows.append(("without a value", f"{result.nonfinite:,} ({result.failed:,} calls failed)"))
    variables = readable(result.params) or {f"x[{i}]": value for i, value in enumerate(result.x.tolist())}
    rows += list(variables.items())[:_MOST_VARIABLES_SHOWN]
    print_table("", [problem.name, f"D = {problem.dim}"], rows, text_columns=2)


def _save(problem: islands.Problem, result: islands.Result, parallel: int | None, out: Path) -> None:
    from experiments.report.single import plot_convergence

    out.mkdir(parents=True, exist_ok=True)
    fields = ("fun", "params", "success", "message", "stop", "feasible", "violation", "nfev", "seed")
    answer = {"format": 1, "problem": problem.name, "x": result.x.tolist()} | {name: result[name] for name in fields}
    answer |= {} if result.fun_error is None else {"fun_error": result.fun_error}
    answer |= {"parallel": parallel} if parallel else {}
    # JSON has no NaN or infinity.
    plain = json.loads(json.dumps(readable(answer)), parse_constant=lambda _: None)
    (out / "result.json").write_text(json.dumps(plain, indent=1) + "\n", "utf-8")
    for name in ("convergence", "history", "migrations", "decisions"):
        pq.write_table(result[name], out / f"{name}.parquet")
    plot_convergence(problem, result, out / "convergence.png")

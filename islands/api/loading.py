"""Opens what a run has stored as its result, without the problem."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from islands.api.configuration import solver_from
from islands.api.front import Front, front_from_chart
from islands.api.result import Result, result_of
from islands.model.combinatorial import Combinatorial
from islands.model.conditions import Condition
from islands.model.constraints import Constraint
from islands.model.objectives import Objectives
from islands.model.problem import Problem
from islands.model.variables import Integer, Real, Variable
from islands.search.chart import Chart
from islands.search.layout import Layout
from islands.search.logbook import COLUMNS
from islands.search.schema import VariableColumn
from islands.search.settings import Run
from islands.storage.checkpoint import Checkpoint
from islands.storage.run_record import RunRecord, Status, read_records
from islands.storage.store import CheckpointStore
from islands.support.files import DamagedFileError, check_version

_OF_EVERY_RESULT = "success message stop feasible violation nfev nit ncev nonfinite failed seed seconds".split()  # noqa: SIM905
_OF_THE_SOLVER = ("allocation", "constraint_handling", "equality_tolerance", "on_error", "noisy", "asynchronous")
_MOST_LISTED = 5


def load(
    path: str | os.PathLike[str],
    *,
    solver: str | None = None,
    problem: str | None = None,
    dim: int | None = None,
    run: int | None = None,
) -> Any:
    """The `Result` or the `Front` that a checkpoint or a results folder holds. It needs no objective.

    A checkpoint is only read, so its run may still be going on. The folder may be that of `islands solve`, or that of a
    campaign, where the keywords choose one run. An option of a `Choice` that is no number or text comes back as text.

    The result has no populations, and that of a campaign no `constraint_values`. A checkpoint of an earlier release did
    not store the variables, so its result has only numbers in `x`, and no `params`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = minimize(lambda x: x @ x, [(-5, 5)] * 2, budget=300, checkpoint=f"{folder}/run.npz")
    ...     stored = load(f"{folder}/run.npz")
    >>> stored.fun == result.fun, stored.evaluations.num_rows
    (True, 300)
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a checkpoint or a results folder, not {path!r}")
    path = Path(path)
    wanted = {"solver": solver, "problem": problem, "dim": dim, "run": run}
    wanted = {name: value for name, value in wanted.items() if value is not None}
    if not path.exists():
        raise FileNotFoundError(f"there is no checkpoint or results folder at {path}")
    if (path / "runs").is_dir() and (wanted or not (path / "result.json").is_file()):
        return _of_campaign(path, wanted)
    if wanted:
        raise ValueError(f"{path} holds one run, so leave out `{next(iter(wanted))}`")
    if (path / "result.json").is_file():
        return _of_answer(path)
    if path.is_dir():
        raise ValueError(f"{path} is no results folder: it has neither result.json nor runs/")
    saved = CheckpointStore(path).load()
    if saved is None:
        raise ValueError(f"{path} is empty")
    return _of_checkpoint(saved)


# A checkpoint.


def _of_checkpoint(saved: Checkpoint) -> Any:
    """A checkpoint's result. The search is taken up under a stand-in run, which can count and rank but not go on."""
    for island in filter(None, saved.search["islands"]):
        for runner in island["runners"].values():
            runner.pop("algorithm", None)
            batch = runner["evaluator"].get("batch")
            if batch and batch.rows is None:  # its constraints have not all been called
                runner["evaluator"]["batch"] = None
    search = saved.search_under(_stand_in(saved))
    if saved.problem:
        search.schema = replace(search.schema, variables=[VariableColumn(*each) for each in saved.problem["variables"]])
    if saved.problem or "objectives" not in saved.settings:
        for i in search.scheduler.orders:
            search.island(i)
    result = result_of(search.snapshot(is_up_to_date=True))
    if not saved.problem and isinstance(result, Result):
        result.constr = []  # the constraints' limits were not stored
    return result


def _stand_in(saved: Checkpoint) -> Run:
    settings = saved.settings
    outline = saved.problem or _outline_of_an_earlier_version(saved)
    columns = [VariableColumn(*each) for each in outline["variables"]]
    variables = {each.name: _variable(each) for each in columns}
    problem = Problem(
        _unavailable,
        variables if outline["is_named"] else list(variables.values()),
        constraints=[
            Constraint(f"constraint {i}", lower, upper, _unavailable)
            for i, (lower, upper) in enumerate(outline["constraints"])
        ],
        maximize=settings["maximize"],
        name=settings["problem"],
    )
    problem.checked_space.points_are_rows = outline["points_are_rows"]
    problem.checked_space.conditions = [Condition(*each) for each in outline.get("conditions", [])]
    if outline["objectives"]:
        problem.set_objectives(Objectives(**outline["objectives"]), outline["true_front"])
    count = len(settings["algorithms"])
    solver = solver_from(
        {name: settings[name] for name in _OF_THE_SOLVER if name in settings} | {"algorithms": ["de"] * count}
    )
    return Run(
        problem,
        solver,
        budgets=(settings["budget"], *[0] * (count - 1)),
        sizes=(None,) * count,
        seed=settings["seed"],
        strategies={},
        front_size=outline["front_size"],
        keeps_evaluations=outline["keeps_evaluations"],
        layout=saved.plan.layout if saved.plan else Layout(),
    )


def _outline_of_an_earlier_version(saved: Checkpoint) -> dict[str, Any]:
    """The variables were not stored, so they are taken as real numbers without names."""
    runners = [each for island in filter(None, saved.search["islands"]) for each in island["runners"].values()]
    evaluated = [each["evaluator"].get(name) for each in runners for name in ("best", "batch")]
    count = max((len(each.constraint_sizes or ()) for each in evaluated if each), default=0)
    objectives = saved.settings.get("objectives")
    maximize = objectives and objectives["maximize"]
    return {
        "is_named": False,
        "variables": [(f"x{i}",) for i in range(saved.settings["dim"])],
        "points_are_rows": False,
        "constraints": [(np.array([-np.inf]), np.array([np.inf]))] * count,
        "objectives": objectives and {"maximize": tuple(maximize) if isinstance(maximize, list) else maximize},
        "true_front": None,
        "front_size": 100,
        "keeps_evaluations": False,
    }


def _variable(column: VariableColumn) -> Variable | Combinatorial:
    if not column.is_number:
        return column.as_choice_or_items()
    return Integer(0, 1) if column.is_integer else Real(0, 1)  # no point is drawn, so the range does not matter


def _unavailable(x: Any) -> Any:
    raise TypeError("a loaded run has no functions to call")


# A results folder.


def _of_campaign(folder: Path, wanted: dict[str, Any]) -> Any:
    found: dict[str, RunRecord] = {}
    others = []
    for path in sorted(folder.glob("runs/*.parquet")):
        for record in read_records(path):
            summary = record.summary
            if any(summary[name] != value for name, value in wanted.items()):
                others.append(_selector(summary))
            elif summary["key"] not in found or summary["status"] == Status.FINISHED:
                found[summary["key"]] = record
            if len(found) > _MOST_LISTED:
                break
    if len(found) == 1:
        ((key, record),) = found.items()
        return _of_record(record, folder / "evaluations" / f"{key}.parquet")
    listed = [_selector(each.summary) for each in found.values()] or others
    examples = f" Choose one, as with {'; or '.join(listed[:_MOST_LISTED])}" if listed else ""
    amount = "several runs" if found else "no run"
    raise ValueError(f"{folder} has {amount}{' like that' if wanted else ''}.{examples}")


def _selector(summary: dict[str, Any]) -> str:
    return ", ".join(f"{name}={summary[name]!r}" for name in ("solver", "problem", "dim", "run"))


def _of_record(record: RunRecord, evaluations: Path) -> Any:
    summary = record.summary
    tables = {name: [tuple(row.values()) for row in record.rows(name)] for name in COLUMNS}
    shared = {name: summary[name] for name in _OF_EVERY_RESULT}
    if record.chart:
        result: Result | Front = front_from_chart(record.chart, record.chart.rows.copy(), None, tables, None, shared)
    else:
        params = json.loads(summary["params"] or "null")
        x = _array([*params.values()] if params and _are_complete(params, summary["x"]) else summary["x"])
        result = Result(
            x, summary["fun"], params, **shared, constraint_values=None, _rows=tables, fun_error=summary["fun_error"]
        )
    vars(result)["evaluations"] = pq.read_table(evaluations) if evaluations.is_file() else None
    return result


def _are_complete(params: dict[str, Any], row: list[float]) -> bool:
    """Whether they can stand for the row. A permutation or a subset has more than one number in that."""
    return len(params) == len(row) or any(isinstance(each, list) for each in params.values())


def _of_answer(folder: Path) -> Any:
    """The answer of `islands solve`. What an earlier release did not store is None."""
    path = folder / "result.json"
    try:
        answer = json.loads(path.read_bytes())
        version = int(answer["format"])
    except (ValueError, LookupError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged, or is not an answer of islands solve ({error!s:.200})") from None
    check_version(path, version, 1)
    try:
        result = _result_in(answer)
    except (ValueError, LookupError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged ({error!s:.200})") from None
    vars(result)["evaluations"] = None
    for name in ("evaluations", "convergence", "history", "decisions", "migrations"):
        if (table := folder / f"{name}.parquet").is_file() and hasattr(type(result), name):
            vars(result)[name] = pq.read_table(table)
    if isinstance(result, Result):
        vars(result)["_rows"]["convergence"] = [tuple(row.values()) for row in result.convergence.to_pylist()]
    return result


def _result_in(answer: dict[str, Any]) -> Result | Front:
    shared: dict[str, Any] = {name: answer.get(name) for name in _OF_EVERY_RESULT}
    shared["violation"] = float(np.array(answer["violation"], float))  # JSON has null for NaN
    tables: dict[str, Any] = {name: [] for name in COLUMNS}
    given = answer.get("constraint_values")
    constraints = None if given is None else np.array(given, float)
    fun = np.array(answer["fun"], float)
    if "objectives" not in answer:
        error = answer.get("fun_error")
        x = _array(answer["x"])
        return Result(
            x, float(fun), answer["params"], **shared, constraint_values=constraints, _rows=tables, fun_error=error
        )
    fun = fun.reshape(len(fun), len(answer["objectives"]))
    x = np.array([_array(each) for each in answer["x"]]) if len(fun) else np.empty((0, 0))
    snapshots = [(answer["nfev"], fun)] if answer["feasible"] else []
    names = tuple(answer["objectives"])
    chart = Chart(answer["problem"], names, tuple(answer["maximize"]), x, fun, answer["params"], snapshots, None)
    return front_from_chart(chart, x.copy(), constraints, tables, None, shared)


def _array(values: list[Any]) -> np.ndarray:
    """One point, which holds objects if some option is not a number."""
    is_numeric = all(type(each) in (int, float) for each in values) or all(each is None for each in values)
    return np.array(values, float) if is_numeric else np.fromiter(values, object)

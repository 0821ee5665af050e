"""`islands run` and `islands report`: run an experiment, print its summary, and write its report."""

import contextlib
import os
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments import studies
from experiments.campaign.driver import Campaign, Machines
from experiments.campaign.store import Store
from experiments.cli.output import default_folder, print_table
from experiments.cli.tracking import send_folder, tracked, tracking_uri, where_to_look
from experiments.report.notices import beaten_notice, is_beaten, outside_notice
from experiments.spec.experiment import Cut, Experiment, read_experiment
from islands.storage.run_record import Status

_MOST_COLUMNS = 8
_MOST_DIMS_SHOWN = 10
_MOST_FAILURES_SHOWN = 3

_Cells = dict[tuple[str, int], dict[str, list[float]]]  # by problem and dimension, and then by solver


def load(source: str, cut: Cut) -> Experiment:
    """Read the experiment from a file, or from the bundled study of that name."""
    if Path(source).is_file():
        return read_experiment(Path(source), cut)
    if Path(source).suffix or "/" in source:
        raise ValueError(f"there is no experiment file {source}")
    study = studies.find(source)
    return read_experiment(studies.path(study), cut, study)


def check(experiment: Experiment) -> None:
    """Print what the experiment asks for, without running it."""
    runs = f"{experiment.size:,} runs, {experiment.runs} of each solver on each problem"
    print(f"{experiment.name}: {runs}, seed {experiment.seed}")
    for name, entry in experiment.solvers.items():
        print(f"solver {name}: {entry.description()}")
    dims_of = defaultdict(list)
    for name, dim in experiment.problems:
        dims_of[name].append(dim)
    print("problems:", ", ".join(_with_dimensions(name, dims) for name, dims in dims_of.items()))


def _with_dimensions(name: str, dims: list[int]) -> str:
    if len(dims) > _MOST_DIMS_SHOWN:
        return f"{name} ({len(dims):,} dimensions from {min(dims):,} to {max(dims):,})"
    return ", ".join(f"{name} (D = {dim})" for dim in dims)


def run(
    experiment: Experiment,
    out: Path | None,
    machines: Machines,
    tracking: str | bool | None,
    reports: bool,
    *,
    vouches: bool = False,
    home: Path | None = None,
) -> int:
    """Run the campaign, report on it, and return the exit status.

    Paths start from `home`, the folder that was current before any of the user's code could change that.
    """
    folder = out or default_folder(experiment.name)
    home = home or Path.cwd()
    with contextlib.chdir(home):
        store = Store(folder)
        uri = None if tracking is False else tracking_uri(tracking if isinstance(tracking, str) else None, folder)
    experiment = store.as_begun(experiment)
    with store.writing(experiment, vouches), tracked(uri, store) as tracked_run:
        campaign = Campaign(experiment, store, machines, tracked_run)
        table = campaign.run()
        os.chdir(home)
        if experiment.has_fronts:
            _print_hypervolumes(table)
        else:
            _print_errors(table)
        _warn_of_beaten_optima(table)
        _warn_of_points_outside(table)
        _warn_of_failed_calls(table)
        if reports:
            from experiments.report import write_report

            write_report(store)
        tracked_run.attach()
        if Status.FAILED in table["status"].to_pylist():
            tracked_run.status = Status.FAILED
    print(f"Runs: {len(table):,} ({campaign.computed:,} new) in {folder / 'runs.parquet'}")
    if reports:
        print(f"Report: {folder / 'report.html'}")
    if uri and tracked_run.is_complete:
        print(f"Dashboard: {where_to_look(uri, folder, tracked_run.delivery.page)}")
    return _report_failures(table)


def report(folder: Path, reference: str | None, formats: tuple[str, ...], tracking: str | bool | None) -> None:
    """Write a folder's report, and send MLflow what it lacks of the folder."""
    from experiments.report import write_report

    store = Store(folder)
    write_report(store, reference, formats)
    print(f"Report: {folder / 'report.html'}")
    if tracking is not False:
        uri = tracking_uri(tracking if isinstance(tracking, str) else None, folder)
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(store.locked())
            except ValueError:
                return  # the campaign is still running: it is MLflow's one writer, and attaches its own report
            send_folder(store, uri)


def compare(folders: tuple[Path, ...], destination: Path, reference: str | None, formats: tuple[str, ...]) -> None:
    """Write one report on the solvers of several results folders."""
    from experiments.report import write_report
    from experiments.report.combined import CombinedStore

    write_report(CombinedStore(folders, destination), reference, formats)
    print(f"Report: {destination / 'report.html'}")


def _print_errors(table: pa.Table) -> None:
    cells: _Cells = defaultdict(lambda: defaultdict(list))
    for row in table.select(["solver", "problem", "dim", "fun", "error", "success", "maximize"]).to_pylist():
        worst = -np.inf if row["maximize"] and row["error"] is None else np.inf
        shown = row["fun"] if row["error"] is None else row["error"]
        cells[row["problem"], row["dim"]][row["solver"]].append(shown if row["success"] else worst)
    title = "Median error"
    if table["error"].null_count > 0:
        title += " (or value, where the optimum is unknown)"
    _print_medians(title, cells, table)


def _print_hypervolumes(table: pa.Table) -> None:
    cells: _Cells = defaultdict(lambda: defaultdict(list))
    for row in table.select(["solver", "problem", "dim", "hypervolume", "success"]).drop_null().to_pylist():
        cells[row["problem"], row["dim"]][row["solver"]].append(row["hypervolume"] if row["success"] else 0.0)
    if cells:
        _print_medians("Median hypervolume (higher is better)", cells, table)
    if table["hypervolume"].null_count:
        print("Where the true front is unknown, the report measures the runs against the best that any has found.")


def _print_medians(title: str, cells: _Cells, table: pa.Table) -> None:
    solvers = list(dict.fromkeys(table["solver"].to_pylist()))
    for start in range(0, len(solvers), _MOST_COLUMNS):
        names = solvers[start : start + _MOST_COLUMNS]
        rows = [[name, dim, *(_median(by_solver[each]) for each in names)] for (name, dim), by_solver in cells.items()]
        print_table(title, ["problem", "D", *names], rows, text_columns=1)


def _warn_of_beaten_optima(table: pa.Table) -> None:
    least = table.group_by(["problem", "dim", "optimum"], use_threads=False).aggregate([("error", "min")])
    for row in least.drop_null().to_pylist():
        if is_beaten(row["error_min"], row["optimum"]):
            label = f"{row['problem']}, D = {row['dim']},"
            warnings.warn(beaten_notice(label, row["optimum"], row["error_min"]), stacklevel=1)


def _warn_of_points_outside(table: pa.Table) -> None:
    for row in table.group_by("solver", use_threads=False).aggregate([("outside", "sum"), ("nfev", "sum")]).to_pylist():
        if row["outside_sum"]:
            warnings.warn(outside_notice(row["solver"], row["outside_sum"], row["nfev_sum"]), stacklevel=1)


def _warn_of_failed_calls(table: pa.Table) -> None:
    """Name the causes of the calls that were penalised in runs that succeeded, once for each problem."""
    causes: dict[str, str] = {}
    for row in table.filter(pc.field("success") & (pc.field("failed") > 0)).select(["problem", "message"]).to_pylist():
        if lines := row["message"].partition("\n")[2]:
            causes.setdefault(row["problem"], lines)
    for problem, lines in causes.items():
        warnings.warn(
            f"some calls of {problem} failed, and their points ranked last. In one run:\n{lines}", stacklevel=1
        )


def _median(values: list[float]) -> str:
    median = np.median(values)
    return f"{median:.4g}" if np.isfinite(median) else "none"


def _report_failures(table: pa.Table) -> int:
    """Print the first runs that failed, and return the exit status."""
    columns = ["solver", "problem", "dim", "run", "message", "success"]
    failures = [row for row in table.select(columns).to_pylist() if not row["success"]]
    if failures:
        print(f"Error: {len(failures):,} of {len(table):,} runs failed or found no solution.", file=sys.stderr)
    for row in failures[:_MOST_FAILURES_SHOWN]:
        print(
            f"{row['solver']} on {row['problem']}, D = {row['dim']}, run {row['run']}: {row['message']}",
            file=sys.stderr,
        )
    return 1 if failures else 0

"""The `islands` command: its options, and how errors end it."""

import io
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from experiments.cli import ray_options, stopping
from experiments.cli.declared_options import CommandWithOptions

_FOLDER = click.Path(file_okay=False, path_type=Path)
_FILE = click.Path(dir_okay=False, path_type=Path)
_LABORATORY_FOLDER = "Where the search is kept. [default: results/NAME, beside PROBLEM]"


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Combine several option decorators into one."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _items(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[str]:
    """The items of an option that may be repeated, or hold a list. Commas in a sweep's brackets are part of a name."""
    return [item.strip() for text in texts for item in re.split(r",(?![^\[]*\])", text) if item.strip()]


def _dimensions(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[int]:
    from experiments.spec.scalars import dimensions

    dims = [dim for text in texts if text.strip(", ") for dim in dimensions(text.strip(", "), expects_commas=True)]
    if not all(type(dim) is int for dim in dims):
        raise ValueError(f"--dims takes whole numbers, such as 10,30, not {','.join(texts)}")
    return dims


def _tracking_choice(uri: str | None, no_tracking: bool) -> str | bool | None:
    """False for no tracking, None for the default store, or else the store's URI."""
    return False if no_tracking else uri


_tracking_options = _options(
    click.option("--tracking", metavar="URI", help="MLflow store. [default: $MLFLOW_TRACKING_URI, or OUT/mlflow.db]"),
    click.option("--no-tracking", is_flag=True, help="Log nothing to MLflow."),
)
_ray_options = _options(*ray_options.OPTIONS)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="island-optimizer")
def cli() -> None:
    """Black-box optimisation on islands. Try `islands run demo`."""


@cli.command()
@click.argument("experiment")
@click.option("--out", type=_FOLDER, help="Results folder. The same command again resumes. [default: results/NAME]")
@click.option("--executor", type=click.Choice(["ray", "local"], False), help="[default: ray, if it can be started]")
@_ray_options
@click.option(
    "--placement",
    type=click.Choice(["auto", "run", "island"], False),
    default="auto",
    show_default=True,
    help="What an actor hosts: whole runs, or one island.",
)
@_tracking_options
@click.option("--runs", type=click.IntRange(1), help="This many runs, instead of the file's.")
@click.option("--dims", multiple=True, callback=_dimensions, metavar="D,D", help="These dimensions, not the file's.")
@click.option("--problems", multiple=True, callback=_items, metavar="A,B", help="Only these problems or suites.")
@click.option("--solvers", multiple=True, callback=_items, metavar="A,B", help="Only these solvers.")
@click.option("--no-report", is_flag=True, help="Do not end with the report.")
@click.option("--vouch", is_flag=True, help="Go on although your code or data has changed. The report will say so.")
@click.option("--check", is_flag=True, help="Only check the file, and show what it asks for.")
def run(experiment: str, out: Path | None, placement: str, no_report: bool, check: bool, **options: Any) -> int:
    """Run an EXPERIMENT file, or a bundled study by name."""
    from experiments.campaign.driver import Granularity, Machines
    from experiments.cli import run as command
    from experiments.spec.experiment import Cut

    cut = Cut(options["runs"], options["dims"], options["problems"], options["solvers"])
    home = Path.cwd()
    loaded = command.load(experiment, cut)
    if check:
        command.check(loaded)
        return 0
    session = ray_options.session_of(options["executor"] or "ray", options["address"], options["cpus"])
    insists_on_ray = bool(options["executor"] or options["address"] or os.environ.get("RAY_ADDRESS"))
    machines = Machines(session, Granularity(placement), insists_on_ray)
    tracking = _tracking_choice(options["tracking"], options["no_tracking"])
    return command.run(loaded, out, machines, tracking, not no_report, vouches=options["vouch"], home=home)


@cli.command(cls=CommandWithOptions)
@click.argument("problem")
@click.option("--dim", type=click.IntRange(1, 10_000), help="The dimension; with one --bounds, repeats it this often.")
@click.option(
    "--bounds",
    multiple=True,
    metavar="[NAME=]LOW:HIGH[:STEP][:int][:log]",
    help="One a variable; or NAME=A,B,C, NAME=permutation:ITEMS or NAME=subset:ITEMS[:SIZE].",
)
@click.option("--when", multiple=True, metavar="'NAME if PARENT=A,B'", help="That variable exists only then.")
@click.option("--constraint", "constraints", multiple=True, metavar="FILE.py:NAME", help="Feasible where it is <= 0.")
@click.option("--maximize", is_flag=True, help="Seek the highest value.")
@click.option(
    "--objectives",
    multiple=True,
    callback=_items,
    metavar="A,B[:max]",
    help="The names, or the number, of several objectives. The answer is then a front.",
)
@click.option("--size", type=int, metavar="N", help="The most points that a front is given with. [default: 100]")
@click.option("--vectorized", is_flag=True, help="The functions take (n, D) batches.")
@click.option("--algorithms", multiple=True, callback=_items, metavar="A,B", help="One an island. [default: portfolio]")
@click.option("--executor", type=click.Choice(["ray", "local"], False), help="Where islands live. [default: local]")
@_ray_options
@click.option("--out", type=_FOLDER, help="For the answer. [default: results/solve, or results/NAME for a file]")
@_tracking_options
def solve(problem: str, dim: int | None, bounds: tuple[str, ...], out: Path | None, **options: Any) -> int:
    """Solve one PROBLEM: a file such as design.yaml, a function as model.py:cost, or a bundled one as cec2017:f5."""
    from experiments.cli import solve as command
    from experiments.spec.problem_file import is_problem_file

    given = {name: options.pop(name) for name in ("constraints", "maximize", "vectorized", "objectives")}
    when = options.pop("when")
    home = Path.cwd()
    tracking = _tracking_choice(options.pop("tracking"), options.pop("no_tracking"))
    options["executor"] = ray_options.session_of(options["executor"], options.pop("address"), options.pop("cpus"))
    settings = {name: value for name, value in options.items() if value not in (None, [])}
    if not is_problem_file(problem):
        loaded, x0 = command.load(problem, dim, bounds, given, when)
        return command.solve(loaded, out or Path("results", "solve"), tracking, settings | {"x0": x0}, home)
    if refused := [name for name, value in (given | {"dim": dim, "bounds": bounds, "when": when}).items() if value]:
        raise ValueError(f"{problem} describes the whole problem, so it takes no {refused[0]} from the command line")
    return command.solve_file(Path(problem), out, tracking, settings, home)


@cli.command()
@click.argument("problem", type=_FILE)
@click.option("-n", "--count", type=click.IntRange(1, 1_000), help="How many. [default: as the first time, or 1]")
@click.option("--to", type=_FILE, help="The sheet to write. [default: NAME-trials-1.csv and so on, beside PROBLEM]")
@click.option("--decimal-comma", is_flag=True, help="Write decimal commas, with semicolons between the cells.")
@click.option("--out", type=_FOLDER, help=_LABORATORY_FOLDER)
def ask(problem: Path, count: int | None, to: Path | None, decimal_comma: bool, out: Path | None) -> None:
    """Write the next trials of a PROBLEM file to a CSV file, for you to carry out and fill in."""
    from experiments.cli import laboratory

    laboratory.ask(problem, count, out, to, decimal_comma)


@cli.command()
@click.argument("problem", type=_FILE)
@click.argument("sheet", type=_FILE)
@click.option("--out", type=_FOLDER, help=_LABORATORY_FOLDER)
@_tracking_options
def tell(problem: Path, sheet: Path, out: Path | None, tracking: str | None, no_tracking: bool) -> None:
    """Read the measurements and any corrected settings from a SHEET of `islands ask`, and show the answer so far."""
    from experiments.cli import laboratory

    laboratory.tell(problem, sheet, out, _tracking_choice(tracking, no_tracking))


@cli.command()
@click.argument("out", type=_FOLDER, nargs=-1, required=True)
@click.option("--reference", metavar="SOLVER", help="Test the others against this one. [default: the best ranked]")
@click.option("--format", "formats", multiple=True, type=click.Choice(["pdf", "svg"]), help="Figures in this form too.")
@click.option("--to", type=_FOLDER, help="The report's folder. [default: OUT; or for several, results/compared]")
@_tracking_options
def report(out: tuple[Path, ...], reference: str | None, formats: tuple[str, ...], to: Path | None, **log: Any) -> None:
    """Write report.html with its tables and figures, also for an unfinished campaign.

    Several results folders are compared with each other. They must have the same problems and budgets.
    """
    from experiments.cli import run as command

    if len(out) > 1 or (to and to.resolve() != out[0].resolve()):
        command.compare(out, to or Path("results", "compared"), reference, formats)
    else:
        command.report(out[0], reference, formats, _tracking_choice(log["tracking"], log["no_tracking"]))


@cli.command()
@click.argument("out", type=_FOLDER)
@click.option("--format", "kind", type=click.Choice(["cec", "ioh"], False), required=True)
@click.option("--to", type=_FOLDER, help="The folder to write to. [default: OUT/cec or OUT/ioh]")
def export(out: Path, kind: str, to: Path | None) -> None:
    """Write the runs in OUT as the CEC competitions' result files, or as IOHprofiler's."""
    from experiments.cli import export as command

    command.export(out, kind, to)


@cli.command()
@click.argument("out", type=click.Path(path_type=Path), default="results")
@click.option("--port", type=click.IntRange(1, 65535), help="[default: 5000, or the next that is free]")
def ui(out: Path, port: int | None) -> None:
    """Serve the MLflow dashboard of a results folder, or of a database file, on loopback."""
    from experiments.cli import tracking

    tracking.ui(out, port)


@cli.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--tracking", "uri", metavar="URI", help="[default: $MLFLOW_TRACKING_URI, or FOLDER/mlflow.db]")
def sync(folder: Path, uri: str | None) -> int:
    """Send MLflow the runs in FOLDER that it lacks."""
    from experiments.cli import tracking

    return tracking.sync(folder, uri)


@cli.command("list")
@click.argument("what", required=False)
def list_(what: str | None) -> None:
    """List the algorithms, suites and studies, or the problems of the suite WHAT."""
    from experiments.cli import listing

    listing.show(what)


def main() -> None:
    """Run the command, and exit with its status.

    That is 0; 1 if runs failed or could not go on; 2 for bad input; or 128 plus a signal's number.
    """
    _prepare_process()
    stop = stopping.StopSignal()
    try:
        stop.listen()
        status = cli.main(standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        if stop.status or isinstance(error, click.Abort | KeyboardInterrupt):
            click.echo(stopping.MESSAGE, err=True)
            sys.exit(stop.status or 130)
        from islands import ObjectiveError, WorkerError

        if not isinstance(error, ValueError | OSError | ObjectiveError | WorkerError):
            raise
        click.echo(f"Error: {error}", err=True)
        status = 2 if isinstance(error, ValueError) else 1
    sys.exit(status)


def _prepare_process() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may have letters that the locale lacks
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    # The tracker retries by itself. MLflow's own retries would hide an outage for minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")

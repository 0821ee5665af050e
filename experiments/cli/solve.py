"""`islands solve`: one problem, from its options to its answer."""

import contextlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import islands
import problems
from experiments.cli.answer import check_writable, present_answer
from experiments.cli.output import default_folder
from experiments.cli.tracking import tracking_uri, where_to_look
from experiments.spec import scalars, user_code
from experiments.spec.bounds import parse_bounds
from experiments.spec.problem_file import read_problem_file
from islands.api.configuration import placement_from, solver_from
from islands.api.options import NOT_FOR_FRONTS
from islands.storage.store import CheckpointStore
from islands.tracking.progress import IF_LONG

_MOST_FAILURES = 10  # and two for each variable. A program that fails so often from the start is set up wrongly.
_DIRECTIONS = {"min": False, "max": True, "minimize": False, "maximize": True, "minimise": False, "maximise": True}


def load(
    name: str, dim: int | None, bounds: tuple[str, ...], given: dict[str, Any], when: tuple[str, ...] = ()
) -> tuple[islands.Problem, Any]:
    """The problem that the options describe, and its warm start."""
    given = {key: value for key, value in given.items() if value}
    if bounds or when:
        given["bounds"] = parse_bounds(bounds, dim, when)
    if "objectives" in given:
        given |= _objectives(given["objectives"], given.get("maximize", False))
    if not user_code.is_reference(name):
        problem = _bundled(name, None if given else dim)
        if given:
            raise ValueError(f"{name} is a bundled problem, so it takes no {' or '.join(given)}")
        return problem, None
    problem, x0, _ = user_code.own_problem(name, Path.cwd(), given)
    if dim not in (None, problem.dim):
        raise ValueError(f"--dim is {dim}, but the bounds have {problem.dim} variables")
    return problem, x0


def _bundled(name: str, dim: int | None) -> islands.Problem:
    """A bundled problem. Text that is not even spelt like one gets an error that says what could be meant."""
    suite, colon, _ = name.partition(":")
    try:
        return problems.get(name, dim)
    except ValueError as error:
        if not str(error).startswith("unknown suite") or not re.search(r"[\s./\\]", name.strip()):
            raise
    if " " not in name.strip() and colon:
        raise ValueError(f"{name} names no Python file; write the function as {suite.replace('.', '/')}.py:FUNCTION")
    raise ValueError(
        f"{name!r} is no problem file (design.yaml), Python function (model.py:cost) or bundled problem (cec2017:f5). "
        "To optimise a program, write a problem file with its `command`, `variables` and `outputs`, and solve that"
    )


def _objectives(typed: list[str], maximize: bool) -> dict[str, Any]:
    """The keywords of `Problem` for `--objectives`: their number, or names such as `mass` and `stiffness:max`."""
    names = []
    flags = []
    for item in typed:
        name, colon, direction = (part.strip() for part in item.rpartition(":"))
        if colon and direction.casefold() not in _DIRECTIONS:
            raise ValueError(f"--objectives takes names such as mass,stiffness:max, or their number, not {item}")
        names.append(name if colon else item)
        flags.append(_DIRECTIONS[direction.casefold()] if colon else maximize)
    if len(typed) == 1 or not (maximize or any(":" in item for item in typed)):
        return {"objectives": scalars.objectives(typed)}
    return {"objectives": names, "maximize": flags}


def solve_file(path: Path, out: Path | None, tracking: str | bool | None, options: dict[str, Any], home: Path) -> int:
    """Solve the problem of a problem file, whose settings the options override. The same command again resumes."""
    out = out or default_folder(read_problem_file(path).problem.name)
    file = read_problem_file(path, out / "failed-calls")
    command = file.command
    checkpoint = Path(options.get("checkpoint", out / "checkpoint.npz"))
    usual: dict[str, Any] = {"on_error": "penalize", "checkpoint": checkpoint}
    if not (checkpoint.exists() or "iterations" in options):
        usual["budget"] = file.usual_budget
    settings = usual | file.settings | options
    if "iterations" in options:
        settings.pop("budget", None)
    if placement_from(settings).is_local:
        command.check_installed()
    check_writable(out)
    out.mkdir(parents=True, exist_ok=True)

    def fails_everywhere(so_far: Any) -> bool:
        return so_far.failed == so_far.nfev >= _MOST_FAILURES + 2 * file.problem.dim

    def wind_up(result: Any) -> None:
        if result.failed >= result.nfev:  # once the cause is mended, these points must not count as bad ones
            for suffix in () if "checkpoint" in options else ("", ".previous"):
                checkpoint.with_name(checkpoint.name + suffix).unlink(missing_ok=True)
            return
        point = (result.knee() if len(result) else None) if isinstance(result, islands.Front) else result
        if point is not None and point.params:
            command.write_inputs(point.params, out / "best")

    try:
        return solve(file.problem, out, tracking, settings | {"callback": fails_everywhere}, home, wind_up)
    except ValueError as error:
        advice = "choose another path"
        raise ValueError(str(error).replace(advice, "begin again with another --out")) from None


def solve(
    problem: islands.Problem,
    out: Path,
    tracking: str | bool | None,
    settings: dict[str, Any],
    home: Path,
    wind_up: Callable[[Any], None] = lambda result: None,
) -> int:
    """Solve the problem, present the answer, and return the exit status. A broken run presents its best so far.

    Paths start from `home`, the folder that was current before any of the user's code could change that.
    """
    search = _search_for(problem, settings)
    with contextlib.chdir(home):
        uri = None if tracking is False else tracking_uri(tracking if isinstance(tracking, str) else None, out)
        check_writable(out)
    paths = {name: home / os.path.expanduser(settings[name]) for name in ("checkpoint", "known") if name in settings}
    settings = settings | paths
    settings = settings | {"parallel": _parallel(settings)}

    def present(result: Any) -> None:
        os.chdir(home)
        present_answer(problem, result, settings["parallel"], out)
        wind_up(result)
        if uri:
            print(f"Dashboard: {where_to_look(uri, out)}")

    try:
        result = search(problem, tracking=uri, disp=IF_LONG, **settings)
    except (Exception, KeyboardInterrupt) as error:
        so_far = getattr(error, "result", None)
        if not isinstance(so_far, islands.Result | islands.Front) or so_far.nfev == 0:
            raise
        result = so_far
        present(result)
        if not isinstance(error, islands.ObjectiveError | islands.WorkerError):
            raise
    else:
        present(result)
    if not result.success:
        message = result.message.replace("The callback asked to stop.", "Every call failed, so the run was given up.")
        print(f"Error: {message}", file=sys.stderr)
    return 0 if result.success else 1


def _search_for(problem: islands.Problem, settings: dict[str, Any]) -> Callable[..., Any]:
    """`minimize` or `pareto`, whichever suits the problem. The other's options are refused."""
    if not problem.checked_objectives:
        if "size" in settings:
            raise ValueError("--size is the size of a front, so it needs a problem with several --objectives")
        return islands.minimize
    if refused := [name for name in NOT_FOR_FRONTS if name in settings]:
        raise ValueError(f"--{refused[0]} cannot be used with several objectives")
    return islands.pareto


def _parallel(settings: dict[str, Any]) -> int | None:
    """The `parallel` keyword of the search.

    A new adaptive search is planned for its workers. A resumed one keeps its plan, however many there are now.
    """
    if "parallel" in settings:
        return settings["parallel"]
    if "checkpoint" in settings and (saved := CheckpointStore(Path(settings["checkpoint"])).load()):
        return saved.settings.get("parallel")
    workers = placement_from(settings).counted_workers()
    return workers if workers > 1 and solver_from(settings).allocation == "adaptive" else None

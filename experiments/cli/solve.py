"""`islands solve`: one problem, from its options to its answer."""

import contextlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import islands
import problems
from experiments.cli.answer import present_answer
from experiments.cli.tracking import tracking_uri
from experiments.spec import scalars, user_code
from experiments.spec.bounds import parse_bounds
from islands.api.configuration import placement_from, solver_from
from islands.api.options import NOT_FOR_FRONTS
from islands.storage.store import CheckpointStore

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
        if given:
            raise ValueError(f"{name} is a bundled problem, so it takes no {' or '.join(given)}")
        return problems.get(name, dim), None
    problem, x0, _ = user_code.own_problem(name, Path.cwd(), given)
    if dim not in (None, problem.dim):
        raise ValueError(f"--dim is {dim}, but the bounds have {problem.dim} variables")
    return problem, x0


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


def solve(
    problem: islands.Problem, out: Path, tracking: str | bool | None, settings: dict[str, Any], home: Path
) -> int:
    """Solve the problem, present the answer, and return the exit status. A broken run presents its best so far.

    Paths start from `home`, the folder that was current before any of the user's code could change that.
    """
    search = _search_for(problem, settings)
    with contextlib.chdir(home):
        uri = None if tracking is False else tracking_uri(tracking if isinstance(tracking, str) else None, out)
        _check_writable(out)
    paths = {name: home / os.path.expanduser(settings[name]) for name in ("checkpoint", "known") if name in settings}
    settings = settings | paths
    settings = settings | {"parallel": _parallel(settings)}
    try:
        result = search(problem, tracking=uri, disp=True, **settings)
    except (Exception, KeyboardInterrupt) as error:
        so_far = getattr(error, "result", None)
        if not isinstance(so_far, islands.Result | islands.Front) or so_far.nfev == 0:
            raise
        result = so_far
        _present(problem, result, settings["parallel"], out, home)
        if not isinstance(error, islands.ObjectiveError | islands.WorkerError):
            raise
    else:
        _present(problem, result, settings["parallel"], out, home)
    if not result.success:
        print(f"Error: {result.message}", file=sys.stderr)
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


def _present(problem: islands.Problem, result: Any, parallel: int | None, out: Path, home: Path) -> None:
    os.chdir(home)
    present_answer(problem, result, parallel, out)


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


def _check_writable(folder: Path) -> None:
    nearest = next(each for each in (folder.resolve(), *folder.resolve().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"cannot write to {folder}; choose another folder with --out")

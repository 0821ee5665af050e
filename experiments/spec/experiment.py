"""An experiment file, checked whole and turned into the runs that it asks for."""

import functools
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import problems
from experiments.spec import user_code
from experiments.spec.competition import with_milestones
from experiments.spec.document import Document
from experiments.spec.inputs import Inputs, inputs_of, inputs_of_a_program
from experiments.spec.problem_file import is_problem_file, read_problem_file
from experiments.spec.schema import MAX_RUNS, ExperimentFile, own_problem_keys, validated
from experiments.spec.solvers import SolverEntry, one_budget, read_solvers
from islands import Problem
from islands.api.configuration import BUDGET_A_VARIABLE, run_from
from islands.api.external_solver import ExternalSolver
from islands.search.schema import in_words, variable_columns
from islands.search.settings import Run, describe_problem
from islands.support.checks import choose, unknown
from islands.support.describing import describe

_MOST_VARIABLES_IN_WORDS = 200
WHOLE = "the experiment"  # the heading of the settings that all runs share
_MOST_OWN_PROBLEMS = 5_000
_MOST_PAIRS_CHECKED = 5_000  # of a solver and a problem of the user's; beyond that, only a sample is checked
_DIMS_CHECKED = 6  # the limits on a run grow with its dimension, so the ends and a few between them will do


class _DefaultBudget(NamedTuple):
    """The budget of a file that gives none. It yields to the budget of a problem's competition."""

    kind: str = "budget_per_dim"
    amount: int = BUDGET_A_VARIABLE


class Task(NamedTuple):
    """Identifies one run of an experiment."""

    solver: str
    problem: str
    dim: int
    run: int

    @property
    def key(self) -> str:
        """A file name that is safe and distinct on any file system, whatever the names hold."""
        readable, digest = _parts_of_a_key(self.solver, self.problem)
        return f"{readable}-d{self.dim}-r{self.run}-{digest}".lstrip("-")

    @property
    def headings(self) -> tuple[str, str]:
        """The keys under which an experiment's settings describe this run's solver and problem."""
        return f"solver {self.solver}", f"problem {self.problem}"

    def seed(self, of_experiment: int) -> int:
        """The run's seed. No other run enters into it, so adding to an experiment changes none that it holds."""
        return int.from_bytes(_digest(of_experiment, self.problem, self.dim, self.run)[:6])


@dataclass(frozen=True)
class ProblemEntry:
    """A problem of an experiment. A bundled one is built only where it is run."""

    name: str
    dim: int
    group: str
    own: Problem | None = None
    x0: Any = None
    inputs: Inputs | None = None

    @property
    def has_front(self) -> bool:
        return bool(self.own.checked_objectives) if self.own else problems.describe(self.name).objectives > 1

    @property
    def has_own_budget(self) -> bool:
        return not self.own and bool(problems.describe(self.name).budgets)

    def build(self) -> Problem:
        return self.own or problems.get(self.name, self.dim)

    def description(self) -> dict[str, Any]:
        """The settings that decide the problem's results, besides its name."""
        if not (self.own and self.inputs):
            budgets = problems.describe(self.name).budgets
            return {"budgets": describe(dict(budgets))} if budgets else {}
        others = {"code": self.inputs.whole_code, "x0": describe(self.x0), "optimum": self.own.optimum}
        if objectives := self.own.checked_objectives:
            front = _digest(describe(self.own.checked_true_front)).hex()[:16]
            others |= {"objectives": describe(vars(objectives)), "true_front": front}
        return describe_problem(self.own) | others


@dataclass(frozen=True)
class Experiment:
    """Every solver on every problem, `runs` times."""

    name: str
    description: str
    problems: dict[tuple[str, int], ProblemEntry]
    solvers: dict[str, SolverEntry]
    runs: int
    seed: int
    study: str | None = None  # the bundled study that it is

    @property
    def size(self) -> int:
        return len(self.problems) * len(self.solvers) * self.runs

    @property
    def has_fronts(self) -> bool:
        return any(entry.has_front for entry in self.problems.values())

    def tasks(self) -> Iterator[Task]:
        for name, dim in self.problems:
            for solver in self.solvers:
                yield from (Task(solver, name, dim, number) for number in range(self.runs))

    def inputs(self) -> dict[str, Inputs]:
        """The user's files behind each solver and problem that has any, under the headings of `settings`."""
        return {heading: entry.inputs for heading, entry in self._by_heading() if entry.inputs}

    def inputs_of(self, task: Task) -> dict[str, Inputs]:
        found = self.solvers[task.solver].inputs, self.problems[task.problem, task.dim].inputs
        return {heading: inputs for heading, inputs in zip(task.headings, found, strict=True) if inputs}

    def settings(self) -> dict[str, dict[str, Any]]:
        """The settings that decide the results, as JSON values, under a heading for each solver and problem."""
        settings = {heading: entry.description() for heading, entry in self._by_heading()}
        return json.loads(json.dumps({WHOLE: {"seed": self.seed}} | settings))

    def variables(self) -> dict[str, dict[str, str]]:
        """The variables of the user's problems in words, under the same headings, so that a change can be named."""
        own = {f"problem {each.name}": each.own for each in self.problems.values() if each.own}
        few = {heading: each.checked_space for heading, each in own.items() if each.dim <= _MOST_VARIABLES_IN_WORDS}
        return {heading: in_words(variable_columns(space)) for heading, space in few.items()}

    def _by_heading(self) -> Iterator[tuple[str, SolverEntry | ProblemEntry]]:
        yield from ((f"solver {name}", entry) for name, entry in self.solvers.items())
        yield from ((f"problem {entry.name}", entry) for entry in self.problems.values())

    def run_of(self, task: Task, built: Problem | None = None) -> Run:
        """The run that a task stands for. `built` is its problem, if the caller has built that already."""
        entry = self.problems[task.problem, task.dim]
        solver = self.solvers[task.solver]
        kind, amount = solver.budget
        if isinstance(solver.budget, _DefaultBudget):
            budget = {}
        elif kind == "budget_per_dim":
            budget = {"budget": amount * task.dim}
        else:
            budget = {kind: amount}
        problem = built or entry.build()
        if isinstance(solver.solver, ExternalSolver) and problem.checked_space.is_open:
            raise ValueError(f"a function of your own needs finite bounds, which {entry.name} lacks")
        keywords = {"seed": task.seed(self.seed), "x0": entry.x0, **budget}
        return with_milestones(run_from(problem, solver.solver, keywords, in_campaign=True))


@dataclass(frozen=True)
class Cut:
    """The command's options that override a file's runs and dimensions, or select among its problems and solvers."""

    runs: int | None = None
    dims: Sequence[int] = ()
    problems: Sequence[str] = ()
    solvers: Sequence[str] = ()


def read_experiment(path: Path, cut: Cut | None = None, study: str | None = None) -> Experiment:
    """Read and check an experiment file. `study` is its name, if it is a bundled one."""
    cut = cut or Cut()
    document = Document(path)
    if "variables" in document.data:
        raise ValueError(f"{path} is a problem file, so use `islands solve` or `islands ask`")
    file = validated(ExperimentFile, document.data, document)
    budget = one_budget(document, (), vars(file)) or _DefaultBudget()
    entries = _read_problems(document, file.problems, list(cut.dims) or file.dims)
    kinds = {entry.has_front: entry.name for entry in entries.values()}
    if len(kinds) > 1:
        cause = f"{kinds[True]} has several objectives and {kinds[False]} has one, so they cannot be ranked together"
        raise document.error(("problems",), f"{cause}; make two experiments")
    has_fronts = True in kinds
    if has_fronts and file.iterations:
        raise document.error(("iterations",), "cannot be used with several objectives; give a budget")
    solvers = read_solvers(document, file.solvers, budget, for_fronts=has_fronts)
    experiment = Experiment(
        file.name or path.stem,
        file.description,
        _chosen_problems(entries, cut.problems),
        _chosen_solvers(solvers, cut.solvers),
        cut.runs or file.runs,
        file.seed,
        study,
    )
    if experiment.size > MAX_RUNS:
        raise document.error(("runs",), f"makes {experiment.size:,} runs in all; the limit is {MAX_RUNS:,}")
    _check_runs(experiment, document)
    return experiment


def _check_runs(experiment: Experiment, document: Document) -> None:
    """Tries the solvers' settings on the problems. A bundled one's size and budget depend only on its dimension."""
    entries = experiment.problems.values()
    solvers = list(experiment.solvers)
    own = [entry for entry in entries if entry.own]
    bundled = _sample_by_dimension([entry for entry in entries if not entry.own])
    for entry in {entry.name.partition(":")[0]: entry for entry in entries if not entry.own}.values():
        with document.at("problems"):
            entry.build()  # a suite may need a package
    if len(own) * len(solvers) <= _MOST_PAIRS_CHECKED:
        checks = [(bundled + own, solvers)]
    else:
        checks = [(bundled + _sample_by_dimension(own), solvers), (own, solvers[:1])]
    for group, names in checks:
        for entry in group:
            built = entry.build()
            for name in names:
                with document.at("solvers", experiment.solvers[name].origin):
                    experiment.run_of(Task(name, entry.name, entry.dim, 0), built)


def _sample_by_dimension(entries: list[ProblemEntry]) -> list[ProblemEntry]:
    """One problem at each of a few dimensions, from the least to the greatest."""
    by_dim = {entry.dim: entry for entry in entries}
    dims = sorted(by_dim)
    steps = _DIMS_CHECKED - 1
    chosen = {dims[i * (len(dims) - 1) // steps] for i in range(_DIMS_CHECKED) if dims}
    return [by_dim[dim] for dim in sorted(chosen)]


def _read_problems(document: Document, given: list[Any], dims: list[int] | None) -> dict[tuple[str, int], ProblemEntry]:
    entries: dict[tuple[str, int], ProblemEntry] = {}
    own: set[str] = set()
    bundled: set[str] = set()
    dims = list(dict.fromkeys(dims or ()))
    names_of = functools.cache(_bundled_names)
    for i, item in enumerate(given):
        if isinstance(item, dict) and len(item) == 1 and "objective" not in map(str.casefold, item):
            item = ":".join(map(str, next(iter(item.items()))))  # `cec2017: f5`, with a space, reads as a mapping
        with document.at("problems", i):
            if isinstance(item, dict) or user_code.is_reference(item) or is_problem_file(item):
                if len(own) == _MOST_OWN_PROBLEMS:
                    raise ValueError(f"is past the limit of {_MOST_OWN_PROBLEMS:,} problems of your own")
                if is_problem_file(item):
                    entry = _entry_of_a_problem_file(document.folder, str(item))
                else:
                    entry = _own_entry(document, i, item if isinstance(item, dict) else {"objective": item})
                repeated = {entry.name} & own or {entry.name} & bundled
                entries[entry.name, entry.dim] = entry
                own.add(entry.name)
            else:
                new = [name for name in names_of(str(item)) if name not in bundled]
                entries |= {(entry.name, entry.dim): entry for entry in _bundled_entries(new, dims)}
                repeated = own.intersection(new)
                bundled.update(new)
            if repeated:
                raise ValueError(f"{min(repeated)!r} is listed already; give each a `name` of its own")
    return entries


def _own_entry(document: Document, i: int, item: dict[str, Any]) -> ProblemEntry:
    given = own_problem_keys(item, document, ("problems", i))
    problem, x0, used = user_code.own_problem(given.pop("objective"), document.folder, given)
    if x0 is not None:
        problem.checked_space.points(x0, "x0")
    return ProblemEntry(problem.name, problem.dim, "own", problem, x0, inputs_of(used, document.folder, problem.args))


def _entry_of_a_problem_file(folder: Path, name: str) -> ProblemEntry:
    """The problem of such a file. How to search it is for the experiment's solvers to say."""
    file = read_problem_file(folder / name.strip().replace("\\", "/"))
    inputs = inputs_of_a_program(file.path, file.command.digest, folder)
    return ProblemEntry(file.problem.name, file.problem.dim, "own", file.problem, file.settings.get("x0"), inputs)


def _bundled_entries(names: list[str], dims: list[int]) -> Iterator[ProblemEntry]:
    for entry in map(problems.describe, names):
        for dim in dims if dims and len(entry.dims) > 1 else [entry.default_dim]:
            if dim not in entry.dims:
                raise ValueError(f"{entry.name} has no dimension {dim}; it has {entry.dims_text}")
            yield ProblemEntry(entry.name, dim, entry.group)


def _bundled_names(item: Any) -> list[str]:
    """The names of the problems that an item stands for: one problem, or a whole suite."""
    return [problems.describe(item).name] if ":" in str(item) else problems.names(str(item))


def _chosen_problems(
    entries: dict[tuple[str, int], ProblemEntry], wanted: Sequence[str]
) -> dict[tuple[str, int], ProblemEntry]:
    """The problems that `--problems` selects, or all if it is not given."""
    held = list(dict.fromkeys(name for name, _ in entries))
    names = set()
    for item in wanted:
        found = {item} if item in held else set(_bundled_names(item)) & set(held)
        if not found:
            raise ValueError(unknown("problem of this experiment", item, held))
        names |= found
    return {key: entry for key, entry in entries.items() if not wanted or entry.name in names}


def _chosen_solvers(solvers: dict[str, SolverEntry], wanted: Sequence[str]) -> dict[str, SolverEntry]:
    """The solvers that `--solvers` selects, or all if it is not given. A sweep's name selects all of it."""
    known = list(dict.fromkeys([*(entry.origin for entry in solvers.values()), *solvers]))
    names = {item if item in known else choose("solver of this experiment", item, known) for item in wanted}
    return {name: entry for name, entry in solvers.items() if not wanted or {name, entry.origin} & names}


@functools.lru_cache(maxsize=4_096)
def _parts_of_a_key(solver: str, problem: str) -> tuple[str, str]:
    readable = re.sub(r"[^a-z0-9]+", "-", f"{solver[:40]} {problem[:40]}".lower()).strip("-")
    return readable, _digest(solver, problem).hex()[:12]


def _digest(*parts: Any) -> bytes:
    return hashlib.sha256(json.dumps(parts).encode()).digest()

"""A problem file: variables, goals, and the program that gives the outputs, or none if people measure those."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.spec import scalars
from experiments.spec.bounds import as_bounds, as_start, as_variable
from experiments.spec.document import Document
from experiments.spec.schema import OPTIONS, key_spelling, with_known_keys
from islands import Command, Problem
from islands.api.optimizer import ask_and_tell
from islands.integrations.programs.formula import NAME
from islands.integrations.programs.goals import Goals, check_names, formulas_by_name
from islands.integrations.programs.outputs import Output
from islands.model.variables import as_variable as checked_variable

_SUFFIXES = (".yaml", ".yml", ".json")
_OF_THE_PROGRAM = ["command", "templates", "files", "stdin", "environment", "timeout"]
_GOALS = ["minimize", "maximize", "residuals", "requirements"]
_SETTINGS = [
    "budget", "seed", "noisy", "workers", "parallel", "asynchronous", "on_error", "retries", "target", "stagnation",
    "time_limit", "known",
]  # fmt: skip
_KEYS = ["name", "description", "variables", *_OF_THE_PROGRAM, "outputs", *_GOALS, "x0", *_SETTINGS]
_OTHER_SPELLINGS = {"minimise": "minimize", "maximise": "maximize", "bounds": "variables", "template": "templates"}
_LONGEST_NAME = 200
_BUDGET_A_VARIABLE = 30
_LEAST_BUDGET = 60


@dataclass(frozen=True)
class ProblemFile:
    """What a problem file says.

    Attributes:
        outputs: Their names.
        settings: Keywords of `minimize`.
    """

    path: Path
    problem: Problem
    goals: Goals
    outputs: list[str]
    settings: dict[str, Any]

    @property
    def usual_budget(self) -> int:
        return max(_BUDGET_A_VARIABLE * self.problem.dim, _LEAST_BUDGET)

    @property
    def command(self) -> Command:
        if not isinstance(self.problem.fun, Command):
            raise ValueError(
                f"{self.path} names no `command` to run. If you measure the outputs yourself, use `islands ask`"
            )
        return self.problem.fun


def is_problem_file(text: Any) -> bool:
    return isinstance(text, str) and text.strip().casefold().endswith(_SUFFIXES)


def read_problem_file(path: Path, failures: Path | None = None) -> ProblemFile:
    """Read and check a problem file. The folders of failed calls go to `failures`, or else beside it."""
    if not path.is_file():
        raise ValueError(f"there is no problem file {path}")
    document = Document(path, "problem")
    if "problems" in document.data:
        raise ValueError(f"{path} is an experiment file, so use `islands run {path}`")
    given = _with_usual_keys(document)
    variables = _variables(document, given.get("variables"))
    texts = {key: _as_text(given.get(key)) for key in _GOALS}
    formulas = {}
    for key in (key for key in _GOALS if key in given):
        with document.at(key):
            formulas[key] = formulas_by_name(texts[key], is_requirement=key == "requirements").values()
    with document.at():
        goals = Goals(**texts)
    outputs = _outputs(document, given, goals, variables)
    for key, its_formulas in formulas.items():
        with document.at(key):
            for formula in its_formulas:
                check_names(formula, variables, outputs)
    name = str(given.get("name", path.stem)).strip()
    if not 0 < len(name) <= _LONGEST_NAME or isinstance(given.get("name"), list | dict):
        raise document.error(("name",), f"must be text of 1 to {_LONGEST_NAME} characters")
    with document.at():
        if "command" in given:
            own = {key: _as_text(given[key]) for key in _OF_THE_PROGRAM if key in given}
            own |= {"timeout": _setting(document, "timeout", given["timeout"])} if "timeout" in given else {}
            own["failures"] = failures or path.with_name("failed-calls")
            problem = Problem(Command(**own, outputs=outputs, **texts, folder=document.folder), variables, name=name)
        else:
            problem = _measured_problem(document, given, goals, variables, list(outputs), name)
    settings = {key: _setting(document, key, given[key]) for key in _SETTINGS if key in given}
    if "x0" in given:
        with document.at("x0"):
            settings["x0"] = as_start(given["x0"], problem)
            problem.checked_space.points(settings["x0"], "x0")
    return ProblemFile(path, problem, goals, list(outputs), settings)


def _with_usual_keys(document: Document) -> dict[str, Any]:
    given = with_known_keys(document.data, [*_KEYS, *_OTHER_SPELLINGS], document, ())
    for other, usual in _OTHER_SPELLINGS.items():
        if other in given and usual in given:
            raise document.error((other,), f"is the same as {usual}, which is given too")
    document.rename({key: _OTHER_SPELLINGS.get(key_spelling(key), key_spelling(key)) for key in document.data})
    return {_OTHER_SPELLINGS.get(key, key): value for key, value in given.items()}


def _variables(document: Document, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict) or not given:
        raise document.error(("variables",), "must give each variable under its name, as in `width: [1, 5]`")
    for name, entry in given.items():
        with document.at("variables", name):
            variable = as_variable(entry)
            if not hasattr(variable, "items"):
                checked_variable("it", variable, integral=False)
    with document.at("variables"):
        return as_bounds(given)


def _as_text(given: Any) -> Any:
    """A value whose scalars are all plain text, as they were typed."""
    if isinstance(given, Mapping):
        return {key: _as_text(each) for key, each in given.items()}
    if isinstance(given, list):
        if given and all(isinstance(each, dict) and len(each) == 1 for each in given):  # as in `- flat: ripple <= 1`
            merged = {key: _as_text(value) for each in given for key, value in each.items()}
            if len(merged) == len(given):
                return merged
        return list(map(_as_text, given))
    return None if given is None else str(given)


def _outputs(document: Document, given: dict[str, Any], goals: Goals, variables: dict[str, Any]) -> dict[str, Any]:
    """How each output is read. Those that people measure have only names, which the formulas may imply."""
    outputs = _as_text(given.get("outputs"))
    if "command" not in given:
        implied = [name for each in goals.formulas for name in each.unknown_names(variables)]
        names = implied if outputs is None else scalars.names(given["outputs"])
        if not names or not all(isinstance(each, str) and NAME.fullmatch(each) for each in names):
            cause = "must list the names of what you measure, such as [yield, cost]; or give the `command` to run"
            raise document.error(("outputs",), cause)
        return dict.fromkeys(map(str, names))
    if not isinstance(outputs, dict) or not outputs:
        raise document.error(("outputs",), "must say how to read each output, as in `gain: {pattern: 'gain ='}`")
    for name, entry in outputs.items():
        with document.at("outputs", name):
            if isinstance(entry, dict) and isinstance(entry.get("all"), str):
                entry["all"] = scalars.scalar(entry["all"])
            Output(name, entry)
    return outputs


def _measured_problem(
    document: Document, given: dict[str, Any], goals: Goals, variables: dict[str, Any], outputs: list[str], name: str
) -> Problem:
    for key in (key for key in (*_OF_THE_PROGRAM, "workers", "time_limit") if key in given):
        raise document.error((key,), "is for a program, so give its `command` too")
    names = list(goals.objectives)
    if len(names) > 1:
        problem = Problem(ask_and_tell, variables, name=name, objectives=names, maximize=goals.maximized or False)
    else:
        problem = Problem(ask_and_tell, variables, name=name, maximize=bool(goals.maximized))
    goals.check(dict(zip(variables, problem.checked_space.variables, strict=True)), outputs)
    return problem


def _setting(document: Document, key: str, typed: Any) -> Any:
    with document.at(key):
        if key == "known":
            if not isinstance(typed, str):
                raise ValueError(f"must be the path of a file, not {typed!r:.80}")
            return document.folder / os.path.expanduser(typed.replace("\\", "/"))
        value = scalars.one_number(typed, is_whole=OPTIONS[key].metavar == "N")
        OPTIONS[key].checked(key, value)
        return value

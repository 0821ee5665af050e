"""The objectives and the requirements of a problem, as formulas of its variables and its measured outputs."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from islands.integrations.programs.formula import Formula
from islands.model.combinatorial import Combinatorial
from islands.model.outcome import Outcome
from islands.model.variables import Choice
from islands.support.checks import MAX_OBJECTIVES, unknown


class Goals:
    """Turns a point and its outputs into an `Outcome`. `Command` describes the arguments.

    Attributes:
        objectives: Their formulas by name. A fit has none.
        maximized: The names of those that are to be high.
    """

    def __init__(self, minimize: Any, maximize: Any, residuals: Any, requirements: Any) -> None:
        lowered = formulas_by_name(minimize)
        raised = formulas_by_name(maximize)
        for name in lowered.keys() & raised.keys():
            raise ValueError(f"{name!r} is both to be minimised and to be maximised")
        self.objectives = lowered | raised
        self.maximized = list(raised)
        self._residuals = list(formulas_by_name(residuals).values())
        self._requirements = formulas_by_name(requirements, is_requirement=True)
        if bool(self.objectives) == bool(self._residuals):
            raise ValueError("give what to `minimize` or `maximize`, or else the `residuals` of a fit")
        if len(self.objectives) > MAX_OBJECTIVES:
            raise ValueError(f"there are {len(self.objectives):,} objectives; the limit is {MAX_OBJECTIVES}")

    @property
    def formulas(self) -> list[Formula]:
        return [*self.objectives.values(), *self._residuals, *self._requirements.values()]

    def description(self) -> list[Any]:
        return [[each.text for each in self.formulas], len(self._residuals), self.maximized, list(self._requirements)]

    def check(self, variables: Mapping[str, Any], outputs: Collection[str]) -> None:
        """Refuse formulas that need anything but these outputs and the numbers among these variables."""
        for name in variables.keys() & set(outputs):
            raise ValueError(f"{name!r} is the name of both a variable and an output")
        for formula in self.formulas:
            check_names(formula, variables, outputs)

    def outcome(self, point: Mapping[str, Any], outputs: Mapping[str, Any], info: Mapping[str, Any]) -> Outcome:
        """The outcome of one evaluation. Its `info` also gets each output that is one number."""
        values = {**point, **outputs}
        numbers = {name: float(np.ravel(each)[0]) for name, each in outputs.items() if np.size(each) == 1}
        constraints = dict(self._excesses(values, taken={*point, *outputs, *self.objectives}))
        if self._residuals:
            residuals = np.hstack([each(values).ravel() for each in self._residuals])
            return Outcome(constraints=constraints, info=numbers | dict(info), residuals=residuals)
        found = {name: _one_number(formula, values) for name, formula in self.objectives.items()}
        if len(found) == 1:
            return Outcome(next(iter(found.values())), constraints, numbers | dict(info))
        others = {name: each for name, each in numbers.items() if name not in found or each != found[name]}
        return Outcome(list(found.values()), constraints, others | dict(info))

    def _excesses(self, values: Mapping[str, Any], taken: set[str]) -> Iterator[tuple[str, float]]:
        for name, formula in self._requirements.items():
            name = formula.text if name in taken else name  # two columns cannot share a name
            excesses = formula.excesses(values)
            if len(excesses) == 1:
                yield name, excesses[0]
            else:
                ends = ["lower", "upper"][:: formula.comparisons[0]]
                yield from ((f"{name} ({end} limit)", each) for end, each in zip(ends, excesses, strict=True))


def check_names(formula: Formula, variables: Mapping[str, Any], outputs: Collection[str] = ()) -> None:
    known = [*variables, *outputs]
    for name in formula.unknown_names(known):
        raise ValueError(f"{formula.text!r:.200} has an {unknown('name', name, known)}")
    for name in formula.names:
        variable = variables.get(name)
        is_truth = isinstance(variable, Choice) and all(isinstance(each, bool) for each in variable.options)
        if isinstance(variable, Combinatorial) or (isinstance(variable, Choice) and not (variable.numeric or is_truth)):
            raise ValueError(f"{formula.text!r:.200} calculates with {name}, whose values are no numbers")


def formulas_by_name(given: Any, is_requirement: bool = False) -> dict[str, Formula]:
    """The formulas of one text, a list or a dict. Those without names go by their own text."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(name): Formula(text, is_requirement) for name, text in given.items()}
    formulas = [Formula(each, is_requirement) for each in (given if isinstance(given, list | tuple) else [given])]
    return {each.text: each for each in formulas}


def _one_number(formula: Formula, values: Mapping[str, Any]) -> float:
    found = formula(values)
    if found.size != 1:
        raise ValueError(f"{formula.text!r} is a list of {found.size:,} numbers; take its max, mean, rms or last")
    return found.item()

"""What the columns of a table of evaluations mean. The table carries this as metadata, so it can be analysed alone.

It has the variables with their bounds, the objectives, the constraints with their limits, and the rows of the answer.
An open limit is written as `Infinity`.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from islands.model.combinatorial import Combinatorial, Permutation, Subset
from islands.model.conditions import Condition
from islands.model.space import Space
from islands.model.variables import Choice, Integer
from islands.search.settings import Run
from islands.support.describing import readable
from islands.support.files import check_version
from islands.support.numbers import spelt

METADATA_KEY = b"island-optimizer.schema"
_FORMAT = 1
_MOST_CHANGES_NAMED = 3


class VariableColumn(NamedTuple):
    """A variable, and how its numbers in a row become a column."""

    name: str
    is_integer: bool = False
    options: list[Any] | None = None  # if the numbers are their indices
    items: list[Any] | None = None  # of a permutation or a subset, which has a number for each
    sizes: tuple[int, int] | None = None  # the least and the most of them in a subset
    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    step: float | None = None
    numbers: list[float] | None = None  # the options of a choice, if they stand for themselves

    @property
    def width(self) -> int:
        return 1 if self.items is None else len(self.items)

    @property
    def is_number(self) -> bool:
        return self.options is None and self.items is None

    def __str__(self) -> str:
        if self.items is not None:
            kind = "an order" if self.sizes is None else "a subset with {} to {}".format(*self.sizes)
            return f"{kind} of {self.items!r:.200}"
        if (options := self.options or self.numbers) is not None:
            return f"a choice of {options!r:.200}"
        kind = "an integer in " if self.is_integer else ""
        scale = " on a log scale" if self.log else f" in steps of {spelt(self.step)}" if self.step else ""
        return f"{kind}({spelt(self.low)}, {spelt(self.high)}){scale}"

    def as_choice_or_items(self) -> Choice | Combinatorial:
        """The variable of a column that holds no numbers."""
        if self.items is None:
            return Choice(self.options or ())
        # Items that are neither numbers nor text may have come to look alike.
        items = self.items if len(set(map(repr, self.items))) == len(self.items) else len(self.items)
        return Permutation(items) if self.sizes is None else Subset(items, self.sizes)


class ConstraintColumn(NamedTuple):
    """The column of one constraint value, with its limits."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True)
class Schema:
    """A run's problem as its table shows it. The fields with defaults are known only once the table is made."""

    problem: str
    is_named: bool
    variables: list[VariableColumn]
    conditions: list[Condition]
    maximize: list[bool]  # for each objective, or for all
    is_noisy: bool
    equality_tolerance: float
    objectives: list[str] = field(default_factory=list)  # their columns
    constraints: list[ConstraintColumn] = field(default_factory=list)
    info: list[str] = field(default_factory=list)
    has_residuals: bool = False
    renamed: dict[str, str] = field(default_factory=dict)  # those of our own columns whose names the user's have taken
    answer: list[int | None] = field(default_factory=list)  # the row of the best point, or of each point of the front

    @classmethod
    def of(cls, run: Run) -> "Schema":
        problem = run.problem
        objectives = problem.checked_objectives
        return cls(
            problem=problem.name,
            is_named=bool(run.space.names),
            variables=variable_columns(run.space),
            conditions=run.space.conditions,
            maximize=np.atleast_1d(objectives.maximize if objectives else problem.maximize).tolist(),
            is_noisy=run.solver.noisy,
            equality_tolerance=run.solver.equality_tolerance,
        )

    def as_metadata(self) -> dict[bytes, bytes]:
        return {METADATA_KEY: json.dumps({"format": _FORMAT, **vars(self)}).encode()}

    @classmethod
    def from_metadata(cls, metadata: dict[bytes, bytes] | None) -> "Schema | None":
        if not metadata or METADATA_KEY not in metadata:
            return None
        stored = json.loads(metadata[METADATA_KEY])
        check_version("the table of evaluations", stored.pop("format"), _FORMAT)
        stored["variables"] = [VariableColumn(*each) for each in stored["variables"]]
        stored["conditions"] = [Condition(*each) for each in stored["conditions"]]
        stored["constraints"] = [ConstraintColumn(*each) for each in stored["constraints"]]
        return cls(**stored)


def variable_columns(space: Space) -> list[VariableColumn]:
    names = space.names or [f"x{i}" for i in range(len(space.variables))]
    return list(map(_column_of, names, space.variables))


def in_words(variables: Iterable[VariableColumn]) -> dict[str, str]:
    return {each.name: str(each) for each in variables}


def changed_variables(old: dict[str, str], new: dict[str, str]) -> str:
    """The first differences between two sets of variables `in_words`; empty if they show none."""
    found = [f"variable {name!r} is gone" for name in old if name not in new]
    found += [f"variable {name!r} is new" for name in new if name not in old]
    found += [
        f"variable {name!r} was {old[name]} and is now {new[name]}"
        for name in new
        if old.get(name, new[name]) != new[name]
    ]
    if not found and list(old) != list(new):
        found = [f"the order of the variables was {list(old)!r:.200} and is now {list(new)!r:.200}"]
    if len(found) > _MOST_CHANGES_NAMED:
        found[_MOST_CHANGES_NAMED:] = [f"{len(found) - _MOST_CHANGES_NAMED:,} more variables have changed"]
    return "; ".join(found)


def _column_of(name: str, variable: Any) -> VariableColumn:
    if isinstance(variable, Combinatorial):
        sizes = variable.size if isinstance(variable, Subset) else None
        return VariableColumn(name, items=readable(variable.items), sizes=sizes)
    if not isinstance(variable, Choice):
        ends: dict[str, Any] = {"low": float(variable.low), "high": float(variable.high)}
        return VariableColumn(name, isinstance(variable, Integer), log=bool(variable.log), step=variable.step, **ends)
    if not variable.numeric:
        return VariableColumn(name, options=readable(variable.options))
    numbers = list(map(float, variable.options))
    is_integer = all(isinstance(each, int | np.integer) for each in variable.options)
    return VariableColumn(name, is_integer, low=min(numbers), high=max(numbers), numbers=numbers)

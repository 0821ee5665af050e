"""Which variables exist only while others have certain values."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.model.combinatorial import Combinatorial
from islands.model.levels import levels_of
from islands.model.variables import Choice, Real, Variable, place_among
from islands.support.checks import unknown
from islands.support.numbers import as_float


class Condition(NamedTuple):
    """A column of a row, the column on which it depends, and the numbers there for which it is active."""

    child: int
    parent: int
    numbers: list[float]


def active_in(rows: np.ndarray, conditions: Sequence[Condition]) -> np.ndarray:
    """A mask of the rows' active variables. A parent's own conditions must be listed before its children's."""
    is_active = np.ones(rows.shape, bool)
    for child, parent, numbers in conditions:
        is_active[:, child] &= is_active[:, parent] & (rows[:, parent, None] == numbers).any(axis=1)
    return is_active


def conditions_of(
    names: Sequence[str], labels: Sequence[str], variables: Sequence[Variable | Combinatorial], columns: Sequence[slice]
) -> list[Condition]:
    """The checked conditions of these variables, with those of parents first."""
    by_child: dict[int, list[Condition]] = {}
    for child, (label, variable) in enumerate(zip(labels, variables, strict=True)):
        if variable.when is None:
            continue
        if not names:
            raise ValueError(f"{label} has `when`, which needs names, so give the bounds as a dict")
        if not isinstance(variable.when, Mapping):
            raise ValueError(f"{label} needs a dict as `when`, such as {{'model': 'svc'}}, not {variable.when!r:.200}")
        for name, given in variable.when.items():
            if name not in names:
                raise ValueError(f"{label} depends on an {unknown('variable', name, names)}")
            parent = names.index(name)
            numbers = _numbers(f"{label} depends on {name!r}", variables[parent], given)
            by_child.setdefault(child, []).append(Condition(child, parent, numbers))
    parents = {child: [each.parent for each in conditions] for child, conditions in by_child.items()}
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = " on ".join(repr(names[i]) for i in reversed(error.args[1]))
        raise ValueError(f"variables depend on each other in a circle: {circle}") from None
    return [
        Condition(column, columns[each.parent].start, each.numbers)
        for child in order
        for each in by_child.get(child, [])
        for column in range(columns[child].start, columns[child].stop)
    ]


def _numbers(what: str, parent: Variable | Combinatorial, given: Any) -> list[float]:
    if isinstance(parent, Combinatorial):
        raise ValueError(f"{what}, which is a {type(parent).__name__}; it must be a choice, an integer or have a step")
    if isinstance(parent, Real) and not parent.step:
        raise ValueError(f"{what}, which is a real number; it must be a choice, an integer or have a step")
    is_an_option = isinstance(parent, Choice) and place_among(parent, given) is not None
    are_many = isinstance(given, list | tuple | set | frozenset | range | np.ndarray) and not is_an_option
    values = list(given) if are_many else [given]
    if not values:
        raise ValueError(f"{what}, but lists no value of it")
    numbers = [_number(parent, value) for value in values]
    for value, number in zip(values, numbers, strict=True):
        if number is None:
            raise ValueError(f"{what} being {value!r}, which it never is")
    return sorted(number for number in numbers if number is not None)


def _number(parent: Variable, value: Any) -> float | None:
    """The number in a row for a parent's value, or None if it cannot have that."""
    if isinstance(parent, Choice):
        place = place_among(parent, value)
        return None if place is None else float(parent.options[place] if parent.numeric else place)
    number = None if isinstance(value, str) else as_float(int(value) if isinstance(value, bool) else value)
    if number is None or not parent.low <= number <= parent.high:
        return None
    if grid := levels_of(parent):
        level = grid.levels(np.array([number]))
        return grid.values(level).item() if level.item().is_integer() else None
    return number if number.is_integer() else None

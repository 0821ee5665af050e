"""The number, names and directions of the objectives of a multi-objective problem."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.support.checks import MAX_OBJECTIVES, flag, unknown, whole
from islands.support.labels import labelled, with_names_last
from islands.support.numbers import as_floats


@dataclass(frozen=True)
class Objectives:
    """The objectives of a multi-objective problem. Their number may be unknown until the function has been called."""

    count: int | None = None
    names: tuple[str, ...] = ()
    maximize: bool | tuple[bool, ...] = False

    @classmethod
    def checked(cls, objectives: Any, maximize: Any) -> "Objectives":
        """The objectives that the user's keywords `objectives` and `maximize` describe."""
        count = None
        names = _names(objectives)
        if objectives is not None:
            count = whole("the number of objectives", len(names) if names else objectives, 2, MAX_OBJECTIVES)
        maximize = (names and labelled(maximize)) or maximize
        if np.ndim(maximize) == 0 and not isinstance(maximize, str | Mapping | set | frozenset):
            return cls(count, names, flag("maximize", maximize))
        flags = _flags(maximize, names)
        if count not in (None, len(flags)):
            raise ValueError(f"maximize has {len(flags)} entries, and there are {count} objectives")
        return cls(whole("the number of objectives", len(flags), 2, MAX_OBJECTIVES), names, flags)

    @property
    def signs(self) -> np.ndarray:
        """The factors, 1 or -1, that make lower better. There is only one if `maximize` is a single flag."""
        return np.where(np.atleast_1d(self.maximize), -1.0, 1.0)

    def labels(self, count: int) -> tuple[str, ...]:
        return self.names or tuple(f"f{i}" for i in range(count))

    def in_order(self, given: Any, what: str = "the objective's value") -> Any:
        """Values by name, with the objectives along their last axis. Anything else stays as it is."""
        return with_names_last(given, self.names, what)

    def points(self, given: Any, what: str) -> np.ndarray:
        """The user's rows of objective values as a new, checked array. `what` names them in an error."""
        values = as_floats(self.in_order(given, what))
        if values is None or values.shape[1:] != (self.count,) or not (len(values) and np.isfinite(values).all()):
            raise ValueError(f"{what} needs rows of {self.count} finite numbers, not {reprlib.repr(given)}")
        return values.copy()


def _names(objectives: Any) -> tuple[str, ...]:
    if isinstance(objectives, str | set | frozenset | Mapping):
        raise ValueError(f"objectives must be their number, or a list of their names, not {objectives!r}")
    names = tuple(objectives) if np.iterable(objectives) else ()
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise ValueError(f"the names of objectives must be text, and all different, not {list(names)}")
    return tuple(map(str, names))


def _flags(maximize: Any, names: Sequence[str]) -> tuple[bool, ...]:
    """A flag for each objective, from a list of flags, the names of those to maximise, or a mapping of the two."""
    given = [maximize] if isinstance(maximize, str) else list(maximize)
    if not all(isinstance(each, str) for each in given):
        return tuple(flag("maximize", each) for each in given)
    if not names:
        raise ValueError(f"maximize names {given}, so give the names of all as objectives=[...]")
    for name in given:
        if name not in names:
            raise ValueError(unknown("objective", name, names))
    flags = maximize if isinstance(maximize, Mapping) else dict.fromkeys(given, True)
    return tuple(flag("maximize", flags.get(name, False)) for name in names)

"""The record that the catalogue keeps of each benchmark problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from islands import Problem

_DEFAULT_DIM = 30


@dataclass(frozen=True)
class Entry:
    """What is known of a problem before it is built."""

    name: str
    title: str
    group: str
    dims: Sequence[int]
    builder: Callable[[str, int], Problem] = field(repr=False)  # not public: use `problems.get`
    objectives: int = field(default=1, repr=False)
    usual_dim: int = field(default=_DEFAULT_DIM, repr=False)  # not public: use `default_dim`
    budgets: Mapping[int, int] = field(default_factory=dict, repr=False, compare=False)  # its competition's, by D

    @property
    def default_dim(self) -> int:
        return self.usual_dim if self.usual_dim in self.dims else self.dims[0]

    @property
    def dims_text(self) -> str:
        if not isinstance(self.dims, range):
            return ", ".join(map(str, self.dims))
        text = f"{self.dims[0]} to {self.dims[-1]:,}"
        return f"{text}, even" if self.dims.step == 2 else text

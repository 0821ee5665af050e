"""The base class of the algorithms that the compiled loop can run."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.normal import GENERATOR
from islands.support.compilable import MATRIX, VECTOR, WORDS, compiles


@compiles(
    spent=int, budget=int, size=int, _width=int, lower=VECTOR, upper=VECTOR, x=MATRIX, fitness=VECTOR,
    rng=GENERATOR, _lanes=WORDS,
)  # fmt: skip
@dataclass(eq=False)
class Compilable(Algorithm):
    """An algorithm whose usual generation is written in the part of Python that Numba compiles.

    Its `ask` and `tell` see to the rare cases, such as the first batch, and otherwise call `_next_generation` and
    `_take_generation`. With a compiled objective, the loop calls those two itself, as well as `spread` and `converged`.
    """

    @abstractmethod
    def _next_generation(self) -> np.ndarray:
        """The next batch, once there are members."""

    @abstractmethod
    def _take_generation(self, points: np.ndarray, fitness: np.ndarray) -> None:
        """Take that batch back."""

    def _asks_as_usual(self) -> bool:
        """Whether `ask` would do nothing but `_next_generation` now."""
        return True

    def _tells_as_usual(self) -> bool:
        """Whether `tell` would only call `_take_generation` with the open or the next batch. It is not compiled."""
        return len(self.fitness) > 0

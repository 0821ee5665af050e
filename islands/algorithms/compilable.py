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

    Its `ask` and `tell` see to the rare cases, such as the first batch, and otherwise call `_generate` and `_update`.
    With a compiled objective, the loop calls those two itself, as well as `spread` and `converged`.
    """

    @abstractmethod
    def _generate(self) -> np.ndarray:
        """The next batch, once there are members."""

    @abstractmethod
    def _update(self, points: np.ndarray, fitness: np.ndarray) -> None:
        """Take that batch back."""

    def _can_generate(self) -> bool:
        """Whether `ask` would do nothing but `_generate` now."""
        return True

    def _can_update(self) -> bool:
        """Whether `tell` would do nothing but `_update` with the open or the next batch. This one is not compiled."""
        return len(self.fitness) > 0

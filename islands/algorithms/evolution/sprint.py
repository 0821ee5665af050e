"""L-SHADE for short searches, with a memory like jSO's and none of its schedules."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import Specialist
from islands.algorithms.evolution.lshade import LSHADE, remember
from islands.support.compilable import compiles
from islands.support.declared import stores

_MEMBERS_A_VARIABLE = 2  # few, so that it converges soon
_FEWEST_MEMBERS = 20
_FIRST_RATES = (0.4, 0.8)  # F and CR. A short search has no time to learn that variables interact.
_BOLD_RATES = 0.9  # F and CR of the last memory cell, which stay fixed so that a small population does not freeze


@compiles()
@stores()
@dataclass(eq=False, kw_only=True)
class Sprint(LSHADE, Specialist):
    """A short L-SHADE with a small population. It settles in a few hundred generations, to be run many times."""

    p_best: float = 0.2
    archive_rate: float = 1.0
    memory_size: int = 5

    minimum_population = 6
    most_variables = 100  # in the default search. With more, a short search gets nowhere.

    def default_population(self, dim: int, budget: int) -> int:
        return min(max(_MEMBERS_A_VARIABLE * dim, _FEWEST_MEMBERS), super().default_population(dim, budget))

    def start(self) -> None:
        super().start()
        self.memory[:-1] = _FIRST_RATES
        self.memory[-1] = _BOLD_RATES

    def _learn_rates(self, fitness: np.ndarray) -> None:
        """Move a memory cell only halfway to what L-SHADE would, because few members give little evidence."""
        cell = self.memory[self.cell]
        f = cell[0]
        cr = cell[1]
        has_learnt = remember(cell, self.parameters, self.fitness, fitness)
        if has_learnt and self.memory_size > 1:
            cell[0] = (f + cell[0]) / 2
            cell[1] = (cr + max(cell[1], 0.0)) / 2
            self.cell = (self.cell + 1) % (self.memory_size - 1)

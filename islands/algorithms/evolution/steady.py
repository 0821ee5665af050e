"""CMA-ES for a noisy objective. A large population averages the noise out, which is cheaper than repeating points."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import AdaptsToNoise, Specialist
from islands.algorithms.base import in_widths
from islands.algorithms.evolution.cmaes import CMAES
from islands.support.declared import stores

_GENERATIONS, _MORE_A_VARIABLE = 50, 5  # that the population leaves room for
_MOST_MEMBERS_A_VARIABLE, _MOST_COORDINATES = 50, 2**20
_AUDIBLE = 30  # times the noise. A population whose values spread more has no need to be large.
_CHANGE = 0.03  # of the population, in a generation
_SHRINKS_FROM = 0.2  # of the budget. Until then, the population is kept large to find the right basin.
_DROWNED, _STILL_GENERATIONS = 1.5, 12  # its values spread less than so many times the noise, and have stopped falling
_WIDENING = 1.1  # of the step then, in each generation. Ranking by luck alone would let the population collapse.


@stores("noise wanted_size")
@dataclass(eq=False, kw_only=True)
class Steady(CMAES, Specialist, AdaptsToNoise):
    """Its population shrinks only while the noise is small beside the differences between its members."""

    sigma: float = 0.2

    most_variables = 10_000

    def population_for_one_start(self, dim: int, budget: int) -> int:
        largest = min(_MOST_MEMBERS_A_VARIABLE * dim, _MOST_COORDINATES // dim)
        return max(
            self.default_population(dim, budget), min(budget // (_GENERATIONS + _MORE_A_VARIABLE * dim), largest)
        )

    def start(self) -> None:
        super().start()
        self.noise, self.wanted_size = np.inf, float(self.size)  # the deviation, once it has been measured

    def note_noise(self, deviation: float) -> None:
        # Noise often falls with the value, so a fall counts at once.
        self.noise = min(deviation, (self.noise + deviation) / 2)

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        super().tell(points, fitness)
        low, high = np.sort(fitness)[[len(fitness) // 6, -1 - len(fitness) // 6]].tolist()  # a deviation each way
        is_still = self.generation - self.record_generation > _STILL_GENERATIONS
        if is_still and (high - low) / 2 < _DROWNED * self.noise < np.inf:
            self.step *= _WIDENING

    def _resize(self) -> None:
        if self.progress < _SHRINKS_FROM:
            return
        factor = 1 - _CHANGE if _AUDIBLE * self.noise < self.gap else 1 + _CHANGE
        self.wanted_size = min(max(self.wanted_size * factor, self.last_size), self.first_size)
        self.size = max(in_widths(self.wanted_size, self._width), self.minimum_population)

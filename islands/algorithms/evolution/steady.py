"""CMA-ES with an adaptive population, for noisy objectives.

A large population averages the noise out, which is cheaper than repeating points.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import AdaptsToNoise, Specialist
from islands.algorithms.base import in_widths
from islands.algorithms.evolution.cmaes import CMAES
from islands.support.declared import stores

_GENERATIONS = 50  # that the population leaves room for,
_MORE_A_VARIABLE = 5  # and so many more for each variable
_MOST_MEMBERS_A_VARIABLE = 50
_MOST_COORDINATES = 2**20  # members times variables, which bounds the memory
_CLEAR_SPREAD = 30  # times the noise. A population whose values spread more has no need to be large.
_CHANGE = 0.03  # of the population, in a generation
_SHRINKS_FROM = 0.2  # of the budget. Until then, the population is kept large to find the right basin.
# Once the values are mostly noise and have stopped falling, ranking by luck would let the population collapse.
_NOISY_SPREAD = 1.5  # times the noise. Values that spread less are mostly noise.
_STILL_GENERATIONS = 12  # without a lower median, after which the values have stopped falling
_WIDENING = 1.1  # of the step, in each generation for which both hold


@stores("noise wanted_size")
@dataclass(eq=False, kw_only=True)
class Steady(CMAES, Specialist, AdaptsToNoise):
    """CMA-ES with an adaptive population, which shrinks only while the noise is small beside its values' spread."""

    sigma: float = 0.2

    most_variables = 10_000

    def population_for_one_start(self, dim: int, budget: int) -> int:
        largest = min(_MOST_MEMBERS_A_VARIABLE * dim, _MOST_COORDINATES // dim)
        affordable = budget // (_GENERATIONS + _MORE_A_VARIABLE * dim)
        return max(self.default_population(dim, budget), min(affordable, largest))

    def start(self) -> None:
        super().start()
        self.noise = np.inf  # its standard deviation, once that has been measured
        self.wanted_size = float(self.size)

    def note_noise(self, deviation: float) -> None:
        # Noise often falls with the value, so a fall counts at once.
        self.noise = min(deviation, (self.noise + deviation) / 2)

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        super().tell(points, fitness)
        low, high = np.sort(fitness)[[len(fitness) // 6, -1 - len(fitness) // 6]].tolist()  # a deviation each way
        is_still = self.generation - self.record_generation > _STILL_GENERATIONS
        if is_still and (high - low) / 2 < _NOISY_SPREAD * self.noise < np.inf:
            self.step *= _WIDENING

    def _resize(self) -> None:
        if self.progress < _SHRINKS_FROM:
            return
        factor = 1 - _CHANGE if _CLEAR_SPREAD * self.noise < self.gap else 1 + _CHANGE
        self.wanted_size = min(max(self.wanted_size * factor, self.last_size), self.first_size)
        self.size = max(in_widths(self.wanted_size, self._width), self.minimum_population)

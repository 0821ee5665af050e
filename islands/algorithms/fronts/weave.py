"""An evolution that fills in a front. It starts small, to get there soon, and grows, to cover it closely."""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.fronts.base import INFEASIBLE_FROM, Array, FrontSearch
from islands.support.declared import stores
from islands.support.dominance import survivors
from islands.support.kernels import clip, greater, kernel, lesser

_FIRST_A_TRADE_OFF = 16  # members for each objective but one
_LAST_SIZE, _LAST_PARTS = 300, 20  # but at most one part in so many of the budget
_GROWTH = 2  # the power of the progress by which it grows
_SAMPLE, _SAMPLE_PARTS = 60, 10
_FEWEST_CHILDREN, _MOST_GENERATIONS = 10, 150  # but a batch is at least as large as half the population
_CROSS, _STEP, _MUTATE, _BETWEEN, _REPEAT = range(_KINDS := 5)
_LEAST_SHARE, _MEMORY = 0.08, 0.9  # of each kind of move
_STEPS_A_VARIABLE, _FIRST_STEP = 4, 0.1
_CANDIDATES, _DRAWS = 12, 10  # a neighbour is the nearest of so many members; and the other draws for each child


@stores("scaled gains tries steps next_step kinds parents")
@dataclass(eq=False)
class Weave(FrontSearch):
    """A member survives by its lead over the others. Five kinds of move share each batch by the leads they have won.

    They cross two members, add a difference of neighbours, change single variables, go along the line to a neighbour,
    or repeat steps that have improved every objective.

    Args:
        population: The number of random points that it starts from.
    """

    minimum_population = 4

    def default_population(self, dim: int, budget: int) -> int:
        return min(_SAMPLE, budget // _SAMPLE_PARTS)

    def start(self) -> None:
        super().start()
        dim = len(self.lower)
        self.scaled, self.gains, self.tries = np.empty((0, 0)), np.zeros(_KINDS), np.ones(_KINDS)
        self.steps = self.rng.normal(0, _FIRST_STEP, (min(_STEPS_A_VARIABLE * dim, _LAST_SIZE), dim))
        self.steps *= self.upper - self.lower
        self.next_step, self.kinds, self.parents = 0, np.empty(0, int), np.empty(0, int)

    def ask(self) -> Array:
        n, dim = self.x.shape
        if n < self.minimum_population or not self.spent:
            self.kinds = np.empty(0, int)
            return self.sample(in_widths(self.size, self._width))
        count = in_widths(max(_FEWEST_CHILDREN, min(self.budget // _MOST_GENERATIONS, _LAST_SIZE), n // 2), self._width)
        draws, children = self.uniform(count, _DRAWS + 2 * _CANDIDATES + 2 * dim), np.empty((count, dim))
        self.kinds, self.parents = np.empty(count, int), np.empty(count, int)
        _deal(self.kinds, self.parents, n, self.gains, self.tries, draws)
        _breed(children, self.x, self.scaled, self.steps, self.kinds, self.parents, draws, self.lower, self.upper)
        return children

    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        n, (x, values, fitness) = len(self.x), self._pooled(points, values, fitness)
        are_children, scaled = are_own and len(self.kinds), values.copy()
        _rescale(scaled, n if are_children else len(values))
        fewest = min(_FIRST_A_TRADE_OFF * (values.shape[1] - 1), max(self.size, self.minimum_population))
        last = max(min(_LAST_SIZE, self.budget // _LAST_PARTS), fewest, self._width)
        stays, leads = survivors(scaled, n, fewest, int(fewest + (last - fewest) * self.progress**_GROWTH))
        if are_children:
            _credit(self.gains, self.tries, self.kinds, stays[n:], leads[n:])
            self.next_step = _note_steps(self.steps, self.next_step, x, values, self.parents)
        kept = stays.nonzero()[0]
        self.x, self.values, self.scaled = x.take(kept, axis=0), values.take(kept, axis=0), scaled.take(kept, axis=0)
        self.fitness = fitness[kept]


@kernel
def _deal(kinds: Array, parents: Array, members: int, gains: Array, tries: Array, draws: Array) -> None:
    total = 0.0
    for kind in range(_KINDS):
        total += (gains[kind] + 1e-9) / tries[kind]
    for i in range(len(kinds)):
        kinds[i], parents[i], edge = 0, int(draws[i, 1] * members), 0.0
        for kind in range(_KINDS - 1):
            edge += _LEAST_SHARE + (1 - _KINDS * _LEAST_SHARE) * (gains[kind] + 1e-9) / tries[kind] / total
            kinds[i] += draws[i, 0] > edge


@kernel
def _rescale(values: Array, members: int) -> None:
    """To the ranges of the feasible members, if there are any. Infeasible points keep their values."""
    for k in range(values.shape[1]):
        lowest, highest = np.inf, -np.inf
        for i in range(members):
            if values[i, k] < INFEASIBLE_FROM:
                lowest, highest = lesser(lowest, values[i, k]), greater(highest, values[i, k])
        span = highest - lowest if highest > lowest else 1.0
        for i in range(len(values) if lowest < np.inf else 0):
            values[i, k] = (values[i, k] - lowest) / span if values[i, k] < INFEASIBLE_FROM else values[i, k]


@kernel
def _credit(gains: Array, tries: Array, kinds: Array, stays: Array, leads: Array) -> None:
    """Each batch gives out a gain of 1, by the leads of the children that stay."""
    total = 0.0
    for i in range(len(kinds)):
        total += math.sqrt(clip(leads[i], 0.0, 1.0)) * stays[i]
    for kind in range(_KINDS):
        gains[kind], tries[kind] = _MEMORY * gains[kind], _MEMORY * tries[kind]
    for i in range(len(kinds)):
        gains[kinds[i]] += math.sqrt(clip(leads[i], 0.0, 1.0)) * stays[i] / (total or 1.0)
        tries[kinds[i]] += 1


@kernel
def _note_steps(steps: Array, place: int, x: Array, values: Array, parents: Array) -> int:
    """Those that improved every objective. The children are the last points. Returns the next place to write to."""
    for i in range(len(parents)):
        child, parent, is_better = len(x) - len(parents) + i, parents[i], True
        for k in range(values.shape[1]):
            is_better &= values[child, k] < values[parent, k]
        if is_better:
            for j in range(x.shape[1]):
                steps[place, j] = x[child, j] - x[parent, j]
            place = (place + 1) % len(steps)
    return place


@kernel
def _neighbour(values: Array, parent: int, draws: Array, first: int, candidates: int) -> int:
    n, nearest, least = len(values), -1, np.inf
    for c in range(candidates):
        other, distance = int(draws[first + c] * (n - 1)), 0.0
        other += other >= parent
        for k in range(values.shape[1]):
            distance += (values[other, k] - values[parent, k]) ** 2
        if nearest < 0 or distance < least:
            nearest, least = other, distance
    return nearest


@kernel
def _breed(
    children: Array, x: Array, values: Array, steps: Array, kinds: Array, parents: Array, draws: Array,
    lower: Array, upper: Array,
) -> None:  # fmt: skip
    n, dim = x.shape
    candidates = int(clip(n // 4, 2, _CANDIDATES))
    for i in range(len(children)):
        u, kind, p = draws[i], kinds[i], parents[i]
        near = _neighbour(values, p, u, _DRAWS, candidates)
        beside = _neighbour(values, p, u, _DRAWS + _CANDIDATES, candidates)
        far, other = _neighbour(values, p, u, 2, 1), _neighbour(values, p, u, 3, 1)
        sure, stride = int(u[4] * dim), 0.2 + 0.8 * u[5]
        for j in range(dim):
            chance, v = u[_DRAWS + 2 * _CANDIDATES + j], u[_DRAWS + 2 * _CANDIDATES + dim + j]
            here, move = x[p, j], 0.0
            if kind == _CROSS and (j == sure or chance < 0.7 * u[6]):
                spread = (2 * v if v < 0.5 else 1 / (2 - 2 * v)) ** (1 / 16)
                move = (1 + spread) / 2 * (x[near if u[7] < 0.5 else far, j] - here)
            elif kind == _STEP:
                local = x[near, j] - (here if beside == near else x[beside, j])
                move = stride * (local if u[6] < 0.7 else (x[far, j] - x[other, j]) / 2)
            elif kind == _MUTATE and (j == sure or chance < 0.5 / dim):
                jump = (2 * v - 1) * 10 ** (-2 * u[7] ** 1.5) * (upper[j] - lower[j])
                move = jump if u[6] < 0.7 or x[far, j] == x[other, j] else stride * (x[far, j] - x[other, j])
            elif kind == _BETWEEN:
                move = (1.5 * u[6] - 0.5) * (x[near, j] - here)
            elif kind == _REPEAT:
                for c in range(3):
                    move += (2 * u[7 + c] - 1) * steps[int(u[2 + c] * len(steps)), j] * 4 ** (2 * u[6] - 1)
            children[i, j] = clip(here + move, lower[j], upper[j])

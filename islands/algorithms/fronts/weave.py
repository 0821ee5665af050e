"""An evolution that fills in a front. It starts small, to get there soon, and grows, to cover it closely."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.fronts.base import INFEASIBLE_FROM, Array, FrontSearch
from islands.support.declared import stores
from islands.support.dominance import normalised, survivors
from islands.support.kernels import clip, kernel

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
        rates, draws = (self.gains + 1e-9) / self.tries, self.uniform(count, _DRAWS + 2 * _CANDIDATES + 2 * dim)
        shares = _LEAST_SHARE + (1 - _KINDS * _LEAST_SHARE) * rates / rates.sum()
        self.kinds, self.parents = shares[:-1].cumsum().searchsorted(draws[:, 0]), (draws[:, 1] * n).astype(int)
        children = np.empty((count, dim))
        _breed(children, self.x, self.scaled, self.steps, self.kinds, self.parents, draws, self.lower, self.upper)
        return children

    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        n, (x, values, fitness) = len(self.x), self._pooled(points, values, fitness)
        scaled, known = values, values[:n] if are_own and len(self.kinds) else values
        if values.max() < INFEASIBLE_FROM:
            scaled = normalised(values, known)
        elif len(feasible := known[known[:, 0] < INFEASIBLE_FROM]):
            scaled = np.where(values < INFEASIBLE_FROM, normalised(values, feasible), values)
        fewest = min(_FIRST_A_TRADE_OFF * (values.shape[1] - 1), max(self.size, self.minimum_population))
        last = max(min(_LAST_SIZE, self.budget // _LAST_PARTS), fewest, self._width)
        stays, leads = survivors(scaled, n, fewest, int(fewest + (last - fewest) * self.progress**_GROWTH))
        if are_own and len(self.kinds):
            self._learn(x[n:], values[n:], np.where(stays[n:], leads[n:], 0))
        self.x, self.values, self.fitness, self.scaled = x[stays], values[stays], fitness[stays], scaled[stays]

    def _learn(self, children: Array, values: Array, leads: Array) -> None:
        gains = np.sqrt(np.minimum(np.maximum(leads, 0), 1))
        self.gains = _MEMORY * self.gains + np.bincount(self.kinds, gains, _KINDS) / (gains.sum() or 1)
        self.tries = _MEMORY * self.tries + np.bincount(self.kinds, minlength=_KINDS)
        self.next_step = _note_steps(self.steps, self.next_step, children, values, self.x, self.values, self.parents)


@kernel
def _note_steps(steps: Array, place: int, children: Array, new: Array, x: Array, old: Array, parents: Array) -> int:
    """Those that improved every objective. Returns the next place to write to."""
    for i in range(len(children)):
        is_better = True
        for k in range(new.shape[1]):
            is_better &= new[i, k] < old[parents[i], k]
        if is_better:
            for j in range(x.shape[1]):
                steps[place, j] = children[i, j] - x[parents[i], j]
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

"""A steady-state multi-objective evolutionary algorithm (MOEA).

Its population starts small, to reach the front soon, and grows, to cover it closely.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.fronts.base import INFEASIBLE_FROM, Array, FrontSearch
from islands.support.declared import stores
from islands.support.dominance import survivors
from islands.support.kernels import clip, greater, kernel, lesser

_FIRST_SIZE_PER_OBJECTIVE = 16  # members for each objective but one
_LAST_SIZE = 300  # the members that the population grows to
_BUDGET_PER_MEMBER = 20  # the fewest evaluations for each of those
_GROWTH = 2  # the population grows with this power of the progress
_SAMPLE = 60  # random points to start from
_BUDGET_PER_SAMPLE = 10  # the fewest evaluations for each of those
_FEWEST_CHILDREN = 10  # in a batch, which is also at least as large as half the population
_MOST_GENERATIONS = 150  # batches are made large enough to spend the budget in about so many

_KINDS = 5  # of variation operator
_CROSS, _STEP, _MUTATE, _BETWEEN, _REPEAT = range(_KINDS)
_LEAST_SHARE = 0.08  # of a batch, for each operator
_MEMORY = 0.9  # the share of an operator's credit that is kept from one batch to the next
_STEPS_A_VARIABLE = 4  # successful steps that are remembered
_FIRST_STEP = 0.1  # the deviation of the random steps that fill that memory at first, in widths of the box
_CANDIDATES = 12  # a neighbour is the nearest of so many random members
_DRAWS = 10  # random numbers for each child, besides those for its neighbours and its variables


@stores("scaled gains tries steps next_step kinds parents")
@dataclass(eq=False)
class Weave(FrontSearch):
    """A steady-state MOEA with five variation operators, which share each batch by their recent success.

    A member survives by its lead over the others (see `islands.support.dominance`), and an operator is credited with
    the leads of its children. The operators cross two members, add a difference of neighbours, change single
    variables, go along the line to a neighbour, or repeat steps that have improved every objective.

    Args:
        population: The number of random points that it starts from.
    """

    minimum_population = 4

    def default_population(self, dim: int, budget: int) -> int:
        return min(_SAMPLE, budget // _BUDGET_PER_SAMPLE)

    def start(self) -> None:
        super().start()
        dim = len(self.lower)
        self.scaled = np.empty((0, 0))
        self.gains = np.zeros(_KINDS)
        self.tries = np.ones(_KINDS)
        self.steps = self.rng.normal(0, _FIRST_STEP, (min(_STEPS_A_VARIABLE * dim, _LAST_SIZE), dim))
        self.steps *= self.upper - self.lower
        self.next_step = 0
        self.kinds = np.empty(0, int)
        self.parents = np.empty(0, int)

    def ask(self) -> Array:
        n, dim = self.x.shape
        if n < self.minimum_population or not self.spent:
            self.kinds = np.empty(0, int)
            return self.sample(in_widths(self.size, self._width))
        paced = min(self.budget // _MOST_GENERATIONS, _LAST_SIZE)
        count = in_widths(max(_FEWEST_CHILDREN, paced, n // 2), self._width)
        draws = self.uniform(count, _DRAWS + 2 * _CANDIDATES + 2 * dim)
        children = np.empty((count, dim))
        self.kinds = np.empty(count, int)
        self.parents = np.empty(count, int)
        _assign_operators(self.kinds, self.parents, n, self.gains, self.tries, draws)
        _breed(children, self.x, self.scaled, self.steps, self.kinds, self.parents, draws, self.lower, self.upper)
        return children

    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        n = len(self.x)
        x, values, fitness = self._pooled(points, values, fitness)
        are_children = are_own and len(self.kinds) > 0
        scaled = values.copy()
        _rescale(scaled, n if are_children else len(values))
        fewest = min(_FIRST_SIZE_PER_OBJECTIVE * (values.shape[1] - 1), max(self.size, self.minimum_population))
        last = max(min(_LAST_SIZE, self.budget // _BUDGET_PER_MEMBER), fewest, self._width)
        most = int(fewest + (last - fewest) * self.progress**_GROWTH)
        stays, leads = survivors(scaled, n, fewest, most)
        if are_children:
            _credit(self.gains, self.tries, self.kinds, stays[n:], leads[n:])
            self.next_step = _note_steps(self.steps, self.next_step, x, values, self.parents)
        kept = stays.nonzero()[0]
        self.x = x.take(kept, axis=0)
        self.values = values.take(kept, axis=0)
        self.scaled = scaled.take(kept, axis=0)
        self.fitness = fitness[kept]


@kernel
def _assign_operators(kinds: Array, parents: Array, members: int, gains: Array, tries: Array, draws: Array) -> None:
    """Give each child a random parent, and an operator drawn by the operators' gains per try."""
    total = 0.0
    for kind in range(_KINDS):
        total += (gains[kind] + 1e-9) / tries[kind]
    for i in range(len(kinds)):
        kinds[i] = 0
        parents[i] = int(draws[i, 1] * members)
        edge = 0.0
        for kind in range(_KINDS - 1):
            edge += _LEAST_SHARE + (1 - _KINDS * _LEAST_SHARE) * (gains[kind] + 1e-9) / tries[kind] / total
            kinds[i] += draws[i, 0] > edge  # branch-free, for speed


@kernel
def _rescale(values: Array, members: int) -> None:
    """Scale the objectives in place to the ranges of the feasible members, if any. Infeasible values stay."""
    for k in range(values.shape[1]):
        lowest = np.inf
        highest = -np.inf
        for i in range(members):
            if values[i, k] < INFEASIBLE_FROM:
                lowest = lesser(lowest, values[i, k])
                highest = greater(highest, values[i, k])
        span = highest - lowest if highest > lowest else 1.0
        if lowest < np.inf:
            for i in range(len(values)):
                value = values[i, k]
                values[i, k] = (value - lowest) / span if value < INFEASIBLE_FROM else value


@kernel
def _credit(gains: Array, tries: Array, kinds: Array, stays: Array, leads: Array) -> None:
    """Update the operators' records. Each batch shares out a gain of 1, by the leads of the children that stay."""
    total = 0.0
    for i in range(len(kinds)):
        total += math.sqrt(clip(leads[i], 0.0, 1.0)) * stays[i]  # branch-free, for speed, here and below
    for kind in range(_KINDS):
        gains[kind] *= _MEMORY
        tries[kind] *= _MEMORY
    for i in range(len(kinds)):
        gains[kinds[i]] += math.sqrt(clip(leads[i], 0.0, 1.0)) * stays[i] / (total or 1.0)
        tries[kinds[i]] += 1


@kernel
def _note_steps(steps: Array, place: int, x: Array, values: Array, parents: Array) -> int:
    """Write the steps that improved every objective into the ring buffer `steps`, and return the next free place.

    The children are the last rows of `x` and `values`.
    """
    for i in range(len(parents)):
        child = len(x) - len(parents) + i
        parent = parents[i]
        is_better = True
        for k in range(values.shape[1]):
            is_better &= values[child, k] < values[parent, k]
        if is_better:
            for j in range(x.shape[1]):
                steps[place, j] = x[child, j] - x[parent, j]
            place = (place + 1) % len(steps)
    return place


@kernel
def _neighbour(values: Array, parent: int, draws: Array, first: int, candidates: int) -> int:
    """The nearest to the parent, in objective space, of so many other members. Uses the draws from `first` on."""
    n = len(values)
    nearest = -1
    least = np.inf
    for c in range(candidates):
        other = int(draws[first + c] * (n - 1))
        distance = 0.0
        if other >= parent:
            other += 1
        for k in range(values.shape[1]):
            distance += (values[other, k] - values[parent, k]) ** 2
        if nearest < 0 or distance < least:
            nearest = other
            least = distance
    return nearest


@kernel
def _breed(
    children: Array, x: Array, values: Array, steps: Array, kinds: Array, parents: Array, draws: Array,
    lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Make each child from its parent by its operator. Each row of `draws` has one child's random numbers."""
    n, dim = x.shape
    candidates = int(clip(n // 4, 2, _CANDIDATES))
    for i in range(len(children)):
        u = draws[i]
        kind = kinds[i]
        p = parents[i]
        near = _neighbour(values, p, u, _DRAWS, candidates)
        beside = _neighbour(values, p, u, _DRAWS + _CANDIDATES, candidates)
        far = _neighbour(values, p, u, 2, 1)
        other = _neighbour(values, p, u, 3, 1)
        sure = int(u[4] * dim)  # the variable that always changes
        stride = 0.2 + 0.8 * u[5]
        for j in range(dim):
            chance = u[_DRAWS + 2 * _CANDIDATES + j]
            v = u[_DRAWS + 2 * _CANDIDATES + dim + j]
            here = x[p, j]
            move = 0.0
            if kind == _CROSS and (j == sure or chance < 0.7 * u[6]):
                spread = (2 * v if v < 0.5 else 1 / (2 - 2 * v)) ** (1 / 16)
                mate = near if u[7] < 0.5 else far
                move = (1 + spread) / 2 * (x[mate, j] - here)
            elif kind == _STEP:
                local = x[near, j] - (here if beside == near else x[beside, j])
                move = stride * (local if u[6] < 0.7 else (x[far, j] - x[other, j]) / 2)
            elif kind == _MUTATE and (j == sure or chance < 0.5 / dim):
                jump = (2 * v - 1) * 10 ** (-2 * u[7] ** 1.5) * (upper[j] - lower[j])
                difference = x[far, j] - x[other, j]
                move = jump if u[6] < 0.7 or x[far, j] == x[other, j] else stride * difference
            elif kind == _BETWEEN:
                move = (1.5 * u[6] - 0.5) * (x[near, j] - here)
            elif kind == _REPEAT:
                for c in range(3):
                    move += (2 * u[7 + c] - 1) * steps[int(u[2 + c] * len(steps)), j] * 4 ** (2 * u[6] - 1)
            children[i, j] = clip(here + move, lower[j], upper[j])

"""Differential grouping (Omidvar et al., DG2), which finds groups of variables whose effects simply add up.

Two variables interact if moving both differs, by more than rounding, from the sum of moving each.

That costs about D² / 2 evaluations. With more than 100 variables, `recursive_grouping` takes its place.
"""

import math

import numpy as np

# Tiny searches cost more in overhead than they save, so many groups are merged down to the larger of these counts.
_MOST_GROUPS = 12
_VARIABLES_A_GROUP = 8
# In widths of the box, wrapping round. A long move shows even a weak interaction.
_SHORTEST_MOVE = 0.25
_LONGEST_MOVE = 0.75
_ROUNDING = 1e-15  # relative, of one term. Over D terms it grows as the root of D.


def cost(dim: int) -> int:
    return 1 + dim * (dim + 1) // 2


def far_from(base: np.ndarray, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    width = upper - lower
    return lower + ((base - lower) / width + rng.uniform(_SHORTEST_MOVE, _LONGEST_MOVE, len(base))) % 1 * width


@np.errstate(over="ignore", invalid="ignore")  # values near the largest float
def interact(terms: np.ndarray, dim: int, rounding: float) -> np.ndarray:
    """Whether each pair interacts. The rows are the fitness with both moved, minus that with each, and with neither.

    `rounding` is the relative error of values that have fewer digits than double precision.
    """
    return np.abs(terms.sum(axis=0)) > (_ROUNDING * math.sqrt(dim) + rounding) * np.abs(terms).sum(axis=0)


def probes(base: np.ndarray, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The points to evaluate: the base; then each variable moved far; then each pair."""
    dim = len(base)
    moved = far_from(base, lower, upper, rng)
    first, second = np.triu_indices(dim, 1)
    points = np.tile(base, (cost(dim), 1))
    pairs = np.arange(1 + dim, cost(dim))
    points[np.arange(1, 1 + dim), np.arange(dim)] = moved
    points[pairs, first] = moved[first]
    points[pairs, second] = moved[second]
    return points


@np.errstate(over="ignore", invalid="ignore")  # values near the largest float
def joined(labels: np.ndarray, fitness: np.ndarray, rounding: float = 0.0) -> np.ndarray:
    """Each variable's group label, after joining those that the probes' fitness shows to interact."""
    dim = len(labels)
    labels = labels.copy()
    if not np.isfinite(fitness).all() or np.ptp(fitness) == 0:  # holes and plateaus tell nothing
        return np.zeros_like(labels)
    first, second = np.triu_indices(dim, 1)
    terms = np.stack([fitness[1 + dim :], -fitness[1 + first], -fitness[1 + second], np.full(len(first), fitness[0])])
    interacts = interact(terms, dim, rounding)
    for i, j in zip(first[interacts].tolist(), second[interacts].tolist(), strict=True):
        if labels[i] != labels[j]:
            labels[labels == labels[j]] = labels[i]
    return labels


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The variables of each group, smallest first; none if all variables are in one."""
    found = sorted((np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))), key=len)
    while len(found) > max(_MOST_GROUPS, len(labels) // _VARIABLES_A_GROUP):
        found = sorted([np.sort(np.concatenate(found[:2])), *found[2:]], key=len)
    return found if len(found) > 1 else []


def separable(labels: np.ndarray) -> np.ndarray:
    """The variables that interact with no other."""
    return np.flatnonzero(np.bincount(labels)[labels] == 1)

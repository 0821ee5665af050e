"""The comparison rule, as one number a point. Lower is better.

From best to worst: feasible points by value; infeasible points by violation; infeasible points whose objective gave no
number; and infinity for the rest. Algorithms therefore need to know nothing of constraints.
"""

import numpy as np

FEASIBLE_LIMIT = 1e149
_VIOLATION_RANGE = (1e-35, 1e35)
_INFEASIBLE_SCALE = 1e185
_VALUELESS_SCALE = 1e265
VALUELESS = _VALUELESS_SCALE * _VIOLATION_RANGE[0] / 2


def constrained_fitness(fitness: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Combine the objective's fitness (infinite where it gave no number) with the total violation."""
    has_value = fitness < np.inf
    infeasible = np.clip(violation, *_VIOLATION_RANGE) * np.where(has_value, _INFEASIBLE_SCALE, _VALUELESS_SCALE)
    infeasible[~(violation < np.inf)] = np.inf
    return np.where(violation == 0, np.where(has_value, np.minimum(fitness, FEASIBLE_LIMIT), np.inf), infeasible)


def death_penalty(fitness: np.ndarray) -> np.ndarray:
    """Make all infeasible points equally bad."""
    return np.where(fitness > FEASIBLE_LIMIT, np.inf, fitness)

"""The value of a noisy point, estimated from repeated evaluations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.ranking import Ranking
from islands.evaluation.rules import Rules
from islands.model.constraints import excess_of
from islands.model.problem import Problem

_CLEARLY = 2.5  # standard errors of a difference, which chance exceeds less than once in a hundred times


def estimate(repeats: Sequence[Evaluated], problem: Problem, rules: Rules, ranking: Ranking) -> Evaluated:
    """The mean of a point's repeats.

    If their constraints differ, it is feasible only if the mean of each is within its limits with 95% confidence.
    """
    worst = min(repeats, key=lambda each: (-np.nan_to_num(each.violation, nan=-math.inf), each.fitness))
    values = np.array([each.value for each in repeats])
    measured = np.array([each.constraints for each in repeats if each.constraints is not None], float)
    measured = measured[np.isfinite(measured).all(axis=1)] if measured.size else measured[:0]
    if len(measured) > 1 and np.ptp(measured, axis=0).any() and np.isfinite(values).any():
        means = measured[0] + (measured - measured[0]).mean(axis=0)
        deviations = (measured - measured[0]).std(axis=0, ddof=1)
        doubt = _one_sided_quantile(len(measured) - 1) * deviations / math.sqrt(len(measured))
        excess = excess_within(problem, rules, means[None], doubt, worst.constraint_sizes)
        fitness = ranking.rank(values[np.isfinite(values)][:1], excess)[0].item()
        worst = replace(worst, constraints=means, violation=float(excess.max()), fitness=fitness, deviations=deviations)
    objectives = np.array([each.objectives for each in repeats if math.isfinite(each.value)])
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return replace(worst, count=len(values))
    if worst.objectives is not None:
        errors = objectives.std(axis=0, ddof=1) / math.sqrt(len(values))
        worst = replace(worst, objectives=objectives.mean(axis=0), objective_errors=errors)
    with np.errstate(all="ignore"):
        offsets = values - values[0]  # so that equal values give exactly that value
        mean = values[0] + offsets.mean()
        error = offsets.std(ddof=1) / math.sqrt(len(values))
    return _ranked(replace(worst, value=float(mean), error=float(error), count=len(values)), ranking)


def excess_within(
    problem: Problem, rules: Rules, raw: np.ndarray, doubt: np.ndarray, sizes: Sequence[int]
) -> np.ndarray:
    """How far each of the constraints' (n, m) values may lie outside its limits, if it may be off by its `doubt`."""
    ends = (
        excess_of(problem.checked_constraints, each, sizes, rules.equality_tolerance)
        for each in (raw - doubt, raw + doubt)
    )
    return np.maximum(*ends)


def combined(one: Evaluated, other: Evaluated, ranking: Ranking) -> Evaluated:
    """Two estimates of one point, as one."""
    worst = other if other.violation != 0 or not other.is_estimate else one
    if not (one.is_estimate and other.is_estimate):
        return worst
    count = one.count + other.count
    gap = other.value - one.value
    squares = sum(each.error * each.error * each.count * (each.count - 1) for each in (one, other))
    error = math.sqrt((squares + gap * gap * one.count * other.count / count) / (count - 1) / count)
    return _ranked(replace(worst, value=one.value + gap * other.count / count, error=error, count=count), ranking)


def is_worse(one: Evaluated, other: Evaluated, ranking: Ranking, errors: float = _CLEARLY) -> bool:
    """Whether one is behind the other by more than so many standard errors."""
    if not all(each.is_estimate and each.violation == 0 for each in (one, other)):
        return one.fitness > other.fitness
    return ranking.sign * (one.value - other.value) > errors * math.hypot(one.error, other.error)


def _ranked(point: Evaluated, ranking: Ranking) -> Evaluated:
    """The estimate with the bad end of a 95% interval as its fitness, so luck neither wins nor reaches a target."""
    if point.violation == 0:
        freedom = point.count - 1
        student = 1.96 + 2.4 / freedom + 3 / freedom**2 + 5 / freedom**4  # within 4% of the quantile
        point.fitness = float(np.fmin(ranking.sign * point.value + student * point.error, ranking.feasible_up_to))
    return point


def _one_sided_quantile(freedom: int) -> float:
    """The 95% quantile of Student's distribution, to within 3%."""
    return 1.645 + 1.52 / freedom + 1.45 / freedom**2 + 1.7 / freedom**4

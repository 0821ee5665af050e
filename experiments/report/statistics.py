"""The statistical tests of a report. Lower is better throughout, and `means` is (problems, solvers)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from experiments.report.notices import NEGLIGIBLE, is_beaten

ALPHA = 0.05


def cec_rule(errors: np.ndarray, optimum: float = 0) -> np.ndarray:
    """The errors, with negligible ones set to 0. One that is negative by more than rounding stays as it is."""
    return np.where((errors < NEGLIGIBLE) & ~is_beaten(errors, optimum), 0.0, errors)


def rank_sum(ours: np.ndarray, theirs: np.ndarray) -> int:
    """1 if `ours` is significantly lower by Wilcoxon's rank-sum test, -1 if higher, and 0 otherwise."""
    ranks = stats.rankdata(np.concatenate([ours, theirs]))  # so that infinities compare as any other value
    if np.ptp(ranks) == 0:
        return 0
    test = stats.mannwhitneyu(ranks[: len(ours)], ranks[len(ours) :])
    if test.pvalue >= ALPHA:
        return 0
    return 1 if test.statistic < len(ours) * len(theirs) / 2 else -1


def signed_rank(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """Wilcoxon's signed-rank test over problems, without ties: the rank sums for and against `ours`, and p."""
    differ = ours != theirs
    gains = theirs[differ] - ours[differ]
    if not len(gains):
        return 0.0, 0.0, 1.0
    signed = np.sign(gains) * stats.rankdata(np.abs(gains))
    return (
        float(signed[signed > 0].sum()),
        float(np.abs(signed[signed < 0]).sum()),
        float(stats.wilcoxon(signed).pvalue),
    )


def mean_ranks(means: np.ndarray) -> np.ndarray:
    return stats.rankdata(means, axis=1).mean(axis=0)


def friedman(means: np.ndarray) -> float:
    """The p-value of Friedman's test, or NaN where it does not apply."""
    ranks = stats.rankdata(means, axis=1)
    if means.shape[1] < 3 or len(means) < 2:
        return math.nan
    return float(stats.friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0


def rank_standard_error(problems: int, solvers: int) -> float:
    """The standard error of the difference between two mean ranks."""
    return math.sqrt(solvers * (solvers + 1) / (6 * problems))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """The p-values adjusted by Holm's step-down method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1)), 1)
    return adjusted


def against_reference(means: np.ndarray, reference: int) -> np.ndarray:
    """Holm-adjusted p-values of each solver's mean rank against the reference's, which itself gets NaN."""
    ranks = mean_ranks(means)
    z = np.abs(np.delete(ranks, reference) - ranks[reference]) / rank_standard_error(*means.shape)
    return np.insert(holm(2 * stats.norm.sf(z)), reference, np.nan)


def critical_difference(problems: int, solvers: int) -> float:
    """Nemenyi's critical difference: two mean ranks that differ by more are significantly different."""
    return (
        float(stats.studentized_range.ppf(1 - ALPHA, solvers, np.inf))
        / math.sqrt(2)
        * rank_standard_error(problems, solvers)
    )


def standings(means: np.ndarray) -> np.ndarray:
    """The numbers of problems on which each solver is best alone, best with others, and beaten, as (solvers, 3)."""
    is_best = means == means.min(axis=1, keepdims=True)
    alone = is_best.sum(axis=1, keepdims=True) == 1
    return np.stack([(is_best & alone).sum(axis=0), (is_best & ~alone).sum(axis=0), (~is_best).sum(axis=0)], axis=1)


def overall_effectiveness(wins: int, ties: int, losses: int) -> float:
    """The percentage of problems on which a solver is not beaten (the SMO paper's Eq. 23)."""
    return 100 * (wins + ties) / (wins + ties + losses)


def mean_absolute_error(best_errors: Sequence[float]) -> float:
    """The mean absolute error of the best run on each problem (the SMO paper's Eq. 24)."""
    return float(np.mean(np.abs(best_errors)))

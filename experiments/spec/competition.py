"""What the CEC competitions record of a run."""

import math
import re
from dataclasses import replace

import numpy as np

from islands.search.milestones import Milestones
from islands.search.settings import Run

NEGLIGIBLE = 1e-8  # an error at which a problem counts as solved
_PERCENTS = [1, 2, 3, 5, *range(10, 101, 10)]  # of the budget, in 2014 and 2017


def suite_and_number(problem: str) -> tuple[str, int] | None:
    """The two parts of a name such as `cec2017:f5`, or None for any other name."""
    match = re.fullmatch(r"([a-z0-9-]+):f(\d+)", problem)
    return (match[1], int(match[2])) if match else None


def recorded_counts(suite: str, dim: int, budget: int) -> np.ndarray:
    """The numbers of evaluations at which the suite's competition records the error."""
    if suite in ("cec2020", "cec2022"):
        counts = np.floor(float(dim) ** (np.arange(16) / 5 - 3) * budget + 1e-6)
    else:
        counts = np.array([1, *_PERCENTS[4:]] if suite == "cec2013" else _PERCENTS) * budget // 100
    return np.maximum(counts, 1).astype(int)


def with_milestones(run: Run) -> Run:
    """The run, set to note exactly what its competition records if its problem is from a CEC suite."""
    problem = run.problem
    suite, _ = suite_and_number(problem.name) or ("", 0)
    if not (problem.is_bundled and suite.startswith("cec")) or problem.optimum is None or run.solver.noisy:
        return run
    solved = problem.optimum + NEGLIGIBLE
    if solved - problem.optimum > NEGLIGIBLE:  # by rounding
        solved = math.nextafter(solved, -math.inf)
    return replace(run, milestones=Milestones(tuple(recorded_counts(suite, problem.dim, run.budget).tolist()), solved))

"""Warnings about suspect results: values that beat a problem's stated optimum, and points outside its bounds."""

from typing import Any

NEGLIGIBLE = 1e-8  # the CEC rule: a smaller error counts as 0
ROUNDING = 1e-8  # of the optimum, or of 1 if that is larger


def is_beaten(error: Any, optimum: float) -> Any:
    """Whether an error, or each in an array, is negative by more than rounding."""
    return error < -ROUNDING * max(1.0, abs(optimum))


def beaten_notice(problem: str, optimum: float, error: float) -> str:
    return (
        f"{problem} reached a value that is better than its stated optimum of {optimum:.10g}, by {-error:.4g}, so its "
        "errors are negative. Check the optimum, and whether the objective or a constraint is wrong or noisy"
    )


def outside_notice(solver: str, outside: int, evaluations: int) -> str:
    return (
        f"{solver} asked for points outside the bounds in {outside:,} of {evaluations:,} evaluations. Each was "
        "evaluated at the nearest point inside"
    )

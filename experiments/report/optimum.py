"""Values that are better than a problem's stated optimum."""

from typing import Any

ROUNDING = 1e-8  # of the optimum, or of 1 if that is larger


def is_beaten(error: Any, optimum: float) -> Any:
    return error < -ROUNDING * max(1.0, abs(optimum))


def beaten_notice(problem: str, optimum: float, error: float) -> str:
    return (
        f"{problem} reached a value that is better than its stated optimum of {optimum:.10g}, by {-error:.4g}, so its "
        "errors are negative. Check the optimum, and whether the objective or a constraint is wrong or noisy"
    )

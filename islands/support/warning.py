"""Warnings that point at the user's own line."""

import sys
import warnings

_PASSED_OVER = ("islands", "contextlib")


def warn(message: str) -> None:
    """Issue a warning at the nearest caller outside this package."""
    frame = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_OVER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)

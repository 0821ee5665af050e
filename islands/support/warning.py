"""Warnings that point at the user's own line."""

import sys
import warnings

_PASSED_OVER = ("islands", "contextlib")


def warn(message: str) -> None:
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)

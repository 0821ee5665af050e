"""Parses Python in a program that has threads."""

import ast
from contextlib import suppress

_TRIES = 5


def parsed(source: str | bytes) -> ast.Module:
    """CPython 3.11 raises SystemError if another thread parses meanwhile, as one does to format a traceback."""
    for _ in range(_TRIES - 1):
        with suppress(SystemError):
            return ast.parse(source)
    return ast.parse(source)

"""Parsing of Python source that is safe in a program with threads."""

import ast
from contextlib import suppress

_TRIES = 5


def parsed(source: str | bytes) -> ast.Module:
    """The syntax tree of the source.

    It tries again because CPython 3.11 raises SystemError if another thread parses meanwhile, as for a traceback.
    """
    for _ in range(_TRIES - 1):
        with suppress(SystemError):
            return ast.parse(source)
    return ast.parse(source)

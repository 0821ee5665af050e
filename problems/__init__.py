"""Benchmark problems by name: `problems.get("cec2017:f5", dim=30)`."""

import difflib
import re
import unicodedata

from islands import Problem
from problems._catalog import ENTRIES, WITHDRAWN, Entry

__all__ = ["describe", "get", "names", "suites"]


def suites() -> list[str]:
    return list(dict.fromkeys(name.partition(":")[0] for name in ENTRIES))


def names(suite: str) -> list[str]:
    """The names of a suite's problems, in order."""
    prefix = _find("suite", suite, suites()) + ":"
    return [name for name in ENTRIES if name.startswith(prefix) and name not in WITHDRAWN]


def describe(name: str) -> Entry:
    """A problem's `name`, `title`, `group` and `dims`, without building it."""
    if name in ENTRIES:
        return ENTRIES[name]
    suite, colon, _ = str(name).partition(":")
    members = names(suite)
    if not colon:
        raise ValueError(f"{name!r} is a suite; name one of its problems, such as {members[0]!r}")
    return ENTRIES[_find("problem", name, [each for each in ENTRIES if each in members or each in WITHDRAWN])]


def get(name: str, dim: int | None = None) -> Problem:
    """The problem `suite:name`. `dim` defaults to 30, or to the only dimension that the problem has."""
    entry = describe(name)
    if dim is not None and dim not in entry.dims:
        raise ValueError(f"{entry.name} has no dimension {dim!r}; it has {entry.dims_text}")
    problem = entry.builder(entry.name, entry.default_dim if dim is None else int(dim))
    problem.is_bundled = True
    return problem


def _find(kind: str, text: str, options: list[str]) -> str:
    def spelling(name: str) -> str:
        plain = unicodedata.normalize("NFKC", str(name)).casefold()
        return re.sub(r":f?0*(?=\d)", ":f", re.sub(r"[-_\s]", "", plain))

    for option in options:
        if spelling(option) == spelling(text):
            return option
    close = difflib.get_close_matches(str(text).casefold(), options, n=3)
    hint = f"did you mean {' or '.join(map(repr, close))}? " if close else ""
    valid = ", ".join(options) if len(options) <= 11 else "those that `islands list` shows"
    raise ValueError(f"unknown {kind} {text!r}: {hint}Choose from {valid}")

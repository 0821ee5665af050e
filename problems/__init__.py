"""Benchmark problems by name: `problems.get("cec2017:f5", dim=30)`."""

import difflib
import re
import unicodedata

from islands import Problem
from problems import _bbob
from problems._catalog import ENTRIES, WITHDRAWN
from problems._entry import Entry
from problems._front_catalog import FRONT_SUITES

__all__ = ["describe", "get", "names", "suites"]

_SUITES = {name.partition(":")[0]: entry.objectives for name, entry in ENTRIES.items()}


def suites(several_objectives: bool = False) -> list[str]:
    """The suites for `minimize`, or those for `pareto`. `dtlz-m5` and `wfg-m5` have five objectives, and so on."""
    if several_objectives:
        return list(FRONT_SUITES)
    own = [name for name, count in _SUITES.items() if count == 1 and not name.startswith("bbob")]
    if _bbob.is_installed():
        own.append("bbob")
    return own


def names(suite: str) -> list[str]:
    """The names of a suite's problems, in order."""
    prefix = _find("suite", suite, list(_SUITES), [*suites(), *FRONT_SUITES]) + ":"
    return [name for name in ENTRIES if name.startswith(prefix) and name not in WITHDRAWN]


def describe(name: str) -> Entry:
    """A problem's `name`, `title`, `group`, `dims` and number of `objectives`, without building it."""
    if name in ENTRIES:
        return ENTRIES[name]
    suite, colon, _ = str(name).partition(":")
    members = names(suite)
    if not colon:
        raise ValueError(f"{name!r} is a suite; name one of its problems, such as {members[0]!r}")
    options = [each for each in ENTRIES if each in members or each in WITHDRAWN]
    return ENTRIES[_find("problem", name, options, options)]


def get(name: str, dim: int | None = None) -> Problem:
    """The problem `suite:name`. `dim` defaults to 30, unless the problem has a usual or an only dimension."""
    entry = describe(name)
    if dim is not None and dim not in entry.dims:
        raise ValueError(f"{entry.name} has no dimension {dim!r}; it has {entry.dims_text}")
    problem = entry.builder(entry.name, entry.default_dim if dim is None else int(dim))
    problem.bundled_fun = problem.fun
    problem.usual_budget = entry.budgets.get(problem.dim)
    return problem


def _find(kind: str, text: str, options: list[str], shown: list[str]) -> str:
    """The option that `text` spells, however loosely. Otherwise it raises an error that suggests from `shown`."""

    def spelling(name: str) -> str:
        plain = unicodedata.normalize("NFKC", str(name)).casefold()
        return re.sub(r":f?0*(?=\d)", ":f", re.sub(r"[-_\s]", "", plain))

    if text in options:
        return text
    for option in options:
        if spelling(option) == spelling(text):
            return option
    usual = re.sub(r"^(zdt|dtlz|wfg)(\d)$", r"\1:f\2", spelling(text))  # as the papers write them
    close = [usual] if usual in ENTRIES else difflib.get_close_matches(str(text).casefold(), shown, n=3)
    hint = f"did you mean {' or '.join(map(repr, close))}? " if close else ""
    valid = ", ".join(shown) if len(shown) <= 14 else "those that `islands list` shows"
    raise ValueError(f"unknown {kind} {text!r}: {hint}Choose from {valid}")

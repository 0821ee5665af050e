"""`islands list`: prints the algorithms, suites, problems and studies that are bundled."""

from dataclasses import fields

import problems
from experiments import studies
from experiments.cli.output import print_table
from experiments.spec.document import Document
from islands.support.checks import choose


def show(what: str | None) -> None:
    """Print the table that `what` names, the problems of the suite that it names, or else all tables."""
    tables = {"algorithms": _algorithms, "suites": _suites, "studies": _studies}
    suites = [*problems.suites(), *problems.suites(several_objectives=True)]
    if what and what.casefold().startswith(("dtlz-", "wfg-", "bbob")):
        choice: str | None = what
    else:
        choice = what and choose("list", "suites" if what == "problems" else what, [*tables, *suites])
    if choice and choice not in tables:
        entries = map(problems.describe, problems.names(choice))
        rows = [(each.name, each.group, each.dims_text, each.title) for each in entries]
        print_table("", ["problem", "group", "dimensions", "function"], rows, text_columns=4)
    for name, table in tables.items():
        if choice in (None, name):
            table()


def _algorithms() -> None:
    from islands.algorithms import FOR_FRONTS, REGISTRY

    rows = []
    for name, kind in (REGISTRY | FOR_FRONTS).items():
        defaults = {field.name: "auto" if field.default is None else field.default for field in fields(kind)}
        rows.append((name, ", ".join(f"{key}={value}" for key, value in defaults.items())))
    print_table("", ["algorithm", "settings"], rows, text_columns=2)


def _suites() -> None:
    rows = []
    for suite in [*problems.suites(), *problems.suites(several_objectives=True)]:
        names = problems.names(suite)
        first = problems.describe(names[0])
        is_shared = len(first.dims) > 1 and first.objectives == 1
        rows.append((suite, len(names), first.dims_text if is_shared else "each its own", first.objectives))
    print_table("", ["suite", "problems", "dimensions", "objectives"], rows, text_columns=4)


def _studies() -> None:
    rows = [(name, Document(studies.path(name)).data["description"]) for name in studies.names()]
    print_table("", ["study", "description"], rows, text_columns=2)

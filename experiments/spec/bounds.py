"""Bounds and starting points, as an experiment file and `--bounds` give them."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import islands
from experiments.spec import scalars
from experiments.spec.scalars import Bare
from islands.support.checks import choose, flag

_INFINITY = re.compile(r"[+-]?\.?inf(inity)?", re.IGNORECASE | re.ASCII)
_STEP = re.compile(r"[\d.][\d.,_e+-]*", re.ASCII)
_CONDITION = re.compile(r"(?P<name>.*?\S)\s+if\s+(?P<parent>[^=]*[^=\s])\s*==?(?P<values>.*)")
_KEYS = ("real", "integer", "choice", "permutation", "subset", "log", "step", "size", "when")
_OF_ITEMS = re.compile(r"\s*(?P<kind>permutation|subset)\s*:(?P<rest>.*)", re.IGNORECASE)
_QUOTED = re.compile(r"""(["'])(.*)\1""")


def parse_bounds(texts: Sequence[str], dim: int | None, conditions: Sequence[str] = ()) -> Any:
    """Bounds from options such as `-5:5`, `rate=1e-4:1:log`, `share=0:1:0.05` and `metal=steel,brass`.

    `route=permutation:30` and `sensors=subset:a,b,c:1:2` have items. Each of the `conditions` reads like
    `gauge if metal=steel`.
    """
    names = []
    variables = []
    for text in texts:
        name, _, body = text.replace("\u2212", "-").rpartition("=")
        try:
            variables.append(as_variable(_entry(body, bool(name.strip()))))
        except ValueError as error:
            raise ValueError(f"--bounds {scalars.abridged(text, 200)}: {scalars.abridged(str(error), 400)}") from None
        names.append(name.strip())
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise ValueError("--bounds must give every variable a name of its own, or none")
    if any(names) or conditions:
        return _with_conditions(dict(zip(names, variables, strict=True)), conditions)
    return variables * dim if dim and len(variables) == 1 else variables


def as_bounds(bounds: Any) -> Any:
    """The `bounds` of an experiment file, as `Problem` takes them."""
    if isinstance(bounds, Mapping):
        return _with_typed_conditions({name: as_variable(entry) for name, entry in bounds.items()})
    return [as_variable(entry) for entry in bounds]


def as_variable(entry: Any) -> Any:
    """One variable, from a form such as `[0, 1]`, `binary` or `{integer: [1, 9]}`."""
    if entry == "binary":
        return islands.Binary()
    if not isinstance(entry, Mapping):
        return [_end(each, is_whole=False) for each in entry] if isinstance(entry, list) else entry
    ranges = {choose("kind of variable", key, _KEYS): value for key, value in entry.items()}
    is_repeated = len(ranges) < len(entry)
    log = ranges.pop("log", None) or False
    log = flag("log", scalars.scalar(log) if isinstance(log, str) else log)
    step = ranges.pop("step", None)
    when = ranges.pop("when", None)
    size = ranges.pop("size", None)
    kind, values = next(iter(ranges.items()), ("", None))
    if size is not None and kind != "subset":
        raise ValueError("only a subset has a size, as in {subset: [a, b, c], size: 2}")
    if kind in ("permutation", "subset") and len(ranges) == 1 and not is_repeated:
        if log or step is not None:
            raise ValueError(f"a {kind} has neither a step nor a log scale")
        return _of_items(kind, values, size, when)
    if is_repeated or len(ranges) != 1 or not isinstance(values, list) or (kind != "choice" and len(values) != 2):
        raise ValueError(f"a variable looks like [0, 1], {{integer: [1, 9]}} or {{choice: [a, b]}}, not {entry!r:.200}")
    if kind == "choice" and step is not None:
        raise ValueError("a choice has no step; give a range, as in {real: [0, 1], step: 0.05}")
    if kind == "choice":
        return islands.Choice(scalars.options(values), when=when)
    low, high = (_end(each, kind == "integer") for each in values)
    return (islands.Real if kind == "real" else islands.Integer)(
        low, high, log, step=scalars.one_number(step, kind == "integer"), when=when
    )


def _of_items(kind: str, typed: Any, size: Any, when: Any) -> Any:
    items = scalars.options(typed) if isinstance(typed, list) else scalars.one_number(typed, True)
    if kind == "permutation":
        return islands.Permutation(items, when=when)
    sizes = (
        [scalars.one_number(each, True) for each in size] if isinstance(size, list) else scalars.one_number(size, True)
    )
    return islands.Subset(items, sizes, when=when)


def as_start(x0: Any, problem: islands.Problem) -> Any:
    """The `x0` of an experiment file, as one point or many. A value stays text if it is an option of its variable."""
    space = problem.checked_space

    def point(typed: Any) -> Any:
        if isinstance(typed, Mapping):
            by_name = dict(zip(space.names, space.variables, strict=False))
            return {name: _value(each, by_name.get(name)) for name, each in typed.items()}
        if not isinstance(typed, list) or len(typed) != len(space.variables):
            return scalars.plain(typed)  # for the space to refuse
        return [_value(*each) for each in zip(typed, space.variables, strict=True)]

    first = x0[0] if isinstance(x0, list) and x0 else None
    if 0 in space.combinatorial and isinstance(first, list):  # one point begins with a list too
        first = next(iter(first), None)
    are_many = isinstance(first, list | Mapping)
    return [point(each) for each in x0] if are_many else point(x0)


def _value(typed: Any, variable: Any) -> Any:
    """A variable's value. It stays text if it is one of the variable's options."""
    if isinstance(variable, islands.Permutation | islands.Subset) and isinstance(typed, list):
        items = islands.Choice(variable.items)
        return [_value(each, items) for each in typed]
    if not isinstance(typed, Bare):
        return scalars.plain(typed)
    if isinstance(variable, islands.Choice):
        is_text = any(isinstance(each, str) and each == typed for each in variable.options)
        return str(typed) if is_text else scalars.scalar(typed)
    return scalars.one_number(typed, isinstance(variable, islands.Integer))


def _with_conditions(variables: dict[str, Any], conditions: Sequence[str]) -> dict[str, Any]:
    """The variables, with the conditions of `--when`."""
    for text in conditions:
        found = _CONDITION.fullmatch(text.strip())
        if not found or found["name"] not in variables:
            raise ValueError(
                f"--when {scalars.abridged(text, 200)}: write 'NAME if PARENT=A,B', with names that --bounds gives"
            )
        variable = variables[found["name"]]
        when = {**(variable.when or {}), found["parent"]: _options(found["values"], is_named=True)}
        variables[found["name"]] = dataclasses.replace(variable, when=when)
    return _with_typed_conditions(variables)


def _with_typed_conditions(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables, with each value of a condition read as its parent's values are."""

    def read(parent: str, typed: Any) -> Any:
        if isinstance(typed, list):
            return [_value(each, variables.get(parent)) for each in typed]
        return _value(typed, variables.get(parent))

    def typed(variable: Any) -> Any:
        if not isinstance(when := getattr(variable, "when", None), Mapping):
            return variable
        return dataclasses.replace(variable, when={str(name): read(name, each) for name, each in when.items()})

    return {name: typed(each) for name, each in variables.items()}


def _entry(body: str, is_named: bool) -> dict[str, Any]:
    """One `--bounds`, as an experiment file would have it."""
    if found := _OF_ITEMS.fullmatch(body):
        items, *size = (part.strip() for part in found["rest"].split(":"))
        listed = _options(items, is_named=True) if "," in items else items
        return {found["kind"]: listed, "size": size[0] if len(size) == 1 else size or None}
    parts = [part.strip() for part in body.split(":")]
    if len(parts) == 1 and "," in body:
        return {"choice": _options(body, is_named)}
    marks = {part.casefold() for part in parts[2:]}
    steps = list(marks - {"int", "log"})
    if len(parts) < 2 or len(steps) > 1 or not all(_STEP.fullmatch(each) for each in steps):
        raise ValueError(
            "write [NAME=]LOW:HIGH[:STEP][:int][:log] or NAME=A,B,C; "
            "or NAME=permutation:ITEMS or NAME=subset:ITEMS[:SIZE], where ITEMS is A,B,C or their number"
        )
    step = steps[0] if steps else None
    return {"integer" if "int" in marks else "real": parts[:2], "log": "log" in marks, "step": step}


def _options(body: str, is_named: bool) -> list[str]:
    """The options of a choice in `--bounds`. Those without quotes may yet be read as numbers."""
    typed = body.split(",")
    for before, after in itertools.pairwise(typed):
        scalars.check_not_split(before.strip(), after.rstrip())
    typed = [each.strip() for each in typed]
    if not all(typed):
        raise ValueError("an option is empty")
    if len(typed) == 2 and not is_named and not any(isinstance(scalars.scalar(each), str) for each in typed):
        raise ValueError(f"this is ambiguous: write LOW:HIGH for a range, or NAME={body} for a choice")
    return [quoted[2] if (quoted := _QUOTED.fullmatch(each)) else Bare(each) for each in typed]


def _end(typed: Any, is_whole: bool) -> Any:
    """One end of a range: a number, or None for an open side."""
    if isinstance(typed, str) and _INFINITY.fullmatch(typed):
        return float(typed.replace(".", ""))
    end = scalars.one_number(typed, is_whole)
    if end is not None and not scalars.is_number(end):
        raise ValueError(f"a bound must be a number, not {typed!r:.80}")
    return end

"""The `solvers` of an experiment file, with their sweeps written out."""

import difflib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

from experiments.spec import algorithms, scalars
from experiments.spec.document import Document, Place
from experiments.spec.external_solver import load_external_solver
from experiments.spec.inputs import Inputs, inputs_of
from experiments.spec.schema import OPTIONS, key_spelling, with_known_keys
from islands import Algorithm, Strategy
from islands.api.configuration import front_solver, placement_from, solver_from
from islands.api.external_solver import EXTERNAL_OPTIONS, ExternalSolver
from islands.api.options import NOT_FOR_FRONTS, SolverOptions, options_of
from islands.executors.placement import Placement
from islands.search.settings import Solver
from islands.support.checks import unknown

PORTFOLIO = "portfolio"
MAX_SOLVERS = 1_000
BUDGET_KEYS = ("budget", "budget_per_dim", "iterations")
_SOLVER_KEYS = list(options_of(SolverOptions))
_CLASS_LISTS: dict[str, type] = {"algorithms": Algorithm, "strategies": Strategy}  # the keys that list classes
_OTHER_KEYS = ["time_limit", "workers", "timeout", "resources"]  # options of `minimize` that a `Solver` does not hold
_KEYS = [*_SOLVER_KEYS, *BUDGET_KEYS, *_OTHER_KEYS]
_EXTERNAL_KEYS = ["function", "options", "budget", "budget_per_dim", "time_limit", *EXTERNAL_OPTIONS]
_IN_THE_THOUSANDS = ("budget", "budget_per_dim", "stagnation", "interval", "time_limit", "timeout", "target")
_ORDINARY_WORDS = ("sweep", "blend", "steady", "sprint", "weave", "comb")  # names that may be meant as mere labels
_MOST_ISLANDS = 20_000  # over all solvers, each of which is built and checked at once
_MOST_ROUTES = 2_000_000  # between those islands, for the same reason

Axis = tuple[tuple[Any, ...], list[Any]]  # the path of a setting within a solver, and its values


@dataclass(frozen=True)
class SolverEntry:
    """A solver of an experiment, with its budget and where it runs."""

    solver: Solver
    budget: tuple[str, int]  # one of BUDGET_KEYS, and its value
    time_limit: float | None
    placement: Placement
    inputs: Inputs | None  # of the user's own algorithms and strategies
    origin: str  # its name in the file, before sweeps
    # If only its name gives its algorithms: the portfolio that a results folder of the first release ran in its place.
    portfolio: Solver | None = None

    def description(self) -> dict[str, Any]:
        """The settings that decide the solver's results."""
        optional = {"time_limit": self.time_limit, "code": self.inputs and self.inputs.whole_code}
        return (
            self.solver.description() | dict([self.budget]) | {key: value for key, value in optional.items() if value}
        )


def read_solvers(document: Document, given: Any, budget: tuple[str, int], for_fronts: bool) -> dict[str, SolverEntry]:
    """The checked solvers by name, with one for each combination in a sweep. `budget` is the file's own."""
    entries: dict[str, SolverEntry] = {}
    islands = 0
    routes = 0
    for name, typed in _by_name(document, given, for_fronts).items():
        place = ("solvers", name)
        if not 0 < len(name) <= 200:
            raise document.error(place, "a solver's name must have 1 to 200 characters")
        if not isinstance(typed, dict | None):
            raise document.error(place, f"must be a mapping, as in {{algorithms: [mla, smo]}}, not {typed!r:.80}")
        if typed and "function" in map(key_spelling, typed):
            entries[name] = _external_entry(document, name, typed, budget, for_fronts)
            continue
        with document.at(*place):
            named = _with_algorithms(document, name, typed or {}, for_fronts)
            settings = with_known_keys(named, _KEYS, document, place)
        for key, value in settings.items():
            with document.at(*place, key):
                if for_fronts and key in NOT_FOR_FRONTS:
                    raise ValueError("cannot be used with several objectives")
                settings[key] = _read(key, value, document)
        for label, variant in _variants(document, place, settings, MAX_SOLVERS - len(entries)):
            if name + label in entries:
                raise document.error(place, f"gives the solver {name + label!r} twice")
            entry = _entry(document, name, variant, budget, for_fronts)
            if "algorithms" in variant and not for_fronts and not _lists_algorithms(typed or {}):
                with suppress(ValueError):
                    entry = replace(entry, portfolio=solver_from(variant | {"algorithms": None}))
            entries[name + label] = entry
            count = len(entry.solver.algorithms)
            islands += count
            routes += count**2 if entry.solver.topology.description() == "fully-connected" else count
            if islands > _MOST_ISLANDS or routes > _MOST_ROUTES:
                limits = f"{_MOST_ISLANDS:,} islands or {_MOST_ROUTES:,} routes between them"
                raise document.error(place, f"is past the limit, over all solvers, of {limits}")
    return entries


def _external_entry(
    document: Document, name: str, typed: dict[str, Any], budget: tuple[str, int], for_fronts: bool
) -> SolverEntry:
    """The entry of an external solver, which is a function of the user's."""
    place = ("solvers", name)
    settings = with_known_keys(typed, _EXTERNAL_KEYS, document, place)
    with document.at(*place, "function"):
        if for_fronts:
            raise ValueError("a function of your own can only solve problems with one objective")
        external, used = load_external_solver(
            settings.pop("function", None), settings.pop("options", {}), document.folder
        )
    for key, value in settings.items():
        with document.at(*place, key):
            settings[key] = _read(key, value, document)
            if key not in BUDGET_KEYS:
                settings[key] = OPTIONS[key].checked(key, settings[key])
    solver = ExternalSolver.of(solver_from(settings | {"algorithms": [external]}))
    own_budget = one_budget(document, place, settings)
    inputs = inputs_of(used, document.folder)
    return SolverEntry(solver, own_budget or budget, settings.get("time_limit"), Placement(), inputs, name)


def _by_name(document: Document, given: Any, for_fronts: bool) -> dict[str, Any]:
    """The solvers as a mapping. A list holds names, settings with a `name` among them, or pieces of that mapping."""
    solvers: dict[str, Any] = {}
    for i, item in enumerate([given] if isinstance(given, dict) else scalars.names(given)):
        if not isinstance(item, dict):
            if not isinstance(item, str) or not (_is_portfolio(item) or algorithms.named_by(item.strip(), for_fronts)):
                known = [PORTFOLIO, *algorithms.offered(for_fronts)]
                raise document.error(("solvers", i), unknown("algorithm", item, known))
            item = {item.strip(): None}
        elif isinstance(item.get("name"), str):
            item = {item["name"].strip(): {key: value for key, value in item.items() if key != "name"}}
        if repeated := item.keys() & solvers.keys():
            raise document.error(("solvers", i), f"{min(repeated)} is given twice")
        solvers |= item
    if not solvers:
        raise document.error(("solvers",), "must have at least one solver")
    return solvers


def _is_portfolio(name: Any) -> bool:
    return isinstance(name, str) and name.strip().casefold() == PORTFOLIO


def _lists_algorithms(typed: dict[str, Any]) -> bool:
    return any(key_spelling(key) == "algorithms" and value is not None for key, value in typed.items())


def _with_algorithms(document: Document, name: str, typed: dict[str, Any], for_fronts: bool) -> dict[str, Any]:
    """A solver's settings with its `algorithms`. If it gives none, it runs those in its name, or the portfolio."""
    if _lists_algorithms(typed):
        return typed
    settings = {key: value for key, value in typed.items() if key_spelling(key) != "algorithms"}
    named = algorithms.named_by(name, for_fronts)
    if named and not (settings and name.casefold() in _ORDINARY_WORDS):
        takes = algorithms.setting_names(named[0], document.folder) if len(named) == 1 else set()
        own = {key: settings.pop(key) for key in list(settings) if key_spelling(key) in takes.difference(_KEYS)}
        return settings | {"algorithms": [{"name": each} | own for each in named]}
    is_like_one = difflib.get_close_matches(name.casefold(), algorithms.offered(for_fronts), n=1, cutoff=0.75)
    if PORTFOLIO not in name.casefold() and (is_like_one or not settings):
        advice = f"write `algorithms: [{is_like_one[0]}]` for that algorithm" if is_like_one else "name some"
        document.warn(
            ("solvers", name), f"has no `algorithms`, so it runs the portfolio; {advice}, or `algorithms: {PORTFOLIO}`"
        )
    return settings


def _read(key: str, value: Any, document: Document) -> Any:
    """A setting's value. None of ours is text that reads as a number or a truth value, so quotes change nothing."""
    if key == "algorithms":
        listed = scalars.names(value)
        is_portfolio = len(listed) == 1 and _is_portfolio(listed[0])
        return None if is_portfolio else algorithms.with_values_read(listed, document.folder)
    if key == "strategies":
        return algorithms.with_values_read(scalars.names(value), document.folder, Strategy)
    if isinstance(value, dict):
        return {name: scalars.one_number(each, is_whole=False) for name, each in value.items()}
    if isinstance(value, list):
        return scalars.each_read(value, lambda each: _read(key, each, document))
    if not isinstance(value, str):
        return value
    if key == "topology":
        return scalars.scalar(value)
    return scalars.number_or_list(value, key in BUDGET_KEYS or OPTIONS[key].metavar == "N", key in _IN_THE_THOUSANDS)


def one_budget(document: Document, place: Place, settings: dict[str, Any]) -> tuple[str, int] | None:
    """The key and the value of the budget among the settings, if there is one. Two are refused."""
    given = [key for key in BUDGET_KEYS if settings.get(key) is not None]
    if len(given) > 1:
        raise document.error((*place, given[1]), f"give only one of {' and '.join(given)}")
    with document.at(*place, *given):
        return (given[0], OPTIONS["budget"].check(given[0], settings[given[0]])) if given else None


def _variants(
    document: Document, place: Place, settings: dict[str, Any], room: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each combination of the swept values, with a label such as `[k=5]`."""
    axes: list[Axis] = [((key,), value) for key, value in settings.items() if _is_sweep(key, value)]
    for key in _CLASS_LISTS:
        if isinstance(settings.get(key), list) and not _is_sweep(key, settings[key]):
            for i, each in enumerate(settings[key]):
                own = each.items() if isinstance(each, dict) else ()
                axes += [((key, i, name), value) for name, value in own if isinstance(value, list)]
    count = math.prod(len(values) for _, values in axes)
    if not 0 < count <= room:
        amount = f"{count:,}" if count < 10**9 else "a billion or more"
        raise document.error(place, f"sweeps over {amount} settings; an experiment has 1 to {MAX_SOLVERS:,} solvers")
    names = [path[-1] for path, _ in axes]
    counts = Counter(names)
    names = [
        f"{path[1]}.{name}" if counts[name] > 1 and path[1:] else name
        for (path, _), name in zip(axes, names, strict=True)
    ]
    for values in itertools.product(*(values for _, values in axes)):
        variant = settings
        for (path, _), value in zip(axes, values, strict=True):
            variant = _replaced(variant, path, value)
        label = ", ".join(f"{name}={_label(value)}" for name, value in zip(names, values, strict=True))
        yield f"[{label}]" if label else "", variant


def _is_sweep(key: str, value: Any) -> bool:
    """Whether a value lists alternatives. A list of algorithms, strategies or a topology's edges is one value."""
    if not isinstance(value, list):
        return False
    if key in _CLASS_LISTS:
        return bool(value) and all(isinstance(each, list) for each in value)
    is_edge = [isinstance(each, list) and not any(isinstance(end, list) for end in each) for each in value]
    return key != "topology" or not (all(is_edge) or any(isinstance(each, int) for each in value))


def _replaced(container: Any, path: tuple[Any, ...], value: Any) -> Any:
    """A copy of nested lists and mappings, with the value at `path` replaced."""
    changed = container.copy()
    changed[path[0]] = _replaced(container[path[0]], path[1:], value) if path[1:] else value
    return changed


def _label(value: Any) -> str:
    """A swept value as it stands in a solver's name."""
    if isinstance(value, dict):
        return " ".join(f"{key}={_label(each)}" for key, each in value.items())
    if isinstance(value, list):
        separator = "-" if all(isinstance(each, int) for each in value) else "+"
        return separator.join(map(_label, value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _entry(
    document: Document, name: str, settings: dict[str, Any], budget: tuple[str, int], for_fronts: bool
) -> SolverEntry:
    """Build and check one solver, from settings that hold no sweep."""
    place = ("solvers", name)
    build = front_solver if for_fronts else solver_from
    used: list[tuple[ModuleType, str]] = []
    chosen = {key: value for key, value in settings.items() if key in _SOLVER_KEYS}
    for key, base in _CLASS_LISTS.items():
        if isinstance(chosen.get(key), list):
            configured = []
            for i, each in enumerate(chosen[key]):
                with document.at(*place, key, i):
                    configured.append(algorithms.configured(each, document.folder, used, base))
            chosen[key] = configured
    # Adding one setting at a time finds the line that an error belongs to.
    growing: dict[str, Any] = {}
    for key in sorted(chosen, key=_SOLVER_KEYS.index):
        with document.at(*place, key):
            growing = growing | {key: chosen[key]}
            build(growing)
    others = {}
    for key in _OTHER_KEYS:
        with document.at(*place, key):
            others[key] = OPTIONS[key].checked(key, settings.get(key, OPTIONS[key].default))
    with document.at(*place):
        return SolverEntry(
            build(chosen),
            one_budget(document, place, settings) or budget,
            others["time_limit"],
            placement_from(others),
            inputs_of(used, document.folder) if used else None,
            name,
        )

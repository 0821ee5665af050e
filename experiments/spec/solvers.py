"""The `solvers` of an experiment file, with their sweeps written out."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from experiments.spec import user_code
from experiments.spec.document import Document, Place, scalar
from experiments.spec.schema import OPTIONS, key_spelling, with_known_keys
from islands import Algorithm
from islands.api.inner.options import SolverOptions, options_of
from islands.api.inner.runs import Placement, Solver, as_algorithm, placement_from, solver_from

MAX_SOLVERS = 1_000
BUDGET_KEYS = ("budget", "budget_per_dim", "iterations")
_SOLVER_KEYS, _OTHER_KEYS = list(options_of(SolverOptions)), ["time_limit", "workers", "timeout", "resources"]
_KEYS = [*_SOLVER_KEYS, *BUDGET_KEYS, *_OTHER_KEYS]

Axis = tuple[tuple[Any, ...], list[Any]]  # the path of a setting within a solver, and its values


@dataclass(frozen=True)
class SolverEntry:
    """A solver of an experiment, with its budget and where it runs."""

    solver: Solver
    budget: tuple[str, int]  # one of BUDGET_KEYS, and its value
    time_limit: float | None
    placement: Placement
    code: str | None  # a digest of the user's own algorithms
    origin: str  # its name in the file, before sweeps

    def description(self) -> dict[str, Any]:
        """What decides its results."""
        optional = {"time_limit": self.time_limit, "code": self.code}
        return (
            self.solver.description() | dict([self.budget]) | {key: value for key, value in optional.items() if value}
        )


def read_solvers(document: Document, given: dict[str, Any], budget: tuple[str, int]) -> dict[str, SolverEntry]:
    entries: dict[str, SolverEntry] = {}
    for name, settings in given.items():
        place = ("solvers", name)
        if not 0 < len(name) <= 200:
            raise document.error(place, "a solver's name must have 1 to 200 characters")
        settings = with_known_keys(settings or {}, _KEYS, document, place)
        settings = {key: value if key == "algorithms" else _unquoted(value) for key, value in settings.items()}
        for label, variant in _variants(document, place, settings, MAX_SOLVERS - len(entries)):
            if name + label in entries:
                raise document.error(place, f"gives the solver {name + label!r} twice")
            entries[name + label] = _entry(document, name, variant, budget)
    return entries


def one_budget(document: Document, place: Place, settings: dict[str, Any]) -> tuple[str, int] | None:
    given = [key for key in BUDGET_KEYS if settings.get(key) is not None]
    if len(given) > 1:
        raise document.error((*place, given[1]), f"give only one of {' and '.join(given)}")
    with document.at(*place, *given):
        return (given[0], OPTIONS["budget"].check(given[0], settings[given[0]])) if given else None


def _variants(
    document: Document, place: Place, settings: dict[str, Any], room: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each combination of the swept values, with a label such as `[k=5]`."""
    if isinstance(settings.get("algorithms"), str | dict):
        settings = settings | {"algorithms": [settings["algorithms"]]}
    axes: list[Axis] = [((key,), value) for key, value in settings.items() if _is_sweep(key, value)]
    if isinstance(settings.get("algorithms"), list) and not _is_sweep("algorithms", settings["algorithms"]):
        for i, each in enumerate(settings["algorithms"]):
            own = each.items() if isinstance(each, dict) else ()
            axes += [(("algorithms", i, key), value) for key, value in own if isinstance(value, list)]
    count = math.prod(len(values) for _, values in axes)
    if not 0 < count <= room:
        raise document.error(place, f"sweeps over {count:,} settings; an experiment has 1 to {MAX_SOLVERS:,} solvers")
    names = [path[-1] for path, _ in axes]
    names = [
        f"{path[1]}.{name}" if names.count(name) > 1 and path[1:] else name
        for (path, _), name in zip(axes, names, strict=True)
    ]
    for values in itertools.product(*(values for _, values in axes)):
        variant = settings
        for (path, _), value in zip(axes, values, strict=True):
            variant = _with(variant, path, value)
        label = ", ".join(f"{name}={_label(value)}" for name, value in zip(names, values, strict=True))
        yield f"[{label}]" if label else "", variant


def _unquoted(value: Any) -> Any:
    """No setting of ours is text that reads as a number or a truth value."""
    if isinstance(value, list):
        return [_unquoted(each) for each in value]
    return scalar(value.strip()) if isinstance(value, str) else value


def _is_sweep(key: str, value: Any) -> bool:
    if not isinstance(value, list):
        return False
    if key == "algorithms":
        return bool(value) and all(isinstance(each, list) for each in value)
    is_edge = [isinstance(each, list) and not any(isinstance(end, list) for end in each) for each in value]
    return key != "topology" or not (all(is_edge) or any(isinstance(each, int) for each in value))


def _with(container: Any, path: tuple[Any, ...], value: Any) -> Any:
    changed = container.copy()
    changed[path[0]] = _with(container[path[0]], path[1:], value) if path[1:] else value
    return changed


def _label(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={_label(each)}" for key, each in value.items())
    if isinstance(value, list):
        return ("-" if all(isinstance(each, int) for each in value) else "+").join(map(_label, value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _entry(document: Document, name: str, settings: dict[str, Any], budget: tuple[str, int]) -> SolverEntry:
    place = ("solvers", name)
    modules: list[Any] = []
    chosen = {key: value for key, value in settings.items() if key in _SOLVER_KEYS}
    if isinstance(chosen.get("algorithms"), list):
        configured = []
        for i, each in enumerate(chosen["algorithms"]):
            with document.at(*place, "algorithms", i):
                configured.append(_algorithm(each, document, modules))
        chosen["algorithms"] = configured
    # Adding one setting at a time finds the line that an error belongs to.
    growing: dict[str, Any] = {}
    for key in sorted(chosen, key=_SOLVER_KEYS.index):
        with document.at(*place, key):
            solver_from(growing := growing | {key: chosen[key]})
    others = {}
    for key in _OTHER_KEYS:
        with document.at(*place, key):
            others[key] = OPTIONS[key].checked(key, settings.get(key, OPTIONS[key].default))
    with document.at(*place):
        return SolverEntry(
            solver_from(chosen),
            one_budget(document, place, settings) or budget,
            others["time_limit"],
            placement_from(others),
            user_code.digest(modules) if modules else None,
            name,
        )


def _algorithm(given: Any, document: Document, modules: list[Any]) -> Algorithm:
    settings = (
        {key_spelling(key): value for key, value in given.items()} if isinstance(given, dict) else {"name": given}
    )
    if not user_code.is_reference(settings.get("name")):
        return as_algorithm({key: _unquoted(value) for key, value in settings.items()})
    reference = settings.pop("name")
    kind, module = user_code.resolve(reference, document.path.parent)
    modules.append(module)
    if not isinstance(kind, type) or not issubclass(kind, Algorithm):
        raise ValueError(f"{reference} must be a subclass of islands.Algorithm")
    try:
        return kind(**settings)
    except TypeError as error:
        raise ValueError(str(error)) from None

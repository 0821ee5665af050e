"""The `algorithms` of a solver: ours by name, and the user's own by reference."""

import functools
import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.spec import scalars, user_code
from experiments.spec.scalars import Bare
from experiments.spec.schema import key_spelling
from islands import Algorithm
from islands.api.inner.basics import choose, unknown
from islands.api.inner.fronts import FOR_FRONTS
from islands.api.inner.runs import REGISTRY, as_algorithm


def offered(for_fronts: bool) -> dict[str, type[Algorithm]]:
    """The built-in algorithms by name, with those for several objectives if `for_fronts`."""
    return REGISTRY | FOR_FRONTS if for_fronts else REGISTRY


def named_by(name: str, for_fronts: bool) -> list[str] | None:
    """The algorithms that a name such as `L-SHADE`, `mla+smo` or `de.py:Mine` spells, if it spells any."""
    if user_code.is_reference(name):
        return [name]
    try:
        return [choose("algorithm", part, offered(for_fronts)) for part in name.split("+")]
    except ValueError:
        return None


def setting_names(name: str, folder: Path) -> set[str]:
    """The settings that an algorithm takes, in their normal spelling."""
    return set(map(key_spelling, _types(_class_of(name, folder))))


def with_values_read(given: Any, folder: Path) -> Any:
    """An algorithm, or lists of them, with each setting of the type that its class declares."""
    if isinstance(given, list):
        return [with_values_read(each, folder) for each in given]
    if not isinstance(given, dict):
        return given
    name_key = _name_key(given)
    first = next(iter(scalars.names(given[name_key])), None)  # the name may be a sweep
    is_own = user_code.is_reference(first)
    types = _types(_class_of(first, folder))
    return {
        key: value if key == name_key else _read(value, types.get(_declared_as(key, types), set()), is_own)
        for key, value in given.items()
    }


def configured(given: Any, folder: Path, used: list[tuple[ModuleType, str]]) -> Algorithm:
    """The algorithm that a name or a mapping describes. For a user's class, its module and name go into `used`."""
    typed = dict(given) if isinstance(given, dict) else {"name": given}
    name = typed.pop(_name_key(typed))
    if not user_code.is_reference(name):
        return as_algorithm({"name": name} | _settings(typed, _types(_class_of(name, folder))))
    kind, module = _own_class(name, folder)
    used.append((module, user_code.name_in(name)))
    settings = _settings(typed, _types(kind))
    known = _types(kind)
    try:
        return kind(**settings)
    except TypeError as error:
        strange = [key for key in settings if key not in known and repr(key) in str(error)]
        raise ValueError(unknown(f"{kind.__name__} setting", strange[0], known) if strange else str(error)) from None


def _name_key(given: dict[str, Any]) -> str:
    """The key that holds the algorithm's name, however it is spelt."""
    for key in ("name", *given):
        if key in given and key_spelling(key) == "name":
            return key
    raise ValueError(f"an algorithm's settings need its name, as in {{name: smo, k: 5}}, not {given!r:.200}")


def _class_of(name: Any, folder: Path) -> type[Algorithm]:
    if user_code.is_reference(name):
        return _own_class(name, folder)[0]
    kinds = offered(for_fronts=True)  # a run refuses those that its problem has no use for
    return kinds[choose("algorithm", name, kinds)]


def _own_class(reference: Any, folder: Path) -> tuple[type[Algorithm], ModuleType]:
    kind, module = user_code.resolve(reference, folder)
    if not isinstance(kind, type) or not issubclass(kind, Algorithm):
        raise ValueError(f"{reference} must be a subclass of islands.Algorithm; for a function, use the key `function`")
    return kind, module


@functools.cache
def _types(kind: type[Algorithm]) -> dict[str, set[str]]:
    """Each setting, with the words of its annotation. That may be text, which need not evaluate."""
    return {
        name: set(re.findall(r"\w+", str(each.annotation))) - {"class", "None", "typing", "Optional"}
        for name, each in inspect.signature(kind).parameters.items()
    }


def _declared_as(key: str, known: dict[str, set[str]]) -> str:
    """The setting that a key stands for. It keeps its case, unless just one setting differs from it in spelling."""
    alike = [name for name in known if key_spelling(name) == key_spelling(key)]
    return alike[0] if key not in known and len(alike) == 1 else key


def _settings(typed: dict[str, Any], known: dict[str, set[str]]) -> dict[str, Any]:
    """The typed settings under their declared names."""
    settings = {}
    for key, value in typed.items():
        if _declared_as(key, known) in settings:
            raise ValueError(f"{key} is given twice")
        settings[_declared_as(key, known)] = value
    return settings


def _read(value: Any, types: set[str], is_own: bool) -> Any:
    """A setting's value, read as the type that its annotation names. `is_own` is for a class of the user's."""
    if isinstance(value, list) and types <= {"int", "float", "str", "bool"}:
        return scalars.each_read(value, lambda each: _read(each, types, is_own))
    if not isinstance(value, Bare if is_own else str):
        return scalars.plain(value)
    if types == {"str"}:
        return str(value)
    if types == {"bool"}:
        return scalars.scalar(value)
    if not is_own or (types and types <= {"int", "float"}):
        return scalars.number_or_list(value, is_whole=types == {"int"})
    return scalars.plain(value)

"""The `algorithms` and the `strategies` of a solver: ours by name, and the user's own by reference."""

import functools
import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.spec import scalars, user_code
from experiments.spec.scalars import Bare
from experiments.spec.schema import key_spelling
from islands import Algorithm, Strategy
from islands.algorithms import FOR_FRONTS, REGISTRY, as_algorithm
from islands.strategies import REGISTRY as STRATEGIES
from islands.strategies import as_strategy
from islands.support.checks import choose, unknown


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


def with_values_read(given: Any, folder: Path, base: type = Algorithm) -> Any:
    """An algorithm or a strategy, or lists of them, with each setting of the type that its class declares."""
    if isinstance(given, list):
        return [with_values_read(each, folder, base) for each in given]
    if not isinstance(given, dict):
        return given
    name_key = _name_key(given)
    first = next(iter(scalars.names(given[name_key])), None)  # the name may be a sweep
    is_own = user_code.is_reference(first)
    types = _types(_class_of(first, folder, base))
    return {
        key: value if key == name_key else _read(value, types.get(_declared_as(key, types), set()), is_own)
        for key, value in given.items()
    }


def configured(given: Any, folder: Path, used: list[tuple[ModuleType, str]], base: type = Algorithm) -> Any:
    """What a name or a mapping describes. For a user's class, its module and name go into `used`."""
    if base is Strategy and isinstance(given, str) and not user_code.is_reference(given):
        return str(given)  # it may be "default", or leave something out of that
    typed = dict(given) if isinstance(given, dict) else {"name": given}
    name = typed.pop(_name_key(typed))
    if not user_code.is_reference(name):
        build = as_strategy if base is Strategy else as_algorithm
        return build({"name": name} | _settings(typed, _types(_class_of(name, folder, base))))
    kind, module = _own_class(name, folder, base)
    used.append((module, user_code.name_in(name)))
    settings = _settings(typed, _types(kind))
    known = _types(kind)
    try:
        return kind(**settings)
    except TypeError as error:
        strange = [key for key in settings if key not in known and repr(key) in str(error)]
        raise ValueError(unknown(f"{kind.__name__} setting", strange[0], known) if strange else str(error)) from None


def _name_key(given: dict[str, Any]) -> str:
    """The key that holds the name, however it is spelt."""
    for key in ("name", *given):
        if key in given and key_spelling(key) == "name":
            return key
    raise ValueError(f"settings need a name, as in {{name: smo, k: 5}}, not {given!r:.200}")


def _class_of(name: Any, folder: Path, base: type = Algorithm) -> type:
    if user_code.is_reference(name):
        return _own_class(name, folder, base)[0]
    if base is Strategy:
        return STRATEGIES[choose("strategy", name, STRATEGIES)]
    kinds = offered(for_fronts=True)  # a run refuses those that its problem has no use for
    return kinds[choose("algorithm", name, kinds)]


def _own_class(reference: Any, folder: Path, base: type) -> tuple[type, ModuleType]:
    kind, module = user_code.resolve(reference, folder)
    if not isinstance(kind, type) or not issubclass(kind, base):
        advice = "; for a function, use the key `function`" if base is Algorithm else ""
        raise ValueError(f"{reference} must be a subclass of islands.{base.__name__}{advice}")
    return kind, module


@functools.cache
def _types(kind: type) -> dict[str, set[str]]:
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

"""The worker's side: gives the variables of the user's modules the values that they have in the caller."""

import contextlib
import importlib
import marshal
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from islands.executors.mirror import routes
from islands.executors.mirror.packing import Mentions, pack, unpack
from islands.executors.mirror.routes import MISSING, Route
from islands.executors.mirror.survey import Found

_WAY_OUT = "Pass it through args, or create it where its module is imported; or stay in this process"


class MirrorError(Exception):
    """A worker cannot be made to see what the caller sees."""


class Places(Protocol):
    """Where the caller's files are on the worker's machine, and the reverse."""

    def here(self, path: str) -> str: ...

    def there(self, path: str) -> str: ...


@dataclass(frozen=True)
class Variable:
    """What travels of one variable. That is only its type if it cannot be pickled."""

    module: str
    route: Route
    kind: str
    is_named: bool  # by the code that the objective leads to
    is_assigned: bool  # by that code
    data: bytes | Path | None = None
    digest: bytes = b""
    library: str = ""

    @classmethod
    def of(cls, found: Found, reached: Mentions) -> "Variable":
        is_named = found.route[0][1] in reached.names
        is_assigned = found.route[-1][1] in reached.assigned
        basics = found.module, found.route, type(found.value).__qualname__, is_named, is_assigned
        if isinstance(found.value, types.CodeType):
            return cls(*basics, marshal.dumps(found.value))
        return (
            cls(*basics, found.packed.data, found.packed.digest, found.packed.library) if found.packed else cls(*basics)
        )

    def __str__(self) -> str:
        return routes.spelt(self.module, self.route)


def adopt(variables: list[Variable], places: Places) -> tuple[dict[int, list[Any]], list[str]]:
    """Returns the generators in each variable, by its number, and warnings. What is equal already is left alone."""
    modules = _imported(variables)
    present = [(i, each) for i, each in enumerate(variables) if each.module in modules]
    own = {i: routes.read(modules[each.module], each.route) for i, each in present}
    absent = [each for i, each in present if each.data is None and _is_absent(each, own[i])]
    generators: dict[int, list[Any]] = {}
    changes, loaded = [], {}
    for i, each in present:
        # A flag may say that a connection is made, which this process has yet to make.
        is_flag = each.kind == "bool" and each.is_assigned and any(other.module == each.module for other in absent)
        if each.data is None or is_flag:
            continue
        with _explained(each):
            if each.kind == "code":
                changes += _code_changes(each, own[i])
            elif (same := _generators_if_equal(each, own[i], places)) is not None:
                generators[i] = same
            else:
                if (key := id(each.data)) not in loaded:  # two names for one object stay so
                    data = each.data.read_bytes() if isinstance(each.data, Path) else each.data
                    loaded[key] = unpack(data, places.here)
                value, generators[i] = loaded[key]
                changes.append((each, value))
    for each, value in changes:
        with _explained(each):
            routes.write(modules[each.module], each.route, value)
    lost = [each for each in absent if not each.is_assigned and each.route[-1][0] != "item"]
    return generators, [f"{each} holds a {each.kind}, which cannot be sent, so workers lack it" for each in lost]


def _imported(variables: list[Variable]) -> dict[str, Any]:
    """A module that fails here may never be used. If it is, that will say why."""
    modules: dict[str, Any] = {}
    for name in sorted({each.module for each in variables}):
        with contextlib.suppress(Exception):
            modules[name] = importlib.import_module(name)
    # In a spawned process, `__main__` holds only a copy of the globals that its functions use.
    for each in variables:
        if each.module == "__main__" and each.kind == "code":
            namespace = getattr(routes.read(modules["__main__"], each.route[:-1]), "__globals__", {})
            if namespace.get("__name__") == "__mp_main__":
                modules["__main__"] = _Namespace()
                modules["__main__"].__dict__ = namespace
                break
    return modules


class _Namespace:
    """Stands in for a module."""


def _is_absent(variable: Variable, own: Any) -> bool:
    """Of what cannot be sent, such as a lock, the worker's own will do if it is of the same type."""
    if own is None or own is MISSING:
        return True
    if type(own).__qualname__ != variable.kind:
        raise MirrorError(f"{variable} was set to a {variable.kind}, which cannot be sent to workers. {_WAY_OUT}")
    return False


def _generators_if_equal(variable: Variable, own: Any, places: Places) -> list[Any] | None:
    with contextlib.suppress(Exception):
        if (
            own is not MISSING
            and (packed := pack(own, [variable.library], moving=places.there)).digest == variable.digest
        ):
            return packed.generators
    return None


def _code_changes(variable: Variable, own: Any) -> list[tuple[Variable, Any]]:
    """The file may have been edited since the caller imported it."""
    assert isinstance(variable.data, bytes)
    code = marshal.loads(variable.data)
    if own is MISSING or (own.co_qualname, own.co_freevars) != (code.co_qualname, code.co_freevars):
        raise MirrorError(
            f"{variable} is not the function that its file defines, as it was wrapped or the file was edited after the "
            "import. Give a wrapper a name of its own, or start the program again"
        )
    return [] if own == code else [(variable, code)]


@contextlib.contextmanager
def _explained(variable: Variable) -> Iterator[None]:
    try:
        yield
    except MirrorError:
        raise
    except Exception as error:
        if variable.is_named:
            raise MirrorError(
                f"workers cannot take on the value of {variable} ({type(error).__name__}: {error}). {_WAY_OUT}"
            ) from error

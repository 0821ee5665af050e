"""Gives the variables of the user's modules, in a worker, the values that they have in the caller."""

import contextlib
import importlib
import marshal
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from islands.executors.capture import access_paths
from islands.executors.capture.access_paths import MISSING, AccessPath
from islands.executors.capture.pickling import References, pack, unpack
from islands.executors.capture.scanner import FoundVariable

_ADVICE = "Pass it through args, or create it where its module is imported; or stay in this process"


class CaptureError(Exception):
    """A worker cannot be made to see what the caller sees."""


class LeftOutError(CaptureError):
    """A worker needs a value that was too large to be sent unasked."""


class PathMap(Protocol):
    """A mapping between the paths of the caller's files and those of their copies on the worker's machine."""

    def to_worker(self, path: str) -> str: ...

    def to_caller(self, path: str) -> str: ...


@dataclass(frozen=True)
class Variable:
    """A variable as it is sent to workers. If it cannot be pickled, only the name of its type is sent."""

    module: str
    access_path: AccessPath
    kind: str
    is_named: bool  # by the code that the objective leads to
    is_assigned: bool  # by that code
    data: bytes | None = None  # empty if it is left out, in the hope that the worker has the same
    digest: bytes = b""
    library: str = ""

    @classmethod
    def of(cls, found: FoundVariable, reached: References) -> "Variable":
        is_named = found.access_path[0][1] in reached.names
        is_assigned = found.access_path[-1][1] in reached.assigned
        basics = found.module, found.access_path, type(found.value).__qualname__, is_named, is_assigned
        if isinstance(found.value, types.CodeType):
            return cls(*basics, marshal.dumps(found.value))
        if found.packed:
            return cls(*basics, found.packed.data, found.packed.digest, found.packed.library)
        return cls(*basics)

    def __str__(self) -> str:
        return access_paths.spelt(self.module, self.access_path)


def apply_variables(variables: list[Variable], paths: PathMap) -> tuple[dict[int, list[Any]], list[str]]:
    """Set the variables that differ in this process. Return the generators in each, by its number, and warnings."""
    modules = _imported(variables)
    present = [(i, each) for i, each in enumerate(variables) if each.module in modules]
    own = {i: access_paths.read(modules[each.module], each.access_path) for i, each in present}
    absent = [each for i, each in present if each.data is None and _is_absent(each, own[i])]
    generators: dict[int, list[Any]] = {}
    changes = []
    loaded = {}
    for i, each in present:
        # A flag may say that a connection is made, which this process has yet to make.
        is_flag = each.kind == "bool" and each.is_assigned and any(other.module == each.module for other in absent)
        if each.data is None or is_flag:
            continue
        with _explained(each):
            if each.kind == "code":
                changes += _code_changes(each, own[i])
            elif (same := _generators_if_equal(each, own[i], paths)) is not None:
                generators[i] = same
            else:
                if not each.data:
                    raise LeftOutError
                if (key := id(each.data)) not in loaded:  # two names for one object stay so
                    loaded[key] = unpack(each.data, paths.to_worker)
                value, generators[i] = loaded[key]
                changes.append((each, value))
    for each, value in changes:
        with _explained(each):
            access_paths.write(modules[each.module], each.access_path, value)
    lost = [each for each in absent if not each.is_assigned and each.access_path[-1][0] != "item"]
    return generators, [f"{each} holds a {each.kind}, which cannot be sent, so workers lack it" for each in lost]


def _imported(variables: list[Variable]) -> dict[str, Any]:
    """The variables' modules by name. One that fails to import is left out: if it is used, that will say why."""
    modules: dict[str, Any] = {}
    for name in sorted({each.module for each in variables}):
        with contextlib.suppress(Exception):
            modules[name] = importlib.import_module(name)
    # In a spawned process, `__main__` holds only a copy of the globals that its functions use.
    for each in variables:
        if each.module == "__main__" and each.kind == "code":
            namespace = getattr(access_paths.read(modules["__main__"], each.access_path[:-1]), "__globals__", {})
            if namespace.get("__name__") == "__mp_main__":
                modules["__main__"] = _Namespace()
                modules["__main__"].__dict__ = namespace
                break
    return modules


class _Namespace:
    """A stand-in for a module."""


def _is_absent(variable: Variable, own: Any) -> bool:
    """Whether the worker lacks a value that cannot be sent, such as a lock. Its own will do if it has the same type."""
    if own is None or own is MISSING:
        return True
    if type(own).__qualname__ != variable.kind:
        raise CaptureError(f"{variable} was set to a {variable.kind}, which cannot be sent to workers. {_ADVICE}")
    return False


def _generators_if_equal(variable: Variable, own: Any, paths: PathMap) -> list[Any] | None:
    """The generators in the worker's own value if that equals the caller's, or else None."""
    if own is MISSING:
        return None
    with contextlib.suppress(Exception):
        packed = pack(own, [variable.library], map_path=paths.to_caller)
        if packed.digest == variable.digest:
            return packed.generators
    return None


def _code_changes(variable: Variable, own: Any) -> list[tuple[Variable, Any]]:
    """The change that gives a function the caller's code, if its file was edited after the caller imported it."""
    assert isinstance(variable.data, bytes)
    code = marshal.loads(variable.data)
    if own is MISSING or (own.co_qualname, own.co_freevars) != (code.co_qualname, code.co_freevars):
        raise CaptureError(
            f"{variable} is not the function that its file defines, as it was wrapped or the file was edited after the "
            "import. Give a wrapper a name of its own, or start the program again"
        )
    return [] if own == code else [(variable, code)]


@contextlib.contextmanager
def _explained(variable: Variable) -> Iterator[None]:
    """A block whose errors name the variable. They are ignored if the objective's code never names it."""
    try:
        yield
    except CaptureError:
        raise
    except Exception as error:
        if variable.is_named:
            raise CaptureError(
                f"workers cannot take on the value of {variable} ({type(error).__name__}: {error}). {_ADVICE}"
            ) from error

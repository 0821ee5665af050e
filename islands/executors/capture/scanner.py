"""Finds the variables of the user's modules in the caller, and pickles them as they are now."""

import ast
import math
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.executors.capture import access_paths
from islands.executors.capture.access_paths import AccessPath
from islands.executors.capture.pickling import Packed, References, TooLargeError, pack
from islands.executors.capture.sources import OWN_PACKAGES, Sources
from islands.support.syntax import parsed

# Code can reach a variable without naming it. Small ones travel anyway, and all do if it uses one of these.
_MOST_BYTES_UNNAMED = 2**20
_INDIRECT = {"getattr", "globals", "vars", "eval", "exec", "import_module", "__dict__"}
_DEEPEST = 6  # steps into a value that cannot travel whole
# What a module computes from these at its import is meant to differ between processes: a scratch folder, a handle.
_OF_ONE_PROCESS = {
    "getpid", "current_process", "gethostname", "mkdtemp", "mkstemp", "TemporaryDirectory", "NamedTemporaryFile",
    "uuid1", "uuid4", "CDLL", "cdll", "dlopen", "cuda", "CUDA_VISIBLE_DEVICES",
}  # fmt: skip
_PLAIN = (int, float, complex, str, tuple, list, dict, np.ndarray, np.generic)
_LIBRARIES = ("numpy", "scipy", "pandas", "ray", "cloudpickle", *sys.stdlib_module_names)


@dataclass
class FoundVariable:
    """A variable of the caller. It has no `packed` if it cannot be pickled."""

    module: str
    access_path: AccessPath
    value: Any
    packed: Packed | None
    references: References = field(default_factory=References)


class ModuleScanner:
    """Finds the variables that some code depends on, by following names through the user's modules."""

    def __init__(self, libraries: Sequence[str], includes_main: bool) -> None:
        self.sources = Sources()
        self._libraries = libraries
        self._extra = ["__main__"] if includes_main else []
        self._found: dict[tuple[str, str], list[FoundVariable]] = {}  # by module and name
        self._per_process: set[str] = set()

    def reach(self, start: References) -> References:
        """The references of all the user's code and values that `start` leads to, directly or not."""
        reached = References(set(start.names), set(start.assigned))
        followed = set()
        while True:
            self._add_modules(reached.names)
            new = [key for key in self._names() if key[1] in reached.names and key not in followed]
            if not new:
                return reached
            followed.update(new)
            for module, name in new:
                if (module, name) not in self._found:
                    self._found[module, name] = list(self._pack_global(module, name))
                reached.names |= _class_names(vars(sys.modules[module]).get(name))
                for each in self._found[module, name]:
                    reached.names |= each.references.names
                    reached.assigned |= each.references.assigned

    def variables(self, start: References, reached: References) -> list[FoundVariable]:
        """The variables to send: those that were reached, and the other data of the same modules."""
        most_bytes = math.inf if reached.names & _INDIRECT else _MOST_BYTES_UNNAMED
        for module, name in self._names():
            if module != "__main__" and (module, name) not in self._found:
                self._found[module, name] = [
                    each for each in self._pack_global(module, name, most_bytes) if each.packed
                ]
        found = [each for group in self._found.values() for each in group]
        self.sources.add(name for each in found for name in each.references.names)
        return [*found, *self._of_installed(start.functions)]

    def _add_modules(self, names: Iterable[str]) -> None:
        before = len(self.sources.trees)
        self.sources.add(names)
        if len(self.sources.trees) != before or not self._per_process:
            self._per_process = _per_process_names(
                [*self.sources.trees.values(), *filter(None, map(_tree, self._extra))]
            )

    def _names(self) -> list[tuple[str, str]]:
        """The module and the name of each global in the modules found so far."""
        modules = {name: sys.modules.get(name) for name in [*self.sources.places, *self._extra]}
        return [
            (name, key)
            for name, module in modules.items()
            # A module that is being imported would start this run again in each worker.
            if module is not None and not getattr(getattr(module, "__spec__", None), "_initializing", False)
            for key in list(vars(module))
            if not access_paths.is_special(key)
        ]

    def _pack_global(self, module: str, name: str, most_bytes: float = math.inf) -> Iterator[FoundVariable]:
        """Pickle what a global holds. A value that cannot be pickled, or is per-process, is taken apart."""
        waiting = list(access_paths.contents(sys.modules[module], name))
        while waiting:
            access_path, value = waiting.pop(0)
            if isinstance(value, types.CodeType):
                found = FoundVariable(module, access_path, value, None)
                found.references.add_code(value)
                yield found
                continue
            is_per_process = any(key in self._per_process for kind, key in access_path if kind == "entry")
            if not is_per_process or _is_numeric(value, is_part=access_path[-1][0] != "entry"):
                try:
                    packed = pack(value, self._libraries, most_bytes, str)
                    yield FoundVariable(module, access_path, value, packed, packed.references)
                    continue
                except TooLargeError:
                    continue
                except Exception:
                    pass
            if not is_per_process:
                classes = References(_class_names(type(value)))  # its methods may be called
                yield FoundVariable(module, access_path, value, None, classes)
            if len(access_path) < _DEEPEST:
                waiting += access_paths.parts(access_path, value, [*self.sources.places, "__main__"])

    def _of_installed(self, functions: list[types.FunctionType]) -> Iterator[FoundVariable]:
        """The plain globals that these functions name in installed modules, since the user's package may be one."""
        for function in functions:
            name = str(function.__module__)
            module = sys.modules.get(name)
            is_scanned = name in self.sources.places or name == "__main__"
            if module is None or is_scanned or name.partition(".")[0] in (*OWN_PACKAGES, *_LIBRARIES):
                continue
            references = References()
            references.add_code(function.__code__)
            for key in sorted(references.names & set(vars(module))):
                if not key.startswith("_") and isinstance(vars(module)[key], _PLAIN):
                    yield from (each for each in self._pack_global(name, key) if each.packed)


def _class_names(value: Any) -> set[str]:
    """The names of a class and of those that it inherits from."""
    return {each.__qualname__.partition(".")[0] for each in value.__mro__} if isinstance(value, type) else set()


def _is_numeric(value: Any, is_part: bool) -> bool:
    """Whether a value is numeric data, which is sent even if it stands beside a per-process path or handle."""
    return isinstance(value, float | np.ndarray | np.floating) or (is_part and isinstance(value, int))


def _tree(module: str) -> ast.Module | None:
    try:
        with open(sys.modules[module].__file__ or "", "rb") as file:
            return parsed(file.read())
    except (AttributeError, OSError, SyntaxError, ValueError):
        return None


def _per_process_names(trees: list[ast.Module]) -> set[str]:
    """The names that each process must give a value of its own."""
    assignments = [
        (_words(target), _words(node.value))
        for tree in trees
        for node in _run_at_import(tree)
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
        if isinstance(target, ast.Name | ast.Tuple)
    ]
    per_process = set(_OF_ONE_PROCESS)
    while new := {name for names, words in assignments if words & per_process for name in names} - per_process:
        per_process |= new
    return per_process


def _run_at_import(node: ast.AST) -> Iterator[ast.AST]:
    """The statements under a node that an import runs."""
    for child in ast.iter_child_nodes(node):
        is_guarded = isinstance(child, ast.If) and "__name__" in _words(child.test)
        if not is_guarded and not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.expr):
            yield child
            yield from _run_at_import(child)


def _words(node: ast.AST) -> set[str]:
    """The names in an expression, and those of its attributes and strings that are upper case or per-process.

    Others would mislead: `os.path` has nothing to do with a global named `path`.
    """
    others = (getattr(each, name, None) for each in ast.walk(node) for name in ("attr", "value"))
    telling = {each for each in others if isinstance(each, str) and (each in _OF_ONE_PROCESS or each.isupper())}
    return telling | {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}

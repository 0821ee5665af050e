"""The caller's side: finds the variables of the user's modules, and packs them as they are now."""

import ast
import math
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.executors.mirror import routes
from islands.executors.mirror.packing import Mentions, Packed, TooLargeError, pack
from islands.executors.mirror.routes import Route
from islands.executors.mirror.sources import OWN_PACKAGES, Sources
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
class Found:
    """One variable. It has no `packed` if it cannot be pickled."""

    module: str
    route: Route
    value: Any
    packed: Packed | None
    mentions: Mentions = field(default_factory=Mentions)


class Survey:
    """Follows names from function to function through the user's modules."""

    def __init__(self, libraries: Sequence[str], includes_main: bool) -> None:
        self.sources = Sources()
        self._libraries, self._extra = libraries, ["__main__"] * includes_main
        self._found: dict[tuple[str, str], list[Found]] = {}  # by module and name
        self._personal: set[str] = set()

    def reach(self, start: Mentions) -> Mentions:
        """All that is mentioned by the user's code and values that `start` leads to."""
        reached, followed = Mentions(set(start.names), set(start.assigned)), set()
        while True:
            self._add_modules(reached.names)
            new = [key for key in self._names() if key[1] in reached.names and key not in followed]
            if not new:
                return reached
            followed.update(new)
            for key in new:
                if key not in self._found:
                    self._found[key] = list(self._packed(*key))
                reached.names |= _lineage(vars(sys.modules[key[0]]).get(key[1]))
                for each in self._found[key]:
                    reached.names |= each.mentions.names
                    reached.assigned |= each.mentions.assigned

    def variables(self, start: Mentions, reached: Mentions) -> list[Found]:
        """Those that `start` has reached, and the data beside them."""
        most_bytes = math.inf if reached.names & _INDIRECT else _MOST_BYTES_UNNAMED
        for module, name in self._names():
            if module != "__main__" and (module, name) not in self._found:
                self._found[module, name] = [each for each in self._packed(module, name, most_bytes) if each.packed]
        found = [each for group in self._found.values() for each in group]
        self.sources.add(name for each in found for name in each.mentions.names)
        return [*found, *self._of_installed(start.functions)]

    def _add_modules(self, names: Iterable[str]) -> None:
        before = len(self.sources.trees)
        self.sources.add(names)
        if len(self.sources.trees) != before or not self._personal:
            self._personal = _personal_names([*self.sources.trees.values(), *filter(None, map(_tree, self._extra))])

    def _names(self) -> list[tuple[str, str]]:
        modules = {name: sys.modules.get(name) for name in [*self.sources.places, *self._extra]}
        return [
            (name, key)
            for name, module in modules.items()
            # A module that is being imported would start this run again in each worker.
            if module is not None and not getattr(getattr(module, "__spec__", None), "_initializing", False)
            for key in list(vars(module))
            if not routes.is_special(key)
        ]

    def _packed(self, module: str, name: str, most_bytes: float = math.inf) -> Iterator[Found]:
        waiting = list(routes.contents(sys.modules[module], name))
        while waiting:
            route, value = waiting.pop(0)
            if isinstance(value, types.CodeType):
                found = Found(module, route, value, None)
                found.mentions.add_code(value)
                yield found
                continue
            is_personal = any(key in self._personal for kind, key in route if kind == "entry")
            if not is_personal or _is_quantity(value, is_part=route[-1][0] != "entry"):
                try:
                    packed = pack(value, self._libraries, most_bytes, str)
                    yield Found(module, route, value, packed, packed.mentions)
                    continue
                except TooLargeError:
                    continue
                except Exception:
                    pass
            if not is_personal:
                yield Found(module, route, value, None, Mentions(_lineage(type(value))))  # its methods may be called
            if len(route) < _DEEPEST:
                waiting += routes.parts(route, value, [*self.sources.places, "__main__"])

    def _of_installed(self, functions: list[types.FunctionType]) -> Iterator[Found]:
        """The user's package may be installed. Of such a module, only plain settings that the function names travel."""
        for function in functions:
            module = sys.modules.get(name := str(function.__module__))
            is_surveyed = name in self.sources.places or name == "__main__"
            if module is None or is_surveyed or name.partition(".")[0] in (*OWN_PACKAGES, *_LIBRARIES):
                continue
            (mentions := Mentions()).add_code(function.__code__)
            for key in sorted(mentions.names & set(vars(module))):
                if not key.startswith("_") and isinstance(vars(module)[key], _PLAIN):
                    yield from (each for each in self._packed(name, key) if each.packed)


def _lineage(value: Any) -> set[str]:
    """The names of a class and of those that it inherits from."""
    return {each.__qualname__.partition(".")[0] for each in value.__mro__} if isinstance(value, type) else set()


def _is_quantity(value: Any, is_part: bool) -> bool:
    """A setting or data, and no path or handle, although it stands beside one or comes from one."""
    return isinstance(value, float | np.ndarray | np.floating) or (is_part and isinstance(value, int))


def _tree(module: str) -> ast.Module | None:
    try:
        with open(sys.modules[module].__file__ or "", "rb") as file:
            return parsed(file.read())
    except (AttributeError, OSError, SyntaxError, ValueError):
        return None


def _personal_names(trees: list[ast.Module]) -> set[str]:
    """The names that each process must give a value of its own."""
    assignments = [
        (_words(target), _words(node.value))
        for tree in trees
        for node in _run_at_import(tree)
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
        if isinstance(target, ast.Name | ast.Tuple)
    ]
    personal = set(_OF_ONE_PROCESS)
    while new := {name for names, words in assignments if words & personal for name in names} - personal:
        personal |= new
    return personal


def _run_at_import(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        is_guarded = isinstance(child, ast.If) and "__name__" in _words(child.test)
        if not is_guarded and not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.expr):
            yield child
            yield from _run_at_import(child)


def _words(node: ast.AST) -> set[str]:
    """Attributes and texts count only if they are telling: `os.path` has nothing to do with a global named `path`."""
    others = (getattr(each, name, None) for each in ast.walk(node) for name in ("attr", "value"))
    telling = {each for each in others if isinstance(each, str) and (each in _OF_ONE_PROCESS or each.isupper())}
    return telling | {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}

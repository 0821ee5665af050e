"""Finds the user's own modules, as opposed to installed ones, and the data files that they name."""

import ast
import contextlib
import functools
import importlib.util
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path

from islands.support.syntax import parsed

HOME = Path(__file__).resolve().parents[3]
OWN_PACKAGES = ("islands", "problems", "experiments")
_NO_MODULES = {"__init__", "__main__", "__pycache__"}
_MOST_BYTES = 100 * 2**20


class Sources:
    """A growing set of the user's modules, with the place and the syntax tree of each."""

    def __init__(self) -> None:
        self.places: dict[str, str] = {}  # each module's file, or its folder for a namespace package
        self.trees: dict[str, ast.Module] = {}
        self._seen = {"", "__main__"}

    def add(self, names: Iterable[str]) -> None:
        """Add those of the names that are modules of the user's, and all of the user's that they import."""
        given = set(names)
        waiting = sorted(given)
        while waiting:
            name = waiting.pop()
            place = None if name in self._seen else _locate(name)
            self._seen.add(name)
            if place is None or not is_users(place) or not (place.is_dir() or place.suffix == ".py"):
                continue
            self.places[name] = str(place)
            waiting.append(name.rpartition(".")[0])
            if place.is_dir() or place.name == "__init__.py":  # `from package import module` gives two names
                folder = place if place.is_dir() else place.parent
                stems = {each.stem for each in folder.glob("*")} & given - _NO_MODULES
                waiting += [f"{name}.{stem}" for stem in sorted(stems) if stem.isidentifier()]
            if place.is_file():
                tree = parsed(place.read_bytes())
                self.trees[name] = tree
                waiting += _imports(tree, name if place.name == "__init__.py" else name.rpartition(".")[0])

    def texts(self) -> set[str]:
        """The short string constants in the modules."""
        return {text for tree in self.trees.values() for text in _texts(tree)}

    def files(self) -> dict[str, bytes]:
        """The contents of the modules' files, and of the data files that they name, by path."""
        paths = []
        for name, tree in self.trees.items():
            place = Path(self.places[name])
            paths += [place, *_data_files(tree, place.parent)]
        return {str(path): path.read_bytes() for path in dict.fromkeys(paths)}


def user_sources(names: Iterable[str]) -> tuple[dict[str, str], dict[str, bytes]]:
    """The places and the files of those modules that are the user's, and of all that they import."""
    sources = Sources()
    sources.add(names)
    return sources.places, sources.files()


def is_users(place: Path) -> bool:
    """Whether a file or folder is the user's own, and no part of Python, of an installed package or of ours."""
    if "site-packages" in place.parts or any(place.is_relative_to(root) for root in _installed()):
        return False
    return not any(each.name in _installed_in(each.parent) for each in (place, *place.parents))


@functools.lru_cache(maxsize=256)
def _installed_in(folder: Path) -> frozenset[str]:
    """The names that pip has installed in this folder, as it does with `--target`."""
    names: set[str] = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            names.update(re.split("[/,]", line)[0] for line in record.read_text(errors="replace").splitlines())
    return frozenset(names - {""})


@functools.cache
def _installed() -> list[Path]:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [*(Path(root).resolve() for root in roots), *(HOME / name for name in OWN_PACKAGES)]


def _locate(name: str) -> Path | None:
    """A module's file, or its folder for a namespace package, found without importing it."""
    module = sys.modules.get(name)
    parent = name.rpartition(".")[0]
    if module is not None:
        file = getattr(module, "__file__", None)
        folders = getattr(module, "__path__", None)
    else:
        above = _locate(parent) if parent else None
        if parent and (above is None or not (above.is_dir() or above.name == "__init__.py")):
            return None
        search = None if above is None else [str(above if above.is_dir() else above.parent)]
        spec = PathFinder.find_spec(name.rpartition(".")[2], search)
        if spec is None:
            return None
        file = spec.origin
        folders = spec.submodule_search_locations
    place = file or next(iter(folders or ()), None)
    return Path(place).resolve() if place else None


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= (package.count(".") + 1 if package else 0):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _texts(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and 0 < len(node.value) < 200:
            yield node.value


def _data_files(tree: ast.AST, folder: Path) -> Iterator[Path]:
    for text in _texts(tree):
        path = os.path.normpath(folder / text)
        if os.path.isfile(path) and Path(path).is_relative_to(folder) and os.path.getsize(path) <= _MOST_BYTES:
            yield Path(path)

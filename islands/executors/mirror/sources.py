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
    """The user's modules among some names, and all of theirs that those import."""

    def __init__(self) -> None:
        self.places: dict[str, str] = {}  # each module's file, or its folder for a namespace package
        self.trees: dict[str, ast.Module] = {}
        self._seen = {"", "__main__"}

    def add(self, names: Iterable[str]) -> None:
        waiting = sorted(given := set(names))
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
                tree = self.trees[name] = parsed(place.read_bytes())
                waiting += _imports(tree, name if place.name == "__init__.py" else name.rpartition(".")[0])

    def texts(self) -> set[str]:
        return {text for tree in self.trees.values() for text in _texts(tree)}

    def files(self) -> dict[str, bytes]:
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
    if "site-packages" in place.parts or any(place.is_relative_to(root) for root in _installed()):
        return False
    return not any(each.name in _installed_in(each.parent) for each in (place, *place.parents))


@functools.lru_cache(maxsize=256)
def _installed_in(folder: Path) -> frozenset[str]:
    """What pip has put in a folder of its own, as with `--target`."""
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
    module, parent = sys.modules.get(name), name.rpartition(".")[0]
    if module is not None:
        file, folders = getattr(module, "__file__", None), getattr(module, "__path__", None)
    else:
        above = _locate(parent) if parent else None
        if parent and (above is None or not (above.is_dir() or above.name == "__init__.py")):
            return None
        search = None if above is None else [str(above if above.is_dir() else above.parent)]
        spec = PathFinder.find_spec(name.rpartition(".")[2], search)
        file, folders = (spec.origin, spec.submodule_search_locations) if spec else (None, None)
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

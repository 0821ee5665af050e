"""The user's files that a problem or a solver depends on: its code, and the data that this reads.

A file counts as data if the code opens it through Python, or if its name stands in the code or in `args`, unless the
code writes it. One with a computed name goes unnoticed if only compiled code, another program or a solver's `workers`
open it.
"""

import ast
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.spec import file_access
from experiments.spec.live_code import live_code, mentions
from experiments.spec.user_code import Used, hidden_sources
from islands.executors.capture.sources import user_sources
from islands.support.syntax import parsed

_DIGITS = 16
_LONGEST_NAME = 1_000
_MOST_FOLDERS = 20


@dataclass(frozen=True)
class Inputs:
    """The digests of the user's files that are known before the first call, under the names from `name_of`."""

    folder: Path  # of the experiment file
    sources: tuple[str, ...]  # absolute paths
    whole_code: str  # a digest of all the code, which is all that an older experiment.json has
    code: dict[str, str]  # for each file, a digest of the part that matters
    loaded: dict[str, str]  # a digest of each file that the code read as it was imported
    named: dict[str, str]  # likewise of each other file that it may read
    rewritten: frozenset[str]  # the files that the code wrote as it was imported

    @functools.cached_property
    def source_names(self) -> tuple[str, ...]:
        return tuple(map(self.name_of, self.sources))

    def name_of(self, path: str) -> str:
        return _name_of(path, self.folder)

    def path_of(self, name: str) -> str:
        return os.path.normpath(self.folder / name)


def inputs_of(used: Used, folder: Path, args: Iterable[Any] = ()) -> Inputs:
    """Find and digest the code behind the `used` names, and the data files that it or the `args` lead to."""

    def digests(paths: set[str]) -> dict[str, str]:
        found = {_name_of(path, folder): file_digest(path) for path in sorted(paths.difference(sources))}
        return {name: digest for name, digest in found.items() if digest}

    modules = tuple(dict.fromkeys(module for module, _ in used))
    folder = folder.resolve()
    try:
        visible, hidden = _sources(modules)
    except SyntaxError as error:  # in a module that is imported only inside a function
        raise ValueError(f"a file that your code imports is not valid Python: {error.msg}: {error.text!r}") from None
    sources = visible | hidden
    code, words, texts = _analysed(tuple(sources.items()), frozenset(name for _, name in used))
    imports = [file_access.at_import[source] for source in sources if source in file_access.at_import]
    read = {os.path.realpath(path) for each in imports for path in each.read}
    rewritten = {os.path.realpath(path) for each in imports for path in each.written}
    values = [value for module in modules for name, value in vars(module).items() if name in words]
    folders = [folder, Path.cwd(), *(Path(each).parent for each in sources)]
    named = _named_files([*texts, *_texts([*args, *values])], folders)
    return Inputs(
        folder,
        tuple(sources),
        _whole_digest(tuple(visible.values())),
        {_name_of(path, folder): digest for path, digest in code.items()},
        digests(read),
        digests((named | rewritten) - read),
        frozenset(_name_of(path, folder) for path in rewritten),
    )


def inputs_of_a_program(path: Path, digest: str, folder: Path) -> Inputs:
    """The same for a problem file. The digest of its program covers the files that each call gets."""
    source = os.path.realpath(path)
    folder = folder.resolve()
    return Inputs(folder, (source,), digest, {_name_of(source, folder): digest}, {}, {}, frozenset())


def file_digest(path: str | Path) -> str | None:
    """A digest of a file's contents, or None for anything but a file that can be read."""
    try:
        status = os.stat(path)
        return _file_digest(path, status.st_size, status.st_ctime_ns, status.st_ino) if os.path.isfile(path) else None
    except (OSError, ValueError):
        return None


@functools.lru_cache(maxsize=2 * file_access.MOST_FILES)
def _file_digest(path: str | Path, *stamp: int) -> str:
    """The digest itself. `stamp` only keys the cache, so that a changed file is read again."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]


@functools.lru_cache(maxsize=64)
def _sources(modules: tuple[ModuleType, ...]) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The files of these modules and of all the user's that they import: those in `sys.modules`, and the others."""
    files = {each.__file__ or "" for each in modules} | set(user_sources(each.__name__ for each in modules)[0].values())
    hidden = {os.path.realpath(path) for each in modules for path in hidden_sources(each)}
    visible, others = (
        {path: Path(path).read_bytes() for path in sorted(paths) if path.endswith(".py")} for paths in (files, hidden)
    )
    return visible, others


def _name_of(path: str, folder: Path) -> str:
    """A file's name in the manifest: relative to the experiment file if it is near, so that a project can move."""
    file = Path(os.path.realpath(path))
    is_near = file.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(file, folder) if is_near else file).as_posix()


@functools.lru_cache(maxsize=64)
def _analysed(
    sources: tuple[tuple[str, bytes], ...], roots: frozenset[str]
) -> tuple[dict[str, str], frozenset[str], list[str]]:
    """A digest of each file's live code, all the words in it, and those of them that are in quotes."""
    trees = live_code(dict(sources), roots)
    words = frozenset(word for tree in trees.values() for word in mentions(tree))
    constants = [node.value for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return {path: _text_digest(ast.unparse(tree)) for path, tree in trees.items()}, words, list(_texts(constants))


@functools.lru_cache(maxsize=64)
def _whole_digest(sources: tuple[bytes, ...]) -> str:
    """One digest of all the code, whether or not it is reached."""
    return _text_digest("\0".join(sorted(ast.unparse(parsed(source)) for source in sources)))


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def _texts(values: Iterable[Any], depth: int = 2) -> Iterator[str]:
    """The strings and paths among the values, also inside their containers."""
    for value in values:
        if isinstance(value, str | Path):
            yield str(value)
        elif depth and isinstance(value, list | tuple | dict) and len(value) <= file_access.MOST_FILES:
            yield from _texts(value.values() if isinstance(value, dict) else value, depth - 1)


def _named_files(texts: Iterable[str], folders: list[Path]) -> set[str]:
    """The existing files that the texts name, from any of the folders.

    Compiled libraries and other programs open files unseen, so a file counts once the code holds its name.
    """
    names = sorted({text for text in texts if 0 < len(text) <= _LONGEST_NAME and text.isprintable()})
    names += [name.lstrip("/") for name in names if name.startswith("/")]  # as in f"{folder}/prices.csv"
    places = list(dict.fromkeys(map(str, folders)))
    inner = [path for place in places for name in names if os.path.isdir(path := os.path.join(place, name))]
    paths = (os.path.join(place, name) for place in [*places, *inner[:_MOST_FOLDERS]] for name in names)
    return {real for path in paths if os.path.isfile(path) and file_access.may_be_data(real := os.path.realpath(path))}

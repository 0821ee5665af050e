"""Bundles a worker function with the user's files that it needs, so that it can run on another machine.

Installed packages are expected on every node. Any other module that the function refers to is sent with it, as are the
modules that those import, and the data files that they name beside them.
"""

import atexit
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import time
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from islands.executors.capture.environment import CapturedEnvironment, EnvironmentCapture
from islands.executors.capture.sources import HOME, OWN_PACKAGES
from islands.executors.pool import WorkerFunction

_CLOCKS_DIFFER = 2  # seconds, between the caller's and a file system's


@dataclass(frozen=True)
class Bundle:
    """A captured worker function, with the user's files that unpickling it and calling it may need."""

    environment: CapturedEnvironment
    modules: dict[str, str]  # each name's file, or its folder for a namespace package
    files: dict[str, bytes]
    packed_at: float
    capture: EnvironmentCapture | None = field(default=None, compare=False)  # stays with the caller

    @classmethod
    def of(cls, function: WorkerFunction) -> "Bundle":
        importlib.import_module("islands.executors.ray.library")  # before the pickler imports Ray without our settings
        try:
            capture = EnvironmentCapture(function, ["ray.cloudpickle"])
        except Exception as error:
            raise ValueError(
                f"the objective, its args, a constraint or an algorithm cannot be sent to Ray workers: {error}. Create "
                "such things as locks and connections inside the function, or at the top of a module that it is "
                "imported from; or stay in this process, with executor='local' and one worker"
            ) from None
        packed_at = time.time()
        return cls(capture.environment, capture.sources.places, capture.sources.files(), packed_at, capture)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundle, (self.environment, self.modules, self.files, self.packed_at)

    def open(self, stream: int) -> WorkerFunction:
        """Make the user's modules importable in this process, and return the function."""
        if (contents := (self.modules, self.files, self.environment.digest)) != _FINDER.installed:
            is_here = all(self._is_here(Path(path), data) for path, data in self.files.items())
            _FINDER.install(self.modules, Copies(None if is_here else self._unpacked(), self.modules))
            _FINDER.installed = contents
        folder = self.environment.process_state.folder
        return self.environment.open(stream, _FINDER.copies, folder and _FINDER.copies.copy_of(folder))

    def _is_here(self, path: Path, data: bytes) -> bool:
        """Whether this machine has the file already. A newer data file counts, as the objective may write to it."""
        if not path.is_file():
            return False
        is_newer = path.stat().st_mtime > self.packed_at - _CLOCKS_DIFFER
        return (is_newer and path.suffix != ".py") or path.read_bytes() == data

    def _unpacked(self) -> Path:
        """Write the files into a temporary folder, and return that."""
        root = Path(tempfile.mkdtemp(prefix="islands-code-")).resolve()
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        for path, data in self.files.items():
            copy = under(root, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(data)
        return root


def under(root: PurePath, path: str) -> Any:
    """The place below `root` for an absolute path of the caller, whose system may be another. A drive is a folder."""
    pure = _pure(path)
    return root.joinpath(re.sub(r"\W+", "_", pure.drive), *pure.parts[1:])


def _pure(path: str) -> PurePath:
    return PurePosixPath(path) if path.startswith("/") else PureWindowsPath(path)


class Copies:
    """The path map of a Ray worker. The caller's files are below `root`, or in their own places if that is None."""

    def __init__(self, root: Path | None, modules: dict[str, str]) -> None:
        self._root = root
        self._folders = {_pure(place).parent for place in modules.values()}

    def copy_of(self, place: str) -> str:
        return str(under(self._root, place)) if self._root else place

    def to_worker(self, path: str) -> str:
        if self._root is None or not any(_pure(path).is_relative_to(folder) for folder in self._folders):
            return path
        copy = under(self._root, path)
        return str(copy) if copy.exists() or not os.path.exists(path) else path

    def to_caller(self, path: str) -> str:
        return path.removeprefix(str(self._root)) if self._root else path


class _Finder:
    """An import hook that takes the bundle's modules from where they were unpacked."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}
        self._users: set[str] = set()
        self.copies = Copies(None, {})
        self.installed: tuple[Any, ...] = ()

    def install(self, modules: dict[str, str], copies: Copies) -> None:
        # An earlier run may have had another version, or our package in the place of the user's.
        stale = {*self._users, *modules}
        for name in list(sys.modules):
            if name in stale or name.partition(".")[0] in stale & {"problems", "experiments"}:
                del sys.modules[name]
        # Ray puts the driver's folder on the path, where a user's problems.py would hide ours.
        ours = {name: str(HOME / name / "__init__.py") for name in OWN_PACKAGES}
        self._places = ours | {name: copies.copy_of(place) for name, place in modules.items()}
        self._users = set(modules)
        self.copies = copies
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        place = self._places.get(name)
        if place is None:
            return None
        if place.endswith(".py"):
            return importlib.util.spec_from_file_location(name, place)
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [place]
        return spec


_FINDER = _Finder()

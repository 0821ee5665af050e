"""Loads `model.py:name` references to the user's own code."""

import copy
import hashlib
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import islands
from experiments.spec import file_access
from experiments.spec.bounds import as_bounds, as_start
from experiments.spec.scalars import plain
from islands.model.arguments import open_bounds
from islands.model.foreign import adopted
from islands.support.checks import unknown

_REFERENCE = re.compile(r"(.+\.py):([^:]*)", re.IGNORECASE)
_SETTINGS_IN_FILE = ("bounds", "constraints", "integrality", "vectorized", "maximize", "x0")
_SHADOWABLE = ("problems", "experiments")
_LONGEST_REFERENCE = 4_096
_loaded: dict[Path, ModuleType] = {}
_hidden: dict[ModuleType, list[str]] = {}

Used = list[tuple[ModuleType, str]]  # names that are taken from the user's modules


def is_reference(text: Any) -> bool:
    """Whether the text is meant as a reference to a Python file, such as `model.py:cost`."""
    if not isinstance(text, str) or len(text) > _LONGEST_REFERENCE:
        return False
    return bool(_REFERENCE.fullmatch(text.strip()) or text.strip().endswith(".py"))


def resolve(reference: str, folder: Path) -> tuple[Any, ModuleType]:
    """The object that a reference names, and its module. A relative path starts from `folder`."""
    match = is_reference(reference) and _REFERENCE.fullmatch(reference.strip())
    if not match:
        raise ValueError(f"{reference!r:.200} must name a file and something in it, as in model.py:cost")
    path = Path(os.path.realpath(folder / os.path.expanduser(match[1].replace("\\", "/"))))
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}")
    if path.suffix != ".py":
        raise ValueError(f"Python imports only files that end in .py, so rename {path}")
    if path not in _loaded:
        _loaded[path] = _load(path)
    module = _loaded[path]
    name = match[2].strip()
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        if not offered:
            raise ValueError(f"{path} defines no {name!r}, and no other function")
        raise ValueError(unknown(f"name in {path.name}", name, offered))
    return getattr(module, name), module


def name_in(reference: str) -> str:
    """The part of a reference after the colon."""
    return reference.rpartition(":")[2].strip()


def own_problem(reference: str, folder: Path, given: Mapping[str, Any]) -> tuple[islands.Problem, Any, Used]:
    """The problem, its warm start, and the names that it takes from the user's modules.

    What is `given` overrides what the file defines.
    """
    objective, module = resolve(reference, folder)
    given = {name: value for name, value in given.items() if value is not None}
    in_file = (*_SETTINGS_IN_FILE, "true_front" if "objectives" in given else "optimum")
    found = {name: vars(module).get(name, vars(module).get(name.upper())) for name in in_file}
    taken = [spelling for name in in_file if name not in given for spelling in (name, name.upper())]
    used = [(module, name) for name in (name_in(reference), *taken)]
    if "constraints" in given:
        constraints: list[Any] = []
        for each in given["constraints"]:
            named, home = resolve(each, folder)
            constraints += named if isinstance(named, list | tuple) else [named]
            used.append((home, name_in(each)))
        given["constraints"] = constraints
    if "bounds" in given:
        given["bounds"] = as_bounds(given["bounds"])
    if "args" in given:
        given["args"] = plain(given["args"])
    settings = {name: value for name, value in found.items() if value is not None} | given
    x0 = settings.pop("x0", None)
    name = settings.pop("name", f"{Path(module.__file__ or '').name}:{name_in(reference)}")
    objective = adopted(objective, "bounds" in settings)
    if isinstance(objective, islands.Problem):
        if extra := sorted(set(given) - {"name", "x0"}):
            raise ValueError(f"{reference} is a whole Problem, so it takes no {', '.join(extra)}")
        problem = copy.copy(objective)  # it may be listed again, under another name
        problem.name = name
    else:
        if "bounds" not in settings and x0 is None:
            raise ValueError(f"{reference} has no bounds: define `bounds` in that file, or give them beside its name")
        bounds = settings.pop("bounds") if "bounds" in settings else open_bounds(x0)
        problem = islands.Problem(objective, bounds, name=name, **settings)
    if "x0" in given:
        x0 = as_start(x0, problem)
    return problem, x0, used


def hidden_sources(module: ModuleType) -> list[str]:
    """The files of the user's modules that this one imported, and that `sys.modules` has no room for."""
    return _hidden.get(module, [])


def _load(path: Path) -> ModuleType:
    """Import the file as Python would run it: its folder comes first on the path."""
    folder = path.parent
    shadowed = [name for name in _SHADOWABLE if (folder / f"{name}.py").is_file() or _is_other_package(folder / name)]
    ours = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in shadowed}
    name = path.stem
    before = set(sys.modules)
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"_own_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(folder))
    try:
        with file_access.imports():
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "<frozen" not in frame.filename]
        lines = [*traceback.format_list(frames), *traceback.format_exception_only(error)]
        raise ValueError(f"{path} fails when it is imported:\n{''.join(lines).rstrip()}") from None
    finally:
        # The folder stays on the path for imports made later, but last, so that it hides none of ours.
        sys.path.append(sys.path.pop(sys.path.index(str(folder))))
        if shadowed:
            # Two modules cannot share a name. Unregistered, the user's travel to workers by value instead.
            for each in set(sys.modules) - before:
                file = getattr(sys.modules[each], "__file__", None)
                if file and Path(file).is_relative_to(folder) and "site-packages" not in file:
                    _hidden.setdefault(module, []).append(file)
                    del sys.modules[each]
            sys.modules.update(ours)
    return module


def _is_other_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file() and folder.parent != Path(__file__).resolve().parents[1]

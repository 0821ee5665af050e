"""Loads `model.py:name` references to the user's own code."""

import ast
import hashlib
import importlib.util
import re
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import islands
from experiments.spec.document import scalar
from islands.api.inner.basics import choose, unknown
from islands.api.inner.runs import open_bounds, user_sources

_REFERENCE = re.compile(r"(.+\.py):([^:]*)", re.IGNORECASE)
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?", re.IGNORECASE)
_SETTINGS_IN_FILE = ("bounds", "constraints", "integrality", "vectorized", "maximize", "optimum", "x0")
_SHADOWABLE = ("problems", "experiments")
_loaded: dict[Path, ModuleType] = {}


def is_reference(text: Any) -> bool:
    return isinstance(text, str) and bool(_REFERENCE.fullmatch(text.strip()) or text.strip().endswith(".py"))


def resolve(reference: str, folder: Path) -> tuple[Any, ModuleType]:
    """The object that a reference names, and its module. A relative path starts from `folder`."""
    match = _REFERENCE.fullmatch(reference.strip())
    if not match:
        raise ValueError(f"{reference!r} must name a file and something in it, as in model.py:cost")
    path = (folder / Path(match[1].replace("\\", "/")).expanduser()).resolve()
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    if path not in _loaded:
        _loaded[path] = _load(path)
    module, name = _loaded[path], match[2].strip()
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise ValueError(unknown(f"name in {path.name}", name, offered))
    return getattr(module, name), module


def own_problem(reference: str, folder: Path, given: Mapping[str, Any]) -> tuple[islands.Problem, Any, str]:
    """The problem, its warm start and a digest of its code. What is `given` overrides what the file defines."""
    objective, module = resolve(reference, folder)
    found = {name: vars(module).get(name, vars(module).get(name.upper())) for name in _SETTINGS_IN_FILE}
    given = {name: value for name, value in given.items() if value is not None}
    modules = [module]
    if "constraints" in given:
        resolved = [resolve(each, folder) for each in given["constraints"]]
        given["constraints"] = [
            each for one, _ in resolved for each in (one if isinstance(one, list | tuple) else [one])
        ]
        modules += [home for _, home in resolved]
    if "bounds" in given:
        given["bounds"] = _as_bounds(given["bounds"])
    settings = {name: value for name, value in found.items() if value is not None} | given
    x0 = settings.pop("x0", None)
    name = settings.pop("name", f"{Path(module.__file__ or '').name}:{reference.rpartition(':')[2].strip()}")
    if isinstance(objective, islands.Problem):
        if extra := sorted(set(given) - {"name", "x0"}):
            raise ValueError(f"{reference} is a whole Problem, so it takes no {', '.join(extra)}")
        objective.name = name
        return objective, x0, digest(modules)
    if "bounds" not in settings:
        if x0 is None:
            raise ValueError(f"{reference} has no bounds: define `bounds` in that file, or give them beside its name")
        settings["bounds"] = open_bounds(x0)
    return islands.Problem(objective, name=name, **settings), x0, digest(modules)


def digest(modules: list[ModuleType]) -> str:
    """Changes with the code of these modules and of the user's files that they import, but not with its comments."""
    paths = {module.__file__ or "" for module in modules} | set(user_sources(each.__name__ for each in modules)[1])
    sources = sorted(ast.unparse(ast.parse(Path(path).read_bytes())) for path in paths if path.endswith(".py"))
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


def parse_bounds(texts: tuple[str, ...], dim: int | None) -> Any:
    """Bounds from options such as `-5:5`, `rate=1e-4:1:log`, `teeth=12:60:int` and `metal=steel,brass`."""
    names: list[str] = []
    variables: list[dict[str, Any]] = []
    for text in texts:
        name, _, body = text.rpartition("=")
        parts = [scalar(part.strip()) for part in body.split(":")]
        if len(parts) == 1 and "," in body:
            variables.append({"choice": [scalar(option.strip()) for option in body.split(",")]})
            if (
                len(options := variables[-1]["choice"]) == 2
                and not name
                and not any(isinstance(o, str) for o in options)
            ):
                raise ValueError(
                    f"--bounds {text} is ambiguous: write LOW:HIGH for a range, or NAME={text} for a choice"
                )
        elif len(parts) >= 2 and set(parts[2:]) <= {"int", "log"}:
            variables.append({"integer" if "int" in parts[2:] else "real": parts[:2], "log": "log" in parts[2:]})
        else:
            raise ValueError(f"--bounds takes [NAME=]LOW:HIGH[:int][:log] or NAME=A,B,C, not {text!r}")
        names.append(name.strip())
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise ValueError("--bounds must give every variable a name of its own, or none")
    if any(names):
        return dict(zip(names, variables, strict=True))
    return variables * dim if dim and len(variables) == 1 else variables


def _as_bounds(bounds: Any) -> Any:
    if isinstance(bounds, Mapping):
        return {name: _as_variable(entry) for name, entry in bounds.items()}
    return [_as_variable(entry) for entry in bounds]


def _as_variable(entry: Any) -> Any:
    if entry == "binary":
        return islands.Binary()
    if not isinstance(entry, Mapping):
        return list(map(_as_end, entry)) if isinstance(entry, list) else entry
    ranges = {
        choose("kind of variable", key, ["real", "integer", "choice", "log"]): value for key, value in entry.items()
    }
    log = bool(ranges.pop("log", False))
    kind, values = next(iter(ranges.items()), ("", None))
    if len(ranges) != 1 or not isinstance(values, list) or (kind != "choice" and len(values) != 2):
        raise ValueError(f"a variable looks like [0, 1], {{integer: [1, 9]}} or {{choice: [a, b]}}, not {entry!r}")
    if kind == "choice":
        return islands.Choice(values)
    return (islands.Real if kind == "real" else islands.Integer)(_as_end(values[0]), _as_end(values[1]), log)


def _as_end(end: Any) -> Any:
    return float(end.replace(".", "")) if isinstance(end, str) and _INFINITY.fullmatch(end) else end


def _load(path: Path) -> ModuleType:
    """Import the file as Python would run it: its folder comes first on the path."""
    folder = path.parent
    shadowed = [name for name in _SHADOWABLE if (folder / f"{name}.py").is_file() or _is_other_package(folder / name)]
    ours = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in shadowed}
    name, before = path.stem, set(sys.modules)
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"_own_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(folder))
    try:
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
                    del sys.modules[each]
            sys.modules.update(ours)
    return module


def _is_other_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file() and folder.parent != Path(__file__).resolve().parents[1]

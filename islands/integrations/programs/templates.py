"""Text with placeholders such as `{{width}}`, `{{width:.3f}}` and `{{2 * width}}`, and the files that a call needs."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from islands.integrations.programs.formula import NAME, Formula
from islands.integrations.programs.goals import check_names
from islands.support.describing import readable

MOST_BYTES = 200_000_000  # of all files, which every call gets a copy of
_MOST_FILES = 10_000
PLACEHOLDER = re.compile(r"\{\{([^{}\n]{1,1000})\}\}")
_FORMAT = re.compile(r"[<>^]?[-+ ]?0?\d{0,3}(\.\d{1,2})?[deEfgG]?")
_UTF_16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Template:
    """A text whose placeholders are filled with a point's values. What they are filled with is not read again."""

    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self._source = source
        self._formulas: dict[str, Formula] = {}

    def check(self, variables: Mapping[str, Any]) -> set[str]:
        """Refuse a placeholder that these variables cannot fill, and return the names of those that it has."""
        used = set()
        for found in self._placeholders():
            body, spec = _split(found[1])
            try:
                if body in variables:
                    used.add(body)
                    _formatted(_an_example_of(variables[body]), spec)
                else:
                    check_names(self._formula(body), variables)
                    used.update(self._formula(body).names)
                    _formatted(1.0, spec)
            except ValueError as error:
                line = self.text.count("\n", 0, found.start()) + 1
                place = f"{self._source}, line {line}" if "\n" in self.text else self._source
                raise ValueError(f"{place}: {error}") from None
        return used

    def filled(self, point: Mapping[str, Any]) -> str:
        """The text for this point. The placeholder of a variable that the point lacks becomes empty."""

        def fill(found: re.Match[str]) -> str:
            body, spec = _split(found[1])
            if body in point:
                return _formatted(point[body], spec)
            if not NAME.search(body):
                return found[0]
            formula = self._formula(body)
            return "" if formula.unknown_names(point) else _formatted(formula(point).item(), spec)

        return PLACEHOLDER.sub(fill, self.text)

    def _placeholders(self) -> Iterator[re.Match[str]]:
        """The placeholders that have a name in them. A table such as `{{1, 2}}` is the program's own."""
        return (each for each in PLACEHOLDER.finditer(self.text) if NAME.search(_split(each[1])[0]))

    def _formula(self, body: str) -> Formula:
        if body not in self._formulas:
            self._formulas[body] = Formula(body)
        return self._formulas[body]


def _split(placeholder: str) -> tuple[str, str]:
    """What a placeholder stands for, and its format."""
    body, colon, spec = placeholder.rpartition(":")
    return (body.strip(), spec.strip()) if colon and _FORMAT.fullmatch(spec.strip()) else (placeholder.strip(), "")


def _an_example_of(variable: Any) -> Any:
    return list(getattr(variable, "options", getattr(variable, "items", [1.0])))


def _formatted(value: Any, spec: str) -> str:
    value = readable(value)
    if isinstance(value, list):
        return " ".join(_formatted(each, spec) for each in value)
    if isinstance(value, bool) or value is None:
        value = str(value).lower().replace("none", "null")  # as JSON and YAML spell them
    if isinstance(value, str) and not spec[-1:].isalpha():
        return format(value, spec)
    if not isinstance(value, int | float):
        raise ValueError(f"the format {spec} is for numbers, and does not suit {value!r:.80}")
    return format(round(value) if spec.endswith("d") else float(value) if spec else value, spec)


class InputFile(NamedTuple):
    """A file that each call's folder gets."""

    content: bytes | Template
    is_executable: bool
    encoding: str = "utf-8"

    def write(self, path: Path, point: Mapping[str, Any]) -> None:
        data = self.content
        if isinstance(data, Template):
            data = data.filled(point).encode(self.encoding, "surrogateescape")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        if self.is_executable:
            path.chmod(0o755)


def read_inputs(folder: Path, templates: Any, files: Any) -> dict[str, InputFile]:
    """The files by their places in a call's folder. Each argument is a path, a list of them, or a dict by place."""
    found: dict[str, InputFile] = {}
    size = 0
    for what, given in (("files", files), ("templates", templates)):
        for place, path in _places(what, given, folder):
            size += path.stat().st_size
            if size > MOST_BYTES or len(found) >= _MOST_FILES:
                raise ValueError(
                    f"{what}: {path} is past the limit of {_MOST_FILES:,} files and {MOST_BYTES // 10**6} MB in all; "
                    "let the program read large data from an absolute path"
                )
            data = path.read_bytes()
            is_executable = os.access(path, os.X_OK)
            if what == "files":
                found[place] = InputFile(data, is_executable)
                continue
            # Bytes that are no UTF-8 pass through as they are, and so do line ends.
            encoding = _UTF_16.get(data[:2]) or ("utf-16-le" if data[1:2] == b"\0" else "utf-8")
            text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
            found[place] = InputFile(Template(text, path.name), is_executable, encoding)
    return found


def place_within(name: Any) -> str | None:
    """A relative path in its normal form, or None if it leads out of its folder."""
    path = PurePosixPath(os.fspath(name).replace("\\", "/"))
    is_inside = not path.is_absolute() and ".." not in path.parts and ":" not in str(path)[:2] and path.parts
    return str(path) if is_inside else None


def _places(what: str, given: Any, folder: Path) -> Iterator[tuple[str, Path]]:
    listed = given if isinstance(given, list | tuple | Mapping) else [] if given is None else [given]
    for place, source in listed.items() if isinstance(listed, Mapping) else ((None, each) for each in listed):
        if not isinstance(source, str | os.PathLike) or not isinstance(place, str | None):
            raise ValueError(f"{what} must be paths, not {source!r:.200}")
        path = folder / os.path.expanduser(os.fspath(source).replace("\\", "/"))
        if place is not None and not place_within(place):
            raise ValueError(f"{what}: {place} must be a place within the call's folder")
        target = place_within(place or source) or path.name
        if path.is_dir():
            inner = (Path(root, name) for root, _, names in os.walk(path) for name in sorted(names))
            yield from ((f"{target}/{each.relative_to(path).as_posix()}", each) for each in inner if each.is_file())
        elif path.is_file():
            yield target, path
        else:
            raise ValueError(f"{what}: there is no file {path}")

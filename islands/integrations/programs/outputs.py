"""How numbers are read from what a program has printed or written: by a pattern, a JSON key or a CSV column."""

import json
import re
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from islands.integrations.programs.formula import NAME
from islands.integrations.programs.templates import place_within
from islands.support.checks import flag, unknown
from islands.support.encoding import decoded
from islands.support.spreadsheet import folded, read_sheet

STDOUT = "stdout.log"
STDERR = "stderr.log"
_STREAMS = {"stdout": STDOUT, "stderr": STDERR}
_MOST_BYTES = 200_000_000
_DEEPEST = 50  # levels of JSON
_KINDS = ("pattern", "json", "column")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)"
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")
_DECIMAL_COMMA = re.compile(r",\d")


class Output:
    """One output of a program. `Command` describes how it is given."""

    def __init__(self, name: Any, given: Any) -> None:
        if not (isinstance(name, str) and NAME.fullmatch(name)):
            raise ValueError(f"an output needs a name of letters, digits and underscores, not {name!r:.80}")
        self.name = name
        settings = {"pattern": given} if isinstance(given, str) else given
        try:
            self._take(settings)
        except ValueError as error:
            raise ValueError(f"output {name}: {error}") from None

    def _take(self, settings: Any) -> None:
        kinds = [each for each in _KINDS if each in settings] if isinstance(settings, Mapping) else []
        for key in settings.keys() - {*_KINDS, "file", "all"} if isinstance(settings, Mapping) else ():
            raise ValueError(unknown("key", key, [*_KINDS, "file", "all"]))
        if len(kinds) != 1 or not isinstance(settings[kinds[0]], str):
            raise ValueError(f"needs the text of one `pattern`, `json` key or `column`, not {settings!r:.200}")
        self._kind = kinds[0]
        self._key = str(settings[self._kind])
        self._takes_all = flag("all", settings.get("all", False))
        file = str(settings.get("file", "stdout"))
        self.file = _STREAMS.get(file) or place_within(file) or ""
        if not self.file:
            raise ValueError(f"{file} must be a place within the call's folder, or calls would share the file")
        if self._kind != "pattern":
            return
        try:
            groups = re.compile(self._key).groups
            self._pattern = re.compile(self._key if groups else rf"{self._key}[\s=:]*({_NUMBER})", re.MULTILINE)
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"{self._key!r:.200} is no regular expression ({error})") from None
        self._follows_a_label = not groups
        if groups > 1 or ("|" in self._key and not groups):
            raise ValueError(f"{self._key!r:.200} needs one group in brackets, around the number")

    def description(self) -> list[Any]:
        return [self.name, self._kind, self._key, self._takes_all, self.file]

    def read(self, folder: Path) -> np.ndarray:
        """One number or a list of them. Raises ValueError with what the program did, as in "wrote no ..."."""
        path = folder / self.file
        if not path.is_file():
            raise ValueError(f"wrote no file {self.file}")
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError(f"wrote more than the limit of {_MOST_BYTES // 10**6} MB to {self.file}")
        try:
            if self._kind == "column":
                found = self._column(path)
            else:
                text = decoded(path.read_bytes())[0]
                found = self._matches(text) if self._kind == "pattern" else self._entry(text)
            if not found:
                raise ValueError("it has no numbers")
        except ValueError as error:
            raise ValueError(f"gave no {self.name} in {self.file}: {str(error).replace(str(path), 'it')}") from None
        return np.array(found)

    def _matches(self, text: str) -> list[float]:
        """The last match, as programs print their progress first; or all of them."""
        matches = deque(self._pattern.finditer(text), None if self._takes_all else 1)
        if not matches:
            raise ValueError(f"nothing matches {self._key!r:.200}")
        last = matches[-1]
        if self._follows_a_label and last[1].lstrip("+-").isdigit() and _DECIMAL_COMMA.match(text, last.end()):
            raise ValueError(f"{last[1]} is followed by a comma and digits; for a decimal comma, use a group")
        return [_number(each[1] or "") for each in matches]

    def _entry(self, text: str) -> list[float]:
        found = _json_in(text)
        keys = [self._key] if isinstance(found, dict) and self._key in found else re.findall(r"[^.\[\]]+", self._key)
        return _numbers_at(found, keys)

    def _column(self, path: Path) -> list[float]:
        sheet = read_sheet(path, [self._key])
        by_heading = {folded(name.lstrip("# ")): cells for name, cells in sheet.columns.items()}
        cells = sheet.columns.get(self._key, by_heading.get(folded(self._key)))
        if cells is None:
            raise ValueError(unknown("column", self._key, sheet.columns))
        cells = cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]  # other columns may be longer
        numbers = []
        for line, cell in zip(sheet.lines, cells, strict=False):
            try:
                numbers.append(_number(cell) if "," not in cell else sheet.number(cell))
            except ValueError:
                raise ValueError(f"line {line} has {cell!r:.80}, which is no number") from None
        return numbers


def _number(text: str) -> float:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", text if "." in text else text.replace(",", ".")))
    except ValueError:
        raise ValueError(f"{text!r:.80} is no number") from None


def _json_in(text: str) -> Any:
    """The whole text as JSON; or else the last value that begins a line, after whatever else was printed."""
    decoder = json.JSONDecoder()
    starts = deque((each.start() for each in re.finditer(r"(?m)^[{\[]", text)), 100)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass
    for start in reversed(starts):
        try:
            found, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            continue
        if not text[end:].partition("\n")[0].strip():
            return found
    raise ValueError("it is not JSON")


def _numbers_at(entry: Any, keys: list[str], depth: int = 0) -> list[float]:
    """The numbers under these keys. A key that is no index is looked up in each item of a list."""
    if depth > _DEEPEST:
        raise ValueError(f"it is nested past the limit of {_DEEPEST} levels")
    if keys and isinstance(entry, list) and re.fullmatch(r"-?\d+", keys[0]):
        if not -len(entry) <= int(keys[0]) < len(entry):
            raise ValueError(f"a list of {len(entry):,} has no item {keys[0]}")
        return _numbers_at(entry[int(keys[0])], keys[1:], depth + 1)
    if isinstance(entry, list):
        return [number for each in entry for number in _numbers_at(each, keys, depth + 1)]
    if keys:
        if not isinstance(entry, dict) or keys[0] not in entry:
            raise ValueError(unknown("key", keys[0], entry if isinstance(entry, dict) else ()))
        return _numbers_at(entry[keys[0]], keys[1:], depth + 1)
    return [float(entry) if isinstance(entry, bool | float) else _number("nan" if entry is None else str(entry))]

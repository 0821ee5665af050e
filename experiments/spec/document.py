"""Reads YAML as people save it, and remembers the line of everything in it.

The file may have any Unicode encoding, or with a warning Windows-1252 or Latin-1.
"""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from experiments.spec.scalars import NOTHING, Bare, abridged, check_not_split, is_number, scalar
from islands.support.encoding import UNKNOWN, decoded

MOST_BYTES = 1_000_000
_MOST_VALUES = 200_000  # aliases can multiply a small file
_MOST_CHARACTERS = 10 * MOST_BYTES
_DEEPEST = 20
# Text in quotes and YAML's own comments are passed over.
_JSON_TOKEN = re.compile(r""""(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#.*|(?<![^\s,{}\[\]])(?P<comment>//|/\*)""")
_SURROGATES = re.compile(r"\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.IGNORECASE)
_BARE = "bare"
_TYPED = {_BARE, *(f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null"))}

Place = tuple[str | int, ...]  # the keys and indices that lead to a value


class InputError(ValueError):
    """A mistake in a file, with its place."""


class _Loader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
    """A YAML loader that marks text with neither quotes nor a tag as bare, and leaves its meaning open."""

    def resolve(self, kind: type, value: Any, implicit: Any) -> str:
        return _BARE if kind is yaml.ScalarNode and implicit[0] else super().resolve(kind, value, implicit)


class Document:
    """A YAML file as `data` of lists, mappings, text and None, and errors that name a place in it."""

    def __init__(self, path: Path, what: str = "experiment") -> None:
        self.path = path
        self.folder = path.absolute().parent  # before any of the user's code can change the current one
        self._lines: dict[Place, int] = {}
        self._values = 0
        self._characters = 0
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MOST_BYTES:,} bytes")
        text, self._is_encoding_guessed = decoded(data)
        if text.lstrip().startswith(("{", "//", "/*")):
            self._refuse_comments_in_json(text)
        roots = self._composed(re.sub(r"(?m)^```\w*[ \t]*$", "", text))  # the fence of an example that was copied whole
        if len(roots) != 1 or not isinstance(roots[0], yaml.MappingNode):
            raise InputError(f"{path}: must hold one {what}, as lines of `key: value`")
        self.data: dict[str, Any] = self._value(roots[0], ())

    def error(self, place: Place, cause: str) -> InputError:
        """An error that names the file, the line and the keys of this place."""
        known = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self._lines), None)
        line = f":{self._lines[known]}" if known else ""
        trail = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        keys = f"{abridged(trail, 300)}: " if trail else ""
        return InputError(f"{self.path}{line}: {keys}{abridged(cause, 2_000)}")

    def rename(self, keys: dict[str, str]) -> None:
        """Let errors find the lines under these keys at the top by their usual spellings too."""
        self._lines |= {
            (keys[str(place[0])], *place[1:]): line for place, line in self._lines.items() if place and place[0] in keys
        }

    def warn(self, place: Place, cause: str) -> None:
        warnings.warn(str(self.error(place, cause)), stacklevel=1)

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Give a ValueError its place in the file."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.error(place, str(error)) from None

    def _composed(self, text: str, tab_widths: tuple[int, ...] = (4, 2, 8)) -> list[yaml.Node]:
        """The root nodes of the text. YAML forbids tabs in indents, so this tries the widths that editors use."""
        spaced = re.sub(r"(?m)^[ \t]+", lambda indent: indent.group().expandtabs(tab_widths[0]), text)
        try:
            self._check_depth(spaced)
            return [root for root in yaml.compose_all(spaced, _Loader) if root.value]
        except yaml.YAMLError as error:
            if "Unicode character escape" in str(error) and _SURROGATES.search(text):
                return self._composed(_SURROGATES.sub(_joined, text), tab_widths)
            if spaced != text and tab_widths[1:]:
                return self._composed(text, tab_widths[1:])
            mark = getattr(error, "problem_mark", None)
            cause = " ".join(filter(None, [getattr(error, "context", None), getattr(error, "problem", None)]))
            if "nesting depth" in cause:  # libyaml's own limit, which it meets as it looks ahead
                raise self._too_deep() from None
            if spaced != text:
                cause += "; indent with spaces, not tabs"
            line = f":{mark.line + 1}" if mark else ""
            raise InputError(f"{self.path}{line}: not valid YAML: {cause or error}") from None

    def _refuse_comments_in_json(self, text: str) -> None:
        """Name a comment of JavaScript's kind, which YAML takes for text."""
        if found := [each for each in _JSON_TOKEN.finditer(text) if each["comment"]]:
            line = text.count("\n", 0, found[0].start()) + 1
            raise InputError(
                f"{self.path}:{line}: JSON has no comments with {found[0]['comment']}; remove it, or begin it with #"
            )

    def _check_depth(self, text: str) -> None:
        """Refuse too deep a file. Composing recurses in C, where it would end the process."""
        depth = 0
        for event in yaml.parse(text, _Loader):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > _DEEPEST + 1:
                raise self._too_deep()

    def _too_deep(self) -> InputError:
        return InputError(f"{self.path}: is nested past the limit of {_DEEPEST} levels")

    def _value(self, node: yaml.Node, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        self._values += 1
        if self._values > _MOST_VALUES or self._characters > _MOST_CHARACTERS or len(place) > _DEEPEST:
            limits = f"{_MOST_VALUES:,} values, {_MOST_CHARACTERS:,} characters or {_DEEPEST} levels"
            raise self.error(place[:2], f"is past the limit of {limits}")
        if isinstance(node, yaml.SequenceNode):
            return self._sequence(node, place)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        text = self._text(node, place)
        if node.tag not in _TYPED:
            return text
        if node.tag.endswith("float") and is_number(scalar(text)):
            return Bare(float(scalar(text))) if isinstance(scalar(text), int) else Bare(text)
        return None if text.casefold() in NOTHING else Bare(text)

    def _sequence(self, node: yaml.SequenceNode, place: Place) -> list[Any]:
        for before, after in itertools.pairwise(node.value):
            if _gap(before, after) == 1:
                with self.at(*place):
                    check_not_split(before.value, after.value)
        return [self._value(item, (*place, i)) for i, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in _with_numbers_rejoined(node):
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(place, "a key must be a name; put text that starts with {{ in quotes")
            key = key_node.value.strip()
            first_line = self._lines.get((*place, key))
            self._lines[(*place, key)] = key_node.start_mark.line + 1
            self._text(key_node, (*place, key))
            if key in own:
                raise self.error((*place, key), f"is given twice, first on line {first_line}")
            value = self._value(value_node, (*place, key))
            if key != "<<" or key_node.style:
                own[key] = value
                continue
            sources = value if isinstance(value, list) else [value]
            if not all(isinstance(each, dict) for each in sources):
                raise self.error((*place, key), "merges a mapping or a list of them, as in <<: [*first, *second]")
            for each in sources:
                merged |= dict.fromkeys(each)  # the order of keys is that of a sweep's label
            for each in reversed(sources):  # the first one prevails
                merged |= each
        return merged | own

    def _text(self, node: yaml.Node, place: Place) -> str:
        """A scalar's text. Unreadable bytes do no harm in a comment, but here they are refused, with their line."""
        text = node.value
        self._characters += len(text)
        if UNKNOWN in text:
            raise self.error(place, f"{text!r:.80} is in an unknown encoding; save the file as UTF-8")
        if self._is_encoding_guessed and not text.isascii():
            self._is_encoding_guessed = False  # once is enough
            self.warn(place, f"the file is read as Windows-1252, which gives {text!r:.80}; if not, save it as UTF-8")
        return text


def _joined(halves: re.Match[str]) -> str:
    """The character that JSON escapes as two surrogates, such as an emoji. YAML does not take the halves."""
    return bytes.fromhex(halves[1] + halves[2]).decode("utf-16-be")


def _gap(before: yaml.Node, after: yaml.Node) -> int | None:
    """The columns between two bare values on one line."""
    if not all(isinstance(each, yaml.ScalarNode) and each.tag == _BARE for each in (before, after)):
        return None
    end = before.end_mark
    start = after.start_mark
    return start.column - end.column if start.line == end.line else None


def _with_numbers_rejoined(node: yaml.MappingNode) -> list[tuple[yaml.Node, yaml.Node]]:
    """A mapping's keys and values, with split numbers mended: to YAML, `{budget: 100,000}` has a second key, `000`."""
    pairs: list[tuple[yaml.Node, list[str], yaml.Node]] = []
    last = None
    for key, value in node.value:
        gap = _gap(last, key) if last and node.flow_style and value.value == "" else None
        if last and gap and gap > 0 and is_number(scalar(last.value)) and is_number(scalar(key.value)):
            pairs[-1][1].append(("," if gap == 1 else ", ") + key.value)
            last = key
        else:
            pairs.append((key, [], value))
            last = value
    return [
        (key, yaml.ScalarNode(_BARE, value.value + "".join(rest), value.start_mark) if rest else value)
        for key, rest, value in pairs
    ]

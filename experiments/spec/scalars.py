"""Reads typed text as numbers, truth values and lists.

The meaning depends on what is wanted: `2,100` may be one number or two, and `NO` a country.

`dims: 10,100` and `population: 20, 30` are two values each. `population: 50,100`, `budget: 100.000` and `target: 0,5`
are refused with both readings, and `population: 1,500` is one number, with a warning. The values in `name: 1.10` and
`choice: [NO, 007, 1.10]` stay texts, since numbers and truth values would garble them. Those in `choice: [0.10, 0.25]`,
`choice: [yes, no]` and `args: [007]` are converted, with a warning. A field of the user's class that is declared as
`str` keeps its text.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

_TRUTHS = {"true": True, "false": False}
_LOOSE_TRUTHS = {"yes": True, "on": True, "no": False, "off": False}
NOTHING = ("null", "~", "")
_WORDS: dict[str, Any] = _TRUTHS | _LOOSE_TRUTHS | dict.fromkeys(NOTHING)
_LONGEST_NUMBER = 40

_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d+)([eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*")
_GROUPED_BY_DOTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_LEADING_ZERO = re.compile(r"[-+]?0\d+")
_TRAILING_ZERO = re.compile(r"[-+]?\d+\.\d+0")


class Bare(str):
    """Text that stood without quotes, and so may be a number or a truth value."""

    __slots__ = ()


def scalar(text: str) -> Any:
    """Text as a number, a truth value or nothing, where it is one. 1e5, 100_000 and 100,000 are all equal."""
    text = text.strip()
    if len(text) > _LONGEST_NUMBER:
        return text
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    if _GROUPED.fullmatch(text):
        return int(re.sub(r"[, ']", "", text))
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    if not _NUMBER.fullmatch(text):
        return text
    digits = text.replace("_", "")
    return int(digits) if digits.lstrip("+-").isdigit() else float(digits)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def one_number(text: Any, is_whole: bool) -> Any:
    """Read text where a list cannot stand. What is no number comes back as `scalar` reads it, to be refused."""
    if not isinstance(text, str):
        return text
    text = text.strip()
    value = scalar(text)
    if len(text) > _LONGEST_NUMBER:
        return value
    if is_whole and _GROUPED_BY_DOTS.fullmatch(text):
        grouped = int(text.replace(".", ""))
        if isinstance(value, str):
            return grouped
        raise ValueError(f"{text} may mean {grouped} or {value:g}; write the one that you mean")
    if not is_whole and _DECIMAL_COMMA.fullmatch(text):
        if isinstance(value, str):
            raise ValueError(f"{text} is no number; for a fraction, write {text.replace(',', '.')}")
        if not text.endswith(",000"):
            _warn(f"{text} is read as {value}; for a fraction, write {text.replace(',', '.')}")
    elif is_number(value) and (several := _several(text)) and abs(several[0]) > 9:
        _warn(f"{text} is read as {value}, because the list {several} cannot stand here")
    return value


def number_or_list(text: str, is_whole: bool, is_large: bool = False) -> Any:
    """Read text where a list is a sweep. `is_large` says that the setting is often in the thousands."""
    text = text.strip()
    value = scalar(text)
    several = _several(text)
    if several and is_number(value):
        both = f"{text} may mean {value} or the list {several}"
        if is_large or abs(several[0]) <= 9:
            _warn(f"{both}, and is read as {value}; write the one that you mean")
            return value
        raise ValueError(f"{both}; write the one that you mean")
    if several and not is_whole and _DECIMAL_COMMA.fullmatch(text):
        raise ValueError(f"{text} may mean {text.replace(',', '.')} or the list {several}; write the one that you mean")
    return [one_number(part, is_whole) for part in _parts(text)] if several else one_number(text, is_whole)


def each_read(items: list[Any], read: Callable[[Any], Any]) -> list[Any]:
    """Read each item of a list. One may turn out to be several, as the first does in `[50 100, 200]`."""
    values = []
    for item in items:
        value = read(item)
        if isinstance(item, str) and isinstance(value, list):
            values.extend(value)
        else:
            values.append(value)
    return values


def dimensions(text: str, expects_commas: bool = False) -> list[Any]:
    """Read text as a list of dimensions.

    `2,100` is two dimensions. `1,000` and `1,500` are one, since no bundled problem has a dimension of 0 or 1.
    """
    text = text.strip()
    value = scalar(text)
    several = _several(text)
    if not several or (is_number(value) and several[0] == 1):
        return [one_number(text, is_whole=True)]
    if is_number(value) and several[0] <= 9 and len(several) == 2 and not expects_commas:
        _warn(f"dims: {text} is read as the list {several}; for one dimension, write {value}")
    return [one_number(part, is_whole=True) for part in _parts(text)]


def names(value: Any) -> list[Any]:
    """A list, from itself, from one item, or from names with commas between them."""
    if isinstance(value, Bare) and ".py" not in value.casefold():
        return [part.strip() for part in value.split(",") if part.strip()]
    return value if isinstance(value, list) else [value]


def objectives(value: Any) -> Any:
    """Read the `objectives` of a problem: their number, or their names."""
    items = names(value)
    if len(items) == 1 and is_number(count := scalar(str(items[0]))):
        return count
    return [str(each) if isinstance(each, str) else each for each in items]


def directions(value: Any, named: Any) -> Any:
    """What to maximise: all or none, a flag for each objective, or some by name."""

    def read(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        is_a_name = isinstance(named, list) and item in named
        return str(item) if is_a_name else scalar(item)

    if isinstance(value, dict):
        return {str(name): scalar(each) if isinstance(each, str) else each for name, each in value.items()}
    items = list(map(read, names(value)))
    return items[0] if len(items) == 1 else items


def options(typed: Sequence[Any]) -> list[Any]:
    """The options of a choice. Those that a number or a truth value would garble stay as they were typed."""
    bare = {str(each): scalar(each) for each in typed if isinstance(each, Bare)}
    all_are_truths = all(isinstance(each, Bare) and isinstance(bare[each], bool) for each in typed)
    kept = {text for text in bare if _LEADING_ZERO.fullmatch(text)}
    kept |= {text for text in bare if text.casefold() in _LOOSE_TRUTHS and not all_are_truths}
    padded = {text for text in bare if _TRAILING_ZERO.fullmatch(text)}
    fractions = [value for value in bare.values() if isinstance(value, float)]
    if kept or (padded and len(set(fractions)) < len(fractions)):
        kept |= padded
    if garbled := padded - kept:
        text = min(garbled)
        _warn(f"the option {text} is read as the number {bare[text]}; for text, put it in quotes")
    return [str(each) if isinstance(each, Bare) and each in kept else plain(each) for each in typed]


def plain(value: Any) -> Any:
    """A value for the user's own code, where nothing says which type is wanted."""
    if isinstance(value, list):
        return [plain(each) for each in value]
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if not isinstance(value, Bare):
        return value
    read = scalar(value)
    if not isinstance(read, str) and (value.casefold() in _LOOSE_TRUTHS or _LEADING_ZERO.fullmatch(value)):
        _warn(f"{value} is read as {str(read).lower()}; write that, or put it in quotes for text")
    elif is_number(read) and (several := _several(value)):
        _warn(f"{value} may mean {read} or the list {several}, and is read as {read}; write the one that you mean")
    return read


def check_not_split(before: str, after: str) -> None:
    """Refuse two neighbours in a list, with only a comma between them, that may be one number such as `1,000`."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}", before) and re.fullmatch(r"0\d\d(\.\d+)?", after):
        raise ValueError(
            f"{before},{after} may mean {before}{after} or the two values {before} and {after}; leave the comma out, "
            "or put a space after it"
        )


def abridged(text: str, most: int) -> str:
    """The text cut to about `most` characters, for a message that quotes input of any length."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


def _several(text: str) -> list[Any]:
    """The numbers of a list that lacks its brackets, if the text can be one. Nobody lists a number as `000`."""
    parts = _parts(text)
    if len(parts) < 2 or any(_LEADING_ZERO.match(part) or not is_number(scalar(part)) for part in parts):
        return []
    return [scalar(part) for part in parts]


def _parts(text: str) -> list[str]:
    return re.split(r"[,;]\s*|\s+", text.strip())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)

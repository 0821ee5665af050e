"""The text of a file, in whichever encoding an editor saved it."""

import codecs
import re

UNKNOWN = "\ufffd"  # stands for bytes that could not be read

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u201c": '"', "\u201d": '"'} | dict.fromkeys("\ufeff\u200b\x1a\x00")
)
# Read as Windows-1252, other code pages give long runs of accents, rare signs, or punctuation inside words.
_NOT_WESTERN = re.compile(
    r"[\xa1-\xff]{3,}|[^\x00-\x7f\xa0-\xff€…‘’“”–—œ]|(?<=[^\W\d])[€…‘“”\xa1-\xb4\xb6\xb8-\xbf](?=[^\W\d])"
)


def decoded(data: bytes) -> tuple[str, bool]:
    """The text, and whether it was taken for Windows-1252, which includes Latin-1."""
    if data[:1] == b"\0":
        unmarked = "utf-16-be"
    elif data[1:2] == b"\0":
        unmarked = "utf-16-le"
    else:
        unmarked = "utf-8"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    text = data.decode(encoding, errors="replace")
    is_western = encoding == "utf-8" and not data.isascii() and data.decode(errors="ignore").isascii()
    if is_western:
        text = _NOT_WESTERN.sub(UNKNOWN, data.decode("cp1252", errors="replace"))
    return re.sub(r"\r+\n?", "\n", text.translate(_LOOKALIKES)), is_western

"""The descriptions that MLflow shows as Markdown. The user may write in them too, outside our two marks."""

import re
from collections.abc import Iterable, Sequence

NOTE_TAG = "mlflow.note.content"
LONGEST_NOTE = 4_500  # some servers take only 5,000 characters

_BEGIN, _END = "[islands]: #begin\n\n", "\n\n[islands]: #end"  # definitions of links, which are not shown
_LONGEST_NAME = 60


def merged(existing: str | None, ours: str) -> str:
    """A description that is wholly the user's stays as it is."""
    before, begin, rest = (existing or _BEGIN + _END).replace("\r\n", "\n").partition(_BEGIN)
    _, end, after = rest.partition(_END)
    return f"{before}{_BEGIN}{ours}{_END}{after}" if begin and end else existing or ""


def as_text(text: object, most: int = _LONGEST_NAME) -> str:
    """So that nothing in it counts as Markdown or HTML."""
    text = " ".join(str(text).split())
    text = text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}"
    return re.sub(r"[!-&(-+/:<>@\[-`{-~]|^[-=\d]|(?<=www)\.", lambda match: f"&#{ord(match[0])};", text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The page leaves no room between columns, so each cell ends in a wide space."""
    head, *body = (f"|{'|'.join(f'{cell}&emsp;' for cell in row)}|" for row in [header, *rows])
    return "\n".join([head, "|" + "---|" * len(header), *body])


def joined(parts: Iterable[str]) -> str:
    """As many whole parts as there is room for."""
    text = ""
    for part in filter(None, parts):
        if len(text) + len(part) <= LONGEST_NOTE:
            text += "\n\n" * bool(text) + part
    return text

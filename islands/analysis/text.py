"""Short accounts of a result, which read the same as plain text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from islands.support.describing import readable

_LONGEST_CELL = 200  # characters


@dataclass(frozen=True)
class Block:
    """A sentence, a table, and further sentences.

    Attributes:
        bars: For each row, a share from 0 to 1 that HTML draws beside it.
    """

    lead: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    bars: Sequence[float] = field(default=(), kw_only=True)

    def as_text(self) -> str:
        rows = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(filter(None, [self.lead, *lines, *self.notes]))

    def as_html(self) -> str:
        bars = [f'<td><meter value="{share:.3f}"></meter></td>' for share in self.bars] or [""] * len(self.rows)
        body = "".join(f"<tr>{_cells('td', row)}{bar}</tr>" for row, bar in zip(self.rows, bars, strict=True))
        table = f"<table><thead><tr>{_cells('th', self.header)}</tr></thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<li>{html.escape(each)}</li>" for each in self.notes)
        parts = [self.lead and f"<p>{html.escape(self.lead)}</p>", body and table, notes and f"<ul>{notes}</ul>"]
        # The classes keep a notebook from reading dollar signs as formulas.
        return f'<div class="islands tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cells(tag: str, cells: Sequence[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{html.escape(each)}</{tag}>' for each in cells)


def number(value: float) -> str:
    return f"{value:.6g}"


def shown(value: Any) -> str:
    """A variable's value on one line."""
    value = readable(value)
    if isinstance(value, float):
        return number(value)
    return one_line(", ".join(map(shown, value)) or "none" if isinstance(value, list) else str(value))


def one_line(words: str, longest: int = _LONGEST_CELL) -> str:
    words = " ".join(words.split())
    return words if len(words) <= longest else f"{words[: longest - 3]}..."


def listed(names: Sequence[str], most: int = 6) -> str:
    """The names as in "a, b and c". Of too many, the rest are counted."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentence(clause: str) -> str:
    """An error's message as a sentence."""
    return f"{clause[:1].upper()}{clause[1:]}."

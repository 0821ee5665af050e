"""Where the commands write: tables on standard output, and folders. Users' names stay text in both."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
    """Print a table whose first `text_columns` columns are aligned left, and the others right."""
    if title:
        print(title)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="left" if i < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(str(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console = Console(width=10_000)  # so that no line is wrapped
    console.print(table)
    print()


def default_folder(name: str) -> Path:
    """The results folder of an experiment or a problem with this name."""
    encoding = sys.getfilesystemencoding()
    writable = name.encode(encoding, "replace").decode(encoding)
    return Path("results", re.sub(r"[^\w-]+", "-", writable).strip("-") or "experiment")

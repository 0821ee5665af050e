"""A progress bar with the time remaining.

It is silent unless standard error is a terminal, or this is a notebook.
"""

import html
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Column
from rich.text import Text

_LONGEST_TITLE = 30
_DRAWINGS_A_SECOND = 4


class _Bar(Progress):
    """A bar with its notes on a line of their own, since 80 columns cannot hold both."""

    def __init__(self, live_note: Callable[[], str]) -> None:
        self._note = ""
        self._live_note = live_note
        console = Console(stderr=True)
        super().__init__(
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=_LONGEST_TITLE)),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(Column(no_wrap=True)),
            TextColumn("spent,"),
            TimeRemainingColumn(table_column=Column(no_wrap=True)),
            TextColumn("remaining"),
            console=console,
            transient=True,
            disable=not console.is_terminal,
            refresh_per_second=_DRAWINGS_A_SECOND,
        )

    def show(self, amount: float, note: str, total: float | None = None) -> None:
        (task,) = self.tasks
        self._note = note
        if total is not None:
            task.total = total  # `update` would forget the speed so far
        self.update(task.id, completed=amount)

    def get_renderables(self) -> Iterator[RenderableType]:
        yield from super().get_renderables()
        yield Text(", ".join(filter(None, [self._note, self._live_note()])), no_wrap=True, overflow="ellipsis")


class _NotebookBar:
    """The same as HTML in a cell's output, which needs no widgets."""

    def __init__(self, title: str, total: float, done: float) -> None:
        from IPython.display import DisplayHandle

        self._title = title
        self._total = total
        self._first = self._amount = done
        self._note = ""
        self._began = self._drawn = time.monotonic()
        self._handle = DisplayHandle()
        self._handle.display(self._content(), raw=True)

    def show(self, amount: float, note: str, total: float | None = None) -> None:
        self._amount = amount
        self._note = note
        self._total = self._total if total is None else total
        if time.monotonic() - self._drawn > 1 / _DRAWINGS_A_SECOND:
            self.draw()

    def draw(self) -> None:
        self._drawn = time.monotonic()
        self._handle.update(self._content(), raw=True)

    def _content(self) -> dict[str, str]:
        spent = time.monotonic() - self._began
        parts = [f"{self._amount:,.0f} of {self._total:,.0f}", f"{timedelta(seconds=round(spent))} spent"]
        if self._first < self._amount < self._total:
            remaining = spent * (self._total - self._amount) / (self._amount - self._first)
            parts.append(f"{timedelta(seconds=math.ceil(min(remaining, 1e9)))} remaining")
        text = ", ".join(filter(None, [*parts, self._note]))
        bar = f'<progress value="{self._amount}" max="{self._total}"></progress>'
        return {
            "text/plain": f"{self._title}: {text}",
            "text/html": f"{html.escape(self._title)} {bar} {html.escape(text)}",
        }


def _is_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar(
    title: str, total: float, done: float = 0, live_note: Callable[[], str] = str
) -> Iterator[Callable[..., None]]:
    """Show a bar during the block. It yields a function that takes the amount done, a note, and any new `total`.

    `live_note` is called from another thread whenever the bar is drawn.
    """
    if _is_notebook():
        in_a_cell = _NotebookBar(title, total, done)
        try:
            yield in_a_cell.show
        finally:
            in_a_cell.draw()
        return
    with _Bar(live_note) as bar:
        bar.add_task(title, total=total, completed=done)  # type: ignore[arg-type]
        yield bar.show

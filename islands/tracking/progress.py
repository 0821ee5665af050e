"""Progress with the time remaining: as a bar on a terminal or in a notebook, and as lines in a log."""

import html
import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Column
from rich.text import Text

_LONGEST_TITLE = 30
_DRAWINGS_A_SECOND = 4
_FIRST_PAUSE = 2  # seconds between lines of a log. Later, that is a tenth of the time spent, up to the longest.
_LONGEST_PAUSE = 600
_LONG_RUN = 60  # seconds

IF_LONG: Any = "if long"  # as `disp`. The commands show progress unasked, so a short one leaves a log alone.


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


class _TextProgress(ABC):
    """The same in words, which are drawn anew when that is due."""

    def __init__(self, title: str, total: float, done: float) -> None:
        self._title = title
        self._total = total
        self._first = self._amount = done
        self._note = ""
        self._began = self._drawn = time.monotonic()

    def show(self, amount: float, note: str, total: float | None = None) -> None:
        self._amount = amount
        self._note = note
        self._total = self._total if total is None else total
        if time.monotonic() - self._drawn > self._pause():
            self._drawn = time.monotonic()
            self.draw()

    @abstractmethod
    def draw(self) -> None: ...

    @abstractmethod
    def _pause(self) -> float:
        """The seconds from one drawing to the next."""

    def _text(self) -> str:
        spent = time.monotonic() - self._began
        parts = [f"{self._amount:,.0f} of {self._total:,.0f}", f"{timedelta(seconds=round(spent))} spent"]
        if self._first < self._amount < self._total:
            remaining = spent * (self._total - self._amount) / (self._amount - self._first)
            parts.append(f"{timedelta(seconds=math.ceil(min(remaining, 1e9)))} remaining")
        return ", ".join(filter(None, [*parts, self._note]))


class _NotebookBar(_TextProgress):
    """A bar as HTML in a cell's output, which needs no widgets."""

    def __init__(self, title: str, total: float, done: float) -> None:
        from IPython.display import DisplayHandle

        super().__init__(title, total, done)
        self._handle = DisplayHandle()
        self._handle.display(self._content(), raw=True)

    def draw(self) -> None:
        self._handle.update(self._content(), raw=True)

    def _pause(self) -> float:
        return 1 / _DRAWINGS_A_SECOND

    def _content(self) -> dict[str, str]:
        text = self._text()
        bar = f'<progress value="{self._amount}" max="{self._total}"></progress>'
        return {
            "text/plain": f"{self._title}: {text}",
            "text/html": f"{html.escape(self._title)} {bar} {html.escape(text)}",
        }


class _LogLines(_TextProgress):
    """Lines on standard error, which come more rarely as the run gets longer."""

    def __init__(self, title: str, total: float, done: float, quiet_seconds: float) -> None:
        super().__init__(title, total, done)
        self._quiet_seconds = quiet_seconds

    def draw(self) -> None:
        if time.monotonic() - self._began < self._quiet_seconds:
            return
        with suppress(OSError, ValueError):  # a log that is full or closed must not end the run
            print(f"{self._title}: {self._text()}", file=sys.stderr, flush=True)

    def _pause(self) -> float:
        return min(max(_FIRST_PAUSE, (self._drawn - self._began) / 10), _LONGEST_PAUSE)


def _is_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar(
    title: str, total: float, done: float = 0, live_note: Callable[[], str] = str, disp: Any = IF_LONG
) -> Iterator[Callable[..., None]]:
    """Show a bar during the block. It yields a function that takes the amount done, a note, and any new `total`.

    `live_note` is called from another thread whenever the bar is drawn.
    """
    if _is_notebook() or not Console(stderr=True).is_terminal:
        quiet_seconds = _LONG_RUN if disp is IF_LONG else 0
        in_words = _NotebookBar(title, total, done) if _is_notebook() else _LogLines(title, total, done, quiet_seconds)
        try:
            yield in_words.show
        finally:
            in_words.draw()
        return
    with _Bar(live_note) as bar:
        bar.add_task(title, total=total, completed=done)  # type: ignore[arg-type]
        yield bar.show

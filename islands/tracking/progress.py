"""A progress bar with the time remaining. It is silent unless standard error is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Column
from rich.text import Text

_LONGEST_TITLE = 30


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
            refresh_per_second=4,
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


@contextmanager
def progress_bar(
    title: str, total: float, done: float = 0, live_note: Callable[[], str] = str
) -> Iterator[Callable[..., None]]:
    """Show a bar during the block. It yields a function that takes the amount done, a note, and any new `total`.

    `live_note` is called from another thread whenever the bar is drawn.
    """
    with _Bar(live_note) as bar:
        bar.add_task(title, total=total, completed=done)  # type: ignore[arg-type]
        yield bar.show

"""Live progress with the time remaining. Silent unless standard error is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn


@contextmanager
def progress_bar(title: str, total: float, done: float = 0) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the amount done, a note, and a new `total` if there is one."""
    console = Console(stderr=True)
    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        TimeElapsedColumn(),
        TextColumn("remaining"),
        TimeRemainingColumn(),
    ]
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(title, total=total, completed=done, note="")  # type: ignore[arg-type]
        yield lambda amount, note, total=None: bar.update(task, total=total, completed=amount, note=note)

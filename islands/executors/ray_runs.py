"""The `run` grain: actors take whole runs from a queue, for campaigns of many cheap ones."""

import time
from collections import Counter, deque
from collections.abc import Callable, Generator
from typing import Any

from islands._result import WorkerError
from islands.executors.ray_crew import Crew, Done, Lost
from islands.executors.session import Ray
from islands.executors.shipping import Parcel

_MOST_LOSSES = 5  # of one task, with no progress between them
_SECONDS_BETWEEN_COUNTS = 2


def spread(
    session: Ray, parcel: Parcel, queue: deque[Any], arguments: Callable[[Any], tuple[Any, ...]]
) -> Generator[tuple[Any, Any], None, None]:
    """Call the parcel's content for each task, and yield (task, its answer or a WorkerError) as they finish.

    Each task has a `key`. The caller may put tasks back on the queue. There is one actor a CPU, also on nodes
    that join later.
    """
    losses: Counter[str] = Counter()
    running, counted = 0, -float("inf")
    with Crew(session, parcel, 0, cpus_each=1) as crew:
        while queue or running:
            if time.monotonic() - counted > _SECONDS_BETWEEN_COUNTS:
                crew.grow_to(min(session._cpus(), len(queue) + running))
                counted = time.monotonic()
            for slot, is_idle in crew.openings():
                if len(queue) > (0 if is_idle else len(crew)):  # the last tasks wait for whoever is free first
                    task = queue.popleft()
                    crew.send(slot, task, *arguments(task))
                    running += 1
            event = crew.wait()
            if isinstance(event, Done):
                running -= 1
                losses.pop(event.job.key, None)
                yield event.job, event.value
            elif isinstance(event, Lost) and event.jobs:
                running -= len(event.jobs)
                blamed, *others = event.jobs
                queue.extendleft(others)
                losses[blamed.key] += 1
                if losses[blamed.key] < _MOST_LOSSES:
                    queue.appendleft(blamed)
                else:
                    yield blamed, WorkerError(f"the run {event.cause} {_MOST_LOSSES} times in a row")

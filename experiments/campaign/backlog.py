"""The runs that are still to be computed, dealt out in batches that suit their length."""

import heapq
from collections import OrderedDict, deque
from collections.abc import Container, Iterable

from experiments.spec.experiment import Task

_LEAST_SECONDS = 1.0  # of a batch, so that its overhead is small
_SECONDS_A_WORKER = 0.01  # so the driver gets at most a hundred batches a second
_MOST_RUNS = 250  # in a batch
_FEWEST_FILES = 100  # of a campaign, so that one which is lost costs little

Series = tuple[str, str, int]  # a solver, a problem and a dimension


def batch_seconds(workers: int) -> float:
    """How long a batch should take when there are this many workers."""
    return max(_LEAST_SECONDS, _SECONDS_A_WORKER * workers)


class Backlog:
    """The queue of a campaign's remaining runs, which hands them out in batches.

    A batch has consecutive runs of one series. The series take turns, so an unfinished campaign covers all evenly.

    Args:
        alone: Tasks that need a batch to themselves.
        size: The number of runs in the whole campaign.
    """

    def __init__(self, tasks: Iterable[Task], alone: Container[Task], size: int) -> None:
        self._alone: deque[Task] = deque()
        self._numbers: OrderedDict[Series, list[int]] = OrderedDict()  # a heap of run numbers for each series
        self._seconds: dict[Series, float] = {}  # how long a run took lately
        self._most_runs = min(_MOST_RUNS, size // _FEWEST_FILES)
        self._count = 0
        for task in tasks:
            if task in alone:
                self._alone.append(task)
            else:
                self.put_back([task])

    def take(self, workers: int) -> list[Task]:
        """The next batch, or an empty list. Batches shrink near the end, so that the workers finish together."""
        if self._alone:
            return [self._alone.popleft()]
        if not self._numbers:
            return []
        series, numbers = self._numbers.popitem(last=False)
        size = min(self._most_runs, self._count / (2 * workers))
        if seconds := self._seconds.get(series):  # until that is known, a worker returns what it has no time for
            size = min(size, batch_seconds(workers) / seconds)
        taken = [heapq.heappop(numbers)]
        while numbers and numbers[0] == taken[-1] + 1 and len(taken) + 1 <= size:
            taken.append(heapq.heappop(numbers))
        if numbers:
            self._numbers[series] = numbers
        self._count -= len(taken)
        return [Task(*series, number) for number in taken]

    def put_back(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            heapq.heappush(self._numbers.setdefault(task[:3], []), task.run)
            self._count += 1

    def put_first(self, tasks: list[Task]) -> None:
        """Put tasks at the front of the queue, each as a batch of its own."""
        self._alone.extendleft(reversed(tasks))

    def note(self, task: Task, seconds_a_run: float) -> None:
        """Record how long the runs of this task's series take, which sets the size of its later batches."""
        self._seconds[task[:3]] = seconds_a_run

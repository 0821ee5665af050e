"""The one way in which work gets done: jobs are submitted to a pool, and their answers are collected.

A pool applies one worker function to each job. A job may be a call of the user's function, a time slice of an island,
or a batch of a campaign's runs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

WorkerFunction = Callable[[Any], Any]

ONE_A_CPU = -1  # in the place of a number of workers
MOST_LOSSES = 5  # of one job. More in a row are hardly the machines' fault.


class WorkerError(RuntimeError):
    """Ray could not be reached, or workers could not do the work. `result` holds the best point found before that.

    >>> try:
    ...     minimize(sum, [(0, 1)], executor=Ray("no port"))
    ... except WorkerError as error:
    ...     print(error.result.nfev)
    0
    """

    result: Any = None


class RayUnavailableError(WorkerError):
    """Ray is not installed, or cannot be started on this machine. Work that can do without it may go on."""


@dataclass(frozen=True)
class Loss:
    """The stand-in for the answer of a job whose worker died, or took too long, at every try."""

    cause: str
    timed_out: bool
    times: int


class Pool(Protocol):
    """A set of workers that takes any number of jobs, and answers each once, in any order."""

    @property
    def has_room(self) -> bool:
        """Whether another job would help to keep the workers busy."""

    @property
    def is_idle(self) -> bool:
        """Whether every job has been collected."""

    @property
    def at_work(self) -> tuple[int, int]:
        """How many workers are busy, and how many there are; or 0 of them if that is not known."""

    def submit(self, job: Any) -> None: ...

    def collect(self) -> tuple[Any, Any]:
        """Wait for a job to end, and return it with its answer or its `Loss`."""


class Work(Protocol):
    """A source of jobs, whose answers may give rise to more."""

    @property
    def has_failed(self) -> bool:
        """Whether the jobs that are still out no longer matter."""

    def ask(self) -> Any:
        """A job; or None if there is none for now."""

    def tell(self, job: Any, answer: Any, /) -> None: ...


def drive(work: Work, pool: Pool) -> None:
    """Keep the pool supplied until the work has no more jobs."""
    while True:
        while pool.has_room and (job := work.ask()) is not None:
            pool.submit(job)
        if pool.is_idle or work.has_failed:
            return
        job, answer = pool.collect()
        work.tell(job, answer)


class InProcess:
    """A pool of one, which is the caller itself. It does a job when that is collected."""

    at_work = (0, 0)

    def __init__(self, function: WorkerFunction) -> None:
        self._function = function
        self._jobs: list[Any] = []
        self.has_room = True
        self.is_idle = True

    def submit(self, job: Any) -> None:
        self._jobs.append(job)
        self.has_room = False
        self.is_idle = False

    def collect(self) -> tuple[Any, Any]:
        job = self._jobs.pop(0)
        self.is_idle = not self._jobs
        self.has_room = self.is_idle
        return job, self._function(job)

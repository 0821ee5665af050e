"""A set of Ray actors that all play one role, and are replaced when they die."""

import contextlib
import itertools
import math
import pickle
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from islands.executors.mirror.variables import MirrorError
from islands.executors.pool import WorkerError
from islands.executors.ray.offspring import Lineage, begin_lineage, end_offspring
from islands.executors.ray.runtime import ray, release
from islands.executors.ray.seating import Reserved, Shared
from islands.executors.ray.shipping import Parcel
from islands.executors.thread_share import use_threads
from islands.support.warning import warn

_SECONDS_TO_WARN, _SECONDS_TO_GIVE_UP = 45, 300  # while no actor will start
_SECONDS_FOR_A_NEW_NODE = 1200  # a cloud may take longer than the above to add the first
_SECONDS_TO_SUSPECT_A_HANG = 600
_SECONDS_TO_FETCH = 60
_MOST_FAILED_STARTS = 8
_FORGETTING = 0.1  # of the mean time of a job, with each new one


class IslandsActor:
    """A process that plays the role that it was last given."""

    def load(self, parcel: Parcel, threads: int, stream: int) -> Lineage | MirrorError:
        use_threads(threads)
        lineage = begin_lineage()
        try:
            self._role = parcel.open(stream)
        except MirrorError as refusal:
            return refusal
        return lineage

    def work(self, message: bytes) -> bytes:
        """Messages hold only our own plain types, which pickle packs several times as fast as Ray does."""
        return pickle.dumps(self._role(pickle.loads(message)))


_REMOTE = ray.remote(IslandsActor)


@dataclass(frozen=True)
class Done:
    """A job and its answer."""

    job: Any
    value: Any


@dataclass(frozen=True)
class Casualty:
    """The actor died or was dismissed. It was working on the first of `jobs`, and had not begun the others."""

    jobs: list[Any]
    cause: str
    timed_out: bool = False


@dataclass
class _Slot:
    """An actor, and the jobs that it has been sent."""

    actor: Any
    loading: Any  # a reference, until the role is loaded
    node: str | None  # if we chose it
    failed_starts: int = 0
    jobs: deque[tuple[Any, Any]] = field(default_factory=deque)
    busy_since: float = 0.0
    lineage: Lineage | None = None
    hired: float = field(default_factory=time.monotonic)


class Crew:
    """Actors in numbered slots. Idle ones are taken from `spare`, and put back there, if that is given."""

    def __init__(self, parcel: Parcel, seating: Reserved | Shared, spare: list[Any] | None) -> None:
        self._parcel, self._seating = ray.put(parcel), seating
        assert parcel.mirror
        self._mirror, self._streams = parcel.mirror, itertools.count()
        self.seconds_a_job = math.inf  # lately
        self._spare = spare
        self._slots: list[_Slot] = []
        self._last_news, self._has_warned = time.monotonic(), False

    def disband(self) -> None:
        dismissed = []
        for slot in self._slots:
            if self._spare is None or slot.jobs or slot.node is None:
                dismissed.append(slot.actor)
            else:
                self._spare.append((slot.actor, slot.node))
        release(dismissed)

    def __len__(self) -> int:
        return len(self._slots)

    def grow_to(self, size: int) -> None:
        if size > len(self._slots):
            self._seating.survey()
        while size > len(self._slots):
            self._slots.append(self._hire())

    @property
    def at_work(self) -> tuple[int, int]:
        """The actors that have a job, and those that are up."""
        return sum(bool(slot.jobs) for slot in self._slots), sum(slot.loading is None for slot in self._slots)

    def is_ready(self, slot_number: int) -> bool:
        return self._slots[slot_number].loading is None

    def is_held_up(self, slot_number: int, patience: float) -> bool:
        """Whether it has a job in line already, or has been starting for more than so many seconds."""
        slot = self._slots[slot_number]
        return len(slot.jobs) > 1 if slot.loading is None else time.monotonic() - slot.hired > patience

    def openings(self, depth: int) -> Iterator[tuple[int, bool]]:
        """Each slot that should get a job now, to have so many in line, and whether it is idle."""
        for ahead in range(depth):
            for i, slot in enumerate(self._slots):
                if self.is_ready(i) and len(slot.jobs) == ahead:
                    yield i, not ahead

    def send(self, slot_number: int, job: Any) -> None:
        slot = self._slots[slot_number]
        if not slot.jobs:
            slot.busy_since = self._last_news = time.monotonic()
        slot.jobs.append((slot.actor.work.remote(pickle.dumps(job)), job))

    def wait(self, timeout: float | None = None) -> Done | Casualty | None:
        """The next event, or None within a second. An actor that spends `timeout` on one job is dismissed."""
        for i, slot in enumerate(self._slots if timeout else ()):
            is_overdue = timeout and slot.jobs and time.monotonic() - slot.busy_since > timeout
            if is_overdue and not ray.wait([slot.jobs[0][0]], timeout=0)[0]:
                if slot.lineage:
                    end_offspring(slot.lineage)
                return self._replace(i, f"did not return within {timeout:g} s", timed_out=True)
        heads = {
            slot.jobs[0][0] if slot.loading is None else slot.loading: i
            for i, slot in enumerate(self._slots)
            if slot.jobs or slot.loading is not None
        }
        ready, _ = ray.wait(list(heads), timeout=min(1.0, timeout / 4) if timeout else 1.0)
        if ready:
            self._last_news = time.monotonic()
            return self._collect(heads[ready[0]], ready[0])
        self._diagnose_silence()
        return None

    def _hire(self, failed_starts: int = 0) -> _Slot:
        try:
            actor, node = (self._spare or []).pop(0)
            self._seating.count(node, 1)
        except IndexError:  # asking first would race with other threads
            options, node = self._seating.take()
            actor = _REMOTE.options(**options).remote()
        loading = actor.load.remote(self._parcel, self._seating.threads(node), next(self._streams))
        return _Slot(actor, loading, node, failed_starts)

    def _collect(self, i: int, reference: Any) -> Done | Casualty | None:
        slot = self._slots[i]
        try:
            value = ray.get(reference, timeout=_SECONDS_TO_FETCH)
        except ray.exceptions.RayTaskError as error:
            doing = "failed" if slot.loading is None else "could not load the work; is every package installed on it?"
            raise WorkerError(f"a Ray worker {doing}\n{error}") from None
        except ray.exceptions.RayError as error:
            return self._replace(i, f"lost its worker process ({_gist(error)})")
        if isinstance(value, MirrorError):
            raise WorkerError(str(value))
        if slot.loading is not None:
            slot.loading, slot.failed_starts, slot.lineage = None, 0, value
            return None
        seconds, slot.busy_since = time.monotonic() - slot.busy_since, time.monotonic()
        earlier = seconds if self.seconds_a_job == math.inf else self.seconds_a_job
        self.seconds_a_job = earlier + _FORGETTING * (seconds - earlier)
        return Done(slot.jobs.popleft()[1], self._mirror.heed(pickle.loads(value)))

    def _replace(self, i: int, cause: str, timed_out: bool = False) -> Casualty:
        slot = self._slots[i]
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(slot.actor)
        failed_starts = slot.failed_starts + (slot.loading is not None)
        if failed_starts >= _MOST_FAILED_STARTS:
            raise WorkerError(f"a Ray actor died {failed_starts} times as it started: it {cause}")
        if slot.loading is None:  # a node where an actor could not start stays counted, so the next tries another
            self._seating.count(slot.node, -1)
        self._seating.survey()
        self._slots[i] = self._hire(failed_starts)
        return Casualty([job for _, job in slot.jobs], cause, timed_out)

    def _diagnose_silence(self) -> None:
        silence = time.monotonic() - self._last_news
        if any(slot.jobs for slot in self._slots):
            patience, diagnosis = (
                _SECONDS_TO_SUSPECT_A_HANG,
                "no Ray worker has answered; if calls can hang, set a timeout",
            )
        else:
            patience = _SECONDS_TO_WARN
            diagnosis = (
                f"no Ray actor will start. Either no node has {self._seating.needs}, or workers die "
                "at start, as they do without the authentication token; Ray's logs on the nodes tell which"
            )
            if silence > (_SECONDS_FOR_A_NEW_NODE if self._seating.may_wait_for_nodes else _SECONDS_TO_GIVE_UP):
                raise WorkerError(f"after {silence:.0f} s, {diagnosis}")
        if silence > patience and not self._has_warned:
            self._has_warned = True
            warn(f"after {silence:.0f} s, {diagnosis}")


def _gist(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {lines[-1][:200]}" if lines else type(error).__name__

"""A group of Ray actors that all run one worker function, and are replaced when they die."""

import contextlib
import itertools
import math
import pickle
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from islands.executors.capture.variables import CaptureError
from islands.executors.pool import WorkerError
from islands.executors.ray.actor_placement import ReservedPlacement, SharedPlacement
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.child_processes import WorkerIdentity, kill_children, mark_children
from islands.executors.ray.head_watch import HeadWatch
from islands.executors.ray.runtime import is_private, nodes, ray, release
from islands.executors.thread_share import use_threads
from islands.support.warning import warn

_SECONDS_TO_WARN = 45  # while no actor will start
_SECONDS_TO_GIVE_UP = 300
_SECONDS_FOR_A_NEW_NODE = 1200  # a cloud may take longer than the above to add the first
_SECONDS_TO_SUSPECT_A_HANG = 600
_SECONDS_TO_FETCH = 60
_MOST_FAILED_STARTS = 8
_SMOOTHING = 0.1  # the weight of the latest job in the moving average of their times


class IslandsActor:
    """A worker process, which applies the function that it loaded last to each job."""

    def load(self, bundle: Bundle, threads: int, stream: int) -> WorkerIdentity | CaptureError:
        use_threads(threads)
        identity = mark_children()
        if not any(ray.get_runtime_context().get_accelerator_ids().values()):
            bundle.environment.process_state.share_devices()
        try:
            self._function = bundle.open(stream)
        except CaptureError as refusal:
            return refusal
        return identity

    def work(self, message: bytes) -> bytes:
        """Do some jobs. They and their answers hold only plain types, which pickle packs far faster than Ray does."""
        return pickle.dumps([self._function(job) for job in pickle.loads(message)])


_REMOTE = ray.remote(IslandsActor)


@dataclass(frozen=True)
class JobDone:
    """A job and its answer."""

    job: Any
    value: Any


@dataclass(frozen=True)
class ActorLost:
    """An actor died or was killed. It was working on the first of `jobs`, and had not begun the others."""

    jobs: list[Any]
    cause: str
    timed_out: bool = False
    is_nodes_fault: bool = False  # its node was lost or taken away


@dataclass
class _Slot:
    """An actor, and the jobs that it has been sent."""

    actor: Any
    loading: Any  # an object reference, until the function is loaded
    node: str | None  # if we chose it
    failed_starts: int = 0
    jobs: deque[tuple[Any, Any]] = field(default_factory=deque)
    busy_since: float = 0.0
    identity: WorkerIdentity | None = None
    started: float = field(default_factory=time.monotonic)


class ActorGroup:
    """Actors in numbered slots. Idle ones are taken from `spare`, and put back there, if that is given."""

    def __init__(self, bundle: Bundle, placement: ReservedPlacement | SharedPlacement, spare: list[Any] | None) -> None:
        self._bundle = ray.put(bundle)
        self._placement = placement
        assert bundle.capture
        self._capture = bundle.capture
        self._streams = itertools.count()
        self.seconds_a_job = math.inf  # lately
        self._spare = spare
        self._slots: list[_Slot] = []
        self._done: deque[JobDone] = deque()  # that came in one message with an earlier one
        self._last_activity = time.monotonic()
        self._has_warned = False
        self._head = HeadWatch()

    def close(self) -> None:
        """Kill the actors, except the idle ones that can be kept as spares."""
        if self._head.has_given_up:  # Ray would wait for ever on any request
            (self._spare or []).clear()
            return
        unwanted = []
        for slot in self._slots:
            if self._spare is None or slot.jobs or slot.node is None:
                unwanted.append(slot.actor)
            else:
                self._spare.append((slot.actor, slot.node))
        release(unwanted)

    def __len__(self) -> int:
        return len(self._slots)

    def grow_to(self, size: int) -> None:
        if size > len(self._slots):
            self._placement.refresh_nodes()
        while size > len(self._slots):
            self._slots.append(self._start_actor())

    @property
    def at_work(self) -> tuple[int, int]:
        """The numbers of actors that have a job, and that are up."""
        busy = sum(1 for slot in self._slots if slot.jobs)
        ready = sum(1 for slot in self._slots if slot.loading is None)
        return busy, ready

    def is_ready(self, slot_number: int) -> bool:
        return self._slots[slot_number].loading is None

    def is_held_up(self, slot_number: int, patience: float) -> bool:
        """Whether an actor has a job queued already, or has been starting for more than `patience` seconds."""
        slot = self._slots[slot_number]
        return len(slot.jobs) > 1 if slot.loading is None else time.monotonic() - slot.started > patience

    def openings(self, depth: int) -> Iterator[tuple[int, bool]]:
        """Each slot that has room for a job in a queue of this depth, emptiest first, and whether it is idle."""
        for ahead in range(depth):
            for i, slot in enumerate(self._slots):
                if self.is_ready(i) and len(slot.jobs) == ahead:
                    yield i, not ahead

    def send(self, slot_number: int, jobs: list[Any]) -> None:
        """Send jobs in one message. Their answers come in one too."""
        slot = self._slots[slot_number]
        if not slot.jobs:
            slot.busy_since = time.monotonic()
            self._last_activity = slot.busy_since
        reference = slot.actor.work.remote(pickle.dumps(jobs))
        slot.jobs.extend((reference, job) for job in jobs)

    def wait(self, timeout: float | None = None) -> JobDone | ActorLost | None:
        """Wait up to a second for the next event. An actor that spends `timeout` on one job is killed."""
        if self._done:
            return self._done.popleft()
        self._head.check()
        for i, slot in enumerate(self._slots if timeout else ()):
            is_overdue = timeout and slot.jobs and time.monotonic() - slot.busy_since > timeout
            if is_overdue and not ray.wait([slot.jobs[0][0]], timeout=0)[0]:
                if slot.identity:
                    kill_children(slot.identity)
                return self._replace(i, f"did not return within {timeout:g} s", timed_out=True)
        awaited = {
            slot.jobs[0][0] if slot.loading is None else slot.loading: i
            for i, slot in enumerate(self._slots)
            if slot.jobs or slot.loading is not None
        }
        ready, _ = ray.wait(list(awaited), timeout=min(1.0, timeout / 4) if timeout else 1.0)
        if ready:
            self._last_activity = time.monotonic()
            return self._collect(awaited[ready[0]], ready[0])
        self._diagnose_silence()
        return None

    def _start_actor(self, failed_starts: int = 0) -> _Slot:
        """Take a spare actor or create one, and have it load the function."""
        try:
            actor, node = (self._spare or []).pop(0)
            self._placement.count(node, 1)
        except IndexError:  # asking first would race with other threads
            options, node = self._placement.place_next()
            actor = _REMOTE.options(**options).remote()
        loading = actor.load.remote(self._bundle, self._placement.threads(node), next(self._streams))
        return _Slot(actor, loading, node, failed_starts)

    def _collect(self, i: int, reference: Any) -> JobDone | ActorLost | None:
        """Fetch what an actor has finished. There is no event if that was its loading."""
        slot = self._slots[i]
        try:
            value = ray.get(reference, timeout=_SECONDS_TO_FETCH)
        except ray.exceptions.RayTaskError as error:
            doing = "failed" if slot.loading is None else "could not load the work; is every package installed on it?"
            raise WorkerError(f"a Ray worker {doing}\n{error}") from None
        except ray.exceptions.ActorUnschedulableError as error:
            self._placement.avoid(slot.node)
            return self._replace(i, f"could not be placed ({_summary(error)})", is_nodes_fault=slot.node is not None)
        except ray.exceptions.RayError as error:
            node = slot.node or (slot.identity and slot.identity.node)
            is_nodes_fault = getattr(error, "preempted", False) or _has_gone(node)
            return self._replace(i, f"lost its worker process ({_summary(error)})", is_nodes_fault=is_nodes_fault)
        if isinstance(value, CaptureError):
            raise WorkerError(str(value))
        if slot.loading is not None:
            slot.loading = None
            slot.failed_starts = 0
            slot.identity = value
            return None
        answers = pickle.loads(value)
        seconds = (time.monotonic() - slot.busy_since) / len(answers)
        slot.busy_since = time.monotonic()
        earlier = seconds if self.seconds_a_job == math.inf else self.seconds_a_job
        self.seconds_a_job = earlier + _SMOOTHING * (seconds - earlier)
        for answer in answers:
            _, job = slot.jobs.popleft()
            self._done.append(JobDone(job, self._capture.unwrap(answer)))
        return self._done.popleft()

    def _replace(self, i: int, cause: str, timed_out: bool = False, is_nodes_fault: bool = False) -> ActorLost:
        slot = self._slots[i]
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(slot.actor)
        failed_starts = slot.failed_starts
        if slot.loading is not None and not is_nodes_fault:
            failed_starts += 1
        if failed_starts >= _MOST_FAILED_STARTS:
            raise WorkerError(f"a Ray actor died {failed_starts} times as it started: it {cause}")
        if slot.loading is None:  # a node where an actor could not start stays counted, so the next tries another
            self._placement.count(slot.node, -1)
        self._placement.refresh_nodes()
        self._slots[i] = self._start_actor(failed_starts)
        return ActorLost([job for _, job in slot.jobs], cause, timed_out, is_nodes_fault)

    def _diagnose_silence(self) -> None:
        """Warn, or give up, when no actor has answered for too long."""
        silence = time.monotonic() - self._last_activity
        if any(slot.jobs for slot in self._slots):
            patience = _SECONDS_TO_SUSPECT_A_HANG
            diagnosis = "no Ray worker has answered; if calls can hang, set a timeout"
        elif is_private():
            patience = _SECONDS_TO_WARN
            diagnosis = "no Ray actor has started yet. The machine may be very busy, or short of memory"
            if silence > _SECONDS_FOR_A_NEW_NODE:
                raise WorkerError(f"after {silence:.0f} s, {diagnosis}")
        else:
            patience = _SECONDS_TO_WARN
            diagnosis = (
                f"no Ray actor will start. Either no node has {self._placement.needs}, or workers die "
                "at start, as they do without the authentication token; Ray's logs on the nodes tell which"
            )
            if silence > (_SECONDS_FOR_A_NEW_NODE if self._placement.may_wait_for_nodes else _SECONDS_TO_GIVE_UP):
                raise WorkerError(f"after {silence:.0f} s, {diagnosis}")
        if silence > patience and not self._has_warned:
            self._has_warned = True
            warn(f"after {silence:.0f} s, {diagnosis}")


def _has_gone(node: str | None) -> bool:
    return bool(node) and node not in nodes()


def _summary(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {lines[-1][:200]}" if lines else type(error).__name__

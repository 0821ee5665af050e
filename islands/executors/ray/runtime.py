"""The one connection to Ray that a process can have. Runs in several threads share it, and the last one closes it."""

import logging
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

from islands.executors.capture.process_state import note_changes
from islands.executors.ray import joining, private
from islands.executors.ray.library import internal, patched, ray, replaced
from islands.support.interrupts import patient_ctrl_c
from islands.support.warning import warn

__all__ = ["connected", "is_in_worker", "is_private", "nodes", "on_node", "own_node", "ray", "release"]

# Ray's remarks on what we do on purpose, report ourselves, or have no use for.
_UNWANTED_LOGS = re.compile(
    r"worker processes have been started|A worker died or was killed|metrics exporter|is over \d+% full"
    "|'disabled' scheme not supported"
)
_PRINTER = "_private.worker:print_worker_logs"


class _Connection:
    """Counts the users of the connection. If the program made it, it stays up after the last."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._closing: ExitStack | None = None
        self._address: str | None = None

    @property
    def is_client(self) -> bool:
        """Whether we have joined a cluster from outside."""
        return bool(self._closing and self._address and self._address.startswith("ray://"))

    @property
    def is_private(self) -> bool:
        return bool(self._closing and self._address is None)

    def enter(self, address: str | None, cpus: int | None) -> None:
        with self._lock:
            if not ray.is_initialized():
                self._close()  # the program may have shut ours down
                self._closing = _opened(address, cpus)
                self._address = address
            elif self._closing and address not in (None, "auto", self._address):
                where = self._address or "a private Ray"
                warn(f"this process is connected to {where} already, so that is used in the place of {address}")
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._close()

    def _close(self) -> None:
        closing = self._closing
        self._closing = None
        if closing:
            closing.close()


_CONNECTION = _Connection()


@contextmanager
def connected(address: str | None, cpus: int | None) -> Iterator[None]:
    _CONNECTION.enter(address, cpus)
    try:
        yield
    finally:
        _CONNECTION.leave()


def is_private() -> bool:
    """Whether this process has started its Ray for itself."""
    return _CONNECTION.is_private


def nodes() -> dict[str, dict[str, float]]:
    """The resources of each node that is alive, by its id."""
    return {each["NodeID"]: each["Resources"] for each in ray.nodes() if each["Alive"]}


def own_node() -> str | None:
    """The id of this process's node, or None for a client, which is outside the cluster."""
    is_client = internal("util.client:ray.is_connected") or (lambda: _CONNECTION.is_client)
    return None if is_client() else ray.get_runtime_context().get_node_id()


def on_node(node: str) -> Any:
    """The scheduling strategy for that node and no other."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return NodeAffinitySchedulingStrategy(node, soft=False)


def is_in_worker() -> bool:
    """Whether this is a task or an actor, which may hold processors itself."""
    if own_node() is None:
        return False
    context = ray.get_runtime_context()
    with suppress(AttributeError):
        return bool(context.worker.mode == ray.WORKER_MODE)
    with _quiet("ray.runtime_context"):  # which remarks on this question in a driver
        return context.get_task_id() is not None or context.get_actor_id() is not None


def release(actors: list[Any]) -> None:
    """Kill the actors, and empty the list."""
    while actors:
        actor = actors.pop()
        if ray.is_initialized():
            ray.kill(actor)


@contextmanager
def _quiet(logger: str) -> Iterator[None]:
    with patched(logging.getLogger(logger), "disabled", True):
        yield


def _opened(address: str | None, cpus: int | None) -> ExitStack:
    """Join the cluster at `address`, or start a private Ray. Closing the returned stack disconnects."""
    note_changes()
    with ExitStack() as stack:
        stack.enter_context(_without_unwanted_logs())
        if address is None:
            stack.enter_context(private.private_settings())
        after_shutdown = stack.enter_context(ExitStack())
        stack.callback(ray.shutdown)

        def connect() -> None:
            with _own_sigterm_handler(), _without_uv_upload(address), patient_ctrl_c():
                warnings.filterwarnings("ignore", "Tip: In future versions of Ray")
                if address is None:
                    private.start(cpus, after_shutdown)
                else:
                    joining.join(address)

        if threading.current_thread() is threading.main_thread():
            connect()
        else:  # Linux kills Ray's processes when the thread that started them ends, so that one must last
            after_shutdown.enter_context(_lasting_thread(connect))
        return stack.pop_all()


@contextmanager
def _lasting_thread(action: Callable[[], None]) -> Iterator[None]:
    """Do the action in a thread that stays alive until the block ends."""
    outcome: Future[None] = Future()
    block_ended = threading.Event()

    def act_and_stay() -> None:
        try:
            action()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)
        block_ended.wait()

    threading.Thread(target=act_and_stay, name="islands-ray", daemon=True).start()
    try:
        outcome.result()
        yield
    finally:
        block_ended.set()


def _without_uv_upload(address: str | None) -> AbstractContextManager[Any]:
    """A block in which Ray ignores `uv run`. It would upload the current folder, and build environments from it."""
    is_wanted = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV", "RAY_JOB_CONFIG_JSON_ENV_VAR"} & set(os.environ)
    if address is not None and is_wanted:
        return nullcontext()
    return replaced("_private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)


def _without_unwanted_logs() -> AbstractContextManager[Any]:
    show = internal(_PRINTER)

    def show_the_rest(batch: dict[str, Any], *arguments: Any, **keywords: Any) -> None:
        lines = [line for line in batch.get("lines", ()) if not _UNWANTED_LOGS.search(line)]
        show(batch | {"lines": lines}, *arguments, **keywords)

    return replaced(_PRINTER, show_the_rest)


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """A block in which `ray.init` keeps the program's SIGTERM handler, and adds no native one that would abort."""
    with ExitStack() as stack:
        if callable(signal.getsignal(signal.SIGTERM)):
            stack.enter_context(replaced("_private.utils:set_sigterm_handler", lambda handler: None))
            stack.enter_context(replaced("_private.ray_constants:RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True))
        yield

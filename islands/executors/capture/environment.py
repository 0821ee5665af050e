"""Captures a worker function with all that it depends on in the caller's process, and restores that in a worker."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from islands.executors.capture import generators
from islands.executors.capture.pickling import Packed, References, pack, unpack
from islands.executors.capture.process_state import ProcessState
from islands.executors.capture.scanner import FoundVariable, ModuleScanner
from islands.executors.capture.sources import OWN_PACKAGES
from islands.executors.capture.variables import PathMap, Variable, apply_variables
from islands.executors.pool import WorkerFunction
from islands.support.warning import warn

# The number of the variable that holds a generator, or the name of another holder; and its place in that.
_GeneratorKey = tuple[int | str, int]
_JOBS_WATCHED = 50  # of each worker, for draws
_SCALARS = (bool, int, float, str)
_COPIED_GENERATOR_WARNING = (
    "the objective draws from a random generator that was copied to the workers. Each copy is now a stream of its "
    "own, so draws are distinct, but the run does not repeat. Draw what all workers must share before the run"
)


class AnnotatedAnswer(NamedTuple):
    """A job's answer, with the worker's warnings and the generators that it has drawn from."""

    answer: Any
    warnings: list[str]
    drawn: list[_GeneratorKey]


@dataclass(frozen=True)
class CapturedEnvironment:
    """A worker function and the caller's state at the start of a run, as they are sent to workers."""

    payload: bytes
    variables: list[Variable]
    process_state: ProcessState
    global_generators: dict[str, Any]  # their states

    @property
    def digest(self) -> bytes:
        """A digest of everything that an imported module may have kept or derived values from."""
        return hashlib.sha256(repr([self.process_state, [each.digest for each in self.variables]]).encode()).digest()

    def open(self, stream: int, paths: PathMap, copied_folder: str | None = None) -> WorkerFunction:
        """Restore the caller's state in this worker, and return the function.

        Each `stream` gets random draws of its own. Stream 0 continues the caller's, as a single worker should.
        """
        self.process_state.apply(copied_folder)
        held, warnings = apply_variables(self.variables, paths)
        function, in_payload = unpack(self.payload)
        for name, state in self.global_generators.items():
            generators.restore(generators.global_generator(name), state)
        found = _generators_by_key([*held.items(), ("payload", in_payload)], self.global_generators)
        if stream:
            for key, each in found.items():
                generators.branch(each, f"{stream} {key}")  # by key, as two of them may be copies of one
        return _ReportingFunction(function, found, warnings, is_branched=bool(stream))


class EnvironmentCapture:
    """The caller's side: it builds the `CapturedEnvironment`, and acts on what workers report with their answers.

    Args:
        libraries: The pickling libraries to try, in order.
        setup: The initializer of a borrowed pool, or None, and its arguments. What that sets is left to it.
    """

    def __init__(
        self, function: WorkerFunction, libraries: Sequence[str], setup: tuple[Any, ...] | None = None
    ) -> None:
        payload = pack(function, libraries)
        payload.references.names.update(OWN_PACKAGES)  # the user may have a package of such a name
        scanner = ModuleScanner(libraries, includes_main=payload.library == "pickle")
        self.needs_main = payload.library == "pickle" and "__main__" in payload.references.names
        reached = scanner.reach(payload.references)
        of_initializer = _initializer_references(setup, scanner)
        found = scanner.variables(payload.references, reached)
        if setup is not None:
            found = [each for each in found if not _is_left_to_initializer(each, of_initializer)]
        shared: dict[int, Packed | None] = {}  # two names for one object share one pickle
        for each in found:
            each.packed = shared.setdefault(id(each.value), each.packed)
        variables = [Variable.of(each, reached) for each in found]
        seeded = () if "seed" in of_initializer.names else generators.GLOBAL
        states = {name: generators.state_of(generators.global_generator(name)) for name in seeded}
        process_state = ProcessState.of(reached.names | scanner.sources.texts(), of_initializer.names)
        self.environment = CapturedEnvironment(payload.data, variables, process_state, states)
        self.sources = scanner.sources
        held = [(i, each.packed.generators) for i, each in enumerate(found) if each.packed]
        self._generators = _generators_by_key([*held, ("payload", payload.generators)], states)
        self._warned: set[str] = set()

    def unwrap(self, answer: Any) -> Any:
        """The plain answer. A generator that workers draw from moves on here too, or the next run would repeat it."""
        if not isinstance(answer, AnnotatedAnswer):
            return answer
        for key in answer.drawn:
            if (generator := self._generators.pop(key, None)) is not None:
                generators.branch(generator, "caller")
        for message in answer.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        return answer.answer


@dataclass
class _ReportingFunction:
    """A function in a worker that reports, once, its warnings and each generator that it has drawn from."""

    function: WorkerFunction
    unused: dict[_GeneratorKey, Any]
    warnings: list[str]
    is_branched: bool
    jobs: int = field(default=0, init=False)

    def __call__(self, job: Any) -> Any:
        self.jobs += 1
        if self.jobs > _JOBS_WATCHED:
            return self.function(job)
        watched = self.unused  # which another thread may replace
        before = {key: generators.fingerprint(each) for key, each in watched.items()}
        answer = self.function(job)
        drawn = [key for key in before if generators.fingerprint(watched[key]) != before[key]]
        self.unused = {key: each for key, each in self.unused.items() if key not in drawn}
        warnings = self.warnings
        self.warnings = []
        # An objective may seed a global generator in each call, which is repeatable.
        if self.is_branched and any(holder not in generators.GLOBAL for holder, _ in drawn):
            warnings.append(_COPIED_GENERATOR_WARNING)
        return AnnotatedAnswer(answer, warnings, drawn) if warnings or drawn else answer


def _generators_by_key(held: list[tuple[Any, list[Any]]], global_names: Iterable[str]) -> dict[_GeneratorKey, Any]:
    """All the generators, the global ones included, under keys that are the same in the caller and in a worker."""
    held = [*held, *((name, [generators.global_generator(name)]) for name in global_names)]
    return {(holder, i): each for holder, group in held for i, each in enumerate(group)}


def _initializer_references(setup: tuple[Any, ...] | None, scanner: ModuleScanner) -> References:
    """The names that a borrowed pool's initializer and its arguments lead to."""
    if setup is None or setup[0] is None:
        return References()
    initializer, arguments = setup
    start = References({getattr(getattr(initializer, "func", initializer), "__name__", "")})
    for each in (initializer, *arguments):
        if hasattr(each, "__code__"):
            start.add_code(each.__code__)
            start.names.add(each.__module__)
        texts = {text for text in (each if isinstance(each, dict) else [each]) if isinstance(text, str)}
        start.names |= texts
        start.assigned |= texts
    return scanner.reach(start)


def _is_left_to_initializer(found: FoundVariable, of_initializer: References) -> bool:
    """Whether a variable is a placeholder that workers may have filled, or one that their initializer may change."""
    value = found.value
    name = found.access_path[0][1]
    if value is None or (isinstance(value, dict | list) and not value):
        return True
    is_set = name in of_initializer.assigned or found.access_path[-1][1] in of_initializer.assigned
    return is_set or (name in of_initializer.names and not isinstance(value, _SCALARS) and found.packed is not None)

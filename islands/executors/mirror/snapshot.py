"""A role with all that it depends on in the caller's process, as that is when a run starts."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from islands.executors.mirror import generators
from islands.executors.mirror.packing import Mentions, Packed, pack, unpack
from islands.executors.mirror.sources import OWN_PACKAGES
from islands.executors.mirror.surroundings import Surroundings
from islands.executors.mirror.survey import Found, Survey
from islands.executors.mirror.variables import Places, Variable, adopt
from islands.executors.pool import Role
from islands.support.warning import warn

_Key = tuple[int | str, int]  # of a generator: its variable's number or its holder's name, and its place in that
_JOBS_WATCHED = 50  # of each worker, for draws
_SCALARS = (bool, int, float, str)
_OWN_STREAMS = (
    "the objective draws from a random generator that was copied to the workers. Each copy is now a stream of its "
    "own, so draws are distinct, but the run does not repeat. Draw what all workers must share before the run"
)


class Noted(NamedTuple):
    """An answer, with something that the caller should know."""

    answer: Any
    warnings: list[str]
    drawn: list[_Key]


@dataclass(frozen=True)
class Snapshot:
    """The part that travels."""

    payload: bytes
    variables: list[Variable]
    surroundings: Surroundings
    global_generators: dict[str, Any]  # their states

    @property
    def digest(self) -> bytes:
        """Changes with anything that a module may have kept or derived from."""
        return hashlib.sha256(repr([self.surroundings, [each.digest for each in self.variables]]).encode()).digest()

    def open(self, stream: int, places: Places, copied_folder: str | None = None) -> Role:
        """In a worker. Stream 0 goes on with the caller's draws, so a single worker does as the caller would."""
        self.surroundings.adopt(copied_folder)
        held, warnings = adopt(self.variables, places)
        role, in_payload = unpack(self.payload)
        for name, state in self.global_generators.items():
            generators.restore(generators.global_one(name), state)
        found = _keyed([*held.items(), ("payload", in_payload)], self.global_generators)
        for key, each in found.items() if stream else ():  # by key, as two of them may be copies of one
            generators.branch(each, f"{stream} {key}")
        return _Watched(role, found, warnings, is_branched=bool(stream))


class Mirror:
    """The caller's side, which takes the snapshot and hears from the workers.

    Args:
        libraries: The pickling libraries to try, in order.
        setup: The initializer of a borrowed pool, or None, and its arguments. What that sets is left to it.
    """

    def __init__(self, role: Role, libraries: Sequence[str], setup: tuple[Any, ...] | None = None) -> None:
        payload = pack(role, libraries)
        payload.mentions.names.update(OWN_PACKAGES)  # the user may have a package of such a name
        survey = Survey(libraries, includes_main=payload.library == "pickle")
        reached, theirs = survey.reach(payload.mentions), _reached_by(setup, survey)
        found = survey.variables(payload.mentions, reached)
        if setup is not None:
            found = [each for each in found if not _is_theirs(each, theirs)]
        shared: dict[int, Packed | None] = {}
        for each in found:
            each.packed = shared.setdefault(id(each.value), each.packed)
        variables = [Variable.of(each, reached) for each in found]
        seeded = () if "seed" in theirs.names else generators.GLOBAL
        states = {name: generators.state_of(generators.global_one(name)) for name in seeded}
        surroundings = Surroundings.of(reached.names | survey.sources.texts(), theirs.names)
        self.snapshot, self.sources = Snapshot(payload.data, variables, surroundings, states), survey.sources
        held = [(i, each.packed.generators) for i, each in enumerate(found) if each.packed]
        self._generators = _keyed([*held, ("payload", payload.generators)], states)
        self._warned: set[str] = set()

    def heed(self, answer: Any) -> Any:
        """The plain answer. A generator that workers draw from moves on here too, or the next run would repeat it."""
        if not isinstance(answer, Noted):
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
class _Watched:
    """A role in a worker, which tells once of each generator that it has drawn from."""

    role: Role
    unused: dict[_Key, Any]
    warnings: list[str]
    is_branched: bool
    jobs: int = field(default=0, init=False)

    def __call__(self, job: Any) -> Any:
        self.jobs += 1
        if self.jobs > _JOBS_WATCHED:
            return self.role(job)
        before = {key: generators.fingerprint(each) for key, each in self.unused.items()}
        answer = self.role(job)
        drawn = [key for key in before if generators.fingerprint(self.unused[key]) != before[key]]
        self.unused = {key: each for key, each in self.unused.items() if key not in drawn}
        # An objective may seed a global generator in each call, which is repeatable.
        is_own = self.is_branched and any(holder not in generators.GLOBAL for holder, _ in drawn)
        warnings, self.warnings = self.warnings + [_OWN_STREAMS] * is_own, []
        return Noted(answer, warnings, drawn) if warnings or drawn else answer


def _keyed(held: list[tuple[Any, list[Any]]], global_names: Iterable[str]) -> dict[_Key, Any]:
    held = [*held, *((name, [generators.global_one(name)]) for name in global_names)]
    return {(holder, i): each for holder, group in held for i, each in enumerate(group)}


def _reached_by(setup: tuple[Any, ...] | None, survey: Survey) -> Mentions:
    if setup is None or setup[0] is None:
        return Mentions()
    initializer, arguments = setup
    start = Mentions({getattr(getattr(initializer, "func", initializer), "__name__", "")})
    for each in (initializer, *arguments):
        if hasattr(each, "__code__"):
            start.add_code(each.__code__)
            start.names.add(each.__module__)
        texts = {text for text in (each if isinstance(each, dict) else [each]) if isinstance(text, str)}
        start.names |= texts
        start.assigned |= texts
    return survey.reach(start)


def _is_theirs(found: Found, theirs: Mentions) -> bool:
    """A placeholder that the workers may have filled, or something that their initializer sets or may change."""
    value, name = found.value, found.route[0][1]
    if value is None or (isinstance(value, dict | list) and not value):
        return True
    is_set = name in theirs.assigned or found.route[-1][1] in theirs.assigned
    return is_set or (name in theirs.names and not isinstance(value, _SCALARS) and found.packed is not None)

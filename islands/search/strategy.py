"""The protocol that every strategy follows, ours and users' alike."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, Traits, View
from islands.support.declared import declares_state, restore, state_of

Proposal = Attempt | Sequence[Attempt] | None


@dataclass(eq=False)
class Strategy(ABC):
    """A way of searching. It proposes attempts, and learns from how they end.

    Whenever an island is free, it asks its strategies in the order of their list, and makes the first attempt that is
    proposed. A strategy must therefore return None at times, or those after it never get a turn.

    Dataclass fields are its settings. Every other attribute is its state, which checkpoints store, and must be plain
    data: numbers, text, arrays, and lists or dicts of these. Each island has a copy of its own. A step is the part of
    an attempt that falls into one epoch.

    A strategy with the name of a default one takes its place. The class attribute `name` is the class's own unless you
    set it, `replaces` lists strategies to leave out wherever this one is suited, and `algorithms` lists any classes of
    your own that its attempts name.

    >>> class NearTheOrigin(Strategy):
    ...     def propose(self, view, rng):
    ...         if view.spent == 0:
    ...             return Attempt("cmaes", budget=300, start=[0, 0], radius=0.01)
    >>> result = minimize(lambda x: x @ x, [(-500, 400)] * 2, strategies=[NearTheOrigin(), "default"], budget=900)
    >>> result.evaluations["strategy"][0].as_py()
    'NearTheOrigin'
    """

    name: ClassVar[str] = ""  # in results and checkpoints. The default is the name of the class.
    algorithms: ClassVar[Sequence[Any]] = ()  # the classes of your own that its attempts name, unless a field has them
    replaces: ClassVar[Sequence[str]] = ()  # the names of strategies that are left out wherever this one is suited

    # The bundled strategies set these. They may change between releases.
    is_urgent: ClassVar[bool] = False  # it is asked at once when a better point comes from outside the search
    is_logged: ClassVar[bool] = True  # in `result.decisions`

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def unsuited(self, traits: Traits) -> str | None:
        """Why it is of no use for this problem, or None if it is. The reason goes to `result.decisions`."""
        return None

    def start(self) -> None:  # noqa: B027
        """Set up any state. It is called again when a point first breaks a constraint that the objective reports."""

    @abstractmethod
    def propose(self, view: View, rng: np.random.Generator) -> Proposal:
        """The next attempt, a list of them to make in turn, or None to pass. Draw random numbers only from `rng`."""

    def update(self, attempt: Attempt, result: AttemptResult) -> Proposal:
        """Take the result of one of its own attempts. Any attempts that it returns are made next."""
        return None

    def observe(self, view: View) -> None:  # noqa: B027
        """Look at the search between two steps. `view.ended` is the result of any attempt that has just ended."""

    def wants_turn(self, view: View) -> bool:
        """Whether to interrupt the attempts of strategies after it in the list, and be asked for a proposal now.

        It is asked between two steps. The interrupted attempt goes on afterwards, unless its algorithm was needed.
        """
        return False

    def should_end(self, attempt: Attempt, view: View) -> bool:
        """Whether to end its running attempt now. It is asked between two steps."""
        return False

    def reads_evaluations(self, traits: Traits) -> bool:
        """Whether it may look at `view.evaluations`. Only the bundled strategies say no."""
        return True

    def begin(self, state: dict[str, Any] | None = None) -> Self:
        """A running copy of this configured strategy, which is new or goes on from `state`."""
        running = copy.copy(self) if declares_state(type(self)) else copy.deepcopy(self)
        running.start()
        restore(running, state or {})
        return running

    def state(self) -> dict[str, Any]:
        """All that `begin` needs to go on. The values are not copied."""
        if declares_state(type(self)):
            return state_of(self)
        settings = {each.name for each in fields(self)}
        return {name: value for name, value in vars(self).items() if name not in settings}

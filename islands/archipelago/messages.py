"""What passes between the coordinator and an island, once an epoch."""

from dataclasses import dataclass, field

import numpy as np

from islands._calls import Failure
from islands._evaluator import Best, Tally


@dataclass(frozen=True)
class Start:
    """Begin a new attempt: a fresh population, with a schedule over `budget` evaluations."""

    budget: int
    size: int | None = None
    region: tuple[np.ndarray, np.ndarray] | None = None
    subspace: tuple[np.ndarray, np.ndarray] | None = None  # the variables to search, and a point that gives the rest


@dataclass(frozen=True)
class Migrant:
    source: int
    point: np.ndarray
    fitness: float


@dataclass(frozen=True)
class Order:
    """Counts are the island's totals, so an order that was interrupted can simply be given again."""

    epoch: int
    until: int  # run whole batches until this many evaluations are spent,
    limit: int  # but cut a batch short rather than pass this many
    start: Start | None = None
    horizon: int | None = None  # where the attempt's schedule should now end
    rival: float | None = None  # if set, halt once converged, or once this fitness is out of reach
    migrants: tuple[Migrant, ...] = ()
    probe: np.ndarray | None = None  # points to evaluate instead of the algorithm's


@dataclass(frozen=True)
class Report:
    """An island's position. The fields from `halted` on are filled only once the order is `done`."""

    done: bool = True
    tally: Tally = field(default_factory=Tally)
    best: Best = field(default_factory=Best)
    accepted: tuple[bool, ...] = ()  # one for each migrant of the order
    trace: tuple[tuple[int, float, float], ...] = ()  # this epoch's improvements: evaluations, fitness, value
    failure: Failure | None = None
    attempt_fitness: float = np.inf  # the best that the current attempt evaluated itself
    halted: str = ""  # "converged" or "outrun"
    reach: float = 0.0  # the members' widest mean distance from their median, in widths of the box
    probed: np.ndarray | None = None  # the fitness of the order's probe
    population: int = 0
    mean: float = np.nan
    diversity: float = np.nan
    emigrants: tuple[Migrant, ...] = ()
    sample: np.ndarray | None = None  # some members' rows, for problems of two variables

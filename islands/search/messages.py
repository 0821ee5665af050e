"""What passes between the coordinator and an island, once an epoch.

Nobody changes an order or a report that has been sent. They are not frozen, which would make them five times as dear.
"""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from islands.evaluation.aim import Aim
from islands.evaluation.calls import Failure
from islands.evaluation.evaluated import Evaluated, Tally
from islands.evaluation.harvest import Harvest
from islands.evaluation.record import Record
from islands.model.box import Box
from islands.search.news import News
from islands.support.declared import stores

FROM_NO_ISLAND = -1  # the source of a migrant that the user or the coordinator supplies


@stores("budget size region subspace crowd", tag="launch")
@dataclass(frozen=True)
class Launch:
    """Make a new attempt: a fresh population, with a schedule over `budget` evaluations."""

    budget: int
    size: int | None = None
    region: tuple[np.ndarray, np.ndarray] | None = None
    subspace: tuple[np.ndarray, np.ndarray] | None = None  # the variables to search, and a point that gives the rest
    crowd: int = 0  # the first size of a population that it shares with other lanes


@stores("source point fitness", tag="migrant")
@dataclass(frozen=True)
class Migrant:
    """A copy of an evaluated point, on its way to another island."""

    source: int
    point: np.ndarray
    fitness: float


@stores(
    "epoch until limit launch horizon rival migrants probe outcome_width repeats box record news added pause "
    "aim sketch",
    tag="order",
)
@dataclass
class Order:
    """An island's work for an epoch. Counts are its totals, so an order that was cut short can be given again."""

    epoch: int
    until: int  # run whole batches until this many evaluations are spent,
    limit: int  # but cut a batch short rather than pass this many
    launch: Launch | None = None
    horizon: int | None = None  # where the attempt's schedule should now end
    rival: float | None = None  # if set, halt once converged, or once this fitness is out of reach
    migrants: tuple[Migrant, ...] = ()
    probe: np.ndarray | None = None  # points to evaluate instead of the algorithm's
    outcome_width: int | None = None  # how many constraints the objective is known to report
    repeats: int = 1  # of each point of the probe, which is then reported as estimates
    box: Box | None = None  # if a bound is missing, the part of the space that is searched for now
    record: Record | None = None  # the points that have been evaluated, if the run remembers them
    news: News | None = None  # from other lanes. An island that gets it also reports its own points.
    added: tuple[Evaluated, ...] = ()  # for a lane: points that the user has added
    pause: int | None = None  # report once this many are spent, so that the stops can be checked
    aim: Aim | None = None  # for a new attempt, if there are several objectives
    sketch: Harvest | None = None  # points of the front, for an algorithm that reads several objectives


@stores("algorithm decisions arrivals is_starved", tag="leg log")
@dataclass(frozen=True)
class LegLog:
    """What a lane did in a leg, for the run's logbook."""

    algorithm: int  # the last one that worked
    decisions: tuple[tuple[str, int, str], ...]  # action, evaluations and reason
    arrivals: tuple[tuple[int, float, bool], ...]  # of a best point: its lane, its fitness, and whether it was better
    is_starved: bool


@stores(tag="halt")
class Halt(StrEnum):
    """Why an island ended an attempt before its order was used up."""

    CONVERGED = "converged"
    OUTRUN = "outrun"
    SPENT = "no new points"
    CONSTRAINED = "constrained"  # the objective turned out to report constraints, which the order did not plan for


@stores(
    "done tally best accepted trace failure attempt_fitness outcome_width is_paused is_settled harvest halted reach "
    "probed population mean diversity emigrants sample best_member learnt favourites estimates news leg",
    tag="report",
)
@dataclass
class Report:
    """An island's position. The fields from `halted` on are filled only once the order is `done`."""

    done: bool = True
    tally: Tally = field(default_factory=Tally)
    best: Evaluated = field(default_factory=Evaluated)
    accepted: tuple[bool, ...] = ()  # one for each migrant of the order
    trace: tuple[tuple[int, float, float], ...] = ()  # this epoch's improvements: evaluations, fitness, value
    failure: Failure | None = None  # it ends the sitting, and is not stored
    attempt_fitness: float = np.inf  # the best that the current attempt evaluated itself
    outcome_width: int | None = None
    is_paused: bool = False  # it has reached the order's `pause`
    is_settled: bool = False  # its members agree within the run's `tol` and `atol`
    harvest: Harvest | None = None  # the best of this epoch's points, if there are several objectives
    halted: Halt | None = None
    reach: float = 0.0  # the members' widest mean distance from their median, in widths of the box
    probed: np.ndarray | None = None  # the fitness of the order's probe
    population: int = 0
    mean: float = np.nan
    diversity: float = np.nan
    emigrants: tuple[Migrant, ...] = ()
    sample: np.ndarray | None = None  # some members' rows, for problems of two variables
    best_member: np.ndarray | None = None  # its point
    learnt: Record | None = None  # this epoch's points, if the run remembers them
    favourites: np.ndarray | None = None  # under noise, the points that are likeliest to be its best
    estimates: tuple[Evaluated, ...] = ()  # of the order's probe, if that was repeated
    news: News | None = None  # for the other lanes
    leg: LegLog | None = None

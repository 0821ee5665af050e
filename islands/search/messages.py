"""What passes between the scheduler and an island, once an epoch.

Nobody changes an order or a report that has been sent. They are not frozen, which would make them five times as dear.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from islands.evaluation.calls import Failure
from islands.evaluation.evaluated import Counts, Evaluated
from islands.evaluation.recording import Block
from islands.evaluation.reported import Reported
from islands.evaluation.solutions import Solutions
from islands.search.attempt import Attempt, Halt
from islands.search.broadcast import Broadcast
from islands.search.migration import Migrant
from islands.search.stops import Stop
from islands.support.declared import stores

Improvement = tuple[int, float, float]  # the evaluations so far, the fitness, and the value or NaN if infeasible
Arrival = tuple[int, float, bool]  # of a migrant: its source, its fitness, and whether it was accepted


class Decision(NamedTuple):
    """A row of the run's `decisions`, without the epoch and the count that the scheduler puts before it."""

    algorithm: int
    action: str
    evaluations: int
    reason: str


@stores(
    "epoch until limit budget horizon attempt subproblem table_room number pause migrants seeds added reported "
    "broadcast front front_migrants",
    tag="island order",
)
@dataclass
class Order:
    """An island's work for an epoch. Counts are its totals, so an order that was cut short can be given again."""

    epoch: int
    until: int  # run whole batches until this many evaluations are spent,
    limit: int  # but cut a batch short rather than pass this many
    budget: int  # that the strategies plan for
    horizon: int | None = None  # where the running algorithm's schedule should now end
    attempt: Attempt | None = None  # points that the scheduler wants evaluated before any strategy's
    subproblem: int = 0  # how many scalarized attempts the islands have begun
    table_room: int = 0  # the rows that it may add to the table of evaluations
    number: int = 0  # which tells a new order from one that is given again
    pause: int | None = None  # report once this many are spent, so that the stops can be checked
    migrants: tuple[Migrant, ...] = ()  # along the topology
    seeds: tuple[Migrant, ...] = ()  # the points of `x0`, if another island has evaluated them
    added: tuple[Evaluated, ...] = ()  # by the user, since the last order
    reported: Reported | None = None  # what the objective is known to report besides its value
    broadcast: Broadcast | None = None
    front: Solutions | None = None  # some points from all over it
    front_migrants: Solutions | None = None  # those of them that an algorithm for fronts is to take in


@stores(
    "algorithm nfev best attempt_fitness trace halt is_settled population mean diversity extent best_member sample "
    "emigrants favourites fitnesses estimates",
    tag="summary",
)
@dataclass
class Summary:
    """One algorithm's position on an island at the end of a step."""

    algorithm: int = 0  # its place in the run's algorithms
    nfev: int = 0
    best: Evaluated = field(default_factory=Evaluated)  # of all its attempts
    attempt_fitness: float = np.inf  # the best that its latest attempt evaluated itself
    trace: tuple[Improvement, ...] = ()  # of `best`, in this step
    halt: Halt | None = None
    is_settled: bool = False  # its members agree within the run's `tol` and `atol`
    population: int = 0
    mean: float = np.nan
    diversity: float = np.nan
    extent: float = 0.0  # the members' widest mean distance from their median, in widths of the box
    best_member: np.ndarray | None = None
    sample: np.ndarray | None = None  # some members' rows, for problems of two variables
    emigrants: tuple[Migrant, ...] = ()
    favourites: np.ndarray | None = None  # under noise, the points that are likeliest to be its best
    fitnesses: np.ndarray | None = None  # of the step's own points, if it was given any
    estimates: tuple[Evaluated, ...] = ()  # of those points, if they were repeated


NO_SUMMARY = Summary()


@stores(
    "done counts best reported trace decisions nondominated partial_rows is_paused is_settled summary arrivals seeds "
    "estimates finalists broadcast is_between_attempts dead_end failure",
    tag="island report",
)
@dataclass
class Report:
    """An island's position. The fields from `summary` on are filled only once the order is `done`."""

    done: bool = True
    counts: Counts = field(default_factory=Counts)
    best: Evaluated = field(default_factory=Evaluated)
    reported: Reported | None = None
    trace: tuple[Improvement, ...] = ()  # in this epoch
    decisions: tuple[Decision, ...] = ()  # in this epoch
    nondominated: Solutions | None = None  # of this epoch's points, if there are several objectives
    partial_rows: list[Block] = field(default_factory=list)  # of a batch that is not complete. They are counted.
    is_paused: bool = False  # it has reached the order's `pause`
    is_settled: bool = False  # a population agrees within the run's `tol` and `atol`
    summary: Summary | None = None  # of the algorithm that worked last, if any worked in this epoch
    arrivals: tuple[Arrival, ...] = ()
    seeds: tuple[Migrant, ...] = ()  # the points of `x0`, once they are evaluated
    estimates: tuple[Evaluated, ...] = ()  # of the order's own points, if they were repeated
    finalists: tuple[tuple[Evaluated, np.ndarray | None], ...] = ()  # under noise: each algorithm's best and favourites
    broadcast: Broadcast | None = None
    is_between_attempts: bool = True
    dead_end: Stop | None = None  # why it can find no more points to evaluate
    failure: Failure | None = None  # it ends the run for now, and is not stored

"""A step, which is what an island tells one of its algorithms to do."""

from dataclasses import dataclass

import numpy as np

from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.search.broadcast import NO_POINTS, SharedPoints
from islands.search.migration import Migrant
from islands.search.population import Launch
from islands.support.declared import stores


@stores("launch scalarization shared horizon front", tag="preparation")
@dataclass
class Preparation:
    """What happens to an algorithm once, before the first batch of a step."""

    launch: Launch | None = None  # of a new population
    scalarization: Scalarization | None = None  # that ranks its points from now on
    shared: SharedPoints = NO_POINTS  # from other islands
    horizon: int | None = None  # where its schedule should now end
    front: Solutions | None = None  # for an algorithm that reads several objectives


@stores(
    "number until limit to_beat migrants points repeats is_population favourites checked "
    "shares_points expects_constraints expects_residuals preparation",
    tag="step",
)
@dataclass
class Step:
    """The part of an attempt that falls into one epoch. Counts are the algorithm's own totals."""

    number: int
    until: int  # run whole batches until this many evaluations are spent,
    limit: int  # but cut a batch short rather than pass this many
    to_beat: float | None = None  # if set, halt once converged, or once this fitness is out of reach
    migrants: tuple[Migrant, ...] = ()
    points: np.ndarray | None = None  # to evaluate instead of the algorithm's
    repeats: int = 1  # of each of those points
    is_population: bool = False  # they stand for the algorithm's members. The next two are then as in `Attempt`.
    favourites: np.ndarray | None = None
    checked: int = 0
    shares_points: bool = False  # with other islands
    expects_constraints: bool = False
    expects_residuals: bool = False
    preparation: Preparation | None = None  # until it has been made

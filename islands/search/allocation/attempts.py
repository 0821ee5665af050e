"""The units that an adaptive coordinator plans in."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from islands.support.declared import stores

ALL_VARIABLES = 0  # the index of that scope
SAME = 1e-11  # values this close, relatively, are one optimum
SAME_ON_CONSTRAINTS = 1e-8  # a descent ends less exactly there


@stores(tag="purpose")
class Purpose(StrEnum):
    """What an attempt is for."""

    WARM_START = "warm start"  # to search around a point that the user gave
    FIRST_PASS = "first pass"  # to bring a group of variables roughly into place
    WIDE = "wide"  # to search the whole box, with a large population
    POOL = "pool"  # to search the whole box, with the points of all lanes
    SCOUT = "scout"  # to descend into the basin at a random place
    NEAR = "near"  # to find a better basin next to the best one
    POLISH = "polish"  # to take the best point the rest of the way
    SPRINT = "sprint"  # to search the whole box quickly, with a small population
    HOP = "hop"  # to search a region that the elites suggest
    REFINE = "refine"  # to take the best of the sprints to the bottom of its basin
    DESCENT = "descent"  # to follow the slope down from the best of some random points
    FINISH = "finish"  # to follow the slope down from the best point
    SWEEP = "sweep"  # to try every change of one discrete variable of the best point
    LINES = "lines"  # to search along each variable that interacts with no other
    SHIFT = "shift"  # to change a discrete variable of the best point, and let the real ones follow the slope
    EXTENSION = "extension"  # to let the leading attempt go on


@stores("island purpose budget cap scope radius began rival", tag="attempt")
@dataclass
class Attempt:
    """One search by one island."""

    island: int
    purpose: Purpose
    budget: int  # what its population and schedule are sized for
    cap: int  # what it may spend
    scope: int = ALL_VARIABLES
    radius: float | None = None  # of its starting region, in widths of the box
    began: int = 0  # the island's evaluations before it
    rival: float = np.inf  # the best fitness before it

    @property
    def way(self) -> str:
        """The way of searching that its cost and its wins are booked to. Each algorithm's wide search is one."""
        return f"{self.purpose} {self.island}" if self.purpose is Purpose.WIDE else self.purpose.value


@stores("variables agreements unfinished", tag="scope")
@dataclass
class Scope:
    """All variables, or a group of them that is searched while the others keep their best values."""

    variables: np.ndarray
    agreements: int = 0  # later attempts that ended at the same best value
    unfinished: float | None = None  # the radius within which to polish the best, if it may not be an optimum yet

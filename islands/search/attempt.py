"""An attempt, which is the unit of work that a strategy proposes."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.support.declared import stores

X0 = "x0"  # the label of the evaluation of the user's starting points
WIDE = "wide"  # the label of a search of the whole box. Each algorithm's are booked apart.
WARM_START = "warm start"  # the label of a search around a point that came from outside


class Extension(StrEnum):
    """For how long an attempt that holds the best point may go on past its budget."""

    NEVER = "never"
    WHILE_IMPROVING = "while improving"
    UNTIL_CONVERGED = "until converged"


@stores(tag="halt")
class Halt(StrEnum):
    """Why an attempt ended before its budget was spent."""

    CONVERGED = "converged"
    PRUNED = "outrun"
    NO_NEW_POINTS = "no new points"
    CONSTRAINED = "constrained"  # the objective turned out to report constraints, which nobody had planned for
    RESIDUALS = "residuals"  # the same, for those


@stores(
    "algorithm budget start radius variables population points label prune_after migrants_after extension can_wait "
    "polish_radius planned_budget start_fitness may_converge resumes group shared_population scalarization front "
    "repeats counts_as favourites checked reason",
    tag="strategy attempt",
)
@dataclass(eq=False)
class Attempt:
    """One run of an algorithm from a start, or one batch of points that a strategy has chosen itself.

    Points are in the search's coordinates, as `view.lower` and `view.upper` are. Give either `algorithm` or `points`.

    Args:
        algorithm: A name, a configured `Algorithm`, or a place in the run's `algorithms`.
        budget: The evaluations that it may spend. The default is all that are left.
        start: The point to start around. The default is the best point at the time.
        radius: How far from `start` its first points may lie, in widths of the box, for all variables or for each.
            The default is the whole box.
        variables: The indices of the variables to search. The others keep the values that they have in `start`.
        population: The number of members. The default is the algorithm's choice for this budget.
        points: An (n, D) array to evaluate. An empty one counts as a pass.
        label: What `result.decisions` calls it. The default is the strategy's name.
        prune_after: The share of its budget after which it is ended if it falls far behind the best point. With 0 that
            can happen at once, and with None it never does.
        migrants_after: The share of its budget after which it takes migrants. With None, it takes none.
        extension: "never", "while improving" or "until converged". The default is "never" for an algorithm whose
            population shrinks towards the end of its budget, such as L-SHADE, and "while improving" for the others.
        can_wait: Whether it is dropped in favour of extending the attempt that holds the best point.
        polish_radius: If it finds the best point, the radius within which that is still worth polishing. The default
            follows from the spread of its population.

    An attempt finishes the batch that passes its budget, and ends early once its algorithm has converged. To have a
    descent begin at `start` itself, give `radius=0` and `population=1`. Points are clipped to the box.

    The remaining fields serve the bundled strategies, and may change between releases.

    >>> Attempt("cmaes", budget=500, radius=0.1).budget
    500
    """

    algorithm: Any = None
    budget: int | None = None
    start: Any = None
    radius: Any = None
    variables: Any = None
    population: int | None = None
    points: Any = None
    label: str = ""
    prune_after: float | None = 0.0
    migrants_after: float | None = None
    extension: str | None = None
    can_wait: bool = False
    polish_radius: float | None = None

    planned_budget: int | None = field(default=None, repr=False)  # that its population and schedule are sized for
    start_fitness: float | None = field(default=None, repr=False)  # if set, the start joins its population
    may_converge: bool = field(default=True, repr=False)  # whether it ends once its algorithm has converged
    resumes: bool = field(default=False, repr=False)  # it goes on with the algorithm's last population, and keeps it
    group: int | None = field(default=None, repr=False)  # which of the groups of variables it searches
    shared_population: int | None = field(default=None, repr=False)  # its size, if other islands' points join it
    scalarization: Scalarization | None = field(default=None, repr=False)  # its ranking of several objectives
    front: Solutions | None = field(default=None, repr=False)  # for an algorithm that reads several objectives
    repeats: int = field(default=1, repr=False)  # of each of the `points`, under noise
    counts_as: int | None = field(default=None, repr=False)  # the algorithm whose population the `points` stand for
    favourites: Any = field(default=None, repr=False)  # under noise, the points that are likeliest to be the best
    checked: int = field(default=0, repr=False)  # the first so many `points` are one, whose mean becomes the best value
    reason: str = field(default="", repr=False)  # for `result.decisions`, where the label would not say enough

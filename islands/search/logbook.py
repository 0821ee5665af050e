"""What a run writes down as it goes.

Where several islands each run the portfolio, a row's `algorithm` is the last that worked in the epoch. In any other
run, `island_nfev` and `best` are those of the row's algorithm. The actions among the decisions are `start`, `extend`
and `end` of an attempt, `probe` of given points, `skip` and `include` of a strategy, and the strategies' own findings.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from islands.support.declared import stores

CURVE_SPACING = 1.02  # a convergence curve keeps about one point for each 2% more evaluations
_MOST_SAMPLES = 20_000  # rows, which keeps a stored run small

COLUMNS = {
    "history": {
        "epoch": "int32", "island": "int32", "algorithm": "string", "nfev": "int64", "island_nfev": "int64",
        "best": "float64", "violation": "float64", "mean": "float64", "diversity": "float64", "population": "int32",
    },
    "migrations": {
        "epoch": "int32", "nfev": "int64", "source": "int32", "destination": "int32", "value": "float64",
        "accepted": "bool",
    },
    "decisions": {
        "epoch": "int32", "nfev": "int64", "island": "int32", "action": "string", "evaluations": "int64",
        "reason": "string",
    },
    "convergence": {"nfev": "int64", "best": "float64"},
    "samples": {"epoch": "int32", "island": "int32", "member": "int32", "x0": "float64", "x1": "float64"},
}  # fmt: skip

Rows = list[tuple[Any, ...]]


def as_table(name: str, tables: dict[str, Rows]) -> Any:
    import pyarrow

    schema = pyarrow.schema(COLUMNS[name].items())
    return pyarrow.table(list(zip(*tables[name], strict=True)) or [()] * len(schema), schema=schema)


@stores("history migrations decisions convergence samples best_fitness improved_at", tag="logbook")
@dataclass
class Logbook:
    """A run's tables, as rows in the order of `COLUMNS`, and where the run last improved."""

    history: Rows = field(default_factory=list)
    migrations: Rows = field(default_factory=list)
    decisions: Rows = field(default_factory=list)
    convergence: Rows = field(default_factory=list)
    samples: Rows = field(default_factory=list)
    best_fitness: float = math.inf
    improved_at: int = 0

    def curve_so_far(self) -> Rows:
        """The convergence curve, drawn on to the end of the last epoch."""
        if not (self.convergence and self.history):
            return []
        return [*self.convergence, (self.history[-1][3], self.convergence[-1][1])]

    def note_samples(self, epoch: int, island: int, members: list[list[float]]) -> None:
        if len(self.samples) < _MOST_SAMPLES:
            self.samples += [(epoch, island, member, *row) for member, row in enumerate(members)]

    def note_improvements(self, found: Iterable[tuple[int, float, float]]) -> None:
        """Take (evaluations, fitness, value) from any islands. A NaN value is an infeasible point's."""
        curve = self.convergence
        for nfev, fitness, value in sorted(found):
            if not fitness < self.best_fitness:
                continue
            self.best_fitness = fitness
            self.improved_at = nfev
            if not math.isnan(value):
                if curve and (nfev == curve[-1][0] or (len(curve) > 1 and nfev < CURVE_SPACING * curve[-2][0])):
                    curve.pop()
                curve.append((nfev, value))

    def note_estimate(self, nfev: int, fitness: float, value: float) -> None:
        """Take the estimate of a noisy run's best point. The curve follows it, and so may also rise."""
        if fitness < self.best_fitness:
            self.best_fitness = fitness
            self.improved_at = nfev
        if not math.isnan(value) and (not self.convergence or self.convergence[-1][1] != value):
            self.convergence.append((nfev, value))

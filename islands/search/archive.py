"""The archive of a search with several objectives: the points that no other dominates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from islands.evaluation.solutions import Solutions, nondominated_among
from islands.support.declared import stores

_THINNED_POINTS = 150
_SNAPSHOT_POINTS = 100
_FEWEST_FILTERED = 50_000  # numbers
_SPACING = 1.05  # of the evaluations between snapshots


@stores("pending", sifted="filtered", sketch="thinned", outlines="snapshots", tag="archive")
@dataclass
class Archive:
    """The nondominated points of a run, a thinned set of them for the search to build on, and how they grew.

    Filtering costs more than the search does, so new points wait until they are as many as the old ones.
    """

    filtered: Solutions | None = None
    pending: list[Solutions] = field(default_factory=list)
    thinned: Solutions | None = None
    snapshots: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations, and some of the values then

    def take(self, found: Sequence[Solutions | None], nfev: int) -> None:
        new = [each for each in found if each]
        if not new:
            return
        self.pending += new
        waiting = sum(each.table.size for each in self.pending)
        kept = self.filtered.table.size if self.filtered else 0
        if waiting >= max(kept, _FEWEST_FILTERED) and (front := self.front()):
            self.filtered = front.bounded()
            self.pending = []
        if front := nondominated_among([self.thinned, *new]):
            self.thinned = front.thinned(_THINNED_POINTS)
        is_due = not self.snapshots or nfev > _SPACING * self.snapshots[-1][0]
        if is_due and self.thinned and self.thinned.is_feasible:
            self.snapshots.append((nfev, self.thinned.values[:_SNAPSHOT_POINTS].copy()))

    def front(self, further: Sequence[Solutions | None] = ()) -> Solutions | None:
        return nondominated_among([self.filtered, *self.pending, *further])

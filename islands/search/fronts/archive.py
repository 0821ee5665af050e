"""The points of a run that no other dominates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from islands.evaluation.harvest import Harvest, front_among
from islands.support.declared import stores

_SKETCH, _OUTLINE = 150, 100  # points
_FEWEST_SIFTED = 50_000  # numbers
_SPACING = 1.05  # of the evaluations between outlines


@stores("sifted pending sketch outlines", tag="archive")
@dataclass
class Archive:
    """Sifting costs more than the search does, so new points wait until they are as many as the old ones."""

    sifted: Harvest | None = None
    pending: list[Harvest] = field(default_factory=list)
    sketch: Harvest | None = None  # a few points from all over the front, which is what the search builds on
    outlines: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations, and the sketch's values then

    def take(self, harvests: Sequence[Harvest | None], nfev: int) -> None:
        if not (new := [each for each in harvests if each]):
            return
        self.pending += new
        waiting = sum(each.table.size for each in self.pending)
        if waiting >= max(self.sifted.table.size if self.sifted else 0, _FEWEST_SIFTED) and (front := self.front()):
            self.sifted, self.pending = front.bounded(), []
        if front := front_among([self.sketch, *new]):
            self.sketch = front.thinned(_SKETCH)
        if self.sketch and self.sketch.is_feasible and not (self.outlines and nfev <= _SPACING * self.outlines[-1][0]):
            self.outlines.append((nfev, self.sketch.values[:_OUTLINE].copy()))

    def front(self, further: Sequence[Harvest | None] = ()) -> Harvest | None:
        return front_among([self.sifted, *self.pending, *further])

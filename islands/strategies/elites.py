"""An archive with the best point of each good basin, and the regions in which a new search may build on them.

Distances are root mean squares over the variables, in widths of the box. Between random points, it is about 0.4.
"""

from dataclasses import dataclass, field

import numpy as np

from islands.model.box import Box
from islands.support.declared import stores

Region = tuple[np.ndarray, np.ndarray]  # a centre, and each variable's radius in widths of the box

_MOST = 8
_SAME_BASIN = 0.02  # the distance within which two points count as one elite
_RADIUS = 0.05  # how far from an elite's value a variable may start, and still count as kept
_KEPT_SHARE = 0.6  # of the variables
_PARTNER_CHANCE = 0.4  # that the second best is chosen; or else the third, with the same chance, and so on
_SPANNING = 4  # elites
_CHANCES = (0.55, 0.3, 0.15)  # of the three kinds of region


@stores("points fitness", tag="elites")
@dataclass
class Elites:
    """The elites and their fitness, with the best first."""

    points: list[np.ndarray] = field(default_factory=list)
    fitness: list[float] = field(default_factory=list)

    def add(self, point: np.ndarray, fitness: float, box: Box) -> None:
        entries = sorted([*zip(self.fitness, self.points, strict=True), (fitness, point)], key=lambda each: each[0])
        is_apart = (_distances([each for _, each in entries], box) > _SAME_BASIN).tolist()
        kept: list[int] = []
        for i in range(len(entries)):
            if len(kept) < _MOST and all(is_apart[i][k] for k in kept):
                kept.append(i)
        self.fitness = [entries[i][0] for i in kept]
        self.points = [entries[i][1] for i in kept]

    def mean_distance(self, box: Box) -> float:
        if len(self.points) < 2:
            return 0.0
        return float(_distances(self.points, box)[np.triu_indices(len(self.points), 1)].mean())

    def region(self, box: Box, rng: np.random.Generator) -> Region:
        """A random region: near the best in only some variables, between it and another elite, or around several."""
        best, *others = self.points
        kind = rng.choice(len(_CHANCES), p=_CHANCES) if others else 0
        if kind == 0:
            is_kept = rng.random(len(best)) < _KEPT_SHARE
            freed = rng.integers(len(best))
            if is_kept.all():
                is_kept[freed] = False
            return best, np.where(is_kept, _RADIUS, 1)
        partner = others[min(rng.geometric(_PARTNER_CHANCE), len(others)) - 1]
        corners = np.array([best, partner] if kind == 1 else self.points[:_SPANNING])
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        return (low + high) / 2, (high - low) / 2 / box.widths + _RADIUS


def _distances(points: list[np.ndarray], box: Box) -> np.ndarray:
    """The distance between each two of the points."""
    x = np.array(points)
    return np.sqrt((((x[:, None] - x) / box.widths) ** 2).mean(axis=2))

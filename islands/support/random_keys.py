"""How real coordinates stand for a permutation or a subset: by random keys (Bean, 1994), one for each item.

Any keys give a valid value, so every algorithm can search them. The items of a permutation are in the order of their
keys. A subset has the items whose keys are at least a half, or as near to that as its size allows.
"""

from dataclasses import dataclass

import numpy as np

from islands.support.declared import stores

Array = np.ndarray


@stores("start count sizes", tag="random keys")
@dataclass(frozen=True)
class RandomKeys:
    """The coordinates of one permutation or subset. Its *levels* are each item's place, or 1 for each member."""

    start: int  # the first of them in a point
    count: int
    sizes: tuple[int, int] | None = None  # the least and the most members of a subset

    @property
    def is_order(self) -> bool:
        return self.sizes is None

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.count)

    def levels(self, points: Array) -> Array:
        """The (n, count) levels of (n, d) points. As keys, they stand for the same values."""
        if self.sizes is None:
            return inverse(self.order(points))
        keys = points[:, self.columns]
        is_member = keys >= 0.5
        least, most = self.sizes
        sizes = is_member.sum(axis=1)
        if all(least <= each <= most for each in sizes.tolist()):
            return is_member
        return inverse((-keys).argsort(axis=1, kind="stable")) < np.clip(sizes, least, most)[:, None]

    def order(self, points: Array) -> Array:
        """For each point, the indices of a permutation's items in their order."""
        return points[:, self.columns].argsort(axis=1, kind="stable")

    def step(self, levels: Array, item: int, draw: float) -> None:
        """Change one point's levels in place: swap the item with another, or else add it to a subset or drop it."""
        others = np.flatnonzero(levels != levels[item])
        if self.sizes is not None:
            size = levels.sum() + (-1 if levels[item] else 1)
            if self.sizes[0] <= size <= self.sizes[1]:
                levels[item] = 1 - levels[item]
                return
        other = others[int(draw * len(others))]
        levels[[item, other]] = levels[[other, item]]


def inverse(permutations: Array) -> Array:
    """The inverse of each row: the place of each item for the item in each place, and the other way round."""
    return permutations.argsort(axis=1)

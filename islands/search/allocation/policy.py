"""The user's choice of allocation."""

from enum import StrEnum

from islands.search.topology import Shape


class Allocation(StrEnum):
    """How the islands share the budget."""

    FIXED = "fixed"  # in equal parts, side by side
    ADAPTIVE = "adaptive"  # in attempts, which the coordinator starts, cuts short and extends

    @property
    def usual_topology(self) -> Shape:
        return Shape.RING if self is Allocation.FIXED else Shape.FULLY_CONNECTED

    @property
    def restarts_islands(self) -> bool:
        """Whether an island may have found better points than any that its present population holds."""
        return self is Allocation.ADAPTIVE

    def at_once(self, islands: int) -> int:
        """How many of the islands work at the same time."""
        return islands if self is Allocation.FIXED else 1

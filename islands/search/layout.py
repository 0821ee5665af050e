"""How a search spreads over the evaluations that can be made at once. docs/parallel.md gives the reasons."""

import math
from dataclasses import dataclass, replace

# Points that are on offer for each worker. With fewer, workers stand idle while a batch waits for its slowest call.
_ON_OFFER, _ON_OFFER_IF_ASYNCHRONOUS = 2, 3.5
_LANES_AN_OFFER = 2  # so that the batches end at different times
_USUAL_BATCH, _WIDEST_BATCH = 8, 64  # points. The first suits most algorithms, and more than the second teach no more.
_FEWEST_ROUNDS = 8  # in the budget. With fewer, each must build on the one before.
_MOST_POOLED_STEPS_A_VARIABLE = 40  # batches of a lane. With more, each lane has time for searches of its own.
_OWN_LANE_A_VARIABLE = 3_000  # evaluations, which are enough for a whole search
# By default. Each leg costs a message and a copy of the lane's state.
_MOST_LEGS, _FEWEST_LEGS_A_LANE, _MOST_LEGS_A_LANE = 200, 12, 50


def has_few_steps(dim: int, budget: int, width: int) -> bool:
    """Whether a lane with this budget does better to share a population with the others."""
    return budget <= _MOST_POOLED_STEPS_A_VARIABLE * dim * width


@dataclass(frozen=True)
class Layout:
    """Without `parallel`, there is one lane, and batches have any size."""

    lanes: int = 1
    width: int = 1  # the points that a lane's batch should have
    least: int = 1  # and those that it must have for all workers to be busy
    leg: int = 0  # a lane's evaluations from one exchange of news to the next

    @classmethod
    def single(cls, parallel: int) -> "Layout":
        return cls(1, parallel, parallel if 2 * parallel > _USUAL_BATCH else 1)

    @classmethod
    def of_islands(cls, islands: int, parallel: int) -> "Layout":
        """For a fixed mix, whose islands work side by side as they are."""
        return cls(width=-(-min(_ON_OFFER, islands) * parallel // islands))

    @classmethod
    def of(cls, dim: int, budget: int, parallel: int, interval: int | None, is_asynchronous: bool) -> "Layout":
        each = _ON_OFFER_IF_ASYNCHRONOUS if is_asynchronous else _ON_OFFER
        on_offer = math.ceil(each * parallel)
        needed = max(min(round(_LANES_AN_OFFER * each), -(-on_offer // _USUAL_BATCH)), -(-on_offer // _WIDEST_BATCH))
        lanes = max(needed, min(parallel, budget // (_OWN_LANE_A_VARIABLE * dim)))
        if lanes == 1 or parallel == 1 or budget < _FEWEST_ROUNDS * parallel:
            return cls.single(parallel)
        return cls(lanes, -(-on_offer // lanes), -(-parallel // lanes)).for_budget(dim, budget, interval)

    def for_budget(self, dim: int, budget: int, interval: int | None) -> "Layout":
        """The same lanes, with legs that suit this budget."""
        lanes, width = self.lanes, self.width
        leg = max(budget // (_MOST_LEGS_A_LANE * lanes), budget // max(_MOST_LEGS, _FEWEST_LEGS_A_LANE * lanes))
        if interval:
            leg = interval // lanes
        elif has_few_steps(dim, budget // lanes, width):
            leg = width  # a shared population is only as fresh as the news
        return replace(self, leg=max(leg // width, 1) * width) if lanes > 1 else self

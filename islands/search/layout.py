"""How a search spreads over the evaluations that can be made at once.

A batch is only as quick as its slowest call, so several islands together offer more points than there are workers.

There is only one island if there are few workers or rounds, models, noise, several objectives, only discrete variables,
very many variables on a small budget, or a time limit without a budget. With models and `asynchronous=True`, each
worker gets a new point as soon as it is free. Named algorithms with fixed shares only get larger populations.
"""

import math
from dataclasses import dataclass, replace

from islands.support.declared import stores

# Points that are on offer for each worker. With fewer, workers stand idle while a batch waits for its slowest call.
_ON_OFFER = 2
_ON_OFFER_IF_ASYNCHRONOUS = 3.5
_ISLANDS_AN_OFFER = 2  # so that the batches end at different times
_USUAL_BATCH = 8  # points, which suits most algorithms
_WIDEST_BATCH = 64  # points. More teach no more.
_FEWEST_ROUNDS = 8  # in the budget. With fewer, each must build on the one before.
_MOST_SHARED_BATCHES_A_VARIABLE = 40  # of an island. With more, each has time for searches of its own.
_OWN_ISLAND_A_VARIABLE = 3_000  # evaluations, which are enough for a whole search

# The default number of epochs. Each costs every island a message and a copy of its state.
_MOST_REPORTS = 200  # of all islands together
_FEWEST_EPOCHS = 12
_MOST_EPOCHS = 50


def has_few_batches(dim: int, budget: int, width: int) -> bool:
    """Whether an island with this budget does better to share a population with the others."""
    return budget <= _MOST_SHARED_BATCHES_A_VARIABLE * dim * width


def affords_islands(dim: int, budget: int) -> bool:
    """Whether the budget is enough for two whole searches."""
    return budget >= 2 * _OWN_ISLAND_A_VARIABLE * dim


@stores("width least shares_table", lanes="islands", leg="epoch_length", tag="layout")
@dataclass(frozen=True)
class Layout:
    """The islands and batches of a run. Without `parallel`, one island runs the strategies, in batches of any size."""

    islands: int = 1  # that each run all the strategies
    width: int = 1  # the points that an island's batch should have
    least: int = 1  # and those that it must have for all workers to be busy
    epoch_length: int = 0  # each island's evaluations from one broadcast to the next
    shares_table: bool = False  # each island sees the others' evaluations and open batches at once

    @classmethod
    def single(cls, parallel: int) -> "Layout":
        return cls(1, parallel, parallel if 2 * parallel > _USUAL_BATCH else 1)

    @classmethod
    def point_by_point(cls, parallel: int) -> "Layout":
        """The layout in which each worker has an island, which gives it a new point as soon as it is free."""
        return cls(parallel, epoch_length=1, shares_table=True)

    @classmethod
    def for_fixed_shares(cls, islands: int, parallel: int) -> "Layout":
        """The layout for islands that each run one algorithm, and so work side by side as they are."""
        return cls(width=math.ceil(min(_ON_OFFER, islands) * parallel / islands))

    @classmethod
    def of(cls, dim: int, budget: int, parallel: int, interval: int | None, is_asynchronous: bool) -> "Layout":
        a_worker = _ON_OFFER_IF_ASYNCHRONOUS if is_asynchronous else _ON_OFFER
        on_offer = math.ceil(a_worker * parallel)
        staggered = min(round(_ISLANDS_AN_OFFER * a_worker), math.ceil(on_offer / _USUAL_BATCH))
        needed = max(staggered, math.ceil(on_offer / _WIDEST_BATCH))
        islands = max(needed, min(parallel, budget // (_OWN_ISLAND_A_VARIABLE * dim)))
        if islands == 1 or parallel == 1 or budget < _FEWEST_ROUNDS * parallel:
            return cls.single(parallel)
        layout = cls(islands, math.ceil(on_offer / islands), math.ceil(parallel / islands))
        return layout.for_budget(dim, budget, interval)

    def for_budget(self, dim: int, budget: int, interval: int | None) -> "Layout":
        """The same islands, with epochs that suit this budget."""
        if self.islands == 1:
            return self
        if interval:
            length = interval // self.islands
        elif has_few_batches(dim, budget // self.islands, self.width):
            length = self.width  # a shared population is only as fresh as the broadcasts
        else:
            reports = max(_MOST_REPORTS, _FEWEST_EPOCHS * self.islands)
            length = max(budget // (_MOST_EPOCHS * self.islands), budget // reports)
        return replace(self, epoch_length=max(length // self.width, 1) * self.width)

"""Finds groups of interacting variables with about D log D evaluations, where testing every pair would cost D² / 2.

Whole sets of variables are tested against each other, as in recursive differential grouping (Sun et al.). In each
pass, every group asks whether it interacts with anything outside, and if so finds one partner by halving the
candidates. Partners then join, which at least halves the groups that are still open, as in Borůvka's algorithm.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from islands.strategies.differential_grouping import interact
from islands.support.declared import stores

_MOST_NUMBERS = 2_000_000  # in one probe, which a checkpoint may have to hold


def cost(dim: int) -> int:
    """About the most that the first pass takes. Later ones have at most half as many groups each."""
    return 2 * dim * (2 + math.ceil(math.log2(dim)))


@stores("label low high alone", tag="partner search")
@dataclass(frozen=True)
class _Search:
    """One group's search for a partner among the other variables, from the one after its first and round again."""

    label: int
    low: int = 0  # the range of the candidates, which is empty until the group is known to have a partner
    high: int = 0
    alone: float = 0.0  # the fitness with only the group moved


@stores("labels base moved searches links closed at_base with_all", tag="sieve")
@dataclass
class RecursiveGrouping:
    """The tests at one base point, as far as they have got. Evaluate `probes` and `tell` until it `is_done`."""

    labels: np.ndarray
    base: np.ndarray
    moved: np.ndarray  # where each variable goes when it is moved
    searches: list[_Search] = field(default_factory=list)
    links: list[list[int]] = field(default_factory=list)  # the labels of partners, found in this pass
    closed: list[int] = field(default_factory=list)  # the labels of groups that have no partner
    at_base: float | None = None
    with_all: float | None = None  # the fitness with all variables moved

    @property
    def is_done(self) -> bool:
        return self.at_base is not None and not self.searches

    def probes(self) -> np.ndarray:
        """Two points for each search that has its turn."""
        masks = []
        for search in self._due():
            group = self.labels == search.label
            if search.low == search.high:
                masks += [group, ~group]
            else:
                part = np.zeros_like(group)
                part[self._candidates(search.label)[search.low : _middle(search.low, search.high)]] = True
                masks += [part, part | group]
        return np.where(masks or [[False], [True]], self.moved, self.base)

    def tell(self, fitness: np.ndarray, rounding: float = 0.0) -> None:
        if not np.isfinite(fitness).all() or (self.at_base is None and fitness[0] == fitness[1]):
            self.at_base = math.nan  # holes and plateaus tell nothing
            self.give_up()
            return
        if self.at_base is None:
            self.at_base, self.with_all = fitness.tolist()
        else:
            due = self._due()
            pairs = fitness.reshape(-1, 2).tolist()
            narrowed = [
                self._narrowed(search, *pair, rounding=rounding) for search, pair in zip(due, pairs, strict=True)
            ]
            self.searches = [search for search in narrowed if search] + self.searches[len(due) :]
        if not self.searches:
            self._begin_pass()

    def give_up(self) -> None:
        """End the tests, and take all that is not known to be apart as one group."""
        is_open = ~np.isin(self.labels, self.closed)
        self.labels = np.where(is_open, self.labels[is_open.argmax()], self.labels)
        self.searches = []

    def _due(self) -> list[_Search]:
        return self.searches[: max(_MOST_NUMBERS // (2 * len(self.base)), 1)]

    def _candidates(self, label: int) -> np.ndarray:
        group = self.labels == label
        order = np.roll(np.arange(len(group)), -group.argmax())
        return order[~group[order]]

    def _narrowed(self, search: _Search, first: float, second: float, *, rounding: float) -> _Search | None:
        label = search.label
        low = search.low
        high = search.high
        alone = search.alone
        if low == high:
            if not self._interact(self.with_all, first, second, rounding):
                self.closed.append(label)
                return None
            high = int(np.count_nonzero(self.labels != label))
            alone = first
        elif self._interact(second, alone, first, rounding):
            high = _middle(low, high)
        else:
            low = _middle(low, high)
        if high - low > 1:
            return _Search(label, low, high, alone)
        self.links.append([label, self.labels.item(self._candidates(label)[low])])
        return None

    def _interact(self, both: float | None, one: float, other: float, rounding: float) -> bool:
        return bool(interact(np.array([both, -one, -other, self.at_base]), len(self.base), rounding))

    def _begin_pass(self) -> None:
        member = {label: i for i, label in enumerate(self.labels.tolist())}
        self.labels = self.labels.copy()
        # The partner's label stays, so joining a closed group, which only rounding can cause, closes a group too.
        for one, other in self.links:
            self.labels[self.labels == self.labels[member[one]]] = self.labels[member[other]]
        self.links = []
        still_open = sorted(set(self.labels.tolist()) - set(self.closed))
        self.searches = list(map(_Search, still_open)) if len(still_open) > 1 else []


def _middle(low: int, high: int) -> int:
    """Where to split the candidates. Trying the next variable first settles a chain or a dense problem at once."""
    return 1 if low == 0 else (low + high) // 2

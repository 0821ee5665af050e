"""The variables whose value is a list of items. In a row, each has one number for each of its items."""

import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from islands.model.variables import OPTIONAL, Choice, Integer, When, in_order, place_among, spelt_out
from islands.support.checks import MAX_DIM, whole

_LARGEST_COUNT = 1e300  # of different values. More count as infinitely many.


class _OfItems:
    """What a permutation and a subset have in common."""

    items: Sequence[Any]

    def places_of(self, value: Any) -> list[int]:
        """The index of each item in a value. Raises ValueError with what is wrong with it, to follow "it"."""
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise ValueError("is not a list of items")
        places: dict[int, None] = {}
        for item in value:
            place = self._place_of(item)
            if place is None:
                raise ValueError(f"has {item!r:.80}, which is not among the items")
            if place in places:
                raise ValueError(f"has {item!r:.80} twice")
            places[place] = None
        return list(places)

    def may_be_an_item(self, given: Any) -> bool:
        """Whether it is an item, or at least no list of them."""
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        return not is_list or self._place_of(given) is not None

    def _place_of(self, item: Any) -> int | None:
        place = self._places.get(item) if _is_hashable(item) else None
        return place_among(Choice(self.items), item) if place is None else place

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {item: i for i, item in enumerate(self.items) if _is_hashable(item)}


@dataclass(frozen=True, init=False, repr=False)
class Permutation(_OfItems):
    """An order of all the items. Your function gets it as a list.

    Args:
        items: The items, which must differ; or a count n, which stands for the numbers from 0 to n - 1.
        when: As for `Real`.

    It must stand in a dict of variables, and a `LinearConstraint` cannot involve it. Each item counts as one variable
    for the default budget and the limits, and an algorithm that you name searches one real key for it. A table has its
    value as a list, and a CSV cell as JSON or with commas between the items.

    >>> bounds = {"route": Permutation(30), "coats": Permutation(["primer", "filler", "paint"])}
    """

    items: tuple[Any, ...]
    when: When = field(default=None, kw_only=True, hash=False, metadata=OPTIONAL)

    __repr__ = spelt_out

    def __init__(self, items: int | Iterable[Any], *, when: When = None) -> None:
        object.__setattr__(self, "items", _checked_items("Permutation", items))
        object.__setattr__(self, "when", when)

    @property
    def column(self) -> Integer:
        """What each of its numbers in a row is: the index of the item in that place."""
        return Integer(0, len(self.items) - 1)

    @property
    def value_count(self) -> float:
        is_countable = math.lgamma(len(self.items) + 1) < math.log(_LARGEST_COUNT)
        return math.factorial(len(self.items)) if is_countable else math.inf

    def value_of(self, row: Sequence[float]) -> list[Any]:
        items = self.items
        return [items[int(each)] for each in row]

    def row_of(self, value: Any) -> list[int]:
        places = self.places_of(value)
        for missing in set(range(len(self.items))).difference(places):
            raise ValueError(f"lacks {self.items[missing]!r:.80}")
        return places


@dataclass(frozen=True, init=False, repr=False)
class Subset(_OfItems):
    """Some of the items. Your function gets them as a list, in the order in which they are given here.

    Args:
        items: As for `Permutation`.
        size: How many are chosen: a number, a pair with the least and the most, or a `range`. The default is any.
        when: As for `Real`.

    The rules for a `Permutation` hold for it too, except that a `LinearConstraint` has a column for each item.

    >>> bounds = {"sensors": Subset(200, size=10), "extras": Subset(["rack", "lamp", "bell"], size=(1, 2))}
    """

    items: tuple[Any, ...]
    size: tuple[int, int]
    when: When = field(default=None, kw_only=True, hash=False, metadata=OPTIONAL)

    __repr__ = spelt_out

    def __init__(self, items: int | Iterable[Any], size: Any = None, *, when: When = None) -> None:
        object.__setattr__(self, "items", _checked_items("Subset", items))
        object.__setattr__(self, "size", _checked_size(size, len(self.items)))
        object.__setattr__(self, "when", when)

    @property
    def column(self) -> Integer:
        """What each of its numbers in a row is: 1 if that item is chosen."""
        least, most = self.size
        return Integer(1 if least == len(self.items) else 0, 1 if most else 0)

    @property
    def value_count(self) -> float:
        least, most = self.size
        total = 0
        for size in range(least, most + 1):
            total += math.comb(len(self.items), size)
            if total > _LARGEST_COUNT:
                return math.inf
        return total

    def value_of(self, row: Sequence[float]) -> list[Any]:
        return [item for item, is_chosen in zip(self.items, row, strict=True) if is_chosen]

    def row_of(self, value: Any) -> list[int]:
        places = set(self.places_of(value))
        least, most = self.size
        if not least <= len(places) <= most:
            raise ValueError(f"has {len(places)} items instead of {least}" + (f" to {most}" if most > least else ""))
        return [1 if i in places else 0 for i in range(len(self.items))]


Combinatorial = Permutation | Subset


def _checked_items(kind: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, numbers.Number):
        return tuple(range(whole(f"a {kind}'s number of items", given, 1, MAX_DIM)))
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise ValueError(f"{kind} takes a list of items or their number, not {given!r:.200}")
    if isinstance(given, set | frozenset):
        given = in_order(given)
    items = tuple(item for item, _ in zip(given, range(MAX_DIM + 1), strict=False))
    if not 0 < len(items) <= MAX_DIM:
        raise ValueError(f"{kind} takes from 1 to {MAX_DIM:,} items, but was given {'more' if items else 'none'}")
    seen = set()
    for item in filter(_is_hashable, items):
        if item in seen:
            raise ValueError(f"{kind} has the item {item!r:.80} twice; give each copy a name or a number of its own")
        seen.add(item)
    return items


def _checked_size(given: Any, count: int) -> tuple[int, int]:
    if given is None:
        return 0, count
    if isinstance(given, range):
        if given.step != 1 or not given:
            raise ValueError(f"a Subset's size cannot be {given}: a range must have a step of 1, and not be empty")
        given = given[0], given[-1]
    ends = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given, given]
    if len(ends) != 2:
        raise ValueError(f"a Subset's size must be a number, a (least, most) pair or a range, not {given!r:.200}")
    least, most = (whole(f"the size of a Subset of {count:,} items", each, 0, count) for each in ends)
    if least > most:
        raise ValueError(f"a Subset's least size, {least}, is above its most, {most}")
    return least, most


def _is_hashable(item: Hashable) -> bool:
    try:
        hash(item)
    except TypeError:
        return False
    return True

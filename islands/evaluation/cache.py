"""The cache of evaluated points, which keeps a search over discrete variables from paying for one twice.

It holds two million points. With `parallel` and real variables too, two islands may now and then try the same point.
"""

from dataclasses import dataclass, field

import numpy as np

from islands.support.declared import stores
from islands.support.kernels import kernel

MOST_CACHED = 2_000_000  # points, of 16 bytes each. A full cache starts again.


@stores("keys fitness", tag="record")
@dataclass(frozen=True)
class Cache:
    """The fitness of each point under a 64-bit digest of its row, in the order of the digests."""

    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    fitness: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, entries: dict[int, float]) -> "Cache":
        keys = np.fromiter(entries, np.uint64)
        fitness = np.fromiter(entries.values(), float)
        order = keys.argsort()
        return cls(keys[order], fitness[order])

    def __add__(self, newer: "Cache") -> "Cache":
        if len(self.keys) + len(newer.keys) > MOST_CACHED:
            return newer
        is_new = np.isnan(self.fitness_of(newer.keys))
        keys = newer.keys[is_new]
        places = self.keys.searchsorted(newer.keys[is_new])
        return Cache(np.insert(self.keys, places, keys), np.insert(self.fitness, places, newer.fitness[is_new]))

    def fitness_of(self, keys: np.ndarray) -> np.ndarray:
        """The fitness under each key, or NaN where it has none."""
        if not len(self.keys):
            return np.full(len(keys), np.nan)
        places = self.keys.searchsorted(keys) % len(self.keys)
        return np.where(self.keys[places] == keys, self.fitness[places], np.nan)


@stores("fresh", tag="memory")
@dataclass
class CacheView:
    """The island's cache as of the start of a step, together with the points that the step has evaluated."""

    fresh: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.earlier = Cache()

    @property
    def count(self) -> int:
        return len(self.earlier.keys) + len(self.fresh)

    def fitness_of(self, keys: np.ndarray) -> np.ndarray:
        earlier = self.earlier.fitness_of(keys).tolist()
        return np.array(list(map(self.fresh.get, keys.tolist(), earlier)))

    def repeats(self, keys: np.ndarray) -> np.ndarray:
        """Which keys are known, or stand earlier in this same list."""
        listed = keys.tolist()
        is_repeat = ~np.isnan(self.fitness_of(keys))
        if len(set(listed)) < len(listed):
            first: dict[int, int] = {}
            is_repeat |= [first.setdefault(key, i) != i for i, key in enumerate(listed)]
        return is_repeat

    def enter(self, keys: np.ndarray, fitness: np.ndarray) -> None:
        self.fresh.update(zip(keys.tolist(), fitness.tolist(), strict=True))


def keys_of(rows: np.ndarray) -> np.ndarray:
    keys = np.empty(len(rows), np.uint64)
    _digest(keys, np.ascontiguousarray(rows + 0.0).view(np.uint64))  # the sum turns -0 into 0
    return keys


@kernel
def _digest(keys: np.ndarray, bits: np.ndarray) -> None:
    """Each number is mixed in by SplitMix64's finaliser."""
    for i in range(bits.shape[0]):
        key = np.uint64(0)
        for j in range(bits.shape[1]):
            key = (key ^ bits[i, j]) + np.uint64(0x9E3779B97F4A7C15)
            key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            key ^= key >> np.uint64(31)
        keys[i] = key

"""Which island sends migrants to which."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from islands.support.checks import choose, whole

Edges = tuple[tuple[int, int], ...]


class Shape(StrEnum):
    """A topology that has a name, and suits any number of islands."""

    RING = "ring"
    FULLY_CONNECTED = "fully-connected"
    STAR = "star"
    TORUS = "torus"
    NONE = "none"
    RANDOM = "random"  # each island draws one destination, anew for each migration

    @property
    def varies(self) -> bool:
        return self is Shape.RANDOM

    def edges(self, n: int, rng: np.random.Generator) -> Edges:
        """The (source, destination) routes of one migration among n islands."""
        return tuple(sorted({(source, to) for source, to in self._pairs(n, rng) if source != to}))

    def description(self) -> str:
        return self.value

    def _pairs(self, n: int, rng: np.random.Generator) -> Iterable[tuple[int, int]]:
        match self:
            case Shape.RING:
                return ((i, (i + 1) % n) for i in range(n))
            case Shape.FULLY_CONNECTED:
                return ((i, j) for i in range(n) for j in range(n))
            case Shape.STAR:
                return (edge for i in range(n) for edge in ((0, i), (i, 0)))
            case Shape.TORUS:
                return _torus(n)
            case Shape.NONE:
                return ()
            case Shape.RANDOM:
                return ((i, (i + int(rng.integers(1, max(n, 2)))) % n) for i in range(n))


@dataclass(frozen=True)
class Routes:
    """A topology that the user spelt out."""

    pairs: Edges
    varies = False

    def edges(self, n: int, rng: np.random.Generator) -> Edges:
        return self.pairs

    def description(self) -> Edges:
        return self.pairs


Topology = Shape | Routes


class Sources:
    """For each of n islands, the islands that send it migrants in an epoch."""

    def __init__(self, topology: Topology, n: int, rng_of_epoch: Callable[[int], np.random.Generator]) -> None:
        self._topology = topology
        self._n = n
        self._rng_of_epoch = rng_of_epoch
        self._sources: list[list[int]] = []

    def in_epoch(self, epoch: int) -> list[list[int]]:
        if self._topology.varies or not self._sources:
            self._sources = [[] for _ in range(self._n)]
            for source, destination in self._topology.edges(self._n, self._rng_of_epoch(epoch)):
                self._sources[destination].append(source)
        return self._sources


def as_topology(given: Any, n: int) -> Topology:
    """The topology for a name, or for (source, destination) pairs among n islands."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return choose("topology", Shape.FULLY_CONNECTED if given == "full" else given, Shape)
    checked = []
    for edge in given:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise ValueError(f"topology must be a name or a list of (source, destination) pairs, but holds {edge!r}")
        source, destination = (whole(f"an island in topology edge {tuple(edge)}", end, 0, 10**9) for end in edge)
        if max(source, destination) >= n:
            raise ValueError(f"topology edge {(source, destination)} names a missing island: they are 0 to {n - 1}")
        if source == destination:
            raise ValueError(f"topology edge {(source, destination)} leads from an island to itself")
        checked.append((source, destination))
    return Routes(tuple(sorted(set(checked))))


def _torus(n: int) -> Iterable[tuple[int, int]]:
    rows = max(r for r in range(1, math.isqrt(n) + 1) if n % r == 0)
    columns = n // rows
    for i in range(n):
        row, column = divmod(i, columns)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            yield i, (row + down) % rows * columns + (column + right) % columns

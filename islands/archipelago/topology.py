"""Which island sends migrants to which."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from islands._checks import choose, whole

Edges = tuple[tuple[int, int], ...]
Topology = str | Edges


def _torus(n: int) -> Iterable[tuple[int, int]]:
    rows = max(r for r in range(1, math.isqrt(n) + 1) if n % r == 0)
    columns = n // rows
    for i in range(n):
        row, column = divmod(i, columns)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            yield i, (row + down) % rows * columns + (column + right) % columns


_FIXED: dict[str, Callable[[int], Iterable[tuple[int, int]]]] = {
    "ring": lambda n: ((i, (i + 1) % n) for i in range(n)),
    "fully-connected": lambda n: ((i, j) for i in range(n) for j in range(n)),
    "star": lambda n: (edge for i in range(n) for edge in ((0, i), (i, 0))),
    "torus": _torus,
    "none": lambda n: (),
}
NAMES = (*_FIXED, "random")


def as_topology(given: Any, n: int) -> Topology:
    """A topology's name, or checked (source, destination) edges."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return choose("topology", "fully-connected" if given == "full" else given, NAMES)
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
    return tuple(sorted(set(checked)))


def edges(topology: Topology, n: int, rng: np.random.Generator) -> Edges:
    """The routes of one migration. In the random topology, each island draws one destination."""
    pairs: Iterable[tuple[int, int]]
    if topology == "random":
        pairs = [(i, (i + int(rng.integers(1, max(n, 2)))) % n) for i in range(n)]
    else:
        pairs = _FIXED[topology](n) if isinstance(topology, str) else topology
    return tuple(sorted({(source, destination) for source, destination in pairs if source != destination}))

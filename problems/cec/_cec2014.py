"""Builds the functions of CEC 2014, and of the later suites, which have the same form."""

import math

import numpy as np

from problems.cec._parts import (
    SCALES,
    Array,
    Part,
    Term,
    basic,
    chained,
    composition,
    linear,
    load,
    lunacek,
    lunacek_scale,
)
from problems.cec._program import Program, Rows
from problems.cec._tables import FUNCTIONS, Composition, Definition, Hybrid


def build(year: int, number: int, dim: int) -> Part:
    definition = FUNCTIONS[year][number]
    if not isinstance(definition, Composition):
        return _part(definition, year, number, dim, None)
    names = definition.parts.split()
    definitions = [FUNCTIONS[year][int(name)] if name.isdigit() else name for name in names]
    parts = [_part(each, year, number, dim, c) for c, each in enumerate(definitions)]
    return composition(parts, definition)


def _part(definition: Definition, year: int, number: int, dim: int, c: int | None) -> Part:
    """A basic or hybrid function with its shift and rotation. `c` is its place in a composition, if it is in one."""

    def data(kind: str) -> Array:
        if c is None:
            return load(year, dim)[f"{kind}_{number}"]
        if year != 2014:
            return load(year, dim)[f"{kind}_{number}_{c}"]
        joined = load(year, dim)[f"{kind}_{number}"]
        return joined[c, :dim].copy() if kind == "shift" else joined[c * dim : (c + 1) * dim]

    shift = np.zeros(dim) if (year, number) == (2020, 4) else data("shift")  # the organisers' code does not shift it
    if isinstance(definition, Hybrid):
        return Part(shift, _hybrid(definition, shift, data("rotation")[data("shuffle").astype(int)]))
    assert isinstance(definition, str)
    name = definition.rstrip("*")
    matrix = None if definition.endswith("*") else data("rotation")
    if name == "lunacek":
        return Part(shift, lunacek(shift, matrix))
    return Part(shift, chained(linear(matrix, SCALES.get(name, 1.0)), basic(name, dim)))


def _hybrid(hybrid: Hybrid, shift: Array, shuffled: Array) -> Term:
    """A hybrid function. The shuffle and each piece's scale are folded into the rows of one matrix."""
    sizes = [math.ceil(share * len(shift)) for share in hybrid.shares]
    sizes[hybrid.takes_the_rest] += len(shift) - sum(sizes)
    blocks = []
    pieces = []
    start = 0
    for name, size in zip(hybrid.parts.split(), sizes, strict=True):
        piece = slice(start, start + size)
        # In the organisers' code, schaffer7 reads the first variables and lunacek the first signs, not their own.
        rows = shuffled[:size] if name == "schaffer7" else shuffled[piece]
        scale = lunacek_scale(shift[:size, None]) if name == "lunacek" else SCALES.get(name, 1.0)
        blocks.append(rows * scale)
        pieces.append((basic(name, size), piece))
        start += size

    def term(program: Program, z: Rows, out: Rows) -> None:
        for function, piece in pieces:
            function(program, z[piece], out)

    return chained(linear(np.vstack(blocks), 1.0), term)

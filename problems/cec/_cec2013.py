"""Builds the functions of CEC 2013, each of which has its own chain of transforms."""

import numpy as np

from problems.cec import _transforms
from problems.cec._parts import SCALES, Array, Part, Transform, basic, chained, composition, linear, load, lunacek
from problems.cec._program import Program, Rows
from problems.cec._tables import FUNCTIONS, Composition

_CONDITIONING = {
    "schaffer7": 10, "ackley": 10, "weierstrass": 10, "rastrigin": 10, "schwefel": 10,
    "griewank": 100, "katsuura": 100, "lunacek": 100,
}  # fmt: skip


def build(number: int, dim: int) -> Part:
    definition = FUNCTIONS[2013][number]
    if isinstance(definition, Composition):
        parts = [_part(name, dim, c) for c, name in enumerate(definition.parts.split())]
        return composition(parts, definition)
    assert isinstance(definition, str)
    return _part(definition, dim, 0)


def _part(definition: str, dim: int, c: int) -> Part:
    """The basic function that `definition` names, with the shift and the rotations of component c."""
    # The organisers' code reads every dimension's shifts from one stream of numbers.
    shift = np.concatenate([load(2013, 100)[f"shift_{k}"] for k in range(1, 11)])[c * dim : (c + 1) * dim]
    name = definition.rstrip("*").removeprefix("step-")
    rotated = not definition.endswith("*")
    a = load(2013, dim)[f"rotation_{c + 1}"] if rotated else np.eye(dim)
    b = load(2013, dim)[f"rotation_{c + 2}"] if rotated else np.eye(dim)
    stretch = np.diag(_CONDITIONING.get(name, 1) ** (np.arange(dim) / (2 * (dim - 1))))
    if name == "lunacek":
        return Part(shift, lunacek(shift, b @ stretch @ a))
    return Part(shift, chained(_transform(name, definition.startswith("step-"), a, b, stretch), basic(name, dim)))


def _transform(name: str, stepped: bool, a: Array, b: Array, stretch: Array) -> Transform:
    """The chain of transforms before a basic function, from its two rotations and its conditioning."""
    scale = SCALES.get(name, 1.0)
    first = _product(scale * a)

    def oscillated(program: Program, y: Rows) -> Rows:
        z = first(program, y)
        program.transform(_transforms.oscillate, z)
        return z

    def skewed(program: Program, y: Rows) -> Rows:
        stale = y if scale == 1 else linear(None, scale)(program, y)
        return _product(b @ stretch)(program, _skewed(program, first(program, y), 0.5, stale))

    def for_rastrigin(program: Program, y: Rows) -> Rows:
        z = first(program, y)
        if stepped:
            program.transform(_transforms.round_to_halves, z)
        copy = linear(None, 1.0)(program, z)
        program.transform(_transforms.oscillate, copy)
        return _product(a @ stretch @ b)(program, _skewed(program, copy, 0.2, z))

    if name in ("elliptic", "discus"):
        return oscillated
    if name in ("cigar", "schaffer6", "schaffer7", "ackley", "weierstrass"):
        return skewed
    if name == "rastrigin":
        return for_rastrigin
    return _product(scale * (b @ stretch @ a if name == "katsuura" else stretch @ a))


def _product(matrix: Array) -> Transform:
    """Multiplication by a matrix, which is cheaper if the matrix is diagonal."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return linear(matrix, 1.0)
    return linear(None, diagonal)


def _skewed(program: Program, z: Rows, beta: float, stale: Rows) -> Rows:
    out = program.new_rows(len(z))
    program.transform(_transforms.skew, z, out, stale, np.full((1, 1), beta))
    return out

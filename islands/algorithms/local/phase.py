"""The phases of a gradient descent, which all of them share."""

from enum import IntEnum

import numba

from islands.support.compilable import Kind
from islands.support.declared import stores


@stores(tag="descent phase")
class Phase(IntEnum):
    """The purpose of a descent's next batch: to find a start, to estimate a gradient, or to search along a line."""

    START = 1
    GRADIENT = 2
    LINE = 3
    PROBE = 4  # for how coarsely the outputs are rounded

    @classmethod
    def _missing_(cls, value: object) -> "Phase | None":
        """Earlier checkpoints have the name in place of the number."""
        return cls.__members__.get(str(value).upper())


PHASE = Kind(numba.typeof(Phase.START), lambda each: each)

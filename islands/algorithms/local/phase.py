"""The phases of a gradient descent, which BFGS and SQP share."""

from enum import StrEnum

from islands.support.declared import stores


@stores(tag="descent phase")
class Phase(StrEnum):
    """The purpose of a descent's next batch: to find a start, to estimate a gradient, or to search along a line."""

    START = "start"
    GRADIENT = "gradient"
    LINE = "line"
    PROBE = "probe"  # for how coarsely the outputs are rounded

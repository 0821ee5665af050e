"""The rounds that a descent goes through."""

from enum import StrEnum

from islands.support.declared import stores


@stores(tag="descent phase")
class Phase(StrEnum):
    """What the next batch is for."""

    START = "start"
    GRADIENT = "gradient"
    LINE = "line"

"""Why a run is not going on."""

from enum import StrEnum

from islands.support.declared import stores


@stores(tag="stop")
class Stop(StrEnum):
    """The first five end a run for good. After the others, it can go on from a checkpoint."""

    BUDGET = "budget"
    TARGET = "target"
    STAGNATION = "stagnation"
    EXHAUSTED = "exhausted"
    STARVED = "starved"
    TIME = "time"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    RUNNING = "running"  # it is going on, and this is a look at it

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    @property
    def is_mishap(self) -> bool:
        return self in (Stop.ERROR, Stop.INTERRUPTED)


_MESSAGES = {
    Stop.BUDGET: "The budget is spent.",
    Stop.TARGET: "The target is reached.",
    Stop.STAGNATION: "The best value has stopped improving.",
    Stop.EXHAUSTED: "Every point has been tried.",
    Stop.STARVED: "Nearly all points that the search comes up with are known, or break a constraint that must hold.",
    Stop.TIME: "The time limit is reached.",
    Stop.CALLBACK: "The callback asked to stop.",
    Stop.INTERRUPTED: "The run was interrupted.",
    Stop.ERROR: "The run failed.",
    Stop.RUNNING: "The run is in progress.",
}

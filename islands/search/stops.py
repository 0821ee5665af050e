"""Why a run is not going on."""

from enum import StrEnum

from islands.support.declared import stores


@stores(tag="stop")
class Stop(StrEnum):
    """Why a run has stopped. After the first seven, it goes on from its checkpoint only under other settings."""

    BUDGET = "budget"
    TARGET = "target"
    STAGNATION = "stagnation"
    CONVERGED = "converged"
    EXHAUSTED = "exhausted"
    STARVED = "starved"
    NO_PROPOSALS = "no proposals"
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
    Stop.CONVERGED: "The search has converged within the tolerances.",
    Stop.EXHAUSTED: "Every point has been tried.",
    Stop.STARVED: "Nearly all points that the search comes up with are known, or break a constraint that must hold.",
    Stop.NO_PROPOSALS: "No strategy has anything more to propose.",
    Stop.TIME: "The time limit is reached.",
    Stop.CALLBACK: "The callback asked to stop.",
    Stop.INTERRUPTED: "The run was interrupted.",
    Stop.ERROR: "The run failed.",
    Stop.RUNNING: "The run is in progress.",
}

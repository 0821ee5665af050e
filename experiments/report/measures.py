"""The measures by which the runs of a campaign are compared: error, hypervolume and IGD+."""

from typing import NamedTuple


class Measure(NamedTuple):
    """A measure of a run's quality, with the words that the report has for it."""

    name: str
    prefix: str = ""  # of its files
    note: str = ""
    is_maximised: bool = False  # and then drawn as it is, where the others are drawn in decades


_SCALE = (
    "Each objective is scaled so that the true front runs from 0 to 1. Where that is unknown, the best points of all "
    "runs stand in for it."
)
ERROR = Measure("error")
HYPERVOLUME = Measure(
    "hypervolume",
    "hypervolume-",
    f"The volume that a run's front dominates, up to 1.1 in each objective; higher is better. {_SCALE}",
    is_maximised=True,
)
IGD_PLUS = Measure(
    "IGD+",
    "igd-plus-",
    f"The mean distance by which the true front's points are ahead of a run's nearest; lower is better. {_SCALE}",
)

"""When an attempt has fallen so far behind the best that it is ended."""

from islands.support.kernels import shared

# An attempt is pruned once it has been so many spreads of its population behind, for so many batches in a row.
_SPREADS_BEHIND = 20
BATCHES_BEHIND = 5
_LEAST_LAG = 1e-13  # relative. A smaller one is rounding.


@shared
def lags(attempt_fitness: float, to_beat: float) -> bool:
    """Whether the attempt is behind at all. Only then is the spread of its population needed."""
    return attempt_fitness - to_beat > _LEAST_LAG * abs(to_beat)


@shared
def is_far_behind(attempt_fitness: float, to_beat: float, spread: float) -> bool:
    return attempt_fitness - to_beat > _SPREADS_BEHIND * spread

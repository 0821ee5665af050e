"""Quality indicators of a Pareto front: the hypervolume and IGD+. Lower objectives are better throughout."""

import numpy as np

from islands.support.dominance import extent, spread_out

_CORNER = 1.1  # the hypervolume's reference point, in ranges of the best front
_MOST_EXACT = 5  # objectives. With more, an exact hypervolume can take hours.
_DIRECTIONS = 2**14  # samples of the hypervolume's estimate
_SAMPLE = 500  # points that stand in for a true front


def hypervolume(values: np.ndarray, corner: np.ndarray) -> float:
    """The volume that the points dominate, up to the reference point `corner`. It is estimated for many objectives."""
    import moocore

    inside = values[(values < corner).all(axis=1)]
    if not len(inside):
        return 0.0
    if len(corner) <= _MOST_EXACT:
        return float(moocore.hypervolume(inside, ref=corner))
    return float(moocore.hv_approx(inside, ref=corner, nsamples=_DIRECTIONS))


def best_among(fronts: list[np.ndarray]) -> np.ndarray:
    """An even sample of the points that none of these fronts dominates. It stands in for an unknown true front."""
    import moocore

    best = moocore.filter_dominated(np.concatenate(fronts))
    return best[spread_out(best, _SAMPLE)]


class ReferenceFront:
    """The indicators of fronts against a reference front, scaled so that its objectives run from 0 to 1."""

    def __init__(self, best: np.ndarray) -> None:
        self._lowest, self._ranges = extent(best)
        self._best = self._scaled(best)

    def hypervolume(self, values: np.ndarray) -> float:
        return hypervolume(self._scaled(values), np.full(values.shape[1], _CORNER))

    def igd_plus(self, values: np.ndarray) -> float:
        """The mean distance by which the best front's points are ahead of their nearest (Ishibuchi et al., 2015)."""
        import moocore

        return float(moocore.igd_plus(self._scaled(values), ref=self._best)) if len(values) else np.inf

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self._lowest) / self._ranges

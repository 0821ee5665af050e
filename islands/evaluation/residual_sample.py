"""The residuals that a fit keeps for its standard errors. Those of all its evaluations would fill the memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from islands.support.declared import stores

_ROWS_A_VARIABLE = 40  # about three along each variable, at each of a dozen scales
_LATEST_A_VARIABLE = 3  # of a descent that may be about to take the lead
_MOST_NUMBERS = 2_000_000


@stores("positions rows fitness residuals", tag="residual sample")
@dataclass(frozen=True)
class ResidualSample:
    """Some of an island's evaluations with their residuals, oldest first."""

    positions: np.ndarray  # the island's evaluations before each
    rows: np.ndarray
    fitness: np.ndarray
    residuals: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: np.ndarray) -> "ResidualSample":
        return ResidualSample(*(each[which] for each in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["ResidualSample"]) -> "ResidualSample":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    @property
    def capacity(self) -> int:
        """How many evaluations are worth keeping."""
        dim = self.rows.shape[1]
        return min(_ROWS_A_VARIABLE * (dim + 1), _MOST_NUMBERS // (dim + self.residuals.shape[1]) + 1)

    def thinned(self) -> "ResidualSample":
        """The best, the latest, and some at every scale and in every direction from the best.

        Which distance gives the best slopes depends on the objective's noise, which is not known yet.
        """
        best = int(self.fitness.argmin())
        centre = self.rows[best]
        scales = np.ptp(self.rows, axis=0)
        scales = np.where(centre == 0, scales, np.fmin(scales, np.abs(centre)))
        offsets = np.abs(self.rows - centre) / np.where(scales > 0, scales, 1)
        decades = np.floor(np.log10(offsets.max(axis=1) + 1e-300))
        groups = decades * len(centre) + offsets.argmax(axis=1)
        order = np.lexsort((-self.positions, groups))
        turns = np.empty(len(self))  # at which each is taken, if the groups take turns to give their latest
        turns[order] = np.arange(len(self)) - np.searchsorted(groups[order], groups[order])
        turns[-min(_LATEST_A_VARIABLE * (len(centre) + 1), self.capacity // 2 + 1) :] = -1
        turns[best] = -2
        return self[np.sort(np.lexsort((decades, turns))[: self.capacity])]

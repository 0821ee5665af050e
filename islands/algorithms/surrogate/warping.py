"""The transform of an output under which a Gaussian process fits it better."""

import math
from dataclasses import dataclass

import numpy as np

Array = np.ndarray

_LEAST_BEND = 1e-4  # nearer to 0, the derivatives would cancel
_TIE_RATIO = 1e3
_EDGE = 1e-12  # keeps the logarithm defined for a value that lies past the range


@dataclass(frozen=True)
class Warping:
    """A shifted logarithm that takes `low` to 0 and `high` to 1.

    Its slope at `low` is exp(`bend`) times that at `high`. A positive bend therefore spreads out the low values, a
    negative one the high values, and with 0 it is a straight line.
    """

    low: float
    high: float
    bend: float = 0.0

    @classmethod
    def spanning(cls, values: Array, limit: float | None) -> "Warping":
        """The straight line over these values, and over a constraint's limit, which must stay within the range."""
        ends = values if limit is None else np.append(values, limit)
        low = float(ends.min())
        high = float(ends.max())
        return cls(low, high if high > low else low + max(abs(low), 1.0))

    def bent(self, bend: float) -> "Warping":
        return Warping(self.low, self.high, math.copysign(max(abs(bend), _LEAST_BEND), bend))

    def __call__(self, values: Array) -> Array:
        shares = self.shares(values)
        if not self.bend:
            return shares
        return np.log1p(np.maximum(math.expm1(self.bend) * shares, _EDGE - 1)) / self.bend

    def inverse(self, warped: Array) -> Array:
        shares = np.expm1(self.bend * warped) / math.expm1(self.bend) if self.bend else warped
        return self.low + shares * (self.high - self.low)

    def shares(self, values: Array) -> Array:
        """How far each value lies along the range."""
        return (values - self.low) / (self.high - self.low)

    def rates(self, shares: Array) -> Array:
        """The derivative by `bend` of each warped value."""
        if not self.bend:
            return np.zeros(len(shares))
        growth = math.expm1(self.bend)
        return (shares * (1 + growth) / (1 + growth * shares) - np.log1p(growth * shares) / self.bend) / self.bend

    def log_jacobian(self, shares: Array) -> tuple[float, float]:
        """The sum of the logarithms of its slopes at these shares, and the derivative of that by `bend`."""
        if not self.bend:
            return 0.0, 0.0
        growth = math.expm1(self.bend)
        total = len(shares) * math.log(growth / self.bend) - np.log1p(growth * shares).sum()
        pulls = shares * (1 + growth) / (1 + growth * shares)
        return total, len(shares) * ((1 + growth) / growth - 1 / self.bend) - pulls.sum()


def off_the_ends(shares: Array) -> Array:
    """The shares, with those at an end of the range moved halfway to the next.

    A likelihood that took the slope at the very end would reward an ever sharper bend, just to set that value apart.
    """
    return np.clip(shares, _first_step(shares) / 2, 1 - _first_step(1 - shares) / 2)


def _first_step(shares: Array) -> float:
    """The least share that is no tie with the lowest. Ties are those far below all others, unless they are most."""
    rising = np.sort(shares[shares > shares.min()])
    lower = rising[: max(len(rising) - len(shares) // 3, 0)]
    gaps = np.flatnonzero(lower[1:] > _TIE_RATIO * lower[:-1])
    return float(rising[gaps[-1] + 1 if len(gaps) else 0]) if len(rising) else 0.0

"""An objective's value together with its constraints and any further results."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.support.numbers import as_floats


@dataclass(frozen=True)
class Outcome:
    """What an objective returns when one simulation gives more than the value.

    A vectorised objective gives n values, constraints of shape (n,) or (n, m), n entries under each name, and a row
    of residuals for each point.

    Args:
        value: The objective's value. It may be None or NaN where there is none.
        constraints: One number, several, or a dict of numbers by name. The point is feasible where all are at most 0.
            Every call must give equally many, under the same names.
        info: Numbers, text or lists by name. The search ignores them, and they become columns of `result.evaluations`.
        residuals: The misfits of a model to its data, in the place of `value`, which is then their sum of squares.
            They let the search take Gauss-Newton steps. Every call must give equally many.

    A simulation without a value may return `Outcome(None, constraints)` if it can still say how far off it was. A
    constraint changes the search only once a point has broken it.

    A complex residual counts as its two parts. Gauss-Newton steps follow neither constraints nor discrete variables, so
    other strategies then get most of the budget. The steps are left out under noise, above 500 variables, and where the
    residuals times the variables exceed ten million.

    >>> def simulate(x):
    ...     area = x[0] * x[1]
    ...     return Outcome(area, constraints={"load": 2 - area * x[1]}, info={"ratio": x[1] / x[0]})
    >>> result = minimize(simulate, [(0.5, 3)] * 2, budget=2_000, seed=1)
    >>> result.x.round(2).tolist(), result.evaluations.column_names[:5]
    ([0.5, 2.0], ['x0', 'x1', 'value', 'load', 'ratio'])

    >>> def misfit(x):
    ...     return Outcome(residuals=[x[0] * 2 ** (-t / x[1]) - seen for t, seen in [(0, 8), (3, 4), (6, 2)]])
    >>> minimize(misfit, [(1, 20)] * 2, budget=50, seed=1).x.round(4).tolist()
    [8.0, 3.0]
    """

    value: Any = None
    constraints: Any = ()
    info: Mapping[str, Any] | None = None
    residuals: Any = field(default=None, kw_only=True)


def real_residuals(given: Any) -> np.ndarray | None:
    """Residuals as an array of floats, or None if they are no numbers. A complex one counts as its two parts."""
    if isinstance(given, np.ndarray) and np.iscomplexobj(given):
        return np.stack([np.real(given), np.imag(given)], axis=-1).astype(float)
    return as_floats(given)


def sums_of_squares(residuals: np.ndarray, points: int) -> np.ndarray:
    """The value of each of so many points, from all their residuals."""
    with np.errstate(all="ignore"):
        return np.square(residuals.reshape(points, -1)).sum(axis=1)

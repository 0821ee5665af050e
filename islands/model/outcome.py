"""An objective's value together with its constraints and any further results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """What an objective returns when one simulation gives more than the value.

    A vectorised objective gives n values, constraints of shape (n,) or (n, m), and n entries under each name.

    Args:
        value: The objective's value. It may be None or NaN where there is none.
        constraints: One number, several, or a dict of numbers by name. The point is feasible where all are at most 0.
            Every call must give equally many, under the same names.
        info: Numbers, text or lists by name. The search ignores them, and they become columns of `result.evaluations`.

    >>> def simulate(x):
    ...     area = x[0] * x[1]
    ...     return Outcome(area, constraints={"load": 2 - area * x[1]}, info={"ratio": x[1] / x[0]})
    >>> result = minimize(simulate, [(0.5, 3)] * 2, budget=2_000, seed=1)
    >>> result.x.round(2).tolist(), result.evaluations.column_names[:5]
    ([0.5, 2.0], ['x0', 'x1', 'value', 'load', 'ratio'])
    """

    value: Any
    constraints: Any = ()
    info: Mapping[str, Any] | None = None

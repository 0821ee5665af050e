"""A problem: an objective, its variables and its constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from islands._checks import flag, real
from islands._constraints import as_constraints
from islands._space import Space


class Problem:
    """What to optimise. `minimize` describes the arguments that it shares with this class.

    `optimum` is the best value, where known, and serves only to report errors. `noise(rng, n)` returns n numbers to
    add to a batch's values, so that a noisy problem repeats with the run's seed.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Any,
        *,
        args: Any = (),
        constraints: Any = (),
        integrality: Any = None,
        vectorized: bool = False,
        maximize: bool = False,
        name: str | None = None,
        optimum: float | None = None,
        noise: Callable[[np.random.Generator, int], np.ndarray] | None = None,
    ) -> None:
        if not callable(fun):
            raise ValueError(f"the objective must be a function, not {fun!r}")
        self.fun = fun
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self.vectorized = flag("vectorized", vectorized)
        self.maximize = flag("maximize", maximize)
        self.name = name or str(getattr(fun, "__name__", type(fun).__name__))
        self.optimum = None if optimum is None else real("optimum", optimum)
        self.noise = noise
        self._space = Space(bounds, integrality)
        self._constraints = as_constraints(constraints, self.dim)

    @property
    def dim(self) -> int:
        return self._space.dim

    @property
    def bounds(self) -> np.ndarray:
        """(D, 2): the lowest and highest value of each variable."""
        return self._space.bounds.copy()

    def __call__(self, x: Any) -> Any:
        """The value of one point (D,), or the values of a batch (n, D)."""
        rows, single = self._space.parse(x, "x")
        values = self._apply(self.fun, self.args, rows).reshape(len(rows))
        if self.noise:
            values = values + self.noise(np.random.default_rng(), len(rows))
        return float(values[0]) if single else values

    def violation(self, x: Any, equality_tolerance: float = 1e-4) -> Any:
        """The most by which a point, or each point of a batch, breaks a constraint. 0 is feasible."""
        rows, single = self._space.parse(x, "x")
        worst = np.zeros(len(rows))
        for each in self._constraints:
            values = self._apply(each.fun, each.args, rows.copy()) if each.fun else each.product(rows)
            worst = np.maximum(worst, each.excess(values.reshape(len(rows), -1), equality_tolerance).max(axis=1))
        return float(worst[0]) if single else worst

    def _apply(self, fun: Callable[..., Any], args: tuple[Any, ...], rows: np.ndarray) -> np.ndarray:
        if self.vectorized:
            return np.asarray(fun(self._space.batch_argument(rows), *args), dtype=float)
        return np.array([fun(argument, *args) for argument in self._space.arguments(rows)], dtype=float)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"

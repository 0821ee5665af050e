"""CMA-ES's default weights and learning rates (Hansen, The CMA Evolution Strategy: A Tutorial, Table 1)."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from islands.support.compilable import MATRIX, Kind
from islands.support.kernels import lesser

LARGEST_TABULATED = 128  # population. The generations of a larger one take long beside a visit to Python.


class Rates(NamedTuple):
    """The constants for one dimension and population size, under the tutorial's names."""

    weights: np.ndarray  # by rank; the worse half is negative
    dim: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    decay: float  # of the covariance matrix in one generation
    expected_norm: float


_FIRST_WEIGHT = len(Rates._fields) - 1  # in a row of the table


@functools.lru_cache(maxsize=1024)
def rates(dim: int, size: int, diagonal: bool) -> Rates:
    """The constants for a population of `size` in `dim` variables, with a diagonal or a full covariance matrix."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    parents = size // 2
    good = raw[:parents]
    bad = raw[parents:]
    mu_eff = float(good.sum() ** 2 / (good @ good))
    mu_eff_bad = float(bad.sum() ** 2 / (bad @ bad))

    speed_up = (dim + 2) / 3 if diagonal else 1  # Ros and Hansen (2008): a diagonal has few entries to learn
    c_1 = min(0.5, speed_up * 2 / ((dim + 1.3) ** 2 + mu_eff))
    c_mu = min(1 - c_1 - 1e-8, speed_up * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))
    negative_mass = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (dim * c_mu))
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)
    return Rates(
        weights=np.concatenate([good / good.sum(), -negative_mass * bad / bad.sum()]),
        dim=dim,
        mu_eff=mu_eff,
        c_sigma=c_sigma,
        d_sigma=1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma,
        c_c=(4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim),
        c_1=c_1,
        c_mu=c_mu,
        decay=1 - c_1 - c_mu * (1 - negative_mass),
        expected_norm=math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)),
    )


def at_size(current: Rates, size: int) -> Rates:
    """The rates for the population's present size.

    Python has those already. Compiled code cannot work out the same bits, so it is given a table with a row for each
    size that the population may shrink to.
    """
    return current


def _table_for(current: Rates) -> np.ndarray:
    if len(current.weights) <= LARGEST_TABULATED:
        return _table_of_small_sizes(current.dim)
    return _as_row(current)[None]


def _as_row(constants: Rates) -> np.ndarray:
    """The numbers in the order of their fields, and then the weights."""
    return np.concatenate((constants[1:], constants.weights))


@functools.cache
def _table_of_small_sizes(dim: int) -> np.ndarray:
    table = np.zeros((LARGEST_TABULATED + 1, _FIRST_WEIGHT + LARGEST_TABULATED))
    for size in range(4, LARGEST_TABULATED + 1):
        row = _as_row(rates(dim, size, False))
        table[size, : len(row)] = row
    return table


RATES = Kind(MATRIX.numba_type, _table_for)


@overload(at_size, strict=False)
def _compiled_at_size(current: Any, size: Any) -> Any:
    def compiled(current: np.ndarray, size: int) -> Rates:
        r = current[lesser(size, len(current) - 1)]
        weights = r[_FIRST_WEIGHT : _FIRST_WEIGHT + size]
        return Rates(weights, int(r[0]), r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8])

    return compiled

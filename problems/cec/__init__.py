"""The CEC 2013, 2014, 2017, 2020 and 2022 functions. Private: use `problems.get`."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from problems.cec._tables import bias

if TYPE_CHECKING:
    from collections.abc import Callable

__all__: list[str] = []


@dataclass(frozen=True)
class CecFunction:
    """A CEC function on batches. It is pickled as three numbers; its data and kernels load where it is first called."""

    year: int
    number: int
    dim: int

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.ndim != 2 or x.shape[1] != self.dim:  # the kernels do not check their indices
            raise ValueError(f"a batch must have shape (n, {self.dim}), not {x.shape}")
        return _compiled(self.year, self.number, self.dim)(x)


@functools.lru_cache(maxsize=128)
def _compiled(year: int, number: int, dim: int) -> "Callable[[np.ndarray], np.ndarray]":
    from problems.cec import _cec2013, _cec2014, _parts

    part = _cec2013.build(number, dim) if year == 2013 else _cec2014.build(year, number, dim)
    return functools.partial(_parts.evaluate, part, np.array(bias(year, number)))  # adds sooner than a float

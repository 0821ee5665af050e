"""The CEC 2013, 2014, 2017, 2020 and 2022 functions. Private: use `problems.get`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from problems.cec._tables import bias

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
        function, arguments = self.compiled()
        return function(x, *arguments)

    def compiled(self) -> tuple[Callable[..., np.ndarray], tuple[Any, ...]]:
        """The same as a function of Numba, and the arguments that it takes after the batch."""
        return _compiled(self.year, self.number, self.dim)


@functools.lru_cache(maxsize=128)
def _compiled(year: int, number: int, dim: int) -> tuple[Callable[..., np.ndarray], tuple[Any, ...]]:
    from problems.cec import _cec2013, _cec2014, _program

    part = _cec2013.build(number, dim) if year == 2013 else _cec2014.build(year, number, dim)
    program = _program.Program(dim)
    part.term(program, program.points, program.values)
    return program.finished(part.shift, float(bias(year, number)))

"""The 24 noiseless functions of BBOB, which the optional package `ioh` computes. `bbob-i2` has the second instances."""

import importlib.util
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from islands import Problem
from problems._entry import Entry

_GROUPS = {
    "separable": "sphere, ellipsoid, Rastrigin, Bueche-Rastrigin, linear slope",
    "moderate": "attractive sector, step ellipsoid, Rosenbrock, rotated Rosenbrock",
    "ill-conditioned": "rotated ellipsoid, discus, bent cigar, sharp ridge, different powers",
    "multimodal": "rotated Rastrigin, Weierstrass, Schaffer 10, Schaffer 1000, Griewank-Rosenbrock",
    "weakly structured": "Schwefel, Gallagher 101, Gallagher 21, Katsuura, Lunacek",
}
_INSTANCES = range(1, 16)
_DIMS = range(2, 641)
_USUAL_DIM = 10


def is_installed() -> bool:
    return importlib.util.find_spec("ioh") is not None


@dataclass(frozen=True)
class BbobFunction:
    """A BBOB function on batches. It is pickled as three numbers, since a problem of `ioh` cannot be."""

    number: int
    instance: int
    dim: int

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.array(_built(self)(x.tolist()), float)


@lru_cache(maxsize=64)
def _built(function: BbobFunction) -> Any:
    if not is_installed():
        raise ValueError("the suite bbob needs the package ioh: pip install 'island-optimizer[bbob]'")
    import ioh

    return ioh.get_problem(function.number, function.instance, function.dim, ioh.ProblemClass.BBOB)


def _problem(number: int, instance: int, name: str, dim: int) -> Problem:
    function = BbobFunction(number, instance, dim)
    return Problem(function, [(-5, 5)] * dim, vectorized=True, name=name, optimum=_built(function).optimum.y)


_FUNCTIONS = [(title, group) for group, titles in _GROUPS.items() for title in titles.split(", ")]
BBOB_ENTRIES = [
    Entry(f"{suite}:f{number}", title, group, _DIMS, partial(_problem, number, instance), usual_dim=_USUAL_DIM)
    for suite, instance in [("bbob", 1), *((f"bbob-i{each}", each) for each in _INSTANCES)]
    for number, (title, group) in enumerate(_FUNCTIONS, start=1)
]

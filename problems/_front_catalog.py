"""The benchmark problems with several objectives. `dtlz-m5` is the suite `dtlz` with five of them.

The default dimensions are those of the papers. Each problem has up to 500 points of its true front, for the indicators.
For WFG3 with three or more objectives, and for DTLZ5 and DTLZ6 with four or more, these lie on the curve that the
authors intended. The real fronts are known to have further parts.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

from islands import Problem
from problems import _dtlz, _wfg, _zdt
from problems._entry import Entry
from problems._fronts import Array

FRONT_SUITES = ("zdt", "dtlz", "wfg")
_USUAL_COUNT = 3  # objectives, where the suite's name gives no number
_COUNTS = range(2, 11)  # the numbers of objectives that a name may give
_MOST_DIM = 1_000


@cache
def _true_front(front: Callable[..., Array], *args: int) -> Array:
    return front(*args)


def _zdt_problem(number: int, name: str, dim: int) -> Problem:
    build = partial(Problem, vectorized=True, name=name, objectives=2)
    fun = _zdt.PROBLEMS.get(number)
    if fun is None:
        return build(_zdt.binary, [(0, 1)] * dim, integrality=[True] * dim, true_front=_zdt.binary_front())
    return build(fun, [(0, 1)] + [fun.others] * (dim - 1), true_front=_true_front(_zdt.front, number))


def _dtlz_problem(number: int, count: int, name: str, dim: int) -> Problem:
    fun = partial(_dtlz.values, number, count)
    front = _true_front(_dtlz.front, number, count)
    return Problem(fun, [(0, 1)] * dim, vectorized=True, name=name, objectives=count, true_front=front)


def _wfg_problem(number: int, count: int, name: str, dim: int) -> Problem:
    fun = partial(_wfg.values, number, count)
    front = _true_front(_wfg.front, number, count)
    bounds = [(0, 2 * i) for i in range(1, dim + 1)]
    return Problem(fun, bounds, vectorized=True, name=name, objectives=count, true_front=front)


def _zdt_entries() -> Iterator[Entry]:
    for number in range(1, 7):
        name = f"zdt:f{number}"
        build = partial(_zdt_problem, number)
        if fun := _zdt.PROBLEMS.get(number):
            yield Entry(name, fun.title, "2 objectives", range(2, _MOST_DIM + 1), build, 2, fun.dim)
        else:
            yield Entry(name, "binary, deceptive", "2 objectives", (_zdt.BINARY_DIM,), build, 2)


def _scalable_entries(count: int, suffix: str) -> Iterator[Entry]:
    """The entries of DTLZ and WFG with `count` objectives. The suffix goes after each suite's name."""
    group = f"{count} objectives"
    positions = _wfg.positions(count)
    for number, (title, distances) in _dtlz.PROBLEMS.items():
        dims = range(count, _MOST_DIM + 1)
        build = partial(_dtlz_problem, number, count)
        yield Entry(f"dtlz{suffix}:f{number}", title, group, dims, build, count, count - 1 + distances)
    for number, title in _wfg.TITLES.items():
        step = 2 if number in _wfg.PAIRED else 1
        build = partial(_wfg_problem, number, count)
        dims = range(positions + step, _MOST_DIM + 1, step)
        yield Entry(f"wfg{suffix}:f{number}", title, group, dims, build, count, positions + _wfg.USUAL_DISTANCES)


FRONT_ENTRIES = [
    *_zdt_entries(),
    *_scalable_entries(_USUAL_COUNT, ""),
    *(entry for count in _COUNTS for entry in _scalable_entries(count, f"-m{count}")),
]

"""The catalogue of all benchmark problems, by name."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from islands import Problem
from problems import _classic, _engineering
from problems._bbob import BBOB_ENTRIES
from problems._entry import Entry
from problems._front_catalog import FRONT_ENTRIES
from problems.cec import CecFunction, _tables

_SCALABLE_DIMS = range(2, 10_001)


def _cec_problem(year: int, number: int, name: str, dim: int) -> Problem:
    bounds = [(-100, 100)] * dim
    optimum = _tables.bias(year, number)
    return Problem(CecFunction(year, number, dim), bounds, vectorized=True, name=name, optimum=optimum)


def _cec(year: int) -> Iterator[Entry]:
    for number, definition in _tables.FUNCTIONS[year].items():
        if isinstance(definition, str):
            title = definition
            group = "unimodal" if number <= _tables.LAST_UNIMODAL[year] else "multimodal"
        else:
            title = ", ".join(definition.parts.split())
            group = type(definition).__name__.lower()
        title = title.replace("*", " (unrotated)").replace("levy22", "levy")
        entry = Entry(f"cec{year}:f{number}", title, group, _tables.DIMS[year], partial(_cec_problem, year, number))
        if year in _tables.BUDGETS:
            entry = replace(entry, usual_dim=10, budgets=_tables.BUDGETS[year])
        yield entry


def _scalable_problem(number: int, is_shifted: bool, name: str, dim: int) -> Problem:
    function = _classic.SCALABLE[number]
    fun = partial(_classic.shifted, function, _classic.moved_minimum(number, dim)) if is_shifted else function.fun
    return Problem(
        fun,
        [(-function.reach, function.reach)] * dim,
        vectorized=True,
        name=name,
        optimum=function.minimum_per_variable * dim,
        noise=_classic.uniform_noise if function.fun is _classic.quartic else None,
    )


def _scalable(suite: str, is_shifted: bool) -> Iterator[Entry]:
    for number, function in _classic.SCALABLE.items():
        # F8's minimum is far from the origin already, and the function falls further outside its box.
        if not (is_shifted and number == 8):
            build = partial(_scalable_problem, number, is_shifted)
            group = "unimodal" if number <= 7 else "multimodal"
            yield Entry(f"{suite}:f{number}", function.fun.__name__, group, _SCALABLE_DIMS, build)


def _fixed_problem(function: _classic.Fixed, name: str, dim: int) -> Problem:
    return Problem(function.fun, function.bounds, vectorized=True, name=name, optimum=function.minimum)


def _fixed() -> Iterator[Entry]:
    for number, each in _classic.FIXED.items():
        yield Entry(
            f"classic:f{number}", each.title, "fixed-dimension", (len(each.bounds),), partial(_fixed_problem, each)
        )


def _design_problem(design: _engineering.Design, name: str, dim: int) -> Problem:
    return Problem(
        design.cost, design.bounds, constraints=design.constraints, vectorized=True, name=name, optimum=design.best
    )


def _designs() -> Iterator[Entry]:
    for name, design in _engineering.DESIGNS.items():
        build = partial(_design_problem, design)
        yield Entry(f"engineering:{name}", name.replace("-", " "), "engineering", (len(design.bounds),), build)


# The SMO paper's 38 functions, in its order: for each group, the CEC years and their function numbers.
_SMO38 = {
    "unimodal": [(2013, [1, 2, 3, 4, 5]), (2017, [1, 2, 3])],
    "multimodal": [(2013, [10, 12, 13, 18]), (2014, [4, 6, 7, 9]), (2017, [9]), (2014, [15])],
    "hybrid": [(2017, [11, 12, 13, 14]), (2014, [17]), (2017, [18]), (2014, [18, 19, 20, 21])],
    "composition": [(2013, [23, 24, 25, 26]), (2017, [21, 25]), (2014, [26]), (2017, [28, 29, 30])],
}


def _smo38(cec: dict[str, Entry]) -> Iterator[Entry]:
    sources = [
        (group, f"cec{year}:f{number}")
        for group, years in _SMO38.items()
        for year, numbers in years
        for number in numbers
    ]
    for number, (group, source) in enumerate(sources, start=1):
        yield replace(cec[source], name=f"smo38:f{number}", title=source, group=group, dims=_tables.DIMS[2017])


_CEC = {entry.name: entry for year in _tables.FUNCTIONS for entry in _cec(year)}
_ALL = [*_scalable("classic", False), *_fixed(), *_scalable("classic-shifted", True), *_CEC.values(), *_smo38(_CEC)]
ENTRIES = {entry.name: entry for entry in [*_ALL, *_designs(), *BBOB_ENTRIES, *FRONT_ENTRIES]}
WITHDRAWN = {"cec2017:f2"}  # by its organisers: it can be named, but is no part of its suite

"""The CEC suites as tables, following the organisers' code where it differs from their reports.

A trailing * marks a function that is not rotated. In a composition, a number stands for that hybrid function.

These are the main quirks of that code, all of which are kept.

- CEC 2013's oscillation changes only the first and last variable, and its asymmetry leaves stale values. F5 and F21
  raise to whole powers, where pygmo does not. Far from the optimum, some values depend on the last bit of a rotation,
  so no two implementations agree there, and F8's cosines have an arbitrary phase.
- CEC 2017's F6 is not rotated, F8 has no rounding step, and F9's minimum is not at its shift.
- CEC 2020's F4 is neither shifted nor rotated. At D = 5, the first part of its F7 has no variable, and the organisers'
  code reads outside its array; ours leaves that part out.
- CEC 2022's F3 is not rotated, and F4 has no rounding step.
"""

from typing import NamedTuple


class Hybrid(NamedTuple):
    """A sum of basic functions, each on its own share of the variables."""

    parts: str
    shares: tuple[float, ...]
    takes_the_rest: int = -1  # the part that gets what the others leave, after their sizes are rounded up


class Composition(NamedTuple):
    """A blend of functions, each of which rules near its own optimum."""

    parts: str
    sigmas: tuple[float, ...]
    factors: tuple[float, ...]
    biases: tuple[float, ...] = (0, 100, 200, 300, 400, 500)


def _numbered(names: str) -> dict[int, str]:
    return dict(enumerate(names.split(), start=1))


_RISING = (10, 20, 30, 40, 50)
Definition = str | Hybrid | Composition

DIMS = {2013: (2, 5, *range(10, 101, 10)), 2014: (10, 20, 30, 50, 100), 2017: (10, 30, 50, 100)}
BUDGETS = {  # by dimension. The earlier competitions have 10,000 evaluations for each variable.
    2020: {5: 50_000, 10: 1_000_000, 15: 3_000_000, 20: 10_000_000},
    2022: {10: 200_000, 20: 1_000_000},
}
DIMS |= {year: tuple(budgets) for year, budgets in BUDGETS.items()}
LAST_UNIMODAL = {2013: 5, 2014: 3, 2017: 3, 2020: 1, 2022: 1}
_BIASES = {
    2020: (100, 1100, 700, 1900, 1700, 1600, 2100, 2200, 2400, 2500),
    2022: (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700),
}

FUNCTIONS: dict[int, dict[int, Definition]] = {
    2013: {
        **_numbered(
            "sphere* elliptic cigar discus powers13* rosenbrock schaffer7 ackley weierstrass griewank rastrigin* "
            "rastrigin step-rastrigin schwefel* schwefel katsuura lunacek* lunacek grierosen* schaffer6"
        ),
        21: Composition("rosenbrock powers13 cigar discus sphere*", _RISING, (1, 1e-6, 1e-26, 1e-6, 0.1)),
        22: Composition("schwefel* schwefel* schwefel*", (20, 20, 20), (1, 1, 1)),
        23: Composition("schwefel schwefel schwefel", (20, 20, 20), (1, 1, 1)),
        24: Composition("schwefel rastrigin weierstrass", (20, 20, 20), (0.25, 1, 2.5)),
        25: Composition("schwefel rastrigin weierstrass", (10, 30, 50), (0.25, 1, 2.5)),
        26: Composition("schwefel rastrigin elliptic weierstrass griewank", (10,) * 5, (0.25, 1, 1e-7, 2.5, 10)),
        27: Composition(
            "griewank rastrigin schwefel weierstrass sphere*", (10, 10, 10, 20, 20), (100, 10, 2.5, 25, 0.1)
        ),
        28: Composition("grierosen* schaffer7 schwefel schaffer6 sphere*", _RISING, (2.5, 2.5e-3, 2.5, 5e-4, 0.1)),
    },
    2014: {
        **_numbered(
            "elliptic cigar discus rosenbrock ackley weierstrass griewank rastrigin* rastrigin schwefel* schwefel "
            "katsuura happycat hgbat grierosen schaffer6"
        ),
        17: Hybrid("schwefel rastrigin elliptic", (0.3, 0.3, 0.4)),
        18: Hybrid("cigar hgbat rastrigin", (0.3, 0.3, 0.4)),
        19: Hybrid("griewank weierstrass rosenbrock schaffer6", (0.2, 0.2, 0.3, 0.3)),
        20: Hybrid("hgbat discus grierosen rastrigin", (0.2, 0.2, 0.3, 0.3)),
        21: Hybrid("schaffer6 hgbat rosenbrock schwefel elliptic", (0.1, 0.2, 0.2, 0.2, 0.3)),
        22: Hybrid("katsuura happycat grierosen schwefel ackley", (0.1, 0.2, 0.2, 0.2, 0.3)),
        23: Composition("rosenbrock elliptic cigar discus elliptic*", _RISING, (1, 1e-6, 1e-26, 1e-6, 1e-6)),
        24: Composition("schwefel* rastrigin hgbat", (20, 20, 20), (1, 1, 1)),
        25: Composition("schwefel rastrigin elliptic", (10, 30, 50), (0.25, 1, 1e-7)),
        26: Composition("schwefel happycat elliptic weierstrass griewank", (10,) * 5, (0.25, 1, 1e-7, 2.5, 10)),
        27: Composition("hgbat rastrigin schwefel weierstrass elliptic", (10, 10, 10, 20, 20), (10, 10, 2.5, 25, 1e-6)),
        28: Composition("grierosen happycat schwefel schaffer6 elliptic", _RISING, (2.5, 10, 2.5, 5e-4, 1e-6)),
        29: Composition("17 18 19", (10, 30, 50), (1, 1, 1)),
        30: Composition("20 21 22", (10, 30, 50), (1, 1, 1)),
    },
    2017: {
        **_numbered("cigar powers17 zakharov rosenbrock rastrigin schaffer7* lunacek rastrigin levy schwefel"),
        11: Hybrid("zakharov rosenbrock rastrigin", (0.2, 0.4, 0.4)),
        12: Hybrid("elliptic schwefel cigar", (0.3, 0.3, 0.4)),
        13: Hybrid("cigar rosenbrock lunacek", (0.3, 0.3, 0.4)),
        14: Hybrid("elliptic ackley schaffer7 rastrigin", (0.2, 0.2, 0.2, 0.4)),
        15: Hybrid("cigar hgbat rastrigin rosenbrock", (0.2, 0.2, 0.3, 0.3)),
        16: Hybrid("schaffer6 hgbat rosenbrock schwefel", (0.2, 0.2, 0.3, 0.3)),
        17: Hybrid("katsuura ackley grierosen schwefel rastrigin", (0.1, 0.2, 0.2, 0.2, 0.3)),
        18: Hybrid("elliptic ackley rastrigin hgbat discus", (0.2,) * 5),
        19: Hybrid("cigar rastrigin grierosen weierstrass schaffer6", (0.2,) * 5),
        20: Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer7", (0.1, 0.1, 0.2, 0.2, 0.2, 0.2)),
        21: Composition("rosenbrock elliptic rastrigin", (10, 20, 30), (1, 1e-6, 1)),
        22: Composition("rastrigin griewank schwefel", (10, 20, 30), (1, 10, 1)),
        23: Composition("rosenbrock ackley schwefel rastrigin", (10, 20, 30, 40), (1, 10, 1, 1)),
        24: Composition("ackley elliptic griewank rastrigin", (10, 20, 30, 40), (10, 1e-6, 10, 1)),
        25: Composition("rastrigin happycat ackley discus rosenbrock", _RISING, (10, 1, 10, 1e-6, 1)),
        26: Composition("schaffer6 schwefel griewank rosenbrock rastrigin", (10, 20, 20, 30, 40), (5e-4, 1, 10, 1, 10)),
        27: Composition(
            "hgbat rastrigin schwefel cigar elliptic schaffer6", (*_RISING, 60), (10, 10, 2.5, 1e-26, 1e-6, 5e-4)
        ),
        28: Composition(
            "ackley griewank discus rosenbrock happycat schaffer6", (*_RISING, 60), (10, 10, 1e-6, 1, 1, 5e-4)
        ),
        29: Composition("15 16 17", (10, 30, 50), (1, 1, 1)),
        30: Composition("15 18 19", (10, 30, 50), (1, 1, 1)),
    },
    2020: {
        **_numbered("cigar schwefel lunacek grierosen*"),
        5: Hybrid("schwefel rastrigin elliptic", (0.3, 0.3, 0.4), 0),
        6: Hybrid("schaffer6 hgbat rosenbrock schwefel", (0.2, 0.2, 0.3, 0.3)),
        7: Hybrid("schaffer6 hgbat rosenbrock schwefel elliptic", (0.1, 0.2, 0.2, 0.2, 0.3), 0),
        8: Composition("rastrigin griewank schwefel", (10, 20, 30), (1, 10, 1)),
        9: Composition("ackley elliptic griewank rastrigin", (10, 20, 30, 40), (10, 1e-6, 10, 1)),
        10: Composition("rastrigin happycat ackley discus rosenbrock", _RISING, (10, 1, 10, 1e-6, 1)),
    },
    2022: {
        **_numbered("zakharov rosenbrock schaffer7* rastrigin levy22"),
        6: Hybrid("cigar hgbat rastrigin", (0.4, 0.4, 0.2)),
        7: Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer7", (0.1, 0.2, 0.2, 0.2, 0.1, 0.2)),
        8: Hybrid("katsuura happycat grierosen schwefel ackley", (0.3, 0.2, 0.2, 0.1, 0.2)),
        9: Composition(
            "rosenbrock elliptic cigar discus elliptic*", _RISING, (1, 1e-6, 1e-26, 1e-6, 1e-6), (0, 200, 300, 100, 400)
        ),
        10: Composition("schwefel* rastrigin hgbat", (20, 10, 10), (1, 1, 1), (0, 200, 100)),
        11: Composition(
            "schaffer6 schwefel griewank rosenbrock rastrigin",
            (20, 20, 30, 30, 20), (5e-4, 1, 10, 1, 10), (0, 200, 300, 400, 200),
        ),
        12: Composition(
            "hgbat rastrigin schwefel cigar elliptic schaffer6",
            (*_RISING, 60), (10, 10, 2.5, 1e-26, 1e-6, 5e-4), (0, 300, 500, 100, 400, 200),
        ),
    },
}  # fmt: skip


def bias(year: int, number: int) -> float:
    """The function's lowest value."""
    if year in _BIASES:
        return float(_BIASES[year][number - 1])
    if year == 2013:  # from -1400 to 1400, without 0
        return 100.0 * number - (1500 if number <= 14 else 1400)
    return 100.0 * number

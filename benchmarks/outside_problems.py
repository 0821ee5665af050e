"""Problems that other people wrote: the COCO team's suites, NIST's regressions, ESA's GTOP, CEC 2006 and CEC 2011."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

TRAJECTORIES = ["Cassini1", "Cassini2", "Gtoc1", "Messenger", "MessFull", "Rosetta", "Sagas"]
INEQUALITIES = [f"g{k}" for k in (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24)]  # CEC 2006's, without equalities
APPLICATIONS = [f"T{k}" for k in (1, 2, 5, 6, 7, 8, 10, 13, 14, 15)]  # CEC 2011's of 6 to 30 variables, less GTOP's
# No design or constant was chosen by these: CEC 2011's of 40 to 140 variables, and six of GTOP's 24 TandEM missions.
HELD_BACK = [f"T{k}" for k in (9, 11, 16, 17, 18, 19)] + [f"Tandem{k}" for k in range(1, 24, 4)]


class Case(NamedTuple):
    fun: Callable[[np.ndarray], float]
    lower: np.ndarray
    upper: np.ndarray
    solved: float = -np.inf  # any value below it counts as this one
    constraints: Callable[[np.ndarray], np.ndarray] | None = None  # they hold where they are at most 0
    integers: int = 0  # the first so many variables
    noise: float = 0  # the deviation of a normal draw that is added to each value


def bbob(name: str, seed: int) -> Case:
    """`f8-10` is function 8 with ten variables. Each seed has its own instance."""
    import ioh

    number, dim = map(int, re.findall(r"\d+", name))
    function = ioh.get_problem(number, instance=seed, dimension=dim)
    return Case(lambda x: function(x.tolist()) - function.optimum.y, np.full(dim, -5.0), np.full(dim, 5.0), 1e-8)


def coco(suite: str, name: str) -> Case:
    """From `bbob-constrained` or `bbob-mixint`. They hide their optima, so only runs on one instance compare."""
    import cocoex

    number, dim = re.findall(r"\d+", name)
    chosen = f"dimensions:{dim} function_indices:{number} instance_indices:{1 + int(number) % 15}"
    function = cocoex.Suite(suite, "", chosen).get_problem(0)
    constraints = function.constraint if function.number_of_constraints else None
    ends = function.lower_bounds, function.upper_bounds
    return Case(function, *ends, constraints=constraints, integers=function.number_of_integer_variables)


def inequalities(name: str) -> Case:
    from pymoo.problems import get_problem

    model = get_problem(name)

    def part(which: str) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: model.evaluate(x, return_values_of=[which])

    return Case(lambda x: part("F")(x)[0], model.xl.astype(float), model.xu.astype(float), constraints=part("G"))


def application(name: str) -> Case:
    import minionpy

    model = minionpy.CEC2011Functions(int(name[1:]))
    return Case(lambda x: model([x.tolist()])[0], *np.array(model.get_bounds(), float).T)


def trajectory(name: str) -> Case:
    from fcmaes import astro

    model = astro.Tandem(int(name[6:])) if name.startswith("Tandem") else getattr(astro, name)()
    return Case(model.fun, np.array(model.bounds.lb, float), np.array(model.bounds.ub, float))


def regression(path: Path) -> Case:
    """The sum of squares' relative excess over the certified one. The bounds are 0 and ten times each parameter."""
    head, _, table = path.read_text().rpartition("Data:")
    columns, *rows = (line.split() for line in table.splitlines() if line.strip())
    data = dict(zip(columns, np.array(rows, float).T, strict=True))
    certified = {words[0]: float(words[4]) for words in map(str.split, re.findall(r"(?m)^ *b\d+ *=.*", head))}
    least = float(head.partition("Residual Sum of Squares:")[2].split()[0])

    equation = re.search(r"(?ms)^ *((?:log\[)?y\]?) *=(.*?)\+ *e *$", head.translate({ord("\r"): None}))
    observed, model = (" ".join(side.translate(str.maketrans("[]", "()")).split()) for side in equation.groups())
    names = {name: getattr(np, name) for name in ("pi", "log", "exp", "sin", "cos", "arctan")} | data
    y, predict = eval(observed, names), eval(f"lambda {', '.join(certified)}: {model}", names)
    unit = least + 1e-12 * (y @ y)  # one of the fits is exact

    ends = 10 * np.array(list(certified.values()))
    return Case(lambda b: (((y - predict(*b)) ** 2).sum() - least) / unit, np.fmin(ends, 0), np.fmax(ends, 0), 1e-6)

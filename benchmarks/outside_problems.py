"""Problems that other people wrote: COCO's and IOHprofiler's suites, NIST's fits, ESA's GTOP, CEC 2006 and CEC 2011."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

TRAJECTORIES = ["Cassini1", "Cassini2", "Gtoc1", "Messenger", "MessFull", "Rosetta", "Sagas"]
INEQUALITIES = [f"g{k}" for k in (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24)]  # CEC 2006's, without equalities
APPLICATIONS = [f"T{k}" for k in (1, 2, 5, 6, 7, 8, 10, 13, 14, 15)]  # CEC 2011's of 6 to 30 variables, less GTOP's
LARGE_APPLICATIONS = [f"T{k}" for k in (9, 11, 16, 17, 18, 19)]  # CEC 2011's of 40 to 140 variables
MISSIONS = [f"Tandem{k}" for k in range(1, 24, 4)]  # six of GTOP's 24 TandEM missions


class Case(NamedTuple):
    """A problem, as every solver gets it."""

    fun: Callable[[np.ndarray], Any]  # the value, unless one of the last fields says otherwise
    lower: np.ndarray
    upper: np.ndarray
    solved: float = -np.inf  # any value below it counts as this one
    constraints: Callable[[np.ndarray], np.ndarray] | None = None  # they hold where they are at most 0
    integers: int = 0  # the first so many variables
    noise: float = 0  # the deviation of a normal draw that is added to each value
    reports_constraints: bool = False  # `fun` gives the value and the constraints, so those are not free
    has_residuals: bool = False  # `fun` gives residuals, and the value is their sum of squares
    move: str | None = None  # x is an order of range(D), which an expert would change by this move


def within(fun: Callable[[np.ndarray], Any], bounds: list[Any]) -> Case:
    return Case(fun, *np.array(bounds, float).T)


def bbob(name: str, seed: int) -> Case:
    """`f8-10` is function 8 with ten variables. Each seed has its own instance."""
    import ioh

    number, dim = map(int, re.findall(r"\d+", name))
    function = ioh.get_problem(number, instance=seed, dimension=dim)
    return Case(lambda x: function(x.tolist()) - function.optimum.y, np.full(dim, -5.0), np.full(dim, 5.0), 1e-8)


def coco(suite: str, name: str) -> Case:
    """From one of COCO's other suites. They hide their optima, so only runs on one instance compare."""
    import cocoex

    number, dim = re.findall(r"\d+", name)
    chosen = f"dimensions:{dim} function_indices:{number} instance_indices:{1 + int(number) % 15}"
    function = cocoex.Suite(suite, "", chosen).get_problem(0)
    constraints = function.constraint if function.number_of_constraints else None
    ends = function.lower_bounds, function.upper_bounds
    return Case(function, *ends, constraints=constraints, integers=function.number_of_integer_variables)


def bits(name: str) -> Case:
    """`f3-100` is IOHprofiler's third pseudo-Boolean function of 100 bits, on an instance that hides the optimum."""
    import ioh

    number, dim = map(int, re.findall(r"\d+", name))
    function = ioh.get_problem(number, instance=2, dimension=dim, problem_class=ioh.ProblemClass.PBO)
    return Case(lambda x: -function(x.astype(int).tolist()), np.zeros(dim), np.ones(dim), integers=dim)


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
    """One of NIST's fits, solved within a millionth. The bounds are 0 and ten times each certified parameter."""
    head, _, table = path.read_text().rpartition("Data:")
    columns, *rows = (line.split() for line in table.splitlines() if line.strip())
    data = dict(zip(columns, np.array(rows, float).T, strict=True))
    certified = {words[0]: float(words[4]) for words in map(str.split, re.findall(r"(?m)^ *b\d+ *=.*", head))}
    least = float(head.partition("Residual Sum of Squares:")[2].split()[0])

    equation = re.search(r"(?ms)^ *((?:log\[)?y\]?) *=(.*?)\+ *e *$", head.translate({ord("\r"): None}))
    observed, model = (" ".join(side.translate(str.maketrans("[]", "()")).split()) for side in equation.groups())
    names = {name: getattr(np, name) for name in ("pi", "log", "exp", "sin", "cos", "arctan")} | data
    y, predict = eval(observed, names), eval(f"lambda {', '.join(certified)}: {model}", names)
    solved = least * (1 + 1e-6) + 1e-18 * (y @ y)  # one of the fits is exact

    ends = 10 * np.array(list(certified.values()))
    return Case(lambda b: y - predict(*b), np.fmin(ends, 0), np.fmax(ends, 0), solved, has_residuals=True)


def summed(fit: Case) -> Case:
    """A fit whose solver sees only the sum of squares."""
    return fit._replace(fun=lambda b: (fit.fun(b) ** 2).sum(), has_residuals=False)

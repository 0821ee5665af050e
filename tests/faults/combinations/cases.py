"""Legal calls that cross every feature. A case is plain data, so that one that fails can be printed and run again."""

import shutil
from dataclasses import dataclass

from hypothesis import strategies as st

NUMBERS = ["real", "real", "real", "log", "stepped", "integer", "wide", "binary", "gauge", "fixed"]
ONLY_BY_NAME = ["text", "order", "subset", "conditional"]
ALGORITHMS = ["mla", "mlo", "gbuo", "smo", "lshade", "lsrtde", "cmaes", "de", "pso", "ga", "bfgs", "sqp", "anneal"]
CONSTRAINTS = ["function", "kept", "linear", "linear equality", "equality", "impossible"]
PROGRAMS = ["program"] if shutil.which("echo") else []  # on Windows, only the shell has it


@dataclass(frozen=True)
class Case:
    variables: tuple[str, ...]
    is_named: bool
    is_open: bool  # the first real variable has no upper bound
    objective: str
    extras: tuple[str, ...]  # what its `Outcome` has
    fault: str | None  # in a part of the box
    is_vectorized: bool
    constraints: tuple[str, ...]
    starts: int
    known: int
    keywords: dict
    second_way: str  # in which the same run is made again
    breaks: tuple[int, ...]  # calls or epochs, by which that is interrupted


def rarely(values, usual=None, one_in=4):
    return st.integers(1, one_in).flatmap(lambda roll: st.sampled_from(values) if roll == one_in else st.just(usual))


@st.composite
def searches(draw, is_front):
    """The keywords that say how to search."""
    keywords = {}
    way = draw(st.sampled_from(["default"] * 4 + ["named"] * 2 + ["strategies"]))
    if way == "named":
        names = ALGORITHMS + ["nsga2", "weave"] * 3 * is_front
        keywords["algorithms"] = draw(st.lists(st.sampled_from(names), min_size=1, max_size=3))
        keywords["migrants"] = draw(st.integers(0, 3))
        if not is_front:
            keywords["allocation"] = draw(rarely(["adaptive"]))
            keywords["topology"] = draw(rarely(["star", "random", "none", "fully-connected"]))
    elif way == "strategies":
        keywords["strategies"] = draw(st.sampled_from([["own", "default"], ["default", "no surrogate"]]))
    keywords["parallel"] = draw(rarely([1, 2, 5, 16, 70], one_in=2))
    keywords["noisy"] = draw(rarely([True], one_in=5))
    keywords["asynchronous"] = None if is_front and way == "named" else draw(rarely([True], one_in=8))
    keywords["constraint_handling"] = draw(rarely(["feasibility", "death"], one_in=6))
    keywords["interval"] = draw(rarely([7, 60], one_in=8))
    if is_front:
        keywords["size"] = draw(rarely([1, 5]))
    else:
        keywords |= draw(rarely([{"target": 1.0}, {"stagnation": 40}, {"tol": 0.01}], {}))
    return {name: value for name, value in keywords.items() if value is not None}


@st.composite
def cases(draw):
    is_named = draw(st.booleans())
    variables = tuple(draw(st.lists(st.sampled_from(NUMBERS + ONLY_BY_NAME * is_named), min_size=1, max_size=4)))
    objective = draw(st.sampled_from(["min"] * 4 + ["max", "flat", "fit", "front", "front", *PROGRAMS]))
    is_program = objective == "program"
    is_open = "real" in variables and objective != "front" and draw(rarely([True], False, 8))
    keywords = draw(searches(objective == "front"))
    # Models choose the points of a small budget, and are slow. So that is kept very small.
    keywords["budget"] = draw(st.integers(1, 25) if is_program else st.integers(1, 25) | st.integers(450, 900))
    if keywords["budget"] > 25 and ({"order", "subset", "conditional"} & set(variables) or "parallel" in keywords):
        keywords["budget"] *= 2
    keywords["seed"] = draw(st.integers(0, 10**6))
    return Case(
        variables=variables,
        is_named=is_named,
        is_open=is_open,
        objective=objective,
        extras=() if is_program else tuple(draw(st.lists(st.sampled_from(["limits", "info"]), unique=True))),
        fault=draw(rarely(["raises", "nan", "infinite"])),
        is_vectorized=not is_program and draw(rarely([True], False)),
        constraints=tuple(draw(st.just([]) | st.lists(st.sampled_from(CONSTRAINTS), max_size=2, unique=True))),
        starts=min(max(draw(rarely([1, 3], 0)), is_open), keywords["budget"]),
        known=draw(rarely([1, 12], 0)),
        keywords=keywords,
        second_way=draw(st.sampled_from(["interrupted", "interrupted", "timed out", "threads", "asked and told"])),
        breaks=tuple(draw(st.lists(st.integers(1, 12) | st.integers(1, 500), min_size=1, max_size=3))),
    )

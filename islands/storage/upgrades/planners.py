"""Turns the planner in a checkpoint of version 2 into a portfolio of strategies.

What is not carried over here, the strategies plan afresh.
"""

from typing import Any

import numpy as np

from islands.support.declared import rebuild

Fields = dict[str, Any]

_POLISH = {"prune_after": None, "migrants_after": 0.0}
_DESCENT = {"extension": "while improving", "polish_radius": 0.01}
# For each purpose of an attempt: the strategy that takes it over, and how it differs from a plain attempt.
_PURPOSES: dict[str, tuple[str, Fields]] = {
    "warm start": ("WarmStart", {"can_wait": True}),
    "first pass": ("Decompose", {}),
    "wide": ("WideSearch", {"migrants_after": 0.75}),
    "pool": ("WideSearch", _POLISH | {"shared_population": 0}),
    "scout": ("Restarts", {}),
    "near": ("Restarts", {}),
    "polish": ("Polish", _POLISH),
    "sprint": ("BasinHopping", {"prune_after": 0.3}),
    "hop": ("BasinHopping", {"prune_after": 0.3}),
    "refine": ("BasinHopping", {"prune_after": None}),
    "descent": ("MultiStart", _DESCENT),
    "finish": ("Finish", _DESCENT),
    "sweep": ("DiscreteSearch", {"polish_radius": 0.01}),
    "lines": ("Decompose", {}),
    "shift": ("Finish", _DESCENT),
    "extension": ("Restarts", {"migrants_after": 0.0}),
}
_SAFE_TO_QUEUE = ("warm start", "first pass", "wide")  # they need nothing that only the problem could tell


def portfolio_of(coordinator: Fields, algorithms: list[int], settings: Fields) -> Fields:
    """The state of the portfolio that goes on for a coordinator, whose islands for these algorithms have begun."""
    planner = coordinator["allocator"]
    tag = planner["tag"] if isinstance(planner, dict) else None
    if tag == "adaptive" and planner["agenda"]:
        portfolio, strategies = _of_adaptive(planner, coordinator, settings)
    elif tag == "noisy" and planner["current"]:
        portfolio = {
            "current": _scheduled(planner["current"], "NoisyRestarts", {"prune_after": None, "extension": "never"})
        }
        strategies = {"NoisyRestarts": {"has_opened": True}}
    elif tag == "frontier":
        portfolio, strategies = _of_frontier(planner, coordinator, settings)
    elif settings["allocation"] == "fixed":
        portfolio, strategies = _of_fixed_share(algorithms[0], coordinator)
    else:
        portfolio = strategies = {}
    return {"portfolio": {"current": None} | portfolio, "strategies": strategies}


def _running(strategy: str, algorithm: int, attempt: Fields, **progress: Any) -> Any:
    fields = {"attempt": rebuild("strategy attempt", attempt), "strategy": strategy, "algorithm": algorithm, "steps": 1}
    return rebuild("scheduled attempt", fields | progress)


def _scheduled(old: Fields, strategy: str, changes: Fields, **progress: Any) -> Any:
    attempt = {
        "algorithm": old["island"],
        "budget": old["cap"],
        "planned_budget": old["budget"],
        "label": old["purpose"],
    }
    return _running(strategy, old["island"], attempt | changes, began=old["began"], to_beat=old["rival"], **progress)


def _of_fixed_share(island: int, coordinator: Fields) -> tuple[Fields, Fields]:
    order = coordinator["orders"].get(island)
    if not (coordinator["reports"][island]["population"] or (order and order["probe"] is None)):
        return {}, {}
    planner = coordinator["allocator"]
    if isinstance(planner, dict) and island in (planner["ends"] or ()):
        attempt = {"algorithm": island, "budget": planner["ends"][island], "prune_after": None, "extension": "never"}
        return {"current": _running("Scalarize", island, attempt)}, {}
    attempt = {"algorithm": island, "migrants_after": 0.0, "may_converge": False}
    return {"current": _running("OneAlgorithm", island, attempt)}, {"OneAlgorithm": {"budget": coordinator["share"]}}


def _of_frontier(planner: Fields, coordinator: Fields, settings: Fields) -> tuple[Fields, Fields]:
    filler = [each["name"] for each in settings["algorithms"]].index("weave")
    order = coordinator["orders"].get(filler)
    has_begun = coordinator["reports"][filler]["population"] or (order and order["probe"] is None)
    portfolio: Fields = {"kept": [filler] if has_begun else []}
    if current := planner["current"]:
        changes = {"prune_after": 0.0 if current["purpose"] == "wide" else None, "extension": "never"}
        portfolio["current"] = _scheduled(current, "PushFront", changes)
    pushes = {
        "waiting": planner["waiting"],
        "current": planner["push"],
        "rounds": planner["rounds"],
        "spent": planner["pushed"],
        "last_at": planner["pushed_at"],
    }
    return portfolio, {"PushFront": pushes, "FillFront": {"has_news": planner["has_news"]}}


def _of_adaptive(planner: Fields, coordinator: Fields, settings: Fields) -> tuple[Fields, Fields]:
    agenda = planner["agenda"]
    whole, *groups = agenda["scopes"]
    landscape = planner["hopping"]["landscape"] if planner["hopping"] else "unknown"
    progress = {name: agenda[name] for name in ("spent", "wins", "retired")}
    progress |= {"whole": whole, "groups": groups, "has_explored": landscape.startswith("basins")}

    def scheduled(old: Fields | None, steps: int = 1) -> Any:
        return old and _adaptive_attempt(old, groups, settings, planner["last_fitness"] if steps else np.inf, steps)

    current = scheduled(planner["current"])
    if planner["is_probing"] or landscape == "probed":
        order = coordinator["orders"].get(0)
        points = {"points": order["probe"] if order else np.empty((0, 0))}
        current = _running("Decompose" if planner["is_probing"] else "BasinHopping", 0, points)
    plans_for_constraints = planner["plans_for_constraints"]
    if plans_for_constraints is None:  # version 1
        plans_for_constraints = any(each["tally"].ncev for each in coordinator["reports"])
    portfolio = {
        "progress": rebuild("progress", progress),
        "current": current,
        "leader": scheduled(planner["leader"]),
        "waiting": [scheduled(each, steps=0) for each in planner["waiting"] if each["purpose"] in _SAFE_TO_QUEUE],
        "followed_up": np.inf if planner["followed_up"] is None else planner["followed_up"],
        "opened_for": planner["opened_for"] or settings["budget"],
        "plans_for_constraints": plans_for_constraints,
    }
    return portfolio, _adaptive_strategies(planner, landscape)


def _adaptive_attempt(old: Fields, groups: list[Any], settings: Fields, last_fitness: float, steps: int) -> Any:
    strategy, changes = _PURPOSES[old["purpose"]]
    changes = changes | {"radius": old["radius"]}
    name = settings["algorithms"][old["island"]]["name"]
    if name == "kriging":
        strategy = "Surrogate"
        changes |= {"migrants_after": 0.0, "extension": "until converged"}
    elif name in ("bfgs", "sqp"):
        changes |= _DESCENT
    if old["scope"]:
        strategy = "GroupRounds" if old["purpose"] == "wide" else strategy
        changes |= {"group": old["scope"] - 1, "variables": groups[old["scope"] - 1].variables}
    is_extension = old["purpose"] == "extension"
    return _scheduled(
        old,
        strategy,
        changes,
        last_fitness=last_fitness,
        steps=steps,
        is_extension=is_extension,
        is_resumed=is_extension,
    )


def _adaptive_strategies(planner: Fields, landscape: str) -> Fields:
    strategies: Fields = {
        "SharedPopulation": {"has_opened": True},
        "FirstDescent": {"has_opened": True},
        "Decompose": {"labels": planner["labels"], "tests_left": planner["probes_left"], "recursion": planner["sieve"]},
        "GroupRounds": {"rounds": planner["agenda"]["rounds"]},
        "Restarts": {"losses": planner["agenda"]["losses"]},
    }
    if hopping := planner["hopping"]:
        strategies["BasinHopping"] = {
            "landscape": rebuild("landscape", "scattered" if landscape == "probed" else landscape),
            "searches": hopping["sprints"],
            "elites": hopping["elites"],
        }
    if models := planner["modelling"]:
        neighbours = models["neighbours"]
        strategies["Finish"] = {"finished": models["finished"]}
        strategies["DiscreteSearch"] = {name: neighbours[name] for name in ("swept", "misses", "tried")}
        strategies["DiscreteSearch"]["incumbent"] = neighbours["holder"]
    return strategies

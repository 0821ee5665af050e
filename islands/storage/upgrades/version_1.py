"""Reads a checkpoint of version 1 as one of version 2."""

from typing import Any

from islands.storage import codec
from islands.storage.upgrades.planners import Fields
from islands.storage.upgrades.version_2 import rebuild_or_keep

_TAGS = {
    "Adaptive": "adaptive", "Agenda": "agenda", "Attempt": "attempt", "Best": "evaluated",
    "FirstComeFirstServed": "first come", "FixedShares": "fixed shares", "Migrant": "migrant", "Order": "order",
    "Records": "logbook", "Report": "report", "Scope": "scope", "Start": "launch", "Tally": "tally",
}  # fmt: skip
_OF_THE_EVALUATOR = ("best", "tally", "noise_rng")
_MARKS_OF_CMAES = {"paths", "covariance", "factor_age", "flat_generations"}  # a user's subclass has another name


def as_version_2(data: bytes) -> Fields:
    old = codec.loads(data, rebuild=_tagged)
    coordinator = old["coordinator"]
    coordinator["logbook"] = coordinator.pop("records")
    coordinator["stop"] = _member("stop", coordinator["stop"])
    coordinator |= {"added": [], "added_sent": [0] * len(old["islands"])}
    old["islands"] = [state and _island(state) for state in old["islands"]]
    return {"settings": old.pop("settings"), "search": old}


def _tagged(tag: str, fields: Fields) -> Any:
    match tag:
        case "Attempt":
            fields["purpose"] = fields.pop("kind")
        case "Order":
            fields["launch"] = fields.pop("start")
        case "Report":
            fields["halted"] = _member("halt", fields["halted"])
    return rebuild_or_keep(_TAGS[tag], fields)


def _island(state: Fields) -> Fields:
    evaluator = {name: state.pop(name) for name in _OF_THE_EVALUATOR} | {"batch": None}
    algorithm = state.pop("algorithm")
    if isinstance(algorithm, dict) and algorithm.keys() >= _MARKS_OF_CMAES:
        algorithm["_p_sigma"], algorithm["_p_c"] = (path.copy() for path in algorithm.pop("paths"))
    state["halted"] = _member("halt", state["halted"])
    return {"island": state, "evaluator": evaluator, "algorithm": algorithm}


def _member(tag: str, text: str) -> Any:
    return rebuild_or_keep(tag, text) if text else None

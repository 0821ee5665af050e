"""Takes up a stored search, under the settings that it had or under those that may change.

A budget that is left out stays as it was, and cannot be less than the run has made or begun. With three times the
budget or more, the default search also makes the attempts that a new run would open with. A named algorithm whose
population is far too small for the new budget starts a larger one, which includes its best point.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from islands.evaluation.calls import Answer
from islands.evaluation.rules import OnError
from islands.search.schema import VariableColumn, changed_variables, in_words, variable_columns
from islands.search.search import Search
from islands.search.settings import Run, Solver
from islands.storage.checkpoint import FORMAT, Checkpoint
from islands.storage.journal import Replay
from islands.storage.trials import Trials
from islands.support.algebra import own_algebra
from islands.support.describing import differences
from islands.support.warning import warn

_OF_THE_SOLVER = ("target", "stagnation", "tol", "atol", "on_error", "retries")
_MAY_CHANGE = ("budget", "problem", *_OF_THE_SOLVER)  # a function may be renamed, if it gives the same values


def stored_search(run: Run, saved: Checkpoint, source: object, has_the_same_args: bool = False) -> Search:
    """The search as it was saved, with its journal. It is refused if the run differs in anything that must stay."""
    settings = run.description() | ({"args": saved.settings["args"]} if has_the_same_args else {})
    if changes := _changes(saved, settings, run):
        raise ValueError(f"{source} belongs to other settings: {changes}. Restore them, or choose another path")
    plan = saved.plan_for(run)
    stored = replace(run, solver=_solver_of(run.solver, saved.settings), budgets=plan.budgets, layout=plan.layout)
    with own_algebra():
        replay = Replay(saved.entries)
        search = (replay and _replayed(saved, stored, replay)) or saved.search_under(stored)
    if saved.version < FORMAT and replay.unused:
        warn(
            f"{source} was cut off under an earlier release, whose search chose other points than this one does. "
            f"The run goes on without the last values in its journal ({replay.unused:,} in all)"
        )
    return search


def going_on(search: Search, wanted: Run) -> Search:
    """The search under the budget, the stops and the policy for failures that are wanted now."""
    if _changeable(search.run) == _changeable(wanted):
        return search
    with own_algebra():
        return search.going_on(wanted)


def going_on_with_others(search: Search, wanted: Run, trials: Trials, source: object) -> Search:
    """The same for a run that several processes share, some of which were started before its latest change.

    Settings that have been replaced do not come back if their budget is smaller, or while their trials are pending.
    """
    present = _changeable(search.run)
    asked = _changeable(wanted)
    if asked == present:
        return search
    oldest = min(trials.pending, default=math.inf)
    is_smaller = wanted.budget < search.run.budget
    if any(settings == asked and (is_smaller or oldest < issued) for settings, issued in trials.replaced):
        warn(f"{source} keeps its newer settings, which replaced those given here: {differences(asked, present)}")
        return search
    search = going_on(search, wanted)
    trials.replaced.append((present, trials.issued))
    return search


def starting_points(given: np.ndarray | None, saved: Checkpoint, dim: int) -> np.ndarray | None:
    """The `x0` of a run that goes on, which has had its start already."""
    if saved.plan is None or (saved.plan.x0 is not None and saved.plan.x0.shape[1] != dim):
        return given
    if given is not None and (saved.plan.x0 is None or not np.array_equal(given, saved.plan.x0)):
        warn("x0 is ignored, because the run goes on from its checkpoint")
    return saved.plan.x0


def _changeable(run: Run) -> dict[str, Any]:
    """The settings that a run may go on with changed, as JSON."""
    settings = {name: getattr(run.solver, name) for name in _OF_THE_SOLVER}
    return {"budget": run.budget, **settings, "on_error": run.solver.on_error.value}


def _changes(saved: Checkpoint, settings: Mapping[str, Any], run: Run) -> str:
    """What differs that must not, in words. The variables are named if the checkpoint has them."""
    stored = _lasting(saved.settings)
    current = _lasting(settings)
    named = ""
    if saved.problem and stored["bounds"] != current["bounds"]:
        before = [VariableColumn(*each) for each in saved.problem["variables"]]
        named = changed_variables(in_words(before), in_words(variable_columns(run.space)))
    if named:
        stored |= {name: current[name] for name in ("bounds", "dim")}
    return "; ".join(filter(None, [named, differences(stored, current)]))


def _lasting(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in _MAY_CHANGE}


def _solver_of(solver: Solver, settings: Mapping[str, Any]) -> Solver:
    stored: dict[str, Any] = {name: settings.get(name) for name in _OF_THE_SOLVER}
    stored["on_error"] = OnError(stored["on_error"])
    return replace(solver, **stored)


def _replayed(saved: Checkpoint, run: Run, replay: Replay) -> Search | None:
    """The search after it has had the journal's answers; or None, if those are what broke the run off."""
    search = Search(run, copy.deepcopy(saved.search))
    try:
        while call := search.ask():
            answers = dict(replay.answers(call))
            for row, answer in answers.items():
                search.note(call, row, answer)
            if len(answers) == len(call.rows):
                search.tell(call, Answer(np.empty(0)))
    except (ValueError, TypeError):  # such as a constraint whose number of values changed
        return None
    return Search(run, search.state())

"""Points whose values the user knew already.

A table from elsewhere does not say which of its columns are constraints. That shows only once the objective has been
called. Until then, its rows keep all their further columns, and are ranked by a guess.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.evaluation.estimates import estimate
from islands.evaluation.evaluated import Evaluated, best_of
from islands.evaluation.ranking import Ranking, ranking_for
from islands.evaluation.reported import Reported
from islands.evaluation.solutions import Solutions, nondominated_among
from islands.model.constraints import excess_of
from islands.search.settings import Run
from islands.search.table import constraint_columns

COLUMNS = "columns"  # the key in a row's details for its further columns, while it waits for the objective


def is_waiting(known: Evaluated) -> bool:
    return COLUMNS in (known.details or {})


def settled(added: Sequence[Evaluated], reported: Reported | None, run: Run) -> list[Evaluated]:
    """The same points, with those that wait ranked by the constraints that the objective has turned out to report."""
    if reported is None:
        return list(added)
    return [_settled(each, reported, run) if is_waiting(each) else each for each in added]


def with_constraints(known: Evaluated, columns: dict[str, Any], names: Sequence[str], run: Run) -> Evaluated:
    """The point, ranked with these of its further columns as the constraints of its `Outcome`."""
    problem = run.problem
    own = np.empty(0) if known.constraints is None else known.constraints[: sum(known.constraint_sizes)]
    raw = np.append(own, [each if is_number(each := columns.get(name)) else math.nan for name in names])
    details = (known.details or {}) | {"info": {name: each for name, each in columns.items() if name not in names}}
    ranked = replace(known, constraints=raw, violation=math.nan, fitness=math.inf, details=details)
    if known.point is None:
        return ranked
    excess = excess_of(problem.checked_constraints, raw[None], known.constraint_sizes, run.solver.equality_tolerance)
    ranked.violation = float(excess.max(initial=0))
    ranked.fitness = _ranking(run).rank(np.array([known.value]), excess)[0].item()
    if not (len(raw) or problem.checked_objectives):
        ranked.constraints = None
    return ranked


def best_known(added: Sequence[Evaluated], run: Run) -> Evaluated:
    """The best of those that can be an answer. Under noise, the replicates of a point count by their mean."""
    answers = [each for each in added if each.point is not None]
    if not run.solver.noisy:
        return best_of(answers)
    replicates = defaultdict(list)
    for each in answers:
        replicates[np.asarray(each.row).tobytes()].append(each)
    return best_of([estimate(each, run.problem, run.solver.rules, _ranking(run)) for each in replicates.values()])


def front_of(added: Sequence[Evaluated], run: Run) -> Solutions | None:
    """The points that no other dominates, if the problem has several objectives."""
    return nondominated_among(_as_solutions(each, run) for each in added)


def is_number(entry: Any) -> bool:
    return isinstance(entry, int | float) and not isinstance(entry, bool)


def _settled(known: Evaluated, reported: Reported, run: Run) -> Evaluated:
    columns = (known.details or {})[COLUMNS]
    count = reported.count - (0 if known.objectives is None else len(known.objectives))
    names = reported.names or constraint_columns(len(run.problem.checked_constraints), count)
    numeric = [name for name, each in columns.items() if is_number(each)]
    if not reported.names and names and names[0] not in columns and len(numeric) == count:
        names = numeric
    details = {"names": list(reported.names)} if reported.names else {}
    return with_constraints(replace(known, details=details), columns, names, run)


def _ranking(run: Run) -> Ranking:
    return ranking_for(run.problem.maximize, True, run.solver.constraint_handling)


def _as_solutions(known: Evaluated, run: Run) -> Solutions | None:
    objectives = run.problem.checked_objectives
    if objectives is None or known.objectives is None or known.row is None or known.point is None:
        return None
    points = known.point[None]
    rows = points if run.space.points_are_rows else known.row[None]
    signs = objectives.signs * np.ones(len(known.objectives))
    excess = np.array([[known.violation]])
    constraints = np.array([known.constraints], float)
    return Solutions.of(known.objectives[None], signs, excess, points, constraints, rows)

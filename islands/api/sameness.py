"""Whether the problem is still the one that a checkpoint was made for.

Data are compared by content. Code cannot be, and neither can an object that may hold a cache or a counter, so the best
point is evaluated again.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from islands.archipelago.search import Search
from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call, function_name
from islands.evaluation.evaluated import Evaluated
from islands.model.problem import Problem
from islands.support.contents import content_digest, data_digest
from islands.support.warning import warn

Digests = dict[str, list[str]]  # by what was digested: as it was when a sitting began, and when that ended
Answerer = Callable[[Call], Answer]

_ADVICE = "Restore the problem, or choose another path"
_OF_OBJECTS = "objects and files"
_POINTS_IN_DOUBT = 3  # that are evaluated again if an object or a file has changed
_RELATIVE, _OF_THE_FIRST_VALUE = 1e-6, 1e-12  # differences that another machine or library may bring about
_SINGLE_RELATIVE = 1e-4  # the same for a value in single precision
_DEVIATIONS, _FEWEST_REPEATS = 10, 8  # by which a noisy value must differ from a mean of at least so many


def digests_of(problem: Problem, earlier: Digests | None = None) -> Digests:
    """Functions may change their own arguments, so the digests from the start of the sitting stay."""
    constraints, variables = problem.checked_constraints, problem.checked_space.variables
    data = {
        "args": problem.args,
        "constraints' args": [each.args for each in constraints],
        "variables' options": [getattr(each, "options", ()) for each in variables],
    }
    found = {name: data_digest(value) for name, value in data.items()}
    found[_OF_OBJECTS] = content_digest([problem.name, problem.fun, [each.fun for each in constraints], data])
    return {name: [*(earlier or {}).get(name, [])[:1], digest] for name, digest in found.items()}


def refuse_other_data(stored: Digests, current: Digests, source: object) -> None:
    for name in stored.keys() - {_OF_OBJECTS}:
        if name in current and current[name][-1] not in stored[name]:
            raise ValueError(f"{source} belongs to other data: the {name} have changed. {_ADVICE}")


def has_other_objects(stored: Digests, current: Digests) -> bool:
    return current[_OF_OBJECTS][-1] not in stored.get(_OF_OBJECTS, current[_OF_OBJECTS])


def refuse_other_values(
    search: Search, points: list[Evaluated], answer: Answerer, is_in_doubt: bool, source: object
) -> None:
    """The evaluations that this makes do not count against the budget."""
    points = points[: _POINTS_IN_DOUBT if is_in_doubt else 1]
    reasons = [_Check(search, point, answer, source).why_it_cannot_tell() for point in points]
    if (reason := next(filter(None, reasons), None)) and is_in_doubt:
        raise ValueError(f"{source} may belong to other data: an object or a file has changed, and {reason}. {_ADVICE}")
    if reason and not (search.run.solver.noisy or search.run.problem.noise):
        warn(f"the run goes on from {source} unchecked, because {reason}")


def refuse_other_constraints(search: Search, name: str, source: object) -> None:
    """For a search whose objective cannot be called, and is known only by its name."""
    problem = search.run.problem
    if name != problem.name:
        raise ValueError(f"{source} belongs to other settings: problem was {name!r}, and is now {problem.name!r}")
    for point in best_points(search)[:1] if problem.checked_constraints else ():
        _Check(search, point, Caller(problem, 0).answer, source).why_it_cannot_tell(with_objective=False)


def best_points(search: Search) -> list[Evaluated]:
    of_islands = sorted(search.best_points(), key=lambda each: each.rank)
    found = [search.coordinator.best_among(of_islands), *of_islands]
    distinct: dict[bytes, Evaluated] = {}
    for each in found:
        if each.row is not None and math.isfinite(each.value):
            distinct.setdefault(each.row.tobytes(), each)
    return list(distinct.values())


class _Check:
    """One stored point against what the functions give there now."""

    def __init__(self, search: Search, point: Evaluated, answer: Answerer, source: object) -> None:
        assert point.row is not None
        self._run, self._point, self._rows = search.run, point, point.row[None]
        self._answer, self._source, curve = answer, source, search.coordinator.logbook.convergence
        self._floor = _OF_THE_FIRST_VALUE * min(abs(curve[0][1]), 1 / _OF_THE_FIRST_VALUE) if curve else 0.0

    def why_it_cannot_tell(self, with_objective: bool = True) -> str | None:
        """Raises if the problem is another."""
        point, is_noisy = self._point, self._run.solver.noisy
        if self._run.problem.noise or (is_noisy and point.count < _FEWEST_REPEATS):
            return "noise hides whether the values are the same"
        for function, stored in list(self._stored())[: None if with_objective else -1]:
            now = self._values(function, len(stored))
            if now is None:
                return f"{function_name(function)} fails at the stored best point"
            leeway = self._leeway(function, stored)
            if _agree(stored, now, leeway):
                continue
            if not _agree(now, self._values(function, len(stored)), leeway):
                return f"{function_name(function)} gives another value at each call"
            raise ValueError(
                f"{self._source} belongs to another problem: at its best point, {function_name(function)} gave "
                f"{_shown(stored)} and now gives {_shown(now)}. {_ADVICE}"
            )
        return None

    def _stored(self) -> Iterator[tuple[int, np.ndarray]]:
        """The constraints come first, since they may forbid the point."""
        constraints, is_noisy = self._run.problem.checked_constraints, self._run.solver.noisy
        by_constraint = [] if is_noisy else self._point.by_constraint
        for i, (constraint, values) in enumerate(zip(constraints, by_constraint, strict=False)):
            if constraint.fun is not None and not np.isnan(values).all():
                yield i, values
        yield OBJECTIVE, np.concatenate([[self._point.value], *by_constraint[len(constraints) :]])

    def _values(self, function: int, stored: int) -> np.ndarray | None:
        answer = self._answer(Call(0, function, self._rows, False))
        if answer.fatal:
            return None
        reported = None if answer.reported is None or stored == 1 else answer.reported[0]
        return np.append(answer.values[0], () if reported is None else reported)

    def _leeway(self, function: int, stored: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            leeway = np.where(stored == stored.astype(np.float32), _SINGLE_RELATIVE, _RELATIVE) * np.abs(stored)
        leeway[function == OBJECTIVE :] += _RELATIVE * self._run.solver.equality_tolerance
        if function == OBJECTIVE:
            point = self._point
            leeway[0] += self._floor + (_DEVIATIONS * point.error * math.sqrt(point.count) if point.is_estimate else 0)
        return leeway


def _agree(some: np.ndarray, others: np.ndarray | None, leeway: np.ndarray) -> bool:
    if others is None or not len(some) == len(others) == len(leeway):
        return others is not None and np.array_equal(some, others, equal_nan=True)
    with np.errstate(all="ignore"):
        is_near = np.isfinite(some) & (np.abs(some - others) <= leeway)
    return bool((is_near | (some == others) | (np.isnan(some) & np.isnan(others))).all())


def _shown(values: np.ndarray) -> str:
    return np.array2string(values.squeeze(), precision=8, threshold=8, separator=", ")

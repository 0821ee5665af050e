"""A problem's fingerprint, which tells whether it is still the one that a checkpoint was made for.

Data are compared by content. So are the files and the arrays of objects, unless the run itself changes them, as it may
a log or a cache. Code and the rest of an object cannot be, so the best point is evaluated again.

Values may differ by a millionth, or under noise by ten deviations. If noise or a failure hides whether they agree, the
run goes on, unless an object or a file has changed too.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from islands.evaluation.caller import Caller
from islands.evaluation.calls import OBJECTIVE, Answer, Call, function_name
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.reported import Reported
from islands.model.problem import Problem
from islands.model.program import Program
from islands.search.search import Search
from islands.storage.checkpoint import Digests
from islands.support.contents import content_digest, data_digest, data_parts
from islands.support.warning import warn

Answerer = Callable[[Call], Answer]

_ADVICE = "Restore the problem, or choose another path"
_ARGS = "the args"
_OF_OBJECTS = "objects and files"
_PART = "stock: "  # before the name of an array, a table or a file within an object
# Differences that another machine or library may bring about.
_RELATIVE = 1e-6
_OF_THE_FIRST_VALUE = 1e-12
_SINGLE_RELATIVE = 1e-4  # for a value in single precision
_DEVIATIONS = 10  # by which a noisy value must differ from the stored mean,
_FEWEST_REPEATS = 8  # which must be of at least so many


def digests_of(problem: Problem, earlier: Digests | None = None) -> Digests:
    """The digests of a problem's data. Functions may change their own arguments, so the `earlier` ones stay too."""
    constraints = problem.checked_constraints
    variables = problem.checked_space.variables
    data = {
        _ARGS: problem.args,
        "the constraints' args": [each.args for each in constraints],
        "the variables' options": [getattr(each, "options", getattr(each, "items", ())) for each in variables],
    }
    found = {name: data_digest(value) for name, value in data.items()}
    fun = problem.fun.digest if isinstance(problem.fun, Program) else problem.fun
    functions = [fun, *(each.fun for each in constraints)]
    found[_OF_OBJECTS] = content_digest([problem.name, functions, *data.values()])
    owners: dict[str, object] = {"args": problem.args, "fun": fun}
    owners |= {f"constraints[{i}]": {"fun": each.fun, "args": each.args} for i, each in enumerate(constraints)}
    found |= {_PART + name: digest for label, owner in owners.items() for name, digest in data_parts(owner, label)}
    return {name: [*(earlier or {}).get(name, [])[:1], digest] for name, digest in found.items()}


def refuse_other_data(stored: Digests, current: Digests, source: object) -> None:
    for name, digests in stored.items():
        is_steady = len(digests) == 2 and digests[0] == digests[1]
        counts = is_steady if name.startswith(_PART) else name != _OF_OBJECTS
        if counts and name in current and current[name][-1] not in digests:
            raise ValueError(f"{source} belongs to other data: {name.removeprefix(_PART)} changed. {_ADVICE}")


def has_the_same_args(stored: Digests, current: Digests) -> bool:
    return current[_ARGS][-1] in stored.get(_ARGS, ())


def has_other_objects(stored: Digests, current: Digests) -> bool:
    return current[_OF_OBJECTS][-1] not in stored.get(_OF_OBJECTS, current[_OF_OBJECTS])


def refuse_other_values(search: Search, point: Evaluated, answer: Answerer, is_in_doubt: bool, source: object) -> None:
    """Refuse a problem whose functions now give other values at the point. These calls cost no budget."""
    reason = _Check(search, point, answer, source).why_it_cannot_tell() if math.isfinite(point.value) else None
    if reason and is_in_doubt:
        raise ValueError(f"{source} may belong to other data: an object or a file has changed, and {reason}. {_ADVICE}")
    if reason and not (search.run.solver.noisy or search.run.problem.noise):
        warn(f"the run goes on from {source} unchecked, because {reason}")


def refuse_other_constraints(search: Search, name: str, source: object) -> None:
    """The same for a search whose objective cannot be called, and is known only by its name."""
    problem = search.run.problem
    if name != problem.name:
        raise ValueError(f"{source} belongs to other settings: problem was {name!r}, and is now {problem.name!r}")
    if problem.checked_constraints and (point := search.best_so_far()).row is not None:
        _Check(search, point, Caller(problem, 0).answer, source).why_it_cannot_tell(with_objective=False)


class _Check:
    """A comparison of one stored point with what the functions give there now."""

    def __init__(self, search: Search, point: Evaluated, answer: Answerer, source: object) -> None:
        assert point.row is not None
        self._run = search.run
        self._point = point
        self._rows = point.row[None]
        self._answer = answer
        self._source = source
        curve = search.scheduler.logbook.convergence
        self._floor = _OF_THE_FIRST_VALUE * min(abs(curve[0][1]), 1 / _OF_THE_FIRST_VALUE) if curve else 0.0

    def why_it_cannot_tell(self, with_objective: bool = True) -> str | None:
        """Why the comparison tells nothing, or None if the values agree. It raises if the problem is another."""
        if self._run.problem.noise or (self._run.solver.noisy and self._point.count < _FEWEST_REPEATS):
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
        """Each function with its stored values. The constraints come first, since they may forbid the point."""
        constraints = self._run.problem.checked_constraints
        by_constraint = [] if self._run.solver.noisy else self._point.by_constraint
        for i, (constraint, values) in enumerate(zip(constraints, by_constraint, strict=False)):
            if constraint.fun is not None and not np.isnan(values).all():
                yield i, values
        several = self._point.objectives
        own = [self._point.value] if several is None else [len(several), *several]
        yield OBJECTIVE, np.concatenate([own, *by_constraint[len(constraints) :]])

    def _values(self, function: int, stored: int) -> np.ndarray | None:
        answer = self._answer(Call(0, function, self._rows, False))
        if answer.fatal:
            return None
        reported = None if answer.reported is None or stored == 1 else answer.reported[0]
        shown = Reported.first_in(answer) if function == OBJECTIVE else None
        if reported is not None and shown and set(shown.names) == set(names := self._stored_names()):
            reported = shown.in_the_order_of(Reported(shown.count, names), reported)
        return np.append(answer.values[0], () if reported is None else reported)

    def _stored_names(self) -> tuple[str, ...]:
        return tuple((self._point.details or {}).get("names", ()))

    def _leeway(self, function: int, stored: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            leeway = np.where(stored == stored.astype(np.float32), _SINGLE_RELATIVE, _RELATIVE) * np.abs(stored)
        first_constraint = 1 if function == OBJECTIVE else 0
        leeway[first_constraint:] += _RELATIVE * self._run.solver.equality_tolerance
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

"""The sentences of a summary. Each function says one thing that the table of evaluations shows, or nothing."""

import re
from collections import Counter

import numpy as np

from islands.analysis import limits, text
from islands.analysis.data import Data

_SAME_POINT = 0.01  # of each variable's range
_MOST_COMPARED = 500  # attempts, for where they ended
_MOST_CAUSES = 3
_LONGEST_CAUSE = 120
_LAST_SHARE = 0.25  # of a run, in which it counts as still improving
_LEAST_GROWTH = 1e-3  # of a hypervolume
_NUMBER = re.compile(r"\d[\d.]*(e[-+]?\d+)?")
_KEPT_FOLDER = re.compile(r" \(see .*\)$")  # with which the cause of a program's failure ends


def about_constraints(data: Data, index: int) -> list[str]:
    states = limits.constraint_states(data, index)
    broken = [f"{each.name} ({text.number(each.value)}, for {each.limits})" for each in states if _is_broken(each)]
    binding = [each.name for each in states if each.state == limits.AT_ITS_LIMIT]
    found = [f"Constraints that are broken: {text.listed(broken)}."] if broken else []
    if binding:
        found.append(f"Constraints at their limits: {text.listed(binding)}.")
    if states and all(each.has_room for each in states):
        found.append("No constraint is at its limit.")
    return found


def _is_broken(state: limits.ConstraintState) -> bool:
    return state.state == limits.BROKEN


def about_bounds(data: Data, index: int) -> list[str]:
    names = list(limits.variables_at_bounds(data, data.row(index)))
    return [f"Variables at a bound, where a wider one might do better: {text.listed(names)}."] if names else []


def failures_in(data: Data) -> list[tuple[str, int]]:
    """An example of each kind of failure, with its count, commonest first. Causes that differ in numbers are one."""
    causes = data.own("cause").drop_null().to_pylist()
    kinds = [_NUMBER.sub("0", _KEPT_FOLDER.sub("", each)) for each in causes]
    examples = dict(zip(reversed(kinds), reversed(causes), strict=True))
    return [(examples[kind], count) for kind, count in Counter(kinds).most_common()]


def about_failures(data: Data | None, nfev: int, nonfinite: int) -> list[str]:
    if not nonfinite:
        return []
    lead = f"{nonfinite:,} of {text.counted(nfev, 'evaluation')} gave no value"
    causes = failures_in(data) if data else []
    listed = [f"{count:,} {_shortened(cause)}" for cause, count in causes[:_MOST_CAUSES]]
    if others := sum(count for _, count in causes[_MOST_CAUSES:]):
        listed.append(f"{others:,} failed in other ways")
    return [f"{lead}. Of those, {'; '.join(listed).removesuffix('.')}." if listed else f"{lead}."]


def _shortened(cause: str) -> str:
    folder = _KEPT_FOLDER.search(cause)
    return text.one_line(_KEPT_FOLDER.sub("", cause), _LONGEST_CAUSE) + (folder[0] if folder else "")


def independent_bests(data: Data) -> list[int]:
    """The best row of each attempt that began on the whole box, up to the first point that it took from another.

    An attempt that took one before it came level with the answer might yet have done so, and is left out.
    """
    rows = np.flatnonzero(~np.isnan(attempts := data.own("attempt").to_numpy().astype(float)))
    keys = attempts[rows] + 1j * data.own("island").to_numpy()[rows]
    is_independent = data.own("independent").to_numpy()[rows]
    helped = set(keys[~is_independent].tolist())
    order = data.costs[rows[is_independent]].argsort(kind="stable")
    found, firsts = np.unique(keys[is_independent][order], return_index=True)
    bests = rows[is_independent][order[firsts]].tolist()
    level = data.costs.min() + data.tolerance
    return [i for key, i in zip(found.tolist(), bests, strict=True) if key not in helped or data.costs[i] <= level]


def about_agreement(data: Data, index: int) -> list[str]:
    """How many independent attempts reached the best value, and whether they did so at one point."""
    bests = np.array(independent_bests(data), int)
    level = bests[data.costs[bests] <= data.costs[index] + data.tolerance]
    if len(level) < 2:
        return ["No two independent attempts reached this value, so a better one may well exist."]
    lead = f"{len(level):,} of {len(bests):,} independent attempts reached this value"
    gaps = data.gaps(data.rows(level[:_MOST_COMPARED]), data.row(index)).max(axis=0)
    differing = [data.names[i] for i in (-gaps).argsort(kind="stable") if gaps[i] > _SAME_POINT]
    if not differing:
        return [f"{lead}, all at this point."]
    return [f"{lead}, but at points that differ in {text.listed(differing)}, so the answer is not unique."]


def about_progress(data: Data, nfev: np.ndarray, best: np.ndarray) -> list[str]:
    """Whether the run was still improving, from its convergence curve."""
    if not len(nfev):
        return []
    settled = int(nfev[np.argmax(np.abs(best - best[-1]) <= data.tolerance)])
    earlier = best[nfev <= (1 - _LAST_SHARE) * nfev[-1]]
    if settled <= (1 - _LAST_SHARE) * nfev[-1]:
        return [f"It gained nothing of note after evaluation {settled:,}."]
    if not len(earlier):
        return ["It is too early to tell whether it has stopped improving."]
    start = text.number(earlier[-1])
    return [f"It was still improving, from {start} in its last quarter, so more evaluations may help."]


def about_growth(nfev: np.ndarray, volumes: np.ndarray) -> list[str]:
    """Whether a front was still improving, from its hypervolumes."""
    earlier = volumes[nfev <= (1 - _LAST_SHARE) * nfev[-1]] if len(nfev) else volumes
    if not len(earlier) or not volumes[-1] > 0:
        return []
    growth = 1 - earlier[-1] / volumes[-1]
    if growth < _LEAST_GROWTH:
        return [f"The last quarter of the run added less than {_LEAST_GROWTH:.1%} of the front's hypervolume."]
    return [f"The last quarter of the run added {growth:.1%} of the front's hypervolume."]

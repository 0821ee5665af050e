"""What an adaptive coordinator tries next. docs/algorithms.md gives the reasoning and the measurements."""

from dataclasses import dataclass, field

import numpy as np

from islands.archipelago.allocation import Situation

_AMPLE = 3_000  # evaluations a variable, from which a large differential evolution pays off
# What a wide search is sized for, as a share of the evaluations left.
_FIRST_SHARE, _SCARCE_SHARE, _SECOND_SHARE, _RESTART_SHARE = 0.7, 0.9, 0.6, 0.5


@dataclass
class Attempt:
    """One search by one island."""

    island: int
    kind: str
    budget: int  # what its population and schedule are sized for
    cap: int  # what it may spend
    scope: int = 0
    radius: float | None = None  # of its starting region, in widths of the box
    began: int = 0  # the island's evaluations before it
    rival: float = np.inf  # the best fitness before it


@dataclass
class Scope:
    """All variables, or a group of them that is searched while the others keep their best values."""

    variables: np.ndarray
    agreements: int = 0  # later attempts that ended at the same best value
    unfinished: float | None = None  # the radius within which to polish the best, if it may not be an optimum yet


@dataclass
class Agenda:
    scopes: list[Scope]  # the first has all variables
    spent: dict[str, int] = field(default_factory=dict)  # on all variables, by the way of searching
    wins: dict[str, int] = field(default_factory=dict)
    losses: dict[int, int] = field(default_factory=dict)  # of each island, in a row
    retired: list[int] = field(default_factory=list)
    rounds: int = 0

    def first_pass(self, now: Situation) -> list[Attempt]:
        """A rough search of each group, so that no large term drowns the others in rounding."""
        per_variable = min(300, now.free // (10 * len(self.scopes[0].variables)))
        return [self._quick(now, "first pass", per_variable * len(scope.variables), i) for i, scope in self._groups()]

    def warm_start(self, now: Situation) -> list[Attempt]:
        dim = len(self.scopes[0].variables)
        return [self._quick(now, "warm start", min(max(now.free // 10, 200 * dim), now.free * 3 // 4), radius=0.1)]

    def next(self, now: Situation) -> list[Attempt]:
        dim = len(self.scopes[0].variables)
        reserve = min(max(now.run.budget // 25, 200 * dim), now.run.budget // 5)
        if now.free <= 1.5 * reserve and (last := self._polish(now)):
            return last
        if now.free > 1.5 * reserve and any(scope.agreements < 2 for _, scope in self._groups()):
            return self._round(now, now.free - reserve)
        if now.run.problem._constraints and (radius := self.scopes[0].unfinished) is not None:
            return [self._quick(now, "polish", now.free // 2, radius=radius)]
        return self._opening(now) or [self._restart(now)]

    def _groups(self) -> list[tuple[int, Scope]]:
        return list(enumerate(self.scopes))[1:]

    def _active(self, now: Situation) -> list[int]:
        return [i for i in range(len(now.reports)) if i not in self.retired]

    def _quick(self, now: Situation, kind: str, cap: int, scope: int = 0, radius: float | None = None) -> Attempt:
        """A small population that converges soon, on a local island if there is one."""
        algorithms = now.run.solver.algorithms
        island = min(self._active(now), key=lambda i: (not algorithms[i].is_local, now.reports[i].best.fitness))
        return Attempt(island, kind, 1 if algorithms[island].is_local else max(cap, 1), max(cap, 1), scope, radius)

    def _wide(self, now: Situation, island: int, budget: float, scope: int = 0) -> Attempt:
        overrun = 1.5 if now.run.solver.algorithms[island].is_local else 1
        return Attempt(island, "wide", max(int(budget), 1), max(int(overrun * budget), 1), scope)

    def _round(self, now: Situation, available: int) -> list[Attempt]:
        """The islands take turns to search every group. Large groups, and those still in doubt, get more."""
        algorithms = now.run.solver.algorithms
        turns = sorted(self._active(now), key=lambda i: not algorithms[i].is_local)
        island, self.rounds = turns[self.rounds % len(turns)], self.rounds + 1
        weights = {i: len(scope.variables) ** 1.5 * 0.4**scope.agreements for i, scope in self._groups()}
        pot = min(max(0.3 * now.run.budget, 600 * len(self.scopes[0].variables)), available)
        shares = {i: pot * weight / sum(weights.values()) for i, weight in weights.items()}
        worthwhile = [i for i in shares if shares[i] >= min(100 * len(self.scopes[i].variables), max(shares.values()))]
        return [self._wide(now, island, shares[i], i) for i in worthwhile]

    def _polish(self, now: Situation) -> list[Attempt]:
        rough = [(i, scope) for i, scope in enumerate(self.scopes) if scope.unfinished is not None]
        total = sum(len(scope.variables) for _, scope in rough)
        return [
            self._quick(now, "polish", now.free * len(each.variables) // total, i, each.unfinished)
            for i, each in rough[:1]
        ]

    def _opening(self, now: Situation) -> list[Attempt]:
        """The first wide searches: a trial of each fixed population, one evolution on a schedule, one local method."""
        algorithms, islands, dim = now.run.solver.algorithms, self._active(now), len(self.scopes[0].variables)
        local = [i for i in islands if algorithms[i].is_local]
        fixed = [i for i in islands if algorithms[i].batches_per_iteration and i not in local]
        scheduled = [i for i in islands if i not in local and i not in fixed]
        is_ample = now.run.budget >= _AMPLE * dim
        if now.run.problem._constraints or len(now.run.problem._space.continuous) < dim:
            # Walls and steps suit differential evolution at any budget.
            scheduled.sort(key=lambda i: algorithms[i]._stalls_at_constraints)
            share = _FIRST_SHARE if is_ample else _SCARCE_SHARE
        else:
            scheduled, share = scheduled if is_ample or not local else [], _FIRST_SHARE
        steps = [(i, 0.3 * now.run.budget / len(islands)) for i in fixed]
        steps += [(i, share * now.free) for i in scheduled[:1]]
        steps += [(i, (_SECOND_SHARE if is_ample and scheduled else _FIRST_SHARE) * now.free) for i in local[:1]]
        attempts = [self._wide(now, i, budget) for i, budget in steps]
        return [attempt for attempt in attempts if way_of(attempt) not in self.spent][:1]

    def _restart(self, now: Situation) -> Attempt:
        """The way of searching that has cost the least for what it has won."""
        dim, rng = len(self.scopes[0].variables), now.run.stream(now.epoch, 0, 0, 0)
        cap = max(int(0.6 * now.free), min(now.free, 100 * dim))
        near = self._quick(now, "near", cap, radius=0.1 ** rng.uniform(0.7, 2))
        near.budget = max(near.budget, int(0.4 * now.free))
        options = [near, self._quick(now, "scout", 1_000 * dim, radius=0.25)]
        if _RESTART_SHARE * now.free >= 300 * dim:
            options += [self._wide(now, i, _RESTART_SHARE * now.free) for i in self._active(now)]

        def price(attempt: Attempt) -> float:
            way = way_of(attempt)
            return (self.spent.get(way, 0) + attempt.budget / 2) / (1 + self.wins.get(way, 0))

        return min(options, key=price)


def way_of(attempt: Attempt) -> str:
    return f"wide {attempt.island}" if attempt.kind == "wide" else attempt.kind

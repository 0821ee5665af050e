"""What an adaptive coordinator tries next. docs/algorithms.md gives the outline and the measurements.

Numbers that end in `_A_VARIABLE` are evaluations for each variable searched. A share is of the evaluations left, unless
it says that it is of the budget. A radius is in widths of the box.
"""

from dataclasses import dataclass, field

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.local.sqp import SQP
from islands.search.allocation.attempts import ALL_VARIABLES, Attempt, Purpose, Scope
from islands.search.allocation.cast import AMPLE_A_VARIABLE, generalists
from islands.search.allocation.planning import Situation
from islands.support.declared import stores

_TO_CONVERGE_A_VARIABLE = 200  # about what a small local population needs on a smooth basin

# A warm start stays near the user's point. It gets enough to converge, but leaves some for looking elsewhere.
_WARM_RADIUS, _WARM_PARTS, _WARM_MOST_SHARE = 0.1, 10, 0.75

# The first pass only has to remove the large terms, so all groups together get at most one part in ten.
_FIRST_PASS_A_VARIABLE, _FIRST_PASS_PARTS = 300, 10

# The reserve for a last polish is between one part in 25 of the budget and one in 5.
_RESERVE_MOST_PARTS, _RESERVE_FEWEST_PARTS = 25, 5
_RESERVE_MARGIN = 1.5  # with less than this many reserves left, one more search would be too short to be of use
_BOUNDARY_POLISH_PARTS = 2  # progress along a constraint is slow, so that polish may take half of what is left

_AGREEMENTS_TO_SETTLE = 2  # a group is taken as solved once so many more attempts have ended at its best value
_ROUND_SHARE_OF_BUDGET, _ROUND_LEAST_A_VARIABLE = 0.3, 600  # leaves room for each algorithm to have a round
_GROUP_SIZE_POWER = 1.5  # a group's difficulty grows faster than its size
_AGREEMENT_DISCOUNT = 0.4  # each agreement makes a better value in that group less likely
_WORTHWHILE_A_VARIABLE = 100  # a search with less ends before it has found anything

_TRIALS_SHARE_OF_BUDGET = 0.3  # split among the islands, to see which fixed populations are of any use
_WINNER_SHARE = 0.9
_FIRST_SHARE = 0.7  # one long search beats several short ones, but a second method still gets a turn
_BLEND_SHARE, _BLEND_A_VARIABLE = 0.68, 350  # at most. It finds the basin, and a descent or CMA-ES finds its bottom.
_SCARCE_SHARE = 0.9  # on a small budget there is room for only one
_BEFORE_SHIFTS_SHARE = 0.4  # descents will do the rest on the real variables
_SECOND_SHARE = 0.6  # leaves some for restarts
_LOCAL_OVERRUN = 1.5  # a local method has no schedule, so it may pass the budget that it was sized for

_RESTART_SHARE = 0.5  # each wide restart leaves as much again for later ones
_WIDE_LEAST_A_VARIABLE = 300  # with less, a wide search does not get past its first phase
_NEAR_SHARE, _NEAR_MOST_SHARE = 0.4, 0.6  # sized like a wide search, so that it can cross ridges
_NEAR_DECADES = (0.7, 2)  # its radius is 0.2 to 0.01, drawn evenly in the logarithm, since basins come in any size
_SCOUT_A_VARIABLE, _SCOUT_RADIUS = 1_000, 0.25  # it usually converges or is outrun long before that cap
_EXPECTED_USE = 0.5  # of its budget, since many attempts are cut short


@stores("scopes spent wins losses retired rounds", tag="agenda")
@dataclass
class Agenda:
    """What has been tried and with what success, and so what is worth trying next."""

    scopes: list[Scope]  # the first has all variables
    spent: dict[str, int] = field(default_factory=dict)  # on all variables, by the way of searching
    wins: dict[str, int] = field(default_factory=dict)
    losses: dict[int, int] = field(default_factory=dict)  # of each island, in a row
    retired: list[int] = field(default_factory=list)
    rounds: int = 0

    @property
    def dim(self) -> int:
        return len(self.scopes[ALL_VARIABLES].variables)

    def first_pass(self, now: Situation) -> list[Attempt]:
        """A rough search of each group, so that no large term drowns the others in rounding."""
        each = min(_FIRST_PASS_A_VARIABLE, now.free // (_FIRST_PASS_PARTS * self.dim))
        return [self._quick(now, Purpose.FIRST_PASS, each * len(scope.variables), i) for i, scope in self._groups()]

    def warm_start(self, now: Situation) -> Attempt:
        wanted = max(now.free // _WARM_PARTS, _TO_CONVERGE_A_VARIABLE * self.dim)
        return self._quick(now, Purpose.WARM_START, min(wanted, int(_WARM_MOST_SHARE * now.free)), radius=_WARM_RADIUS)

    def next(self, now: Situation, has_opened: bool) -> list[Attempt]:
        wanted = max(now.run.budget // _RESERVE_MOST_PARTS, _TO_CONVERGE_A_VARIABLE * self.dim)
        reserve = min(wanted, now.run.budget // _RESERVE_FEWEST_PARTS)
        is_near_the_end = now.free <= _RESERVE_MARGIN * reserve
        if is_near_the_end and (last := self._polish(now)):
            return last
        if not is_near_the_end and any(scope.agreements < _AGREEMENTS_TO_SETTLE for _, scope in self._groups()):
            return self._round(now, now.free - reserve)
        if now.is_constrained and (radius := self.scopes[ALL_VARIABLES].unfinished) is not None:
            return [self._quick(now, Purpose.POLISH, now.free // _BOUNDARY_POLISH_PARTS, radius=radius)]
        return ([] if has_opened else self._opening(now)) or [self._restart(now)]

    def _groups(self) -> list[tuple[int, Scope]]:
        return list(enumerate(self.scopes))[1:]

    def _active(self, now: Situation) -> list[int]:
        return [i for i in generalists(now.run) if i not in self.retired]

    def _quick(
        self, now: Situation, purpose: Purpose, cap: int, scope: int = ALL_VARIABLES, radius: float | None = None
    ) -> Attempt:
        """A small population that converges soon, on a local island if there is one."""
        algorithms = now.run.solver.algorithms
        island = min(self._active(now), key=lambda i: (not algorithms[i].is_local, now.reports[i].best.fitness))
        return Attempt(island, purpose, 1 if algorithms[island].is_local else max(cap, 1), max(cap, 1), scope, radius)

    def _wide(self, now: Situation, island: int, budget: float, scope: int = ALL_VARIABLES) -> Attempt:
        overrun = _LOCAL_OVERRUN if now.run.solver.algorithms[island].is_local else 1
        return Attempt(island, Purpose.WIDE, max(int(budget), 1), max(int(overrun * budget), 1), scope)

    def _round(self, now: Situation, available: int) -> list[Attempt]:
        """The islands take turns to search every group. Large groups, and those still in doubt, get more."""
        algorithms = now.run.solver.algorithms
        turns = sorted(self._active(now), key=lambda i: not algorithms[i].is_local)
        island, self.rounds = turns[self.rounds % len(turns)], self.rounds + 1
        sizes = {i: len(scope.variables) for i, scope in self._groups()}
        weights = {i: sizes[i] ** _GROUP_SIZE_POWER * _AGREEMENT_DISCOUNT ** self.scopes[i].agreements for i in sizes}
        pot = min(max(_ROUND_SHARE_OF_BUDGET * now.run.budget, _ROUND_LEAST_A_VARIABLE * self.dim), available)
        shares = {i: pot * weight / sum(weights.values()) for i, weight in weights.items()}
        worthwhile = [i for i in shares if shares[i] >= min(_WORTHWHILE_A_VARIABLE * sizes[i], max(shares.values()))]
        return [self._wide(now, island, shares[i], i) for i in worthwhile]

    def _polish(self, now: Situation) -> list[Attempt]:
        rough = [(i, scope) for i, scope in enumerate(self.scopes) if scope.unfinished is not None]
        total = sum(len(scope.variables) for _, scope in rough)
        return [
            self._quick(now, Purpose.POLISH, now.free * len(each.variables) // total, i, each.unfinished)
            for i, each in rough[:1]
        ]

    def _opening(self, now: Situation) -> list[Attempt]:
        """The first wide searches: a trial of each fixed population, an evolution on a schedule, a local method."""
        algorithms, islands = now.run.solver.algorithms, self._active(now)
        local = [i for i in islands if algorithms[i].is_local]
        fixed = [i for i in islands if algorithms[i].batches_per_iteration and i not in local]
        scheduled = [i for i in islands if i not in local and i not in fixed]
        is_ample = now.run.budget >= AMPLE_A_VARIABLE * self.dim
        if now.is_constrained or len(now.run.space.continuous) < self.dim:
            # Walls and steps suit differential evolution at any budget.
            scheduled.sort(key=lambda i: algorithms[i].stalls_at_constraints)
            share = _FIRST_SHARE if is_ample else _SCARCE_SHARE
            if now.run.space.lattice and now.island_of(SQP) is not None:
                share = _BEFORE_SHIFTS_SHARE
        else:
            scheduled, share = scheduled if is_ample or not local else [], _FIRST_SHARE
        steps = [(i, _TRIALS_SHARE_OF_BUDGET * now.run.budget / len(islands)) for i in fixed]
        if (blend := now.island_of(Blend)) is not None:
            steps.append((blend, min(_BLEND_SHARE * now.free, _BLEND_A_VARIABLE * self.dim)))
        steps += [(i, share * now.free) for i in scheduled[:1]]
        steps += [(i, (_SECOND_SHARE if is_ample and scheduled else _FIRST_SHARE) * now.free) for i in local[:1]]
        attempts = [self._wide(now, i, budget) for i, budget in steps]
        if now.run.lane is not None and fixed == islands:  # the winner of the trials goes on, open to other lanes
            winner, share = min(fixed, key=lambda i: now.reports[i].best.fitness), int(_WINNER_SHARE * now.free)
            attempts.append(Attempt(winner, Purpose.POOL, max(share, 1), max(share, 1)))
        return [attempt for attempt in attempts if attempt.way not in self.spent][:1]

    def _restart(self, now: Situation) -> Attempt:
        """The way of searching that has cost the least for what it has won."""
        cap = max(int(_NEAR_MOST_SHARE * now.free), min(now.free, _WORTHWHILE_A_VARIABLE * self.dim))
        decades = now.run.stream(now.epoch, 0, 0, 0).uniform(*_NEAR_DECADES)
        near = self._quick(now, Purpose.NEAR, cap, radius=0.1**decades)
        near.budget = max(near.budget, int(_NEAR_SHARE * now.free))
        options = [near, self._quick(now, Purpose.SCOUT, _SCOUT_A_VARIABLE * self.dim, radius=_SCOUT_RADIUS)]
        if _RESTART_SHARE * now.free >= _WIDE_LEAST_A_VARIABLE * self.dim:
            options += [self._wide(now, i, _RESTART_SHARE * now.free) for i in self._active(now)]

        def price(attempt: Attempt) -> float:
            cost = self.spent.get(attempt.way, 0) + _EXPECTED_USE * attempt.budget
            return cost / (1 + self.wins.get(attempt.way, 0))

        return min(options, key=price)

"""The default search for a front. Single-objective attempts push its knee and its ends, and an evolution fills it in.

Numbers that end in `_A_VARIABLE` are evaluations for each variable. A share is of the budget, and a gain is in ranges
of the front. docs/pareto.md gives the outline and the measurements.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.evolution.cmaes import CMAES
from islands.algorithms.fronts.weave import Weave
from islands.algorithms.local.comb import Comb
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.cast import first_of
from islands.search.allocation.launching import launch_of
from islands.search.allocation.modelling import descender
from islands.search.allocation.planning import Plan, Situation
from islands.search.fronts.aiming import KNEE, aim_at, best_for
from islands.search.messages import Launch, Order
from islands.support.declared import stores

_OPENING_SHARE, _OPENING_A_VARIABLE = 0.04, 100  # at most, for the evolution, before anything is pushed
_DESCENT_SHARE, _DESCENT_A_VARIABLE, _LEAST_DESCENT_A_VARIABLE = 0.05, 100, 6
_WIDE_SHARE, _WIDE_A_VARIABLE, _LEAST_WIDE_A_VARIABLE = 0.2, 200, 60
_LEAST_COMB_A_VARIABLE, _MOST_VARIABLES_TO_COMB = 25, 200
_SMOOTH_A_VARIABLE = 20  # a comb that ends so soon has met hardly a ripple, so the first round needs no wide search
_ENDS_PARTS = 1.3  # all ends together get so many times what the knee got
_MOST_PUSHING_SHARE = 0.65
_MEMBERS_A_VARIABLE, _MOST_DOUBLINGS = 2, 6
_PRECISION = 1e-4
_EPOCHS = 15
_WORTHWHILE = 0.01  # a gain at the knee that makes the same method worth trying at the ends


@stores(tag="push method")
class Method(StrEnum):
    """How the front is pushed."""

    DESCENT = "a descent"
    ADAPTATION = "a wide search that learns the variables' directions"
    COMB = "a search along each variable"


@stores("method end cap", tag="push")
@dataclass(frozen=True)
class Push:
    """A single-objective attempt that is yet to be made."""

    method: Method
    end: int
    cap: int


@stores("waiting current push rounds pushed pushed_at has_news is_worth_combing", tag="frontier")
@dataclass
class Frontier:
    """Pushes come in rounds. Each round has twice the room of the last, and waits until the run has doubled."""

    waiting: list[Push] = field(default_factory=list)
    current: Attempt | None = None
    push: Push | None = None  # that the current attempt carries out
    rounds: int = 0
    pushed: int = 0  # evaluations
    pushed_at: int = 0  # the run's evaluations when the last push ended
    has_news: bool = True  # for the evolution
    is_worth_combing: bool = True

    def plan(self, now: Situation) -> Plan:
        plan = Plan()
        self.has_news |= now.has_additions
        if self.current and self.push:
            report = now.reports[self.current.island]
            if not report.halted and report.tally.nfev - self.current.began < self.current.cap:
                return self._order(now, self.current, None, plan)
            self._review(now, self.current, self.push, plan)
        if not self.waiting and now.sketch and now.spent >= self._next_round_at(now):
            self.waiting, self.rounds = self._round(now), self.rounds + 1
        while self.waiting:
            push = self.waiting.pop(0)
            if (island := _island_for(now, push.method)) is not None and self._has_room(now, push):
                return self._launch(now, push, island, plan)
        return self._weave(now, plan)

    def _next_round_at(self, now: Situation) -> int:
        opening = min(int(_OPENING_SHARE * now.run.budget), _OPENING_A_VARIABLE * now.dim)
        return max(opening, 2 * self.pushed_at)

    def _round(self, now: Situation) -> list[Push]:
        budget, dim, self.pushed_at = now.run.budget, now.dim, now.spent
        descent = min(int(_DESCENT_SHARE * budget), _DESCENT_A_VARIABLE * dim)
        wide = min(int(_WIDE_SHARE * budget), _WIDE_A_VARIABLE * dim * 2**self.rounds)
        pushes = [Push(Method.DESCENT, KNEE, descent)] * (descent >= _LEAST_DESCENT_A_VARIABLE * dim)
        pushes += [Push(Method.COMB, KNEE, wide)] * (wide >= _LEAST_COMB_A_VARIABLE * dim and self.is_worth_combing)
        return pushes + [Push(Method.ADAPTATION, KNEE, wide)] * (wide >= _LEAST_WIDE_A_VARIABLE * dim)

    def _has_room(self, now: Situation, push: Push) -> bool:
        return self.pushed + push.cap <= _MOST_PUSHING_SHARE * now.run.budget and 2 * push.cap <= now.free

    def _review(self, now: Situation, attempt: Attempt, push: Push, plan: Plan) -> None:
        assert now.sketch is not None
        report, count = now.reports[attempt.island], now.sketch.count
        spent, gain = report.tally.nfev - attempt.began, attempt.rival - report.attempt_fitness
        self.current, self.pushed, self.pushed_at, self.has_news = None, self.pushed + spent, now.spent, True
        plan.note(attempt.island, "end", spent, f"{report.halted or 'share spent'}: a gain of {gain:.2g}")
        if push.end != KNEE:
            return
        if push.method is Method.COMB:
            self.is_worth_combing = gain > _WORTHWHILE
            if spent < _SMOOTH_A_VARIABLE * now.dim and self.rounds == 1:
                self.waiting = []
            elif gain > _WORTHWHILE and push.cap > spent:
                self.waiting.insert(0, replace(push, cap=push.cap - spent // 2))
        elif gain > _WORTHWHILE:
            cap = push.cap if push.method is Method.DESCENT and count == 2 else int(_ENDS_PARTS * push.cap / count)
            self.waiting = [Push(push.method, end, cap) for end in range(count) if cap > 2 * now.dim] + self.waiting

    def _launch(self, now: Situation, push: Push, island: int, plan: Plan) -> Plan:
        aim, is_local = aim_at(now, push.end, _PRECISION), push.method is not Method.ADAPTATION
        centre, rival = best_for(now, aim)
        purpose, used = Purpose.FINISH if is_local else Purpose.WIDE, now.reports[island].tally.nfev
        self.current, self.push = Attempt(island, purpose, push.cap, push.cap, began=used, rival=rival), push
        launch = launch_of(now, self.current, np.arange(now.dim), centre, 0.0 if is_local else None)
        if push.method is Method.ADAPTATION:
            members = max(_MEMBERS_A_VARIABLE * min(now.dim, 20), 10) * 2 ** min(self.rounds - 1, _MOST_DOUBLINGS)
            launch = replace(launch, size=in_widths(members, now.run.layout.width))
        where = "the knee" if push.end == KNEE else f"the end of objective {push.end}"
        plan.note(island, "start", push.cap, f"{push.method}, at {where}")
        self._order(now, self.current, launch, plan)
        plan.orders[island] = replace(plan.orders[island], aim=aim)
        return plan

    def _order(self, now: Situation, attempt: Attempt, launch: Launch | None, plan: Plan) -> Plan:
        used = now.reports[attempt.island].tally.nfev
        until = used + min(_epoch(now), attempt.began + attempt.cap - used, now.free)
        rival = attempt.rival if attempt.purpose is Purpose.WIDE else np.inf
        plan.orders[attempt.island] = Order(now.epoch, until, used + now.free, launch, rival=rival)
        return plan

    def _weave(self, now: Situation, plan: Plan) -> Plan:
        island = first_of(now.run, Weave) or 0
        report = now.reports[island]
        used, launch = report.tally.nfev, None if report.population else Launch(now.free)
        steps = min(_epoch(now), now.free, max(self._next_round_at(now) - now.spent, 1))
        if self.has_news:
            plan.note(island, "start" if launch else "extend", now.free, "to fill in the front")
        news = now.sketch if self.has_news or launch else None
        plan.orders[island] = Order(now.epoch, used + steps, used + now.free, launch, used + now.free, sketch=news)
        self.has_news = False
        return plan


def _epoch(now: Situation) -> int:
    """Each ends with work on the archive, so there are fewer than with one objective."""
    return now.run.solver.interval or max(now.run.interval, now.run.budget // _EPOCHS)


def _island_for(now: Situation, method: Method) -> int | None:
    if method is Method.DESCENT:
        return descender(now)
    if method is Method.ADAPTATION:
        return first_of(now.run, CMAES)
    return now.island_of(Comb) if now.dim <= _MOST_VARIABLES_TO_COMB else None

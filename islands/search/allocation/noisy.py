"""The allocation under noise. Values say little about whether to cut an attempt short, so there are a few long ones."""

from dataclasses import dataclass, replace

import numpy as np

from islands.algorithms.evolution.steady import Steady
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.cast import AMPLE_A_VARIABLE
from islands.search.allocation.launching import launch_of, warm_radius
from islands.search.allocation.planning import Plan, Situation
from islands.search.messages import Order
from islands.support.declared import stores

# Shares are of the budget, and a radius is in widths of the box.
_FIRST_SHARE, _LAST_SHARE = 0.35, 0.35  # of an ample budget. Scouts get the rest.
_SCOUT_A_VARIABLE, _SCOUT_RADIUS = 500, 0.3
_WHOLE_RADIUS = 0.499  # around the centre, which is nearest to all
_LAST_RADIUS = 0.1
_WORTHWHILE_A_VARIABLE = 15  # evaluations. Fewer are better spent on the verdict than on another attempt.
_WARM_STRETCH = 5  # times a start's own size, since smaller moves drown in the noise


@stores("current", tag="noisy")
@dataclass
class Noisy:
    """One attempt takes a modest budget. An ample one also pays for scouts, and for a last search near the best."""

    current: Attempt | None = None

    def plan(self, now: Situation) -> Plan:
        plan, launch = Plan(), None
        if self.current is None or self._has_ended(now, self.current):
            if self.current:
                if now.free < _WORTHWHILE_A_VARIABLE * now.dim:
                    return plan
                report = now.reports[self.current.island]
                spent = report.tally.nfev - self.current.began
                plan.note(self.current.island, "end", spent, str(report.halted or "share spent"))
            attempt = self._next(now)
            self.current = replace(attempt, began=now.reports[attempt.island].tally.nfev)
            launch = launch_of(now, attempt, np.arange(now.dim), _centre(now, attempt), attempt.radius)
            plan.note(attempt.island, "start", attempt.cap, f"{attempt.purpose}, on all variables")
        island, used = self.current.island, now.reports[self.current.island].tally.nfev
        left = self.current.began + self.current.cap - used
        until = used + min(now.run.interval, left, now.free)
        plan.orders[island] = Order(now.epoch, until, used + now.free, launch, rival=np.inf)
        plan.closed.add(island)
        return plan

    def _has_ended(self, now: Situation, attempt: Attempt) -> bool:
        report = now.reports[attempt.island]
        return bool(report.halted) or now.box_has_grown or report.tally.nfev - attempt.began >= attempt.cap

    def _next(self, now: Situation) -> Attempt:
        island = next(i for i in (now.island_of(Kriging), now.island_of(Steady)) if i is not None)
        budget, scout = now.run.budget, _SCOUT_A_VARIABLE * now.dim
        if self.current is None or now.box_has_grown:
            cap = min(int(_FIRST_SHARE * budget), now.free) if budget >= AMPLE_A_VARIABLE * now.dim else now.free
            if now.run.x0 is None and not (now.best.point is not None and now.user_knows_better):
                return Attempt(island, Purpose.WIDE, cap, cap, radius=_WHOLE_RADIUS)
            return Attempt(island, Purpose.WARM_START, cap, cap, radius=warm_radius(now, _WARM_STRETCH))
        if now.free - scout >= _LAST_SHARE * budget:
            return Attempt(island, Purpose.SCOUT, scout, scout, radius=_SCOUT_RADIUS)
        return Attempt(island, Purpose.POLISH, now.free, now.free, radius=_LAST_RADIUS)


def _centre(now: Situation, attempt: Attempt) -> np.ndarray:
    if attempt.purpose is Purpose.WIDE:
        return (now.box.lower + now.box.upper) / 2
    if attempt.purpose is Purpose.SCOUT:
        return now.run.stream(now.epoch, 1, 0, 0).uniform(now.box.lower, now.box.upper)
    return now.best_point

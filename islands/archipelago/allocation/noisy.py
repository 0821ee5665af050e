"""The allocation under noise. Values say little about whether to cut an attempt short, so there are a few long ones."""

from dataclasses import dataclass, replace

import numpy as np

from islands.algorithms.evolution.steady import Steady
from islands.archipelago.allocation.attempts import Attempt, Purpose
from islands.archipelago.allocation.cast import AMPLE_A_VARIABLE
from islands.archipelago.allocation.planning import Plan, Situation
from islands.archipelago.messages import Launch, Order
from islands.support.declared import stores

# Shares are of the budget, and a radius is in widths of the box.
_FIRST_SHARE, _LAST_SHARE = 0.35, 0.35  # of an ample budget. Scouts get the rest.
_SCOUT_A_VARIABLE, _SCOUT_RADIUS = 500, 0.3
_WHOLE_RADIUS = 0.499  # around the centre, which is nearest to all
_WARM_RADIUS, _LAST_RADIUS = 0.25, 0.1
_GENEROUS_BOUNDS = 0.01  # a warm start smaller than this share of the box shows the scale better than the box does


@stores("current", tag="noisy")
@dataclass
class Noisy:
    """One attempt takes a modest budget. An ample one also pays for scouts, and for a last search near the best."""

    current: Attempt | None = None

    def plan(self, now: Situation) -> Plan:
        plan, island = Plan(), now.island_of(Steady)
        assert island is not None
        report, launch = now.reports[island], None
        used = report.tally.nfev
        if self.current is None or report.halted or now.box_has_grown or used - self.current.began >= self.current.cap:
            if self.current:
                plan.note(island, "end", used - self.current.began, str(report.halted or "share spent"))
            self.current = replace(self._next(now, island), began=used)
            size = now.run.solver.algorithms[island].population_for_one_start(now.dim, self.current.budget)
            launch = Launch(self.current.budget, size, self._region(now, self.current))
            plan.note(island, "start", self.current.cap, f"{self.current.purpose}, on all variables")
        left = self.current.began + self.current.cap - used
        until = used + min(now.run.interval, left, now.free)
        plan.orders[island] = Order(now.epoch, until, used + now.free, launch, rival=np.inf)
        plan.closed.add(island)
        return plan

    def _next(self, now: Situation, island: int) -> Attempt:
        budget, scout = now.run.budget, _SCOUT_A_VARIABLE * now.dim
        if self.current is None or now.box_has_grown:
            cap = min(int(_FIRST_SHARE * budget), now.free) if budget >= AMPLE_A_VARIABLE * now.dim else now.free
            if now.run.x0 is None and not (now.best.point is not None and now.user_knows_better):
                return Attempt(island, Purpose.WIDE, cap, cap, radius=_WHOLE_RADIUS)
            size = float((np.abs(now.best_point) / now.box.widths).max())
            return Attempt(
                island, Purpose.WARM_START, cap, cap, radius=5 * size if 0 < size < _GENEROUS_BOUNDS else _WARM_RADIUS
            )
        if now.free - scout >= _LAST_SHARE * budget:
            return Attempt(island, Purpose.SCOUT, scout, scout, radius=_SCOUT_RADIUS)
        return Attempt(island, Purpose.POLISH, now.free, now.free, radius=_LAST_RADIUS)

    def _region(self, now: Situation, attempt: Attempt) -> tuple[np.ndarray, np.ndarray]:
        box, centre = now.box, now.best_point
        if attempt.purpose is Purpose.WIDE:
            centre = (box.lower + box.upper) / 2
        elif attempt.purpose is Purpose.SCOUT:
            centre = now.run.stream(now.epoch, 1, 0, 0).uniform(box.lower, box.upper)
        return box.near(centre, attempt.radius or 0)

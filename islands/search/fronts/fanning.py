"""The search for a front with the user's own algorithms, which work side by side on equal parts of the budget."""

from dataclasses import dataclass, field

import numpy as np

from islands.algorithms.base import in_widths, population_size
from islands.algorithms.fronts.base import FrontSearch
from islands.search.allocation.planning import Plan, Situation
from islands.search.allocation.shares import shares_of_at_least
from islands.search.fronts.aiming import aim_between, best_for
from islands.search.messages import FROM_NO_ISLAND, Launch, Migrant, Order
from islands.support.declared import stores

_SAMPLE, _SAMPLE_PARTS = 50, 10  # random points, which show the objectives' scales
_ATTEMPT_A_VARIABLE, _MOST_ATTEMPTS = 40, 30  # of an island
_MOST_MEMBERS = 20  # an attempt is short
_RADIUS = 0.1  # of the box, around the best known point, once the ends have been searched for in all of it
_PRECISION = 1e-5


@stores("ends attempts", tag="fanning")
@dataclass
class Fanning:
    """An algorithm for several objectives just goes on. Any other makes short attempts, each at a part of the front."""

    ends: dict[int, int] = field(default_factory=dict)  # of each island's present attempt, in its evaluations
    attempts: int = 0

    def plan(self, now: Situation) -> Plan:
        run, plan, used = now.run, Plan(), [report.tally.nfev for report in now.reports]
        takes_fronts = [isinstance(each, FrontSearch) for each in run.solver.algorithms]
        if not all(takes_fronts) and (now.sketch is None or now.epoch <= (run.x0 is not None)):
            count = min(in_widths(min(_SAMPLE, run.budget // _SAMPLE_PARTS), run.solver.parallel or 1), now.free)
            points = run.stream(now.epoch, 0, 0, 0).uniform(now.box.lower, now.box.upper, (count, now.dim))
            plan.orders[0] = Order(now.epoch, used[0] + count, used[0] + count, probe=points)
            return plan
        for i, share in enumerate(shares_of_at_least(run.budgets, used)):
            until = min(share, used[i] + max(run.interval // len(used), 1))
            if used[i] < share:
                plan.orders[i] = (_going_on if takes_fronts[i] else self._attempt)(now, i, until, share, plan)
        return plan

    def _attempt(self, now: Situation, island: int, until: int, share: int, plan: Plan) -> Order:
        assert now.sketch is not None
        run, report, count = now.run, now.reports[island], now.sketch.count
        if not report.halted and report.tally.nfev < self.ends.get(island, 0):
            return Order(now.epoch, min(until, self.ends[island]), share, rival=np.inf)
        cap = max(min(_ATTEMPT_A_VARIABLE * now.dim, share // (count + 1)), share // _MOST_ATTEMPTS, 1)
        is_end, rng = self.attempts < count, run.stream(now.epoch, island, 0, 0)
        place = np.eye(count)[self.attempts] if is_end else rng.dirichlet(np.ones(count))
        aim, self.attempts = aim_between(now, place, _PRECISION), self.attempts + 1
        centre, fitness = best_for(now, aim)
        size = min(population_size(run.solver.algorithms[island], now.dim, cap), _MOST_MEMBERS)
        region = now.box.near(centre, _RADIUS) if run.solver.migrates and not is_end else None
        seeds = (Migrant(FROM_NO_ISLAND, centre, fitness),) if region and fitness < np.inf else ()
        self.ends[island] = report.tally.nfev + cap
        plan.note(island, "start", cap, f"toward {', '.join(f'{each:.2f}' for each in place)}")
        launch = Launch(cap, in_widths(size, run.layout.width), region)
        return Order(now.epoch, min(until, self.ends[island]), share, launch, rival=np.inf, migrants=seeds, aim=aim)


def _going_on(now: Situation, island: int, until: int, share: int, plan: Plan) -> Order:
    run, report, sketch = now.run, now.reports[island], now.sketch
    if not report.population:
        size = population_size(run.solver.algorithms[island], now.dim, share)
        launch = Launch(share - report.tally.nfev, in_widths(size, run.layout.width))
        return Order(now.epoch, until, share, launch, sketch=sketch)
    if sketch and not now.has_additions:
        chosen = run.stream(now.epoch, island, 0, 0).permutation(len(sketch))[: run.solver.migrants]
        sketch = sketch[chosen] if len(now.reports) > 1 and len(chosen) else None
    return Order(now.epoch, until, share, horizon=share, sketch=sketch)

"""The adaptive allocation: islands make attempts in turn, and each is cut short, extended or followed up on its merits.

Islands that share a budget side by side lose to the best of them alone, so here one works at a time.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from islands.archipelago import grouping
from islands.archipelago.agenda import Agenda, Attempt, Scope, way_of
from islands.archipelago.allocation import Plan, Situation
from islands.archipelago.messages import Order, Report, Start

_SAME = 1e-11  # values this close, relatively, are one optimum
_LOSSES_TO_RETIRE = 3
_BOUNDARY_RADIUS = 0.01
_EXTENSION_SHARE = 0.3  # of the evaluations left
_OPEN_SHARE = 0.25  # the last part of a wide search, in which it takes migrants
_MOST_VARIABLES_TO_GROUP = 200
_SHARE_FOR_GROUPING = 0.02  # of the budget, at most, for each of two probes


@dataclass
class Adaptive:
    agenda: Agenda | None = None
    waiting: list[Attempt] = field(default_factory=list)
    current: Attempt | None = None
    leader: Attempt | None = None  # the attempt that holds the best point, while it can be taken up again
    last_fitness: float = np.inf  # of the current attempt, an epoch ago
    labels: np.ndarray | None = None  # each variable's group
    probes_left: int = 2  # one anywhere; one at the best point, where large terms no longer hide small ones
    is_probing: bool = False

    def plan(self, now: Situation) -> Plan:
        plan = Plan()
        agenda = self.agenda = self.agenda or self._begin(now)
        if self.is_probing:
            self._regroup(now, agenda, plan)
        if self.current and not self._goes_on(now, self.current):
            self._review(now, agenda, self.current, plan)
        if self.current:
            return self._order(now, self.current, None, plan)
        if not self.waiting and self.probes_left and now.free > grouping.cost(len(agenda.scopes[0].variables)):
            return self._probe(now, plan)
        self.waiting = self.waiting or agenda.next(now)
        attempt = self.waiting.pop(0)
        if self.leader and attempt.kind != "wide" and attempt.scope == 0:
            return self._extend(now, self.leader, plan)
        return self._start(now, agenda, attempt, plan)

    def _begin(self, now: Situation) -> Agenda:
        problem = now.run.problem
        dim = len(problem._space.lower)
        agenda = Agenda([Scope(np.arange(dim))])
        is_affordable = grouping.cost(dim) <= _SHARE_FOR_GROUPING * now.free and 1 < dim <= _MOST_VARIABLES_TO_GROUP
        if not is_affordable or problem._constraints or not now.run.solver.grouping:
            self.probes_left = 0
        self.labels = np.arange(dim)
        self.waiting = [] if now.run.x0 is None else agenda.warm_start(now)
        return agenda

    def _probe(self, now: Situation, plan: Plan) -> Plan:
        space, rng = now.run.problem._space, now.run.stream(now.epoch, 0, 0, 0)
        base = rng.uniform(space.lower, space.upper) if self.probes_left == 2 else now.best_point
        points = grouping.probes(base, space.lower, space.upper, rng)
        until = now.reports[0].tally.nfev + len(points)
        plan.orders[0], self.is_probing = Order(now.epoch, until, until, probe=points), True
        plan.closed.add(0)
        plan.decisions.append((0, "probe", len(points), "to find variables that do not interact"))
        return plan

    def _regroup(self, now: Situation, agenda: Agenda, plan: Plan) -> None:
        assert self.labels is not None and now.reports[0].probed is not None
        self.labels = grouping.joined(self.labels, now.reports[0].probed)
        found, is_first = grouping.groups(self.labels), self.probes_left == 2
        agenda.scopes[1:] = [Scope(variables, unfinished=0.01) for variables in found]
        self.is_probing, self.probes_left = False, int(is_first and bool(found))
        sizes = ", ".join(str(len(variables)) for variables in found)
        plan.decisions.append((0, "group", 0, f"groups of {sizes} variables" if found else "all variables interact"))
        self.waiting = agenda.first_pass(now) if is_first else []

    def _goes_on(self, now: Situation, attempt: Attempt) -> bool:
        report = now.reports[attempt.island]
        goes_on = not report.halted and report.tally.nfev - attempt.began < attempt.cap
        if goes_on:
            self.last_fitness = report.attempt_fitness
        return goes_on

    def _review(self, now: Situation, agenda: Agenda, attempt: Attempt, plan: Plan) -> None:
        report, scope, island = now.reports[attempt.island], agenda.scopes[attempt.scope], attempt.island
        spent, fitness, way = report.tally.nfev - attempt.began, report.attempt_fitness, way_of(attempt)
        margin = _SAME * abs(fitness) if fitness < np.inf else 0
        has_won, has_lost = fitness < attempt.rival - margin, fitness > attempt.rival + margin
        if has_won or attempt.kind == "polish":
            is_rough = has_won and report.halted != "converged" and report.reach > 0
            scope.unfinished = min(3 * report.reach, 0.5) if is_rough else None
            if has_won and attempt.kind != "polish" and now.run.problem._constraints:
                # A population can collapse against a constraint, far from any optimum.
                scope.unfinished = max(scope.unfinished or 0, _BOUNDARY_RADIUS)
        if attempt.kind == "wide" and not has_lost:
            scope.agreements = 0 if has_won else scope.agreements + 1
        if has_won or (self.leader and self.leader.island == island):
            self.leader = attempt if has_won and self._can_go_on(now, attempt, report) else None
        if attempt.scope == 0:
            agenda.spent[way] = agenda.spent.get(way, 0) + spent
            agenda.wins[way] = agenda.wins.get(way, 0) + (has_won and attempt.rival < np.inf)
        outcome = "a new best" if has_won else "behind the best" if has_lost else "level with the best"
        plan.decisions.append((island, "end", spent, f"{report.halted or 'share spent'}: {outcome}"))
        self.current = None
        if attempt.kind == "wide" and attempt.scope == 0:
            self._judge(now, agenda, island, has_lost, plan)

    def _can_go_on(self, now: Situation, attempt: Attempt, report: Report) -> bool:
        algorithm = now.run.solver.algorithms[attempt.island]
        has_no_schedule = algorithm.is_local or algorithm.batches_per_iteration is not None
        return (
            has_no_schedule and attempt.scope == 0 and not report.halted and report.attempt_fitness < self.last_fitness
        )

    def _judge(self, now: Situation, agenda: Agenda, island: int, has_lost: bool, plan: Plan) -> None:
        agenda.losses[island] = agenda.losses.get(island, 0) + 1 if has_lost else 0
        is_needed = now.run.solver.algorithms[island].is_local or len(agenda.retired) == len(now.reports) - 1
        if agenda.losses[island] >= _LOSSES_TO_RETIRE and not is_needed:
            agenda.retired.append(island)
            plan.decisions.append((island, "retire", 0, f"{_LOSSES_TO_RETIRE} wide searches in a row ended behind"))

    def _extend(self, now: Situation, leader: Attempt, plan: Plan) -> Plan:
        report = now.reports[leader.island]
        share = max(int(_EXTENSION_SHARE * now.free), min(now.free, now.run.budget // 10))
        self.current = replace(
            leader, kind="extension", cap=share, began=report.tally.nfev, rival=report.attempt_fitness
        )
        self.last_fitness = report.attempt_fitness
        plan.decisions.append((leader.island, "extend", share, "it leads, and is still improving"))
        return self._order(now, self.current, None, plan)

    def _start(self, now: Situation, agenda: Agenda, attempt: Attempt, plan: Plan) -> Plan:
        space, variables = now.run.problem._space, agenda.scopes[attempt.scope].variables
        lower, upper, best = space.lower[variables], space.upper[variables], now.best_point
        region = None
        if attempt.radius is not None:
            centre = (
                now.run.stream(now.epoch, 1, 0, 0).uniform(lower, upper) if attempt.kind == "scout" else best[variables]
            )
            reach = attempt.radius * (upper - lower)
            region = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        size = now.run.solver.algorithms[attempt.island].population_for_one_start(len(variables), attempt.budget)
        start = Start(attempt.budget, size, region, (variables, best) if attempt.scope else None)
        self.current = replace(attempt, began=now.reports[attempt.island].tally.nfev, rival=now.best_fitness)
        self.last_fitness = np.inf
        if self.leader and self.leader.island == attempt.island:
            self.leader = None
        where = f"variables {', '.join(map(str, variables))}" if attempt.scope else "all variables"
        plan.decisions.append((attempt.island, "start", min(attempt.cap, now.free), f"{attempt.kind}, on {where}"))
        return self._order(now, self.current, start, plan)

    def _order(self, now: Situation, attempt: Attempt, start: Start | None, plan: Plan) -> Plan:
        used = now.reports[attempt.island].tally.nfev
        left = attempt.began + attempt.cap - used
        until, horizon = (
            used + min(now.run.interval, left, now.free),
            used + left if attempt.kind == "extension" else None,
        )
        rival = np.inf if attempt.kind == "polish" else attempt.rival  # a polish starts from its rival
        plan.orders[attempt.island] = Order(now.epoch, until, used + now.free, start, horizon, rival)
        # An early migrant would pull a fresh attempt into the basin that it is meant to avoid.
        is_late = attempt.kind == "wide" and left <= _OPEN_SHARE * attempt.cap
        if not (is_late or attempt.kind in ("extension", "polish")):
            plan.closed.add(attempt.island)
        return plan

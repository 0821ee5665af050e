"""The adaptive allocation: islands make attempts in turn, and each is cut short, extended or followed up on its merits.

Islands that share a budget side by side lose to the best of them alone, so here one works at a time.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation import grouping, pooling, separating
from islands.search.allocation.agenda import Agenda
from islands.search.allocation.attempts import ALL_VARIABLES, SAME, Attempt, Purpose, Scope
from islands.search.allocation.cast import generalists
from islands.search.allocation.hopping import Hopping, Landscape
from islands.search.allocation.launching import launch_of
from islands.search.allocation.modelling import Modelling, descender
from islands.search.allocation.planning import Plan, Situation
from islands.search.allocation.sieve import Sieve
from islands.search.messages import FROM_NO_ISLAND, Halt, Launch, Migrant, Order, Report
from islands.support.declared import stores

_LOSSES_TO_RETIRE = 3  # one or two may be bad luck
_REACHES_TO_POLISH, _WIDEST_POLISH = 3, 0.5  # a polish covers the population that it follows, but not the whole box
_BOUNDARY_RADIUS = 0.01  # of the box: room to leave a point at which a population collapsed against a constraint
_KINK_RADIUS = 0.01  # of the box: room to leave a kink or a ripple at which a descent has stopped
_GROUP_RADIUS = 0.01  # of the box: a group's best may have been found before the other groups were in place
_EXTENSION_SHARE = 0.3  # of the evaluations left, so that the leader is reviewed a few times
_EXTENSION_MOST_PARTS = 10  # but it gets at least one part in so many of the budget, or the shares would dwindle
_OPEN_SHARE = 0.25  # the last part of a wide search, in which it takes migrants
_YOUNG_SHARE = 0.3  # the first part of a sprint, in which it is never outrun
# An extension of the leader takes the place of any other attempt.
_NEVER_PUT_OFF = (
    Purpose.WIDE, Purpose.POOL, Purpose.FINISH, Purpose.SPRINT, Purpose.HOP, Purpose.REFINE, Purpose.SWEEP,
    Purpose.LINES,
)  # fmt: skip
_NEVER_OUTRUN = (Purpose.POLISH, Purpose.REFINE, Purpose.POOL)
_NEARLY_ALL = 0.85  # of the variables. If the largest group has more, it is as hard as the whole problem.
_PROBES = 2  # one anywhere; one at the best point, where large terms no longer hide small ones
_TO_GROUP = "to find variables that do not interact"
_GROWTH_TO_REOPEN = 3  # of the budget. With less, the search would only begin again what it could not finish.


@stores(
    "agenda modelling hopping waiting current leader last_fitness labels probes_left is_probing "
    "plans_for_constraints followed_up budget opened_for sieve",
    tag="adaptive",
)
@dataclass
class Adaptive:
    """Carries out the agenda's attempts one at a time, and tells the agenda how each went."""

    agenda: Agenda | None = None
    modelling: Modelling = field(default_factory=Modelling)
    hopping: Hopping = field(default_factory=Hopping)
    waiting: list[Attempt] = field(default_factory=list)
    current: Attempt | None = None
    leader: Attempt | None = None  # the attempt that holds the best point, while it can be taken up again
    last_fitness: float = np.inf  # of the current attempt, an epoch ago
    labels: np.ndarray | None = None  # each variable's group
    probes_left: int = _PROBES
    is_probing: bool = False
    plans_for_constraints: bool = False
    followed_up: float = np.inf  # the fitness of the best added point that has been given a warm start
    budget: int = 0  # at the last plan
    opened_for: int = 0  # the budget that the agenda's opening was made for
    sieve: Sieve | None = None  # while many variables are being grouped

    def plan(self, now: Situation) -> Plan:
        plan = Plan()
        if (
            self.agenda
            and now.is_constrained
            and not (self.plans_for_constraints or now.run.problem.checked_constraints)
        ):
            self._drop_agenda(now, plan)
        agenda = self.agenda = self.agenda or self._new_agenda(now)
        if now.run.budget != self.budget and not now.run.seconds:
            self._follow_budget(now, agenda)
        if self.sieve and (points := separating.sift(now, self.sieve)) is not None:
            return _probing(now, points, _TO_GROUP, plan)
        if self.is_probing:
            self._regroup(now, agenda, plan)
        elif self.hopping.landscape is Landscape.PROBED and (probed := now.reports[0].probed) is not None:
            self.hopping.judge(probed)
            plan.note(0, "judge", 0, self.hopping.landscape.value)
        if now.box_has_grown or (now.best.fitness < self.followed_up and now.user_knows_better):
            self._follow_up(now, agenda)
        self.hopping.hear(now)
        if self.current:
            self.modelling.trial.watch(now, self.current)
        if self.current and not self._goes_on(now, self.current):
            self._review(now, agenda, self.current, plan)
            self.leader = None if now.box_has_grown else self.leader
        if self.current:
            return self._order(now, self.current, None, plan)
        if self.hopping.landscape is Landscape.SCATTERED:
            return _probing(now, self.hopping.probes(now), "to find ridges between the elites", plan)
        if not self.waiting and self.probes_left and now.free > separating.cost(now):
            return self._probe(now, plan)
        self.waiting = self.waiting or self._next(now, agenda)
        attempt = self.waiting.pop(0)
        if self.leader and attempt.purpose not in _NEVER_PUT_OFF and attempt.scope == ALL_VARIABLES:
            return self._extend(now, self.leader, plan)
        return self._launch(now, agenda, attempt, plan)

    def _next(self, now: Situation, agenda: Agenda) -> list[Attempt]:
        is_split = len(agenda.scopes) > 1 and len(agenda.scopes[-1].variables) < _NEARLY_ALL * agenda.dim
        is_rough = agenda.scopes[ALL_VARIABLES].unfinished is not None
        hops = [] if is_split else self.hopping.next(now, agenda.spent)
        return (
            hops
            or self.modelling.next(now, agenda.spent, is_rough)
            or agenda.next(now, self.hopping.landscape is Landscape.RIDGED)
        )

    def _new_agenda(self, now: Situation) -> Agenda:
        dim = now.dim
        agenda = Agenda([Scope(np.arange(dim))])
        self.probes_left *= separating.is_worthwhile(now)
        self.budget = self.opened_for = now.run.budget
        self.labels, self.plans_for_constraints = np.arange(dim), now.is_constrained
        if pool := pooling.opening(now):
            self.waiting, self.followed_up = pool, now.best.fitness
        else:
            self.waiting = self.modelling.next(now, {}, False) if now.run.x0 is None else self._warm_start(now, agenda)
        return agenda

    def _follow_budget(self, now: Situation, agenda: Agenda) -> None:
        """A run that goes on with far more gets the searches that a new run of that size would open with."""
        growth, self.budget = now.run.budget - self.budget, now.run.budget
        if self.current and self.current.purpose is Purpose.POOL and pooling.is_pooled(now):
            self.current.cap += max(growth, 0)
        if now.run.budget >= _GROWTH_TO_REOPEN * self.opened_for:
            self.opened_for, self.waiting, agenda.spent, agenda.wins = now.run.budget, [], {}, {}
            self.modelling.descents = 0
            if len(agenda.scopes) == 1 and np.all(self.labels == np.arange(now.dim)) and not self.is_probing:
                self.probes_left = _PROBES * separating.is_worthwhile(now)

    def _warm_start(self, now: Situation, agenda: Agenda) -> list[Attempt]:
        by_population = [agenda.warm_start(now)] if now.island_of(Kriging) is None else []
        return self.modelling.warm_start(now) + by_population

    def _drop_agenda(self, now: Situation, plan: Plan) -> None:
        """An objective shows only with its first value that it reports constraints, and those need another plan."""
        if self.current:
            spent = now.reports[self.current.island].tally.nfev - self.current.began
            plan.note(self.current.island, "end", spent, f"{Halt.CONSTRAINED}: the objective reports constraints")
        self.agenda, self.current, self.leader, self.is_probing, self.sieve = None, None, None, False, None

    def _follow_up(self, now: Situation, agenda: Agenda) -> None:
        """Search around the best point next, as around `x0`. The user has added it, or the box has grown beyond it."""
        self.followed_up, self.leader = now.best.fitness, None
        if self.current:
            self.current.rival = now.best.fitness
            self.current.cap *= not now.box_has_grown
        if not any(attempt.purpose is Purpose.WARM_START for attempt in self.waiting):
            self.waiting = self._warm_start(now, agenda) + self.waiting

    def _probe(self, now: Situation, plan: Plan) -> Plan:
        box, rng = now.box, now.run.stream(now.epoch, 0, 0, 0)
        base = rng.uniform(box.lower, box.upper) if self.probes_left == _PROBES else now.best_point
        self.is_probing = True
        if separating.tests_every_pair(now):
            return _probing(now, grouping.probes(base, box.lower, box.upper, rng), _TO_GROUP, plan)
        assert self.labels is not None
        self.sieve = Sieve(self.labels, base, grouping.far_from(base, box.lower, box.upper, rng))
        return _probing(now, self.sieve.probes(), _TO_GROUP, plan)

    def _regroup(self, now: Situation, agenda: Agenda, plan: Plan) -> None:
        assert self.labels is not None and now.reports[0].probed is not None
        self.labels = self.sieve.labels if self.sieve else grouping.joined(self.labels, now.reports[0].probed)
        self.sieve = None
        found, is_first = grouping.groups(self.labels), self.probes_left == _PROBES
        agenda.scopes[1:] = [Scope(variables, unfinished=_GROUP_RADIUS) for variables in found]
        self.is_probing, self.probes_left = False, int(is_first and bool(found))
        sizes = ", ".join(str(len(variables)) for variables in found)
        plan.note(0, "group", 0, f"groups of {sizes} variables" if found else "all variables interact")
        self.waiting = agenda.first_pass(now) if is_first else separating.lines(now, self.labels, agenda.spent)

    def _goes_on(self, now: Situation, attempt: Attempt) -> bool:
        report = now.reports[attempt.island]
        goes_on = not report.halted and report.tally.nfev - attempt.began < attempt.cap
        if goes_on:
            self.last_fitness = report.attempt_fitness
        return goes_on

    def _review(self, now: Situation, agenda: Agenda, attempt: Attempt, plan: Plan) -> None:
        report, scope, island = now.reports[attempt.island], agenda.scopes[attempt.scope], attempt.island
        spent, fitness = report.tally.nfev - attempt.began, report.attempt_fitness
        is_wide, is_polish = attempt.purpose is Purpose.WIDE, attempt.purpose is Purpose.POLISH
        margin = SAME * abs(fitness) if fitness < np.inf else 0
        has_won, has_lost = fitness < attempt.rival - margin, fitness > attempt.rival + margin
        if island == descender(now):
            self.modelling.review(now, attempt, fitness)
            if has_won:
                scope.unfinished = max(scope.unfinished or 0, _KINK_RADIUS)
        elif attempt.purpose is Purpose.SWEEP:
            self.modelling.neighbours.swept = now.best.fitness
            scope.unfinished = max(scope.unfinished or 0, _KINK_RADIUS) if has_won else scope.unfinished
        elif has_won or is_polish:
            is_rough = has_won and report.halted is not Halt.CONVERGED and report.reach > 0
            scope.unfinished = min(_REACHES_TO_POLISH * report.reach, _WIDEST_POLISH) if is_rough else None
            if has_won and not is_polish and now.is_constrained:
                scope.unfinished = max(scope.unfinished or 0, _BOUNDARY_RADIUS)
        if attempt.purpose in (Purpose.SPRINT, Purpose.HOP) and report.best_member is not None:
            self.hopping.review(now, report.best_member, fitness)
            plan.elites.append((report.best_member, fitness))
        if is_wide and not has_lost:
            scope.agreements = 0 if has_won else scope.agreements + 1
        if has_won or (self.leader and self.leader.island == island):
            self.leader = attempt if has_won and self._can_go_on(now, attempt, report) else None
        if attempt.scope == ALL_VARIABLES:
            agenda.spent[attempt.way] = agenda.spent.get(attempt.way, 0) + spent
            agenda.wins[attempt.way] = agenda.wins.get(attempt.way, 0) + (has_won and attempt.rival < np.inf)
        if attempt.purpose is Purpose.LINES and has_won and self.labels is not None:
            self.waiting += separating.lines(now, self.labels, agenda.spent)
        verdict = "a new best" if has_won else "behind the best" if has_lost else "level with the best"
        plan.note(island, "end", spent, f"{report.halted or 'share spent'}: {verdict}")
        self.current = None
        if is_wide and attempt.scope == ALL_VARIABLES and island in generalists(now.run):
            self._judge(now, agenda, island, has_lost, plan)

    def _can_go_on(self, now: Situation, attempt: Attempt, report: Report) -> bool:
        algorithm = now.run.solver.algorithms[attempt.island]
        if attempt.island == now.island_of(Kriging):  # most of its epochs are too short to improve
            return not report.halted
        has_no_schedule = algorithm.is_local or algorithm.batches_per_iteration or attempt.island == descender(now)
        is_improving = not report.halted and report.attempt_fitness < self.last_fitness
        return bool(has_no_schedule) and attempt.scope == ALL_VARIABLES and is_improving

    def _judge(self, now: Situation, agenda: Agenda, island: int, has_lost: bool, plan: Plan) -> None:
        agenda.losses[island] = agenda.losses.get(island, 0) + 1 if has_lost else 0
        is_needed = now.run.solver.algorithms[island].is_local or len(agenda.retired) == len(generalists(now.run)) - 1
        if agenda.losses[island] >= _LOSSES_TO_RETIRE and not is_needed:
            agenda.retired.append(island)
            plan.note(island, "retire", 0, f"{_LOSSES_TO_RETIRE} wide searches in a row ended behind")

    def _extend(self, now: Situation, leader: Attempt, plan: Plan) -> Plan:
        report = now.reports[leader.island]
        share = max(int(_EXTENSION_SHARE * now.free), min(now.free, now.run.budget // _EXTENSION_MOST_PARTS))
        self.current = replace(
            leader, purpose=Purpose.EXTENSION, cap=share, began=report.tally.nfev, rival=report.attempt_fitness
        )
        self.last_fitness = report.attempt_fitness
        plan.note(leader.island, "extend", share, "it leads, and is still improving")
        return self._order(now, self.current, None, plan)

    def _launch(self, now: Situation, agenda: Agenda, attempt: Attempt, plan: Plan) -> Plan:
        centre = now.best_point
        radius: float | np.ndarray | None = attempt.radius
        if attempt.purpose is Purpose.SHIFT:
            centre = self.modelling.neighbours.shifted(now)
        elif attempt.purpose is Purpose.SCOUT:
            centre = now.run.stream(now.epoch, 1, 0, 0).uniform(now.box.lower, now.box.upper)
        elif attempt.purpose is Purpose.HOP:
            centre, radius = self.hopping.region(now)
        variables = agenda.scopes[attempt.scope].variables
        if attempt.purpose is Purpose.LINES and self.labels is not None:
            variables = grouping.loners(self.labels)
        launch = launch_of(now, attempt, variables, centre, radius)
        self.current = replace(attempt, began=now.reports[attempt.island].tally.nfev, rival=now.best.fitness)
        self.last_fitness = np.inf
        if self.leader and self.leader.island == attempt.island:
            self.leader = None
        where = f"variables {', '.join(map(str, launch.subspace[0]))}" if launch.subspace else "all variables"
        plan.note(attempt.island, "start", min(attempt.cap, now.free), f"{attempt.purpose}, on {where}")
        return self._order(now, self.current, launch, plan)

    def _order(self, now: Situation, attempt: Attempt, launch: Launch | None, plan: Plan) -> Plan:
        used, purpose = now.reports[attempt.island].tally.nfev, attempt.purpose
        left = attempt.began + attempt.cap - used
        horizon = used + left if purpose is Purpose.EXTENSION else None
        # A polish starts from its rival. A young sprint may be on a plateau, where its spread says nothing.
        youth = attempt.began + int(_YOUNG_SHARE * attempt.cap) - used
        is_young = purpose in (Purpose.SPRINT, Purpose.HOP) and youth > 0
        until = used + min(now.run.interval, youth if is_young else left, now.free)
        # Nor does that of a fixed population, which another lane's best would end at once.
        is_fixed = now.run.lane is not None and now.run.solver.algorithms[attempt.island].batches_per_iteration
        rival = np.inf if purpose in _NEVER_OUTRUN or is_young or is_fixed else attempt.rival
        seeds = (
            (Migrant(FROM_NO_ISLAND, now.best_point, now.best.fitness),) if launch and purpose is Purpose.REFINE else ()
        )
        news = now.news if purpose is Purpose.POOL else None
        plan.orders[attempt.island] = Order(now.epoch, until, used + now.free, launch, horizon, rival, seeds, news=news)
        # An early migrant would pull a fresh attempt into the basin that it is meant to avoid.
        is_late = purpose is Purpose.WIDE and left <= _OPEN_SHARE * attempt.cap
        wants_all = attempt.island == now.island_of(Kriging)  # such as points that the user adds
        if not (is_late or wants_all or purpose in (Purpose.EXTENSION, Purpose.POLISH, Purpose.POOL)):
            plan.closed.add(attempt.island)
        return plan


def _probing(now: Situation, points: np.ndarray, reason: str, plan: Plan) -> Plan:
    until = now.reports[0].tally.nfev + len(points)
    plan.orders[0] = Order(now.epoch, until, until, probe=points)
    plan.closed.add(0)
    plan.note(0, "probe", len(points), reason)
    return plan

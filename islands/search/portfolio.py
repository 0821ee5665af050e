"""The loop that runs an island's strategies: it asks them for attempts, and tells them how each went.

Algorithms that share a budget side by side lose to the best of them alone, so one attempt runs at a time.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from islands.search.attempt import WARM_START, Attempt, Extension, Halt
from islands.search.final_race import reserve
from islands.search.messages import Summary
from islands.search.progress import Group, Progress, kind_of
from islands.search.proposals import ScheduledAttempt, accepted
from islands.search.settings import Run, Stream
from islands.search.strategy import Strategy
from islands.search.view import AttemptResult, Traits, View
from islands.support.declared import restore, state_of, stores

_EXTENSION_SHARE = 0.3  # of the evaluations left, so that the leader is reviewed a few times
_EXTENSION_MOST_PARTS = 10  # but it gets at least one part in so many of the budget, or the shares would dwindle
_GROWTH_TO_REOPEN = 3  # of the budget. With less, the search would only begin again what it could not finish.
_BOUNDARY_RADIUS = 0.01  # of the box: room to leave a point at which a population collapsed against a constraint


@stores(
    "current leader progress plans_for_constraints plans_for_residuals",
    waiting="_waiting",
    kept="_kept",
    followed_up="_followed_up",
    opened_for="_opened_for",
    left_out="_left_out",
)
class Portfolio:
    """An island's strategies, and the attempts that they have proposed. Call `plan` before each step."""

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        self._run = run
        # Neither a fixed share nor a front has one best point to plan around.
        self._follows_the_best = run.solver.is_adaptive and not run.problem.checked_objectives
        self._left_out: list[str] = []  # the strategies that `decisions` has said so of
        self._reset(state["strategies"] if state else {})
        if state:
            restore(self, state["portfolio"])

    def _reset(self, states: dict[str, dict[str, Any]]) -> None:
        self.strategies: dict[str, Strategy] = {
            key: each.begin(states.get(key)) for key, each in self._run.strategies.items()
        }
        self.progress = Progress(Group(np.arange(len(self._run.space.lower))))
        self.current: ScheduledAttempt | None = None
        self.leader: ScheduledAttempt | None = None  # the attempt that holds the best point, while it can go on
        self._waiting: list[ScheduledAttempt] = []
        self._kept: list[int] = []  # the algorithms whose populations a later attempt may resume
        self._followed_up = np.inf  # the fitness of the last point that was given a warm start
        self._opened_for = 0  # the budget that the search opened with
        self.plans_for_constraints = False
        self.plans_for_residuals = False
        self._suited: list[str] = []
        self._suited_for: tuple[int, bool, bool] | None = None

    def state(self) -> dict[str, Any]:
        """The stored state, which shares parts with the portfolio."""
        return {"portfolio": state_of(self), "strategies": {key: each.state() for key, each in self.strategies.items()}}

    @property
    def live_algorithms(self) -> set[int]:
        """The algorithms whose populations an attempt may go on with."""
        attempts = [
            each for each in (self.current, self.leader, *self._interrupted) if each and each.attempt.points is None
        ]
        return {*self._kept, *(each.algorithm for each in attempts)}

    @property
    def _interrupted(self) -> list[ScheduledAttempt]:
        return [each for each in self._waiting if each.steps]

    def is_between_attempts(self, summary: Summary) -> bool:
        """Whether the running attempt has ended with the step that this is the summary of."""
        if self.current is None or summary.halt:
            return True
        budget = self.current.attempt.budget
        return budget is not None and summary.nfev - self.current.began >= budget

    def unchanged_attempt(self, budget: int) -> ScheduledAttempt | None:
        """The running attempt, if it goes on without a new plan. Short runs would otherwise spend a tenth on those.

        With a fixed share and one objective, nothing but another budget can end an island's attempt.
        """
        has_one_attempt = not (self._run.solver.is_adaptive or self._run.problem.checked_objectives)
        is_planned_for = self._suited_for is not None and self._suited_for[0] == budget
        return self.current if has_one_attempt and is_planned_for else None

    def plan(self, view: View) -> ScheduledAttempt | None:
        """The attempt that the next step belongs to, or None if no strategy proposes one."""
        if self._follows_the_best and self._opened_for:
            if view.is_constrained != self.plans_for_constraints:
                self._start_again(view, f"{Halt.CONSTRAINED}: the objective reports constraints")
            elif (view.residuals > 0) != self.plans_for_residuals:
                self._start_again(view, f"{Halt.RESIDUALS}: the objective is a sum of squares")
        is_first = not self._opened_for
        self._follow_traits(view)
        if self._follows_the_best:
            self._follow_the_best(view, is_first)
        ending = self.current if self.current and self._has_ended(self.current, view) else None
        if ending:
            self.current = None
            view.ended = self._end(ending, view)
        for key in self._suited:
            self.strategies[key].observe(view)
        if ending and view.ended:
            self._update(ending, view.ended)
        if view.wants_warm_start and not is_first and all(each.attempt.label != WARM_START for each in self._waiting):
            urgent = [key for key in self._suited if self.strategies[key].is_urgent]
            self._waiting = self._first_proposal(urgent, view) + self._waiting
        self._interrupt(view)
        if self.current is None:
            self._waiting = self._waiting or self._first_proposal(self._suited, view)
            self.current = self._begin(self._waiting.pop(0), view) if self._waiting else None
        return self.current

    def _start_again(self, view: View, reason: str) -> None:
        """Plan afresh, because the objective has turned out to report something that matters."""
        if self.current and self.current.attempt.points is None:
            view.note("end", reason, self.current.algorithm, _spent_by(self.current, view))
        self._reset({})
        view.progress = self.progress

    def _follow_traits(self, view: View) -> None:
        self._opened_for = self._opened_for or view.budget
        self.plans_for_constraints = view.is_constrained
        self.plans_for_residuals = view.residuals > 0
        traits = (view.budget, view.is_constrained, self.plans_for_residuals)
        if self._suited_for != traits:
            self._suited_for = traits
            self._suited = self._suited_strategies(view)
        if view.budget >= _GROWTH_TO_REOPEN * self._opened_for and not (
            self._run.seconds or self._run.layout.shares_table
        ):
            view.is_reopened = True
            self._opened_for = view.budget
            self._waiting = []
            self.progress.spent = {}
            self.progress.wins = {}

    def _suited_strategies(self, view: View) -> list[str]:
        reasons = {key: strategy.unsuited(view) for key, strategy in self.strategies.items()}
        replaced: dict[str, str] = {}
        for key, strategy in self.strategies.items():
            if not (reasons[key] or strategy.name in replaced):
                replaced = dict.fromkeys(strategy.replaces, f"{key} takes its place") | replaced
        # A run of named algorithms leaves out nothing that its user asked for.
        is_asked_for = self._run.solver.is_portfolio or self._run.solver.strategies is not None
        suited = []
        for key, strategy in self.strategies.items():
            reason = reasons[key] or replaced.get(strategy.name)
            if not reason:
                suited.append(key)
            if is_asked_for and not view.parallel_island:
                self._note_any_change(key, reason, view)
        return suited

    def _note_any_change(self, key: str, reason: str | None, view: View) -> None:
        if reason and key not in self._left_out:
            self._left_out.append(key)
            view.note("skip", f"{key}: {reason}")
        elif not reason and key in self._left_out:
            self._left_out.remove(key)
            view.note("include", f"{key}: it now suits the budget and what the objective reports")

    def _follow_the_best(self, view: View, is_first: bool) -> None:
        """Call for a warm start if the user has added a better point, or the box has grown around the best one."""
        is_outdated = view.box_has_grown or (view.best_fitness < self._followed_up and view.user_knows_better)
        view.wants_warm_start = is_outdated or (is_first and view.has_x0)
        if is_outdated:
            self._followed_up = view.best_fitness
            self.leader = None
            if self.current:
                self.current.to_beat = view.best_fitness

    def _has_ended(self, running: ScheduledAttempt, view: View) -> bool:
        attempt = running.attempt
        summary = view.summary_of(running.algorithm)
        if attempt.points is not None or self.is_between_attempts(summary):
            return True
        if view.box_has_grown and self._follows_the_best:
            return True
        if not running.is_extension and self.strategies[running.strategy].should_end(attempt, view):
            return True
        running.last_fitness = summary.attempt_fitness
        return False

    def _end(self, running: ScheduledAttempt, view: View) -> AttemptResult:
        attempt = running.attempt
        summary = view.summary_of(running.algorithm)
        fitnesses = summary.fitnesses if attempt.points is not None else None
        result = AttemptResult(
            attempt=attempt,
            view=view,
            evaluations=_spent_by(running, view),
            fitness=summary.attempt_fitness if fitnesses is None else float(fitnesses.min()),
            best_before=running.to_beat,
            point=summary.best_member,
            fitnesses=fitnesses,
            algorithm=running.algorithm,
            halt=summary.halt,
            extent=summary.extent,
        )
        self._book(result)
        if attempt.points is not None:
            return result
        if result.improved or (self.leader and self.leader.algorithm == running.algorithm):
            can_go_on = result.improved and not view.box_has_grown and self._can_go_on(running, result)
            self.leader = running if can_go_on else None
        if self.strategies[running.strategy].is_logged:
            view.note(
                "end", f"{result.halt or 'share spent'}: {_verdict(result)}", result.algorithm, result.evaluations
            )
        return result

    def _update(self, ended: ScheduledAttempt, result: AttemptResult) -> None:
        if not ended.is_extension:
            follow_ups = self.strategies[ended.strategy].update(ended.attempt, result)
            self._waiting += accepted(follow_ups, ended.strategy, self._run, result.view)

    def _interrupt(self, view: View) -> None:
        """Put the attempts of a strategy that wants a turn ahead of those of later strategies."""
        upcoming = self.current or next(iter(self._waiting), None)
        if upcoming is None or not self._run.solver.strategies:  # no default strategy interrupts
            return
        earlier = itertools.takewhile(lambda key: key != upcoming.strategy, self._suited)
        asking = [key for key in earlier if self.strategies[key].wants_turn(view)]
        if asking and (attempts := self._first_proposal(asking, view)):
            self._waiting = attempts + ([self.current] if self.current else []) + self._waiting
            self.current = None

    def _make_room(self, running: ScheduledAttempt, view: View) -> None:
        """Keep a new attempt from disturbing an interrupted one, or else end that."""
        taken = {each.algorithm: each for each in self._interrupted}
        if running.attempt.counts_as is not None:
            running.algorithm = running.attempt.counts_as
        elif running.attempt.points is not None:
            free = [i for i in range(len(self._run.algorithms)) if i not in taken]
            running.algorithm = free[0] if free else 0
        if displaced := taken.get(running.algorithm):
            self._waiting = [each for each in self._waiting if each is not displaced]
            self._update(displaced, self._end(displaced, view))

    def _book(self, result: AttemptResult) -> None:
        attempt = result.attempt
        group = self.progress.group(attempt.group)
        if result.improved and attempt.polish_radius is not None:
            group.polish_within(attempt.polish_radius)
        elif result.improved and attempt.points is None:
            group.polish_radius = result.radius_to_polish
            if result.view.is_constrained:
                group.polish_within(_BOUNDARY_RADIUS)
        if attempt.group is None and attempt.points is None:
            has_won = result.improved and result.best_before < np.inf
            self.progress.book(kind_of(attempt.label, result.algorithm), result.evaluations, has_won)

    def _can_go_on(self, running: ScheduledAttempt, result: AttemptResult) -> bool:
        attempt = running.attempt
        algorithm = self._run.algorithms[running.algorithm]
        has_no_schedule = algorithm.is_local or algorithm.batches_per_iteration
        extension = attempt.extension or (Extension.WHILE_IMPROVING if has_no_schedule else Extension.NEVER)
        if result.halt or extension == Extension.NEVER or attempt.group is not None:
            return False
        return extension == Extension.UNTIL_CONVERGED or result.fitness < running.last_fitness

    def _first_proposal(self, strategies: Iterable[str], view: View) -> list[ScheduledAttempt]:
        rng = self._run.step_stream(view.step, Stream.PROPOSAL if self._run.solver.is_adaptive else view.island)
        for key in strategies:
            if attempts := accepted(self.strategies[key].propose(view, rng), key, self._run, view):
                return attempts
        return []

    def _begin(self, running: ScheduledAttempt, view: View) -> ScheduledAttempt:
        attempt = running.attempt
        if running.steps:  # it was interrupted
            if view.best_fitness < view.summary_of(running.algorithm).attempt_fitness and self._follows_the_best:
                running.to_beat = view.best_fitness
            return running
        is_leader_free = self.leader and all(each.algorithm != self.leader.algorithm for each in self._interrupted)
        if self.leader and is_leader_free and attempt.can_wait and attempt.group is None:
            return self._extend(self.leader, view)
        self._make_room(running, view)
        running.began = view.summary_of(running.algorithm).nfev
        running.to_beat = view.best_under(attempt.scalarization)[1] if attempt.scalarization else view.best_fitness
        if attempt.points is not None:
            if self.strategies[running.strategy].is_logged:
                evaluations = min(len(attempt.points), view.remaining)
                view.note("probe", attempt.reason or attempt.label, running.algorithm, evaluations)
            return running
        if attempt.start is None:
            attempt.start = view.best_point
        if self.leader and self.leader.algorithm == running.algorithm:
            self.leader = None
        running.is_resumed = attempt.resumes and running.algorithm in self._kept
        self._kept = [each for each in self._kept if each != running.algorithm]
        if attempt.resumes:
            self._kept.append(running.algorithm)
        if self.strategies[running.strategy].is_logged:
            evaluations = min(attempt.budget or view.remaining, view.remaining)
            action = "extend" if running.is_resumed else "start"
            view.note(action, _reason(attempt, view), running.algorithm, evaluations)
        return running

    def _extend(self, leader: ScheduledAttempt, view: View) -> ScheduledAttempt:
        """Let the attempt that holds the best point go on, in the place of one that can wait."""
        summary = view.summary_of(leader.algorithm)
        least = min(view.remaining, view.budget // _EXTENSION_MOST_PARTS)
        share = max(int(_EXTENSION_SHARE * view.remaining), least)
        view.note("extend", "it leads, and is still improving", leader.algorithm, share)
        attempt = Attempt(
            algorithm=leader.attempt.algorithm,
            budget=share,
            label="extension",
            migrants_after=0.0,
            extension=leader.attempt.extension,
            polish_radius=leader.attempt.polish_radius,
        )
        fitness = summary.attempt_fitness
        return replace(
            leader,
            attempt=attempt,
            began=summary.nfev,
            to_beat=fitness,
            last_fitness=fitness,
            steps=0,
            is_extension=True,
            is_resumed=True,
        )


def first_traits(run: Run) -> Traits:
    """What is known of a run before its first evaluation."""
    return Traits(run, run.budget - reserve(run), bool(run.problem.checked_constraints))


def reads_evaluations(run: Run) -> bool:
    """Whether a strategy needs the table of evaluations, which must then be kept, and sent along with its island."""
    traits = first_traits(run)
    return any(each.reads_evaluations(traits) for each in run.strategies.values())


def _spent_by(running: ScheduledAttempt, view: View) -> int:
    return view.summary_of(running.algorithm).nfev - running.began


def _verdict(result: AttemptResult) -> str:
    if result.improved:
        return "a new best"
    return "behind the best" if result.is_behind() else "level with the best"


def _reason(attempt: Attempt, view: View) -> str:
    if attempt.reason:
        return attempt.reason
    if attempt.variables is None or len(attempt.variables) == view.dim:
        return f"{attempt.label}, on all variables"
    return f"{attempt.label}, on variables {', '.join(map(str, attempt.variables))}"

"""A stand-in for an island, on which strategies and their portfolio are tested without evaluating anything."""

import numpy as np

from islands.evaluation.evaluated import Evaluated, best_of
from islands.search.broadcast import Broadcast
from islands.search.messages import NO_SUMMARY, Summary
from islands.search.portfolio import Portfolio
from islands.search.view import Evaluations, View
from tests.support import run_of


class Bench:
    """It plans with a real portfolio, and takes the test's word for how each step went."""

    def __init__(self, is_constrained=False, **keywords):
        self.run = run_of(**keywords)
        self.portfolio = Portfolio(self.run)
        self.is_constrained = is_constrained
        self.summaries = {}
        self.last = NO_SUMMARY
        self.added = []
        self.decisions = []
        self.steps = 0
        self.plan()

    @property
    def spent(self):
        return sum(each.nfev for each in self.summaries.values())

    @property
    def attempt(self):
        return self.running and self.running.attempt

    @property
    def algorithm(self):
        return self.run.algorithms[self.running.algorithm].name

    def plan(self):
        own = best_of([each.best for each in self.summaries.values()])
        nothing = np.empty((0, len(self.run.space.lower)))
        self.view = View(
            self.run,
            self.run.budget,
            self.is_constrained,
            spent=self.spent,
            remaining=self.run.budget - self.spent,
            box=self.run.first_box,
            best=best_of([own, *self.added]),
            own_best_fitness=own.fitness,
            progress=self.portfolio.progress,
            summaries=dict(self.summaries),
            step=self.steps,
            island=0,
            _read_evaluations=lambda: Evaluations(
                nothing, np.empty(0), np.empty(0), np.empty((0, 0)), np.empty(0, bool)
            ),
            _read_pending=lambda: nothing,
            broadcast=Broadcast(),
            front=None,
            subproblem=0,
            box_has_grown=False,
            last_step=self.last,
        )
        self.running = self.portfolio.plan(self.view)
        self.decisions += self.view.decisions
        return self.attempt

    def next_step(self):
        nfev = self.view.summary_of(self.running.algorithm).nfev
        remaining = self.view.remaining
        return self.running.next_step(self.run, self.view.step, nfev, min(self.run.interval, remaining), remaining)

    def step(self, fitness=1.0, point=(1.0, 1.0, 1.0), fun=None, evaluations=None, **fields):
        """Make the running attempt's next step, and plan again. `fun` gives the fitness of an attempt's own points."""
        place = self.running.algorithm
        before = self.view.summary_of(place)
        if self.attempt.points is None:
            nfev = before.nfev + evaluations if evaluations else self.next_step().until
        else:
            fields["fitnesses"] = fun(self.attempt.points)
            nfev = before.nfev + min(len(self.attempt.points), self.view.remaining)
            fitness = fields["fitnesses"].min()
        point = np.array(point)
        best = best_of([before.best, Evaluated(point, point, fitness, fitness, 0.0)])
        self.last = self.summaries[place] = Summary(place, nfev, best, fitness, best_member=point, **fields)
        self.running.steps += 1
        self.steps += 1
        if self.spent < self.run.budget:
            return self.plan()
        self.running = None
        return None

    def add(self, point, fitness):
        point = np.array(point, float)
        self.added.append(Evaluated(point, point, fitness, fitness, 0.0))

    def reasons(self, action):
        return [each.reason for each in self.decisions if each.action == action]

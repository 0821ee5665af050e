"""The short way through the batches of a plain problem: no constraints, no noise, and only real variables.

With a cheap objective, the full way of `Island.ask` and `Island.tell` takes longer than the objective does. A batch
with anything odd about it is left open, and goes the full way.
"""

from collections.abc import Callable

import numpy as np

from islands.evaluation.calls import Answer, Call
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.glance import ODD, all_inside, lowest_unless_odd
from islands.search.messages import Order
from islands.search.population import Population


def run_routine(
    evaluator: Evaluator, population: Population, order: Order,
    answer: Callable[[Call], Answer], trace_best: Callable[[], None], goes_on: Callable[[float], bool],
) -> Answer | None:  # fmt: skip
    """Begins with the open batch. `goes_on` is told the best fitness of each one that the algorithm has had back.

    If it stops at an odd answer, it returns that.
    """
    batch, call, tally, best = evaluator.batch, evaluator.call, evaluator.tally, evaluator.best
    assert batch is not None
    points, algorithm, lower, upper = batch.points, population.algorithm, evaluator.box.lower, evaluator.box.upper
    until, sign = order.until if order.pause is None else min(order.until, order.pause), evaluator.ranking.sign
    ask, tell = population.direct_steps(evaluator)
    while True:
        told, count = answer(call), len(points)
        fitness = np.empty(count)
        lowest = lowest_unless_odd(fitness, told.values, sign, points, best.row, best.value)
        if lowest == ODD or told.reported is not None:
            return told
        evaluator.batch = None
        tally.nfev = nfev = tally.nfev + count
        if lowest < best.fitness:
            point = points[fitness.argmin()].copy()
            evaluator.best = best = Evaluated(point, point, lowest, sign * lowest, 0.0)
            trace_best()
        algorithm.spent += count
        tell(points, fitness)
        if not goes_on(lowest) or nfev >= until:
            return None
        points = ask()
        if nfev + len(points) > order.limit or not all_inside(points, lower, upper):
            evaluator.open(points, order.limit - nfev)
            return None
        batch.points = batch.rows = call.rows = points
        evaluator.batch = batch

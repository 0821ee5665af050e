"""The short way through batches that change nothing but the algorithm and the count, as most do on a plain problem.

With a cheap objective, the full way of `Island.ask` and `Island.tell` takes longer than the objective does. Any batch
that needs a decision is left open and goes that way, so nothing is decided here.
"""

from collections.abc import Callable

import numpy as np

from islands.archipelago.messages import Order
from islands.archipelago.population import Population
from islands.evaluation.calls import Answer, Call
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.glance import all_inside, lowest_if_ordinary


def run_routine(
    evaluator: Evaluator, population: Population, order: Order,
    answer: Callable[[Call], Answer], goes_on: Callable[[float], bool],
) -> Answer | None:  # fmt: skip
    """Begins with the open batch. `goes_on` is told the best fitness of each one that the algorithm has had back.

    If it stops at a batch that has been evaluated, it returns that batch's answer.
    """
    batch, call, tally, best, sign = evaluator.batch, evaluator.call, evaluator.tally, evaluator.best, evaluator.ranking.sign
    assert batch is not None
    points, algorithm, lower, upper = batch.points, population.algorithm, evaluator.box.lower, evaluator.box.upper
    until = order.until if order.pause is None else min(order.until, order.pause)
    ask, tell = population.direct_steps(evaluator)
    while True:
        told, count = answer(call), len(points)
        fitness = np.empty(count)
        lowest = lowest_if_ordinary(fitness, told.values, sign, points, best.row, best.value)
        if lowest < best.fitness or told.reported is not None:
            return told
        evaluator.batch = None
        tally.nfev = nfev = tally.nfev + count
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

"""Two solvers from outside, for comparison.yaml. Each takes (fun, bounds, budget, seed), and only has to call `fun`."""

import numpy as np
from scipy.optimize import dual_annealing


def anneal(fun, bounds, budget, seed):
    dual_annealing(fun, bounds, maxfun=budget, maxiter=budget, rng=seed)


def climb(fun, bounds, budget, seed, children=20):
    """An evolution strategy that widens its steps after a success, and starts again once they are tiny."""
    rng, (lower, upper) = np.random.default_rng(seed), bounds.T
    while True:  # the budget ends it
        best, value, step = rng.uniform(lower, upper), np.inf, 0.3
        while step > 1e-12:
            points = np.clip(best + step * (upper - lower) * rng.standard_normal((children, len(best))), lower, upper)
            values = fun(points)
            step *= 1.3 if values.min() < value else 0.8
            if values.min() < value:
                best, value = points[values.argmin()], values.min()


if __name__ == "__main__":
    values = []
    anneal(lambda x: values.append(x @ x) or values[-1], np.array([(-5.0, 4.0)] * 3), budget=300, seed=1)
    assert min(values) < 1e-9
    print("Run them with: islands run examples/comparison.yaml")

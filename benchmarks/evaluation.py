"""CEC evaluation speed on one core, batches of 100, beside pygmo's and minionpy's C++."""

import sys
from functools import partial

import minionpy
import numpy as np
import pygmo
from common import geometric_mean, pin_to_one_core, print_table, seconds_per_call

import problems

BATCH = 100


def peer(suite: str, number: int, x: np.ndarray) -> partial:
    """Each peer gets the batch in the form that it takes, made outside the timing."""
    if suite == "cec2017":
        return partial(minionpy.CEC2017Functions(function_number=number, dimension=x.shape[1]), x.tolist())
    problem = pygmo.problem(getattr(pygmo, suite)(prob_id=number, dim=x.shape[1]))
    return partial(pygmo.bfe(pygmo.thread_bfe()), problem, x.ravel())


def main() -> None:
    pin_to_one_core()
    rows = []
    for suite, dim in [("cec2014", 30), ("cec2014", 100), ("cec2013", 30), ("cec2017", 30)]:
        x = np.random.default_rng(0).uniform(-100, 100, (BATCH, dim))
        ours, theirs = {}, {}
        for name in problems.names(suite):
            pair = partial(problems.get(name, dim), x), peer(suite, int(name.split(":f")[1]), x)
            ours[name], theirs[name] = (each / BATCH * 1e6 for each in seconds_per_call(pair))
            if "--each" in sys.argv:
                print(f"{name} D={dim}: {ours[name]:.3f} µs, {theirs[name] / ours[name]:.1f} times as fast")
        ratios = {name: theirs[name] / ours[name] for name in ours}
        worst = min(ratios, key=ratios.__getitem__)
        means = [geometric_mean(each.values()) for each in (ours, theirs, ratios)]
        rows.append([suite, dim, *means, f"{ratios[worst]:.1f} ({worst.split(':')[1]})"])
    print_table(["suite", "D", "ours, µs for each point", "peer", "times as fast", "lowest"], rows)


if __name__ == "__main__":
    main()

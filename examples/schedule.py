"""Plan a flow shop: the order of twelve jobs, and the speed of each of three machines. Speed costs energy."""

import numpy as np

import islands

MACHINES = ["saw", "mill", "oven"]
MINUTES = {  # on each machine, at its usual speed
    "axle": (12, 35, 8), "bracket": (30, 9, 22), "cam": (7, 41, 15), "disc": (25, 14, 38),
    "flange": (18, 27, 11), "gear": (9, 44, 29), "hub": (33, 21, 6), "lever": (15, 8, 34),
    "pin": (5, 12, 19), "rod": (28, 17, 13), "shaft": (21, 38, 26), "yoke": (36, 23, 31),
}  # fmt: skip


def cost(plan: dict) -> float:
    """The minutes until the last job is done, plus the energy, priced in minutes."""
    speeds = [plan[machine] for machine in MACHINES]
    free_at = [0.0] * len(MACHINES)
    for job in plan["order"]:
        ready = 0.0
        for i, minutes in enumerate(MINUTES[job]):
            ready = max(ready, free_at[i]) + minutes / speeds[i]
            free_at[i] = ready
    return free_at[-1] + 30 * float(np.sum(np.square(speeds)))


bounds = {"order": islands.Permutation(list(MINUTES))} | dict.fromkeys(MACHINES, (0.5, 2.0))

if __name__ == "__main__":
    result = islands.minimize(cost, bounds, budget=5_000, seed=1)
    as_listed = cost({"order": list(MINUTES)} | dict.fromkeys(MACHINES, 1.0))

    print(", ".join(result.params["order"]))
    print({machine: round(result.params[machine], 2) for machine in MACHINES})
    print(f"It costs {result.fun:.1f}, against {as_listed:.1f} for the listed order at the usual speeds.")
    assert result.fun < 0.9 * as_listed

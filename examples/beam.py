"""The cheapest stack of tubes that carries a load: a choice, an integer and two reals, under three constraints.

From the command line: islands solve examples/beam.py:cost --budget 5000
"""

import math

import islands

LOAD, LENGTH = 12e3, 1.5  # N at the free end, m
# Stiffness in Pa, allowed stress in Pa, and price a cubic metre.
METALS = {"steel": (210e9, 160e6, 9_400), "aluminium": (70e9, 110e6, 8_100), "titanium": (114e9, 550e6, 90_000)}

bounds = {
    "metal": islands.Choice(METALS),
    "tubes": islands.Integer(1, 6),
    "diameter": (0.02, 0.15),
    "wall": islands.Real(1e-3, 0.01, log=True),
}


def cost(design: dict) -> float:
    volume = math.pi * (design["diameter"] - design["wall"]) * design["wall"] * LENGTH
    return design["tubes"] * (volume * METALS[design["metal"]][2] + 4)  # each tube needs a fitting


def constraints(design: dict) -> list[float]:
    """Each is at most 0 where the design holds."""
    stiffness, allowed, _ = METALS[design["metal"]]
    outer, inner = design["diameter"], design["diameter"] - 2 * design["wall"]
    inertia = design["tubes"] * math.pi / 64 * (outer**4 - inner**4)
    stress, sag = LOAD * LENGTH * outer / 2 / inertia, LOAD * LENGTH**3 / (3 * stiffness * inertia)
    return [stress / allowed - 1, sag / 0.01 - 1, outer / design["wall"] / 60 - 1]


if __name__ == "__main__":
    result = islands.minimize(cost, bounds, constraints=constraints, budget=5_000, seed=1)
    print(f"{result.fun:.2f} for {result.params}")
    assert result.feasible

"""A steel or aluminium tube as a cantilever: how much stiffness does each kilogram buy?

python examples/two_objectives.py [PLOT]
"""

import math
import sys

import islands

LOAD, LENGTH = 2_000, 1.5  # N at the tip, m
METALS = {"steel": (7_850, 210e9, 235e6), "aluminium": (2_700, 70e9, 160e6)}  # density, modulus, allowed stress
BOUNDS = {
    "metal": islands.Choice(METALS),
    "wall_mm": islands.Choice([1.5, 2, 2.5, 3, 4, 5, 6]),
    "diameter_mm": (40, 120),
}


def tube(p):
    density, modulus, allowed = METALS[p["metal"]]
    outer, inner = p["diameter_mm"] / 1e3, (p["diameter_mm"] - 2 * p["wall_mm"]) / 1e3
    inertia = math.pi / 64 * (outer**4 - inner**4)
    values = {
        "mass_kg": density * LENGTH * math.pi / 4 * (outer**2 - inner**2),
        "deflection_mm": 1e3 * LOAD * LENGTH**3 / (3 * modulus * inertia),
    }
    stress, slenderness = LOAD * LENGTH * outer / 2 / inertia, p["diameter_mm"] / p["wall_mm"]
    return islands.Outcome(values, constraints=[stress / allowed - 1, slenderness / 45 - 1])  # a thin wall buckles


def draw(front, path):
    from matplotlib.figure import Figure

    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.subplots()
    for metal, marker in zip(METALS, "os", strict=True):
        axes.plot(*front.fun[[each["metal"] == metal for each in front.params]].T, marker, ms=4, label=metal)
    axes.plot(*front.knee().fun, "ko", ms=12, mfc="none", label="knee")
    axes.set(xlabel="mass, kg", ylabel="deflection at the tip, mm", xlim=0, ylim=0)
    axes.grid(alpha=0.3), axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    front = islands.pareto(tube, BOUNDS, objectives=["mass_kg", "deflection_mm"], budget=3_000, size=50, seed=1)
    for name, design in {"knee": front.knee(), "mass counts triple": front.pick([3, 1])}.items():
        print(f"{name}: {design.params} weighs {design.fun[0]:.2f} kg and bends by {design.fun[1]:.1f} mm")
    assert front.feasible and {each["metal"] for each in front.params} == set(METALS)
    assert front.pick([3, 1]).fun[0] < front.knee().fun[0]
    for path in sys.argv[1:]:
        draw(front, path)

"""Fit an epidemic model to noisy counts. The rates are log-scaled, because only their rough size is known."""

import numpy as np
from scipy.integrate import odeint

import islands

DAYS, PEOPLE = np.arange(30.0), 1_000


def infected(infection: float, recovery: float, first_cases: float) -> np.ndarray:
    def change(state: np.ndarray, _: float) -> list[float]:
        new = infection * state[0] * state[1] / PEOPLE
        return [-new, new - recovery * state[1]]

    return odeint(change, [PEOPLE - first_cases, first_cases], DAYS)[:, 1]


def misfit(parameters: dict[str, float], counts: np.ndarray) -> islands.Outcome:
    """The residuals, each in the standard deviations of its count."""
    return islands.Outcome(residuals=(infected(**parameters) - counts) / np.sqrt(counts + 1))


counts = np.random.default_rng(0).poisson(infected(0.9, 0.25, 3))  # simulated, so the answer is known
rate = islands.Real(1e-2, 10, log=True)
bounds = {"infection": rate, "recovery": rate, "first_cases": (1, 50)}
result = islands.minimize(misfit, bounds, args=(counts,), budget=150, seed=1)

print(result.uncertainty())
assert abs(result.params["infection"] - 0.9) < 0.05

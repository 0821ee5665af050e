"""A particle swarm of your own, as one island beside CMA-ES."""

from dataclasses import dataclass

import numpy as np

import islands
import problems


@dataclass
class Particles(islands.Algorithm):
    """`x` and `fitness` hold each particle's best point, so the default handling of migrants suits it."""

    inertia: float = 0.7

    def start(self) -> None:
        self.position = self.sample(self.size)
        self.velocity = np.zeros_like(self.position)

    def ask(self) -> np.ndarray:
        if len(self.x):
            own, shared = 1.5 * self.rng.random((2, *self.x.shape))
            pull = own * (self.x - self.position) + shared * (self.x[self.fitness.argmin()] - self.position)
            self.velocity = self.inertia * self.velocity + pull
        return self.position + self.velocity

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self.position = points
        if not len(self.x):
            self.x, self.fitness = points.copy(), fitness.copy()
        better = fitness < self.fitness
        self.x[better], self.fitness[better] = points[better], fitness[better]


if __name__ == "__main__":
    islands.check_algorithm(Particles())
    problem = problems.get("cec2017:f5", dim=10)
    result = islands.minimize(problem, algorithms=[Particles(population=30), "cmaes"], budget=30_000, seed=1)
    accepted = sum(result.migrations["accepted"].to_pylist())
    print(f"error {result.fun - problem.optimum:.3g}, with {accepted} migrants accepted")
    assert accepted > 0 and result.fun - problem.optimum < 15

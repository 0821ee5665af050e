"""A strategy of your own that beats the default search, because it knows that the variables are positions of atoms.

A Lennard-Jones cluster has many local minima, and a poor one often has an atom in the wrong place on its surface.
A black-box search rarely moves just that atom to the far side. This strategy does, and then relaxes the cluster.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist, pdist

import islands


def energy(x: np.ndarray) -> float:
    """The Lennard-Jones energy, in units in which a bond has length 1 and energy -1."""
    attraction = pdist(x.reshape(-1, 3), "sqeuclidean").clip(1e-6) ** -3
    return np.sum(attraction * (attraction - 2))


@dataclass
class MoveAtom(islands.Strategy):
    trials: int = 200  # sites that are drawn for each move
    patience: int = 3  # failed moves in a row, after which the default strategies take over

    def start(self):
        self.failures = 0  # state, which checkpoints store

    def unsuited(self, traits):
        return "the variables are not positions of several atoms" if traits.dim % 3 or traits.dim < 6 else None

    def propose(self, view, rng):
        if self.failures >= self.patience:
            return None
        if view.spent == 0:  # passing would give most of the budget to one default attempt
            return self.relax(rng.uniform(view.lower, view.upper) / 3)  # close enough together to bond
        atoms = view.best_point.reshape(-1, 3)
        neighbours = np.sum(cdist(atoms, atoms) < 1.3, axis=1)
        loosest = rng.choice(np.flatnonzero(neighbours == neighbours.min()))
        bonds = rng.normal(size=(self.trials, 3))
        bonds /= np.linalg.norm(bonds, axis=1, keepdims=True)
        sites = rng.choice(np.delete(atoms, loosest, axis=0), self.trials) + bonds
        sites = sites[cdist(sites, atoms).min(axis=1) > 0.7]  # vacant ones only, which rules out its old site too
        clusters = np.tile(atoms, (len(sites), 1, 1))
        clusters[:, loosest] = sites
        return islands.Attempt(points=clusters.reshape(-1, view.dim), label="move")

    def update(self, attempt, result):
        if attempt.label == "move":  # even the best site may not pay until the other atoms have made room
            return self.relax(result.point)
        self.failures = 0 if result.improved else self.failures + 1
        return None

    def relax(self, start):
        budget = 30 * len(start)  # about 30 gradients, by finite differences
        # The descent may begin far behind the best point, so it must not be pruned for that.
        return islands.Attempt("bfgs", budget=budget, start=start, radius=0, population=1, prune_after=None)


def median_energy(strategies: list) -> float:
    bounds = [(-2, 2)] * 3 * 15
    results = [islands.minimize(energy, bounds, strategies=strategies, budget=12_000, seed=seed) for seed in range(3)]
    return np.median([result.fun for result in results])


if __name__ == "__main__":
    # The check's own problems are not clusters, so it gets a small one.
    islands.check_strategy(MoveAtom(), islands.Problem(energy, [(-2, 2)] * 3 * 4), budget=2_000)
    default = median_energy(["default"])
    ours = median_energy([MoveAtom(), "default"])
    print(f"median energy of 15 atoms: {default:.2f} by default, and {ours:.2f} with MoveAtom")
    assert ours < default

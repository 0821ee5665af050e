"""An island's algorithm, seen in the run's whole space, of which it may search only some variables."""

from collections.abc import Callable
from functools import partial

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.fronts.base import FrontSearch
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.model_based import ModelBased
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.front_evaluator import FrontEvaluator
from islands.evaluation.record import Memory, keys_of
from islands.model.box import Box
from islands.search import padding, stirring
from islands.search.messages import Launch, Migrant
from islands.search.migration import Stream
from islands.search.settings import Run
from islands.support.declared import declares_state, restore, stores
from islands.support.kernels import kernel
from islands.support.lattice import Lattice


@stores("subspace", lattice="_lattice", own_rows="_own_rows")
class Population:
    """The members of one attempt. It is made by `launched`, or from a stored algorithm."""

    def __init__(self, run: Run, algorithm: Algorithm) -> None:
        self._run, self.algorithm = run, algorithm
        self.subspace: tuple[np.ndarray, np.ndarray] | None = None
        self._lattice: Lattice | None = None  # of the attempt's variables, if the portfolio may change its points
        self._own_rows: int | None = None  # of the open batch, if the rest are padding
        self._least, self._dim = 1 if run.solver.noisy else run.layout.least, len(algorithm.lower)
        # To test for an abstract class takes as long as a kernel does, so it is not done for each batch.
        self._observer = algorithm if isinstance(algorithm, ModelBased) and algorithm.reads_constraints else None
        self._front_search = algorithm if isinstance(algorithm, FrontSearch) else None
        self.is_routine = not (self._observer or self._front_search)  # whether fitness is all that it is told
        # Our own populations ask for arrays that kernels can take as they are.
        self._is_trusted = declares_state(type(algorithm)) and not isinstance(algorithm, ModelBased)

    @classmethod
    def launched(cls, run: Run, island: int, launch: Launch, box: Box, rng: np.random.Generator) -> "Population":
        variables = launch.subspace[0] if launch.subspace else np.arange(len(box.lower))
        lower, upper = box.lower[variables], box.upper[variables]
        algorithm = run.solver.algorithms[island].begin(lower, upper, launch.budget, rng, launch.region, launch.size)
        new = cls(run, algorithm)
        new.subspace = launch.subspace
        if run.space.lattice and run.solver.is_portfolio:
            new._lattice = run.space.lattice.within(variables, lower, upper)
            restore(algorithm, {"_lattice": new._lattice})
        if (width := run.layout.width) > 1:
            restore(algorithm, {"_width": width} | ({"crowd": launch.crowd} if launch.crowd else {}))
        if run.solver.noisy:
            restore(algorithm, {"_is_noisy": True})
        return new

    def ask(self, memory: Memory | None) -> np.ndarray:
        asked = np.ascontiguousarray(self.algorithm.ask(), float)
        if asked.ndim != 2 or asked.shape[1] != self._dim or not (count := len(asked)):
            name = self.algorithm.name
            raise ValueError(f"{name}.ask must return shape (n, {self._dim}) with n > 0, not {asked.shape}")
        self._own_rows = None
        if count < self._least:
            self._own_rows, asked = count, padding.padded(asked, self.algorithm, self._least)
        if self._lattice:
            asked = self._stirred(asked, self._lattice, memory)
        return asked if self.subspace is None else self.embedded(asked)

    def tell(self, evaluator: Evaluator, points: np.ndarray, fitness: np.ndarray) -> None:
        if self._observer:
            self._observer.observe(evaluator.readings(fitness)[: self._own_rows])
        if self._own_rows:
            points, fitness = points[: self._own_rows], fitness[: self._own_rows]
        if self._front_search and isinstance(evaluator, FrontEvaluator):
            if (values := evaluator.objectives(fitness)) is not None:
                self._front_search.select(points, values, fitness, True)
        else:
            self.algorithm.tell(points if self.subspace is None else points.take(self.subspace[0], 1), fitness)

    def direct_steps(self, evaluator: Evaluator) -> tuple[Callable[[], np.ndarray], Callable[..., None]]:
        """`ask` and `tell` for routine batches. They are the algorithm's own, if nothing has to be done between."""
        if self._is_trusted and self.subspace is None and self._least == 1:
            return self.algorithm.ask, self.algorithm.tell
        return partial(self.ask, None), partial(self.tell, evaluator)

    def embedded(self, x: np.ndarray) -> np.ndarray:
        """The algorithm's points with the variables that it does not search."""
        if self.subspace is None:
            return x
        variables, base = self.subspace
        points = np.empty((len(x), len(base)))
        _embed(points, x, variables, base)
        return points

    def admit(self, migrants: tuple[Migrant, ...], stream: Stream) -> list[bool]:
        """Says of each migrant whether it has replaced a member."""
        algorithm, replacement, subspace = self.algorithm, self._run.solver.replacement, self.subspace
        entered: set[bytes] = set()
        accepted = []
        for migrant in migrants:
            point = migrant.point.copy() if subspace is None else migrant.point[subspace[0]]
            # A point that differs in the variables held fixed would bring a fitness that is not its own here.
            fits = subspace is None or np.array_equal(self.embedded(point[None])[0], migrant.point)
            slot = None
            if fits and point.tobytes() not in entered:
                slot = replacement.slot_for(point, migrant.fitness, algorithm.x, algorithm.fitness, stream)
            if slot is not None:
                entered.add(point.tobytes())
                algorithm.admit(slot, point, migrant.fitness)
            accepted.append(slot is not None)
        return accepted

    def emigrants(self, island: int, best: Evaluated, valueless_from: float, stream: Stream) -> tuple[Migrant, ...]:
        """If the island has made other attempts, its `best` point may not be among the members."""
        solver, x, fitness = self._run.solver, self.algorithm.x, self.algorithm.fitness
        if len(solver.algorithms) == 1:
            return ()
        chosen = solver.selection.emigrants(fitness, solver.migrants, valueless_from, stream).tolist()
        leaving = [Migrant(island, self.embedded(x[i : i + 1])[0].copy(), fitness.item(i)) for i in chosen]
        is_ahead = solver.allocation.restarts_islands and leaving and best.fitness < leaving[0].fitness
        if is_ahead and best.point is not None:
            return Migrant(island, best.point, best.fitness), *leaving[:-1]
        return tuple(leaving)

    def _stirred(self, asked: np.ndarray, lattice: Lattice, memory: Memory | None) -> np.ndarray:
        algorithm = self.algorithm
        asked = np.clip(asked, algorithm.lower, algorithm.upper)
        if lattice.unordered.any() if algorithm.is_local else not isinstance(algorithm, ModelBased):
            asked = stirring.thawed(asked, algorithm.x, lattice, algorithm.rng)
        if memory is None or isinstance(algorithm, Sweep):
            return asked

        def repeats(x: np.ndarray) -> np.ndarray:
            return memory.repeats(keys_of(self._run.space.rows(self.embedded(x))))

        return stirring.novel(asked, lattice, repeats, memory.count, algorithm.rng)


@kernel
def _embed(points: np.ndarray, x: np.ndarray, variables: np.ndarray, base: np.ndarray) -> None:
    for i in range(len(x)):
        for j in range(base.size):
            points[i, j] = base[j]
        for j in range(variables.size):
            points[i, variables[j]] = x[i, j]

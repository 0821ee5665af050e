"""A running algorithm, seen in the run's whole space, of which it may search only some variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from islands.algorithms.abilities import ReadsResiduals, SharesPoints
from islands.algorithms.base import Algorithm, adapt_to_run
from islands.algorithms.fronts.base import FrontSearch
from islands.algorithms.model_based import ModelBased
from islands.evaluation.cache import CacheView, keys_of
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.front_evaluator import FrontEvaluator
from islands.evaluation.ranking import Ranking
from islands.model.box import Box
from islands.model.space import Space
from islands.search import discrete_moves, padding
from islands.search.messages import Summary
from islands.search.migration import LazyRng, Migrant
from islands.search.settings import Run
from islands.support.array_operations import with_columns
from islands.support.declared import declares_state, stores
from islands.support.lattice import Lattice

_SAMPLED_MEMBERS = 30  # enough for a plot of the search's history


@stores("budget size region subspace", crowd="shared_size", tag="launch")
@dataclass(frozen=True)
class Launch:
    """How a new population begins."""

    budget: int  # that its schedule runs over
    size: int | None
    region: tuple[np.ndarray, np.ndarray] | None = None
    subspace: tuple[np.ndarray, np.ndarray] | None = None  # the variables to search, and a point that gives the rest
    shared_size: int | None = None  # the first size of a population that it shares with other islands


@stores("subspace", lattice="_lattice", own_rows="_own_rows")
class Population:
    """The members of one attempt. It is made by `launched`, or from a stored algorithm."""

    def __init__(self, run: Run, algorithm: Algorithm) -> None:
        self._run = run
        self.algorithm = algorithm
        self.subspace: tuple[np.ndarray, np.ndarray] | None = None
        self._lattice: Lattice | None = None  # of the attempt's variables, if the portfolio may change its points
        self._own_rows: int | None = None  # of the open batch, if the rest are padding
        self._least = 1 if run.solver.noisy else run.layout.least
        self._dim = len(algorithm.lower)
        # To test for an abstract class takes as long as a kernel does, so it is not done for each batch.
        self._model = algorithm if isinstance(algorithm, ModelBased) else None
        self.front_search = algorithm if isinstance(algorithm, FrontSearch) else None
        self._reads_constraints = bool(self._model and self._model.reads_constraints)
        self._fitter = algorithm if isinstance(algorithm, ReadsResiduals) else None
        self.reads_only_fitness = not (self._reads_constraints or self._fitter or self.front_search)
        # Our own populations ask for arrays that kernels can take as they are.
        self._is_trusted = declares_state(type(algorithm)) and not self._model

    @classmethod
    def launched(
        cls, run: Run, configured: Algorithm, launch: Launch, box: Box, rng: np.random.Generator
    ) -> "Population":
        variables = launch.subspace[0] if launch.subspace else np.arange(len(box.lower))
        lower = box.lower[variables]
        upper = box.upper[variables]
        algorithm = configured.begin(lower, upper, launch.budget, rng, launch.region, launch.size)
        new = cls(run, algorithm)
        new.subspace = launch.subspace
        if run.space.lattice and (run.solver.is_portfolio or (new._model and new._model.reads_lattice)):
            new._lattice = run.space.lattice.within(variables, lower, upper)
        adapt_to_run(algorithm, new._lattice, run.layout.width, run.solver.noisy)
        if launch.shared_size and run.layout.width > 1 and isinstance(algorithm, SharesPoints):
            algorithm.share_population(launch.shared_size)
        return new

    @property
    def has_members(self) -> bool:
        return len(self.algorithm.fitness) > 0

    @property
    def asks_as_it_is(self) -> bool:
        """Whether the algorithm's batches need neither padding nor discrete moves."""
        return self._least == 1 and not self._lattice

    def ask(self, cache: CacheView | None) -> np.ndarray:
        asked = np.ascontiguousarray(self.algorithm.ask(), float)
        if asked.ndim != 2 or asked.shape[1] != self._dim or not len(asked):
            name = self.algorithm.name
            raise ValueError(f"{name}.ask must return shape (n, {self._dim}) with n > 0, not {asked.shape}")
        self._own_rows = None
        if len(asked) < self._least:
            self._own_rows = len(asked)
            asked = padding.padded(asked, self.algorithm, self._least)
        if self._lattice:
            asked = self._with_discrete_moves(asked, self._lattice, cache)
        return asked if self.subspace is None else self.embedded(asked)

    def tell(self, evaluator: Evaluator, points: np.ndarray, fitness: np.ndarray) -> None:
        if self._model and self._reads_constraints:
            self._model.observe(evaluator.values_and_margins(fitness)[: self._own_rows])
        if self._fitter:
            self._fitter.observe_residuals(self._residuals(evaluator, fitness)[: self._own_rows])
        if self._own_rows:
            points = points[: self._own_rows]
            fitness = fitness[: self._own_rows]
        if self.front_search and isinstance(evaluator, FrontEvaluator):
            if (values := evaluator.objectives(fitness)) is not None:
                self.front_search.select(points, values, fitness, True)
        else:
            self.algorithm.tell(points if self.subspace is None else points.take(self.subspace[0], 1), fitness)

    def fast_ask_and_tell(self, evaluator: Evaluator) -> tuple[Callable[[], np.ndarray], Callable[..., None]]:
        """`ask` and `tell` for the fast path. They are the algorithm's own, if nothing has to be done between."""
        if self._is_trusted and self.subspace is None and self.asks_as_it_is:
            return self.algorithm.ask, self.algorithm.tell
        return partial(self.ask, None), partial(self.tell, evaluator)

    def embedded(self, x: np.ndarray) -> np.ndarray:
        """The algorithm's points with the variables that it does not search."""
        return x if self.subspace is None else with_columns(x, *self.subspace)

    def admit(self, migrants: tuple[Migrant, ...], rng: LazyRng) -> list[bool]:
        """Offer it migrants, and say of each whether it has replaced a member."""
        algorithm = self.algorithm
        subspace = self.subspace
        entered: set[bytes] = set()
        accepted = []
        for migrant in migrants:
            point = migrant.point.copy() if subspace is None else migrant.point[subspace[0]]
            # A point that differs in the variables held fixed would bring a fitness that is not its own here.
            fits = subspace is None or np.array_equal(self.embedded(point[None])[0], migrant.point)
            slot = None
            if fits and point.tobytes() not in entered:
                slot = self._run.solver.replacement.slot_for(
                    point, migrant.fitness, algorithm.x, algorithm.fitness, rng
                )
            if slot is not None:
                entered.add(point.tobytes())
                algorithm.admit(slot, point, migrant.fitness)
            accepted.append(slot is not None)
        return accepted

    def emigrants(self, source: int, best: Evaluated, valueless_from: float, rng: LazyRng) -> tuple[Migrant, ...]:
        """Copies of the members that leave. The algorithm's `best` point from an earlier attempt may go with them."""
        solver = self._run.solver
        if len(self._run.algorithms) == 1 or self._run.problem.checked_objectives:
            return ()
        x = self.algorithm.x
        fitness = self.algorithm.fitness
        chosen = solver.selection.emigrants(fitness, solver.migrants, valueless_from, rng).tolist()
        leaving = [Migrant(source, self.embedded(x[i : i + 1])[0].copy(), fitness.item(i)) for i in chosen]
        if leaving and best.fitness < leaving[0].fitness and solver.is_adaptive and best.point is not None:
            return Migrant(source, best.point, best.fitness), *leaving[:-1]
        return tuple(leaving)

    def describe_in(self, summary: Summary, ranking: Ranking) -> None:
        """Fill in the figures about its members, of which it must have some."""
        algorithm = self.algorithm
        x = algorithm.x
        distances = describe_members(summary, x, algorithm.fitness, ranking)
        summary.is_settled = self.is_settled(ranking)
        if self._run.solver.is_adaptive:  # for its strategies
            summary.extent = max((distances / (algorithm.upper - algorithm.lower)).tolist())
            summary.best_member = self.embedded(x[algorithm.fitness.argmin()][None])[0].copy()
        summary.sample = sample_of(self.embedded(x[:_SAMPLED_MEMBERS]), self._run.space)

    def is_settled(self, ranking: Ranking) -> bool:
        """Whether its members agree within the run's tolerances, by SciPy's test."""
        solver = self._run.solver
        fitness = self.algorithm.fitness
        if not solver.has_tolerance or solver.noisy or self.subspace is not None:
            return False
        if not len(fitness) or fitness.max() > ranking.feasible_up_to:
            return False
        if self._model:  # it has a test of its own, but under the portfolio a population must agree
            return not solver.is_portfolio and self._model.converged()
        if len(fitness) == 1:
            return False
        return bool(fitness.std() <= solver.tolerance_at(fitness.mean())) or self.algorithm.converged()

    def _residuals(self, evaluator: Evaluator, fitness: np.ndarray) -> np.ndarray:
        residuals = evaluator.residuals(len(fitness))
        has_values = (fitness <= evaluator.ranking.feasible_up_to).any()
        if has_values and not residuals.size and not self._run.solver.is_adaptive:
            raise ValueError(f"{self.algorithm.name} needs an objective that returns islands.Outcome(residuals=...)")
        return residuals

    def _with_discrete_moves(self, asked: np.ndarray, lattice: Lattice, cache: CacheView | None) -> np.ndarray:
        algorithm = self.algorithm
        asked = np.minimum(np.maximum(asked, algorithm.lower), algorithm.upper)
        is_mutated = lattice.unordered.any() if algorithm.is_local else not self._model
        if is_mutated:
            asked = discrete_moves.mutated(asked, algorithm.x, lattice, algorithm.rng)
        if cache is None or (self._model and self._model.needs_exact_points):
            return asked

        def repeats(x: np.ndarray) -> np.ndarray:
            return cache.repeats(keys_of(self._run.space.rows(self.embedded(x))))

        return discrete_moves.without_duplicates(asked, lattice, repeats, cache.count, algorithm.rng)


def describe_members(summary: Summary, x: np.ndarray, fitness: np.ndarray, ranking: Ranking) -> np.ndarray:
    """Fill in the history's figures. Returns the members' mean distance from their median along each variable."""
    values = fitness[fitness <= ranking.feasible_up_to]
    # That distance (SMO Eqs. 19-20) is the upper half's sum less the lower half's.
    half = len(x) // 2
    ordered = x.copy()
    ordered.sort(0)
    distances = np.add.reduce(ordered[len(x) - half :] - ordered[:half]) / len(x)
    summary.population = len(x)
    summary.diversity = float(np.add.reduce(distances)) / len(distances)
    summary.mean = ranking.sign * float(np.add.reduce(values / len(values))) if len(values) else math.nan
    return distances


def sample_of(points: np.ndarray, space: Space) -> np.ndarray | None:
    """The rows of some members, if the problem has two variables, so that they can be plotted."""
    return space.rows(points[:_SAMPLED_MEMBERS]) if space.dim == 2 else None

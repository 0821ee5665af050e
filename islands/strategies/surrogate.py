"""A search by models of all outputs, for a budget so small that every evaluation must count."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.algorithms.local.sqp import SQP
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, Traits, View
from islands.strategies import smoothness
from islands.strategies.attempts import finishing_attempt, warm_radius
from islands.strategies.choosing import COSTLY_A_VARIABLE, BundledStrategy, first_of, objection_to
from islands.support.algebra import limit_new_libraries
from islands.support.declared import stores

if TYPE_CHECKING:
    from islands.algorithms.surrogate.local_search import LocalSearch
    from islands.algorithms.surrogate.models import Models

Array = np.ndarray

_MOST_BUDGET = 2_000  # each point takes some milliseconds to choose
_INSET = 1e-12  # of the box
_SMOOTHNESS = "smoothness"


@stores(
    "fits local local_credit improvements tries local_rows refused withdrawn checked_at rounds global_steps "
    "record record_at has_given_way is_smooth descents had_room descended_at descended_to"
)
@dataclass(eq=False)
class Surrogate(BundledStrategy):
    """Chooses each point by Gaussian processes of the objectives, of the constraints and of where calls fail.

    A global step takes the point of the whole box with the highest expected improvement. A local step refines the real
    variables of the best point in a trust region. Each kind gets points in proportion to how often it has improved.
    Where a constraint binds, a descent takes a turn now and then, since it follows a thin or curved region far better.

    Once the models have nothing more to give, it leaves the rest of the budget to the other strategies, which refine
    more exactly, restart elsewhere, and take far less time. It does not if their batches would leave workers idle.
    """

    design_a_variable: float = 1.0  # the first points, which no model has chosen
    design_extra: int = 2
    memory: float = 0.9  # the weight that a kind of step's record keeps with each new point of its own
    least_rate: float = 0.02  # that is added to each kind's rate of improvements
    local_weight: float = 3.0  # on the local rate. Those steps build on each other, and many only prepare the next.
    least_local_share: float = 0.4
    most_local_share: float = 0.9
    explore_every: int = 4  # global steps
    least_gain: float = 1e-4  # of the best value. Less does not count as progress.
    patience_a_variable: int = 4  # evaluations without progress, once the local steps or a descent have settled
    patience_extra: int = 12
    longer_patience: int = 5  # times that, if they have not
    front_evaluations: int = 150  # after which an evolution fills in a front, of which the models see only a part
    worthwhile_a_variable: int = 15  # that must be left for the other strategies to be of use
    polish_radius: float = 0.01
    # A descent is measured in the cost of a gradient. The wait for it doubles each time.
    gradients_before_a_descent: int = 2  # without progress
    least_gradients: int = 5  # that must be left
    ample_gradients: int = 25  # with so many left, descents have time to converge, and the first does not wait
    descent_a_variable: int = 30
    most_refused: int = 50  # points that were not evaluated, beyond one for each evaluation
    check_repeats: int = 3  # under noise, of the likeliest best point
    check_growth: float = 1.7  # of the evaluations, from one check to the next

    replaces = ("SharedPopulation", "WarmStart", "FirstDescent", "Decompose", "BasinHopping", "AlgorithmSelection")
    is_logged = False

    def start(self) -> None:
        self.fits: dict[str, tuple[int, int, Array]] = {}
        self.local: dict[str, Any] = {}  # the state of the local search
        self.local_credit = 0.0  # the part of a point that it is owed
        self.improvements = np.array([1.0, 1.0])  # of local and of global steps
        self.tries = np.array([2.0, 2.0])
        self.local_rows = (0, 0)  # where the local steps begin and end in the open batch
        self.refused: list[Array] = []  # points that a constraint kept from the objective
        self.withdrawn: list[Array] = []  # by the user
        self.checked_at = 0
        self.rounds = 0  # that the models have chosen
        self.global_steps = 0
        self.record = math.inf  # the best fitness that was progress, and the evaluations until then
        self.record_at = 0
        self.has_given_way = False
        self.is_smooth: bool | None = None  # until it has been tested, which a descent needs
        self.descents = 0
        self.had_room = False  # for the last one to converge
        self.descended_at = 0  # the evaluations and the best fitness when the last one ended
        self.descended_to = math.inf

    def unsuited(self, traits: Traits) -> str | None:
        most = min(COSTLY_A_VARIABLE * traits.dim, _MOST_BUDGET)
        if first_of(traits, Kriging) is None:
            return f"{Kriging.name} is not among the algorithms"
        if traits.whole_budget > most:
            return f"the budget is above {most:,}"
        if traits.dim > Kriging.most_variables:
            return f"its models take at most {Kriging.most_variables} variables"
        return "it cannot follow a nonlinear equality" if traits.has_nonlinear_equalities else None

    def reads_evaluations(self, traits: Traits) -> bool:
        return traits.is_paced or not self.unsuited(traits)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        from islands.algorithms.surrogate import designs  # SciPy takes half a second to load

        if not self.has_given_way and (reason := self._reason_to_give_way(view)):
            self._give_way(view, reason)
        if self.has_given_way:
            return None
        models = self._models(view)
        if self._is_descent_due(view, models):
            return self._descent(view)
        limit_new_libraries()
        data = models.data
        attempt = Attempt(counts_as=first_of(view, Kriging), polish_radius=self.polish_radius)
        self.local_rows = (0, 0)
        missing = int(self.design_a_variable * view.dim) + self.design_extra - len(data.points) - len(view.pending)
        if missing > 0 or not data.has_value.any():
            count = _in_whole_rounds(missing if view.parallel_island is None else 1, view)
            known = np.vstack([data.points, view.pending, *self.withdrawn])
            attempt.points = designs.first_points(models.domain, self._first_region(view), count, known, rng)
        else:
            self._choose(attempt, view, models, rng)
        return attempt

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        if result.fitnesses is None:
            self.descents += 1
            self.descended_at = result.view.spent
            self.descended_to = result.view.best_fitness
            if result.improved and self.had_room:
                self._give_way(result.view, "descents follow the constraints, and the budget has room for them")
            return
        if attempt.label == _SMOOTHNESS:
            view = result.view
            self.is_smooth = result.evaluations > 0 and smoothness.is_smooth(view.evaluations, view.box.widths)
            return
        if result.evaluations < len(attempt.points):
            self._note_refusals(attempt.points, result.view)
        first, last = self.local_rows
        if not self.rounds or result.view.is_noisy or not self.local:
            return
        for kind, fitnesses in enumerate([result.fitnesses[first:last], result.fitnesses[last:]]):
            for fitness in fitnesses.tolist():
                gain = 1 if fitness < result.best_before else 0
                self.improvements[kind] = self.memory * self.improvements[kind] + gain
                self.tries[kind] = self.memory * self.tries[kind] + 1

    def _give_way(self, view: View, reason: str) -> None:
        view.note("end", reason, first_of(view, Kriging) or 0, view.spent)
        self.has_given_way = True
        view.progress.descents_pay = view.is_constrained  # otherwise the local steps have done as well as they would

    def _reason_to_give_way(self, view: View) -> str | None:
        if view.best_fitness < self.record - self.least_gain * abs(view.best_fitness):
            self.record = view.best_fitness
            self.record_at = view.spent
        if len(self.refused) + len(self.withdrawn) > self.most_refused + view.spent:
            return "most of the models' points were not evaluated"
        if view.parallel > 1 or view.is_noisy or view.remaining < self.worthwhile_a_variable * view.dim:
            return None
        if view.has_several_objectives:
            return "the front has too many points to model" if view.spent >= self.front_evaluations else None
        patience = self.patience_a_variable * view.dim + self.patience_extra
        has_descended = self.descents and self.record_at <= self.descended_at
        if not (has_descended or self.local.get("has_converged") or self.local.get("is_narrow")):
            patience *= self.longer_patience
        is_stalled = self.record < math.inf and view.spent - self.record_at >= patience
        return f"the models have gained nothing in {patience} evaluations" if is_stalled else None

    def _is_descent_due(self, view: View, models: "Models") -> bool:
        """Whether the models are slow along a constraint or to meet it, or it is time for the first descent."""
        if not self.rounds or view.parallel > 1 or view.has_several_objectives or objection_to(view, SQP):
            return False
        gradient = view.dim + 1  # evaluations
        least = self.least_gradients * gradient
        if view.remaining < least or self.is_smooth is False or not view.best_fitness < self.descended_to:
            return False
        if models.data.is_feasible.any() and not self.local.get("is_held_back"):
            return False
        is_last_chance = not self.descents and view.remaining < min(2 * least, view.spent)
        patience = self.gradients_before_a_descent * gradient * 2**self.descents
        is_early = not self.descents and self._has_room_for_descents(view)
        return is_last_chance or view.spent - (0 if is_early else max(self.record_at, self.descended_at)) >= patience

    def _has_room_for_descents(self, view: View) -> bool:
        return not view.lattice and view.remaining >= self.ample_gradients * (view.dim + 1)

    def _descent(self, view: View) -> Attempt:
        if self.is_smooth is None:
            return Attempt(points=smoothness.beside_the_best(view)[None], label=_SMOOTHNESS)
        self.had_room = self._has_room_for_descents(view)
        attempt = finishing_attempt(view, self.descent_a_variable)
        view.note("start", "a descent follows the constraints", first_of(view, SQP) or 0, attempt.budget or 0)
        return attempt

    def _models(self, view: View) -> "Models":
        from islands.algorithms.surrogate.global_step import Domain
        from islands.algorithms.surrogate.models import Data, Models

        box = view.box
        lattice = view.lattice and view.lattice.within(np.arange(view.dim), box.lower, box.upper)
        domain = Domain(box.lower, box.upper, lattice, partial(_legalized, view))
        table = view.evaluations
        is_foreign = table.is_known & np.isnan(table.violations)
        data = Data.of(table.points, table.values, table.constraints, is_foreign, self.refused, domain, view.is_noisy)
        return Models(data, domain, self.fits)

    def _first_region(self, view: View) -> tuple[Array, Array]:
        return view.box.near(view.best_point, warm_radius(view) if view.has_x0 else 1.0)

    def _choose(self, attempt: Attempt, view: View, models: "Models", rng: np.random.Generator) -> None:
        """Fill a batch: with any repeats of the best point, then local steps, and then global ones."""
        from islands.algorithms.surrogate.local_search import LocalSearch

        if not self.rounds:
            view.note("start", "models choose each point", attempt.counts_as or 0, view.remaining)
            self.local_credit = rng.random()
        self.rounds += 1
        lower, upper = self._first_region(view)
        local = LocalSearch(models, self.local, float(((upper - lower) / view.box.widths).max()))
        points = self._check(attempt, view, local.favourites()) if view.is_noisy else np.empty((0, view.dim))
        first = len(points)
        count = max(min(_in_whole_rounds(first, view), view.remaining), first)
        points = np.vstack([points, local.points(self._local_count(local, count - first), view.pending, rng)])
        self.local_rows = first, len(points)
        self.local = local.state()
        while len(points) < count:
            self.global_steps += 1
            explores = self.global_steps % self.explore_every == 0
            point = models.global_step(explores, np.vstack([view.pending, points]), self.withdrawn, rng)
            if point is None:
                break
            points = np.vstack([points, point])
        attempt.points = points

    def _check(self, attempt: Attempt, view: View, favourites: Array) -> Array:
        """Name the favourites under noise. Returns the repeats of the first, if they are due."""
        attempt.favourites = favourites
        is_due = view.spent >= self.check_growth * self.checked_at and view.remaining >= self.check_repeats
        if is_due and len(favourites) and not view.has_several_objectives:
            attempt.checked = self.check_repeats
            self.checked_at = view.spent + self.check_repeats
        return favourites[:1].repeat(attempt.checked, axis=0)

    def _local_count(self, local: "LocalSearch", room: int) -> int:
        if not (local.is_open and room):
            return 0
        rates = (self.improvements / self.tries + self.least_rate) * [self.local_weight, 1]
        share = min(max(rates[0] / rates.sum(), self.least_local_share), self.most_local_share)
        count, self.local_credit = divmod(self.local_credit + share * room, 1)
        return int(count)

    def _note_refusals(self, points: Array, view: View) -> None:
        """Remember the points that the objective did not get, of which the table has no rows."""
        evaluated = view.evaluations.points
        missing = [each for each in points if not np.isclose(evaluated, each, 1e-9, 0).all(axis=1).any()]
        (self.refused if view.has_guarding_functions else self.withdrawn).extend(missing)


def _legalized(view: View, points: Array) -> Array:
    """The points as they would be evaluated. Real variables keep just off their bounds, where functions often fail."""
    box = view.box
    real = view.real_variables
    inset = np.zeros(view.dim)
    inset[real] = _INSET * box.widths[real]
    return view.legalized(np.clip(points, box.lower + inset, box.upper - inset))


def _in_whole_rounds(count: int, view: View) -> int:
    """The least size of a batch that has so many points, and at least one, and leaves no worker idle."""
    width = view.layout.width
    return max(math.ceil(count / width), 1) * width

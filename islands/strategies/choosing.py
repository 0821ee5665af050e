"""Which of a run's algorithms suit its problem. Generalists suit any, and specialists only some."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import Specialist
from islands.algorithms.discrete.anneal import Anneal
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.nes import NES
from islands.algorithms.evolution.sprint import Sprint
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.local.bfgs import BFGS
from islands.algorithms.local.comb import Comb
from islands.algorithms.local.gauss_newton import GaussNewton
from islands.algorithms.local.lbfgs import LBFGS
from islands.algorithms.local.sqp import SQP
from islands.algorithms.local.sweep import Sweep
from islands.search.strategy import Strategy
from islands.search.view import Traits, View

AMPLE_A_VARIABLE = 10_000  # the budget that L-SRTDE is made for, and from which restarts of populations pay off
_AMPLE_WITHOUT_SPECIALISTS = 3_000  # named generalists keep the plan that they were released with
# So small a budget says that evaluations are costly, and that milliseconds of thought for each are well spent.
COSTLY_A_VARIABLE = 100
MANY_VARIABLES = 100  # with more, a matrix of all pairs of them takes too long to learn
_FEW_VARIABLES = 10  # with no more, such a matrix costs next to nothing
MANY_DISCRETE = 20  # variables. With fewer, a population and `DiscreteSearch` do as well as annealing.
ANNEALED = "the variables are for annealing"

AnySpecialist = type[BFGS | LBFGS | SQP | Comb | Sweep | Sprint | Blend | NES | Steady | Anneal | GaussNewton]


@dataclass(eq=False)
class BundledStrategy(Strategy):
    """A strategy of ours. Most do not need the table of evaluations, so a run may do without it."""

    def reads_evaluations(self, traits: Traits) -> bool:
        return False


def is_ample(traits: Traits) -> bool:
    return traits.budget >= (AMPLE_A_VARIABLE if traits.is_portfolio else _AMPLE_WITHOUT_SPECIALISTS) * traits.dim


def is_combinatorial(traits: Traits) -> bool:
    """Whether the run can anneal, and has an order or a subset, or discrete variables that no population would suit.

    Those are most of the variables, and are many bits and unordered choices, or else very many of any kind.
    """
    lattice = traits.lattice
    if not lattice or first_of(traits, Anneal) is None:
        return False
    unordered = int((lattice.unordered | (lattice.high - lattice.low == 1)).sum())
    counted = len(lattice.columns) if len(lattice.columns) > MANY_VARIABLES else unordered
    return bool(lattice.keys) or (counted >= MANY_DISCRETE and 2 * counted > traits.dim)


def has_many_real_variables(traits: Traits) -> bool:
    """Whether the problem is one for the algorithms whose cost is linear in the number of variables."""
    return traits.dim > MANY_VARIABLES and objection_to(traits, NES) is None


def first_of(traits: Traits, kind: type) -> int | None:
    """The place of the run's first algorithm of this kind."""
    for i, each in enumerate(traits.algorithms):
        if type(each) is kind or kind in type(each).__mro__:  # `isinstance` is slow for an abstract class
            return i
    return None


def generalists(traits: Traits) -> list[int]:
    """The places of the algorithms that suit any problem. If the run has only specialists, those must do."""
    places = [i for i, each in enumerate(traits.algorithms) if not isinstance(each, Specialist)]
    return places or list(range(len(traits.algorithms)))


def active_generalists(view: View) -> list[int]:
    return [i for i in generalists(view) if i not in view.progress.retired]


def specialist(traits: Traits, kind: AnySpecialist) -> int | None:
    """The place of the first algorithm of this kind, if the run has one and the problem suits it."""
    return None if objection_to(traits, kind) else first_of(traits, kind)


def objection_to(traits: Traits, kind: AnySpecialist) -> str | None:
    """Why a specialist cannot be used, or None if it can."""
    reals = len(traits.real_variables)
    is_all_real = reals == traits.dim
    if first_of(traits, kind) is None:
        return f"{kind.name} is not among the algorithms"
    if kind is Steady and not traits.is_noisy:
        return "the objective is not noisy"
    if kind in (Sweep, Anneal) and not traits.lattice:
        return "no variable is discrete"
    if kind is SQP and not traits.is_constrained:
        return "there are no constraints"
    if traits.dim > kind.most_variables:
        return f"{kind.name} takes at most {kind.most_variables:,} variables"
    if traits.is_constrained and kind in (BFGS, LBFGS, Sprint, Blend, NES):
        return f"{kind.name} takes no constraints"
    if not is_all_real and kind in (Sprint, Blend, NES):
        return f"{kind.name} takes only real variables"
    if not len(variables_for(traits, kind)):
        return f"{kind.name} can search none of the variables"
    if traits.is_noisy and kind is not Steady:
        return f"{kind.name} cannot bear noise on this problem"
    return None


def variables_for(traits: Traits, kind: AnySpecialist) -> np.ndarray:
    """The variables that a specialist searches. The others keep their values."""
    lattice = traits.lattice
    if lattice and kind in (BFGS, LBFGS, SQP, Comb, GaussNewton):
        return traits.real_variables
    if lattice and kind is Sweep:
        return lattice.columns
    return np.arange(traits.dim)


def descent_kind(traits: Traits) -> AnySpecialist:
    """The algorithm that follows slopes on this problem."""
    if traits.is_constrained:
        return SQP
    return LBFGS if traits.dim > MANY_VARIABLES and first_of(traits, LBFGS) is not None else BFGS


def restart_kind(traits: Traits) -> AnySpecialist:
    """The algorithm for descents from far away. L-BFGS gets near an optimum sooner than BFGS, which is more exact."""
    is_worth_it = not traits.is_constrained and traits.dim > _FEW_VARIABLES and first_of(traits, LBFGS) is not None
    return LBFGS if is_worth_it else descent_kind(traits)


def objection_to_far_descents(traits: Traits) -> str | None:
    """Why a descent of the real variables from a random start cannot be used, or None if it can."""
    if objection := objection_to(traits, restart_kind(traits)):
        return objection
    if traits.dim > MANY_VARIABLES and not traits.is_constrained:
        return f"there are more than {MANY_VARIABLES} variables"
    return None


def objection_to_restarts(traits: Traits) -> str | None:
    """Why such descents cannot be the whole search, or None if they can."""
    return objection_to_far_descents(traits) or ("some variables are discrete" if traits.lattice else None)

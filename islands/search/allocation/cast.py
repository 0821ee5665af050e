"""Which islands of an adaptive run are there for any problem, and which are specialists for some."""

import numpy as np

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.sprint import Sprint
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.local.bfgs import BFGS
from islands.algorithms.local.comb import Comb
from islands.algorithms.local.sqp import SQP
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.settings import Run, Specialist

AMPLE_A_VARIABLE = 3_000  # the budget from which a large differential evolution pays off, and restarts of populations
# So small a budget says that evaluations are costly, and that milliseconds of thought for each are well spent.
COSTLY_A_VARIABLE, _COSTLY_BUDGET = 100, 2_000


def generalists(run: Run) -> list[int]:
    """If the run has only specialists, they must do."""
    algorithms = run.solver.algorithms
    return [i for i, each in enumerate(algorithms) if not isinstance(each, Specialist)] or list(range(len(algorithms)))


def specialist(run: Run, kind: type[Specialist], is_constrained: bool) -> int | None:
    """The first island of this kind, if there is one and the problem suits it."""
    dim, reals = len(run.space.lower), len(run.space.continuous)
    is_costly = run.budget <= min(COSTLY_A_VARIABLE * dim, _COSTLY_BUDGET)
    suits = {
        BFGS: not is_constrained and reals > 0,
        SQP: is_constrained and reals > 0,
        Kriging: not is_constrained and is_costly and len(variables_for(Kriging, run)) > 0,
        Sprint: not is_constrained and reals == dim,
        Blend: not is_constrained and reals == dim and run.budget < AMPLE_A_VARIABLE * dim,
        Steady: run.solver.noisy,
        Sweep: reals < dim,
        Comb: reals > 0,
    }
    bears_noise = kind is Steady or (kind is Kriging and reals == dim)
    if not suits[kind] or (run.solver.noisy and not bears_noise) or dim > kind.most_variables:
        return None
    return first_of(run, kind)


def first_of(run: Run, kind: type) -> int | None:
    return next((i for i, each in enumerate(run.solver.algorithms) if isinstance(each, kind)), None)


def variables_for(kind: type, run: Run) -> np.ndarray:
    """Those that an algorithm of this kind searches. The others keep their values."""
    everything, lattice = np.arange(len(run.space.lower)), run.space.lattice
    if lattice is None:
        return everything
    fitting: dict[type, np.ndarray] = {
        BFGS: run.space.continuous,
        SQP: run.space.continuous,
        Comb: run.space.continuous,
        Kriging: np.delete(everything, lattice.columns[lattice.unordered]),
        Sweep: lattice.columns,
    }
    return fitting.get(kind, everything)

"""The algorithms, one a file, and their registry. Private: `islands` exports what is public."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from islands.algorithms.base import Algorithm
from islands.algorithms.classic.bees import ABC
from islands.algorithms.classic.de import DE
from islands.algorithms.classic.ga import GA
from islands.algorithms.classic.gwo import GWO
from islands.algorithms.classic.pso import PSO
from islands.algorithms.discrete.anneal import Anneal
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.cmaes import CMAES
from islands.algorithms.evolution.lshade import LSHADE
from islands.algorithms.evolution.lsrtde import LSRTDE
from islands.algorithms.evolution.nes import NES
from islands.algorithms.evolution.sprint import Sprint
from islands.algorithms.evolution.steady import Steady
from islands.algorithms.fronts.nsga2 import NSGA2
from islands.algorithms.fronts.weave import Weave
from islands.algorithms.local.bfgs import BFGS
from islands.algorithms.local.comb import Comb
from islands.algorithms.local.gauss_newton import GaussNewton
from islands.algorithms.local.lbfgs import LBFGS
from islands.algorithms.local.sqp import SQP
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.papers.gbuo import GBUO
from islands.algorithms.papers.mla import MLA
from islands.algorithms.papers.mlo import MLO
from islands.algorithms.papers.smo import SMO
from islands.algorithms.surrogate.kriging import Kriging
from islands.support.checks import choose, unknown

__all__: list[str] = []

_STRONGER = (LSHADE, LSRTDE, CMAES, BFGS, Kriging, Sprint, SQP, Steady, Sweep, Blend, Anneal, GaussNewton, LBFGS, NES)
REGISTRY: dict[str, type[Algorithm]] = {
    each.name: each for each in (MLA, MLO, GBUO, SMO, *_STRONGER, DE, PSO, GA, GWO, ABC)
}
# `pareto` has these as well.
FOR_FRONTS: dict[str, type[Algorithm]] = {each.name: each for each in (NSGA2, Weave, Comb)}


def as_algorithm(given: Any) -> Algorithm:
    """A configured algorithm from itself, its class, its name, or a mapping of `name` and its settings."""
    if isinstance(given, Algorithm):
        return given
    if isinstance(given, type) and issubclass(given, Algorithm):
        return given()
    settings = dict(given) if isinstance(given, Mapping) else {"name": given}
    if "name" not in settings:
        raise ValueError(f"an algorithm's settings need its name, as in {{name: smo, k: 5}}, not {given!r}")
    kinds = REGISTRY | FOR_FRONTS
    kind = kinds[choose("algorithm", settings.pop("name"), kinds)]
    known = [field.name for field in fields(kind)]
    for key in settings:
        if key not in known:
            raise ValueError(unknown(f"{kind.name} setting", key, known))
    return kind(**settings)

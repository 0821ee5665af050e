"""A black-box optimizer whose populations live on islands. Start with `islands.minimize`.

Only the names in `__all__` are public, and the sub-packages are not. The names load on first use, which keeps
`import islands` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from islands.algorithms import CMAES, GBUO, LSHADE, LSRTDE, MLA, MLO, NSGA2, SMO, Algorithm
    from islands.api.algorithm_contract import check_algorithm
    from islands.api.front import Front
    from islands.api.loading import load
    from islands.api.minimize import minimize
    from islands.api.optimizer import Optimizer
    from islands.api.pareto import pareto
    from islands.api.result import ObjectiveError, Result
    from islands.api.strategy_contract import check_strategy
    from islands.executors.pool import WorkerError
    from islands.executors.ray.session import Ray
    from islands.integrations.optuna_sampler import OptunaSampler
    from islands.integrations.programs.command import Command
    from islands.integrations.search_cv import SearchCV
    from islands.model.combinatorial import Permutation, Subset
    from islands.model.outcome import Outcome
    from islands.model.problem import Problem
    from islands.model.variables import Binary, Choice, Integer, Real
    from islands.search.attempt import Attempt
    from islands.search.strategy import Strategy

__all__ = [
    "CMAES", "GBUO", "LSHADE", "LSRTDE", "MLA", "MLO", "NSGA2", "SMO", "Algorithm", "Attempt", "Binary", "Choice",
    "Command", "Front", "Integer", "ObjectiveError", "Optimizer", "OptunaSampler", "Outcome", "Permutation", "Problem",
    "Ray", "Real", "Result", "SearchCV", "Strategy", "Subset", "WorkerError", "check_algorithm", "check_strategy",
    "load", "minimize", "pareto",
]  # fmt: skip

# Lightest first: a name comes from the first module that has it.
_MODULES = (
    "executors.pool", "executors.ray.session", "model.variables", "model.combinatorial", "model.outcome",
    "model.problem", "algorithms", "search.strategy", "api.front", "api.result", "api.minimize", "api.pareto",
    "api.optimizer", "api.algorithm_contract", "api.strategy_contract", "api.loading",
)  # fmt: skip
_INTEGRATIONS = {
    "Command": "integrations.programs.command",
    "OptunaSampler": "integrations.optuna_sampler",
    "SearchCV": "integrations.search_cv",
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module_name in [_INTEGRATIONS[name]] if name in _INTEGRATIONS else _MODULES:
            module = importlib.import_module(f"islands.{module_name}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'islands' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

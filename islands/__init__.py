"""A black-box optimizer whose populations live on islands. Start with `islands.minimize`.

Only the names in `__all__` are public. They load on first use, which keeps `import islands` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from islands._contract import check_algorithm
    from islands._minimize import minimize
    from islands._problem import Problem
    from islands._result import ObjectiveError, Result, WorkerError
    from islands._variables import Binary, Choice, Integer, Real
    from islands.algorithms import CMAES, GBUO, LSHADE, LSRTDE, MLA, MLO, SMO, Algorithm
    from islands.executors.session import Ray

__all__ = [
    "CMAES", "GBUO", "LSHADE", "LSRTDE", "MLA", "MLO", "SMO", "Algorithm", "Binary", "Choice", "Integer",
    "ObjectiveError", "Problem", "Ray", "Real", "Result", "WorkerError", "check_algorithm", "minimize",
]  # fmt: skip

# Lightest first: a name comes from the first module that has it.
_MODULES = ("_variables", "_problem", "_result", "executors.session", "algorithms", "_minimize", "_contract")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module_name in _MODULES:
            module = importlib.import_module(f"islands.{module_name}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'islands' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

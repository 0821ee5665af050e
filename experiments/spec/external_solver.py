"""Loads an external solver, which is a function of the user's: `run(fun, bounds, budget, seed)`."""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import Any

from experiments.spec import scalars, user_code
from islands.api.external_solver import ExternalAlgorithm


def load_external_solver(reference: Any, options: Any, folder: Path) -> tuple[ExternalAlgorithm, user_code.Used]:
    """The solver that a reference names, and where its code is. Its signature must take the options."""
    function, module = user_code.resolve(reference, folder)
    label = f"{Path(module.__file__ or '').name}:{user_code.name_in(reference)}"
    if not isinstance(options, dict):
        raise ValueError(f"its options must be a mapping of keywords, as in {{maxiter: 50}}, not {options!r:.80}")
    options = scalars.plain(options)
    try:
        if not callable(function) or isinstance(function, type):
            raise TypeError("it is no function")
        with suppress(ValueError):  # a compiled function may have no signature
            inspect.signature(function).bind("fun", "bounds", "budget", "seed", **options)
    except TypeError as error:
        wanted = ", ".join(["fun, bounds, budget, seed", *(f"{key}=..." for key in options)])
        raise ValueError(f"{label} cannot be called as {user_code.name_in(reference)}({wanted}): {error}") from None
    return ExternalAlgorithm(label=label, function=function, options=options), [(module, user_code.name_in(reference))]

"""`Trial`, a point that an `Optimizer` hands out."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from islands.model.space import Space
from islands.support.describing import describe
from islands.support.warning import warn


@dataclass(frozen=True)
class Trial:
    """A point to evaluate: `x` as an array, and `params` as a dict if the variables are named. Both are copies."""

    id: int
    x: np.ndarray = field(compare=False)
    params: dict[str, Any] | None = field(compare=False)
    checksum: int = field(repr=False)  # of the point, which tells this trial from another run's with the same id


def trial_at(number: int, space: Space, row: np.ndarray) -> Trial:
    return Trial(number, space.array(row), space.argument(row) if space.names else None, checksum_of(row))


def checksum_of(row: np.ndarray) -> int:
    return zlib.crc32(row.tobytes())


def check_unedited(trial: Trial, space: Space, row: np.ndarray, stated: Mapping[str, Any]) -> None:
    """Refuse a trial that has been changed into another point, apart from the variables that are `stated` anyway.

    Its value may belong to either point. If the change gives no possible point, the copy was only used as scratch.
    """
    if not space.names and space.rows_are_arguments and trial.x.tobytes() == row.tobytes():
        return
    names = space.names or range(len(space.variables))
    issued = dict(zip(names, space.values(row), strict=True))
    forms: dict[str, dict[Any, Any]] = {
        "x": dict(zip(names, trial.x.ravel().tolist(), strict=False)),
        "params": trial.params or {},
    }
    for form, values in forms.items():
        changes = {
            name: value
            for name, value in values.items()
            if name in issued and name not in stated and _differs(value, issued[name])
        }
        if not changes:
            continue
        name, value = next(iter(changes.items()))
        edit = f"trial {trial.id} was edited: its {form}[{name!r}] was {issued[name]!r:.80}, and is now {value!r:.80}"
        try:
            space.row_and_point(list((issued | changes).values()), form)
        except ValueError:
            warn(f"{edit}. That is no possible point, so the value counts for the trial as it was handed out")
            return
        raise ValueError(
            f"{edit}. If you evaluated the new point, use tell(trial, value, x=trial.{form}). If you evaluated the one "
            "that was handed out, use tell(trial.id, value)"
        )


def _differs(value: Any, issued: Any) -> bool:
    """Whether two values differ in content. A trial may have been pickled, so its objects need not be the same ones."""
    if value is issued:
        return False
    if isinstance(value, float) and isinstance(issued, float | int):
        return value != issued and not (np.isnan(value) and np.isnan(issued))
    return repr(describe(value)) != repr(describe(issued))

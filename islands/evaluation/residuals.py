"""The residuals of a fit on their way from the objective to the search.

They travel among an evaluation's details, which are JSON, as the Base64 text of their bytes. That is exact, and far
quicker to write than a list of numbers.
"""

import base64
from collections.abc import Sequence

import numpy as np

from islands.evaluation.calls import Details

_KEY = "residuals"
_TYPE = np.dtype("<f8")


def as_details(residuals: np.ndarray) -> Details:
    return {_KEY: base64.b64encode(residuals.astype(_TYPE).tobytes()).decode()}


def count_in(details: Details | None) -> int:
    """How many residuals an evaluation has."""
    characters = len(details.get(_KEY, "")) if details else 0
    return characters * 3 // 4 // _TYPE.itemsize


def as_matrix(details: Sequence[Details | None], rows: int, count: int) -> np.ndarray:
    """A row of so many residuals for each point. Points without any, or past the last details, have NaN."""
    matrix = np.full((rows, count), np.nan)
    for i, each in enumerate(details):
        if each and count_in(each) == count > 0:
            matrix[i] = np.frombuffer(base64.b64decode(each[_KEY]), _TYPE)
    return matrix

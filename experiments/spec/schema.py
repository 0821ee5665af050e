"""The shape of an experiment file. The optimizer itself checks what a solver's settings mean."""

import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from experiments.spec import scalars
from experiments.spec.document import Document, Place
from islands.api.options import MinimizeOptions, options_of
from islands.support.checks import unknown, whole

MAX_RUNS = 1_000_000
OPTIONS = options_of(MinimizeOptions)


def _whole(check: Callable[[str, Any], Any]) -> BeforeValidator:
    """A validator that reads a whole number and then applies `check` to it."""
    return BeforeValidator(lambda value: check("it", scalars.one_number(value, is_whole=True)))


def _dimensions(value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    return [dim for each in items for dim in (scalars.dimensions(each) if isinstance(each, str) else [each])]


_listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Count = Annotated[int, _whole(OPTIONS["budget"].check)]
_Truth = Annotated[bool, BeforeValidator(lambda value: scalars.scalar(value) if isinstance(value, str) else value)]


class _Model(BaseModel):
    """The base of the file's schemas. It refuses unknown keys, and text stays as it was typed."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class ExperimentFile(_Model):
    """The keys at the top of the file."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    description: str = ""
    problems: Annotated[list[Any], BeforeValidator(scalars.names), Field(min_length=1)]
    dims: Annotated[list[_Count], BeforeValidator(_dimensions), Field(min_length=1)] | None = None
    runs: Annotated[int, _whole(lambda name, value: whole(name, value, 1, MAX_RUNS))] = 1
    budget: _Count | None = None
    budget_per_dim: _Count | None = None
    iterations: _Count | None = None
    seed: Annotated[int, _whole(OPTIONS["seed"].check)] = 0
    solvers: Any = {"portfolio": {}}


class OwnProblem(_Model):
    """An entry of `problems` that names the user's own code."""

    objective: str
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    bounds: list[Any] | dict[str, Any] | None = None
    constraints: Annotated[list[str], _listed] | None = None
    integrality: list[_Truth] | None = None
    args: Annotated[list[Any], _listed] | None = None
    x0: list[Any] | dict[str, Any] | None = None
    vectorized: _Truth | None = None
    maximize: Any = None
    objectives: Annotated[Any, BeforeValidator(scalars.objectives)] = None
    optimum: Annotated[float, BeforeValidator(lambda value: scalars.one_number(value, is_whole=False))] | None = None


class _SingleObjectiveProblem(OwnProblem):
    """An `OwnProblem` with one objective, whose `maximize` can only be one flag."""

    maximize: _Truth | None = None


def own_problem_keys(item: dict[str, Any], document: Document, place: Place) -> dict[str, Any]:
    """The checked keys of an entry of `problems` that names the user's own code."""
    given = vars(validated(OwnProblem, item, document, place))
    if given["objectives"] is None:
        return vars(validated(_SingleObjectiveProblem, item, document, place))
    return given | {"maximize": scalars.directions(given["maximize"], given["objectives"])}


Model = TypeVar("Model", bound=BaseModel)


def key_spelling(key: str) -> str:
    """A key in its normal spelling: lower case, with underscores."""
    return re.sub(r"[-\s]", "_", key).casefold()


def with_known_keys(data: dict[str, Any], known: list[str], document: Document, place: Place) -> dict[str, Any]:
    """`data` with its keys in their usual spelling."""
    result = {}
    for key, value in data.items():
        if key_spelling(key) not in known:
            raise document.error((*place, key), unknown("key", key, known))
        if key_spelling(key) in result:
            raise document.error((*place, key), "is given twice")
        result[key_spelling(key)] = value
    return {key: value for key, value in result.items() if value is not None}  # a key left empty has its default


def validated(model: type[Model], data: dict[str, Any], document: Document, place: Place = ()) -> Model:
    """`data` as the model. The first mistake is raised with its place in the file."""
    try:
        return model.model_validate(with_known_keys(data, list(model.model_fields), document, place))
    except ValidationError as error:
        first = error.errors()[0]
        inner = tuple(part for part in first["loc"] if isinstance(part, int) or "[" not in part)
        if first["type"] == "missing":
            cause = "is missing"
        elif first["type"] == "value_error":
            cause = first["msg"].removeprefix("Value error, ").removeprefix("it ")
        else:
            wanted = first["msg"].replace("a valid dictionary", "a mapping of `key: value`")
            cause = f"{wanted.replace('Input should', 'must').replace('a valid', 'a')}, not {first['input']!r:.80}"
        raise document.error((*place, *inner), cause) from None

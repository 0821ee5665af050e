"""The strategies, one a file, and the default list. Private: `islands` exports what is public.

In their settings, a number that ends in `_a_variable` is evaluations for each variable searched, and a radius is in
widths of the box. docs/reference/algorithms.md gives the outline.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from islands.search.strategy import Strategy
from islands.strategies.algorithm_selection import AlgorithmSelection
from islands.strategies.anneal_front import AnnealFront
from islands.strategies.annealing import Annealing
from islands.strategies.basin_hopping import BasinHopping
from islands.strategies.decompose import Decompose
from islands.strategies.discrete_search import DiscreteSearch
from islands.strategies.fill_front import FillFront
from islands.strategies.finish import Finish
from islands.strategies.first_descent import FirstDescent
from islands.strategies.group_rounds import GroupRounds
from islands.strategies.least_squares import LeastSquares
from islands.strategies.multi_start import MultiStart
from islands.strategies.noisy_restarts import NoisyRestarts
from islands.strategies.one_algorithm import OneAlgorithm
from islands.strategies.polish import Polish
from islands.strategies.push_front import PushFront
from islands.strategies.race import Race
from islands.strategies.restarts import Restarts
from islands.strategies.scalarize import Scalarize
from islands.strategies.shared_population import SharedPopulation
from islands.strategies.surrogate import Surrogate
from islands.strategies.warm_start import WarmStart
from islands.strategies.wide_search import WideSearch
from islands.support.checks import MAX_BUDGET, choose, positive, unknown, whole

__all__: list[str] = []

DEFAULT_NAME = "default"
# An island asks them in this order. The last always has a proposal.
DEFAULT: tuple[Strategy, ...] = (
    LeastSquares(),
    Surrogate(),
    NoisyRestarts(),
    SharedPopulation(),
    WarmStart(),
    FirstDescent(),
    Decompose(),
    BasinHopping(),
    AlgorithmSelection(),
    Race(),
    Finish(),
    Annealing(),
    DiscreteSearch(),
    MultiStart(),
    Polish(),
    GroupRounds(),
    WideSearch(),
    Restarts(),
)
DEFAULT_FOR_FRONTS: tuple[Strategy, ...] = (Surrogate(), AnnealFront(), PushFront(), FillFront())
FOR_FIXED_SHARES: tuple[Strategy, ...] = (OneAlgorithm(),)
FOR_FIXED_SHARES_OF_A_FRONT: tuple[Strategy, ...] = (Scalarize(), OneAlgorithm())

REGISTRY = {each.name: type(each) for each in (*DEFAULT, *DEFAULT_FOR_FRONTS)}


def as_strategy(given: Any) -> Strategy:
    """A configured strategy from itself, its class, its name, or a mapping of `name` and its settings."""
    if isinstance(given, Strategy):
        return given
    if isinstance(given, type) and issubclass(given, Strategy):
        return given()
    if not isinstance(given, str | Mapping):
        raise ValueError(f"a strategy must be a name or a subclass of islands.Strategy, not {given!r:.200}")
    settings = dict(given) if isinstance(given, Mapping) else {"name": given}
    if "name" not in settings:
        raise ValueError(f"a strategy's settings need its name, as in {{name: Polish, ...}}, not {given!r}")
    kind = REGISTRY[choose("strategy", settings.pop("name"), REGISTRY)]
    defaults = {field.name: field.default for field in fields(kind)}
    for key, value in settings.items():
        if key not in defaults:
            raise ValueError(unknown(f"{kind.name} setting", key, defaults))
        settings[key] = _like(defaults[key], f"{kind.name}'s {key}", value)
    return kind(**settings)


def _like(default: Any, name: str, value: Any) -> float:
    """A setting of a bundled strategy, which is a count or a positive number as its default is."""
    return whole(name, value, 1, MAX_BUDGET) if isinstance(default, int) else positive(name, value)


def as_entries(given: Any) -> tuple[Strategy | str, ...]:
    """The entries of `strategies`: configured strategies, "default", and "no NAME" for those to leave out of that."""
    entries = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not entries:
        raise ValueError(f'strategies must have at least one entry, such as "{DEFAULT_NAME}"')
    checked = tuple(map(_as_entry, entries))
    if checked.count(DEFAULT_NAME) > 1:
        raise ValueError(f'strategies has "{DEFAULT_NAME}" more than once')
    if DEFAULT_NAME not in checked and (left_out := [each for each in checked if isinstance(each, str)]):
        raise ValueError(f'strategies has {left_out[0]!r}, but no "{DEFAULT_NAME}" to leave it out of')
    return checked


def _as_entry(given: Any) -> Strategy | str:
    words = given.split(maxsplit=1) if isinstance(given, str) else []
    if len(words) == 1 and words[0].casefold() == DEFAULT_NAME:
        return DEFAULT_NAME
    if len(words) == 2 and words[0].casefold() == "no":
        return f"no {choose('strategy', words[1], REGISTRY)}"
    return as_strategy(given)


def strategies_for(
    entries: Sequence[Strategy | str] | None, is_adaptive: bool, has_several_objectives: bool
) -> dict[str, Strategy]:
    """A run's strategies by name. A second of the same name has a number after it."""
    by_key: dict[str, Strategy] = {}
    for strategy in _listed(entries, is_adaptive, has_several_objectives):
        namesakes = [each for each in by_key.values() if each.name == strategy.name]
        by_key[f"{strategy.name} {len(namesakes) + 1}" if namesakes else strategy.name] = strategy
    return by_key


def _listed(
    entries: Sequence[Strategy | str] | None, is_adaptive: bool, has_several_objectives: bool
) -> tuple[Strategy, ...]:
    """The strategies in order. One that has the name of a default strategy takes that one's place."""
    if not is_adaptive:
        return FOR_FIXED_SHARES_OF_A_FRONT if has_several_objectives else FOR_FIXED_SHARES
    default = DEFAULT_FOR_FRONTS if has_several_objectives else DEFAULT
    if entries is None:
        return default
    given = [each for each in entries if isinstance(each, Strategy)]
    for each in given:
        if type(each) in REGISTRY.values() and all(type(each) is not type(other) for other in default):
            raise ValueError(
                f"{each.name} is for {'one objective' if has_several_objectives else 'several objectives'}"
            )
    if DEFAULT_NAME not in entries:
        return tuple(given)
    by_name = {each.name: each for each in given}
    default_names = [each.name for each in default]
    strategies: list[Strategy] = []
    for entry in entries:
        if entry == DEFAULT_NAME:
            strategies += [by_name.get(each.name, each) for each in default if f"no {each.name}" not in entries]
        elif isinstance(entry, Strategy) and entry.name not in default_names:
            strategies.append(entry)
    return tuple(strategies)

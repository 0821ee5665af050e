"""`OptunaSampler`, which chooses the trials of an Optuna study."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.algorithms.surrogate.kriging import Kriging
from islands.api.optimizer import Optimizer, Trial
from islands.integrations.optional import needing
from islands.model.outcome import Outcome
from islands.model.variables import Choice, Integer, Real, Variable

try:
    from optuna.distributions import CategoricalDistribution, IntDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import TrialState

    _Base: Any = BaseSampler
except ImportError:
    _Base = needing("optuna")

_PLANNED = 100  # trials, for each search. So small a budget has models choose every point.
_PLANNED_WITHOUT_MODELS = 2_000  # where there are more variables than the models take


class OptunaSampler(_Base):
    """A sampler for Optuna's studies, in which models of all objectives and constraints choose each trial.

    It learns the variables from the trials so far, and which of them exist only for some values of another. One that
    it has not seen yet is drawn at random. A pruned trial counts as no better than the median of the complete ones,
    and a running one as that median. It follows several objectives, and from Optuna 5 `trial.set_constraint`. Ray Tune
    takes it as `OptunaSearch(sampler=OptunaSampler())`.

    Args:
        seed: The same seed gives the same trials, if the study makes them one at a time.

    >>> import optuna
    >>> study = optuna.create_study(sampler=OptunaSampler(seed=1))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=15)
    >>> round(study.best_params["x"], 2)
    2.0
    """

    def __init__(self, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)
        self._random = RandomSampler(int(self._rng.integers(2**32)))
        self._lock = threading.Lock()
        self._search: _Search | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_rng": self._rng, "_random": self._random}  # the search begins anew from the study's trials

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._rng = state["_rng"]
        self._random = state["_random"]
        self._lock = threading.Lock()
        self._search = None

    def reseed_rng(self) -> None:
        self._rng = np.random.default_rng()
        self._random.reseed_rng()

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        trials = study.get_trials(deepcopy=False)
        found = {name: each for one in trials if one.state.is_finished() for name, each in one.distributions.items()}
        return {name: each for name, each in sorted(found.items()) if not each.single()}

    def sample_relative(self, study: Any, trial: Any, search_space: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            trials = [each for each in study.get_trials(deepcopy=False) if each.number != trial.number]
            bounds = _bounds(search_space, trials)
            if not bounds:
                return {}
            search = self._search
            if not (search and search.follows(study, bounds, trials)) or (asked := search.ask(trial.number)) is None:
                search = self._search = _Search(study, bounds, search_space, trials, search, self._rng)
                asked = search.ask(trial.number)
        return {name: _parameter(search_space[name], value) for name, value in (asked or {}).items()}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        return self._random.sample_independent(study, trial, param_name, param_distribution)


class _Search:
    """An `Optimizer` that is kept up to date with a study, for as long as the study's variables stay the same.

    It begins with all trials as known points. Those that are running have the median as their value, which keeps new
    points away from them, so such a search serves only until one of them has finished.
    """

    def __init__(
        self,
        study: Any,
        bounds: dict[str, Variable],
        distributions: dict[str, Any],
        trials: Sequence[Any],
        earlier: "_Search | None",
        rng: np.random.Generator,
    ) -> None:
        self._study = study.study_name
        self._bounds = bounds
        self._distributions = distributions
        self._signs = np.array([-1.0 if each == StudyDirection.MAXIMIZE else 1.0 for each in study.directions])
        self._constraints = _constraint_names(trials)
        self._pending: dict[int, Trial] = {}  # by their numbers in the study
        self._taken = {each.number for each in trials if each.state.is_finished()}
        asked = earlier.asked if earlier and earlier.is_for(study, bounds) else {}
        running = [each for each in trials if each.state == TrialState.RUNNING]
        self.asked: dict[int, dict[str, Any]] = {
            each.number: asked[each.number] for each in running if each.number in asked
        }
        self._note_values(trials)
        rows = [self._row(each) for each in trials if each.state.is_finished() or each.state == TrialState.RUNNING]
        self._optimizer = Optimizer(
            {f"x {name}": _renamed(each) for name, each in bounds.items()},
            known=[each for each in rows if each],
            objectives=len(self._signs) if len(self._signs) > 1 else None,
            budget=_PLANNED if len(bounds) <= Kriging.most_variables else _PLANNED_WITHOUT_MODELS,
            seed=rng,
        )

    def is_for(self, study: Any, bounds: dict[str, Variable]) -> bool:
        return (self._study, self._bounds) == (study.study_name, bounds)

    def follows(self, study: Any, bounds: dict[str, Variable], trials: Sequence[Any]) -> bool:
        """Take in the trials that have finished since. Returns False if that takes a new search."""
        new = [each for each in trials if each.state.is_finished() and each.number not in self._taken]
        if not self.is_for(study, bounds) or self._constraints != _constraint_names(trials):
            return False
        self._note_values(trials)
        for each in new:
            asked = self._pending.pop(each.number, None)
            if asked is None or self._values(each) != {key[2:]: value for key, value in (asked.params or {}).items()}:
                return False
            values = self._objectives(each)
            limits = self._limits(each)
            value = values if len(values) > 1 else values[0]
            self._optimizer.tell(asked, Outcome(value, limits) if np.isfinite(values).all() else None)
            self._taken.add(each.number)
        return True

    def ask(self, number: int) -> dict[str, Any] | None:
        """The variables of a new trial; or None if this search has none to give."""
        for trial in self._optimizer.ask():
            self._pending[number] = trial
            self.asked[number] = {key[2:]: value for key, value in (trial.params or {}).items()}
            return self.asked[number]
        return None

    def _note_values(self, trials: Sequence[Any]) -> None:
        complete = [each.values * self._signs for each in trials if each.state == TrialState.COMPLETE]
        finite = [each for each in complete if np.isfinite(each).all()] or [np.zeros(len(self._signs))]
        self._median = np.median(finite, axis=0)
        self._worst = np.max(finite, axis=0)

    def _values(self, trial: Any) -> dict[str, Any]:
        """A trial's variables, as far as they are among those that are searched."""
        values = {
            name: _value(self._distributions[name], value)
            for name, value in trial.params.items()
            if name in self._bounds and type(trial.distributions[name]) is type(self._distributions[name])
        }
        return self.asked.get(trial.number, {}) | values if trial.state != TrialState.COMPLETE else values

    def _objectives(self, trial: Any) -> np.ndarray:
        if trial.state == TrialState.COMPLETE:
            return trial.values * self._signs
        if trial.state == TrialState.FAIL:
            return np.full(len(self._signs), math.nan)
        last = trial.intermediate_values.get(trial.last_step) if trial.state == TrialState.PRUNED else None
        return self._median if last is None else np.fmin(np.fmax(last * self._signs, self._median), self._worst)

    def _limits(self, trial: Any) -> dict[str, float]:
        given = _constraints_of(trial)
        return {f"g {name}": given.get(name, math.nan) for name in self._constraints}

    def _row(self, trial: Any) -> dict[str, Any] | None:
        """The trial as a row of a table, unless it ended before it had all its variables."""
        values = self._values(trial)
        for name, variable in self._bounds.items():
            is_active = all(values.get(parent) in allowed for parent, allowed in (variable.when or {}).items())
            if is_active and name not in values:
                return None
        objectives = self._objectives(trial).tolist()
        names = [f"f{i}" for i in range(len(objectives))] if len(objectives) > 1 else ["value"]
        limits = self._limits(trial)
        row = {f"x {name}": value for name, value in values.items()} | dict(zip(names, objectives, strict=True))
        return row | limits | {"violation": float(np.max([0.0, *limits.values()]))}


def _bounds(distributions: dict[str, Any], trials: Sequence[Any]) -> dict[str, Variable]:
    """The variables that every complete trial has, and those whose presence follows from the value of another."""
    complete = [each.params for each in trials if each.state == TrialState.COMPLETE]
    counts = {name: sum(name in each for each in complete) for name in distributions}
    bounds: dict[str, Variable] = {}
    for name in sorted(distributions, key=lambda each: -counts[each]):
        variable = _variable(distributions[name])
        if counts[name] == len(complete):
            bounds[name] = variable
            continue
        for parent in [each for each in bounds if not isinstance(bounds[each], Real)]:
            with_it, without = (
                {
                    _value(distributions[parent], each[parent]) if parent in each else None
                    for each in complete
                    if (name in each) == has_it
                }
                for has_it in (True, False)
            )
            if with_it and None not in with_it and not with_it & without:
                bounds[name] = replace(variable, when={parent: _possible(bounds[parent], with_it)})
                break
    return {name: bounds[name] for name in sorted(bounds)}


def _possible(parent: Variable, with_it: set[Any]) -> list[Any]:
    """The values of a parent for which a variable has been seen, as far as the parent still has them."""
    if isinstance(parent, Choice):
        return sorted(with_it)
    values = range(int(parent.low), int(parent.high) + 1, int(parent.step or 1))
    return sorted(each for each in with_it if each in values) or [values[0]]


def _variable(distribution: Any) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(map(str, range(len(distribution.choices))))
    kind = Integer if isinstance(distribution, IntDistribution) else Real
    return kind(distribution.low, distribution.high, distribution.log, step=distribution.step)


def _renamed(variable: Variable) -> Variable:
    """The variable with its parents' names as the search has them, where they cannot clash with its other columns."""
    return replace(variable, when=variable.when and {f"x {name}": values for name, values in variable.when.items()})


def _value(distribution: Any, parameter: Any) -> Any:
    """A variable's value for Optuna's parameter. An option is known by its place."""
    if isinstance(distribution, CategoricalDistribution):
        return str(int(distribution.to_internal_repr(parameter)))
    return parameter


def _parameter(distribution: Any, value: Any) -> Any:
    return distribution.choices[int(value)] if isinstance(distribution, CategoricalDistribution) else value


def _constraints_of(trial: Any) -> dict[str, float]:
    return getattr(trial, "constraints", None) or {}  # from Optuna 5


def _constraint_names(trials: Sequence[Any]) -> list[str]:
    return sorted({name for each in trials if each.state == TrialState.COMPLETE for name in _constraints_of(each)})

"""`SearchCV`, which tunes a scikit-learn estimator."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from islands.api.optimizer import Optimizer, Trial
from islands.integrations.optional import needing
from islands.model.variables import Choice, Integer, Real, Variable
from islands.support.checks import MAX_BUDGET, whole

try:
    # scikit-learn documents this class for searches of one's own, but exports only its subclasses.
    from sklearn.model_selection import RandomizedSearchCV

    _Base: Any = RandomizedSearchCV.__base__
except ImportError:
    _Base = needing("scikit-learn")

_BRANCH = "branch"  # the variable that chooses among several dicts. The others' names have a number before them.
_TAIL = 1e-3  # the probability that is left out at an unbounded end of a distribution
_DRAWS = 50  # from a distribution that can only be sampled
_ALL_FAILED = "fits failed"  # in scikit-learn's error for a batch without one successful fit

Decoder = Callable[[Any], Any]  # from a variable's value to a parameter's


class SearchCV(_Base):
    """A search for an estimator's best parameters by cross-validation, in which models choose each candidate.

    It takes the place of scikit-learn's `RandomizedSearchCV`, and has the same arguments and attributes. Candidates
    are not repeated, so it may try fewer than `n_iter` where there are no more. All get the same folds. With several
    metrics, it maximises the one that `refit` names, or else the first.

    A SciPy distribution is searched by its quantile, with a thousandth cut off at an unbounded end. Any other object
    with `rvs` stands for 50 draws. A list is ordered if it has only numbers of one type.

    Args:
        param_distributions: A dict, or a list of dicts of which one is chosen. Each parameter has a list, a SciPy
            distribution, or a `Real`, `Integer` or `Choice`, which may have `when`.
        parallel: How many candidates are chosen at once. `n_jobs` spreads their folds over processes.

    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": loguniform(1e-3, 1e3), "kernel": ["rbf", "linear"]}
    >>> search = SearchCV(SVC(), space, n_iter=12, random_state=1).fit(*load_iris(return_X_y=True))
    >>> bool(search.best_score_ > 0.95)
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 30,
        parallel: int = 1,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: Any = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = math.nan,
        return_train_score: bool = False,
    ) -> None:
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.parallel = parallel
        self.random_state = random_state
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import get_tags

        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags

    def _run_search(self, evaluate_candidates: Callable[..., Any]) -> None:
        from sklearn.exceptions import FitFailedWarning
        from sklearn.utils import check_random_state

        rng = check_random_state(self.random_state)
        space = _Parameters(self.param_distributions, rng)
        budget = whole("n_iter", self.n_iter, 1, MAX_BUDGET)
        optimizer = Optimizer(space.bounds, budget=budget, maximize=True, parallel=self.parallel, seed=rng)
        cv = _SameSplits(self.cv) if hasattr(self.cv, "split") else None
        # scikit-learn refuses a batch in which every fit fails, so its candidates join the next one.
        failed: list[dict[str, Any]] = []
        failure: ValueError | None = None
        results = None
        while trials := optimizer.ask(budget):
            candidates = list(map(space.candidate, trials))
            try:
                results = evaluate_candidates([*failed, *candidates], cv=cv)
            except ValueError as error:
                if _ALL_FAILED not in str(error)[:100]:
                    raise
                failure = error
                failed += candidates
                scores = [None] * len(trials)
            else:
                failed = []
                scores = self._scores(results)[-len(trials) :].tolist()
            for trial, score in zip(trials, scores, strict=True):
                optimizer.tell(trial, score)
        if failure and results is None:
            raise failure
        if failed:
            warnings.warn(
                f"cv_results_ lacks the last {len(failed)} candidates. {failure}", FitFailedWarning, stacklevel=1
            )

    def _scores(self, results: Mapping[str, np.ndarray]) -> np.ndarray:
        """The scores to maximise: those of the metric that `refit` names, or else of the first."""
        first = next(name for name in results if name.startswith("mean_test_"))
        return results.get(f"mean_test_{self.refit}", results[first])


class _SameSplits:
    """A splitter that repeats its first splits, so that a shuffle does not favour some candidates."""

    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter
        self._splits: list[Any] = []

    def split(self, *data: Any, **metadata: Any) -> list[Any]:
        self._splits = self._splits or list(self._splitter.split(*data, **metadata))
        return self._splits


class _Parameters:
    """The variables that stand for scikit-learn's distributions, and the way back from a trial to parameters."""

    def __init__(self, distributions: Any, rng: np.random.RandomState) -> None:
        is_one = isinstance(distributions, Mapping) or not isinstance(distributions, Iterable)
        branches = [distributions] if is_one else list(distributions)
        if not (branches and all(isinstance(each, Mapping) for each in branches)):
            raise TypeError(f"param_distributions must be a dict or a list of dicts, not {distributions!r:.200}")
        self.bounds: dict[str, Variable] = {_BRANCH: Choice(map(str, range(len(branches))))}
        self._decoders: dict[str, tuple[str, Decoder]] = {}
        for i, branch in enumerate(branches):
            for name, distribution in branch.items():
                variable, decode = _variable(name, distribution, rng)
                when = {f"{i}: {parent}": values for parent, values in (variable.when or {}).items()}
                self.bounds[f"{i}: {name}"] = replace(variable, when={_BRANCH: str(i), **when})
                self._decoders[f"{i}: {name}"] = name, decode

    def candidate(self, trial: Trial) -> dict[str, Any]:
        values = trial.params or {}
        return {name: decode(values[key]) for key, (name, decode) in self._decoders.items() if key in values}


def _variable(name: str, distribution: Any, rng: np.random.RandomState) -> tuple[Variable, Decoder]:
    if isinstance(distribution, Real | Integer | Choice):
        return distribution, lambda value: value
    if hasattr(distribution, "ppf") and hasattr(distribution, "support"):
        is_bounded = np.isfinite(distribution.support())
        low, high = np.where(is_bounded, [0, 1], [_TAIL, 1 - _TAIL]).tolist()
        if hasattr(distribution, "pmf"):
            ends = np.where(is_bounded, distribution.support(), distribution.ppf([low, high])).tolist()
            return Integer(*ends), int
        # An end may be where the estimator's range is open, as 0 is for `uniform(0, 10)`.
        return Real(max(low, 1e-6), min(high, 1 - 1e-6)), lambda quantile: float(distribution.ppf(quantile))
    if hasattr(distribution, "rvs"):
        distribution = [distribution.rvs(random_state=rng) for _ in range(_DRAWS)]
    if isinstance(distribution, str) or not isinstance(distribution, Iterable):
        raise TypeError(f"parameter {name!r} needs a list, a distribution or a variable, not {distribution!r:.200}")
    options = list(distribution)
    if not options:
        raise ValueError(f"parameter {name!r} has an empty list")
    if (
        all(isinstance(each, numbers.Real) and not isinstance(each, bool) for each in options)
        and len(set(map(type, options))) == 1
    ):
        options = sorted(set(options))
        return Integer(0, len(options) - 1), options.__getitem__
    return Choice(options), lambda value: value

"""`SearchCV` and `OptunaSampler`, with the real scikit-learn and Optuna."""

import math
import pickle

import numpy as np
import optuna
import pytest
from scipy import stats
from sklearn.datasets import load_iris, make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from islands import Choice, Integer, OptunaSampler, Real, SearchCV
from tests.support import python

IRIS = load_iris(return_X_y=True)
optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "name"), [(LogisticRegression(), "C"), (Ridge(), "alpha")])
def test_search_cv_passes_the_estimator_checks(estimator, name):
    search = SearchCV(estimator, {name: stats.loguniform(0.1, 1)}, n_iter=3, cv=2, random_state=0, error_score="raise")
    checks = check_estimator(search, on_fail=None)
    assert len(checks) > 40
    assert [each["check_name"] for each in checks if each["status"] == "failed"] == []


def test_search_cv_finds_the_best_penalty_in_few_fits():
    data = make_regression(40, 30, noise=60, random_state=0)
    search = SearchCV(Ridge(), {"alpha": stats.loguniform(1e-4, 1e4)}, n_iter=14, random_state=0).fit(*data)
    grid = SearchCV(Ridge(), {"alpha": np.logspace(-1, 2, 25)}, n_iter=40, random_state=0).fit(*data)
    assert (len(search.cv_results_["params"]), len(grid.cv_results_["params"])) == (14, 25)
    assert search.best_score_ > grid.best_score_ - 1e-3


class Coin:
    def rvs(self, random_state):
        return ["uniform", "distance"][random_state.randint(2)]


def test_search_cv_takes_what_a_randomized_search_takes():
    space = [
        {
            "model": [SVC()],
            "model__C": stats.expon(scale=10),
            "model__gamma": ["scale", 0.1],
            "model__degree": stats.poisson(2),
        },
        {"model": [KNeighborsClassifier()], "model__n_neighbors": stats.randint(1, 9), "model__weights": Coin()},
    ]
    searches = [
        SearchCV(Pipeline([("model", SVC())]), space, n_iter=16, parallel=4, cv=3, random_state=3).fit(*IRIS)
        for _ in range(2)
    ]
    tried = searches[0].cv_results_["params"]
    assert repr(tried) == repr(searches[1].cv_results_["params"]) and len(tried) == 16
    assert {frozenset(each) for each in tried} == set(map(frozenset, space))
    assert {type(each.get("model__n_neighbors", 1)) for each in tried} == {int}
    assert searches[0].score(*IRIS) > 0.95


def test_search_cv_takes_conditional_variables_and_several_metrics():
    space = {"kernel": Choice(["rbf", "poly"]), "degree": Integer(2, 4, when={"kernel": "poly"})}
    search = SearchCV(SVC(), space, scoring=["accuracy", "f1_macro"], refit="f1_macro", cv=3).fit(*IRIS)
    assert sorted(each.get("degree", 0) for each in search.cv_results_["params"]) == [0, 2, 3, 4]
    assert search.best_score_ == search.cv_results_["mean_test_f1_macro"].max()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_search_cv_goes_on_past_fits_that_fail():
    with pytest.warns(FitFailedWarning):
        search = SearchCV(SVC(), {"C": Real(-3, 1)}, n_iter=10, cv=2, random_state=0).fit(*IRIS)
    assert search.best_params_["C"] > 0 and np.isnan(search.cv_results_["mean_test_score"]).any()
    with pytest.raises(ValueError, match="fits failed"):
        SearchCV(SVC(), {"C": Real(-3, -1)}, n_iter=3, cv=2).fit(*IRIS)


def test_every_candidate_gets_the_same_shuffled_folds():
    data = make_regression(30, 3, noise=50, random_state=0)
    search = SearchCV(Ridge(), {"max_iter": Integer(100, 999)}, n_iter=6, cv=KFold(3, shuffle=True)).fit(*data)
    assert len(set(search.cv_results_["split0_test_score"])) == 1


def pipeline(trial):
    if trial.suggest_categorical("model", ["svc", "tree", None]) == "svc":
        return (math.log10(trial.suggest_float("C", 1e-3, 1e3, log=True)) - 1) ** 2 + trial.suggest_float(
            "value", 0, 1, step=0.25
        )
    return 2 + trial.suggest_int("depth", 2, 12, step=2) if trial.params["model"] else 5


def test_the_sampler_learns_a_space_that_is_defined_by_run():
    studies = [optuna.create_study(sampler=OptunaSampler(seed=1)) for _ in range(2)]
    for study in studies:
        study.optimize(pipeline, n_trials=30)
    assert [each.params for each in studies[0].trials] == [each.params for each in studies[1].trials]
    assert studies[0].best_value < 1e-3


def bowl(trial):
    return -sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xyz")


def test_the_sampler_builds_on_an_existing_study(here):
    keywords = {"storage": "sqlite:///study.db", "study_name": "bowl", "load_if_exists": True, "direction": "maximize"}
    optuna.create_study(sampler=optuna.samplers.RandomSampler(0), **keywords).optimize(bowl, n_trials=15)
    study = optuna.create_study(sampler=OptunaSampler(seed=1), **keywords)
    study.enqueue_trial({"x": 4.0})
    study.optimize(bowl, n_trials=3)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(bowl, n_trials=3)
    assert study.best_value > -1e-3


def test_the_sampler_bears_pruned_and_failed_trials():
    def training(trial):
        rate = trial.suggest_float("rate", 0, 1)
        if rate > 0.8:
            raise ArithmeticError
        for step in range(3):
            trial.report((rate - 0.3) ** 2 + 2 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return (rate - 0.3) ** 2

    study = optuna.create_study(sampler=OptunaSampler(seed=1), pruner=optuna.pruners.MedianPruner(2))
    for rate in (0.9, 0.1, 0.55, 0.75):  # the first fails, and the last is pruned
        study.enqueue_trial({"rate": rate})
    study.optimize(training, n_trials=25, catch=ArithmeticError)
    assert {each.state.name for each in study.trials} == {"COMPLETE", "PRUNED", "FAIL"}
    assert study.best_value < 1e-3


def test_trials_that_run_at_once_differ():
    study = optuna.create_study(sampler=OptunaSampler(seed=1), direction="maximize")
    for _ in range(8):
        trials = [study.ask() for _ in range(4)]
        for trial, value in [(each, bowl(each)) for each in trials]:
            study.tell(trial, value)
    assert len({tuple(each.params.values()) for each in study.trials}) == 32
    assert study.best_value > -0.01


def test_the_sampler_follows_constraints_and_several_objectives():
    def design(trial):
        x = trial.suggest_float("x", 0, 1)
        y = trial.suggest_float("y", 0, 1)
        trial.set_constraint("limit", x + y - 1)
        return -x, y

    study = optuna.create_study(sampler=OptunaSampler(seed=1), directions=["minimize", "maximize"])
    study.optimize(design, n_trials=20)
    assert sum(0.99 < sum(each.params.values()) <= 1 for each in study.best_trials) >= 8


def test_ray_tune_can_use_the_sampler():
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    search = OptunaSearch(sampler=OptunaSampler(seed=1))
    space = {"rate": tune.loguniform(1e-5, 1), "layers": tune.randint(1, 9), "kind": tune.choice(["a", "b"])}
    search.set_search_properties("loss", "min", space)
    losses = []
    for first in range(0, 28, 4):
        running = {name: search.suggest(name) for name in map(str, range(first, first + 4))}
        for name, config in running.items():
            losses.append((np.log10(config["rate"]) + 3) ** 2 + abs(config["layers"] - 4) + (config["kind"] == "a"))
            search.on_trial_complete(name, {"loss": losses[-1]})
    assert min(losses) < 1e-3


def test_both_libraries_are_optional():
    code = """
import sys
sys.modules["optuna"] = sys.modules["sklearn"] = None
from islands import *
for make in (OptunaSampler, lambda: SearchCV(None, {})):
    try:
        make()
    except ImportError as error:
        print(error)
"""
    assert python(code).splitlines() == [
        "islands.OptunaSampler needs optuna, so run: pip install optuna",
        "islands.SearchCV needs scikit-learn, so run: pip install scikit-learn",
    ]

"""Each bundled strategy by itself, on steps that are made up, and then against the contract."""

import dataclasses

import numpy as np
import pytest

import islands
import problems
from islands import Attempt, Problem, Strategy
from islands.search.attempt import Halt
from islands.strategies import DEFAULT, DEFAULT_FOR_FRONTS, REGISTRY
from islands.support.declared import attributes
from tests.bench import Bench
from tests.support import BOX, spheres

CONVERGED = {"halt": Halt.CONVERGED}


class Opener(Strategy):
    """Makes one short attempt, so that there is a best point."""

    def propose(self, view, rng):
        return None if view.spent else Attempt("lshade", 100)


def alone(*names, **keywords):
    return Bench(strategies=list(names), **{"budget": 30_000} | keywords)


def sums(points):
    return points.sum(axis=1)


def test_warm_start_descends_from_x0_and_then_searches_near_it():
    bench = alone("WarmStart", x0=[2, 2, 2])
    assert (bench.algorithm, bench.attempt.start.tolist(), bench.attempt.radius) == ("bfgs", [2, 2, 2], 0)
    assert bench.step(**CONVERGED).radius == 0.1 and bench.algorithm == "cmaes"
    assert bench.step(**CONVERGED) is None


def test_warm_start_comes_next_once_the_user_adds_a_better_point():
    bench = Bench(algorithms=["lsrtde", "cmaes"], allocation="adaptive", grouping=False)
    bench.add([2, 2, 2], 0.0)
    attempt = bench.step(halt=Halt.PRUNED)
    assert (attempt.label, attempt.start.tolist()) == ("warm start", [2, 2, 2])


@pytest.mark.parametrize(("fun", "groups"), [(sums, [[0], [1], [2]]), (lambda x: np.linalg.norm(x, axis=1), [])])
def test_decompose_gives_each_group_that_it_finds_a_first_pass(fun, groups):
    bench = alone("Decompose")
    assert len(bench.attempt.points) == 7
    searched = []
    bench.step(fun=fun)
    while bench.attempt and bench.attempt.points is None:
        searched.append(bench.attempt.variables.tolist())
        bench.step(**CONVERGED)
    assert searched == groups and bool(bench.attempt) == bool(groups)  # groups are tested again at the best point


def test_group_rounds_end_once_attempts_agree_in_every_group():
    bench = alone("Decompose", "GroupRounds")
    turns = []
    while bench.attempt:
        turns += [bench.algorithm] * (bench.running.strategy == "GroupRounds")
        bench.step(-20.0, fun=sums, **CONVERGED)
    assert turns == ["cmaes"] * 3 + ["lsrtde"] * 3


@pytest.mark.parametrize(("wins", "descents"), [([], 9), ([4], 14), ([4, 12], 26)])
def test_multi_start_goes_on_for_as_long_again_as_its_last_win_took(wins, descents):
    bench = alone(Opener(), "MultiStart", interval=100)
    bench.step(10.0, **CONVERGED)
    made = 0
    while bench.attempt:
        bench.step(9.0 - made if made in wins else 20.0, evaluations=100, **CONVERGED)
        made += 1
    assert made == descents


@pytest.mark.parametrize("paying", ["descent", "perturbed descent"])
def test_multi_start_funds_the_kind_of_start_that_wins(paying):
    bench = alone(Opener(), "MultiStart", interval=100)
    bench.step(10.0, **CONVERGED)
    labels = []
    for i in range(20):
        labels.append(bench.attempt.label)
        bench.step(9.0 - i if labels[-1] == paying else 20.0, evaluations=100, **CONVERGED)
    assert 17 <= labels.count(paying) < 20


def test_descents_that_cost_nothing_come_to_an_end():
    bench = alone("MultiStart", budget=3_000)
    for _ in range(101):
        if bench.attempt:
            bench.step(np.inf, evaluations=1, **CONVERGED)
    assert bench.attempt is None


def test_first_descent_is_made_once_and_not_after_x0():
    assert alone("FirstDescent").step(**CONVERGED) is None
    assert alone("FirstDescent", x0=[1, 1, 1]).attempt is None


def test_first_descent_searches_the_real_variables_of_a_mixed_problem():
    assert alone("FirstDescent", bounds=[(-5, 5), islands.Integer(1, 4), (-5, 5)]).attempt.variables.tolist() == [0, 2]
    assert alone("FirstDescent", bounds=[islands.Integer(1, 4)] * 3).attempt is None


@pytest.mark.parametrize(("ending", "is_due"), [({"extent": 0.01}, True), (CONVERGED, False)])
def test_finish_descends_from_a_best_point_that_has_not_converged(ending, is_due):
    bench = alone(Opener(), "Finish", budget=3_000, interval=100)
    attempt = bench.step(point=[2.0, 3.0, 4.0], **ending)
    assert (attempt and attempt.start.tolist()) == ([2, 3, 4] if is_due else None)
    assert not is_due or bench.step(**CONVERGED) is None


def test_polish_waits_for_the_end_unless_there_are_constraints():
    assert alone(Opener(), "Polish").step(extent=0.01) is None
    assert alone(Opener(), "Polish", is_constrained=True).step(extent=0.01).radius == 0.03
    assert alone(Opener(), "Polish", budget=130, interval=100).step(extent=0.01).budget == 30


@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ({}, ["lsrtde", "cmaes"]),
        ({"budget": 3_000}, ["blend", "cmaes"]),
        ({"is_constrained": True}, ["lshade", "cmaes"]),
    ],
)
def test_wide_search_follows_the_budget_and_the_constraints(keywords, order):
    bench = alone("WideSearch", **keywords)
    seen = []
    while bench.attempt:
        seen.append(bench.algorithm)
        bench.step(**CONVERGED)
    assert seen == order


def test_named_generalists_keep_their_own_idea_of_an_ample_budget():
    named = alone("WideSearch", algorithms=["lsrtde", "cmaes", "lshade"], budget=9_000)
    assert (named.algorithm, alone("WideSearch", budget=9_000).algorithm) == ("lsrtde", "blend")


@pytest.mark.parametrize(
    ("leader", "following"),
    [("bfgs", ["extension"]), ("blend", ["wide"]), ("cmaes", ["try", "descent"])],
)
def test_the_best_of_three_short_tries_decides_what_follows(leader, following):
    bench = alone("FirstDescent", "AlgorithmSelection", "MultiStart", "WideSearch", budget=9_000, interval=1_000)
    for name in ("bfgs", "blend", "cmaes"):
        assert bench.algorithm == name and bench.attempt.budget <= 300
        bench.step(1.0 if name == leader else 2.0, evaluations=bench.attempt.budget)
    for label in following:
        assert bench.attempt.label.endswith(label)
        assert label != "wide" or (bench.algorithm == "blend" and bench.attempt.budget > 0.9 * bench.view.remaining)
        bench.step(1.0, evaluations=bench.attempt.budget)


@pytest.mark.parametrize(("evolved", "label"), [(1e6, "extension"), (1 - 1e-9, "descent"), (0.9, "wide")])
def test_an_evolution_must_beat_the_descent_and_not_only_reach_its_plateau(evolved, label):
    bench = alone("FirstDescent", "AlgorithmSelection", "MultiStart", "WideSearch", budget=900, interval=100)
    for fitness in (1.0, evolved):
        bench.step(fitness, evaluations=bench.attempt.budget)
    assert bench.attempt.label.endswith(label)


@pytest.mark.parametrize(("descended", "label"), [(1.0, "descent"), (3.0, "sprint")])
def test_basin_hopping_gives_way_to_a_descent_that_beats_its_first_searches(descended, label):
    bench = alone("FirstDescent", "BasinHopping", "MultiStart")
    bench.step(descended, **CONVERGED)
    for point in ([4.0, 4.0, 4.0], [-4.0, -4.0, -4.0]):
        bench.step(2.0, point, **CONVERGED)
    assert bench.attempt.label.endswith(label)


def test_the_race_drops_the_worst_and_goes_on_with_the_next_when_the_winner_converges():
    bench = alone("Race", bounds=[(0, 1)] * 120, budget=10_000, interval=5_000)
    turns = []
    while bench.attempt:
        turns.append((bench.algorithm, bench.attempt.budget))
        ending = CONVERGED | {"evaluations": 100} if len(turns) > 5 else {}
        bench.step({"nes": 1.0, "lbfgs": 2.0, "blend": 3.0}[bench.algorithm], np.zeros(120), **ending)
    assert [name for name, _ in turns] == ["lbfgs", "nes", "blend", "nes", "lbfgs", "nes", "lbfgs", "blend"]
    assert [budget for _, budget in turns[:5]] == [700, 700, 700, 1_100, 1_100]


def test_restarts_retire_an_algorithm_that_keeps_losing_but_never_the_local_one():
    bench = alone("Restarts", budget=3_000_000, interval=10_000)
    bench.step(1.0, **CONVERGED)
    while bench.step(2.0, halt=Halt.PRUNED):
        pass
    retired = [bench.run.algorithms[each.algorithm].name for each in bench.decisions if each.action == "retire"]
    assert sorted(retired) == ["lshade", "lsrtde"]


@pytest.mark.parametrize(
    ("ends", "between", "verdict"),
    [([0, 0.1], None, []), ([-4, 0, 4], 1.0, ["one funnel"]), ([-4, 0, 4], 50.0, ["basins with ridges between them"])],
)
def test_basin_hopping_goes_on_only_if_there_are_ridges_between_its_first_results(ends, between, verdict):
    bench = alone("BasinHopping")
    for end in ends:
        bench.step(point=[float(end)] * 3, **CONVERGED)
    if between:
        bench.step(fun=lambda points: np.repeat([between, 100.0], len(points) // 2))
    assert bench.reasons("judge") == verdict and bool(bench.attempt) == (between == 50)


def test_surrogate_opens_with_a_design_in_whole_rounds():
    assert [len(alone("Surrogate", budget=60, parallel=width).attempt.points) for width in (1, 4, 8)] == [5, 8, 8]


def test_discrete_search_sweeps_each_new_best_point_once():
    bench = alone(Opener(), "DiscreteSearch", integrality=[True, False, True])
    assert bench.step(**CONVERGED).variables.tolist() == [0, 2]
    assert bench.step(evaluations=5, **CONVERGED) is None


def test_discrete_search_descends_from_untried_neighbours_under_constraints():
    bench = alone(Opener(), "DiscreteSearch", integrality=[True, False, True], is_constrained=True)
    bench.step(**CONVERGED), bench.step(evaluations=5, **CONVERGED)
    starts = []
    while bench.attempt:
        starts.append(tuple(bench.attempt.start.round()))
        bench.step(2.0, evaluations=5, **CONVERGED)
    assert len(set(starts)) == len(starts) == 8 and (1, 1, 1) not in starts


def test_noisy_restarts_end_with_a_search_near_the_best():
    bench = alone("NoisyRestarts", noisy=True, budget=9_000)
    assert bench.attempt.budget > 8_500
    while bench.step(evaluations=3_000, **CONVERGED):
        assert bench.algorithm == "steady"
    assert [each.split(",")[0] for each in bench.reasons("start")] == ["wide", "scout", "polish"]


def test_shared_population_is_only_for_many_workers_and_few_rounds():
    assert alone("SharedPopulation").attempt is None
    assert alone("SharedPopulation", parallel=64, budget=400).attempt.shared_population >= 64


@pytest.mark.parametrize("strategy", [*DEFAULT, *DEFAULT_FOR_FRONTS], ids=lambda each: each.name)
def test_every_attribute_is_a_setting_or_declared_state(strategy):
    settings = {field.name for field in dataclasses.fields(strategy)}
    assert set(vars(strategy.begin())) - settings == set(attributes(type(strategy)).values())
    assert set(strategy.replaces) <= set(REGISTRY)


def rippled(x):
    return spheres(x) - 3 * np.cos(5 * x).prod(axis=1)


def ones_and_early_ones(x):
    return x.sum(), -x @ np.arange(len(x))[::-1]


SUITED = {
    "BasinHopping": (Problem(rippled, BOX, vectorized=True), {"budget": 4_500}),
    "GroupRounds": (Problem(spheres, BOX, vectorized=True), {"budget": 3_000}),
    "Restarts": (Problem(rippled, BOX, vectorized=True), {"budget": 4_000, "algorithms": ["cmaes"]}),
    "Surrogate": (Problem(rippled, BOX, vectorized=True), {"budget": 60}),
    "LeastSquares": (Problem(lambda x: islands.Outcome(residuals=x**2 - 2), BOX, vectorized=True), {"budget": 500}),
    "Annealing": (Problem(spheres, [islands.Binary()] * 30, vectorized=True), {"budget": 2_500}),
    "Race": (Problem(spheres, [(-5, 5)] * 101, vectorized=True), {"budget": 7_000}),
    "AnnealFront": (Problem(ones_and_early_ones, [islands.Binary()] * 30, objectives=2), {"budget": 1_000}),
    "PushFront": (problems.get("zdt:f1", 4), {}),
    "FillFront": (problems.get("zdt:f1", 4), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGISTRY)
def test_contract(name):
    problem, keywords = SUITED.get(name, (None, {}))
    islands.check_strategy(name, problem, **keywords)
